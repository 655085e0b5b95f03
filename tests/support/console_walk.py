"""An operator who clicks and presses at random in the console's real widgets.

Sessions are real, on emulated devices and a fast clock. Only the child processes (pre-flight and
analyses) are left out. The walk keeps its own account of who was chosen and of when the task was
halted, and compares that with the files and with the emulated trigger cable.
"""

import sys
import time
from collections import Counter

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QDialog, QPushButton

from cortirig.console import window as window_module
from cortirig.console.messages import Checked
from cortirig.console.task import BackgroundTask
from cortirig.console.window import ConsoleWindow
from rig.operator import Command
from rig.preflight import Check
from rig.recording.joining import read_log
from rig.session.engine import Session
from support.console import APP, QuickSessions, idle, press, status, wait_for
from support.output_walk import BITS, eager_protocol, output_rig, pulses_on

_PEOPLE = "participant_id,group,side\nP01,stroke,right\nP02,control,left\nP03,stroke,left\n"
_KEYS = {"p": "Pause", "c": "Continue", "d": "", "s": "", "n": "", Qt.Key.Key_Escape: "Stop  "}
_AVOIDED = ("Study", "Visit", "Set-up", "Open", "Group report", "Close the console", "Adjust")
_LIKELY = ("Arm", "Send the", "Continue", "Resume", "Next", "Start", "Results", "Stop the")


def walk(folder, seed, steps=120):
    """Returns what happened."""
    (folder / "protocols").mkdir()
    protocol = eager_protocol(folder / "protocols")
    (folder / "rig.toml").write_text(output_rig().text, encoding="utf-8")
    (folder / "participants.csv").write_text(_PEOPLE, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("HOME", "USERPROFILE"):
            patch.setenv(variable, str(folder))
        patch.setattr(window_module, "ask_for_protocol_file", lambda *_: str(protocol))
        patch.setattr(BackgroundTask, "start", _without_child_process)
        operator = _Operator(folder, np.random.default_rng(seed), patch)
        try:
            for _ in range(steps):
                operator.act()
        finally:
            operator.go_home()
    operator.check()
    return operator.counts


def _without_child_process(task, job, done):
    if job.kind == "check":
        done(Checked([Check("rig", "pass", "It is emulated.")]))


class _Operator:
    def __init__(self, folder, random, patch):
        self.folder, self.random, self.counts = folder, random, Counter()
        self.chosen, self.sat, self.errors = "", Counter(), []
        self.received, self.page = [], None
        self.halts = []  # Each is a cable, and the start and end of a time without pulses.
        self.quick = quick = QuickSessions(patch)
        patch.setattr(sys, "excepthook", lambda kind, error, trace: self.errors.append(error))
        command = Session.command

        def stamped(session, given):
            command(session, given)
            self.received.append((given.name, quick.runtime.now()))

        patch.setattr(Session, "command", stamped)
        self.window = ConsoleWindow(folder / "rig.toml", True)
        self.window.resize(1366, 700)
        self.window.show()

    def act(self):
        window, draw = self.window, self.random.random()
        if window.session:
            assert APP.activeModalWidget() is None, "a dialog blocks Pause"
        if window.step == "Participant" and (draw < 0.4 or not self.chosen):
            row = self.random.integers(3)
            window.participant.table.selectRow(row)
            self.chosen = f"P0{row + 1}"
        elif window.step == "Protocol":
            choices = window.protocol.choices
            choices.setCurrentItem(choices.findItems("eager.py", Qt.MatchFlag.MatchExactly)[0])
            self._click_any()
        elif window.session and draw < 0.12:
            key = list(_KEYS)[self.random.integers(len(_KEYS))]
            is_off = key == "c" and not window.session.buttons["continue"].isEnabled()
            # With the question open, Esc only takes it back.
            is_off |= key == Qt.Key.Key_Escape and "stop" in window.session._dialogs
            self._do("" if is_off else _KEYS[key], lambda: press(window, key))
        elif window.session and draw < 0.15:
            window.close()
        elif window.session and draw < 0.3:
            self._let_time_pass(2.1)
        else:
            self._click_any()
        idle(0.001)
        if window.session and window.session is not self.page:
            self.page = window.session
            self.sat[self.chosen] += 1
            assert window.header.who.text().startswith(self.chosen)
            wait_for(lambda: window.session is None or self.page.board)

    def _click_any(self):
        buttons = [
            button
            for button in self.window.findChildren(QPushButton)
            if button.isVisible() and button.isEnabled() and not button.text().startswith(_AVOIDED)
        ]
        weights = np.array([1 + 3 * button.text().startswith(_LIKELY) for button in buttons])
        button = buttons[self.random.choice(len(buttons), p=weights / weights.sum())]
        words = button.text()
        self._do(words, lambda: QTest.mouseClick(button, Qt.MouseButton.LeftButton))
        if words == "Next participant":
            self.chosen = ""

    def _do(self, words, action):
        self.counts["actions"] += 1
        session, seen = self.window.session, len(self.received)
        if not session or status(self.window).state == "finished":
            action()
            return
        cable = self.quick.person.world.cable
        if words.startswith(("Continue", "Keep going")):
            for halt in self.halts:
                if halt[0] is cable:
                    halt[2] = min(halt[2], self.quick.runtime.now())
        action()
        if words.startswith(("Pause", "Stop  ", "Stop the")):
            # It must arrive with no further click. From then on, no line may rise.
            def halted():
                return [t for name, t in self.received[seen:] if name in ("pause", "stop")]

            wait_for(lambda: halted() or self.window.session is None, 30)
            self.halts += [[cable, at, np.inf] for at in halted()[:1]]
            self._let_time_pass(0.7)
        if words == "Stop the session":
            wait_for(lambda: self.window.session is None)
        elif words.startswith(("Arm ", "Continue", "Keep going")):
            self._let_time_pass(0.7)

    def _let_time_pass(self, seconds):
        until = self.quick.runtime.now() + seconds
        wait_for(
            lambda: (
                self.quick.runtime.now() > until
                or not self.quick.threads[-1].is_alive()
                or self.window.session is None
            )
        )

    def go_home(self):
        window = self.window
        for dialog in window.findChildren(QDialog):
            dialog.reject()
        if window.session:
            window.session.link.send(Command("stop"))
            wait_for(lambda: window.session is None)
        window._close_anyway()
        window.deleteLater()
        idle(0.01)
        give_up = time.monotonic() + 60
        for thread in self.quick.threads:
            thread.join(give_up - time.monotonic())

    def check(self):
        assert not self.errors, repr(self.errors)
        recorded = Counter()
        for path in self.folder.glob("data/*/*.h5"):
            log = read_log(path)
            assert log.meta().participant == path.parent.name
            recorded[path.parent.name] += len(log.parts)
            self.counts["resumes"] += len(log.parts) - 1
        assert recorded == self.sat, f"Recorded {recorded}, but in the chair were {self.sat}."
        for cable, start, stop in self.halts:
            for name, bit in BITS.items():
                rises = pulses_on(cable, bit)[0]
                # A pulse that had begun reaches the cable a moment later.
                late = rises[(rises > start + 0.004) & (rises < stop)]
                assert not len(late), f"{name} at {late} s, after a halt at {start:.3f} s"
        for cable in {id(halt[0]): halt[0] for halt in self.halts}.values():
            self.counts.update({name: len(pulses_on(cable, bit)[0]) for name, bit in BITS.items()})
        self.counts.update(halts=len(self.halts), sessions=self.sat.total())
