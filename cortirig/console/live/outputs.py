"""The rig's named outputs during a session: their state, and the buttons that arm and test them."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QPushButton, QVBoxLayout

from cortirig.console import style
from rig.operator import CommandName
from rig.protocol.base import BUILT_IN_STATES
from rig.session.observer import Status
from rig.triggers.outputs import OutputStatus

Action = Callable[[CommandName, str], None]
_BUTTONS: dict[CommandName, tuple[str, str]] = {
    "arm_output": ("Arm…", "Allow pulses. A pause, an alarm or a gap disarms it again."),
    "test_pulse": ("Test pulse…", "Send one pulse now. It counts towards the limits."),
    "disarm_output": ("Disarm", "Allow no more pulses. The task continues."),
}


class OutputRow(style.Card):
    def __init__(self, name: str, act: Action) -> None:
        super().__init__()
        self.state, self.hint = style.label(kind="heading"), style.label(kind="small")
        self.buttons: dict[CommandName, QPushButton] = {}
        for command, (text, tip) in _BUTTONS.items():
            button = self.buttons[command] = style.button(text, partial(act, command, name))
            button.setToolTip(tip)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._colour = ""
        self.fill(style.row(self.state, (self.hint, 1), *self.buttons.values()), margin=4)

    def show_output(self, output: OutputStatus, is_running: bool) -> None:
        is_spent = output.sent >= output.max_pulses
        is_awaited = output.is_used and is_running and not (output.armed or is_spent)
        self.state.setText(str(output))
        colour = style.RED if output.armed else style.AMBER if is_awaited else style.DIM
        if colour != self._colour:
            self._colour = colour
            self.state.setStyleSheet(f"color: {colour}")
        hints = [f"At least {output.min_interval_s:g} s apart."]
        hints += [f"{output.refused} refused."] * bool(output.refused)
        hints += ["The limit is reached."] * is_spent
        hints += ["The protocol needs it armed."] * is_awaited
        self.hint.setText(" ".join(hints))
        self.buttons["arm_output"].setEnabled(is_running and not (output.armed or is_spent))
        self.buttons["test_pulse"].setEnabled(is_running and output.armed)


class OutputsPanel(QVBoxLayout):
    """One row for each output. It takes no room on a rig that has none."""

    def __init__(self, act: Action) -> None:
        super().__init__()
        self.rows: dict[str, OutputRow] = {}
        self._act = act
        self.setSpacing(4)

    def show_status(self, status: Status) -> None:
        for output in status.outputs:
            if output.name not in self.rows:
                self.rows[output.name] = OutputRow(output.name, self._act)
                self.addWidget(self.rows[output.name])
            self.rows[output.name].show_output(output, may_pulse(status))


def may_pulse(status: Status) -> bool:
    return not status.alarms and status.state not in BUILT_IN_STATES
