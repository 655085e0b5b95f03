"""What the hand did in each valid reach, whether or not its EEG was usable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.ar_coherence.behaviour import force_along_path, lateral_deviation
from analysis.ar_coherence.model import Floats
from analysis.request import Request
from analysis.steps.intervals import Interval
from analysis.steps.reading import Unusable, read_signal
from rig.recording.stream import Stream

MEASURES = ("duration_s", "lateral_deviation_mm", "mean_force_n", "peak_force_n")

_AHEAD = ((0.0, 0.0), (0.0, 1.0))  # the target lies straight ahead of the start
_AT_REST_S = 0.5
_RATE_HZ = 200


@dataclass(frozen=True)
class MeasuredReach:
    label: str
    outcome: str
    duration_s: float
    """NaN unless the target was reached."""
    times_s: Floats
    """From onset to the target or the time-out."""
    path_m: Floats | None
    """(times, 2), from the start."""
    force_n: Floats | None
    """(times,), towards the target."""


def read_reaches(request: Request, intervals: Sequence[Interval]) -> list[MeasuredReach]:
    reaches = []
    for interval in intervals:
        trial = interval.trial
        if not trial or "position" not in request.recording.signals:
            continue
        onset_s, length_s = trial["onset_time"], trial["stop"] - trial["onset_time"]
        times_s = np.arange(int(max(length_s, 0) * _RATE_HZ) + 1) / _RATE_HZ
        rest_s = trial.get("cue_time", onset_s) + np.linspace(-_AT_REST_S, 0, 100)
        path_m = force_n = None
        if position := _read(request, "position", interval, rest_s, onset_s + times_s):
            start_m = np.array([trial.get("start_x_m", math.nan), trial.get("start_y_m", math.nan)])
            path_m = position[1] - (start_m if np.isfinite(start_m).all() else position[0])
        if force := _read(request, "force", interval, rest_s, onset_s + times_s):
            force_n = force_along_path(force[1] - force[0], *_AHEAD)
        duration_s = length_s if trial["outcome"] == "completed" else math.nan
        reaches.append(
            MeasuredReach(interval.label, trial["outcome"], duration_s, times_s, path_m, force_n)
        )
    return reaches


def reach_table(reaches: Sequence[MeasuredReach]) -> pd.DataFrame:
    def row(reach: MeasuredReach) -> tuple[Any, ...]:
        path, force = reach.path_m, reach.force_n
        deviation_mm = math.nan if path is None else 1000 * lateral_deviation(path, *_AHEAD)
        forces_n = (math.nan, math.nan) if force is None else (force.mean(), force.max())
        return reach.label, reach.outcome, reach.duration_s, deviation_mm, *forces_n

    return pd.DataFrame(map(row, reaches), columns=["trial", "outcome", *MEASURES])


def behaviour_values(request: Request, table: pd.DataFrame) -> dict[str, Any]:
    """Means over reaches; None, with its reason, for what was not measured."""
    if table.empty:
        request.null(
            "behaviour", "it needs trials with an onset and a hand position", "measure of reaching"
        )
        return dict.fromkeys(("reaches", "completed", *MEASURES))
    values = {"reaches": len(table), "completed": int((table["outcome"] == "completed").sum())}
    lacking = ("arrived at the target", "has a hand position", "has a force", "has a force")
    means: dict[str, float | None] = {}
    names = ("duration of a reach", "lateral deviation", "mean force", "peak force")
    for name, why, what in zip(MEASURES, lacking, names, strict=True):
        means[name] = float(table[name].mean()) if table[name].notna().any() else None
        if means[name] is None:
            request.null(f"behaviour.{name}", f"no reach {why}", what)
    return values | means


def _read(
    request: Request, name: str, interval: Interval, rest_s: Floats, times_s: Floats
) -> tuple[Floats, Floats] | None:
    """A planar signal's mean at rest, and its course as (times, 2)."""
    signal: Stream | None = request.recording.signals.get(name)
    if signal is None or len(signal.channels) != 2:
        return None
    try:
        return read_signal(signal, rest_s).mean(axis=1), read_signal(signal, times_s).T
    except Unusable as reason:
        request.reject("epoch", f"behaviour in {interval.label}", str(reason))
        return None
