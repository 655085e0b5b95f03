"""Files as the first release stored them. Never write them anew: they must open for ever."""

import shutil
from pathlib import Path

import pytest

import rig
from rig.config.load import load_rig
from rig.recording.finish import recover
from rig.session.plan import plan_session

V1 = Path(__file__).parent / "v1"


def assert_same_beginning(recording):
    eeg, cell = recording.streams.values()
    assert eeg.channels == ["EXG1", "EXG2", "Status"] and eeg.rate == 256
    assert eeg.data[1000, :2] == pytest.approx([0.01982246875, -0.00526975])
    assert cell.times[1000] == pytest.approx(5.19984, abs=1e-3)
    assert [gap.sample for gap in cell.timing.gaps] == [1210]
    assert recording.signals["torque"].data[1000, 0] == pytest.approx(7.01804)
    assert list(recording.trials.outcome[:3]) == ["device_fault", "completed", "completed"]
    assert recording.events.name[0] == "note: Müde"
    assert recording.meta.calibration["mvt_nm"] == {"shoulder_abduction": pytest.approx(45.750678)}


def sizes(recording):
    tables = (recording.trials, recording.events, recording.states, recording.cues, recording.sync)
    return [len(part) for part in (*recording.streams.values(), *tables)]


def test_a_recording_opens_whole():
    with rig.open_recording(V1 / "hold.h5") as recording:
        assert_same_beginning(recording)
        assert sizes(recording) == [9202, 6899, 4, 26, 24, 18, 207]


def test_a_journal_is_recovered_whole(tmp_path):
    with rig.open_recording(recover(shutil.copy(V1 / "killed.h5.journal", tmp_path))) as recording:
        assert_same_beginning(recording)
        assert sizes(recording) == [6198, 4554, 3, 20, 16, 13, 141]


def test_a_rig_file_and_its_calibration_set_a_sessions_target(tmp_path):
    home = tmp_path / "data" / "P01"
    home.mkdir(parents=True)
    shutil.copy(V1 / "mvt.h5", home / "mvt_right_20261221-153358.h5")
    lab = load_rig(shutil.copy(V1 / "rig.toml", tmp_path))
    plan = plan_session("abduction-hold", lab, "P01", emulated=True)
    assert plan.meta.calibration["mvt_nm"] == {"shoulder_abduction": pytest.approx(45.750678)}
