"""Segment spectra, from which every Welch estimate is a mean."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, signal

_taper = lru_cache(maxsize=32)(signal.get_window)


def cut_segments(data: ArrayLike, samples: int, step: int | None = None) -> NDArray[np.float64]:
    """A view of (..., time) as (..., segments, samples). The remainder is dropped."""
    values = np.asarray(data, dtype=float)
    if values.shape[-1] < samples:
        return np.empty((*values.shape[:-1], 0, samples))
    windows = np.lib.stride_tricks.sliding_window_view(values, samples, axis=-1)
    return windows[..., :: step or samples, :]


def segment_spectra(
    segments: ArrayLike, rate_hz: float, window: str | tuple[str, float] = "hann"
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Frequencies, and the transform of each segment with its mean removed and `window` applied.

    Scaled so that the mean of |X|^2 over segments is the one-sided density of
    `scipy.signal.welch`, in unit^2 / Hz.
    """
    values = np.asarray(segments, dtype=float)
    samples = values.shape[-1]
    taper = _taper(window, samples)
    spectra = fft.rfft((values - values.mean(axis=-1, keepdims=True)) * taper)
    spectra /= np.sqrt(rate_hz * np.sum(taper**2))
    spectra[..., 1 : (samples + 1) // 2] *= np.sqrt(2)
    return fft.rfftfreq(samples, 1 / rate_hz), spectra


class FewBins:
    """Some bins of `segment_spectra` as one product, for a closed loop that cannot wait."""

    def __init__(self, samples: int, rate_hz: float, bins: NDArray[np.intp]) -> None:
        self.hz = bins * rate_hz / samples
        taper = _taper("hann", samples)
        turns = np.outer(np.arange(samples), bins) % samples / samples
        waves = taper[:, np.newaxis] * np.exp(-2j * np.pi * turns)
        sides = np.where((bins > 0) & (2 * bins < samples), 2, 1)
        waves = (waves - waves.mean(axis=0)) * np.sqrt(sides / (rate_hz * np.sum(taper**2)))
        self._parts = waves.view(float)

    def __call__(self, segments: NDArray[np.float64]) -> NDArray[np.complex128]:
        return (segments @ self._parts).view(complex)


def erd_percent(rest_power: ArrayLike, active_power: ArrayLike) -> NDArray[np.float64]:
    """Compute the event-related desynchronisation, ``100 (rest - active) / rest``.

    Args:
        rest_power: The power at rest, in any unit and shape.
        active_power: The power during movement, in the same unit.

    Returns:
        The ERD in %. It is positive if the power falls, and NaN if the power at rest is zero.
    """
    rest = np.asarray(rest_power, dtype=float)
    return 100 * (rest - np.asarray(active_power, dtype=float)) / np.where(rest > 0, rest, np.nan)


def in_band(frequencies_hz: ArrayLike, band_hz: tuple[float, float]) -> NDArray[np.bool_]:
    """Which frequencies lie in a band, edges included."""
    frequencies = np.asarray(frequencies_hz)
    return (frequencies >= band_hz[0] - 1e-9) & (frequencies <= band_hz[1] + 1e-9)


def near_mains(
    frequencies_hz: ArrayLike, mains_hz: ArrayLike, within_hz: float
) -> NDArray[np.bool_]:
    """Which frequencies lie within `within_hz` of a multiple of any of `mains_hz`."""
    frequencies = np.asarray(frequencies_hz)[:, np.newaxis]
    lines = np.atleast_1d(mains_hz)
    nearest = np.maximum(1, np.round(frequencies / lines)) * lines
    return np.any(np.abs(frequencies - nearest) <= within_hz + 1e-9, axis=1)


def coherence_limit(segments: float, alpha: float = 0.05, bins: int = 1) -> float:
    """The squared coherence that chance exceeds with probability `alpha` in any of `bins`.

    For one bin this is 1 - alpha^(1 / (L - 1)); more bins get Sidak's correction.
    """
    per_bin = -np.expm1(np.log1p(-alpha) / bins)
    return float(1 - per_bin ** (1 / (segments - 1)))


def coherence_p(coherence: float, segments: float, bins: int = 1) -> float:
    """The probability that chance reaches this squared coherence in any of `bins`."""
    per_bin = max(0.0, 1 - coherence) ** (segments - 1)
    return 1.0 if per_bin >= 1 else float(-np.expm1(bins * np.log1p(-per_bin)))
