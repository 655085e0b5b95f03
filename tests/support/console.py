"""An operator who uses the console's real widgets."""

import time

from PyQt6.QtCore import QEventLoop, Qt, QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QDialog, QPushButton

from rig.console.app import application

APP = application()


def wait_for(condition, timeout_s=180):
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
