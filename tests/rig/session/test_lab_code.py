"""Whatever a lab's protocol or observer does, the session ends with a finished file."""

import shutil
import sys
import threading
import time

import numpy as np
import pytest

import rig
from rig.errors import ProtocolError
from rig.operator import Command
from rig.session import Observer, watched_calls
from support.platforms import posix_only
from support.quick_lab import QuickLab
from support.sessions import Operator

IN_PUSH = """
    def enter_push(self):
        self.begin_trial()
        self.timeout(0.3)
        {}
"""


def trials_of(path):
    with rig.open_recording(path) as recording:
        assert len(recording.streams["cell"])
        return recording.trials


class Stopper(Operator):
    def notice(self, notice):
        self.told.append(notice)
        if notice.kind == "alarm":
            self.send(Command("stop"))


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("raise SystemExit", "it ended Python"),
        ("raise GeneratorExit", "GeneratorExit"),
        ("self.mark(peak='high')", "ValueError"),
        ("while True: pass", "never returned"),
        ("import threading; threading.Event().wait(60)", "never returned"),
    ],
)
def test_a_protocol_that_exits_or_hangs_raises_an_alarm_and_can_be_stopped(tmp_path, code, words):
    lab, operator = QuickLab(tmp_path, IN_PUSH.format(code)), Stopper({})
    line = len(lab.protocol.read_text(encoding="utf-8").splitlines())
    with pytest.raises(ProtocolError, match=rf"task.py, line {line}: .*{words}"):
        lab.session([operator]).run()
    assert operator.told[0].kind == "alarm" and f"line {line}" in operator.told[0].text
    assert list(trials_of(lab.path).outcome) == ["interrupted"]


@pytest.mark.parametrize(
    ("code", "stored"),
    [
        ("return [1, 2]", {"value": [1, 2]}),
        ("return {(1, 2): 3}", {"(1, 2)": 3}),
        ("loop = {}; loop['self'] = loop; return loop", None),
        ("return 1 / 0", None),
    ],
)
def test_a_strange_result_costs_at_most_itself(tmp_path, code, stored):
    outcome = QuickLab(tmp_path, f"\n    def result(self):\n        {code}\n").sit()
    assert (outcome.meta.ending, outcome.meta.result) == ("completed", stored)
    assert stored or outcome.meta.warnings


def test_marks_keep_their_values_over_a_resume_whatever_they_are_called(tmp_path):
    marks = "self.mark(reaction_time=0.02, push_time=self.now, valid=7, start=8)"
    lab = QuickLab(tmp_path, IN_PUSH.format(marks))
    lab.sit(stop=True)
    outcome = lab.sit(resume=True)
    trials = trials_of(outcome.path)
    np.testing.assert_allclose(trials.reaction_time, 0.02)
    np.testing.assert_allclose(trials.push_time, trials.start)
    assert set(trials.marked_valid) == {7} and trials.valid.sum() == 2
    assert "reaction_time" in " ".join(outcome.meta.warnings)


def test_a_trial_that_no_table_can_hold_still_leaves_the_samples_in_a_file(tmp_path):
    code = "self.book.current.number = float('nan'); self.finish()"
    outcome = QuickLab(tmp_path, IN_PUSH.format(code)).sit()
    assert trials_of(outcome.path).empty and "tables may be missing" in outcome.meta.warnings[-1]
    assert (tmp_path / "s.h5.journal.damaged-1").exists()


@pytest.mark.parametrize("method", ["started", "trial", "problem"])
def test_a_stuck_observer_is_left_behind_and_catches_up(tmp_path, method):
    release, closed = threading.Event(), []

    class Stuck(Observer):
        def close(self):
            closed.append(True)

    class Releaser(Operator):
        def final_meta(self):
            release.set()

    setattr(Stuck, method, lambda *_: release.wait(60) and None)
    operator = Releaser({})
    outcome = QuickLab(tmp_path).session([Stuck(), operator], as_if_real=True).run()
    assert outcome.quality.trials_valid == 2 and closed
    assert f"Stuck is stuck in {method}()" in operator.told[0]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watched_calls, "_SLOW_S", 0.15)


class Dawdler(Observer):
    """In every trial, until the operator has been told of it."""

    def __init__(self, operator):
        self._told = operator.told

    def trial(self, trial):
        while not self._told:
            time.sleep(0.01)
        time.sleep(0.3 * (trial.stop is None))


def test_slow_code_leaves_no_trace_in_virtual_time(tmp_path, impatient):
    files, operator = [], Operator({})
    for wait_s, observers in (0, []), (0.4, [Dawdler(operator), operator]):
        (folder := tmp_path / str(wait_s)).mkdir()
        lab = QuickLab(folder, IN_PUSH.format(f"import time; time.sleep({wait_s})"))
        with rig.open_recording(lab.session(observers, seed=1).run().path) as recording:
            tables = recording.trials.to_csv(), recording.events.to_csv()
            files.append(
                (tables, recording.meta.warnings, recording.streams["cell"].raw[:].tolist())
            )
    assert files[0] == files[1] and operator.told


def test_an_observer_that_hangs_in_virtual_time_is_dropped_on_a_stop(tmp_path, impatient):
    class Hanger(Observer):
        def trial(self, trial):
            while True:
                time.sleep(0.01)

    class Impatient(Operator):
        def notice(self, notice):
            self.send(Command("stop"))

    outcome = QuickLab(tmp_path).session([Hanger(), Impatient({})]).run()
    assert outcome.meta.ending == "stopped" and "Hanger failed" in " ".join(outcome.meta.warnings)


def test_an_observer_that_is_slow_in_every_trial_costs_one_trial(tmp_path, impatient):
    operator = Operator({})
    outcome = QuickLab(tmp_path).session([Dawdler(operator), operator], as_if_real=True).run()
    assert outcome.quality.trials_valid == 2 and len(trials_of(outcome.path)) <= 4
    assert "Dawdler failed" not in " ".join(outcome.meta.warnings)


def test_time_that_other_programs_took_does_not_count_in_virtual_time(monkeypatch):
    used_s, release, lasted = iter(np.arange(1000) * 0.01), threading.Event(), []
    monkeypatch.setattr(watched_calls.time, "process_time", lambda: next(used_s))
    monkeypatch.setattr(watched_calls, "_SLOW_S", 0.0)

    def note(call):
        lasted.append(call.lasted_s)
        return len(lasted) == 3 and release.set()

    watched_calls.run_watched(
        lambda: watched_calls.watched(None, release.wait, 60), note, is_virtual=True
    )
    assert lasted[2] == pytest.approx(0.03)


def test_an_observer_cannot_change_the_target(tmp_path):
    class Vandal(Observer):
        def started(self, path, meta):
            meta.calibration.clear()

    lab = QuickLab(tmp_path, IN_PUSH.format("self.mark(target=self.mvt_nm())"))
    assert trials_of(lab.session([Vandal()]).run().path).target.min() > 0


def test_a_resume_warns_when_the_protocol_plans_other_trials(tmp_path):
    QuickLab(tmp_path).sit(stop=True)
    lab = QuickLab(tmp_path, "\n    def plan(self):\n        return ['pull'] * 2\n")
    assert "plans other trials" in " ".join(lab.sit(resume=True).meta.warnings)


def interrupt(self, status):
    raise KeyboardInterrupt


def overwrite(self, block):
    block.raw[:] = 0


@pytest.mark.parametrize(
    ("method", "body"),
    [
        ("status", lambda *_: sys.exit()),
        ("samples", overwrite),
        ("attached", lambda _, send: send("stop")),
        ("final_meta", lambda _: ["nonsense"]),
        ("final_meta", lambda _: {"side": "both", "truth": 3}),
        ("final_meta", lambda _: {"side": "left"}),
        ("final_meta", lambda _: np.zeros(3)),
        ("problem", lambda _: np.zeros(3)),
        ("status", interrupt),
    ],
)
def test_an_observers_nonsense_costs_a_warning(tmp_path, method, body):
    outcome = QuickLab(tmp_path).session([type("Odd", (Observer,), {method: body})()]).run()
    assert outcome.quality.trials_valid == 2 and outcome.meta.side == "right"
    assert any("Odd failed" in text or "left out" in text for text in outcome.meta.warnings)
    with rig.open_recording(outcome.path) as recording:
        assert (np.diff(recording.streams["cell"].raw[:, 0]) == 1).all()


@posix_only("moving a folder that holds an open file")
@pytest.mark.parametrize("vanish", [shutil.rmtree, lambda path: path.rename(f"{path}-2026")])
def test_a_session_whose_folder_goes_is_finished_in_the_rescue_folder(
    tmp_path, monkeypatch, vanish
):
    monkeypatch.setenv("HOME", str(tmp_path))
    (folder := tmp_path / "study").mkdir()
    outcome = QuickLab(folder).session([Operator({0.2: lambda _: vanish(folder)})]).run()
    assert outcome.path.parent == tmp_path / "cortirig-rescue" and len(trials_of(outcome.path))
