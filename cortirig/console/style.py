"""Colours, and the few kinds of widget that every page is made of. All text is plain text."""

from collections.abc import Callable, Sequence

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QMessageBox,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from rig.cues.config import DisplayConfig

Signal: Callable[..., pyqtSignal] = pyqtSignal
"""PyQt's stubs demand an argument that is optional."""

INK, DIM, LINE, PAPER, CARD = "#1c2530", "#566273", "#d3dae3", "#eef1f5", "#ffffff"
BLUE, GREEN, AMBER, RED, PURPLE = "#0b63b6", "#1b7f5c", "#b36b00", "#c5221f", "#8a3fa8"
GRADES = {"fail": "✕  Failed", "warn": "!  Look at it", "pass": "✓  Passed"}
STATUS_COLOURS = {"pass": GREEN, "warn": AMBER, "fail": RED}

SHEET = f"""
QWidget {{ font-size: 14px; color: {INK}; }}
QWidget:disabled {{ color: #939dab; }}
QFrame#card {{ background: {CARD}; border: 1px solid {LINE}; border-radius: 6px; }}
QFrame#header {{ background: {CARD}; border-bottom: 1px solid {LINE}; }}
QLabel#title {{ font-size: 22px; font-weight: 600; }}
QLabel#heading {{ font-weight: 600; }}
QLabel#hint {{ color: {DIM}; }}
QLabel#small {{ color: {DIM}; font-size: 12px; }}
QLabel#training {{ background: {PURPLE}; color: white; font-weight: 600; padding: 4px 10px;
    border-radius: 4px; }}
QLabel#notice {{ padding: 10px 14px; border-left: 6px solid {DIM}; background: #e2e7ee; }}
QLabel#notice[status="pass"] {{ border-color: {GREEN}; background: #dcf1e8; }}
QLabel#notice[status="warn"] {{ border-color: {AMBER}; background: #fdf0d2; }}
QLabel#notice[status="fail"] {{ border-color: {RED}; background: #fbe1df; }}
QPushButton {{ background: {CARD}; border: 1px solid #a9b3c1; border-radius: 5px;
    padding: 8px 16px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {BLUE}; background: #eaf2fb; }}
QPushButton#primary {{ background: {BLUE}; border-color: {BLUE}; color: white; font-weight: 600; }}
QPushButton#danger {{ color: {RED}; border-color: {RED}; font-weight: 600; }}
QPushButton:disabled, QPushButton#primary:disabled, QPushButton#danger:disabled {{
    background: {PAPER}; border-color: {LINE}; color: #939dab; }}
QPushButton#step {{ border: none; border-radius: 0; background: none; padding: 10px 12px;
    border-bottom: 3px solid transparent; }}
QPushButton#step:checked {{ color: {BLUE}; border-bottom: 3px solid {BLUE}; }}
QTableView {{ selection-background-color: #d5e6f7; selection-color: {INK}; }}
QTabWidget::pane {{ border: none; }}
QTabBar::tab {{ padding: 8px 16px; border: none; border-bottom: 3px solid transparent; }}
QTabBar::tab:selected {{ color: {BLUE}; border-bottom-color: {BLUE}; }}
QLineEdit {{ padding: 4px; }}
QListWidget::item {{ padding: 7px; }}
QTableView::item {{ padding: 4px 8px; }}
QHeaderView::section {{ background: {CARD}; color: {DIM}; border: none; padding: 6px 8px;
    border-bottom: 1px solid {LINE}; }}
QProgressBar {{ border: 1px solid {LINE}; border-radius: 4px; background: {CARD};
    text-align: center; min-height: 22px; }}
QProgressBar::chunk {{ background: #9cc5ec; }}
"""


def palette() -> QPalette:
    """Light whatever the system's theme, as the plots and the reports are."""
    colours = QPalette(QColor(CARD), QColor(PAPER))
    colours.setColor(QPalette.ColorRole.Highlight, QColor(BLUE))
    colours.setColor(QPalette.ColorRole.HighlightedText, QColor(CARD))
    return colours


def shares_screen(widget: QWidget, display: DisplayConfig) -> bool:
    """Whether the participant's window opens on the screen that this is on."""
    screens = QApplication.screens()
    return screens[min(display.screen, len(screens) - 1)] is widget.screen()


def words(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def label(text: str = "", kind: str = "", wrap: bool = False) -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setObjectName(kind)
    widget.setWordWrap(wrap)
    return widget


class Banner(QLabel):
    """A coloured paragraph, hidden while it has nothing to say."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setObjectName("notice")
        self.setWordWrap(True)
        self.hide()

    def say(self, text: str = "", status: str = "fail") -> None:
        if (text, status) != (self.text(), self.property("status")):
            self.setText(text)
            self.setProperty("status", status)
            self.setStyleSheet("")  # Makes Qt read the property again.
        self.setVisible(bool(text))


def button(text: str, action: Callable[[], object], kind: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setObjectName(kind)
    widget.clicked.connect(lambda: action())
    return widget


Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
"""A widget or layout, one with its share of the spare room, or None for spare room itself."""


def row(*items: Item) -> QBoxLayout:
    return _filled(QHBoxLayout(), items)


def column(*items: Item) -> QBoxLayout:
    return _filled(QVBoxLayout(), items)


def _filled(layout: QBoxLayout, items: Sequence[Item]) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(8)
    for item in items:
        part, share = item if isinstance(item, tuple) else (item, 0)
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part, share)
        else:
            layout.addWidget(part, share)
    return layout


class Card(QFrame):
    def fill(self, *items: Item, margin: int = 8) -> "Card":
        self.setObjectName("card")
        layout = column(*items)
        layout.setContentsMargins(margin + 2, margin, margin + 2, margin)
        layout.setSpacing(margin // 2 + 1)
        self.setLayout(layout)
        return self


class ReadOnlyTable(QTableWidget):
    """Read-only. The columns in `wide` share the spare width, and wrap."""

    def __init__(self, header: Sequence[str], wide: Sequence[int]) -> None:
        super().__init__(0, len(header))
        self.setHorizontalHeaderLabels(header)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None and down is not None
        across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        across.setHighlightSections(False)
        across.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        for place in wide:
            across.setSectionResizeMode(place, QHeaderView.ResizeMode.Stretch)
        across.sectionResized.connect(self.resizeRowsToContents)
        down.setMinimumSectionSize(32)
        down.hide()
        self.setShowGrid(False)
        self.setAlternatingRowColors(True)
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)

    def show_rows(self, rows: Sequence[Sequence[str]]) -> None:
        self.setRowCount(0)
        self.setRowCount(len(rows))
        for place, cells in enumerate(rows):
            for index, text in enumerate(cells):
                self.setItem(place, index, QTableWidgetItem(text))
        self.resizeRowsToContents()

    def tint(self, row: int, column: int, status: str) -> None:
        if cell := self.item(row, column):
            cell.setForeground(QColor(STATUS_COLOURS.get(status, DIM)))


def confirm(
    parent: QWidget, question: str, yes: str, no: str, action: Callable[[], object]
) -> None:
    """Returns at once, so that the window goes on drawing. Enter and Esc both mean no."""
    box = QMessageBox(QMessageBox.Icon.NoIcon, "Cortirig", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(question)
    agree, decline = button(yes, action, "danger"), QPushButton(no)
    box.addButton(agree, QMessageBox.ButtonRole.AcceptRole)
    box.addButton(decline, QMessageBox.ButtonRole.RejectRole)
    box.setDefaultButton(decline)
    box.setEscapeButton(decline)
    box.finished.connect(box.deleteLater)
    box.open()
