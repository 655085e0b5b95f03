"""What the console does for the participant: their buttons, and their screen between sessions."""

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QLineEdit, QWidget

from cortirig.console import style
from cortirig.console.backdrop import Backdrop
from cortirig.console.pages.session import SessionPage
from cortirig.console.wire import MessageDecoder, frame
from rig.config.template import rig_text
from rig.cues.config import DisplayConfig
from rig.cues.display import Pressed
from rig.cues.values import Fixation, Instruction
from rig.operator import Command
from rig.study.participants import Participant, add_participant
from support.console import open_dialog, press, status, wait_for


class Link:
    def __init__(self):
        self.sent = []

    def send(self, message):
        self.sent += MessageDecoder().feed(frame(message))

    def poll(self):
        return []

    def close(self):
        pass


@pytest.fixture
def page():
    page = SessionPage(Link(), DisplayConfig(buttons={"d": "down", "s": "confirm"}))
    for button in page.buttons.values():
        button.setEnabled(True)
    page.show()
    yield page
    page.leave()
    page.close()


def sent(page):
    return [one.key if isinstance(one, Pressed) else one for one in page.link.sent]


def test_a_button_boxs_keys_are_passed_on_and_give_no_command(page):
    for key in (Qt.Key.Key_D, Qt.Key.Key_S, Qt.Key.Key_P):
        press(page, key)
    assert sent(page) == ["down", "confirm", Command("pause")]


def test_the_participants_enter_answers_no_question_of_the_console(page):
    page._responses.task_takes_responses = True
    page.buttons["stop"].click()
    dialog = wait_for(lambda: open_dialog(page))
    for key in (Qt.Key.Key_Left, Qt.Key.Key_Space, Qt.Key.Key_Return, Qt.Key.Key_7):
        press(dialog, key)
    pause, *responses = sent(page)
    assert (pause.name, responses) == ("pause", ["left", "confirm", "confirm", "7"])
    assert dialog.isVisible()


def test_a_note_may_hold_the_letters_of_the_button_box(page):
    page.buttons["note"].click()
    dialog = wait_for(lambda: open_dialog(page))
    dialog.activateWindow()
    field = dialog.findChild(QLineEdit)
    wait_for(field.hasFocus)
    QTest.keyClicks(field, "sad")
    QTest.keyClick(field, Qt.Key.Key_Return)
    assert sent(page) == [Command("note", "sad")]


def test_the_backdrop_keeps_the_last_words_up_but_never_covers_the_console(monkeypatch):
    backdrop = Backdrop(DisplayConfig(screen=1), QWidget())
    backdrop.cover()
    assert not backdrop.isVisible()
    monkeypatch.setattr(style, "shares_screen", lambda *_: False)
    backdrop.cover(Instruction("more_follows"))
    assert backdrop.isFullScreen() and backdrop.cue == Instruction("more_follows")
    backdrop.cover(Fixation())
    assert backdrop.cue == Instruction("wait")
    backdrop.close()


def test_the_desktop_is_covered_before_and_after_a_session_but_not_its_cues(
    open_console, quick, home, monkeypatch
):
    monkeypatch.setattr(style, "shares_screen", lambda *_: False)
    (home / "rig.toml").write_text(rig_text("wrist-cued"), "utf-8")
    add_participant(home / "participants.csv", Participant("P01", "control", "right"))
    window = open_console(home / "rig.toml")
    window.participant.choose("P01", "right")
    window.participant.done.emit()
    assert window.backdrop.isVisible()
    settings = {"instructions_s": "0", "trials": "1", "trial_s": "4"}
    window.protocol.start.emit(window._job().but(protocol="rest", settings=settings))
    wait_for(lambda: not window.backdrop.isVisible())
    assert status(window).state != "finished"
    wait_for(lambda: not window.session)
    assert window.backdrop.isVisible() and window.backdrop.cue == Instruction("finished")
