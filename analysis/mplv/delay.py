"""The corticomuscular delay, given only when the locking beats a calibrated test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.mplv.estimate import Phasors, locking_by_lag
from analysis.mplv.resample import bootstrap_lags, shuffled_maxima, spread_lags, spread_moments
from analysis.steps.chance import permutation_p


@dataclass(frozen=True)
class DelayEstimate:
    """The delay from one EEG channel to the EMG, with its test.

    Attributes:
        lags_ms: The lags that were tried, (lags,).
        curve: The time-averaged phase locking value (psi) at each lag, (lags,).
        time_course: psi at each sample of the epoch, at the best lag.
        p_value: The p value, corrected for the search over lags and over the channels tested
            together.
        threshold: The time-averaged psi that randomly paired epochs exceed with probability alpha.
        significant: Whether the test passed.
        delay_ms: The delay. It is None unless the test passed and the peak lies inside the range of
            lags.
        delay_ci_ms: The 95 % percentile interval from resampling the epochs.
        surrogates: The largest psi of each random pairing.
    """

    lags_ms: NDArray[np.float64]
    curve: NDArray[np.float64]
    time_course: NDArray[np.float64]
    p_value: float
    threshold: float
    significant: bool
    delay_ms: float | None
    delay_ci_ms: tuple[float, float] | None
    surrogates: NDArray[np.float64]

    @property
    def coherence(self) -> float:
        return float(self.curve.max())

    @property
    def best_lag_ms(self) -> float:
        """Where the curve peaks. Noise has a peak too: this is a delay only if `delay_ms` is."""
        return float(self.lags_ms[self.curve.argmax()])


def estimate_delays(
    eeg: Phasors,
    emg: Phasors,
    rate_hz: float,
    bandwidth_hz: float = 10.0,
    surrogates: int = 10_000,
    bootstraps: int = 1000,
    alpha: float = 0.05,
    seed: int = 0,
) -> list[DelayEstimate]:
    """Find how far the EMG's phase lags each EEG channel's, and test it against chance.

    Args:
        eeg: Unit phasors, exp(j phase), as (channels, epochs, history + samples). Every lag from 0
            to `history` is tried.
        emg: Unit phasors, (epochs, samples).
        rate_hz: The sampling rate in Hz.
        bandwidth_hz: The bandwidth of the filter that the phases came through. It sets how coarse a
            grid the surrogates may use.
        surrogates: The number of random pairings of the epochs.
        bootstraps: The number of resamples for the confidence interval.
        alpha: The significance level.
        seed: The seed of the random number generator.

    Returns:
        One estimate for each EEG channel.
    """
    samples = emg.shape[-1]
    lags = np.arange(max(eeg.shape[-1] - samples, 0) + 1)
    lags_ms = lags * 1000 / rate_hz
    cycle = rate_hz / bandwidth_hz
    moments, coarse_lags = spread_moments(samples, cycle / 2), spread_lags(lags[-1], cycle / 10)
    rng = np.random.default_rng(seed)
    recorded, null = shuffled_maxima(eeg, emg, moments, coarse_lags, surrogates, rng)
    largest = null.max(axis=1)
    threshold = float(np.quantile(largest, 1 - alpha))

    estimates = []
    for channel, statistic in zip(eeg, recorded, strict=True):
        psi = locking_by_lag(channel, emg, lags)
        curve = psi.mean(axis=1)
        best = int(curve.argmax())
        p_value = permutation_p(statistic, largest)
        delay_ms = interval_ms = None
        if p_value <= alpha and 0 < best < lags[-1]:
            delay_ms = float(lags_ms[best])
            # The peak is so flat that the surrogates' grid would move it by milliseconds.
            close = spread_moments(samples, cycle / 6)
            drawn = bootstrap_lags(channel, emg, close, lags, bootstraps, rng)
            low, high = np.quantile(lags_ms[drawn], [0.025, 0.975])
            interval_ms = float(min(low, delay_ms)), float(max(high, delay_ms))
        estimates.append(
            DelayEstimate(
                lags_ms=lags_ms,
                curve=curve,
                time_course=psi[best],
                p_value=p_value,
                threshold=threshold,
                significant=p_value <= alpha,
                delay_ms=delay_ms,
                delay_ci_ms=interval_ms,
                surrogates=largest,
            )
        )
    return estimates
