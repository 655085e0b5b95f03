"""The common clock: the reference's samples at their nominal rate, with gaps at true length."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rig.alignment.fit import interpolate
from rig.alignment.placement import ClockStep, Placement, combined, largest, rising, weakest
from rig.alignment.timing import Method


@dataclass(frozen=True)
class CommonClock:
    host_knots: np.ndarray
    """n × 2: host time and common time."""
    placements: Sequence[Placement] = ()
    """The reference's runs on the common clock; none when the host's clock stands in."""
    pulses: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Common time of every sync edge that the reference saw."""
    outages: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """Start and end of each gap in the reference whose length was estimated, not counted."""
    period_s: float = 0.0
    """Between the reference's samples."""

    @classmethod
    def of_host(cls, zero_s: float) -> "CommonClock":
        return cls(np.array([[zero_s, 0.0], [zero_s + 1.0, 1.0]]))

    def from_host(self, host_times: ArrayLike) -> np.ndarray:
        return interpolate(host_times, self.host_knots[:, 0], self.host_knots[:, 1])

    def link(self, start_s: float, stop_s: float) -> tuple[Method, float | None]:
        """How, and how well, the host's clock is tied to this one over a span of common time."""
        if not self.placements:
            return "reference", 0.0
        spans = np.array([placed.span() for placed in self.placements])
        distance = np.maximum(np.maximum(spans[:, 0] - stop_s, start_s - spans[:, 1]), 0.0)
        near = [self.placements[int(k)] for k in np.flatnonzero(distance == distance.min())]
        return weakest(p.method for p in near), largest(p.uncertainty_s for p in near)

    def adopt(self, on_host: Placement) -> Placement:
        """The same placement, carried over from the host's clock."""
        moved = replace(on_host, then=lambda times: self.from_host(on_host.then(times)))
        method, uncertainty_s = self.link(*moved.span())
        return replace(
            moved,
            method=weakest([moved.method, method]),
            uncertainty_s=combined(moved.uncertainty_s, uncertainty_s),
        )


def common_clock(on_host: Sequence[Placement]) -> CommonClock:
    """Build the clock from the reference's runs, each placed on the host's clock."""
    stream = on_host[0].run.stream
    period_s, delay_s = 1 / stream.rate, stream.delay_s or 0.0
    longest = max(on_host, key=lambda placed: placed.run.last - placed.run.first)
    pace = 1 / longest.seconds_per_nominal_second()
    placements: list[Placement] = []
    outages, knots = [], []
    for k, placed in enumerate(on_host):
        start_s = 0.0
        if k:
            end_s = placements[-1].span()[1]
            start_s = end_s + max((placed.span()[0] - on_host[k - 1].span()[1]) * pace, period_s)
            outages.append((end_s, start_s))
        steps = tuple(
            replace(step, size_s=_samples_lost(placed, step) * period_s) for step in placed.steps
        )
        common = replace(placed, smooth=np.asarray, steps=steps, then=np.asarray).shifted(start_s)
        outages += [tuple(common.times([step.start, step.stop])) for step in steps]
        placements.append(common)
        samples = placed.knot_samples()
        knots.append(np.c_[placed.times(samples), common.times(samples)])

    # What happens at a trigger edge shows in the analog data one delay later.
    table = np.concatenate(knots) + np.array([0.0, delay_s])
    table[:, 0] = rising(table[:, 1], table[:, 0], 1e-3)
    # Beyond its ends the map goes on at the reference's mean pace, not at its last wobble.
    beyond = np.array([1.0, pace])
    return CommonClock(
        np.vstack([table[0] - beyond, table, table[-1] + beyond]),
        placements,
        np.concatenate([placed.times(placed.run.edges) for placed in placements]) + delay_s,
        np.array(sorted(outages)).reshape(-1, 2),
        period_s,
    )


def _samples_lost(placed: Placement, step: ClockStep) -> int:
    """The reference never runs backwards; at most a step takes back what a counter claimed."""
    claimed = sum(cut.missing or 0 for cut in placed.run.counted if cut.sample == step.stop)
    return max(placed.samples_lost(step), -claimed)
