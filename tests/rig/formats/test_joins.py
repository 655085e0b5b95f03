"""Joins and bad intervals that another program left as markers, or in a sidecar."""

import json

import numpy as np
import pytest

from cortirig import Analyzer
from rig.formats import open_any
from support.vendor_files import write_brainvision

COUNTS = np.random.default_rng(1).normal(0, 20, (3000, 2))


def with_markers(path, *markers):
    write_brainvision(path, ["C3", "C4"], COUNTS, 250)
    lines = "".join(f"Mk{number}={marker}\n" for number, marker in enumerate(markers, 1))
    path.with_suffix(".vmrk").write_text("[Marker Infos]\n" + lines, encoding="utf-8")
    return path


def gaps_and_warnings(path):
    with open_any(path) as recording:
        stream = recording.reference
        assert stream.times_of([2999]) == pytest.approx(11.996)
        return [gap.sample for gap in stream.timing.gaps], " ".join(recording.meta.warnings)


@pytest.mark.parametrize(
    ("markers", "gaps"),
    [
        (["Comment,BAD boundary,751,1,0", "Comment,EDGE boundary,751,1,0"], [750]),
        (["Stimulus,boundary,1,1,0", "boundary,,751,1,0", "New Segment,,501,1,0"], [500, 750]),
        (["New Segment,,751,1,0", "Comment,boundary,752,1,0"], [750]),
        (["Comment,New Segment/,751,1,0"], [750]),
        (["Comment,boundary crossed,751,1,0"], []),
    ],
)
def test_a_boundary_marker_is_one_gap(tmp_path, markers, gaps):
    assert gaps_and_warnings(with_markers(tmp_path / "a.vhdr", *markers))[0] == gaps


@pytest.mark.parametrize(("kind", "gaps"), [("FIXTIME", [1000, 2000]), ("NOTSEGMENTED", [])])
def test_segments_that_only_the_header_states(tmp_path, kind, gaps):
    path = with_markers(tmp_path / "a.vhdr")
    stated = f"SegmentationType={kind}\nSegmentDataPoints=1000\nDataFormat"
    path.write_bytes(path.read_bytes().replace(b"DataFormat", stated.encode()))
    assert gaps_and_warnings(path)[0] == gaps


@pytest.mark.parametrize(
    ("stated", "gaps", "words"),
    [
        ({"RecordingType": "epoched", "EpochLength": 4}, [1000, 2000], "epochs of 4 s"),
        ({"RecordingType": "epoched", "EpochLength": 3.996}, [1000, 2000], "epochs of"),
        ({"RecordingType": "epoched", "EpochLength": 5}, [], "read as continuous"),
        ({"RecordingType": "discontinuous"}, [], "read as continuous"),
    ],
)
def test_a_sidecars_recording_type(tmp_path, stated, gaps, words):
    (tmp_path / "dataset_description.json").write_text("{}", encoding="utf-8")
    (tmp_path / "sub-01_task-a_eeg.json").write_text(json.dumps(stated), encoding="utf-8")
    found, warnings = gaps_and_warnings(with_markers(tmp_path / "sub-01_task-a_eeg.vhdr"))
    assert found == gaps
    assert words in warnings


@pytest.mark.parametrize(
    ("marker", "starts_s"),
    [("Comment,BAD_blink", [0, 8]), ("Comment,BAD", [0, 8]), ("Stimulus,bad word", [0, 4, 8])],
)
def test_a_bad_interval_in_a_comment_is_left_out(tmp_path, marker, starts_s):
    with Analyzer(with_markers(tmp_path / "a.vhdr", f"{marker},1251,500,0")) as analyzer:
        assert analyzer.epochs(4.0).metadata["start_s"].tolist() == pytest.approx(starts_s)
