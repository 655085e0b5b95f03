"""Brief transients that reach the EEG and the EMG at once, as when a cable is knocked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from rig.dsp import filters
from rig.dsp.contact import runs_of

Floats = NDArray[np.float64]

_EMG_BAND_HZ, _EEG_BAND_HZ = (3.0, 40.0), (10.0, 45.0)
_SMOOTHING_S = 0.03
# Times the power nearby. Replacing such a stretch removes far more artefact than it loses signal.
_EMG_RATIO, _EEG_RATIO, _EDGE_RATIO = 16.0, 12.0, 4.0
_LONGEST_S = 0.7
_MARGINS_S = (-0.02, 0.05)
_FEWEST = 3
_ALPHA = 1e-3


@dataclass(frozen=True)
class Transients:
    """The stretches in which a muscle and the EEG both jump."""

    spans: NDArray[np.intp]
    """(count, 2): first and stop."""
    by_chance: float
    """How many of the EMG's transients would meet one of the EEG's if the two were unrelated."""
    in_muscle: NDArray[np.bool_]
    """Which of the muscles have any of them."""

    @property
    def are_shared(self) -> bool:
        """Whether they meet more often than chance allows, by a Poisson test."""
        count = len(self.spans)
        return count >= _FEWEST and bool(special.pdtrc(count - 1, self.by_chance) < _ALPHA)


def find_transients(eeg: Floats, emg: Floats, rate_hz: float) -> Transients:
    """Where a muscle and an electrode, each (rows, time), both jump far above their level."""
    muscles = _power_ratios(emg, rate_hz, _EMG_BAND_HZ)
    arm = muscles.max(axis=0)
    width = round(2 * _SMOOTHING_S * rate_hz)
    raised = runs_of(ndimage.binary_closing(arm > _EDGE_RATIO, np.ones(width)))
    runs = [
        (a, b) for a, b in raised if arm[a:b].max() > _EMG_RATIO and b - a < _LONGEST_S * rate_hz
    ]
    if not runs:
        return Transients(np.empty((0, 2), dtype=np.intp), 0.0, np.zeros(len(emg), dtype=bool))
    # Against the common mean too, since a knock on the reference moves every electrode.
    rows = np.vstack([eeg - eeg.mean(axis=0), eeg.mean(axis=0)])
    scalp = _power_ratios(rows, rate_hz, _EEG_BAND_HZ).max(axis=0)
    met = ndimage.maximum_filter1d(scalp > _EEG_RATIO, width)
    spans = np.array([(a, b) for a, b in runs if met[a + arm[a:b].argmax()]], dtype=np.intp)
    margins = np.rint(np.multiply(_MARGINS_S, rate_hz)).astype(np.intp)
    peaks = np.array([muscles[:, a:b].max(axis=1) for a, b in spans]).reshape(-1, len(emg))
    in_muscle = np.count_nonzero(peaks > _EMG_RATIO, axis=0) > 0
    return Transients(spans.reshape(-1, 2) + margins, float(len(runs) * met.mean()), in_muscle)


def patch(values: Floats, first: int, stop: int) -> None:
    """Replace a stretch of (rows, time), in place, by the mirror image of the one beside it.

    A straight line would leave a hole in the power of both signals, which they would then share.
    """
    first, stop = max(first, 0), min(stop, values.shape[1])
    length = stop - first
    if 0 < length < first:
        filling = values[:, first - length - 1 : first - 1][:, ::-1]
        step = values[:, [stop]] - filling[:, -1:] if stop < values.shape[1] else 0.0
        values[:, first:stop] = filling + step * np.linspace(0, 1, length)
    elif 0 < length < values.shape[1] - stop:
        patch(values[:, ::-1], values.shape[1] - stop, values.shape[1] - first)


def _power_ratios(rows: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """At each sample, the ratio of each row's power to its level nearby."""
    power = filters.band_pass(rows, rate_hz, *band_hz, order=2) ** 2
    # The higher of the levels before and after, so that the start of an effort is no transient.
    level = filters.moving_median(power, rate_hz, 1.5)
    level = ndimage.maximum_filter1d(level, round(rate_hz)) + 1e-3 * power.mean() + 1e-300
    return filters.moving_mean(power, round(_SMOOTHING_S * rate_hz)) / level
