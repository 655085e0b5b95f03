"""From single sweeps to each muscle's measures, for the whole recording and for each condition."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import comb

import numpy as np
from numpy.typing import NDArray

from analysis.measures import Curve, Measure, Test
from analysis.mep.declaration import Settings
from analysis.mep.stimuli import Stimulus
from analysis.mep.sweeps import MeasuredSweep, MuscleSweeps
from analysis.request import Request
from rig.dsp.evoked.faults import finite_part
from rig.dsp.evoked.presence import presence_p_value, smallest_p_value
from rig.dsp.evoked.recruitment import (
    LEAST_INTENSITIES,
    LEAST_RESPONSES,
    RecruitmentCurve,
    fit_recruitment,
    motor_threshold,
)
from rig.dsp.evoked.sweep import BACKGROUND_S, LEAST_BEFORE_S, measure_sweep

BETWEEN_TRIALS = "between trials"
NO_RESPONSE = "no response was found"
_SHOWN_AFTER_S = {False: 0.1, True: 0.35}  # At rest, and with a silent period.


@dataclass
class SweepGroup:
    """The sweeps of one muscle in one condition, or in all."""

    muscle: MuscleSweeps
    condition: str
    rows: list[int]
    settings: Settings
    test: Test | None = None
    """None if there are too few sweeps for any result to be significant."""

    @property
    def name(self) -> str:
        return self.muscle.source.name

    @cached_property
    def sweeps(self) -> list[MeasuredSweep]:
        return [self.muscle.sweeps[row] for row in self.rows]

    @property
    def responds(self) -> NDArray[np.bool_]:
        return self.muscle.responds[self.rows]

    @property
    def is_found(self) -> bool:
        return bool(self.test and self.test.significant)

    @property
    def amplitudes_uv(self) -> NDArray[np.float64]:
        return 1e6 * np.array([sweep.measures.amplitude_v for sweep in self.sweeps])

    @property
    def backgrounds_uv(self) -> NDArray[np.float64]:
        return 1e6 * np.array([sweep.measures.background_v for sweep in self.sweeps])

    @property
    def latencies_ms(self) -> NDArray[np.float64]:
        """NaN for a sweep without a response."""
        onsets_s = np.array([sweep.measures.onset_s for sweep in self.sweeps], dtype=float)
        return np.where(self.responds, 1000 * onsets_s, np.nan)

    @property
    def intensities(self) -> NDArray[np.float64]:
        return np.array([sweep.stimulus.intensity for sweep in self.sweeps], dtype=float)

    @property
    def is_active(self) -> bool:
        return bool(np.median(self.backgrounds_uv) > self.settings.active_uv)

    @property
    def chance_uv(self) -> float:
        """What all but a share `alpha` of the stimulus-free windows stay below."""
        sizes_v = np.concatenate([sweep.measures.sizes_v[1:] for sweep in self.sweeps])
        return 1e6 * float(np.quantile(sizes_v, 1 - self.settings.alpha))

    @cached_property
    def traces(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Times in ms, and the sweeps in µV as (sweeps, times), NaN where one was not recorded."""
        rate = self.muscle.source.stream.rate
        after_s = max(_SHOWN_AFTER_S[self.is_active], self.settings.window_s[1] + 0.02)
        before = min(round(BACKGROUND_S * rate), max(sweep.zero for sweep in self.sweeps))
        longest = max(len(sweep.measures.trace_v) - sweep.zero for sweep in self.sweeps)
        after = min(round(after_s * rate) + 1, longest)
        traces_v = np.full((len(self.sweeps), before + after), np.nan)
        for row, sweep in zip(traces_v, self.sweeps, strict=True):
            part = sweep.measures.trace_v[max(sweep.zero - before, 0) : sweep.zero + after]
            start = max(before - sweep.zero, 0)
            row[start : start + len(part)] = part
        return 1000 * np.arange(-before, after) / rate, 1e6 * traces_v

    @cached_property
    def recruitment(self) -> RecruitmentCurve | None:
        known = np.isfinite(self.intensities) & ~np.array([s.is_clipped for s in self.sweeps])
        if not self.is_found:
            return None
        return fit_recruitment(self.intensities[known], self.amplitudes_uv[known] / 1e6)


def condition_namer(stimuli: Sequence[Stimulus], unit: str) -> Callable[[Stimulus], str]:
    """A stimulus's condition is its task and its intensity, as far as these vary."""
    by_task = len({one.task for one in stimuli}) > 1
    by_intensity = len({one.intensity for one in stimuli}) > 1

    def name(one: Stimulus) -> str:
        intensity = "unknown intensity" if one.intensity is None else f"{one.intensity:g} {unit}"
        return ", ".join([one.task or BETWEEN_TRIALS] * by_task + [intensity] * by_intensity)

    return name


def make_groups(
    request: Request[Settings], muscles: Sequence[MuscleSweeps], name_of: Callable[[Stimulus], str]
) -> list[SweepGroup]:
    """One for each condition and muscle that has sweeps, in order of task and intensity."""
    stimuli = [sweep.stimulus for muscle in muscles for sweep in muscle.sweeps]
    stimuli.sort(key=lambda one: (one.task, one.intensity or 0.0))
    groups: list[SweepGroup] = []
    for condition in dict.fromkeys(map(name_of, stimuli)):
        own = []
        for muscle in muscles:
            names = [name_of(sweep.stimulus) for sweep in muscle.sweeps]
            if rows := [row for row, name in enumerate(names) if name == condition]:
                own.append(SweepGroup(muscle, condition, rows, request.settings))
        _test(request, own)
        groups += own
    return groups


def _test(request: Request[Settings], groups: Sequence[SweepGroup]) -> None:
    """Give each muscle's group its test, corrected for the number of muscles by Holm's method."""
    settings = request.settings
    measures = [[sweep.measures for sweep in group.sweeps] for group in groups]
    raw = [
        presence_p_value(one, request.rng(), settings.min_amplitude_uv / 1e6) for one in measures
    ]
    corrected = 0.0
    for rank, index in enumerate(np.argsort(raw, kind="stable")):
        corrected = min(max(corrected, raw[index] * (len(raw) - rank)), 1.0)
        if smallest_p_value(measures[index]) * (len(raw) - rank) <= settings.alpha:
            groups[index].test = Test("stimulus-free windows", corrected, alpha=settings.alpha)


def response_measures(group: SweepGroup, unit: str) -> Iterator[Measure]:
    """Medians over the group's sweeps."""
    absent = NO_RESPONSE if group.test else "there are too few sweeps to test for a response"
    measure = partial(Measure, muscle=group.name, condition=group.condition)

    def median(name: str, values: NDArray, why: str, test: Test | None = None) -> Measure:
        value = float(np.median(values)) if len(values) else None
        interval = _median_interval(values)
        return measure(
            name, value, interval=interval, test=test, epochs=len(values), why_missing=why
        )

    clipped = np.array([sweep.is_clipped for sweep in group.sweeps])
    responds = group.responds & group.is_found
    for name, chosen, test in (
        ("amplitude_uv", np.ones_like(responds), group.test),
        ("response_amplitude_uv", responds, None),
    ):
        # Clipped sweeps are the largest, so a median holds while they are under half.
        if chosen.any() and clipped[chosen].mean() >= 0.5:
            yield median(name, np.empty(0), "most responses are clipped", test)
        else:
            yield median(name, group.amplitudes_uv[chosen], absent, test)
    latencies_ms = group.latencies_ms[responds]
    unclear = (
        "no onset stands out from the background or the artefact" if group.is_found else absent
    )
    yield median("latency_ms", latencies_ms[np.isfinite(latencies_ms)], unclear)
    count = len(group.sweeps)
    yield measure(
        "average_latency_ms", average_latency_ms(group), epochs=count, why_missing=unclear
    )
    yield measure("response_share", float(group.responds.mean()), epochs=count)
    yield median("background_uv", group.backgrounds_uv, "")
    if group.is_active:
        ends_s = np.array([sweep.silent_period_s for sweep in group.sweeps], dtype=float)
        ends_s = ends_s[~np.isnan(ends_s)]
        if len(ends_s) < max(count / 2, 3):
            yield median("silent_period_ms", np.empty(0), "too few sweeps show a silence")
        else:
            yield median("silent_period_ms", 1000 * ends_s, "the sweeps end before the EMG returns")
    if len(set(group.intensities)) == 1 and np.isfinite(group.intensities[0]):
        yield measure("intensity", group.intensities[0], epochs=count, unit=unit)


def recruitment_measures(group: SweepGroup, unit: str) -> Iterator[Measure]:
    """The threshold and the curve, for a group with several intensities."""
    known = np.isfinite(group.intensities)
    intensities, settings = group.intensities[known], group.settings
    measure = partial(
        Measure, muscle=group.name, condition=group.condition, epochs=int(known.sum())
    )
    least_uv = settings.active_threshold_uv if group.is_active else settings.min_amplitude_uv
    counted = (group.responds & (group.amplitudes_uv >= least_uv))[known]
    threshold = motor_threshold(intensities, counted) if group.is_found else None
    why = f"no intensity gave a response to half of its stimuli, and to {LEAST_RESPONSES} of them"
    if threshold is not None:
        below = intensities[intensities < threshold]
        nearest = counted[intensities == below.max()] if len(below) else counted[:0]
        if not len(nearest) or nearest.mean() >= 0.5:
            why = f"it is {threshold:g} {unit} or less, and too few weaker stimuli were given"
            threshold = None
    yield measure("threshold", threshold, unit=unit, why_missing=why)

    curve, why = group.recruitment, f"fewer than {LEAST_INTENSITIES} intensities were given"
    if not group.is_found:
        why = NO_RESPONSE
    elif curve and not curve.has_plateau:
        curve, why = None, "the responses were still growing at the highest intensities"
    elif curve and curve(intensities.min()) > curve(curve.midpoint):
        curve, why = None, "even the lowest intensity is above the curve's midpoint"
    plateau_uv, midpoint, slope = (
        (1e6 * curve.high_v, curve.midpoint, 1e6 * curve.steepest_v) if curve else (None,) * 3
    )
    yield measure("plateau_uv", plateau_uv, why_missing=why)
    yield measure("midpoint", midpoint, unit=unit, why_missing=why)
    yield measure("slope", slope, unit=f"µV/{unit}", why_missing=why)


def average_curve(group: SweepGroup) -> Curve:
    times_ms, traces_uv = group.traces
    return Curve(
        "average",
        np.nanmean(traces_uv, axis=0),
        {"time_ms": times_ms},
        label="Average EMG",
        unit="µV",
        muscle=group.name,
        condition=group.condition,
    )


def average_latency_ms(group: SweepGroup) -> float | None:
    """Less late than single sweeps in a contracting muscle, since averaging lowers the noise."""
    times_ms, traces_uv = group.traces
    rate, zero = group.muscle.source.stream.rate, int(np.searchsorted(times_ms, 0))
    average_v = traces_uv.mean(axis=0) / 1e6
    part = finite_part(average_v, zero)
    if not group.is_found or zero - part.start < LEAST_BEFORE_S * rate:
        return None
    found = measure_sweep(average_v[part], zero - part.start, rate, group.settings.window_s, ())
    return found.onset_s and 1000 * found.onset_s


def _median_interval(values: NDArray[np.float64]) -> tuple[float, float] | None:
    """From the order statistics, which assumes no distribution. It needs six values."""
    count, outside, tail = len(values), 0, 1
    while 40 * tail <= 2**count:
        outside += 1
        tail += comb(count, outside)
    ordered = np.sort(values)
    return (ordered[outside - 1], ordered[-outside]) if outside else None
