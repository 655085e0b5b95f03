"""Coherence from spectra, and Welch cross-spectra with what follows from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage, signal, special

from rig.dsp.spectra import coherence_limit, cut_segments, segment_spectra
from rig.errors import CortirigError

Spectra = NDArray[np.complexfloating]
"""(epochs, channels, frequencies), or by taper: (epochs, channels, tapers, frequencies)."""


def unit_power(spectra: Spectra) -> Spectra:
    """As (frequencies, channels, epochs, tapers), each channel's power at a frequency summing to 1.

    A sum of their products is a coherency. A channel without power is NaN, and so is its coherence.
    """
    values = spectra.reshape(*spectra.shape[:2], -1, spectra.shape[-1]).transpose(3, 1, 0, 2)
    values = values.astype(complex, order="C")
    return _over_root(values, np.sum(np.abs(values) ** 2, axis=(2, 3), keepdims=True))


def coherence(eeg: Spectra, emg: Spectra) -> NDArray[np.float64]:
    """Compute the magnitude-squared coherence over all epochs.

    Args:
        eeg: Spectra, (epochs, channels, frequencies) or (epochs, channels, tapers, frequencies).
        emg: Spectra in the same layout.

    Returns:
        Coherence, (EEG channels, EMG channels, frequencies).
    """
    x, y = (one.reshape(*one.shape[:2], -1) for one in map(unit_power, (eeg, emg)))
    return np.abs(x @ y.conj().transpose(0, 2, 1)).transpose(1, 2, 0) ** 2


def chance_inflation(
    power_a: NDArray[np.float64], power_b: NDArray[np.float64], squared: NDArray[np.float64]
) -> NDArray[np.float64]:
    """By frequency, how many times chance coherence is raised by powers that rise together.

    Powers are (segments, frequencies), and `squared` is their signals' coherence, which raises the
    product by itself. The factor is 1 unless the segments show more than their own scatter.
    """
    means = power_a.mean(axis=0) * power_b.mean(axis=0)
    ratio = np.mean(power_a * power_b, axis=0) / np.where(means > 0, means, np.inf)
    ratio = ndimage.uniform_filter1d(ratio - np.nan_to_num(squared), 9)
    return np.where(ratio > 1 + 1.2 / np.sqrt(len(power_a)), ratio, 1.0)


def _over_root(values: Spectra, power: NDArray[np.float64]) -> Spectra:
    return values * np.where(power > 0, power, np.nan) ** -0.5


@dataclass(frozen=True)
class CrossSpectrum:
    """One-sided spectral densities of two signals a and b, averaged over segments.

    Attributes:
        rate_hz: The sampling rate in Hz.
        samples: The number of samples in each segment.
        power_a: The density of a in unit²/Hz, (frequencies,).
        power_b: The density of b, likewise.
        cross: The mean of conj(A) B, as in `scipy.signal.csd`.
        segments: The number of segments.
        effective_segments: The equivalent number of independent segments. It is lower if they
            overlap.
        window: The window's name, as for `scipy.signal.get_window`.
    """

    rate_hz: float
    samples: int
    power_a: NDArray[np.float64]
    power_b: NDArray[np.float64]
    cross: NDArray[np.complex128]
    segments: int
    effective_segments: float
    window: str = "hann"

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """The frequencies of the spectra, (frequencies,)."""
        return fft.rfftfreq(self.samples, 1 / self.rate_hz)

    @property
    def coherence(self) -> NDArray[np.float64]:
        """The magnitude-squared coherence, (frequencies,). NaN where a signal has no power."""
        return np.abs(_over_root(self.cross, self.power_a * self.power_b)) ** 2

    @property
    def phase_deg(self) -> NDArray[np.float64]:
        """The phase of b minus that of a: it falls with frequency when b lags."""
        return np.degrees(np.angle(self.cross))

    def limit(self, alpha: float = 0.05, bins: int = 1) -> float:
        """Return the confidence limit, which chance exceeds with probability `alpha`.

        Args:
            alpha: The significance level.
            bins: The number of frequencies to correct for.
        """
        return coherence_limit(self.effective_segments, alpha, bins)

    def cumulant(
        self, alpha: float = 0.05
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        """Compute the cumulant density.

        It is the inverse transform of the cross-spectrum, scaled here to a correlation coefficient.
        At positive lags b follows a.

        Args:
            alpha: The significance level.

        Returns:
            The lags in seconds, the values at those lags, and their two-sided confidence limit for
            one lag.
        """
        scale = np.sqrt(self.power_a.sum() * self.power_b.sum())
        values = fft.irfft(self.cross, self.samples) * self.samples / 2 / scale
        lags_s = (np.arange(self.samples) - self.samples // 2) / self.rate_hz
        # A taper makes neighbouring frequencies share their noise.
        taper = signal.get_window(self.window, self.samples)
        sharing = np.mean(taper**4) / np.mean(taper**2) ** 2
        variance = sharing * np.sum(self.power_a * self.power_b) / (2 * self.effective_segments)
        limit = special.ndtri(1 - alpha / 2) * np.sqrt(variance) / scale
        return lags_s, fft.fftshift(values), float(limit)


class RunningCoherence:
    """Welch's estimate of coherence, which is updated as the data arrive.

    Args:
        rate_hz: The sampling rate in Hz.
        segment_s: The length of each segment.
        overlap: The overlap of neighbouring segments, as a fraction of their length.
        window: The window's name, as for `scipy.signal.get_window`.
    """

    def __init__(
        self, rate_hz: float, segment_s: float = 1.0, overlap: float = 0.0, window: str = "hann"
    ) -> None:
        self.rate_hz, self.window = rate_hz, window
        self.samples = max(4, round(segment_s * rate_hz))
        self.step = max(1, self.samples - round(overlap * self.samples))
        self.segments = 0
        self._powers = np.zeros((2, self.samples // 2 + 1))
        self._cross = np.zeros(self.samples // 2 + 1, dtype=complex)

    def add(self, a: ArrayLike, b: ArrayLike) -> None:
        """Add continuous data of both signals.

        The data are cut into whole segments from the first sample, and the remainder is dropped.
        Nothing is filtered or rectified here.

        Args:
            a: The first signal, (samples,) or (trials, samples).
            b: The second signal, with the same shape.
        """
        if np.shape(a) != np.shape(b):
            raise CortirigError(
                f"The signals have shapes {np.shape(a)} and {np.shape(b)}. "
                "Give the same samples of both."
            )
        both = np.array([a, b], dtype=float)
        segments = cut_segments(both, self.samples, self.step).reshape(2, -1, self.samples)
        if not np.isfinite(segments).all():
            raise CortirigError("The signals have missing values (NaN). Leave those parts out.")
        _, spectra = segment_spectra(segments, self.rate_hz, self.window)
        self._powers += np.sum(np.abs(spectra) ** 2, axis=1)
        self._cross += np.sum(spectra[0].conj() * spectra[1], axis=0)
        self.segments += segments.shape[1]

    def spectrum(self) -> CrossSpectrum:
        """The estimate so far. It needs two segments."""
        count = self.segments
        if count < 2:
            raise CortirigError(
                f"The signals hold {count} segments of {self.samples / self.rate_hz:g} s, and the "
                "coherence of fewer than two is always 1. Give more data or shorter segments."
            )
        power_a, power_b = self._powers / count
        cross = np.asarray(self._cross / count, dtype=complex)
        effective = effective_segments(count, self.samples, self.step, self.window)
        return CrossSpectrum(
            rate_hz=self.rate_hz,
            samples=self.samples,
            power_a=power_a,
            power_b=power_b,
            cross=cross,
            segments=count,
            effective_segments=effective,
            window=self.window,
        )


def welch_coherence(
    a: ArrayLike,
    b: ArrayLike,
    rate_hz: float,
    segment_s: float = 1.0,
    overlap: float = 0.0,
    window: str = "hann",
) -> CrossSpectrum:
    """Estimate the spectra and the coherence of two signals by Welch's method.

    Each segment has its mean removed, and none crosses from one trial into the next. Nothing is
    filtered or rectified here.

    Args:
        a: The first signal, (samples,) or (trials, samples).
        b: The second signal, with the same shape.
        rate_hz: The sampling rate in Hz.
        segment_s: The length of each segment.
        overlap: The overlap of neighbouring segments, as a fraction of their length.
        window: The window's name, as for `scipy.signal.get_window`.
    """
    running = RunningCoherence(rate_hz, segment_s, overlap, window)
    running.add(a, b)
    return running.spectrum()


def effective_segments(segments: int, samples: int, step: int, window: str) -> float:
    """How many independent segments would give the same variance as these (Welch 1967)."""
    taper = signal.get_window(window, samples)
    shifts = np.arange(step, min(samples, segments * step), step)
    shared = np.array([taper[shift:] @ taper[:-shift] for shift in shifts]) / (taper @ taper)
    return float(segments / (1 + 2 * np.sum((1 - shifts / step / segments) * shared**2)))
