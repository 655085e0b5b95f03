"""Which of two coherent signals leads, and by how much. At positive lags the second follows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rig.dsp.canonical import Complex, Real, bells

ZERO_LAG_S = 0.004
"""Lags up to this count as none: no nerve joins cortex and arm so fast."""

_STEP_S = 0.0005
_COARSE_S = 0.002
_WIDTHS_HZ = np.geomspace(1.5, 12, 10)
_BELLS_RESAMPLED = 16
_MODEL_ERROR_S = 0.003  # of a path's lag, from humps that are not quite bells
_SECOND_PATH = 16.0  # the chi-squared that a second path must add: 3 parameters, p = 0.001
# The phase of real EMG is not quite straight: under one strong path, a second added 1 to 2.5 %.
_SECOND_PATH_SHARE = 0.05


class Shares(NamedTuple):
    """Of the coherence; they add up to 1."""

    forward: float
    reverse: float
    zero_lag: float


class Lag(NamedTuple):
    seconds: float
    low_s: float
    high_s: float
    """With `low_s`, the 95 % interval from resampling the segments."""


@dataclass(frozen=True)
class CouplingLags:
    net: Lag
    """The slope of the phase, whose intercept is left free."""
    forward: Lag | None
    """Of the forward path alone, where two opposite paths fit clearly better than one."""
    shares: Shares
    lags_s: Real
    correlation: Complex
    """Halliday's rho at each lag is its real part, in standard deviations of chance."""


def coherency_terms(a: Complex, b: Complex) -> Complex:
    """Compute each segment's contribution to the complex coherency.

    Args:
        a: The spectra of the first signal, (segments, frequencies).
        b: The spectra of the second signal, with the same shape.

    Returns:
        (segments, frequencies). The sum over segments is the coherency.
    """
    return a.conj() * b / np.sqrt(np.sum(np.abs(a) ** 2, axis=0) * np.sum(np.abs(b) ** 2, axis=0))


def smoothed(values: Real, frequencies_hz: Real, width_hz: float) -> Real:
    """A running mean under a bell, along the last axis. The frequencies may have holes."""
    shapes = bells(frequencies_hz, frequencies_hz, [width_hz])
    return values @ shapes.T / shapes.sum(axis=1)


def estimate_timing(
    terms: Complex,
    frequencies_hz: Real,
    peak: int,
    max_lag_s: float,
    bootstraps: int,
    rng: np.random.Generator,
) -> CouplingLags:
    """Estimate the lag between two signals from the band of coherence around a peak.

    Args:
        terms: The result of `coherency_terms`, (segments, frequencies).
        frequencies_hz: Their frequencies, (frequencies,).
        peak: The index of the peak's frequency.
        max_lag_s: The largest lag to try, in either direction.
        bootstraps: The number of resamples for the confidence intervals.
        rng: The random number generator.
    """
    count = len(terms)
    noise = np.sum(np.abs(terms) ** 2, axis=0)
    draws = rng.multinomial(count, np.full(count, 1 / count), bootstraps)
    coherency = np.vstack([np.ones(count), draws]) @ terms
    scores = coherency / np.sqrt(noise)
    steps = round(max_lag_s / _STEP_S)
    lags_s = np.arange(-steps, steps + 1, dtype=float) * _STEP_S
    turns = np.exp(2j * np.pi * frequencies_hz[:, np.newaxis] * lags_s)

    # One path under a bell of unknown place and width; resamples choose among the likeliest bells.
    shapes = bells(frequencies_hz, frequencies_hz[peak] + np.arange(-5, 5.1, 0.5), _WIDTHS_HZ)
    likeliest = np.argsort(np.abs(shapes * scores[0] @ turns).max(axis=1))[-_BELLS_RESAMPLED:]
    fits = np.zeros((len(scores), len(lags_s)))
    for shape in shapes[likeliest]:
        np.maximum(fits, np.abs(scores * shape @ turns), out=fits)
    net = lags_s[fits.argmax(axis=1)]

    used = _hump(smoothed(np.abs(scores[0]) ** 2, frequencies_hz, 2.0) > 1.5, peak)
    coherency, noise, turns = coherency[:, used], noise[used], turns[used]
    rho: Complex = coherency[0] @ turns
    power = np.abs(rho) ** 2 - noise.sum()
    sides = (lags_s > ZERO_LAG_S, lags_s < -ZERO_LAG_S, np.abs(lags_s) <= ZERO_LAG_S)
    parts = np.maximum([power[side].sum() for side in sides], 1e-12)
    return CouplingLags(
        _lag(net),
        _forward_path(scores[:, used], frequencies_hz[used], net[0], max_lag_s),
        Shares(*(parts / parts.sum()).tolist()),
        lags_s,
        rho / complex(np.sqrt(noise.sum() / 2)),
    )


def _hump(above: NDArray[np.bool_], peak: int) -> NDArray[np.bool_]:
    """The run around `peak`, and at least two frequencies to each side of it."""
    above = above | (np.abs(np.arange(len(above)) - peak) <= 2)
    runs = np.cumsum(~above)
    return above & (runs == runs[peak])


def _lag(draws_s: Real) -> Lag:
    low, high = np.quantile(draws_s[1:], [0.025, 0.975])
    return Lag(float(draws_s[0]), float(min(low, draws_s[0])), float(max(high, draws_s[0])))


def _forward_path(scores: Complex, hz: Real, net_s: float, max_lag_s: float) -> Lag | None:
    """Fit one bell of coherence that arrives by two paths, each with its own size and phase.

    One path has a straight phase under any amplitude, and two must beat even that.
    """
    lags_s = np.arange(2 * ZERO_LAG_S, max_lag_s, _COARSE_S)
    aligned = scores[0] * np.exp(2j * np.pi * hz * net_s)
    along = (aligned * np.exp(-1j * np.angle(aligned @ np.abs(aligned)))).real
    bent = 2 * (np.sum(np.abs(aligned) ** 2) - np.sum(np.maximum(along, 0) ** 2))
    if not len(lags_s) or bent - len(hz) < _SECOND_PATH:
        return None
    turns = np.exp(2j * np.pi * hz[:, np.newaxis] * lags_s)

    def explained(rows: Complex, bell: Real) -> Real:
        """(rows, forward lags, reverse lags), as chi-squared."""
        down, up = (rows * bell @ turns)[:, :, np.newaxis], (rows * bell @ turns.conj())[:, None]
        alike = (turns.T * bell**2) @ turns
        both = np.abs(down) ** 2 + np.abs(up) ** 2 - 2 * (down.conj() * alike * up).real
        return 2 * both / np.maximum(1 - np.abs(alike) ** 2, 1e-6)

    widths_hz = (hz[-1] - hz[0]) * np.geomspace(0.12, 0.8, 7)
    shapes = bells(hz, np.linspace(hz[0], hz[-1], 15)[2:-2], widths_hz)
    fits = [explained(scores[:1], bell).max() for bell in shapes]
    total = 2 * np.sum(np.abs(scores[0]) ** 2)
    left = total - max(fits)
    # The straight phase spent one parameter on each frequency's amplitude.
    if bent + len(hz) - left < max(_SECOND_PATH, _SECOND_PATH_SHARE * total):
        return None
    likeliest = shapes[np.argsort(fits)[-_BELLS_RESAMPLED // 2 :]]
    by_lag = np.max([explained(scores[:201], bell).max(axis=2) for bell in likeliest], axis=0)
    lag = _lag(lags_s[by_lag.argmax(axis=1)])
    return Lag(lag.seconds, lag.low_s - _MODEL_ERROR_S, lag.high_s + _MODEL_ERROR_S)
