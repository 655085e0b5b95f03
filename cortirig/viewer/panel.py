"""The lists beside the traces."""

from collections.abc import Sequence

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import (
    QAbstractItemView,
    QCheckBox,
    QGridLayout,
    QHeaderView,
    QLabel,
    QListWidget,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from cortirig.console.style import label
from cortirig.viewer.overlays import CORRECTED, UNUSED
from cortirig.viewer.sheet import MarkSheet

_HELP = (
    "<b>Channel:</b> click its name. <b>Trial:</b> untick it. <b>Onset:</b> drag its dashed line, "
    "or type it. <b>Stretch:</b> press the button below and drag; right-click removes one."
)
ONSET_COLUMN = 2


class Panel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.stretches = QPushButton("Mark stretches (A)")
        self.stretches.setCheckable(True)
        self.filtered = QCheckBox("Filter for display")
        self.filtered.setChecked(True)
        self.filtered.setToolTip(
            "Shows the EEG above 0.5 Hz, minus the median of the electrodes, and the EMG above "
            "10 Hz. It changes only the display."
        )
        self.trials = QTableWidget(0, 3)
        self.trials.setHorizontalHeaderLabels(["Use", "", "Onset (s)"])
        self.trials.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.trials.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.trials.setWordWrap(False)
        rows, columns = self.trials.verticalHeader(), self.trials.horizontalHeader()
        assert rows is not None and columns is not None
        rows.hide()
        rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
        columns.setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.add_burst = QPushButton("Add an EMG onset at the cursor")
        self.add_burst.hide()
        self.checking, self.saving = label(wrap=True), label(wrap=True)
        self.rejected = QListWidget()
        self.rejected.setWordWrap(True)
        self.check = QPushButton("Check again with these marks")

        buttons = QGridLayout()
        buttons.addWidget(self.stretches, 0, 0)
        buttons.addWidget(self.filtered, 0, 1)
        layout = QVBoxLayout(self)
        hints = QLabel(_HELP)
        hints.setWordWrap(True)
        layout.addWidget(hints)
        layout.addLayout(buttons)
        layout.addWidget(self.trials, 3)
        layout.addWidget(self.add_burst)
        layout.addWidget(self.checking)
        layout.addWidget(self.rejected, 2)
        layout.addWidget(self.check)
        layout.addWidget(self.saving)
        # The arrow keys belong to the traces.
        for widget in (self.stretches, self.filtered, self.add_burst, self.rejected, self.check):
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumWidth(340)

    def show_items(self, sheet: MarkSheet) -> None:
        with QSignalBlocker(self.trials):
            is_new = self.trials.rowCount() != len(sheet.items)
            self.trials.setRowCount(len(sheet.items))
            for row, item in enumerate(sheet.items):
                onset_s, is_used = sheet.onset(item), sheet.is_used(item)
                texts = (item.label, item.about, "" if onset_s is None else f"{onset_s:.3f}")
                cells = [self.trials.item(row, column) or QTableWidgetItem() for column in range(3)]
                for column, (cell, text) in enumerate(zip(cells, texts, strict=True)):
                    cell.setText(text)
                    cell.setToolTip(text)
                    flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
                    if column == 0:
                        flags |= Qt.ItemFlag.ItemIsUserCheckable
                    elif column == ONSET_COLUMN and item.has_onset:
                        flags |= Qt.ItemFlag.ItemIsEditable
                    cell.setFlags(flags)
                    colour = "black" if is_used else UNUSED
                    is_corrected = column == ONSET_COLUMN and onset_s != item.onset_s
                    cell.setForeground(QColor(CORRECTED if is_corrected else colour))
                    if cell.tableWidget() is None:
                        self.trials.setItem(row, column, cell)
                cells[0].setCheckState(
                    Qt.CheckState.Checked if is_used else Qt.CheckState.Unchecked
                )
            self.trials.setColumnHidden(ONSET_COLUMN, not any(i.has_onset for i in sheet.items))
            if is_new:
                self.trials.resizeColumnToContents(0)
                self.trials.resizeColumnToContents(ONSET_COLUMN)

    def show_rejected(self, heading: str, lines: Sequence[str]) -> None:
        self.checking.setText(heading)
        self.rejected.clear()
        self.rejected.addItems(lines)

    def say(self, text: str, is_trouble: bool = False) -> None:
        self.saving.setText(text)
        self.saving.setStyleSheet(f"color: {UNUSED}; font-weight: bold" if is_trouble else "")
