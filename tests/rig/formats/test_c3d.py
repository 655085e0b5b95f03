from contextlib import suppress

import numpy as np
import pytest

from rig.errors import RecordingError
from rig.formats import MissingOption
from rig.formats.readers import read_vendor_file
from rig.formats.source import Options
from support.c3d_files import DEC, INTEL, MIPS, write_c3d
from support.imported import Imported

COUNTS = np.random.default_rng(1).integers(-900, 900, (400, 6))


@pytest.mark.parametrize("scale", [-1.0, 0.5])
@pytest.mark.parametrize("processor", [INTEL, DEC, MIPS])
def test_every_processor_and_storage_gives_the_same_values(tmp_path, processor, scale):
    changes = {"ANALOG:GEN_SCALE": 0.25, "ANALOG:SCALE": [-2.0] * 6, "ANALOG:OFFSET": [-7] * 6}
    found = Imported(
        write_c3d(tmp_path / "a.c3d", COUNTS, changes, processor=processor, scale=scale)
    )
    assert found.values["in5"] == pytest.approx((COUNTS[:, 5] + 7) * -0.5)
    assert (found.rates["in5"], found.rates["Hand Z"]) == (200, 100)
    height_m = 0.3 * abs(scale)
    assert found.values["Hand Z"][1:4] == pytest.approx([height_m, np.nan, height_m], nan_ok=True)


@pytest.mark.parametrize("scale", [-1.0, 1.0])
@pytest.mark.parametrize("stated", ["UNSIGNED", None])
def test_unsigned_samples_do_not_wrap(tmp_path, scale, stated):
    changes = {"ANALOG:FORMAT": stated, "ANALOG:OFFSET": [32790] * 6}
    found = Imported(write_c3d(tmp_path / "a.c3d", COUNTS + 32790, changes, scale=scale))
    assert found.values["in0"] == pytest.approx(COUNTS[:, 0])
    assert ("unsigned" in found.warnings) == (not stated)


@pytest.mark.parametrize(
    ("changes", "header"),
    [
        ({"ANALOG:RATE": None}, {}),
        ({"ANALOG:USED": None, "POINT:RATE": None}, {}),
        ({}, {"rate": 0}),
        ({}, {"values": 6}),
        ({"POINT:USED": 9}, {}),
        ({"POINT:RATE": 60.0}, {}),
    ],
)
def test_one_wrong_or_missing_field_is_made_good_by_the_others(tmp_path, changes, header):
    found = Imported(write_c3d(tmp_path / "a.c3d", COUNTS, changes, **header))
    assert found.values["in1"] == pytest.approx(COUNTS[:, 1])
    assert (found.rates["in1"], found.values["Hand X"][-1]) == (200, pytest.approx(0.1))


def test_two_rates_and_nothing_to_choose_by_are_refused(tmp_path):
    path = write_c3d(tmp_path / "a.c3d", COUNTS, {"POINT:RATE": 60.0, "ANALOG:RATE": None})
    with pytest.raises(MissingOption, match="100 Hz by its header, 60 Hz by POINT:RATE"):
        Imported(path)
    assert Imported(path, rate=120).rates["in0"] == 120


@pytest.mark.parametrize(
    ("changes", "last"),
    [
        ({"TRIAL:ACTUAL_START_FIELD": [1, 0], "TRIAL:ACTUAL_END_FIELD": [464, 1]}, 464),
        ({"POINT:LONG_FRAMES": 66000.0}, 65535),
        ({"POINT:FRAMES": 66000.0}, 65535),
        ({}, 65535),
        ({}, 464),
    ],
)
def test_a_long_trial_keeps_its_end(tmp_path, changes, last):
    ramp = np.arange(1, 66001)[:, None]
    path = write_c3d(tmp_path / "a.c3d", ramp, changes, per_frame=1, last=last)
    with read_vendor_file(path, Options()) as file:
        assert np.array_equal(np.concatenate(list(file.sources[0].blocks())), ramp)


def plate(kind, **more):
    entries = {"USED": 1, "TYPE": [kind], "CHANNEL": [[6, 5, 4, 3, 2, 1]]} | more
    return {f"FORCE_PLATFORM:{key}": value for key, value in entries.items()}


def test_a_plates_matrix_is_applied_by_columns_if_its_type_asks_for_it(tmp_path):
    matrix = np.random.default_rng(2).normal(size=(6, 6)).astype("f4")
    changes = plate(4, CAL_MATRIX=[matrix.T]) | {"ANALOG:UNITS": ["V"] * 6}
    found = Imported(write_c3d(tmp_path / "a.c3d", COUNTS, changes))
    outputs = matrix @ COUNTS[:, ::-1].T
    assert found.values["in3"] == pytest.approx(outputs[2], abs=1e-3)
    assert found.values["in0"] == pytest.approx(outputs[5] / 1000, abs=1e-6)
    assert (found.channels["in3"], found.channels["in0"]) == (("force", "N"), ("torque", "Nm"))
    found = Imported(write_c3d(tmp_path / "b.c3d", COUNTS, plate(2, CAL_MATRIX=[matrix])))
    assert found.values["in3"] == pytest.approx(COUNTS[:, 3])


def test_scales_that_repeat_the_matrix_are_pointed_out(tmp_path):
    gains = np.array([1.5, 1.5, 6, 1, 1, 1])
    changes = plate(4, CAL_MATRIX=[np.diag(gains)]) | {"ANALOG:SCALE": gains[::-1] / 32}
    assert (
        "calibration already" in Imported(write_c3d(tmp_path / "a.c3d", COUNTS, changes)).warnings
    )


@pytest.mark.parametrize("changes", [plate(4), plate(4, CAL_MATRIX=[np.zeros((6, 6))]), plate(21)])
def test_a_plate_that_cannot_be_calibrated_gives_no_newtons(tmp_path, changes):
    found = Imported(write_c3d(tmp_path / "a.c3d", COUNTS, changes))
    assert found.channels["in3"] == ("misc", "")
    assert "force plate 1" in found.warnings


def test_a_robots_events_are_read_up_to_the_number_in_use(tmp_path):
    changes = {
        "EVENTS:USED": 2,
        "EVENTS:LABELS": ["ON", "GO", "--"],
        "EVENTS:TIMES": [[0, 1.5], [0, np.nan], [0, 0]],
    }
    found = Imported(write_c3d(tmp_path / "a.c3d", COUNTS, changes, first=51, last=250))
    assert found.events == [(1.0, "ON")]
    assert "no valid time and were left out: GO" in found.warnings


def test_a_damaged_file_is_read_or_refused_with_a_cause_of_our_own(tmp_path):
    path = write_c3d(tmp_path / "a.c3d", COUNTS, plate(4, CAL_MATRIX=[np.eye(6)]))
    whole, rng = path.read_bytes(), np.random.default_rng(3)
    places = [at for at in range(5000) if at < 24 or whole[at] not in b"d\0"]
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.choice(places)] = rng.integers(256)
        path.write_bytes(damaged)
        with suppress(MissingOption):
            try:
                with read_vendor_file(path, Options()) as file:
                    assert all(source.samples <= len(whole) for source in file.sources)
            except RecordingError as error:
                assert error.__cause__ is None
