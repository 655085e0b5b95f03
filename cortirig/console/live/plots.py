"""What the arm does: efforts against their band, the path of a reach, and maximal efforts."""

from itertools import cycle

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QSizePolicy
from scipy.ndimage import median_filter, uniform_filter1d

from cortirig.console import style
from cortirig.console.live.feed import LiveFeed
from protocols import efforts
from rig.body.efforts import EffortSpec
from rig.cues import values as cues
from rig.protocol.torque import SMOOTHING_S
from rig.protocol.trials import Trial
from rig.recording.calibration import Calibration

_SHOWN_S = 15.0
_POINTS = 400
_BAND = (27, 127, 92, 55)
_EFFORT_COLOURS = (style.BLUE, style.AMBER, style.PURPLE)
_OLD = "#b9c1cc"


def plot(across: str, up: str) -> pg.PlotWidget:
    widget = pg.PlotWidget(background=style.CARD, enableMenu=False)
    widget.setFrameShape(QFrame.Shape.NoFrame)
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setMouseEnabled(False, False)
    widget.hideButtons()
    widget.setMinimumHeight(100)
    # Its own wish for 480 pixels would squeeze whatever shares its column.
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    widget.getPlotItem().layout.setContentsMargins(0, 8, 8, 0)
    for side, text in (("bottom", across), ("left", up)):
        axis = widget.getAxis(side)
        axis.setPen(style.DIM)
        axis.setTextPen(style.DIM)
        axis.enableAutoSIPrefix(False)
        axis.setLabel(text, **{"font-size": "12px"})
    widget.getAxis("left").setWidth(50)
    return widget


def curve(widget: pg.PlotWidget, colour: str, width: float = 2) -> pg.PlotCurveItem:
    item = pg.PlotCurveItem(pen=pg.mkPen(colour, width=width), antialias=True, connect="finite")
    item.setSegmentedLineMode("on")  # A wide path is ten times as slow as its segments.
    widget.addItem(item)
    return item


def _band(widget: pg.PlotWidget) -> pg.LinearRegionItem:
    edge = pg.mkPen(style.GREEN)
    band = pg.LinearRegionItem((0, 0), "horizontal", _BAND, edge, movable=False)
    band.setZValue(-1)
    band.hide()
    widget.addItem(band)
    return band


class EffortPanel(style.Card):
    """The task's efforts, from the sensors' samples, so also while the participant sees none."""

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed, self._mvt = feed, Calibration.of(feed.meta).mvt
        self._efforts = list(feed.efforts.values())
        first = self._efforts[0]
        self._in_percent = all(effort.name in self._mvt for effort in self._efforts)
        units = " or ".join(dict.fromkeys(effort.unit for effort in self._efforts))
        self.plot = plot("Seconds", "% of MVT" if self._in_percent else units)
        self.plot.setXRange(-_SHOWN_S, 0, padding=0.01)
        self._colours = dict(zip(feed.efforts, cycle(_EFFORT_COLOURS)))
        self.curves = {name: curve(self.plot, colour) for name, colour in self._colours.items()}
        self.curve, self.band = self.curves[first.name], _band(self.plot)
        self.reading = style.label(kind="hint")
        self.reading.setTextFormat(Qt.TextFormat.RichText)
        self._highest_target, self._range = 0.0, (0.0, 0.0)
        heading = first.words if len(self._efforts) == 1 else "efforts"
        title = style.label(heading.capitalize(), "heading")
        self.fill(style.row(title, None, self.reading), (self.plot, 1))

    def refresh(self) -> None:
        self._show_target(self._feed.cue)
        drawn = [found for effort in self._efforts if (found := self._draw(effort))]
        if not drawn:
            return
        shown = np.concatenate([values for values, _ in drawn])
        top = 5 * np.ceil(max(1.3 * self._highest_target, shown.max(initial=5)) / 5)
        bottom = min(-0.1 * top, 5 * np.ceil(shown.min(initial=0) / 5))
        if (bottom, top) != self._range:
            self._range = bottom, top
            self.plot.setYRange(bottom, top, padding=0)
        self.reading.setText("<br>".join(text for _, text in drawn))

    def _show_target(self, cue: cues.Cue | None) -> None:
        if isinstance(cue, cues.TorqueBar | cues.SelfInitiated):
            now = highest = cue.target
        elif isinstance(cue, cues.EffortBars):
            now, highest = cue.targets[0], max(cue.targets)
        elif isinstance(cue, cues.Trace):
            now, highest = cue.ahead[0], cue.full_scale / 1.3
        else:
            return
        self._highest_target = 100 * (highest + cue.tolerance)
        self.band.setRegion((100 * (now - cue.tolerance), 100 * (now + cue.tolerance)))
        # Bars with unlike targets have no one band.
        self.band.setVisible(len(set(getattr(cue, "targets", ()))) < 2)

    def _draw(self, effort: EffortSpec) -> tuple[np.ndarray, str] | None:
        """Returns the values that were drawn, and the latest one in words."""
        buffer = self._feed.buffer_of(effort)
        if not len(raw := buffer.last(_SHOWN_S)):
            return None
        width = max(round(SMOOTHING_S * buffer.rate), 1)
        values = self._feed.effort_values(effort, raw)
        values = uniform_filter1d(values, width, origin=(width - 1) // 2, mode="nearest")
        step = max(round(_SHOWN_S * buffer.rate / _POINTS), 1)
        ages = np.arange(buffer.end % step, len(raw), step)
        scale = 100 / self._mvt[effort.name] if self._in_percent else 1.0
        self.curves[effort.name].setData(-ages / buffer.rate, shown := values[-1 - ages] * scale)
        text = f"{values[-1]:z.1f} {effort.unit}"
        if self._in_percent:
            text += f", {scale * values[-1]:z.0f} % of MVT"
        if len(self._efforts) > 1:
            text = (
                f'<span style="color: {self._colours[effort.name]}">{effort.words}: {text}</span>'
            )
        return shown, text


class ReachPanel(style.Card):
    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed = feed
        self.plot = plot("Across (cm)", "Ahead (cm)")
        self.plot.setAspectLocked()
        self.earlier = curve(self.plot, _OLD, 1)
        self._rings, self.curve = curve(self.plot, style.GREEN), curve(self.plot, style.BLUE)
        self._hand = pg.ScatterPlotItem(size=11, brush=style.BLUE, pen=None)
        self.plot.addItem(self._hand)
        self._paths: list[list[cues.Point]] = [[]]
        self._cue: cues.Reach | None = None
        hint = style.label("earlier reaches in grey", "small")
        self.fill(style.row(style.label("Reach", "heading"), None, hint), (self.plot, 1))

    def refresh(self) -> None:
        cue, before = self._feed.cue, self._cue
        if not isinstance(cue, cues.Reach) or cue == before:
            return
        self._cue = cue
        if before is None or cue.target_m != before.target_m:
            turn = np.linspace(0, 2 * np.pi, 40)
            ring = np.vstack([np.column_stack([np.cos(turn), np.sin(turn)]), [np.nan, np.nan]])
            rings = np.vstack([ring * cue.radius_m, ring * cue.radius_m + cue.target_m])
            self._rings.setData(*(100 * rings.T))
        if cue.go and not (before and before.go):
            self._paths = [*self._paths[-10:], []]
            apart = [point for path in self._paths for point in [*path[::3], (np.nan, np.nan)]]
            self.earlier.setData(*(100 * np.array(apart).T))
        if cue.go:
            self._paths[-1].append(cue.cursor_m)
            self.curve.setData(*(100 * np.array(self._paths[-1]).T))
        self._hand.setData(pos=100 * np.array([cue.cursor_m]))


class MvtPanel(style.Card):
    """The efforts in the current direction. The peaks are the protocol's own."""

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed, self._agreement = feed, feed.meta.settings["agreement"]
        self._unit = next(iter(feed.efforts.values())).unit
        self.plot = plot("Seconds into the effort", self._unit)
        self.plot.setXRange(0, feed.meta.settings["effort_s"], padding=0.01)
        self.plot.setYRange(0, 10)
        self.band = _band(self.plot)
        self.curves: dict[int, pg.PlotCurveItem] = {}
        self._complete: set[int] = set()
        self._shown: object = None
        self.heading = style.label("Maximal efforts", "heading")
        self.spread = style.Banner()
        self.fill(self.heading, (self.plot, 1), self.spread)

    def refresh(self) -> None:
        feed = self._feed
        for attempt in feed.witnessed - self._complete:
            self._trace(feed.trials[attempt])
        trials = list(feed.trials.values())
        if (shown := [(t.attempt, t.valid, t.stop) for t in trials]) == self._shown:
            return
        self._shown = shown
        ours = [trial for trial in trials if trial.condition == trials[-1].condition]
        counted = [trial for trial in ours if trial.valid]
        colours = dict(
            zip([t.attempt for t in counted[-efforts.AGREEING :]], cycle(_EFFORT_COLOURS))
        )
        for attempt, item in self.curves.items():
            trial = feed.trials[attempt]
            item.setVisible(trial in ours and (trial.valid or trial.stop is None))
            colour = style.INK if trial.stop is None else colours.get(attempt, _OLD)
            item.setPen(pg.mkPen(colour, width=2))
        if ours:
            self.heading.setText(f"Maximal efforts: {ours[-1].condition.replace('_', ' ')}")
            self._unit = feed.efforts[ours[-1].condition].unit
            self.plot.getAxis("left").setLabel(self._unit, **{"font-size": "12px"})
        self._judge([trial.values[f"peak_{self._unit.lower()}"] for trial in counted])

    def _trace(self, trial: Trial) -> None:
        feed = self._feed
        effort = feed.efforts[trial.condition]
        buffer = feed.buffer_of(effort)
        first = buffer.sample_at(trial.start)
        stop = buffer.end if trial.stop is None else buffer.sample_at(trial.stop)
        if trial.stop is not None:
            self._complete.add(trial.attempt)
        if not len(raw := buffer.read(first, stop)):
            return
        if trial.attempt not in self.curves:
            self.curves[trial.attempt] = curve(self.plot, style.INK)
            self.plot.enableAutoRange(y=True)
        width = 2 * int(efforts.MEDIAN_S * buffer.rate / 2) + 1
        values = median_filter(feed.effort_values(effort, raw), width, mode="nearest")
        times_s = (max(buffer.start - first, 0) + np.arange(len(raw))) / buffer.rate
        step = max(len(raw) // _POINTS, 1)
        self.curves[trial.attempt].setData(times_s[::step], values[::step])

    def _judge(self, peaks: list[float]) -> None:
        last, rule = peaks[-efforts.AGREEING :], f"{100 * self._agreement:g} %"
        self.band.setVisible(bool(last))
        if not last:
            self.spread.say(f"Three efforts in a row must agree within {rule}.", "")
            return
        self.band.setRegion((max(last) * (1 - self._agreement), max(last)))
        text = f"Latest peaks: {', '.join(f'{peak:.1f}' for peak in last)} {self._unit}.\n"
        spread = f"Spread {100 * (1 - min(last) / max(last)):.1f} %"
        if len(last) < efforts.AGREEING:
            so_far = f"{spread} so far. " * (len(last) > 1)
            self.spread.say(f"{text}{so_far}Three must agree within {rule} (green band).", "")
        elif efforts.agreed_mvt(peaks, self._agreement):
            self.spread.say(f"{text}{spread}: within the {rule} rule.", "pass")
        else:
            self.spread.say(f"{text}{spread}: over the {rule} rule.", "warn")
