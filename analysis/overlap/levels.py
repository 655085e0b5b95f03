"""Torque and EMG during the hold, as shares of the maxima from the MVT calibration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.overlap.behaviour import PRIMARY, EffortBehaviour, TrialTraces, task_effort
from analysis.overlap.declaration import Settings
from analysis.report.words import list_text, muscle_text
from analysis.request import Request
from rig.body.signals import DIRECTIONS
from rig.recording.calibration import Calibration

_DIRECTION_OF = {joint_and_sign: name for name, joint_and_sign in DIRECTIONS.items()}
_SECONDARY = "elbow_flexion"


@dataclass(frozen=True)
class Levels:
    """Traces with what they are measured in, and the maxima that make them percentages."""

    traces: TrialTraces
    unit: str
    per_si: float
    maxima: NDArray[np.float64]
    """In SI units; NaN where the calibration has none."""

    @property
    def absolute(self) -> NDArray[np.float64]:
        """(trials, signals) in `unit`."""
        return np.array(self.traces.held) * self.per_si

    @property
    def percent(self) -> NDArray[np.float64]:
        return 100 * np.array(self.traces.held) / self.maxima

    def mean_percent(self, name: str) -> float | None:
        if name not in self.traces.names:
            return None
        return _known(self.percent[:, self.traces.names.index(name)].mean())


def scale_behaviour(
    request: Request[Settings], behaviour: EffortBehaviour
) -> tuple[Levels | None, Levels | None]:
    """Torque and EMG levels; None for one that no trial has."""
    calibration = Calibration.of(request.recording.meta)
    torque = emg = None
    if behaviour.torque_nm.held:
        mvt_nm = calibration.mvt_nm
        maxima = [mvt_nm.get(name) or np.nan for name in _directions(behaviour.torque_nm)]
        torque = Levels(behaviour.torque_nm, "Nm", 1.0, np.array(maxima))
    if behaviour.emg_v.held:
        maxima = [calibration.max_emg_v.get(name) or np.nan for name in behaviour.emg_v.names]
        emg = Levels(behaviour.emg_v, "µV", 1e6, np.array(maxima))
    return torque, emg


def behaviour_values(
    request: Request[Settings], torque: Levels | None, emg: Levels | None
) -> dict[str, Any]:
    """The keys of results.json. Each null is explained."""
    values: dict[str, Any] = dict.fromkeys(
        (
            "torque",
            "emg",
            "elbow_flexion_percent_mvt",
            "elbow_flexion_per_abduction",
            "coactivation",
        )
    )
    if emg is None:
        request.null(
            ["torque", "emg", "the values of torque coupling and co-activation"],
            "nothing marks the efforts' onsets. For the same reason the other arm was not "
            "checked. Give --event",
            "torque, muscle activity or co-activation",
        )
        return values

    values["emg"] = _entries(emg, "uv", "percent_max")
    if unscaled := [name for name in emg.traces.names if emg.mean_percent(name) is None]:
        request.null(
            f"percent_max of {list_text(unscaled)}",
            "no MVT calibration gives a maximum for that",
            f"activity in % of maximum for {list_text(map(muscle_text, unscaled))}",
        )
    names = request.settings.headline
    values["coactivation"] = _ratio(*(emg.mean_percent(name) for name in names))
    if values["coactivation"] is None:
        needs = f"it needs activity in % of maximum for {list_text(map(muscle_text, names))}"
        request.null("coactivation", needs, "measure of co-activation")

    if torque is None:
        request.null(
            ["torque", "elbow_flexion_percent_mvt", "elbow_flexion_per_abduction"],
            "no trial has a usable torque",
            "torque or measure of the flexion synergy",
        )
        return values
    values["torque"] = _entries(torque, "nm", "percent_mvt")
    directions = dict(zip(torque.traces.names, _directions(torque.traces), strict=True))
    for joint, direction in directions.items():
        values["torque"][joint]["direction"] = direction
    if unscaled := [to for joint, to in directions.items() if torque.mean_percent(joint) is None]:
        request.null(
            f"percent_mvt of {list_text(unscaled)}",
            "no MVT was measured in that direction; the long form of mvt measures all eight",
            f"torque in %MVT for {list_text(unscaled)}".replace("_", " "),
        )
    if ((effort := task_effort(request)).component, effort.sign) != (PRIMARY, 1):
        request.null(
            ["elbow_flexion_percent_mvt", "elbow_flexion_per_abduction"],
            f"the task was {effort.words}, and not shoulder abduction",
            "measure of the flexion synergy",
        )
        return values
    values["elbow_flexion_percent_mvt"] = torque.mean_percent(_SECONDARY)
    coupling = _ratio(torque.mean_percent(_SECONDARY), torque.mean_percent(PRIMARY))
    values["elbow_flexion_per_abduction"] = coupling
    if coupling is None:
        request.null(
            "elbow_flexion_per_abduction",
            "it needs elbow flexion and abduction, both in %MVT",
            "measure of the flexion synergy",
        )
    return values


def behaviour_tables(
    behaviour: EffortBehaviour, torque: Levels | None, emg: Levels | None
) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, levels, columns in (
        ("torque", torque, ("joint", "torque_nm", "percent_mvt")),
        ("emg", emg, ("muscle", "emg_uv", "percent_max")),
    ):
        if levels is None:
            continue
        signal, absolute, percent = columns
        traces = levels.traces
        trials = pd.MultiIndex.from_product([traces.labels, traces.names], names=["trial", signal])
        tables[f"{name}_by_trial"] = pd.DataFrame(
            {absolute: levels.absolute.ravel(), percent: levels.percent.ravel()}, trials
        ).reset_index()
        times_s, mean = traces.average()
        moments = pd.MultiIndex.from_product(
            [traces.names, times_s.round(6)], names=[signal, "time_s"]
        )
        shares = 100 * mean / levels.maxima[:, np.newaxis]
        tables[f"{name}_average"] = pd.DataFrame(
            {absolute: mean.ravel() * levels.per_si, percent: shares.ravel()}, moments
        ).reset_index()
    if torque is not None:
        table = tables["torque_by_trial"]
        table["onset_shift_ms"] = 1000 * table["trial"].map(behaviour.onset_shifts_s)
    return tables


def behaviour_summary(torque: Levels | None, emg: Levels | None) -> dict[str, pd.DataFrame]:
    def table(levels: Levels, what: str, share: str) -> pd.DataFrame:
        return pd.DataFrame(
            {
                what: [muscle_text(name) for name in levels.traces.names],
                levels.unit: levels.absolute.mean(axis=0),
                share: levels.percent.mean(axis=0),
                "SE": standard_error(levels.percent),
            }
        )

    tables = {"Torque during the hold": table(torque, "Joint", "%MVT")} if torque else {}
    if emg:
        tables["Muscle activity during the hold"] = table(emg, "Muscle", "% of maximum")
    return tables


def standard_error(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the mean over trials; NaN for a single trial."""
    if len(values) < 2:
        return np.full(values.shape[1], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _directions(torque: TrialTraces) -> list[str]:
    """The direction in which each joint pushed, whose MVT is therefore its scale."""
    signs = np.where(np.mean(torque.held, axis=0) < 0, -1, 1).tolist()
    return [_DIRECTION_OF.get(key, key[0]) for key in zip(torque.names, signs, strict=True)]


def _entries(levels: Levels, absolute: str, percent: str) -> dict[str, dict[str, Any]]:
    means, errors = levels.absolute.mean(axis=0), standard_error(levels.percent)
    return {
        name: {absolute: mean, percent: levels.mean_percent(name), "percent_se": _known(error)}
        for name, mean, error in zip(levels.traces.names, means, errors, strict=True)
    }


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole is not None and whole > 0 else None
