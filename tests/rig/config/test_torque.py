from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rig.body.statics import joint_torque_matrix
from rig.config.model import Rig
from rig.config.torque import TorqueConfig
from rig.dsp.signal_map import SignalMap
from rig.errors import ConfigError
from rig.streams import Channel, StreamInfo

SHEET = np.diag([13.7, 13.2, 27.1, 0.68, 0.69, 0.67]) @ (
    np.eye(6) + np.random.default_rng(0).uniform(-0.08, 0.08, (6, 6))
)
DAQ = StreamInfo(
    tuple(Channel(f"ai{n}", unit="V", limits=(-9.95, 9.95)) for n in range(6)), 1000, "float64"
)


def cell(**changes):
    table = {
        "channels": [f"daq.ai{n}" for n in range(6)],
        "matrix": SHEET.tolist(),
        "force_unit": "N",
        "moment_unit": "Nm",
        "upper_arm_m": 0.30,
        "forearm_m": 0.25,
        "abduction_deg": 90,
        "elbow_deg": 90,
    }
    devices = {"daq": {"url": "nidaq://Dev1/ai0:5"}}
    return Rig.parse({"devices": devices, "torque": {**table, **changes}}, "rig.toml").torque


def torques(load, side="right", folder=Path(), **changes):
    volts = np.linalg.solve(SHEET, load)
    return SignalMap(cell(**changes).spec(side, folder), DAQ)(volts[None])[0]


# By hand, for a level arm of 0.30 m and 0.25 m with the elbow at a right angle. The results are
# abduction, shoulder flexion, external rotation and elbow flexion.
@pytest.mark.parametrize(
    ("side", "load", "expected"),
    [
        ("right", [0, 0, 10, 0, 0, 0], [3.0, 0, 2.5, 0]),  # lift the wrist
        ("left", [0, 0, 10, 0, 0, 0], [3.0, 0, 2.5, 0]),
        ("right", [10, 0, 0, 0, 0, 0], [0, 3.0, 0, 0]),  # push ahead
        ("left", [10, 0, 0, 0, 0, 0], [0, 3.0, 0, 0]),
        ("right", [0, 10, 0, 0, 0, 0], [0, 2.5, 0, 2.5]),  # pull to the midline
        ("left", [0, -10, 0, 0, 0, 0], [0, 2.5, 0, 2.5]),
        ("right", [0, 0, 0, -2, 0, 0], [2.0, 0, 0, 0]),  # lift the elbow
        ("left", [0, 0, 0, 2, 0, 0], [2.0, 0, 0, 0]),
    ],
)
def test_joint_torques_are_those_worked_out_by_hand(side, load, expected):
    np.testing.assert_allclose(torques(load, side), expected, atol=1e-9)


@given(
    abduction=st.floats(10, 170),
    elbow=st.floats(0, 160),
    load=st.tuples(*[st.floats(-100, 100)] * 6),
)
def test_torque_is_the_work_done_per_radian_of_each_joint(abduction, elbow, load):
    """A right arm as a chain of rotations, in a room whose x is ahead, y left and z up."""
    offset = np.array([0.03, -0.02, 0.05])

    def pose(angles):
        upper = Rotation.from_euler("ZXZ", [angles[1], -angles[0], -angles[2]])
        fore = upper * Rotation.from_euler("y", -angles[3])
        # Hanging down with the palm forwards, the cell's "up" points to the right.
        frame = fore * Rotation.from_matrix(np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]]).T)
        return upper.apply([0, 0, -0.3]) + frame.apply(offset + np.array([0.25, 0, 0])), frame

    angles, step = np.radians([abduction, 20, 0, elbow]), 1e-6
    place, frame = pose(angles)
    work = []
    for moved, turned in map(pose, angles + step * np.eye(4)):
        turn = (frame.inv() * turned).as_rotvec()
        work.append(frame.apply(load[:3]) @ (moved - place) + turn @ load[3:])
    matrix = joint_torque_matrix(
        "right",
        upper_arm_m=0.3,
        forearm_m=0.25,
        abduction_deg=abduction,
        elbow_deg=elbow,
        offset_m=offset,
    )
    np.testing.assert_allclose(matrix @ load, np.array(work) / step, atol=1e-3)


def test_pounds_signs_and_mounting_are_applied():
    pounds = {"force_unit": "lbf", "moment_unit": "in·lbf"}
    assert torques([0, 0, 1, 0, 0, 0], **pounds)[0] == pytest.approx(4.448222 * 0.3)
    assert torques([0, 0, 0, -1, 0, 0], **pounds)[0] == pytest.approx(0.112985, rel=1e-5)
    assert torques([0, 0, -10, 0, 0, 0], axis_signs=[1, 1, -1, 1, 1, -1])[0] == pytest.approx(3)
    assert torques([-10, 0, 0, 0, 0, 0], axes=["down", "left", "distal"])[0] == pytest.approx(3)


def test_a_matrix_file_gives_the_same_torques(tmp_path):
    np.savetxt(tmp_path / "jr3.txt", SHEET, header="JR3 45E15", encoding="utf-8")
    found = torques([0, 0, 10, 0, 0, 0], folder=tmp_path, matrix="jr3.txt")
    np.testing.assert_allclose(found, [3, 0, 2.5, 0], atol=1e-9)


def test_one_clipped_voltage_marks_all_torques():
    formula = SignalMap(cell().spec("right", Path()), DAQ)
    volts = np.full((3, 6), 9.9)
    assert not formula.clipped(volts)
    volts[1, 4] = -10
    assert formula.clipped(volts)


def test_a_transposed_or_shuffled_matrix_is_doubted_and_a_singular_one_refused():
    assert cell().doubts(Path()) == []
    assert "transposed" in cell(matrix=SHEET.T.tolist()).doubts(Path())[0][0]
    assert "out of order" in cell(matrix=SHEET[:, ::-1].tolist()).doubts(Path())[0][0]
    with pytest.raises(ConfigError, match="repeats"):
        cell(matrix=SHEET[[0, 0, 2, 3, 4, 5]].tolist()).spec("right", Path())


def test_a_single_axis_cell_gives_force_times_lever():
    config = TorqueConfig.parse({"channel": "cell.force", "lever_arm_m": 0.25}, "rig.toml")
    info = StreamInfo((Channel("force", "force", "N", 0.01, -80.0),), 500, "float64")
    assert SignalMap(config.spec(None, Path()), info)(np.array([[12_000.0]])).item() == 10.0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"upper_arm_m": 30}, "upper_arm_m"),
        ({"force_unit": None}, "units of the calibration sheet"),
        ({"moment_unit": "N"}, "in·lbf"),
        ({"matrix": SHEET[:5].tolist()}, "six rows"),
        ({"axes": ["up", "down", "left"]}, "one of distal"),
        ({"lever_arm_m": 0.3}, "does not apply"),
    ],
)
def test_a_table_that_would_give_wrong_torques_is_refused(changes, words):
    with pytest.raises(ConfigError, match=words):
        cell(**changes)
