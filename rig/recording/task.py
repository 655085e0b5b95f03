"""What the participant did in a recording: efforts, targets, conditions and outcomes.

A trial is a row of `recording.trials`, as a mapping. Columns with a dot in their name are
bookkeeping: `zero.EFFORT`, `target.EFFORT`, `tolerance.EFFORT` and `setting.NAME`. Every other
further column was marked by the protocol.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rig.body.efforts import EffortSpec, Target, known_efforts, percent
from rig.recording.calibration import Calibration
from rig.recording.entries import IS_DURATION, is_time
from rig.recording.log import SessionLog
from rig.recording.meta import TABLES, Meta, TaskRecord
from rig.recording.reader import Recording

TrialRow = Mapping[str, Any]
_TARE_S = 1.0
_KNOWN_MOMENTS = {"hold_time", "release_time", "cue_time", "onset_time"}


@dataclass(frozen=True)
class EffortTrace:
    """One effort during the analysed part of one trial. The arrays have one value per sample.

    Attributes:
        times_s: On the recording's common clock.
        values: In the effort's unit, with the trial's zero subtracted.
        target: In the same unit. None if the trial had no target, or the MVT is not known.
        rate: The nominal sampling rate, in Hz.
    """

    times_s: np.ndarray
    values: np.ndarray
    target: np.ndarray | None
    rate: float


def task_of(meta: Meta) -> TaskRecord:
    """Return the task's efforts, muscles and arm.

    For an older recording, they are derived from its settings.

    Args:
        meta: The recording's metadata.
    """
    if meta.task:
        return meta.task
    efforts = known_efforts(meta.efforts, meta.signals)
    if meta.protocol == "mvt":
        used = [name for name in Calibration.of(meta).mvt if name in efforts]
    else:
        is_on_torque = "TorqueProtocol" in (meta.protocol_source or "")
        used = [name for name in ("shoulder_abduction",) if is_on_torque and name in efforts]
    named = [muscle.name for muscle in meta.muscles if muscle.name == meta.settings.get("muscle")]
    return TaskRecord(efforts=used, muscles=named, side=meta.side)


def task_efforts(meta: Meta) -> list[EffortSpec]:
    """Return the efforts that the task asked for, with the main one first.

    Args:
        meta: The recording's metadata.
    """
    efforts = known_efforts(meta.efforts, meta.signals)
    return [efforts[name] for name in task_of(meta).efforts if name in efforts]


def analysed_span(trial: TrialRow) -> tuple[float, float]:
    """Return the start and end of the part of a trial to analyse, in seconds.

    It begins at `hold_time` and ends at `release_time`. Where the trial lacks one of them, its
    start or stop is used.

    Args:
        trial: A row of `recording.trials`.
    """
    first, last = _number(trial, "hold_time"), _number(trial, "release_time")
    return trial["start"] if first is None else first, trial["stop"] if last is None else last


def trial_target(meta: Meta, trial: TrialRow, effort: str) -> Target | None:
    """Return an effort's target in a trial, in fractions of MVT, or None if it is not known.

    Args:
        meta: The recording's metadata.
        trial: A row of `recording.trials`.
        effort: The effort's name.
    """
    if meta.task or not (meta.protocol or "").startswith("abduction-"):
        return Target.of_trial(trial, effort)
    # Older recordings kept the one target of all their trials in the settings.
    settings = meta.settings
    if (level := settings.get("target_mvt")) is None:
        return None
    return Target(level, settings.get("tolerance_mvt", level * settings.get("tolerance", 0.0)))


def effort_trace(recording: Recording, effort: EffortSpec, trial: TrialRow) -> EffortTrace | None:
    """Read an effort during the analysed part of a trial.

    Args:
        recording: An open recording.
        effort: One of `task_efforts(recording.meta)`.
        trial: A row of `recording.trials`.

    Returns:
        The samples and their target. None if the sensor has a gap there, or was never tared.
    """
    start_s, stop_s = analysed_span(trial)
    samples = _samples(recording, effort, start_s, stop_s)
    zero = _zero(recording, effort, trial)
    if samples is None or zero is None:
        return None
    times_s, values = samples
    target = trial_target(recording.meta, trial, effort.name)
    mvt = Calibration.of(recording.meta).mvt.get(effort.name)
    wanted = mvt * target.at(times_s - start_s) if target and mvt else None
    return EffortTrace(times_s, values - zero, wanted, recording.signals[effort.signal].rate)


def outcome_columns(recording: Recording) -> list[str]:
    """Return the names of the trial columns in which the protocol stored numbers.

    Bookkeeping and moments such as `hold_time` are left out. A duration that is named like a
    moment, such as `reaction_time`, is included.

    Args:
        recording: An open recording.
    """
    trials = recording.trials
    marked = [
        str(name)
        for name in trials.select_dtypes("number").columns
        if name not in (*TABLES["trials"], "attempt", *_KNOWN_MOMENTS) and "." not in name
    ]
    durations = {name for name in marked if name + IS_DURATION in trials}
    if any(is_time(name) and name not in durations for name in marked):
        durations |= SessionLog.of(recording).duration_columns()
    return [name for name in marked if not is_time(name) or name in durations]


def condition_labels(trials: pd.DataFrame) -> pd.Series:
    """Each trial's condition, made distinct where the valid trials of one had unlike targets.

    After the operator has lowered the target, the condition `hold` becomes `hold at 20%` and
    `hold at 15%`. Trials with different labels must not be pooled without saying so.

    Args:
        trials: `recording.trials`, or some of its rows.

    Returns:
        Text, with the index of `trials`.
    """
    targets = pd.Series(
        [_target_label({str(k): v for k, v in row.items()}) for row in trials.to_dict("records")],
        trials.index,
        dtype="str",
    )
    labels = trials["condition"].copy()
    for condition in labels.unique():
        ours = (trials["condition"] == condition) & (targets != "")
        if targets[ours & trials["valid"]].nunique() > 1:
            labels[ours] = f"{condition} at " + targets[ours]
    return labels


def _target_label(trial: TrialRow) -> str:
    efforts = [key.removeprefix("target.") for key in trial if key.startswith("target.")]
    labels = [target.label for name in efforts if (target := Target.of_trial(trial, name))]
    if not labels:
        levels = (_number(trial, key) for key in trial if key.startswith("setting.target"))
        labels = [percent(level) for level in levels if level is not None]
    return " and ".join(labels)


def _number(trial: TrialRow, column: str) -> float | None:
    value = trial.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def _samples(
    recording: Recording, effort: EffortSpec, start_s: float, stop_s: float
) -> tuple[np.ndarray, np.ndarray] | None:
    signal = recording.signals.get(effort.signal)
    if signal is None or not signal.covers(start_s, stop_s):
        return None
    first, end = np.clip(np.ceil(signal.samples_at([start_s, stop_s])), 0, len(signal)).astype(int)
    if end <= first:
        return None
    values = effort.sign * signal.read(first, end, [effort.component])[:, 0]
    return signal.times_of(np.arange(first, end)), values


def _zero(recording: Recording, effort: EffortSpec, trial: TrialRow) -> float | None:
    """The tare that the trial ran with. For an older recording it is measured again."""
    if (stored := _number(trial, f"zero.{effort.name}")) is not None:
        return stored
    states = recording.states
    tares = states["time"][(states["event"] == "relaxed") & (states["time"] <= trial["stop"])]
    if tares.empty:
        return None
    resting = _samples(recording, effort, tares.max() - _TARE_S, tares.max())
    return None if resting is None else float(np.median(resting[1]))
