"""Trials in which the forehead or the jaw was tense, by the rule of Fu et al. 2006."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, signal

from analysis.erd.power import Floats

BAND_HZ = (45.0, 70.0)
SITES = ("AF7", "AF8", "FT7", "FT8")
NEIGHBOURS = 5
_MAINS_GUARD_HZ = 2.0


def muscle_band_power(
    epochs: ArrayLike,
    rate: float,
    band_hz: tuple[float, float] = BAND_HZ,
    mains_hz: Sequence[float] = (),
) -> Floats:
    """Return the power (V²) of the last axis in a band, leaving out 2 Hz either side of mains.

    Both mains frequencies lie inside 45-70 Hz. A Hann taper keeps their skirts, and those of slow
    waves, out of the rest of the band.
    """
    data = np.asarray(epochs, dtype=float)
    _, density = signal.periodogram(data, rate, window="hann", axis=-1)
    frequencies = fft.rfftfreq(data.shape[-1], 1 / rate)
    inside = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    for line_hz in mains_hz:
        inside &= np.abs(frequencies - line_hz) > _MAINS_GUARD_HZ
    return density[..., inside].sum(axis=-1) * rate / data.shape[-1]


def tense_trials(
    power: ArrayLike,
    neighbours: Mapping[int, Sequence[int]],
    threshold_sd: float = 1.0,
    agreeing: int = 3,
) -> NDArray[np.bool_]:
    """Return (trials, watched electrodes): whether scalp muscle showed at each.

    `power` is (trials, electrodes), from one kind of interval. `neighbours` maps each watched
    electrode to those around it. Muscle shows where the watched electrode and at least `agreeing`
    neighbours each exceed their own mean over trials by `threshold_sd` standard deviations.
    """
    values = np.asarray(power, dtype=float)
    high = values > values.mean(axis=0) + threshold_sd * values.std(axis=0, ddof=1)
    return np.stack(
        [
            high[:, watched] & (high[:, list(around)].sum(axis=1) >= agreeing)
            for watched, around in neighbours.items()
        ],
        axis=1,
    )
