import numpy as np
import pytest

import rig
from rig.formats import import_files, open_any
from rig.quality import assess
from support.vendor_files import (
    CMS_IN_RANGE,
    write_bdf,
    write_brainvision,
    write_edf,
    write_table,
    write_xdf,
)

NOISE = np.random.default_rng(1).normal(0, 20, (1000, 2))
EEG = ("amp", "EEG", 100, ["C3", "C4"], 50 + np.arange(1000) / 100, NOISE)


def found(path, *columns):
    with open_any(path) as recording:
        rows = recording.events[list(columns)].to_numpy().tolist()
        return rows, " ".join(recording.meta.warnings)


def pulses(codes, length=5):
    levels = np.zeros(1000, int)
    for sample, code in codes.items():
        levels[sample : sample + length] = code
    return levels


def test_markers_keep_their_type_and_none_is_dropped(tmp_path):
    markers = [("Stimulus", "S  1", 100), ("Response", "R  1", 150), ("Stimulus", "S  2", 1200)]
    path = write_brainvision(tmp_path / "a.vhdr", ["C3", "C4"], NOISE, 100, markers)
    rows, said = found(path, "sample", "code", "type")
    assert rows == [[100, 1, "Stimulus"], [150, 1, "Response"], [-1, 2, "Stimulus"]]
    assert "share the code 1, such as 'Stimulus/S  1' and 'Response/R  1'" in said


def test_every_form_of_marker_stream_gives_events_under_its_own_name(tmp_path):
    path = write_xdf(
        tmp_path / "a.xdf",
        (*EEG[:3], ["C3", "TRIGGER"], EEG[4], np.c_[NOISE[:, 0], pulses({500: 9})]),
        ("cue", "Markers", 0, ["m"], [51.0], [["1"]]),
        ("button", "Markers", 0, ["m"], [52.0], [[1.0]]),
        ("pair", "Events", 0, ["a", "b"], [53.0], [[4.0, 2.5]]),
        ("port", "Markers", 100, ["m"], EEG[4], pulses({400: 7})[:, None]),
    )
    rows, _ = found(path, "name", "code", "source")
    assert rows == [
        ["cue/1", 1, "cue"],
        ["button/1", 1, "button"],
        ["4/2.5", 0, "pair"],
        ["7", 7, "port"],
        ["9", 9, "TRIGGER"],
    ]


def test_markers_on_another_clock_are_reported_and_lower_the_verdict(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", EEG, ("cue", "Markers", 0, ["m"], [1, 2], ["a", "b"]))
    with open_any(path) as recording:
        assert "all 2 events of 'cue' lie outside" in recording.meta.warnings[0]
        assert assess(recording).status == "warn"


@pytest.mark.parametrize(("count", "step"), [(1, 1), (1, 0.03125), (10, 0.1)])
def test_the_status_channel_of_an_edf_file_gives_codes_however_it_is_scaled(tmp_path, count, step):
    signals = {"C3": (NOISE[:, 0], 1), "Status": (count * pulses({200: 4, 700: 3}), step)}
    assert found(write_edf(tmp_path / "a.edf", signals, 100), "sample", "code") == (
        [[200, 4], [700, 3]],
        "",
    )


@pytest.mark.parametrize("idle", [0xFF00, 0x0100, 0])
def test_a_button_on_an_upper_line_is_kept_out_of_the_codes(tmp_path, idle):
    status = (CMS_IN_RANGE | idle | pulses({100: 5, 400: 5, 800: 6})) ^ pulses({380: 256}, 90)
    path = write_bdf(tmp_path / "a.bdf", {"C3": NOISE[:, 0] * 32}, 100, status)
    rows, said = found(path, "sample", "name")
    assert rows == [[100, "5"], [380, "Button/line 9"], [400, "5"], [800, "6"]]
    assert "line 9 changes independently" in said


def test_codes_of_sixteen_bits_stay_whole(tmp_path):
    codes = {100: 1, 200: 256, 300: 256, 400: 257, 500: 256, 600: 768}
    path = write_bdf(tmp_path / "a.bdf", {"C3": NOISE[:, 0] * 32}, 100, pulses(codes))
    assert found(path, "sample", "code") == ([list(item) for item in codes.items()], "")


def test_each_trigger_column_counts_and_a_constant_one_is_reported(tmp_path):
    marks = {0: 1, 10: 2, 11: 3, 50: 70000, 60: -4}
    columns = {"C3 (uV)": NOISE[:, 0], "trigger": pulses({}), "marker": pulses(marks, 1)}
    rows, said = found(write_table(tmp_path / "a.csv", columns, 100), "sample", "code")
    assert dict(rows) == marks
    assert said.startswith("a.csv: the trigger channel trigger holds no trigger")


@pytest.mark.parametrize(
    ("kind", "expected"),
    [(None, {"eeg": 24, "emg": 1, "misc": 1}), (["*=emg", "?Z=eeg"], {"eeg": 8, "emg": 18})],
)
def test_a_cap_of_any_labels_is_eeg_and_kinds_take_patterns(tmp_path, kind, expected):
    names = [f"{number}{row}" for row in ("Z", "L", "RB") for number in range(1, 9)]
    path = write_brainvision(tmp_path / "a.vhdr", [*names, "EMG1", "BIP2"], NOISE[:, [0] * 26], 100)
    with rig.open_recording(import_files([path], tmp_path / "a.h5", kind=kind)) as recording:
        kinds = [channel.kind for channel in recording.reference.info.channels]
    assert {name: kinds.count(name) for name in kinds} == expected


@pytest.mark.parametrize("response_after", [0, 30])
def test_codes_that_recorder_split_are_told_from_button_presses(response_after, tmp_path):
    markers = [("Stimulus", "S  5", at) for at in (100, 400)]
    markers += [("Response", "R  1", at + response_after) for at in (100, 400)]
    _, said = found(
        write_brainvision(tmp_path / "a.vhdr", ["C3", "C4"], NOISE, 100, markers), "code"
    )
    assert ("is then the code 21" in said) == (response_after == 0)


def test_markers_keep_their_stamps_though_their_stream_announces_a_rate(tmp_path):
    markers = ("cue", "Markers", 100, ["m"], [51.0, 53.0, 54.0], [[1.0], [2.0], [1.0]])
    rows, said = found(write_xdf(tmp_path / "a.xdf", EEG, markers), "time", "code")
    assert (rows, said) == ([[51, 1], [53, 2], [54, 1]], "")


@pytest.mark.parametrize(
    ("second_s", "names"), [(52.0, ["cue/go", "cue 2/go", "cue/go"]), (55.0, ["go"] * 3)]
)
def test_marker_streams_of_one_name_are_one_only_if_they_follow_each_other(
    tmp_path, second_s, names
):
    first = ("cue", "Markers", 0, ["m"], [51.0, 53.0], [["go"]] * 2)
    path = write_xdf(tmp_path / "a.xdf", EEG, first, (*first[:4], [second_s], [["go"]]))
    assert [name for (name,) in found(path, "name")[0]] == names
