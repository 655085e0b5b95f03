"""The latest sweep over the earlier ones, its numbers, and the entry for the intensity."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QRegularExpression, Qt
from PyQt6.QtGui import QKeyEvent, QKeySequence, QRegularExpressionValidator, QShortcut
from PyQt6.QtWidgets import QComboBox, QLineEdit

from cortirig.console import style
from cortirig.console.live.feed import LiveFeed
from cortirig.console.live.plots import curve, plot
from rig.body.stimulator import STIMULATOR
from rig.protocol.sweeps import MuscleSweep, Sweep, SweepStatus

_EARLIER = "#b9c1cc"
_WINDOW = (11, 99, 182, 18)
_ARTEFACT_MS = 5.0
_SMALLEST_REACH_UV = 100.0
_RECENT = 10


class _NumberField(QLineEdit):
    """It leaves letters to the session's shortcuts, so that Pause works while it has the focus."""

    def event(self, event: QEvent | None) -> bool:
        is_offer = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride
        if is_offer and event.text().isalpha():  # type: ignore[union-attr]
            return False
        return super().event(event)


class SweepPanel(style.Card):
    """`intensity_entered` carries what the operator typed."""

    intensity_entered = style.Signal(str)

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed = feed
        self.shown: Sweep | None = None
        self.muscle = QComboBox()
        self.muscle.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.muscle.hide()
        self.muscle.activated.connect(lambda _: self._draw())
        self.heading = style.label("Sweeps", "heading")
        self.reading = style.label("No sweep yet.", wrap=True)
        self.reading.setStyleSheet("font-size: 18px; font-weight: 600")
        self.recent = style.label(kind="hint", wrap=True)
        self.prompt = style.Banner()
        self.plot = plot("Time from the stimulus (ms)", "µV")
        self.plot.setRange(xRange=(-50, 100), yRange=(-100, 100), padding=0)
        self._window = pg.LinearRegionItem(
            (0, 0), "vertical", _WINDOW, pg.mkPen(None), movable=False
        )
        self._onset = pg.InfiniteLine(pen=pg.mkPen(style.AMBER, style=Qt.PenStyle.DashLine))
        self._onset.hide()
        self.plot.addItem(self._window)
        self.plot.addItem(self._onset)
        self.earlier, self.latest = curve(self.plot, _EARLIER, 1), curve(self.plot, style.BLUE)
        self.intensity = style.label()
        self.entry = self._make_entry()
        self.fill(
            self.prompt,
            style.row(self.heading, None, self.muscle),
            self.reading,
            (self.plot, 1),
            self.recent,
            style.row(self.intensity, None, style.label("New intensity  (I)"), self.entry),
        )

    def refresh(self) -> None:
        if (status := self._feed.status) and status.sweeps:
            self._show_status(status.sweeps, status.state)
        if (sweeps := self._feed.sweeps) and sweeps[-1] is not self.shown:
            self.shown = sweeps[-1]
            for one in self.shown.muscles[self.muscle.count() :]:
                self.muscle.addItem(style.words(one.muscle), one.muscle)
                if one.muscle == self._feed.meta.settings.get("muscle"):
                    self.muscle.setCurrentIndex(self.muscle.count() - 1)
            self.muscle.show()
            self._draw()

    def _make_entry(self) -> QLineEdit:
        def enter() -> None:
            self.intensity_entered.emit(entry.text())
            entry.clear()
            entry.clearFocus()

        entry = _NumberField()
        entry.setValidator(
            QRegularExpressionValidator(QRegularExpression(r"\d{1,4}([.,]\d{0,2})?"))
        )
        entry.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        entry.setFixedWidth(110)
        entry.setPlaceholderText("then Enter")
        entry.setToolTip("This only records the intensity. Set it on the stimulator itself.")
        entry.returnPressed.connect(enter)
        QShortcut(QKeySequence("I"), self).activated.connect(entry.setFocus)
        return entry

    def _show_status(self, status: SweepStatus, state: str) -> None:
        entered = "not entered" if status.intensity is None else f"{status.intensity:g}"
        unit = status.intensity_unit * (status.intensity is not None)
        self.intensity.setText(f"Recorded intensity: {entered} {unit}")
        if status.is_ready:
            self.prompt.say("Ready for a stimulus.", "pass")
        elif state == "paused" and status.event == STIMULATOR:
            self.prompt.say("Paused. Sweeps are shown, but do not count.", "")
        else:
            # Once shown it keeps its place, so that the plot does not jump.
            self.prompt.say(status.advice or "Wait." * bool(self.prompt.text()), "")

    def _draw(self) -> None:
        if (sweep := self.shown) is None:
            return
        name = self.muscle.currentData()
        parts = [one[name] for one in self._feed.sweeps]
        part = parts[-1]
        at = "" if sweep.intensity is None else f", at intensity {sweep.intensity:g}"
        self.heading.setText(f"Sweep {sweep.number}{at}")
        self.reading.setText(part.text if part.trace_uv else f"{style.words(name)} {part.text}.")
        self._window.setRegion(sweep.window_ms)
        self._onset.setVisible(part.latency_ms is not None and part.is_timed)
        self._onset.setValue(part.latency_ms or 0.0)
        self.latest.setData(*_points([part]))
        self.earlier.setData(*_points(parts[:-1]))
        times_ms, values_uv = _points(parts)
        if (beside := (np.abs(times_ms) > _ARTEFACT_MS) & np.isfinite(values_uv)).any():
            reach_uv = 1.1 * max(np.abs(values_uv[beside]).max(), _SMALLEST_REACH_UV)
            across = np.nanmin(times_ms), np.nanmax(times_ms)
            self.plot.setRange(xRange=across, yRange=(-reach_uv, reach_uv), padding=0)
        alike = [one[name] for one in self._feed.sweeps if one.intensity == sweep.intensity]
        self.recent.setText(_recent_text(alike[-_RECENT:], sweep.intensity is not None))


def _points(parts: list[MuscleSweep]) -> tuple[np.ndarray, np.ndarray]:
    """Times and values of several sweeps as one line, broken between them."""
    times_ms = [one.start_ms + one.step_ms * np.arange(len(one.trace_uv) + 1) for one in parts]
    values_uv = [np.r_[one.trace_uv, np.nan] for one in parts]
    return np.concatenate([[], *times_ms]), np.concatenate([[], *values_uv])


def _recent_text(parts: list[MuscleSweep], has_intensity: bool) -> str:
    amplitudes_uv = [one.amplitude_uv for one in parts if one.amplitude_uv is not None]
    if len(amplitudes_uv) < 2:
        return "Earlier sweeps are drawn in grey."
    return (
        f"Last {len(amplitudes_uv)} sweeps{' at this intensity' * has_intensity}: "
        f"{sum(one.is_response for one in parts)} with a response, median "
        f"{np.median(amplitudes_uv):.0f} µV."
    )
