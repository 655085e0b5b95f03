import mne
import pytest

import cortirig
from rig import open_recording
from rig.errors import CortirigError
from rig.recording.marks_file import EyeMark, read_marks, write_marks
from rig.recording.paths import marks_path
from rig.recording.review import reviewed
from support.reviewing import mark, write_session


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return write_session(tmp_path_factory.mktemp("marks") / "s.h5")


def test_marks_come_back_as_they_were_written(tmp_path):
    marks = [
        EyeMark("bad_stretch", "", 1234.567, 1235.0, note='=1+1, "Müde"'),
        EyeMark("onset", "Stimulus/S  1", 3.0, onset_s=2.875),
        EyeMark("bad_channel", "007"),
    ]
    write_marks(tmp_path / "s.bdf", marks)
    assert read_marks(tmp_path / "s.bdf") == marks and read_marks(tmp_path / "s.h5") == []


def test_a_file_saved_by_a_german_spreadsheet_reads_the_same(tmp_path):
    text = (
        "# cortirig-marks version 1;;;\r\nMark;Name;Start (s);Stop (s)\r\nBad stretch;;1,5;12,125"
    )
    marks_path(tmp_path / "s.h5").write_bytes(text.encode("utf-16"))
    assert read_marks(tmp_path / "s.h5") == [EyeMark("bad_stretch", "", 1.5, 12.125)]


def test_a_later_version_is_refused(tmp_path):
    marks_path(tmp_path / "s.h5").write_text("# cortirig-marks version 2\n", encoding="utf-8")
    with pytest.raises(CortirigError, match=r"version 2.*Upgrade"):
        read_marks(tmp_path / "s.h5")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("bad_chanel,C3", "is not a kind of mark.*bad_channel"),
        ("bad_channel,C33", "no channel C33.*C3"),
        ("bad_channel,C3,4,5", "takes no st.*bad_stretch"),
        ("bad_stretch,,30,2", "not after start_s"),
        ("bad_stretch,,30", "has no stop_s"),
        ("bad_stretch,,30000,32000", "outside the recording"),
        ("bad_trial,trial 9", "no trial called trial 9.*trial 1 to trial 5"),
        ("bad_trial,onset,4.0", "no event onset at 4.000.*3.0000"),
        ("onset,trial 3,,,2.1", "outside trial 3"),
        ("good_channel,EMG", "contradicts"),
    ],
)
def test_a_mark_that_cannot_be_followed_is_refused_by_its_row(session, row, cause):
    path = mark(session, "bad_channel,deltoid", row)
    with open_recording(path) as recording, pytest.raises(CortirigError, match=f"row 3.*{cause}"):
        reviewed(recording)


def test_exports_have_the_marks(session, tmp_path):
    rows = ("bad_channel,c4", "good_channel,Fz", "bad_stretch,,45,46.5,,Mr X coughed")
    mark(session, *rows, "bad_trial,3", "onset,trial 1,,,3.25")
    cortirig.export(session, "fif", tmp_path / "s_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "s_raw.fif", verbose="error")
    spans = {}
    for each in raw.annotations:
        spans.setdefault(each["description"], (each["onset"], each["duration"]))
    assert raw.info["bads"] == ["C4"] and "Mr X" not in " ".join(spans)
    assert spans["BAD_stretch"] == pytest.approx((43, 1.5))  # the gap's 2 s are not in a Raw
    assert spans["BAD_trial/marked_by_eye"] == pytest.approx((21, 8))
    assert spans["onset"][0] == pytest.approx(3.25)
