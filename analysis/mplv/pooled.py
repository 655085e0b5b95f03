"""Phase locking pooled over time as well as over epochs, which finds weaker coupling than M-PLV.

M-PLV takes a magnitude at every moment, and each adds its own noise. Where the phase relation
holds through the epoch, summing first and taking one magnitude loses nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analysis.mplv.estimate import Phasors
from analysis.mplv.resample import spread_lags
from analysis.steps.chance import critical_value, permutation_p, rotated_maxima

_DRAWS_AT_ONCE = 1000


@dataclass(frozen=True, kw_only=True)
class Pooled:
    lags_ms: NDArray[np.float64]
    """As far below zero, where the muscle leads, as above."""
    curve: NDArray[np.float64]
    locking: float
    """The curve's largest value from zero up, which is what is tested."""
    p_value: float
    threshold: float
    surrogates: NDArray[np.float64]
    lag_ms: float
    lag_ci_ms: tuple[float, float]
    """The 95 % percentile interval from resampling the epochs."""
    noise: float
    """The standard error of the real and of the imaginary part of the mean, at one lag."""


def pooled_locking(
    eeg: Phasors,
    emg: Phasors,
    history: int,
    rate_hz: float,
    bandwidth_hz: float,
    surrogates: int,
    bootstraps: int,
    alpha: float,
    rng: np.random.Generator,
    inflation: float = 1.0,
) -> list[Pooled]:
    """For each of `eeg`, (channels, epochs, history + samples), with `emg`, which has the same.

    `inflation` widens chance, for epochs from which their mean was taken.
    """
    lags_ms = np.arange(-history, history + 1) * 1000 / rate_hz
    products = [_by_lag(channel, emg, history) for channel in eeg]
    tested = history + spread_lags(history, rate_hz / bandwidth_hz / 20)
    every = np.hstack([one[:, tested] for one in products])
    null = inflation * rotated_maxima(every, surrogates, rng) / len(emg)
    found = []
    for own in products:
        curve, peaks = np.abs(own.mean(axis=0)), []
        for done in range(0, bootstraps, _DRAWS_AT_ONCE):
            draws = min(_DRAWS_AT_ONCE, bootstraps - done)
            counts = rng.multinomial(len(own), np.full(len(own), 1 / len(own)), draws)
            peaks.append(np.abs(counts.astype(np.complex64) @ own).argmax(axis=1))
        lag_ms, locking = float(lags_ms[curve.argmax()]), float(curve[tested].max())
        low, high = np.quantile(lags_ms[np.concatenate(peaks)], [0.025, 0.975])
        found.append(
            Pooled(
                lags_ms=lags_ms,
                curve=curve,
                locking=locking,
                p_value=permutation_p(locking, null),
                threshold=float(critical_value(null, alpha)),
                surrogates=null,
                lag_ms=lag_ms,
                lag_ci_ms=(float(min(low, lag_ms)), float(max(high, lag_ms))),
                noise=inflation
                * float(np.sqrt(np.mean(np.abs(own[:, tested]) ** 2) / (2 * len(own)))),
            )
        )
    return found


def _by_lag(eeg: Phasors, emg: Phasors, history: int) -> Phasors:
    """Each epoch's mean product at lags from -history to history: (epochs, lags)."""
    size = fft.next_fast_len(eeg.shape[-1])

    def following(leader: Phasors, follower: Phasors) -> Phasors:
        spectra = fft.fft(leader, size) * fft.fft(follower[:, history:], size).conj()
        return fft.ifft(spectra)[:, history::-1] / (eeg.shape[-1] - history)

    return np.hstack([following(emg, eeg)[:, :0:-1].conj(), following(eeg, emg)])
