"""What is due, and what departs from the plan, for records that are made up."""

from datetime import datetime, timedelta
from pathlib import Path

import pytest

from protocols.rest import Rest
from protocols.wrist import WristCued
from rig.config.load import rig_from_urls
from rig.recording.meta import Meta, StepRecord
from rig.study.catalogue import Catalogue
from rig.study.departures import misfits, place
from rig.study.plan import parse_plan
from rig.study.records import Record
from rig.study.visits import Course

PLAN = """visits = 3
[[steps]]
protocol = "rest"
[[steps]]
protocol = "wrist-cued"
practice = true
settings = { trials = 3 }
[[steps]]
protocol = "wrist-cued"
settings = { trials = 40 }
"""
REST, PRACTICE, TASK = "rest", "wrist-cued-practice", "wrist-cued"

NOW = datetime(2026, 6, 10, 0, 20).astimezone()


@pytest.fixture(autouse=True)
def just_after_midnight(monkeypatch):
    monkeypatch.setattr("rig.study.days.now", lambda: NOW)


def record(name, visit=1, days_ago=0, state="complete", **meta):
    step = StepRecord(name=name, practice=name == PRACTICE)
    facts = {"protocol": name.removesuffix("-practice"), "side": "left", "step": step, **meta}
    started = NOW - timedelta(days=days_ago)
    path = Path(f"{name}{visit}{days_ago}{state}.h5")
    return Record(path, "P1", Meta(visit=visit, **facts), state, started)


def course(*records, text=PLAN):
    plan = parse_plan(text, Path("study.toml"))
    return Course(plan, Catalogue(Path("nowhere")), "P1", "left", False, records)


@pytest.mark.parametrize(
    ("records", "visit", "due"),
    [
        ([], 1, REST),
        ([record(REST)], 1, PRACTICE),
        ([record(REST, state="cut_off")], 1, REST),
        ([record(REST, state="stopped"), record(PRACTICE)], 1, TASK),
        ([record(REST), record(TASK)], 1, None),
        ([record(TASK)], 1, REST),
        ([record(REST, emulated=True)], 1, REST),
        ([record(REST, side="right")], 1, REST),
        ([record(REST, days_ago=49)], 2, REST),
        ([record(REST, 3, days_ago=1)], 3, PRACTICE),
        ([record(TASK, None, 60, step=None), record(REST, None, step=None)], 2, PRACTICE),
    ],
)
def test_what_is_due_today(records, visit, due):
    found = course(*records)
    following = found.visit(found.due).next
    assert (found.due, following and following.step.name) == (visit, due)


@pytest.mark.parametrize(
    ("records", "visit", "given", "words"),
    [
        ([record(PRACTICE)], 1, {"trials": "40", "cue_s": "4"}, None),
        ([record(PRACTICE)], 1, {"trials": "12"}, "trials is 12, not 40."),
        ([record(PRACTICE)], 1, {"cue_s": "4.5"}, "cue_s is 4.5, not 4."),
        ([record(PRACTICE)], 1, {"cue_s": "4,5"}, "cue_s is 4.5, not 4."),
        ([], 1, {}, "earlier steps are not done: rest, wrist-cued-practice."),
        ([record(TASK)], 1, {}, "is repeated."),
        ([record(TASK, state="stopped")], 1, {}, "again instead of resumed."),
        ([record(PRACTICE, days_ago=2)], 1, {}, "began on another day"),
        ([], 4, {}, "The plan has no visit 4."),
    ],
)
def test_departures(records, visit, given, words):
    placed = place(course(*records), visit, WristCued, None, given, "Because")
    assert placed.settings == {"trials": 40, **given} and not placed.record.practice
    assert [words in text for text in placed.record.departures] == [True] * bool(words)
    assert placed.record.reason == "Because" * bool(words)


@pytest.mark.parametrize(
    ("made", "visit", "departures"),
    [
        ([1], 2, []),
        ([], 3, ["Visit 3 is starting, but earlier visits were not made: 1, 2."]),
        ([2], 3, []),
        ([1, 3], 2, ["Visit 2 comes after visit 3, not before it."]),
    ],
)
def test_a_missed_visit_departs_once(made, visit, departures):
    records = [record(TASK, number, days_ago=9 - number) for number in made]
    assert place(course(*records), visit, Rest, None, {}).record.departures == departures


def test_the_next_visit_lists_the_steps_that_the_last_never_came_to():
    placed = place(course(record(PRACTICE, days_ago=7)), 2, Rest, None, {})
    assert placed.record.departures == ["Visit 1 was left with steps not done: wrist-cued."]


def test_a_later_step_that_the_rig_cannot_run_shows_before_the_first():
    rig = rig_from_urls(["biosemi://127.0.0.1:1"])
    (notice,) = misfits(course(text=PLAN + '[[steps]]\nprotocol = "mvt"'), 1, rig, but=REST)
    assert notice.text.startswith("The step mvt will be refused: mvt needs torque")


def test_a_labs_file_is_its_step_whatever_it_calls_its_protocol():
    text = '[[steps]]\nprotocol = "protocols\\My_Task.py"\nsettings = { trials = 2 }'
    placed = place(course(text=text), 1, Rest, None, {}, source="lab/protocols/My_Task.py")
    assert (placed.record.name, placed.record.departures) == ("my-task", [])
    assert placed.settings == {"trials": 2}


def test_a_further_day_is_a_further_visit_once_the_plan_is_over():
    assert course(record(TASK, 3, days_ago=30)).today == 4
    assert course(record(REST, 3, days_ago=1)).today == 3


@pytest.mark.parametrize("visit", [1, None])
def test_a_visit_that_passes_midnight_is_one_visit_and_no_departure(visit):
    evening = [record(REST, visit, days_ago=2 / 24), record(PRACTICE, visit, days_ago=0.1 / 24)]
    for records in (evening[:1], evening):
        assert course(*records).today == 1
    assert place(course(*evening[:1]), 1, WristCued, PRACTICE, {}).record.departures == []
    assert course(record(REST, visit, days_ago=9 / 24)).today == 2


def test_only_the_last_step_tells_the_participant_that_it_is_over():
    assert place(course(), 1, Rest, None, {}).record.more_follows
    assert place(course(), 1, WristCued, PRACTICE, {}).record.more_follows
    assert not place(course(record(PRACTICE)), 1, WristCued, None, {}).record.more_follows
