"""Each trial's outcomes, from the efforts, the hand's position and the protocol's own marks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.behaviour.declaration import METHOD, Settings
from analysis.behaviour.estimate import find_movement, force_cv, sparc
from analysis.request import Request
from analysis.steps.reading import Unusable, read_signal
from analysis.steps.stimuli import NEAR_STIMULUS, away_from_stimuli
from rig.body.efforts import EffortSpec
from rig.recording.calibration import Calibration
from rig.recording.task import (
    analysed_span,
    effort_trace,
    outcome_columns,
    task_efforts,
    trial_target,
)

TrialRows = Sequence[dict[str, Any]]

_REACH_RATE_HZ = 200.0
_BEFORE_ONSET_S, _AFTER_ARRIVAL_S = 0.5, 1.0
_REACH_MEASURES = (
    "sparc",
    "peak_speed_m_s",
    "mean_speed_m_s",
    "speed_peaks",
    "path_ratio",
    "movement_s",
)
_UNITS = {
    **dict.fromkeys(("s", "time"), "s"),
    **{unit.lower(): unit for unit in ("ms", "N", "Nm", "m", "mm", "cm", "deg", "Hz", "V", "kg")},
    "uv": "µV",
    "percent": "%",
}


@dataclass
class TrialMeasure:
    """One number for each trial that has it."""

    name: str
    label: str
    unit: str = ""
    muscle: str = ""
    why_missing: str = "no trial has it"
    by_trial: dict[str, float] = field(default_factory=dict)
    """By the trial's label."""

    def add(self, trial: dict[str, Any], value: float) -> None:
        if math.isfinite(value):
            self.by_trial[trial["label"]] = float(value)


@dataclass(frozen=True)
class TrialCurve:
    """One trial's force or speed, for a figure."""

    title: str
    axis: str
    condition: str
    times_s: np.ndarray
    values: np.ndarray
    target: np.ndarray | None = None


def declared(name: str, effort: EffortSpec | None = None, is_main: bool = True) -> TrialMeasure:
    """The task's further efforts add their names, as in `force_cv_other_grip`."""
    quantity = METHOD.quantity(name)
    assert quantity
    if effort is None:
        return TrialMeasure(name, quantity.label, quantity.unit)
    own_name = name if is_main else f"{name}_{effort.name}"
    return TrialMeasure(
        own_name, f"{quantity.label}, {effort.words}", quantity.unit, effort.muscle or ""
    )


def effort_outcomes(
    request: Request[Settings], trials: TrialRows, traces: list[TrialCurve]
) -> list[TrialMeasure]:
    """Of the holds. A maximal effort is no hold, and has only its MVT."""
    recording, meta = request.recording, request.recording.meta
    holds = [trial for trial in trials if math.isfinite(trial.get("hold_time", math.nan))]
    outcomes, is_away = [], away_from_stimuli(request)
    for place, effort in enumerate(task_efforts(meta)):
        targeted = [trial for trial in trials if trial_target(meta, trial, effort.name)]
        if not (held := holds or targeted):
            continue
        names = ("force_cv", "force_error_mvt", "force_mean_mvt")
        variability, error, mean = own = [declared(name, effort, not place) for name in names]
        error.why_missing = "no trial stored its target"
        mvt = Calibration.of(meta).mvt.get(effort.name, math.nan)
        for trial in held:
            trace = effort_trace(recording, effort, trial)
            if trace is None or not np.isfinite(trace.values).all():
                reason = f"its {effort.words} has a gap, or no resting value"
                request.reject("trial", trial["label"], reason)
                continue
            if not (kept := is_away(trace.times_s)).any():
                request.reject("trial", trial["label"], NEAR_STIMULUS)
                continue
            values = trace.values[kept]
            if (target := trial_target(meta, trial, effort.name)) and target.shape:
                variability.why_missing = "the target moves"
            else:
                variability.add(trial, force_cv(values))
            mean.add(trial, values.mean() / mvt)
            if trace.target is not None:
                error.add(trial, math.sqrt(np.mean((values - trace.target[kept]) ** 2)) / mvt)
            axis = f"{effort.quantity.capitalize()} ({effort.unit})"
            since_s = trace.times_s - analysed_span(trial)[0]
            label = trial["condition_label"]
            traces.append(
                TrialCurve(effort.words, axis, label, since_s, trace.values, trace.target)
            )
        outcomes += own
    return outcomes


def reach_outcomes(
    request: Request[Settings], trials: TrialRows, traces: list[TrialCurve]
) -> list[TrialMeasure]:
    position = request.recording.signals.get("position")
    reaches = [trial for trial in trials if math.isfinite(trial.get("onset_time", math.nan))]
    if position is None or not reaches or task_efforts(request.recording.meta):
        return []
    outcomes = [declared(name) for name in _REACH_MEASURES]
    rate, is_away = _REACH_RATE_HZ, away_from_stimuli(request)
    for trial in reaches:
        # After a time-out the hand may be on its way back, which is no part of the reach.
        after_s = _AFTER_ARRIVAL_S * (trial["outcome"] != "timed_out")
        last_s = min(trial["stop"] + after_s, float(position.times_of(len(position) - 2)))
        times_s = np.arange(trial["onset_time"] - _BEFORE_ONSET_S, last_s, 1 / rate)
        if not is_away(times_s).all():
            request.reject("trial", trial["label"], NEAR_STIMULUS)
            continue
        try:
            path_m = read_signal(position, times_s).T
        except Unusable as reason:
            request.reject("trial", trial["label"], str(reason))
            continue
        ends = np.searchsorted(times_s, [trial["onset_time"], trial["stop"]])
        onset, stop = np.minimum(ends, len(times_s) - 1)
        movement = find_movement(path_m, rate, onset, stop, request.settings.lowpass_hz)
        if len(speed := movement.speed_m_s) < 2:
            request.reject("trial", trial["label"], "the hand did not move")
            continue
        values = (sparc(speed, rate), speed.max(), speed.mean(), movement.speed_peaks)
        values_of_path = (movement.path_ratio, len(speed) / rate)
        for outcome, value in zip(outcomes, (*values, *values_of_path), strict=True):
            outcome.add(trial, value)
        since_s = np.arange(len(speed)) / rate
        traces.append(TrialCurve("hand", "Speed (m/s)", trial["condition_label"], since_s, speed))
    return outcomes


def marked_outcomes(
    request: Request[Settings], trials: TrialRows, taken: set[str]
) -> list[TrialMeasure]:
    """The protocol's own numbers. `taken` are the names of the measures that are made here."""
    outcomes = []
    for column in outcome_columns(request.recording):
        stem, _, ending = column.rpartition("_")
        unit = _UNITS.get(ending.lower(), "") if stem else ""
        unit = "" if column.endswith(("_m_s", "_per_s")) else unit
        words = (stem if unit and ending != "time" else column).replace("_", " ")
        outcome = TrialMeasure(column, words[:1].upper() + words[1:], unit)
        if column in taken:
            outcome.name = f"marked_{column}"
            request.warn(f"{column} is a built-in measure, so the protocol's is {outcome.name}.")
        for trial in trials:
            outcome.add(trial, trial[column])
        outcome.why_missing = "the protocol marked it in no valid trial"
        outcomes.append(outcome)
    return outcomes
