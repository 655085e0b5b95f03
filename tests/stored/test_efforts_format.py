"""Efforts, targets and adjustments as they were first stored. Never write the file anew."""

from pathlib import Path

import pytest

import rig
from rig.recording.task import condition_labels, effort_trace, outcome_columns, task_efforts

STORED = Path(__file__).parent


def traces(recording):
    (effort,) = task_efforts(recording.meta)
    trials = recording.trials.query("valid").to_dict("records")
    return effort, [effort_trace(recording, effort, trial) for trial in trials]


def test_a_tracking_session_with_an_adjustment_opens_whole():
    with rig.open_recording(STORED / "efforts_v1" / "tracking.h5") as recording:
        effort, (first, second) = traces(recording)
        assert condition_labels(recording.trials).tolist() == ["sine at 10%-30%", "sine at 10%-20%"]
        assert outcome_columns(recording) == ["in_band"]
        (change,) = recording.meta.adjustments
    assert (effort.name, effort.unit, effort.muscle) == ("grip", "N", "finger_flexors")
    assert (first.values.mean(), second.values.mean()) == pytest.approx((36.29206, 32.40112))
    assert (first.target.max(), second.target.max()) == pytest.approx((90, 60), abs=0.01)
    assert (change.after, change.reason) == ({"high_mvt": 0.2, "trials": 2}, "too tired")


def test_a_hold_from_before_efforts_is_read_as_shoulder_abduction_with_its_target():
    with rig.open_recording(STORED / "v1" / "hold.h5") as recording:
        effort, (hold, *_) = traces(recording)
        mvt_nm = recording.meta.calibration["mvt_nm"]["shoulder_abduction"]
    assert (effort.name, effort.unit) == ("shoulder_abduction", "Nm")
    assert hold.target == pytest.approx(0.2 * mvt_nm)
    assert hold.values.mean() == pytest.approx(0.2 * mvt_nm, rel=0.02)
