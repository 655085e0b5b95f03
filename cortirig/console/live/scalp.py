"""The quality of each electrode, on a head seen from above."""

import html
from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QComboBox, QWidget

from cortirig.console import style
from cortirig.console.live.feed import LiveFeed
from rig.body.electrodes import (
    HEAD_CENTRE_M,
    electrode_positions,
    site_position,
    standard_name,
    template_positions,
)
from rig.dsp.quality import ChannelQuality, assess_channels
from rig.preflight.devices import HIGH_IMPEDANCE_OHM
from rig.words import listed

_JUDGED_S = 2.0
# A sign repeats whatever colour says.
_LOOKS = {
    "marked bad": (style.INK, "×"),
    "railed": (style.RED, "!"),
    "flat": (style.DIM, "–"),
    "implausible": (style.PURPLE, "?"),
    "dropouts": (style.RED, "×"),
    "offset": (style.BLUE, "="),
    "mains": (style.AMBER, "~"),
    "high impedance": (style.BLUE, "Ω"),
}
_GOOD = "#8fd6b9"

_FIGURES: dict[str, Callable[[ChannelQuality], float]] = {
    "Offset (mV)": lambda found: found.offset * 1e3,
    "Mains (µV)": lambda found: found.mains_rms * 1e6,
    "Signal (µV)": lambda found: found.rms * 1e6,
}

Key = tuple[str, str]


class SignalQuality:
    """The pre-flight's verdicts on the latest seconds, by device and channel."""

    def __init__(self, feed: LiveFeed, executor: Executor) -> None:
        self.channels: dict[Key, ChannelQuality] = {}
        self._feed, self._executor, self._due_s = feed, executor, 0.0
        self._work: Future[dict[Key, ChannelQuality]] | None = None

    def update(self) -> None:
        feed = self._feed
        if self._work and self._work.done():
            work, self._work = self._work, None
            self.channels = work.result()
        if silent := feed.silent:
            self.channels = {key: one for key, one in self.channels.items() if key[0] not in silent}
        now_s = feed.status.elapsed_s if feed.status else 0.0
        if self._work is None and (now_s >= self._due_s or not self.channels):
            self._due_s = now_s + _JUDGED_S
            latest = {n: b.last(_JUDGED_S) for n, b in feed.buffers.items() if n not in silent}
            self._work = self._executor.submit(self._assess, latest)

    def _assess(self, latest: dict[str, np.ndarray]) -> dict[Key, ChannelQuality]:
        feed, found = self._feed, {}
        for device, raw in latest.items():
            info = feed.buffers[device].info
            if len(raw) >= info.rate:
                muscles = [muscle for muscle in feed.muscles if muscle.stream == device]
                for quality in assess_channels(raw, info, feed.meta.mains_hz, muscles):
                    found[device, quality.name] = quality
        return found

    def impedances_ohm(self) -> dict[Key, float]:
        devices = self._feed.status.devices if self._feed.status else {}
        return {(d, c): ohm for d, one in devices.items() for c, ohm in one.impedances_ohm.items()}

    def faulty(self) -> set[Key]:
        """Those that would spoil an average."""
        sound = (None, "mains", "offset")
        return {key for key, found in self.channels.items() if found.fault not in sound}

    def troubles(self) -> dict[Key, str]:
        """The gravest for each channel that has any."""
        impedances = self.impedances_ohm().items()
        return {
            **{k: "high impedance" for k, ohm in impedances if not 0 <= ohm <= HIGH_IMPEDANCE_OHM},
            **{key: quality.fault for key, quality in self.channels.items() if quality.fault},
            **dict.fromkeys(self._feed.marked, "marked bad"),
        }


class ScalpMap(QWidget):
    chosen = style.Signal(str, str)

    def __init__(self, feed: LiveFeed, quality: SignalQuality) -> None:
        super().__init__()
        self._quality, device = quality, feed.eeg_device
        positions = electrode_positions(feed.buffers[device].info) if device else {}
        if device is None and (measured := quality.impedances_ohm()):
            # During an impedance check an amplifier names its electrodes, but sends no samples.
            device = next(iter(measured))[0]
            names = [name for owner, name in measured if owner == device]
            positions = {name: site_position(name) for name in names if standard_name(name)}
        self.places: dict[Key, np.ndarray] = {}
        """Within the unit circle, which is the level of the ears; y is downwards."""
        for name, at in template_positions(positions).items():
            x, y, z = at - HEAD_CENTRE_M
            radius, around = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
            self.places[device or "", name] = radius * np.array([np.cos(around), -np.sin(around)])
        self._reach = max([1.05, *(np.hypot(*at) for at in self.places.values())]) + 0.14
        self.figures: dict[Key, str] | None = None
        """With these, each electrode shows its name and its figure instead of a sign."""
        self.setMouseTracking(True)
        self.setMinimumHeight(130)

    @property
    def _radius_px(self) -> float:
        return min(self.width(), self.height()) / 2 / self._reach

    def point_of(self, at: np.ndarray | tuple[float, float]) -> QPointF:
        return QRectF(self.rect()).center() + QPointF(*at) * self._radius_px

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor("#a9b3c1"), 1.5))
            nose = [(-0.13, -1.01), (0.0, -1.17), (0.13, -1.01)]
            painter.drawPolyline(QPolygonF([self.point_of(at) for at in nose]))
            painter.drawEllipse(self.point_of((0, 0)), *[1.02 * self._radius_px] * 2)
            painter.setPen(QColor(style.DIM))
            for x, side in ((-1.0, "L"), (0.92, "R")):
                painter.drawText(self.point_of((x, -0.85)), side)
            troubles = self._quality.troubles()
            dot_px = min(0.55 * self._radius_px / np.sqrt(len(self.places) or 1), 11)
            if self.figures is not None:
                dot_px = min(0.68 * self._radius_px / np.sqrt(len(self.places) or 1), 26)
                font = painter.font()
                font.setPixelSize(int(np.clip(0.6 * dot_px, 9, 13)))
                painter.setFont(font)
            for key in sorted(self.places, key=troubles.__contains__):
                point = self.point_of(self.places[key])
                good = _GOOD if key in self._quality.channels else style.LINE
                colour, sign = _LOOKS.get(troubles.get(key, ""), (good, ""))
                size_px = max(dot_px, 8) if sign else dot_px
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(colour))
                painter.drawEllipse(point, size_px, size_px)
                painter.setPen(QColor(style.CARD if sign else style.INK))
                if self.figures is not None:
                    sign = f"{key[1]}\n" * bool(dot_px >= 14) + self.figures.get(key, "")
                box = QRectF(point.x() - 30, point.y() - 30, 60, 60)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, sign)

    def _under(self, event: QMouseEvent | None) -> Key | None:
        if event is None or not self.places:
            return None
        away = {
            key: (self.point_of(at) - event.position()).manhattanLength()
            for key, at in self.places.items()
        }
        return min(away, key=away.__getitem__) if min(away.values()) < 16 else None

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if (key := self._under(event)) is None:
            self.setToolTip("")
            return
        facts = [f"{key[1]}: {self._quality.troubles().get(key, 'good')}"]
        if judged := self._quality.channels.get(key):
            facts += [f"{judged.rms * 1e6:.1f} µV", f"mains {judged.mains_rms * 1e6:.1f} µV"]
            facts.append(f"offset {judged.offset * 1e3:z.1f} mV")
        if (ohm := self._quality.impedances_ohm().get(key)) is not None:
            facts.append(f"{ohm / 1e3:.0f} kΩ" if ohm >= 0 else "disconnected")
        self.setToolTip(f"<nobr>{html.escape(', '.join(facts))}</nobr>")

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if key := self._under(event):
            self.chosen.emit(*key)


class ScalpPanel(style.Card):
    def __init__(self, feed: LiveFeed, quality: SignalQuality) -> None:
        super().__init__()
        self._feed, self._quality = feed, quality
        self._shown: object = None
        self.map = ScalpMap(feed, quality)
        self.summary = style.label(wrap=True)
        self.heading = style.row(style.label("Signal quality", "heading"), None)
        self.fill(self.heading, (self.map, 1), self.summary)
        self.map.setVisible(bool(self.map.places))

    def refresh(self) -> None:
        troubles = self._quality.troubles()
        lines = [
            f"{sign} {style.words(trouble)}: {listed(names, 4)}"
            for trouble, (_, sign) in _LOOKS.items()
            if (names := sorted(name for (_, name), its in troubles.items() if its == trouble))
        ]
        if silent := sorted(self._feed.silent):
            lines.insert(0, f"No signal: {', '.join(silent)}")
        judged = len(self._quality.channels)
        text = "\n".join(lines) or (f"All {judged} channels are good." if judged else "Listening…")
        if text != self.summary.text():
            self.summary.setText(text)
            colour = style.RED if lines else style.GREEN if judged else style.DIM
            self.summary.setStyleSheet(f"font-size: 12px; color: {colour}")
        if (shown := (troubles, judged)) != self._shown:
            self._shown = shown
            self.map.update()


class ContactPanel(ScalpPanel):
    """For fitting the cap: a figure on every electrode, and the same for those off the scalp."""

    def __init__(self, feed: LiveFeed, quality: SignalQuality) -> None:
        super().__init__(feed, quality)
        self.shows, self.others = QComboBox(), style.label(kind="small", wrap=True)
        self.shows.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.shows.addItems(_FIGURES)
        self.heading.addWidget(self.shows)
        self.layout().addWidget(self.others)  # type: ignore[union-attr]
        self.map.figures, self._has_impedances = {}, False

    def refresh(self) -> None:
        super().refresh()
        ohms = self._quality.impedances_ohm()
        if ohms and not self._has_impedances:
            self._has_impedances = True
            self.shows.addItem("Impedance (kΩ)")
            self.shows.setCurrentText("Impedance (kΩ)")
        if read := _FIGURES.get(self.shows.currentText()):
            judged = self._quality.channels.items()
            figures = {
                k: f"{read(one):z.0f}" for k, one in judged if one.kind in ("eeg", "emg", "eog")
            }
        else:
            figures = {key: f"{ohm / 1e3:.0f}" if ohm >= 0 else "open" for key, ohm in ohms.items()}
        if figures != self.map.figures:
            self.map.figures = figures
            self.map.update()
            rest = [
                f"{key[1]}: {text}" for key, text in figures.items() if key not in self.map.places
            ]
            self.others.setText(f"Off the map: {listed(rest, 32)}" * bool(rest))
