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
    """Compute the power in the band where scalp muscles are active.

    Both mains frequencies lie inside 45-70 Hz. A Hann taper keeps their leakage, and that of slow
    waves, out of the rest of the band.

    Args:
        epochs: (..., samples), in volts.
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band.
        mains_hz: Mains frequencies. 2 Hz on each side of them are left out.

    Returns:
        The power in V², with the shape of `epochs` without its last axis.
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
    """Find the trials with scalp muscle activity at some electrodes.

    There is activity if the electrode and enough of its neighbours each exceed their own mean over
    trials by `threshold_sd` standard deviations.

    Args:
        power: (trials, electrodes), from one kind of interval.
        neighbours: For each electrode to check, its index and the indices of its neighbours.
        threshold_sd: The threshold, in standard deviations.
        agreeing: How many neighbours must also exceed the threshold.

    Returns:
        Booleans, (trials, checked electrodes).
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
