"""Power of EEG rhythms, and its fall from rest as a percentage."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, signal

from rig.dsp.spectra import erd_percent as erd_percent
from rig.errors import CortirigError

Floats = NDArray[np.float64]


def periodogram(epochs: ArrayLike, rate: float, frequencies_hz: ArrayLike) -> Floats:
    """Return the boxcar periodogram (V²/Hz) of the last axis at any frequencies.

    A straight line is removed first, because a boxcar would spread the movement-related
    potential into the alpha band.
    """
    data = signal.detrend(np.asarray(epochs, dtype=float), axis=-1)
    angles = 2 * np.pi * np.outer(np.arange(data.shape[-1]) / rate, np.asarray(frequencies_hz))
    power = (data @ np.cos(angles)) ** 2 + (data @ np.sin(angles)) ** 2
    return 2 * power / (rate * data.shape[-1])


def band_power(epochs: ArrayLike, rate: float, band_hz: tuple[float, float]) -> Floats:
    """Compute the power in a band at every sample.

    It is half the squared Hilbert envelope after a zero-phase second-order Butterworth band-pass.
    The first and last ``2 / bandwidth`` seconds hold the filter's transient.

    Args:
        epochs: (..., samples), in volts.
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band.

    Returns:
        The power in V², with the shape of `epochs`.
    """
    if not 0 < band_hz[0] < band_hz[1] < rate / 2:
        raise CortirigError(
            f"The band {band_hz[0]:g}-{band_hz[1]:g} Hz does not lie between 0 and {rate / 2:g} "
            "Hz, half the sampling rate. Choose a band that does."
        )
    data = np.asarray(epochs, dtype=float)
    sections = signal.butter(2, band_hz, "bandpass", fs=rate, output="sos")
    filtered = signal.sosfiltfilt(sections, data, axis=-1)
    analytic = signal.hilbert(filtered, fft.next_fast_len(data.shape[-1]), axis=-1)
    return np.abs(analytic[..., : data.shape[-1]]) ** 2 / 2


def welch_band_power(epochs: ArrayLike, rate: float, band_hz: tuple[float, float]) -> Floats:
    """Compute the power in a band by Welch's method.

    It uses Hann windows of 1 s that overlap by half. The edges of the band are included.

    Args:
        epochs: (..., samples), in volts.
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band.

    Returns:
        The power in V², with the shape of `epochs` without its last axis.
    """
    data = np.asarray(epochs, dtype=float)
    frequencies, density = signal.welch(data, rate, nperseg=min(round(rate), data.shape[-1]))
    step = frequencies[1]
    inside = (frequencies > band_hz[0] - step / 100) & (frequencies < band_hz[1] + step / 100)
    return density[..., inside].sum(axis=-1) * step
