"""Trials, gaps, onsets and rejections, drawn over the browser's traces.

They are not MNE annotations, which anybody could drag or delete without it meaning anything.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import Qt

from cortirig.viewer.sheet import Item

USED, UNUSED, GAP, REJECTED, ONSET, CORRECTED = (
    "#1b7f4b",
    "#c62828",
    "#555555",
    "#c77700",
    "#0b4f8a",
    "#8e24aa",
)
_MOST_SHOWN = 150


@dataclass(frozen=True)
class Band:
    start_s: float
    stop_s: float
    text: str
    colour: str
    height: tuple[float, float] = (0.0, 1.0)
    """As shares of the plot, from the top."""


@dataclass(frozen=True)
class Onset:
    item: Item
    time_s: float
    text: str
    colour: str


class Overlays:
    """Holds graphics only for the seconds on show."""

    def __init__(self, plot: Any, on_drag: Callable[[Item, float], None]) -> None:
        self.plot, self._on_drag = plot, on_drag
        self.bands: list[Band] = []
        self.onsets: list[Onset] = []
        self._drawn: list[Any] = []

    def draw(self, *_: object) -> None:
        for graphic in self._drawn:
            self.plot.removeItem(graphic)
        self._drawn = []
        first_s, last_s = self.plot.viewRange()[0]
        bands = [band for band in self.bands if band.start_s <= last_s and first_s <= band.stop_s]
        labelled: dict[tuple[str, str], float] = {}
        for band in bands[:_MOST_SHOWN]:
            fill = pg.mkColor(band.colour)
            fill.setAlpha(45)
            self._add(
                pg.LinearRegionItem(
                    (band.start_s, band.stop_s),
                    movable=False,
                    brush=fill,
                    span=band.height,
                    pen=pg.mkPen(band.colour),
                ),
                -1,
            )
            # Neighbouring epochs mostly share their reason, and their words would overlap.
            at_s, key = (
                max(band.start_s, first_s),
                (band.colour, band.text * (band.colour != REJECTED)),
            )
            if at_s >= labelled.get(key, first_s):
                labelled[key] = at_s + (last_s - first_s) * len(band.text) / 130
                height = {REJECTED: 0.93, GAP: 0.5}.get(band.colour, 0.015)
                self._add(_line(at_s, None, band.text, band.colour, height), 3)
        for onset in [each for each in self.onsets if first_s <= each.time_s <= last_s][
            :_MOST_SHOWN
        ]:
            pen = pg.mkPen(onset.colour, width=2, style=Qt.PenStyle.DashLine)
            line = _line(onset.time_s, pen, onset.text, onset.colour, 0.05)
            line.setMovable(True)
            line.setHoverPen(pg.mkPen(onset.colour, width=4))
            line.sigPositionChangeFinished.connect(
                lambda moved, item=onset.item: self._on_drag(item, float(moved.value())),
                Qt.ConnectionType.QueuedConnection,  # the line is redrawn, so not within its event
            )
            self._add(line, 4)

    def _add(self, graphic: Any, depth: int) -> None:
        graphic.setZValue(depth)
        self.plot.addItem(graphic, ignoreBounds=True)
        self._drawn.append(graphic)


def _line(at_s: float, pen: Any, text: str, colour: str, height: float) -> pg.InfiniteLine:
    line = pg.InfiniteLine(at_s, pen=pen or pg.mkPen(None))
    # A label is a format string to pyqtgraph.
    plain = text.replace("{", "{{").replace("}", "}}")
    anchors = [(0, 0.5), (0, 0.5)]
    pg.InfLineLabel(
        line, plain, position=height, color=colour, fill=(255, 255, 255, 215), anchors=anchors
    )
    return line
