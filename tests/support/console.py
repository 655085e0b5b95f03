"""An operator who uses the console's real widgets."""

import threading
import time
from contextlib import contextmanager

from PyQt6.QtCore import QEventLoop, Qt, QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QDialog, QPushButton

from cortirig.console import worker
from cortirig.console.announcement import running_session
from cortirig.console.app import application
from cortirig.console.link import SessionLink
from mocks.addresses import emulated_text
from mocks.faults import SimulatedFault, switch_equipment
from mocks.runtime import VirtualRuntime
from mocks.simulation import Simulation
from mocks.wire import build_wires
from rig.config.load import load_rig, parse_rig

APP = application()


def wait_for(condition, timeout_s=120):
    give_up = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        idle(0.03)
    return value


def idle(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def click(button):
    wait_for(button.isEnabled)
    assert button.isVisible()
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def press(window, key):
    window.activateWindow()
    wait_for(window.isActiveWindow)
    QTest.keyClick(window, key)


def type_into(field, text):
    field.selectAll()
    QTest.keyClicks(field, text)


def fill(form, **values):
    for name, value in values.items():
        type_into(form.fields[name], str(value))


def open_dialog(window):
    return next((dialog for dialog in window.findChildren(QDialog) if dialog.isVisible()), None)


def answer(window, words):
    buttons = open_dialog(window).findChildren(QPushButton)
    click(next(button for button in buttons if button.text() == words))


def status(window):
    """The running session's, or None."""
    return window.session and window.session.feed.status


def wait_for_state(window, *states):
    wait_for(lambda: (now := status(window)) and now.state in states and not now.alarms)


class _PacedRuntime(VirtualRuntime):
    """Virtual time, held back to a speed at which an operator can follow."""

    speed = 8.0

    def _advance(self, end):
        before, began = self.now(), time.perf_counter()
        super()._advance(end)
        time.sleep(max((self.now() - before) / self.speed - (time.perf_counter() - began), 0))


class QuickSessions:
    """Runs the worker's sessions on a thread and a fast clock. The link is the real one."""

    def __init__(self, monkeypatch):
        self.threads, self.runtime = [], None
        self.person = Simulation()
        monkeypatch.setattr("cortirig.console.window.launch", self._launch)
        monkeypatch.setattr("cortirig.console.pages.setup.launch", self._launch)
        monkeypatch.setattr("cortirig.console.training.equipment", self._equipment)
        # Here the session competes with the window for one interpreter.
        monkeypatch.setattr("cortirig.console.bridge._FROZEN_S", 60)
        monkeypatch.setattr("cortirig.console.pages.session._FRAME_MS", 80)

    def fault(self, kind, on):
        runtime, wire = self.runtime, self.runtime.wires["eeg"]
        fault, world = SimulatedFault(kind, "eeg", 0, 0), self.person.world
        runtime.orders.append(lambda: switch_equipment(fault, on, world, wire, runtime.now()))

    def _launch(self, job):
        self.threads.append(threading.Thread(target=worker._serve_session, args=[job], daemon=True))
        self.threads[-1].start()
        while not running_session(job.rig):
            time.sleep(0.01)
        return SessionLink(job)

    @contextmanager
    def _equipment(self, job):
        rig = parse_rig(emulated_text(load_rig(job.rig), None), job.rig)
        self.person.side = job.side
        world, participant = self.person.inhabit(rig, 0.0)
        runtime = self.runtime = _PacedRuntime(build_wires(world), participant.perceive)
        runtime.orders, self.participant = [], participant
        runtime.repeat("orders", lambda _: runtime.orders and runtime.orders.pop(0)())
        yield rig, runtime
