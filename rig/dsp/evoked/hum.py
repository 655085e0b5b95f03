"""Subtract mains hum from a sweep without a filter: fit it before the stimulus, and continue it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

HUM_FIT_S = 0.2
_SHORTEST_FIT_S = 0.1
_HARMONICS = 5
_DEVIATIONS_HZ = np.linspace(-0.2, 0.2, 9)  # Of the mains from its nominal frequency.
# A fit to EMG alone explains some of it by chance, and continuing that would add noise.
_LEAST_EXPLAINED = 0.5


def without_hum(
    emg_v: NDArray[np.float64], baseline_stop: int, rate_hz: float, mains_hz: Sequence[float]
) -> tuple[NDArray[np.float64], float]:
    """The EMG less its hum, and the hum's size peak to peak. Unchanged where EMG outweighs hum.

    Args:
        emg_v: shaped (samples,).
        baseline_stop: the hum is fitted to the `HUM_FIT_S` before this sample.
        rate_hz: the sampling rate.
        mains_hz: the candidates for the mains frequency. The one that fits best is used.
    """
    count = min(round(HUM_FIT_S * rate_hz), baseline_stop)
    candidates = tuple(hz for hz in mains_hz if hz < 0.45 * rate_hz)
    if count < _SHORTEST_FIT_S * rate_hz or not candidates:
        return emg_v, 0.0
    first = baseline_stop - count
    frequencies_hz, line, bases = _bases(count, rate_hz, candidates)
    baseline = emg_v[first:baseline_stop]
    baseline = baseline - line @ (line.T @ baseline)
    explained = ((baseline @ bases) ** 2).sum(axis=1)
    best = int(explained.argmax())
    if explained[best] <= _LEAST_EXPLAINED * (baseline @ baseline):
        return emg_v, 0.0
    waves = _waves(np.arange(len(emg_v)) - first, frequencies_hz[best], rate_hz)
    weights = np.linalg.lstsq(np.c_[waves[first:baseline_stop], line], baseline, rcond=None)[0]
    hum_v = waves @ weights[: waves.shape[1]]
    return emg_v - hum_v, float(np.ptp(hum_v))


def _waves(samples: NDArray[np.intp], hz: float, rate_hz: float) -> NDArray[np.float64]:
    """A sine and a cosine for each harmonic that the rate can hold, as columns."""
    orders = np.arange(1, min(_HARMONICS, max(int(0.45 * rate_hz / round(hz)), 1)) + 1)
    phases = 2 * np.pi * hz / rate_hz * np.outer(samples, orders)
    return np.c_[np.sin(phases), np.cos(phases)]


@lru_cache(maxsize=16)
def _bases(
    count: int, rate_hz: float, mains_hz: tuple[float, ...]
) -> tuple[list[float], NDArray[np.float64], NDArray[np.float64]]:
    """The frequencies to try, and orthonormal bases of straight lines and of each one's hum."""
    samples = np.arange(count)
    line = np.linalg.qr(np.c_[np.ones(count), samples])[0]
    frequencies_hz = [float(hz + deviation) for hz in mains_hz for deviation in _DEVIATIONS_HZ]
    bases = np.zeros((len(frequencies_hz), count, 2 * _HARMONICS))
    for basis, hz in zip(bases, frequencies_hz, strict=True):
        own = np.linalg.qr(np.c_[line, _waves(samples, hz, rate_hz)])[0][:, 2:]
        basis[:, : own.shape[1]] = own
    return frequencies_hz, line, bases
