"""The running coherence spectrum, with its chance limit."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QLabel

from cortirig.console import style
from cortirig.console.live.coherence import SETTINGS, LiveCoherence
from cortirig.console.live.plots import curve, plot
from rig.body.sides import Side
from rig.dsp.spectra import in_band

_SHOWN_HZ = (3.0, 48.0)
_HEMISPHERES = {"C3": "left", "C4": "right"}


class CoherencePanel(style.Card):
    def __init__(self, coherence: LiveCoherence, side: Side | None) -> None:
        super().__init__()
        self.coherence = coherence
        self.plot = plot("Hz", "Coherence")
        self.plot.setXRange(*_SHOWN_HZ, padding=0.01)
        self.plot.setYRange(0, 0.3, padding=0)
        dashes = pg.mkPen(style.RED, width=1.5, style=Qt.PenStyle.DashLine)
        self.limit = pg.InfiniteLine(angle=0, pen=dashes)
        self.plot.addItem(self.limit)
        self.curves, keys = {}, []
        for site in sorted(coherence.sites, key=lambda site: _HEMISPHERES[site] == side):
            is_same_side = _HEMISPHERES[site] == side
            colour = "#8793a3" if is_same_side else style.BLUE
            self.curves[site] = curve(self.plot, colour)
            self.curves[site].setZValue(not is_same_side)
            keys.append(_key(f"━ {site} {'ipsi' if is_same_side else 'contra'}lateral", colour))
        self.muscle = QComboBox()
        self.muscle.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.muscle.setStyleSheet("font-size: 12px")
        for muscle in coherence.muscles:
            self.muscle.addItem(muscle.name.replace("_", " "), muscle.name)
        self.muscle.currentIndexChanged.connect(self._draw)
        self._is_chosen = False
        self.muscle.activated.connect(lambda: setattr(self, "_is_chosen", True))
        self.basis = style.label(kind="small", wrap=True)
        self.fill(
            style.row(style.label("EEG–EMG coherence", "heading"), None, self.muscle),
            style.row(*keys, _key("╍ chance", style.RED), None),
            (self.plot, 1),
            self.basis,
        )
        self._draw()

    def refresh(self) -> None:
        had_spectra = bool(self.coherence.spectra)
        if self.coherence.update():
            if not (had_spectra or self._is_chosen) and (name := self.coherence.most_active):
                self.muscle.setCurrentIndex(self.muscle.findData(name))
            self._draw()

    def _draw(self) -> None:
        coherence, muscle = self.coherence, self.muscle.currentData()
        spectra = {site: s for (site, name), s in coherence.spectra.items() if name == muscle}
        highest = 0.0
        for site, item in self.curves.items():
            item.setVisible(site in spectra)
            if spectrum := spectra.get(site):
                shown = in_band(spectrum.frequencies_hz, _SHOWN_HZ)
                item.setData(spectrum.frequencies_hz[shown], spectrum.coherence[shown])
                highest = max(highest, np.nan_to_num(spectrum.coherence[shown]).max(initial=0))
        self.limit.setVisible(bool(spectra))
        text, trouble = "It appears after the next good trial. Practice does not count.", ""
        if spectrum := next(iter(spectra.values()), None):
            limit = spectrum.limit(SETTINGS.alpha)
            self.limit.setValue(limit)
            self.plot.setYRange(0, min(max(1.15 * highest, 1.6 * limit), 1), padding=0)
            pooled = ", all conditions together" if coherence.is_pooled else ""
            text = (
                f"{spectrum.segments} s of contraction{pooled}. By chance, 1 in "
                f"{1 / SETTINGS.alpha:g} frequencies exceeds {limit:.3f}."
            )
        if useless := [n for n in [*self.curves, muscle] if n in coherence.useless]:
            text = trouble = f"No usable signal from {', '.join(useless)}. Check the electrodes."
        self.basis.setText(text.replace("_", " "))
        self.basis.setStyleSheet(f"color: {style.RED}; font-weight: 600" if trouble else "")


def _key(text: str, colour: str) -> QLabel:
    key = style.label(text, "small")
    key.setStyleSheet(f"color: {colour}")
    return key
