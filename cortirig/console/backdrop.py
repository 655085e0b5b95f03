"""What the participant sees between two sessions, in place of the computer's desktop."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QWidget

from cortirig.console import style
from cortirig.console.live.mirror import Mirror
from rig.cues.config import DisplayConfig
from rig.cues.values import Cue, Instruction


class Backdrop(Mirror):
    """The console's own copy of the cue window. Each session's window ends with its process."""

    def __init__(self, display: DisplayConfig, console: QWidget) -> None:
        super().__init__(display)
        self.display, self._console = display, console
        self.setWindowTitle("Cortirig cues, between sessions")
        self.setWindowFlags(
            Qt.WindowType.Window
            | Qt.WindowType.FramelessWindowHint
            | Qt.WindowType.WindowDoesNotAcceptFocus
        )
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        self.setAttribute(Qt.WidgetAttribute.WA_QuitOnClose, False)
        self.setCursor(Qt.CursorShape.BlankCursor)

    def cover(self, last_cue: Cue | None = None) -> None:
        """Show it, with the words that ended the last session, unless it would hide the console."""
        if not self.display.fullscreen or style.shares_screen(self._console, self.display):
            self.hide()
            return
        ends = isinstance(last_cue, Instruction) and last_cue.text in ("finished", "more_follows")
        self.show_cue(last_cue if ends else Instruction("wait"))
        if not self.isVisible():
            screens = QApplication.screens()
            self.setGeometry(screens[min(self.display.screen, len(screens) - 1)].geometry())
            self.showFullScreen()
