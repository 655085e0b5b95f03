from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cortirig.cli.keyboard import KeyReader
from rig import open_recording
from rig.config.load import load_rig
from rig.errors import ConfigError
from rig.operator import Command, adjustment_text, parse_adjustment
from rig.protocol.adjusting import adjustable_settings
from rig.protocol.loading import load_protocol
from rig.protocol.trials import TrialBook
from rig.recording.task import condition_labels
from support.efforts import GRIP_RIG, QUICK, grip_session
from support.sessions import Operator

PLAN = """
[[steps]]
protocol = "force-hold"
settings = { targets_mvt = [0.3], trials = 3, hold_s = 1, rest_s = 0, instructions_s = 0 }
allocate = { tolerance = [0.3, 0.31] }
"""


def adjust(text):
    return Command("adjust", text)


class AfterFirstTrial(Operator):
    def __init__(self, *commands):
        super().__init__({})
        self.commands = list(commands)

    def trial(self, trial):
        while trial.valid and self.commands:
            command = self.commands.pop(0)
            self.send(Command(command) if isinstance(command, str) else command)


def test_a_change_in_a_pause_is_stored_with_each_trial_and_listed_as_a_departure(tmp_path):
    (tmp_path / "rig.toml").write_text(GRIP_RIG, encoding="utf-8")
    (tmp_path / "study.toml").write_text(PLAN, encoding="utf-8")
    operator = AfterFirstTrial(
        adjust("trials=1 not paused"),
        "pause",
        adjust("tolerance=0.5 allocated"),
        adjust("hold_s=5 fixed"),
        adjust("targets_mvt=20 percent"),
        adjust("targets_mvt=0.2"),
        adjust("targets_mvt=0.2 trials=2 too tired"),
        "continue",
        "stop",
    )
    rig = load_rig(tmp_path)
    grip_session(None, rig=rig, observers=[operator])
    refusals = ("Pause (p) first", "allocated tolerance", "change hold_s", "not allowed", "reason")
    assert all(any(part in line for line in operator.told) for part in refusals)
    assert operator.statuses[-1].adjustable == {"targets_mvt": "0.2", "rest_s": "0", "trials": "2"}

    outcome = grip_session(None, rig=rig, resume=True)
    with open_recording(outcome.path) as recording:
        valid, meta = recording.trials.query("valid"), recording.meta
    assert valid["condition"].tolist() == ["30%", "20%", "20%"]
    assert valid["target.grip"].tolist() == [0.3, 0.2, 0.2]
    assert valid["setting.trials"].tolist() == [3, 2, 2]
    assert "setting.tolerance" not in valid
    assert meta.settings["targets_mvt"] == [0.3] and meta.step.reason == "too tired"
    assert meta.step.departures == [
        "After attempt 1, the operator changed targets_mvt from [0.3] to [0.2], trials from 3 to 2 "
        "(reason: too tired)."
    ]


def test_a_resume_may_lower_the_target_with_a_reason_and_unlike_targets_are_told_apart(tmp_path):
    path, first = tmp_path / "s.h5", {"trials": 2, "cycles": 1, "period_s": 2, **QUICK}
    grip_session(path, "force-tracking", [AfterFirstTrial("stop")], settings=first)
    lower = {"settings": {"high_mvt": 0.2}, "resume": True}
    with pytest.raises(ConfigError, match="--reason"):
        grip_session(path, "force-tracking", **lower)
    grip_session(path, "force-tracking", reason="pain", **lower)
    with open_recording(path) as recording:
        labels = condition_labels(recording.trials)[recording.trials["valid"]]
        assert any("high_mvt from 0.3 to 0.2" in text for text in recording.meta.warnings)
    assert labels.tolist() == ["ramp at 10%-30%", "ramp at 10%-20%"]


def test_more_trials_do_not_turn_maximal_efforts_into_planned_trials(tmp_path):
    few = {"trials": 1, "hold_s": 1, "efforts": 1, "effort_s": 1.5, "effort_rest_s": 1, **QUICK}
    operator = AfterFirstTrial("pause", adjust("trials=2 more data"), "continue")
    outcome = grip_session(tmp_path / "s.h5", "emg-hold", [operator], settings=few)
    with open_recording(outcome.path) as recording:
        valid = recording.trials.query("valid")
    assert [*zip(valid["condition"], valid["number"], strict=True)] == [
        ("maximum", 3),
        ("hold", 1),
        ("hold", 2),
    ]
    assert (outcome.quality.trials_valid, outcome.quality.trials_planned) == (2, 2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(*[st.lists(st.sampled_from("abc"), min_size=1, max_size=8)] * 2, st.integers(0, 8))
def test_after_a_new_plan_each_condition_gets_its_count_and_no_trial_is_lost(old, new, done):
    book = TrialBook(old, lambda trial: None)
    for _ in old[:done]:
        book.begin(0.0)
        book.end(0.0, "completed", True)
    book.replan(new, len(old))
    while book.next_number:
        book.begin(0.0)
        book.end(0.0, "completed", True)
    assert Counter(t.condition for t in book.valid) == Counter(old[:done]) | Counter(new)


def test_a_setting_that_a_protocol_reads_only_once_or_that_limits_an_output_is_fixed(tmp_path):
    (tmp_path / "own.py").write_text(
        "from protocols.neurofeedback import Neurofeedback\n"
        "class Own(Neurofeedback):\n"
        '    adjustable = ("trials", "rest_s", "refractory_s")\n'
        "    def __init__(self, settings, context):\n"
        "        super().__init__(settings, context)\n"
        "        self.pause_s = settings.rest_s\n",
        encoding="utf-8",
    )
    assert adjustable_settings(load_protocol(tmp_path / "own.py").cls) == ("trials",)


def test_the_terminal_and_the_console_write_changes_that_the_session_reads():
    asked, typed = KeyReader().feed("mtargets_mvt = 0.1, 0.2 trials=4, stop at 3=max\r")
    assert asked == adjust("")
    values = {"targets_mvt": "0.1, 0.2", "trials": "4"}
    assert parse_adjustment(typed.text) == (values, "stop at 3=max")
    text = adjustment_text(values, "pain=7 of 10")
    assert parse_adjustment(text) == ({"targets_mvt": "0.1,0.2", "trials": "4"}, "pain=7 of 10")
