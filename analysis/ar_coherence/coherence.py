"""Time-frequency coherence from autoregressive fits in sliding windows (Fang et al. 2009)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from analysis.ar_coherence.model import Floats, fit_pairs, order_criteria, pair_spectra, stabilise
from rig.dsp.spectra import in_band
from rig.errors import CortirigError
from rig.system.cores import spread

_PAIRS_AT_ONCE = 1_200
_ORDER_SAMPLE = (12, 8)  # trials and EEG channels that the choice of an order looks at


@dataclass(frozen=True)
class Windows:
    """Rectangular windows of equal length along an epoch.

    Attributes:
        starts: The first sample of each window, (windows,).
        length: The length of each window, in samples.
    """

    starts: NDArray[np.intp]
    length: int

    @classmethod
    def sliding(
        cls, samples: int, rate: float, window_s: float = 0.512, overlap_s: float = 0.128
    ) -> Windows:
        """Return the sliding windows that fit in an epoch. The defaults are the paper's.

        Args:
            samples: The length of the epoch, in samples.
            rate: The sampling rate in Hz.
            window_s: The length of each window, in seconds.
            overlap_s: The overlap of neighbouring windows, in seconds.
        """
        length, step = round(window_s * rate), (window_s - overlap_s) * rate
        if step < 1 or length > samples:
            raise CortirigError(
                f"Windows of {window_s:g} s with {overlap_s:g} s of overlap do not fit an epoch of "
                f"{samples / rate:g} s. Make the overlap shorter than the window, and the window "
                "no longer than the epoch."
            )
        starts = np.round(np.arange(0, samples, step)).astype(np.intp)
        return cls(starts[starts + length <= samples], length)

    def centres_s(self, rate: float) -> Floats:
        """Return each window's centre, in seconds from the start of the epoch.

        Args:
            rate: The sampling rate in Hz.
        """
        return (self.starts + self.length / 2) / rate

    def slices(self) -> list[slice]:
        """Return each window as a slice of the sample axis."""
        return [slice(start, start + self.length) for start in self.starts]


def ar_coherence(
    eeg: ArrayLike,
    emg: ArrayLike,
    rate: float,
    frequencies_hz: ArrayLike,
    *,
    order: int = 7,
    windows: Windows | None = None,
) -> Floats:
    """Estimate time-frequency coherence from autoregressive models.

    Each pair, trial and window gets its own model, which is damped if it is unstable (see
    `stabilise`). The spectra are averaged over trials before they are normalised.

    A model resolves about ``rate / (2 * order)`` Hz. Order 7 separates beta from gamma at 125 Hz,
    but not at 1000 Hz, so decimate first.

    Args:
        eeg: (trials, channels, samples).
        emg: (trials, muscles, samples).
        rate: The sampling rate in Hz.
        frequencies_hz: The frequencies to evaluate, (frequencies,).
        order: The order of the models.
        windows: The windows within each trial. By default, `Windows.sliding`.

    Returns:
        Magnitude-squared coherence, (EEG channels, muscles, windows, frequencies).
    """
    x, y = check_epochs(eeg, emg)
    frequencies = check_frequencies(frequencies_hz, rate)
    windows = windows or Windows.sliding(x.shape[-1], rate)
    step = max(1, _PAIRS_AT_ONCE // (x.shape[1] * y.shape[1]))

    def in_window(window: slice) -> np.ndarray:
        total = np.zeros((x.shape[1], y.shape[1], 4, frequencies.size))
        for first in range(0, len(x), step):
            trials = slice(first, first + step)
            fits = fit_pairs(x[trials, :, window], y[trials, :, window], order)
            total += pair_spectra(stabilise(fits, windows.length), frequencies, rate).sum(axis=0)
        return normalise(total)

    return np.stack(list(spread(in_window, windows.slices())), axis=2)


def normalise(spectra: NDArray[np.floating]) -> NDArray[np.floating]:
    """Turn summed `pair_spectra` (..., 4, frequencies) into magnitude-squared coherence."""
    eeg, emg, real, imaginary = np.moveaxis(spectra, -2, 0)
    return (real * real + imaginary * imaginary) / (eeg * emg)


def choose_order(
    eeg: ArrayLike,
    emg: ArrayLike,
    windows: Windows,
    max_order: int,
    criterion: Literal["bic", "fpe"] = "bic",
) -> int:
    """Return the model order with the lowest mean criterion over the session.

    The mean is over every window and muscle of up to 12 trials and 8 channels, evenly spread.

    Args:
        eeg: (trials, channels, samples).
        emg: (trials, muscles, samples).
        windows: The windows within each trial.
        max_order: The highest order to try.
        criterion: "bic" for the Bayesian information criterion, or "fpe" for the final prediction
            error.
    """
    x, y = check_epochs(eeg, emg)
    trials, channels = (
        np.unique(np.linspace(0, size - 1, most).round().astype(int))
        for size, most in zip(x.shape[:2], _ORDER_SAMPLE, strict=True)
    )
    x, y = x[trials][:, channels], y[trials]
    values = np.concatenate(
        [
            order_criteria(x[..., window], y[..., window], max_order, criterion).reshape(
                max_order, -1
            )
            for window in windows.slices()
        ],
        axis=1,
    )
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        raise CortirigError("No EEG-EMG pair could be fitted. Check for flat channels and NaNs.")
    return int(values.mean(axis=1).argmin()) + 1


def scaled_band_power(epochs: ArrayLike, rate: float, band_hz: tuple[float, float]) -> Floats:
    """Compute the power in a band, with each trial scaled to unit amplitude.

    Each trial is divided by its mean absolute value, so electrode contact and gain have no effect.

    Args:
        epochs: (trials, channels, samples).
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band.

    Returns:
        The mean spectral density in the band in 1/Hz, (channels,).
    """
    return scaled_spectra(epochs, rate, band_hz)[1].mean(axis=-1)


def scaled_spectra(
    epochs: ArrayLike, rate: float, band_hz: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return the band's frequencies, and the densities of `scaled_band_power` at each."""
    data = np.asarray(epochs, dtype=float)
    frequencies = fft.rfftfreq(data.shape[-1], 1 / rate)
    inside = in_band(frequencies, band_hz)
    total = np.zeros((data.shape[1], inside.sum()))
    for trial in data:
        scaled = trial / np.abs(trial).mean(axis=-1, keepdims=True)
        total += np.abs(fft.rfft(scaled)[:, inside]) ** 2
    return frequencies[inside], 2 * total / (len(data) * rate * data.shape[-1])


def check_epochs(eeg: ArrayLike, emg: ArrayLike) -> tuple[Floats, Floats]:
    """Return both as float arrays of (trials, channels, samples) that belong together."""
    x, y = np.asarray(eeg, dtype=float), np.asarray(emg, dtype=float)
    if x.ndim != 3 or y.ndim != 3 or x.shape[::2] != y.shape[::2] or not (x.size and y.size):
        raise CortirigError(
            f"EEG has shape {x.shape} and EMG {y.shape}. Give two (trials, channels, samples) "
            "arrays with the same trials and samples."
        )
    return x, y


def check_frequencies(frequencies_hz: ArrayLike, rate: float) -> Floats:
    """Return the frequencies as an array, refusing those that the rate cannot hold."""
    frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    if frequencies.max() > rate / 2:
        raise CortirigError(
            f"Coherence was asked for up to {frequencies.max():g} Hz, but data sampled at "
            f"{rate:g} Hz end at {rate / 2:g} Hz. Ask for lower frequencies or decimate less."
        )
    return frequencies
