"""The participant's buttons, while the console has the keyboard."""

import time
from collections.abc import Callable, Mapping

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent, QKeySequence
from PyQt6.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit

from rig.cues.display import Pressed
from rig.cues.keys import is_participants, response_of

_KEY_EVENTS = (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress, QEvent.Type.KeyRelease)


class ResponseFilter(QObject):
    """Passes them to the session, so that none is lost and none works a button of the console."""

    def __init__(self, buttons: Mapping[str, str], send: Callable[[Pressed], None]) -> None:
        super().__init__()
        self.task_takes_responses = False
        self._buttons, self._send = buttons, send
        self._application: QObject | None = QApplication.instance()
        assert self._application
        self._application.installEventFilter(self)

    def close(self) -> None:
        assert self._application
        self._application.removeEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(event, QKeyEvent) or event.type() not in _KEY_EVENTS:
            return False
        key = QKeySequence(event.key()).toString().lower()
        response = response_of(key, self._buttons)
        if not response or not is_participants(key, self._buttons, self.task_takes_responses):
            return False
        if _is_typing(event):
            return False
        if event.type() == QEvent.Type.KeyPress and not event.isAutoRepeat():
            self._send(Pressed(response, time.perf_counter()))
        event.accept()  # Keeps a shortcut from taking the key.
        return True


def _is_typing(event: QKeyEvent) -> bool:
    """In a text field, letters and digits are the operator's. They give no command there."""
    edits = event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right)
    writes = bool(event.text()) and event.text().isprintable()
    return (edits or writes) and isinstance(
        QApplication.focusWidget(), QLineEdit | QAbstractSpinBox
    )
