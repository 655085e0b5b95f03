"""Tie two clocks by a signal that both devices recorded, such as a goniometer.

The whole recordings are correlated once per trial drift to find the one way in which their
movements line up. Each movement is then timed to a fraction of a sample. Still stretches carry no
timing and give no points. Gain, offset and sign do not matter.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from rig.alignment.fit import ClockFit, fit_clock
from rig.alignment.refusal import CannotAlignError

_FINE_RATE = 200.0
_COARSE_STEP = 8  # the search runs at 25 Hz
_WINDOW_S = 4.0
_REACH_S = 0.25  # how far a movement may lie from where the search puts it
_LEAST_CORRELATION = 0.6
_LEAST_WINDOW_CORRELATION = 0.9
_LEAST_MOVEMENT_SHARE = 0.2


@dataclass(frozen=True)
class SignalMatch:
    """Moments in seconds from each signal's first sample, and the clock fit from `a` to `b`."""

    a_times: np.ndarray
    b_times: np.ndarray
    error_s: float  # typical standard error of one pair
    fit: ClockFit


def match_signals(
    a: ArrayLike,
    rate_a: float,
    b: ArrayLike,
    rate_b: float,
    *,
    max_drift_ppm: float = 500.0,
    prior_offset_s: float | None = None,
    prior_window_s: float = 2.0,
) -> SignalMatch:
    """Align two evenly sampled recordings of the same analog signal.

    Args:
        a: The first recording, (samples,). NaN marks missing samples.
        rate_a: Its sampling rate in Hz.
        b: The second recording, (samples,). It may have any gain, offset and sign.
        rate_b: Its sampling rate in Hz.
        max_drift_ppm: The largest difference between the clocks' rates, in parts per million.
        prior_offset_s: An estimate of the time in `b` minus the time in `a`, if you have one.
        prior_window_s: The largest possible error of that estimate.

    Returns:
        The match. Its `fit` maps seconds in `a` to seconds in `b`.

    Raises:
        CannotAlignError: If no alignment fits, or more than one.
    """
    cutoff_hz = min(15.0, 0.3 * rate_a, 0.3 * rate_b)
    fine_a, known_a = _resample(a, rate_a, cutoff_hz)
    fine_b, known_b = _resample(b, rate_b, cutoff_hz)
    prior = None if prior_offset_s is None else (prior_offset_s, prior_window_s)
    offset_s, drift, sign = _search(
        _velocity(fine_a, known_a), _velocity(fine_b, known_b), max_drift_ppm * 1e-6, prior
    )
    a_times, b_times, errors, movement = _time_movements(
        np.where(known_a, fine_a, np.nan),
        np.where(known_b, sign * fine_b, np.nan),
        offset_s,
        drift,
        cutoff_hz,
    )
    timed = np.isfinite(errors)
    if not timed.any():
        raise CannotAlignError("no movement has the same shape in both records of the channel")
    precise = errors <= 3 * np.percentile(errors[timed], 25)
    error_s = np.median(errors[precise])
    fit = fit_clock(
        a_times[precise], b_times[precise], noise_s=max(error_s, 2e-5), min_jump_s=0.003
    )
    # Two sessions of one task can look alike, but their movements do not keep time to milliseconds.
    allowed_s = np.minimum(0.003 + 4 * errors, 0.01 + 1 / min(rate_a, rate_b))
    agree = timed & (np.abs(b_times - fit(a_times)) <= allowed_s)
    if movement[agree].sum() < 0.6 * movement.sum() or len(fit.jumps) > fit.points // 12:
        raise CannotAlignError("the movements in the two records of the channel differ in timing")
    if prior is None and np.ptp(a_times[agree]) < 1.5 * _WINDOW_S:
        raise CannotAlignError(
            "the records share only one movement, which is not enough to match them"
        )
    a_times, b_times = a_times[precise], b_times[precise]
    return SignalMatch(a_times, b_times, float(error_s), fit)


def _resample(values: ArrayLike, rate: float, cutoff_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The signal low-passed without delay on the fine grid, and where it can be trusted."""
    from scipy import signal  # slow to import, and most sessions never come here

    samples = np.asarray(values, dtype=float).ravel()
    known = np.isfinite(samples)
    if known.sum() < max(_WINDOW_S * rate, 32):
        raise CannotAlignError(f"the shared channel has under {_WINDOW_S:g} s of data on one side")
    if np.ptp(samples[known]) == 0:
        raise CannotAlignError("the shared channel is flat on one side")
    index = np.arange(len(samples), dtype=float)
    if not known.all():
        samples = np.interp(index, index[known], samples[known])
    samples = (samples - samples.mean()) / samples.std()
    samples = signal.sosfiltfilt(signal.butter(4, cutoff_hz, fs=rate, output="sos"), samples)
    grid = np.arange(0, index[-1], rate / _FINE_RATE)
    return np.interp(grid, index, samples), np.interp(grid, index, known) == 1


def _velocity(fine: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Velocity on the coarse grid: unlike position, it is zero wherever the limb rests."""
    blocks = len(fine) // _COARSE_STEP
    means = fine[: blocks * _COARSE_STEP].reshape(blocks, -1).mean(axis=1)
    velocity = np.convolve(np.gradient(means), np.hanning(7), mode="same")
    return np.asarray(velocity * known[: blocks * _COARSE_STEP : _COARSE_STEP])


def _search(
    a: np.ndarray, b: np.ndarray, max_drift: float, prior: tuple[float, float] | None
) -> tuple[float, float, float]:
    """The offset, drift and sign with which ``b(offset + t * (1 + drift))`` follows ``a(t)``."""
    rate = _FINE_RATE / _COARSE_STEP
    size = fft.next_fast_len(len(a) + len(b), real=True)
    lags = np.arange(-len(a) + 1, len(b))
    spectrum_b = fft.rfft(b, size)
    energy_b = _overlap_energy(b, lags, len(a))
    steps = int(np.ceil(max_drift * min(len(a), len(b)) / 2))  # at most a sample off at the ends
    index = np.arange(len(a))
    score, correlation, drifts = np.zeros((3, len(lags)))
    for drift in np.linspace(-max_drift, max_drift, 2 * steps + 1):
        stretched = np.interp(index / (1 + drift), index, a)
        energy_a = _overlap_energy(stretched, -lags, len(b))
        products = fft.irfft(spectrum_b * np.conj(fft.rfft(stretched, size)), size)[lags]
        share_a, share_b = energy_a / max(a @ a, 1e-30), energy_b / max(b @ b, 1e-30)
        r = products / np.sqrt(np.maximum(energy_a * energy_b, 1e-30))
        r[np.maximum(share_a, share_b) < _LEAST_MOVEMENT_SHARE] = 0.0
        r[np.minimum(share_a, share_b) < 1e-4] = 0.0
        # Any reach resembles any other, so a fit counts by how much movement it explains.
        trial = -np.sqrt(share_a * share_b) * np.log(np.maximum(1 - r**2, 1e-3))
        better = trial > score
        score[better], correlation[better], drifts[better] = trial[better], r[better], drift
    if prior is not None:
        slack_s = prior[1] + max_drift * len(a) / rate
        score[np.abs(lags / rate - prior[0]) > slack_s] = 0.0

    best = int(np.argmax(score))
    if score[best] == 0 or abs(correlation[best]) < _LEAST_CORRELATION:
        raise CannotAlignError(
            "the two records of the shared channel do not show the same movements "
            f"(best correlation {abs(correlation[best]) if score[best] else 0:.2f})"
        )
    # The best peak reaches as far as the score stays up; a rival is any peak beyond it.
    low = np.flatnonzero(score < 0.25 * score[best])
    start, stop = low[low < best].max(initial=0), low[low > best].min(initial=len(score))
    others = score.copy()
    others[start:stop] = 0.0
    rival = int(np.argmax(others))
    if others[rival] > 0.6 * score[best]:
        raise CannotAlignError(
            f"the shared channel repeats itself: it fits at an offset of {lags[best] / rate:.2f} s "
            f"and about as well at {lags[rival] / rate:.2f} s"
        )
    return lags[best] / rate, float(drifts[best]), float(np.sign(correlation[best]))


def _overlap_energy(values: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    total = np.r_[0.0, np.cumsum(values**2)]
    ends = np.clip(starts + length, 0, len(values))
    return np.asarray(total[ends] - total[np.clip(starts, 0, len(values))])


def _time_movements(
    a: np.ndarray, b: np.ndarray, offset_s: float, drift: float, cutoff_hz: float
) -> np.ndarray:
    """Per window: time in `a`, time in `b`, their standard error, and how much the signal moved.

    The error is infinite where the two records differ in shape, as they do when both are noise.
    """
    width, reach = int(_WINDOW_S * _FINE_RATE), int(_REACH_S * _FINE_RATE)
    independent = _WINDOW_S * cutoff_hz
    points = []
    for start in range(0, len(a) - width + 1, width // 2):
        first = round(offset_s * _FINE_RATE + start * (1 + drift)) - reach
        if first < 0 or first + width + 2 * reach > len(b):
            continue
        own, other = a[start : start + width], b[first : first + width + 2 * reach]
        if np.isnan(own).any() or np.isnan(other).any():
            continue
        own, other = own - own.mean(), other - other.mean()
        box = np.ones(width)
        spread = np.correlate(other**2, box) - np.correlate(other, box) ** 2 / width
        r = np.correlate(other, own) / np.sqrt(np.maximum(spread * (own @ own), 1e-30))
        k = int(np.argmax(r))
        movement = max(own @ own, spread[reach])
        points.append((0.0, 0.0, np.inf, movement))
        if not 0 < k < 2 * reach or r[k] < _LEAST_WINDOW_CORRELATION:
            continue
        sharpness = 2 * r[k] - r[k - 1] - r[k + 1]
        if sharpness <= 0:
            continue
        fraction = (r[k + 1] - r[k - 1]) / (2 * sharpness)
        misfit = max(1 - r[k] - sharpness * fraction**2 / 2, 1e-7)
        # The lag holds where the signal moves, which need not be the window's middle.
        centre = np.average(np.arange(width), weights=np.gradient(own) ** 2)
        error = np.sqrt(2 * misfit / (sharpness * independent))
        points[-1] = (start + centre, first + k + fraction + centre, error, movement)
    return np.array(points).reshape(-1, 4).T / _FINE_RATE
