"""Change a paused session's target, tolerance, rest or number of trials."""

from collections.abc import Callable, Mapping

from PyQt6.QtWidgets import QDialog, QFormLayout, QLineEdit, QWidget

from cortirig.console import style
from cortirig.console.pages.settings_form import setting_title
from rig.operator import Command, adjustment_text

_REASON_LETTERS = 500


class AdjustDialog(QDialog):
    """It stays open until the session has accepted the change, so that a refusal can be fixed."""

    def __init__(
        self, parent: QWidget, values: Mapping[str, str], send: Callable[[Command], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Modify settings")
        self._values, self._send = dict(values), send
        self._is_waiting = False
        self.fields = {name: QLineEdit(value) for name, value in values.items()}
        self.reason, self.answer = QLineEdit(), style.Banner()
        self.reason.setMaxLength(_REASON_LETTERS)
        self.reason.setPlaceholderText("For example: too tired to hold the target")
        form = QFormLayout()
        for name, field in self.fields.items():
            form.addRow(setting_title(name), field)
        form.addRow("Reason", self.reason)
        self.apply = style.button("Change", self._ask_session, "primary")
        self.apply.setDefault(True)
        cancel = style.button("Cancel", self.reject)
        cancel.setAutoDefault(False)
        hint = style.label(
            "The change applies from the next trial. It is listed as a departure from the plan, "
            "and trials with different targets are analysed separately.",
            "hint",
            wrap=True,
        )
        layout = style.column(hint, form, self.answer, style.row(None, cancel, self.apply))
        layout.setContentsMargins(16, 14, 16, 14)
        self.setLayout(layout)
        self.setMinimumWidth(520)
        for field in (*self.fields.values(), self.reason):
            field.textChanged.connect(self._enable)
        self._enable()

    def take(self, message: object) -> None:
        """Look for the session's answer among its messages."""
        if isinstance(message, Command) and message.name == "adjust":
            self.accept()
        elif isinstance(message, str) and self._is_waiting:
            self.answer.say(message, "warn")

    def _changes(self) -> dict[str, str]:
        typed = {name: field.text().strip() for name, field in self.fields.items()}
        return {name: text for name, text in typed.items() if text != self._values[name]}

    def _enable(self) -> None:
        self._is_waiting = False
        self.apply.setEnabled(bool(self._changes() and self.reason.text().strip()))

    def _ask_session(self) -> None:
        self._is_waiting = True
        self._send(Command("adjust", adjustment_text(self._changes(), self.reason.text())))
