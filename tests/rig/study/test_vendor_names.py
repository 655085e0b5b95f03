from pathlib import PurePosixPath

import pytest

from rig.errors import CortirigError
from rig.study.participants import Participant
from rig.study.vendor_names import number_visits, read_name

ROWS = [Participant(each) for each in ("P1", "P10", "P1a", "S001", "JD", "7", "2")]
ROWS += [Participant("X", visit="2", extra={"file": "old\\smith*; jones.smr"})]


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("p1.bdf", ("P1", None, None, ())),
        ("P10_visit2_left_hold.bdf", ("P10", "2", "left", ("hold",))),
        ("P1a.2019.edf", ("P1a", None, None, ())),
        ("S001R03.edf", ("S001", None, None, ())),
        ("stroke/JD/Post/grip_run2.vhdr", ("JD", "post", None, ("stroke", "grip"))),
        ("P1_lesion_left.cnt", ("P1", None, None, ("lesion", "left"))),
        ("sub-07_run2_raw.fif.gz", ("7", None, None, ())),
        ("7/2.bdf", ("7", None, None, ())),
        ("old/Smith3.cnt", ("X", "2", None, ("old", "smith"))),
        ("P1/Left/hold.bdf", ("P1", None, "left", ("hold",))),
        ("left_arm/P1.bdf", ("P1", None, "left", ())),
        ("left/P1.bdf", ("P1", None, None, ("left",))),
        ("P1_HoldRightPost.bdf", ("P1", "post", "right", ("hold",))),
        ("P1_20MVC_run2.bdf", ("P1", None, None, ("20mvc",))),
        ("P1_mvc2.bdf", ("P1", None, None, ("mvc",))),
        ("2 weeks/7.bdf", ("7", None, None, ("weeks",))),
        ("P100.bdf", None),
        ("C07.bdf", None),
        ("2.5.2019.bdf", None),
        ("jdoe.bdf", None),
    ],
)
def test_a_path_tells_whose_a_file_is(name, told):
    naming = read_name(PurePosixPath(name), ROWS)
    assert (naming and (naming.participant, naming.visit, naming.side, naming.words)) == told


def test_a_name_that_fits_two_people_is_refused():
    with pytest.raises(CortirigError, match="fits P1 and P10"):
        read_name(PurePosixPath("P1/P10_hold.bdf"), ROWS)
    with pytest.raises(CortirigError, match="fits 2 and 7"):
        read_name(PurePosixPath("2_patients/7.bdf"), ROWS)


@pytest.mark.parametrize(
    "numbers",
    [
        {"01": 1, "3": 3},
        {"T1": 2, "T0": 1},
        {"post": 2, "followup": 3, "Pre": 1},
        {"week10": 2, "week2": 1},
    ],
)
def test_visits_are_numbered_in_time_and_not_by_the_alphabet(numbers):
    assert number_visits(list(numbers), []) == numbers
