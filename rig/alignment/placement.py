"""A run placed on another clock: a clock fit, with each of its steps pinned to a sample."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot

import numpy as np
from numpy.typing import ArrayLike

from rig.alignment.evidence import Break
from rig.alignment.fit import ClockFit, Jump
from rig.alignment.runs import Run, inner_breaks
from rig.alignment.timing import Gap, Method

SILENT_LOSS = "samples lost without notice"
CLOCK_JUMP = "clock jumped"

_BEST_FIRST: tuple[Method, ...] = (
    "reference",
    "ttl",
    "shared_channel",
    "timestamps",
    "arrival_times",
    "nominal",
)
_KNOT_SPACING_S = 5.0
_WANDER = 10e-6  # assumed of a crystal where nothing measures it


def rank(method: Method) -> int:
    """Larger for weaker evidence."""
    return _BEST_FIRST.index(method)


def weakest(methods: Iterable[Method]) -> Method:
    return max(methods, key=rank)


def combined(*uncertainties_s: float | None) -> float | None:
    """Independent errors together; unknown if any of them is."""
    known = [value for value in uncertainties_s if value is not None]
    return hypot(*known) if len(known) == len(uncertainties_s) else None


def largest(uncertainties_s: Iterable[float | None]) -> float | None:
    values = list(uncertainties_s)
    known = [value for value in values if value is not None]
    return max(known) if known and len(known) == len(values) else None


@dataclass(frozen=True)
class ClockStep:
    """Time gained between samples `start` and `stop`."""

    start: int
    stop: int
    size_s: float
    is_gap: bool = True
    """False for a slight correction that is spread over a break in the reference."""
    doubt_s: float = 0.0
    """How far from `stop` the gap may really lie."""


@dataclass(frozen=True)
class Placement:
    run: Run
    smooth: Callable[[np.ndarray], np.ndarray]
    """From the run's own seconds to the other clock, without the steps."""
    method: Method
    steps: tuple[ClockStep, ...] = ()
    residual_s: float | None = None
    uncertainty_s: float | None = None
    pulses: int = 0
    then: Callable[[np.ndarray], np.ndarray] = np.asarray
    """A further change of clock, applied last."""

    def times(self, samples: ArrayLike) -> np.ndarray:
        at = np.asarray(samples, dtype=float)
        times = self.smooth(self.run.seconds(at))
        for step in self.steps:
            times = times + step.size_s * np.clip(
                (at - step.start) / (step.stop - step.start), 0, 1
            )
        return self.then(times)

    def span(self) -> tuple[float, float]:
        start, stop = self.times([self.run.first, self.run.last])
        return float(start), float(stop)

    def shifted(self, by_s: float) -> "Placement":
        return replace(self, then=lambda times: self.then(times) + by_s)

    def knot_samples(self) -> np.ndarray:
        """Samples between which `times` is as good as straight."""
        run = self.run
        grid = np.arange(run.first, run.last, max(round(_KNOT_SPACING_S * run.rate), 1))
        corners = [cut.sample + side for cut in run.counted for side in (-1, 0)]
        corners += [end for step in self.steps for end in (step.start, step.stop)]
        return np.unique(np.r_[grid, corners, run.last])

    def seconds_per_nominal_second(self) -> float:
        length = max(float(self.run.seconds(self.run.last)), 1.0)
        start, stop = self.then(self.smooth(np.array([0.0, length])))
        return max(float(stop - start) / length, 1e-6)

    def samples_lost(self, step: ClockStep) -> int:
        return round(step.size_s * self.run.rate / self.seconds_per_nominal_second())


def place(
    run: Run,
    fit: ClockFit,
    method: Method,
    evidence_s: np.ndarray,
    soft_steps: Sequence[ClockStep] = (),
) -> Placement:
    """Pin a fit's steps to samples. `evidence_s` is where, in the run's seconds, it had points."""
    ends = np.array([evidence_s[0], float(run.seconds(run.last)) - evidence_s[-1]])
    blind_s = max(ends.max(), np.diff(evidence_s).max(initial=0.0) / 4)
    steps = [*(pin(run, jump) for jump in fit.jumps), *soft_steps]
    return Placement(
        run,
        fit.smooth,
        method,
        tuple(step for step in steps if step.stop > step.start),
        fit.residual_s,
        hypot(fit.uncertainty_s, _WANDER * blind_s),
    )


def pin(run: Run, jump: Jump) -> ClockStep:
    """The sample before which a jump most likely lies."""
    low, high = run.samples([jump.after, jump.before])
    low = min(int(low) + 1, run.last)
    high = max(ceil(high), low)
    for cut in run.counted:
        if low <= cut.sample <= high:  # the counter was wrong, as when it wraps
            return ClockStep(cut.sample - 1, cut.sample, jump.size_s)
    for rows in (run.stamps, run.arrivals):
        margin = 2 * run.rate
        rows = rows[(rows[:, 0] >= low - margin) & (rows[:, 0] <= high + margin)]
        lateness = rows[:, 1] - run.seconds(rows[:, 0])
        earlier = lateness[rows[:, 0] < low]
        if len(earlier) >= 3 and jump.size_s > 2 * (np.median(earlier) - earlier.min()):
            # A block cannot come early, so any that is not late by the jump came before it.
            before = np.flatnonzero(lateness < earlier.min() + 0.75 * jump.size_s)[-1]
            sample = int(np.clip(rows[before, 0] + 1, low, high))
            following = rows[min(before + 2, len(rows) - 1), 0]
            return ClockStep(sample - 1, sample, jump.size_s, True, (following - sample) / run.rate)
    middle = (low + high) // 2
    return ClockStep(middle - 1, middle, jump.size_s, True, (high - low) / run.rate / 2)


def with_steps_outside(placed: Placement, coarse: Placement | None, seen: np.ndarray) -> Placement:
    """Add the losses that coarser evidence shows before the first or after the last of `seen`."""
    if coarse is None:
        return placed
    early = [step for step in coarse.steps if step.stop < seen[0]]
    late = [step for step in coarse.steps if step.start > seen[-1]]
    if not early and not late:
        return placed
    extended = replace(
        placed,
        steps=(*early, *placed.steps, *late),
        uncertainty_s=combined(placed.uncertainty_s, coarse.uncertainty_s),
    )
    return extended.shifted(-sum(step.size_s for step in early))


def gaps_of(placements: Sequence[Placement]) -> tuple[tuple[Gap, ...], list[str]]:
    """The recorded breaks and the jumps that were found, with a warning for each of those."""
    stream = placements[0].run.stream
    breaks = {cut.sample: cut for cut in inner_breaks(stream)}
    warnings = []
    for placed in placements:
        for step in placed.steps:
            if not step.is_gap:
                continue
            lost, known = placed.samples_lost(step), breaks.get(step.stop)
            if known is not None:
                total = lost + (known.missing or 0)
                breaks[step.stop] = replace(known, missing=total if total >= 0 else None)
                continue
            near = f"near sample {step.stop} (within {max(step.doubt_s, 0.01):.2f} s)"
            if lost > 0:
                breaks[step.stop] = Break(step.stop, SILENT_LOSS, lost)
                what = f"{lost} samples ({step.size_s * 1e3:.1f} ms) were lost without notice"
            else:
                breaks[step.stop] = Break(step.stop, CLOCK_JUMP)
                what = f"its clock jumped by {step.size_s * 1e3:+.1f} ms"
            warnings.append(f"{stream.name}: {what} {near}. This is stored as a gap.")
    ordered = (breaks[sample] for sample in sorted(breaks))
    return tuple(Gap(cut.sample, cut.reason, cut.missing) for cut in ordered), warnings


def rising(x: np.ndarray, y: np.ndarray, least_slope: float) -> np.ndarray:
    """`y`, raised where it would otherwise stand still or fall."""
    floor = least_slope * (x - x[0])
    level = np.maximum.accumulate(y - floor)
    return np.where(level > y - floor, level + floor, y)
