"""The steps of a visit, and whose visit it is."""

from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame

from cortirig.console import style

STEPS = (
    "Study",
    "Participant",
    "Visit",
    "Set-up",
    "Pre-flight",
    "MVT",
    "Protocol",
    "Session",
    "Results",
)


class HeaderBar(QFrame):
    chosen = style.Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("header")
        self.steps = {}
        for step in STEPS:
            button = style.button(step, partial(self.chosen.emit, step), "step")
            button.setCheckable(True)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            self.steps[step] = button
        self.who = style.label(kind="heading")
        self.who.setMinimumWidth(1)
        self.training = style.label("TRAINING", "training")
        self.training.setToolTip("A virtual participant on emulated devices")
        layout = style.row(*self.steps.values(), None, self.who)
        layout.addSpacing(12)
        layout.addWidget(self.training, alignment=Qt.AlignmentFlag.AlignVCenter)
        layout.setContentsMargins(10, 0, 10, 0)
        layout.setSpacing(0)
        self.setLayout(layout)

    def show_step(self, current: str, open_steps: set[str]) -> None:
        for step, button in self.steps.items():
            button.setChecked(step == current)
            button.setEnabled(step in open_steps or step == current)
