"""Real feedback and sham as a study's groups."""

import pytest

from analysis.study.presets import PRESETS
from analysis.study.sessions import StudyContents
from support.studies import entry


def groups(people, is_blinded, unblind=False):
    hidden = ("sham",) * is_blinded
    entries = [
        entry("P", group, settings={"sham": sham}, hidden_settings=hidden) for group, sham in people
    ]
    found = StudyContents()
    PRESETS["feedback"].regroup(entries, unblind, found)
    return [one.session.group for one in entries], found.warnings


@pytest.mark.parametrize("is_blinded", [False, True])
def test_a_group_that_holds_both_is_divided(is_blinded):
    people = [("stroke", False), ("stroke", True), ("control", False), (None, True)]
    names, warnings = groups(people, is_blinded, unblind=is_blinded)
    assert names == ["stroke, real feedback", "stroke, sham", "control", None] and not warnings
    assert groups([(None, False), (None, True)], False)[0] == ["real feedback", "sham"]


def test_a_hidden_allocation_stays_hidden():
    names, [warning] = groups([("stroke", False), ("stroke", True)], True)
    assert names == ["stroke", "stroke"] and "--unblind" in warning
