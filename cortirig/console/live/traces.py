"""Scrolling EEG and EMG, with their display settings. None of these touches the recording."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QImage, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QCheckBox, QComboBox, QWidget

from cortirig.console import style
from cortirig.console.live.envelope import TraceEnvelope, TraceView
from cortirig.console.live.feed import LiveFeed
from rig.body.electrodes import electrode_positions, site_position, template_positions
from rig.dsp.spatial import FEWEST_FOR_AVERAGE

Channels = set[tuple[str, str]]

_INKS = [QColor(colour).rgb() for colour in (style.CARD, style.INK, "#2f6ca8", "#ec8f88")]
_VEIL = QColor(255, 255, 255, 215)
_TOP_PX, _BOTTOM_PX = 14, 16
_NAME_PX = (44, 130)
_LABEL_PX = 11
_PAGE = 16
_EEG_BANDS = {"1–45 Hz": (1, 45), "0.1–100 Hz": (0.1, 100), "8–30 Hz": (8, 30), "No filter": None}
_EMG_BANDS = {"10–500 Hz": (10, 500), "20–250 Hz": (20, 250), "No filter": None}


class Traces(QWidget):
    """Rows of one device. The newest sample is at the right edge."""

    def __init__(self, feed: LiveFeed, device: str) -> None:
        super().__init__()
        self.frames = 0
        """How often it has been painted."""
        self.envelope: TraceEnvelope | None = None
        self._feed, self._device, self._buffer = feed, device, feed.buffers[device]
        self._names: Sequence[str] = ()
        self._font = self.font()
        self._font.setPixelSize(_LABEL_PX)
        # The same for every panel, so that their times line up.
        widths = map(QFontMetrics(self._font).horizontalAdvance, (m.name for m in feed.muscles))
        self._left_px = int(np.clip(max(widths, default=0) + 8, *_NAME_PX))
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumHeight(70)

    def show_view(self, names: Sequence[str], **view: Any) -> None:
        area, ratio = self._area(), self.devicePixelRatioF()
        width, height = (max(int(px * ratio), 8) for px in (area.width(), area.height()))
        wanted, now = TraceView(**view, width=width, height=height), self.envelope
        if now is None or (now.view, now.breaks) != (wanted, self._buffer.breaks):
            now = self.envelope = TraceEnvelope(self._buffer, wanted)
            self._names = names
            self.update()
        now.advance()
        # Writing the names again would cost more than the traces do.
        self.update(self.rect().adjusted(self._left_px, 0, 0, 0))

    def _area(self) -> QRectF:
        return QRectF(self.rect().adjusted(self._left_px, _TOP_PX, 0, -_BOTTOM_PX))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(style.CARD))
            if self.envelope is None:
                return
            self.frames += 1
            area, view = self._area(), self.envelope.view
            pixels: Any = self.envelope.picture.data
            size = view.width, view.height
            image = QImage(pixels, *size, view.width, QImage.Format.Format_Indexed8)
            image.setColorTable(_INKS)
            painter.drawImage(area, image)
            painter.setFont(self._font)
            if event and event.rect().left() < self._left_px:
                self._paint_names(painter, area, view)
            self._paint_times(painter, area, self.envelope)
            if self._device in self._feed.silent:
                painter.fillRect(area, _VEIL)
                painter.setFont(self.font())
                painter.setPen(QColor(style.RED))
                painter.drawText(area, Qt.AlignmentFlag.AlignCenter, f"No signal: {self._device}")

    def _paint_names(self, painter: QPainter, area: QRectF, view: TraceView) -> None:
        row_px = area.height() / len(self._names)
        every = int(np.ceil((_LABEL_PX - 1) / row_px))
        for place in range(0, len(self._names), every):
            name, middle = self._names[place], area.top() + (place + 0.5) * row_px
            painter.setPen(QColor(style.RED if view.faulty[place] else style.INK))
            flags = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            room_px = self._left_px - 5
            name = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, room_px)
            painter.drawText(QRectF(0, middle - 20, room_px, 40), flags, name)

    def _paint_times(self, painter: QPainter, area: QRectF, envelope: TraceEnvelope) -> None:
        view = envelope.view
        painter.setPen(QColor(style.DIM))
        for share in (0.2, 0.4, 0.6, 0.8):
            x = area.right() - share * area.width()
            painter.drawLine(QPointF(x, area.bottom()), QPointF(x, area.bottom() + 4))
            painter.drawText(QPointF(x - 12, self.height() - 1), f"−{share * view.seconds:g} s")
        painter.drawText(QPointF(area.right() - 24, self.height() - 1), "now")
        painter.setPen(QPen(QColor(style.AMBER), 1))
        free_from = 0.0
        for time, name in self._feed.triggers:
            share = envelope.x_of(self._buffer.sample_at(time)) / view.width
            if 0 <= share <= 1:
                x = area.left() + share * area.width()
                painter.drawLine(QPointF(x, 0), QPointF(x, area.bottom()))
                if x >= free_from:
                    painter.drawText(QPointF(x + 3, _LABEL_PX - 1), name)
                    free_from = x + 3 + painter.fontMetrics().horizontalAdvance(name)


def _choice(options: Mapping[str, Any], usual: str, tip: str) -> QComboBox:
    box = QComboBox()
    for text, value in options.items():
        box.addItem(text, value)
    box.setCurrentText(usual)
    box.setToolTip(tip)
    box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    box.setStyleSheet("font-size: 12px")
    return box


class _Panel(style.Card):
    def __init__(self, feed: LiveFeed, bands: Mapping[str, Any], scales_uv: Sequence[int]) -> None:
        super().__init__()
        self._feed = feed
        self.band = _choice(
            bands,
            next(iter(bands)),
            "This filter is only for the display. The recording is not filtered.",
        )
        scales = {f"{uv} µV": uv * 1e-6 for uv in scales_uv}
        self.scale = _choice(scales, list(scales)[len(scales) // 2], "The height of one row")
        self.notch = QCheckBox("Notch")
        self.notch.setToolTip("Hide mains hum from the display")
        self.notch.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.notch.setStyleSheet("font-size: 12px")

    def _settings(self) -> dict[str, Any]:
        return {
            "band_hz": self.band.currentData(),
            "notch_hz": self._feed.meta.mains_hz if self.notch.isChecked() else None,
            "volts_per_row": self.scale.currentData(),
        }


class EegPanel(_Panel):
    """Against the mean of the sound electrodes. A faulty one is shown as it is, in red."""

    def __init__(self, feed: LiveFeed, device: str) -> None:
        super().__init__(feed, _EEG_BANDS, (10, 20, 50, 100, 200, 500, 2000))
        self._device, self._columns = device, tuple(feed.eeg_columns(device))
        info = feed.buffers[device].info
        self._names = [info.names[column] for column in self._columns]
        groups = _groups(self._names, template_positions(electrode_positions(info)))
        self.group = _choice(groups, next(iter(groups)), "The electrodes to show")
        self.seconds = _choice({f"{s} s": s for s in (2, 5, 10, 20)}, "10 s", "The time shown")
        self.traces = Traces(feed, device)
        self._chosen: object = None
        controls = (self.group, self.band, self.notch, self.scale, self.seconds)
        self.fill(style.row(style.label("EEG", "heading"), None, *controls), (self.traces, 1))

    def refresh(self, faulty: Channels) -> None:
        bad = np.array([(self._device, name) in faulty for name in self._names])
        if (chosen := (self.group.currentIndex(), bad.tolist())) != self._chosen:
            self._chosen, self._shown = chosen, self.group.currentData()
            weights = np.eye(len(bad))
            if (~bad).sum() >= FEWEST_FOR_AVERAGE:
                weights -= np.outer(~bad, ~bad) / (~bad).sum()
            self._weights = tuple(map(tuple, weights[self._shown].tolist()))
        self.traces.show_view(
            [self._names[place] for place in self._shown],
            columns=self._columns,
            weights=self._weights,
            faulty=tuple(bad[self._shown].tolist()),
            seconds=self.seconds.currentData(),
            **self._settings(),
        )


def _groups(names: list[str], positions: Mapping[str, np.ndarray]) -> dict[str, list[int]]:
    places = list(range(len(names)))
    groups = {}
    if len(positions) > _PAGE:
        hands = np.array([site_position(site) for site in ("C3", "C4")])
        away = {name: np.linalg.norm(hands - at, axis=1).min() for name, at in positions.items()}
        nearest = sorted(away, key=away.__getitem__)[:_PAGE]
        # The left hemisphere above the right, each from front to back.
        nearest.sort(key=lambda name: (np.sign(positions[name][0].round(2)), -positions[name][1]))
        groups["Motor areas"] = [names.index(name) for name in nearest]
    groups[f"All {len(names)}"] = places
    if len(names) > _PAGE:
        for page in (places[first : first + _PAGE] for first in places[::_PAGE]):
            groups[f"{page[0] + 1}–{page[-1] + 1}"] = page
    return groups


class EmgPanel(_Panel):
    def __init__(self, feed: LiveFeed) -> None:
        super().__init__(feed, _EMG_BANDS, (100, 200, 500, 1000, 2000, 5000, 10000))
        if feed.meta.protocol == "mvt":
            self.scale.setCurrentText("5000 µV")
        self._muscles = feed.muscles
        devices = dict.fromkeys(muscle.stream for muscle in self._muscles)
        self.traces = {device: Traces(feed, device) for device in devices}
        self.fill(
            style.row(style.label("EMG", "heading"), None, self.band, self.notch, self.scale),
            *((traces, 1) for traces in self.traces.values()),
        )

    def refresh(self, faulty: Channels, seconds: float) -> None:
        for device, traces in self.traces.items():
            info = self._feed.buffers[device].info
            muscles = [muscle for muscle in self._muscles if muscle.stream == device]
            leads = [[info.index(name) for name in muscle.channels] for muscle in muscles]
            columns = tuple(sorted({column for pair in leads for column in pair}))
            signs = [dict(zip(pair, (1.0, -1.0), strict=False)) for pair in leads]
            traces.show_view(
                [muscle.name.replace("_", " ") for muscle in muscles],
                columns=columns,
                weights=tuple(tuple(sign.get(c, 0.0) for c in columns) for sign in signs),
                faulty=tuple(any((device, info.names[c]) in faulty for c in p) for p in leads),
                seconds=seconds,
                **self._settings(),
            )
