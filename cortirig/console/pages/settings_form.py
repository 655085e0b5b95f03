"""A protocol's settings as fields, made from its own description."""

from typing import Literal, get_args, get_origin

from PyQt6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QScrollArea

from cortirig.console import style
from cortirig.console.training import SHORTENED
from rig.config.model import Rig
from rig.protocol import describe
from rig.protocol.base import Protocol
from rig.study.plan import Step, as_fields

_UNITS = {"s": "s", "m": "m", "n": "N", "nm": "Nm", "deg": "°", "hz": "Hz", "mvt": "× MVT"}
_UNITS |= {"ms": "ms", "uv": "µV"}


class SettingsForm(QScrollArea):
    """Values are text, as `--set` takes them. One that is not the usual one is tinted."""

    edited = style.Signal()

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit | QComboBox] = {}
        self._defaults: dict[str, str] = {}
        self.setWidgetResizable(True)
        self.setFrameShape(self.Shape.NoFrame)

    def show_protocol(
        self, cls: type[Protocol], training: bool, step: Step | None = None, rig: Rig | None = None
    ) -> None:
        """A `step` of the plan gives the usual values. Those that it allocates are hidden.

        So are the settings that mean nothing on this `rig`.
        """
        self.fields, self._defaults = {}, {}
        grid = QGridLayout()
        grid.setColumnStretch(2, 1)
        grid.setHorizontalSpacing(14)
        grid.setVerticalSpacing(5)
        rows = describe.setting_rows(
            cls.Settings.parse(as_fields(step.settings if step else {}, cls.Settings), cls.name)
        )
        hidden = as_fields(step.allocate, cls.Settings) if step else {}
        shown = (row for row in rows if row[0] not in hidden and _applies(cls, row[0], rig))
        for place, (name, default, meaning) in enumerate(shown):
            self._defaults[name] = value = default
            if training and not step and name in SHORTENED and default.replace(".", "").isdecimal():
                value = min(default, SHORTENED[name], key=float)
            self.fields[name] = self._field(cls.Settings.model_fields[name].annotation, value)
            grid.addWidget(style.label(setting_title(name)), place, 0)
            grid.addWidget(self.fields[name], place, 1)
            grid.addWidget(style.label(meaning.replace("`", ""), "hint", wrap=True), place, 2)
        self.setWidget(style.Card().fill(grid, None, margin=12))
        self._tint()

    def values(self) -> dict[str, str]:
        """Those that differ from the usual ones."""
        typed = {
            name: (field.text() if isinstance(field, QLineEdit) else field.currentText()).strip()
            for name, field in self.fields.items()
        }
        return {name: text for name, text in typed.items() if text != self._defaults[name]}

    def set_value(self, name: str, text: str) -> None:
        field = self.fields[name]
        (field.setText if isinstance(field, QLineEdit) else field.setCurrentText)(text)

    def _field(self, annotation: object, value: str) -> QLineEdit | QComboBox:
        field: QLineEdit | QComboBox
        if annotation is bool or get_origin(annotation) is Literal:
            field = QComboBox()
            field.addItems(map(str, get_args(annotation) or ("true", "false")))
            field.setCurrentText(value)
            field.currentTextChanged.connect(self._tint)
        else:
            field = QLineEdit(value)
            field.textChanged.connect(self._tint)
        field.setFixedWidth(116)
        return field

    def _tint(self) -> None:
        changed = self.values()
        for name, field in self.fields.items():
            field.setStyleSheet("background: #fdf0d2" if name in changed else "")
            field.setToolTip(f"The usual value is {self._defaults[name]}.")
        self.edited.emit()


def _applies(cls: type[Protocol], name: str, rig: Rig | None) -> bool:
    """False for a limit in a unit that no effort has, and for directions without [torque]."""
    if rig is None:
        return True
    if name == "directions" and cls.name == "mvt":
        return rig.torque is not None
    stem, _, unit = name.rpartition("_")
    is_paired = {f"{stem}_n", f"{stem}_nm"} <= set(cls.Settings.model_fields)
    return not is_paired or unit in {effort.unit.lower() for effort in rig.effort_specs().values()}


def setting_title(name: str) -> str:
    stem, _, ending = name.rpartition("_")
    return (
        f"{style.words(stem)} ({_UNITS[ending]})"
        if stem and ending in _UNITS
        else style.words(name)
    )
