"""Multitaper magnitude-squared coherence from per-epoch spectra.

Spectra are (epochs, channels, tapers, frequencies). Each epoch is transformed once; any selection
of epochs is then a weighted sum, and thousands of selections are one matrix product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.signal.windows import dpss

from rig.dsp.coherence import Spectra, unit_power
from rig.dsp.spectra import in_band
from rig.system.cores import spread

_LEAST_CONCENTRATION = 0.9


@lru_cache(maxsize=8)
def tapers(samples: int, time_half_bandwidth: float) -> NDArray[np.float64]:
    """The Slepian tapers with over 90 % of their power in the band, weighted by that share."""
    count = max(1, int(2 * time_half_bandwidth))
    windows, shares = dpss(samples, time_half_bandwidth, count, sym=False, return_ratios=True)
    kept = (shares > _LEAST_CONCENTRATION) | (shares == shares.max())
    return windows[kept] * np.sqrt(shares[kept] / shares[kept].sum())[:, np.newaxis]


def tapered_spectra(
    epochs: ArrayLike,
    rate_hz: float,
    time_half_bandwidth: float = 2.0,
    band_hz: tuple[float, float] | None = None,
) -> tuple[NDArray[np.float64], Spectra]:
    """Compute the Fourier transform of each epoch under each taper.

    Each epoch's mean is removed. Summed over tapers, |X|² is the one-sided density in unit²/Hz
    (twice that at 0 Hz and at half the rate).

    Args:
        epochs: (epochs, channels, samples).
        rate_hz: The sampling rate in Hz.
        time_half_bandwidth: The time-half-bandwidth product of the tapers.
        band_hz: The lower and upper edge of the frequencies to keep. By default, all are kept.

    Returns:
        The frequencies in Hz, and complex spectra of shape (epochs, channels, tapers, frequencies).
    """
    data = np.asarray(epochs, dtype=float)
    windows = tapers(data.shape[-1], time_half_bandwidth) * np.sqrt(2 / rate_hz)
    frequencies = fft.rfftfreq(data.shape[-1], 1 / rate_hz)
    bins = np.flatnonzero(in_band(frequencies, band_hz or (0.0, rate_hz)))
    kept = slice(bins[0], bins[-1] + 1) if len(bins) else slice(0)
    spectra = np.empty((*data.shape[:-1], len(windows), len(bins)), dtype=complex)
    for epoch, out in zip(data, spectra, strict=True):  # one at a time stays in the cache
        centred = epoch - epoch.mean(axis=-1, keepdims=True)
        out[...] = fft.rfft(centred[..., np.newaxis, :] * windows)[..., kept]
    return frequencies[kept], spectra


def draw_counts(
    epochs: int, size: int, draws: int, rng: np.random.Generator, replace: bool = True
) -> NDArray[np.float32]:
    """Draw random selections of epochs.

    Args:
        epochs: The number of available epochs.
        size: The number of epochs in each selection.
        draws: The number of selections.
        rng: The random number generator.
        replace: Whether to draw with replacement.

    Returns:
        How often each epoch occurs in each selection, (draws, epochs).
    """
    if replace:
        return rng.multinomial(size, np.full(epochs, 1 / epochs), draws).astype(np.float32)
    if size > epochs:
        raise ValueError(f"cannot draw {size} of {epochs} epochs without replacement")
    counts = np.tile(np.arange(epochs) < size, (draws, 1)).astype(np.float32)
    return rng.permuted(counts, axis=1, out=counts)


def mean_over_draws(eeg: Spectra, emg: Spectra, counts: ArrayLike) -> NDArray[np.float64]:
    """Average `coherence` over selections of epochs.

    The products run in single precision, which is good to about 1e-7.

    Args:
        eeg: Spectra, (epochs, channels, tapers, frequencies).
        emg: Spectra, (epochs, muscles, tapers, frequencies).
        counts: The selections from `draw_counts`, (draws, epochs).

    Returns:
        Coherence, (EEG channels, muscles, frequencies).
    """
    means = _over_draws(eeg, emg, counts, lambda squares, scale: squares @ scale / len(scale))
    return np.array(np.transpose(list(means)), dtype=float, order="C")


def peak_of_each_draw(eeg: Spectra, emg: Spectra, counts: ArrayLike) -> NDArray[np.float32]:
    """Find the largest `coherence` in each selection of epochs.

    If the selections have one size and no repeats, the mean of these peaks has the same chance
    level for any number of epochs. That is not true for the peak of `mean_over_draws`, which falls
    as the number of epochs grows.

    Args:
        eeg: Spectra, (epochs, channels, tapers, frequencies).
        emg: Spectra, (epochs, muscles, tapers, frequencies).
        counts: The selections from `draw_counts`, (draws, epochs).

    Returns:
        The largest coherence over channels and frequencies, (draws,).
    """
    peaks = np.zeros(len(np.asarray(counts)), dtype=np.float32)
    for some in _over_draws(eeg, emg, counts, lambda squares, by: np.fmax.reduce(squares) * by):
        np.fmax(peaks, np.fmax.reduce(some), out=peaks)
    return peaks


def _over_draws(
    eeg: Spectra, emg: Spectra, counts: ArrayLike, reduce: Callable[[NDArray, NDArray], NDArray]
) -> Iterator[list[NDArray]]:
    """By frequency and muscle, `reduce` of coherence's factors: (electrodes, draws), (draws,)."""
    weights = np.ascontiguousarray(np.transpose(counts), dtype=np.float32)
    # Squared volts would underflow single precision.
    scalp, arm = (unit_power(one).astype(np.complex64) for one in (eeg, emg))

    def at_frequency(index: int) -> list[NDArray]:
        x, y, reduced = scalp[index], arm[index], []
        sums = np.empty((2, eeg.shape[1], weights.shape[1]), dtype=np.float32)
        x_scale, y_scale = (_reciprocal((np.abs(z) ** 2).sum(axis=-1) @ weights) for z in (x, y))
        for muscle, own in enumerate(y.conj()):
            cross = np.einsum("cek,ek->ce", x, own)
            parts = np.concatenate([cross.real, cross.imag])
            np.matmul(parts, weights, out=sums.reshape(len(parts), -1))
            np.square(sums, out=sums)
            sums[0] += sums[1]
            sums[0] *= x_scale
            reduced.append(reduce(sums[0], y_scale[muscle]))
        return reduced

    return spread(at_frequency, range(len(scalp)))


def _reciprocal(values: NDArray) -> NDArray:
    with np.errstate(divide="ignore"):
        result = 1 / values
    if not values.min() > 0:
        result[~(values > 0)] = np.nan
    return result
