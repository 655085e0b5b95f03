"""How the session stands: its state and counts, its devices and disk, and its alarms."""

import time

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QGridLayout, QLabel, QProgressBar

from cortirig.console import style
from cortirig.console.live.feed import LiveFeed
from rig.session.observer import DeviceStatus, Status
from rig.words import clock_text, count_of

_FLASH_S = 0.6
_FLASHES_PER_BELL = 5
_LOW_DISK_BYTES = 2 * 10**9
_MOST_ALARMS = 3


class Standing(style.Card):
    def __init__(self) -> None:
        super().__init__()
        self.state = style.label("Starting…", "title")
        self.state.setMinimumWidth(200)
        self.bar = QProgressBar()
        self.bar.setRange(0, 0)
        self.counts, self.times = style.label(), style.label()
        self.clean = style.label()
        self.clean.setToolTip(
            "Seconds that the analysis can use, out of all seconds in the valid trials"
        )
        self.counts.setToolTip(
            "Failed: the participant missed the task. Interrupted: a pause, a fault or Discard "
            "ended the attempt. Both kinds are repeated."
        )
        self.counts.setMinimumWidth(100)
        self.times.setMinimumWidth(230)
        line = style.row(self.state, (self.bar, 1), self.clean, self.counts, self.times)
        line.setSpacing(18)
        self.fill(line, margin=6)

    def show_status(self, status: Status) -> None:
        self.state.setText("ALARM" if status.alarms else style.words(status.state))
        done, planned = status.trials_done, status.trials_planned
        self.bar.setRange(0, planned or 1)
        self.bar.setValue(done if planned else 0)
        self.bar.setFormat(f"{done} of {planned} trials done" if planned else f"{done} done")
        self.counts.setText(status.attempts_text)
        self.clean.setText(str(status.clean or ""))
        left = f", about {clock_text(status.remaining_s)} left" if status.remaining_s else ""
        self.times.setText(f"{clock_text(status.elapsed_s)} recorded{left}")

    def show_progress(self, stage: str, percent: int) -> None:
        self.state.setText("Saving…")
        self.bar.setRange(0, 100)
        self.bar.setValue(percent)
        self.bar.setFormat(f"{stage}: %p %")


class Devices(style.Card):
    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[str, list[QLabel]] = {}
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(2)
        self._grid.setColumnStretch(1, 1)
        heading = style.row(style.label("Devices", "heading"), None, style.label("sync", "small"))
        self.setToolTip("Sync: the timing jitter of the recent sync pulses")
        self.fill(heading, self._grid)

    def refresh(self, feed: LiveFeed) -> None:
        if feed.status is None:
            return
        for name, device in feed.status.devices.items():
            sync_ms = device.sync_residual_ms
            sync = "–" if sync_ms is None else f"±{sync_ms:.2f} ms"
            self._show(name, name, *_health(device), sync)
        if (free := feed.status.disk_free_bytes) is not None:
            colour = style.GREEN if free > _LOW_DISK_BYTES else style.RED
            self._show("", "disk", f"{free / 1e9:.1f} GB free", colour, "")

    def _show(self, key: str, name: str, health: str, colour: str, sync: str) -> None:
        if key not in self.rows:
            self.rows[key] = [style.label(kind="small") for _ in range(3)]
            self.rows[key][2].setAlignment(Qt.AlignmentFlag.AlignRight)
            for place, cell in enumerate(self.rows[key]):
                self._grid.addWidget(cell, len(self.rows), place)
        cells = self.rows[key]
        if cells[1].property("colour") != colour:
            cells[1].setProperty("colour", colour)
            cells[1].setStyleSheet(f"color: {colour}; font-weight: 600")
        for cell, text in zip(cells, (name, health, sync), strict=True):
            cell.setText(text)


def _health(device: DeviceStatus) -> tuple[str, str]:
    if device.problem:
        return "NO SIGNAL", style.RED
    if device.notices:
        return "see the log", style.AMBER
    if device.gaps:
        return count_of(device.gaps, "gap"), style.AMBER
    return "streaming", style.GREEN


class AlarmBanner(QLabel):
    """It flashes slowly, well below the rates that can provoke a seizure, and rings."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self._began, self._flash = 0.0, -1
        self.hide()

    def show_alarms(self, alarms: tuple[str, ...], advice: str) -> None:
        if not alarms:
            self.hide()
            return
        if self.isHidden():
            self._began, self._flash = time.perf_counter(), -1
            self.show()
        more = [f"And {len(alarms) - _MOST_ALARMS} more."] * (len(alarms) > _MOST_ALARMS)
        self.setText("\n".join([*(f"⚠  {text}" for text in alarms[:_MOST_ALARMS]), *more, advice]))
        flash = int((time.perf_counter() - self._began) / _FLASH_S)
        if flash != self._flash:
            self._flash = flash
            self.setStyleSheet(
                f"background: {'#8c1210' if flash % 2 else style.RED}; color: white; "
                "font-size: 18px; font-weight: 600; padding: 10px 16px; border-radius: 6px"
            )
            if flash % _FLASHES_PER_BELL == 0:
                QApplication.beep()
                QApplication.alert(self.window())
