"""Chance and uncertainty of the M-PLV delay, by re-pairing and resampling whole epochs.

Both work on a coarse grid of moments, since the phase difference of two narrow-band signals
changes no faster than the band is wide. Shapes are those of `analysis.mplv.estimate`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from analysis.mplv.estimate import Phasors, history_samples
from analysis.steps.chance import pairings
from rig.system.cores import spread

_BATCH_VALUES = 250_000  # keeps the re-paired phasors of one batch in the processor's cache


def spread_moments(samples: int, spacing: float) -> NDArray[np.intp]:
    """Samples about `spacing` apart, spread evenly over the epoch."""
    count = int(np.clip(round(samples / spacing), 1, samples))
    return ((np.arange(count) + 0.5) * samples / count).astype(np.intp)


def spread_lags(max_lag: int, spacing: float) -> NDArray[np.intp]:
    """Lags about `spacing` apart, from 0 to `max_lag`."""
    lags = np.linspace(0, max_lag, round(max_lag / spacing) + 1)
    return np.unique(np.round(lags).astype(np.intp))


def shuffled_maxima(
    inputs: Phasors,
    output: Phasors,
    moments: NDArray[np.intp],
    lags: NDArray[np.intp],
    surrogates: int,
    rng: np.random.Generator,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The largest mean psi over `lags`, as recorded and with the epochs re-paired at random.

    Args:
        inputs: (channels, epochs, history + samples). Every channel sees the same re-pairings.

    Returns:
        The recorded value of each channel, and (surrogates, channels). Both come from the same
        grid, so comparing them is an exact permutation test however coarse the grid is.
    """
    history = history_samples(inputs, output, lags)
    channels, epochs = inputs.shape[:2]
    delayed = inputs[:, :, history + moments[:, np.newaxis] - lags]
    delayed = np.ascontiguousarray(delayed.transpose(2, 1, 0, 3), dtype=np.complex64)
    delayed = delayed.reshape(len(moments), epochs, channels * len(lags))
    conjugates = np.ascontiguousarray(output[:, moments].conj().T, dtype=np.complex64)

    def maxima(orders: NDArray[np.intp]) -> NDArray[np.float64]:
        total = np.zeros((len(orders), channels * len(lags)))
        for at_moment, conjugate in zip(delayed, conjugates, strict=True):
            total += np.abs(conjugate.take(orders) @ at_moment)
        return total.reshape(len(orders), channels, -1).max(axis=2) / (epochs * len(moments))

    batch = max(16, _BATCH_VALUES // epochs // 4)
    sizes = (min(batch, surrogates - done) for done in range(0, surrogates, batch))
    null = list(spread(maxima, (pairings(epochs, size, rng) for size in sizes)))
    return maxima(np.arange(epochs)[np.newaxis])[0], np.concatenate(null)


def bootstrap_lags(
    inputs: Phasors,
    output: Phasors,
    moments: NDArray[np.intp],
    lags: NDArray[np.intp],
    draws: int,
    rng: np.random.Generator,
) -> NDArray[np.intp]:
    """The best lag in each of `draws` resamplings of the epochs, with replacement."""
    history = history_samples(inputs, output, lags)
    epochs = len(output)
    counts = rng.multinomial(epochs, np.full(epochs, 1 / epochs), size=draws).astype(np.float32)
    total = np.zeros((draws, len(lags)), dtype=np.float32)
    for moment in moments:
        products = inputs[:, history + moment - lags] * output[:, [moment]].conj()
        parts = np.ascontiguousarray(products, dtype=np.complex64).view(np.float32)
        total += np.abs((counts @ parts).view(np.complex64))
    return lags[total.argmax(axis=1)]
