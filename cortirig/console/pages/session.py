"""A running session: its panels, its alarms and the operator's buttons."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QDialog, QInputDialog, QMessageBox, QPlainTextEdit, QPushButton, QWidget

from cortirig.console import style
from cortirig.console.link import SessionLink
from cortirig.console.live.board import Board
from cortirig.console.live.feed import LiveFeed
from cortirig.console.live.health import AlarmBanner, Standing
from cortirig.console.live.outputs import OutputsPanel, may_pulse
from cortirig.console.messages import Ending, Working
from cortirig.console.pages.adjust_dialog import AdjustDialog
from cortirig.console.responses import ResponseFilter
from rig.cues.config import DisplayConfig
from rig.operator import ADJUST_KEY, BEFORE_STOP, KEYS, Command, CommandName
from rig.triggers.outputs import arming_question

_FRAME_MS = 28
_SILENT_S = 3.0
_NOTE_LETTERS = 2000
_KEY_OF = {name: key.replace("escape", "esc").title() for key, name in KEYS.items()}
_KEY_OF["bad_channel"] = "B"
_KEY_OF["adjust"] = ADJUST_KEY.title()
_BUTTONS: dict[CommandName, tuple[str, str]] = {
    "pause": ("Pause", "The current trial is repeated afterwards. The recording continues."),
    "continue": ("Continue", "Continue after a pause, or ask for more maximal efforts."),
    "adjust": (
        "Modify settings",
        "During a pause, change the target, tolerance, rest or trial count.",
    ),
    "skip": ("Skip rest", "Skip the remainder of the instructions, a rest or a break."),
    "discard": (
        "Discard trial",
        "Repeat the current trial. During a rest, repeat the previous trial.",
    ),
    "accept": ("Accept", "Continue despite an alarm, or accept the best three maximal efforts."),
    "note": ("Note", "Save a note in the recording."),
    "bad_channel": (
        "Bad channel",
        "Mark or unmark a bad channel. It is still recorded, but analyses leave it out.",
    ),
    "stop": ("Stop", "Pause at once, then ask whether to end the session. It can be resumed."),
}
_PAUSED = "The task is paused, and continues automatically when this is fixed."
_CHANNEL_PAUSED = (
    f"{_PAUSED} The affected trials are repeated. To continue without fixing it, press Accept (A)."
)
_UNHEARD = (
    "The session's process has stopped responding. Ask the participant to relax, and close "
    "other programs."
)


class SessionPage(QWidget):
    """For one session. `ended` carries its last message."""

    ended = style.Signal(object)
    cues_shown = style.Signal(bool)
    """The session's own cue window has opened, or is about to close."""

    def __init__(self, link: SessionLink, display: DisplayConfig) -> None:
        super().__init__()
        self.link, self.feed = link, LiveFeed()
        self.board: Board | None = None
        self._display, self._executor = display, ThreadPoolExecutor(2, "console")
        self._heard, self._saving = time.perf_counter(), False
        self._responses = ResponseFilter(display.buttons, link.send)
        self._shows_cues = False
        self.alarm, self.question, self.standing = AlarmBanner(), style.Banner(), Standing()
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setPlaceholderText("Messages and notes appear here.")
        self.log.setMaximumBlockCount(1000)
        self.log.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.log.setFixedHeight(62)
        self.log.setStyleSheet("font-size: 12px")
        self._waiting = style.label("Opening the devices and the participant's screen…", "hint")
        self._waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.buttons = {name: self._button(name) for name in _BUTTONS}
        self.outputs = OutputsPanel(self._command_output)
        self._dialogs: dict[str, QDialog] = {}
        """Those that are open, by their topic."""
        *usual, stop = self.buttons.values()
        self._layout = style.column(
            self.alarm,
            self.question,
            self.standing,
            self.outputs,
            (self._waiting, 1),
            style.row(*usual, None, stop),
        )
        self._layout.setContentsMargins(10, 8, 10, 10)
        self.setLayout(self._layout)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._frame)
        self._timer.start(_FRAME_MS)

    def leave(self) -> None:
        self._timer.stop()
        self._responses.close()
        self.link.close()
        self._executor.shutdown(wait=False, cancel_futures=True)
        for dialog in self.findChildren(QDialog):
            dialog.reject()

    def _button(self, name: CommandName) -> QPushButton:
        text, tip = _BUTTONS[name]
        asks = {"note": self._ask_note, "bad_channel": self._ask_channel, "stop": self._ask_stop}
        asks["adjust"] = self._ask_settings
        action = asks.get(name, partial(self._send, name))
        button = style.button(f"{text}  ({_KEY_OF[name]})", action, "danger" * (name == "stop"))
        button.setToolTip(tip)
        # Space must not repeat whatever was clicked last.
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.setEnabled(name in ("pause", "stop"))
        shortcut = QShortcut(QKeySequence(_KEY_OF[name]), self)
        shortcut.setAutoRepeat(False)
        shortcut.activated.connect(self._escape if name == "stop" else button.click)
        return button

    def _escape(self) -> None:
        """A second Esc takes the question back, whichever window has the keyboard."""
        if "stop" in self._dialogs:
            self._dismiss("stop")
        else:
            self.buttons["stop"].click()

    def _send(self, name: CommandName, text: str = "") -> None:
        self.link.send(Command(name, text))
        # A question must not outlive the situation in which it was asked.
        if name == "continue":
            self._dismiss("stop")
            self._dismiss("settings")
        elif name in ("pause", "stop", "disarm_output"):
            self._dismiss("output")

    def ask(
        self, topic: str, question: str, answers: dict[str, Callable[[], object]], no: str
    ) -> None:
        """Ask without blocking the page. Enter and Esc both choose `no`, which does nothing."""
        box = QMessageBox(QMessageBox.Icon.NoIcon, "Cortirig", "", parent=self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(question)
        for place, (text, action) in enumerate(answers.items()):
            button = style.button(text, action, "" if place else "danger")
            box.addButton(button, QMessageBox.ButtonRole.AcceptRole)
        box.addButton(decline := QPushButton(no), QMessageBox.ButtonRole.RejectRole)
        box.setDefaultButton(decline)
        box.setEscapeButton(decline)
        box.finished.connect(box.deleteLater)
        self.show_dialog(topic, box)

    def show_dialog(self, topic: str, dialog: QDialog) -> None:
        """Every dialog of a running session opens here, so that none can block Pause or Stop."""
        self._dismiss(topic)
        self._dialogs[topic] = dialog
        dialog.finished.connect(lambda: self._dialogs.pop(topic, None))
        dialog.setWindowModality(Qt.WindowModality.NonModal)
        # In a text field P is a letter, so Ctrl+P pauses as well.
        for keys in (_KEY_OF["pause"], f"Ctrl+{_KEY_OF['pause']}"):
            QShortcut(QKeySequence(keys), dialog).activated.connect(self.buttons["pause"].click)
        dialog.show()
        dialog.activateWindow()

    def _dismiss(self, topic: str) -> None:
        if dialog := self._dialogs.get(topic):
            dialog.reject()

    def _ask_stop(self) -> None:
        self._send("pause", BEFORE_STOP)
        self.ask(
            "stop",
            "Stop this session?\n\nThe task is paused. All that was recorded is saved, and it can "
            "be resumed.",
            {
                "Stop the session": partial(self._send, "stop"),
                "Keep going": partial(self._send, "continue"),
            },
            "Stay paused",
        )

    def _command_output(self, command: CommandName, name: str) -> None:
        send = partial(self._send, command, name)
        if command == "arm_output":
            self.ask("output", arming_question(name), {f"Arm {name}": send}, "Cancel")
        elif command == "test_pulse":
            question = f"Send one test pulse on {name} now?"
            self.ask("output", question, {"Send the pulse": send}, "Cancel")
        else:
            send()

    def _dialog(self, prompt: str, yes: str) -> QInputDialog:
        dialog = QInputDialog(self)
        dialog.setWindowTitle("Cortirig")
        dialog.setLabelText(prompt)
        dialog.setOkButtonText(yes)
        dialog.finished.connect(dialog.deleteLater)
        return dialog

    def _ask_settings(self) -> None:
        assert self.feed.status
        dialog = AdjustDialog(self, self.feed.status.adjustable, self.link.send)
        dialog.finished.connect(dialog.deleteLater)
        self.show_dialog("settings", dialog)

    def _ask_note(self) -> None:
        if dialog := self._dialogs.get("note"):
            dialog.activateWindow()
            return

        def keep(text: str) -> None:
            if text.strip():
                self._send("note", text.strip()[:_NOTE_LETTERS])

        dialog = self._dialog(
            "The note is saved in the recording. The session continues.", "Keep note"
        )
        dialog.resize(560, dialog.sizeHint().height())
        dialog.textValueSelected.connect(keep)
        self.show_dialog("note", dialog)

    def _ask_channel(self, device: str = "", channel: str = "") -> None:
        feed = self.feed
        troubles = self.board.quality.troubles() if self.board else {}
        keys = [
            (name, one.name)
            for name, buffer in feed.buffers.items()
            for one in buffer.info.channels
            if one.kind in ("eeg", "emg", "eog")
        ]
        keys.sort(
            key=lambda key: (key != (device, channel), key not in troubles, key in feed.marked)
        )
        choices = {f"{key[1]}  ({key[0]}, {troubles.get(key, 'good')})": key for key in keys}
        if not choices or (channel and (device, channel) not in keys):
            return
        dialog = self._dialog(
            "Analyses leave a bad channel out of the whole session.\nChoose a marked channel to "
            "unmark it.",
            "Mark as bad",
        )
        marked = {text for text, key in choices.items() if key in feed.marked}

        def mark(text: str) -> None:
            if text in choices:
                name: CommandName = "good_channel" if text in marked else "bad_channel"
                self._send(name, ".".join(choices[text]))

        dialog.textValueChanged.connect(
            lambda text: dialog.setOkButtonText("Unmark" if text in marked else "Mark as bad")
        )
        # A stray Enter must not cost a good channel.
        is_obvious = bool(channel) or keys[0] in troubles.keys() - feed.marked
        dialog.setComboBoxItems([*["Choose a channel"] * (not is_obvious), *choices])
        dialog.textValueChanged.emit(dialog.textValue())
        dialog.textValueSelected.connect(mark)
        self.show_dialog("channel", dialog)

    def _frame(self) -> None:
        now = time.perf_counter()
        for message in self.link.poll():
            self._heard = now
            if isinstance(message, Ending):
                self.leave()
                self.ended.emit(message)
                return
            if isinstance(message, Working):
                self._saving = True
                self.standing.show_progress(*message)
            self.feed.take(message)
            if isinstance(message, str | Command) and (dialog := self.findChild(AdjustDialog)):
                dialog.take(message)
        while self.feed.lines:
            self.log.appendPlainText(self.feed.lines.popleft())
            self.log.moveCursor(self.log.textCursor().MoveOperation.End)
        if self.feed.status is None:
            return
        if self.board is None:
            self.board = Board(self.feed, self._display, self._executor, self.log)
            self.board.scalp.map.chosen.connect(self._ask_channel)
            if self.board.sweeps:
                self.board.sweeps.intensity_entered.connect(partial(self._send, "intensity"))
            self._layout.replaceWidget(self._waiting, self.board)
            self._waiting.hide()
            # The participant's window took the keyboard as it opened.
            if not (style.shares_screen(self, self._display) or self.feed.status.takes_responses):
                self.activateWindow()
        self._show_status(now)
        self.board.refresh()

    def _show_status(self, now: float) -> None:
        status = self.feed.status
        assert status
        is_over = self._saving or status.state == "finished"
        self._responses.task_takes_responses = status.takes_responses
        if self._shows_cues == is_over:
            self._shows_cues = not is_over
            self.cues_shown.emit(self._shows_cues)
        if not self._saving:
            self.standing.show_status(status)
        self.outputs.show_status(status)
        if not may_pulse(status):
            self._dismiss("output")
        if now - self._heard > _SILENT_S and not is_over:
            self.alarm.show_alarms((_UNHEARD,), "What was recorded so far is safe.")
        else:
            advice = _CHANNEL_PAUSED if status.faulty_channels else _PAUSED
            self.alarm.show_alarms(() if is_over else status.alarms, advice)
        undecided = status.state == "undecided"
        self.question.say(
            "The efforts do not agree. Continue (C) for up to three more, or Accept (A) the best "
            "three." * undecided,
            "warn",
        )
        possible = {
            "continue": undecided or (status.state == "paused" and not status.alarms),
            "accept": undecided or bool(status.alarms),
            "adjust": status.state == "paused" and bool(status.adjustable),
            "skip": status.state != "paused",
        }
        for name, button in self.buttons.items():
            button.setEnabled(possible.get(name, True) and not is_over)
