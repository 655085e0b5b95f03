"""The movement-related cortical potential, whose start marks the start of planning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from analysis.erd.power import Floats

BAND_HZ = (0.1, 1.0)
_STEP_S = 0.05
_SHORTEST_S = 0.5
_DETECTION_P = 0.01


@dataclass(frozen=True)
class Potential:
    """A potential's average and the fall that was fitted to it."""

    times_s: Floats
    average_v: Floats
    """The 0.1-1 Hz average over trials, its baseline at zero."""
    start_s: float | None
    """None when the trials do not agree on a fall."""
    amplitude_v: float
    """The fitted fall, at movement onset."""


def find_potential(
    epochs: ArrayLike, times_s: ArrayLike, rate: float, earliest_s: float = -5.0
) -> Potential:
    """Find the start of the slow negative potential before a movement.

    A line that is first level and then falls is fitted to the 0.1-1 Hz signal up to the onset. The
    start is the corner of that line. The line is filtered like the signal, so the filter does not
    move the corner. Both are weighted by the background spectrum, so a single slow drift is not
    mistaken for the potential. A one-sided t test over trials must confirm the fall (p < 0.01).

    Args:
        epochs: One electrode, (trials, samples), in volts. They should begin a second or two before
            `earliest_s`.
        times_s: The time of each sample from movement onset, (samples,).
        rate: The sampling rate in Hz.
        earliest_s: The earliest start to consider, in seconds from movement onset.
    """
    times = np.asarray(times_s, dtype=float)
    data = np.asarray(epochs, dtype=float)
    step = max(1, int(rate * _STEP_S))
    before = np.flatnonzero(times <= 0)
    starts = np.arange(max(earliest_s, times[0] + _SHORTEST_S), -_SHORTEST_S + 1e-9, _STEP_S)
    lines = np.minimum(0, (starts[:, None] - times[before]) / -starts[:, None])

    # Filtering stops at onset here: the movement's own, larger potential must not leak back.
    trials, lines = (_slow(part, rate)[:, ::-step][:, ::-1] for part in (data[:, before], lines))
    trials, lines = _whiten(trials, lines)
    lengths = np.linalg.norm(lines, axis=1)
    best = int((lines @ trials.mean(axis=0) / lengths).argmax())
    falls = trials @ lines[best] / lengths[best] ** 2
    confirmed = stats.ttest_1samp(falls, 0, alternative="greater").pvalue < _DETECTION_P

    average = _slow(data.mean(axis=0), rate)
    average -= average[times <= starts[best]].mean()
    start_s = round(float(starts[best]), 3) if confirmed else None
    return Potential(times, average, start_s, -float(falls.mean()))


def _slow(data: Floats, rate: float) -> Floats:
    """Keep 0.1-1 Hz. The high-pass is causal: zero phase would put a rise before the fall."""
    smooth = signal.sosfiltfilt(
        signal.butter(2, BAND_HZ[1], fs=rate, output="sos"),
        data,
        padtype="even",
        padlen=min(round(2 * rate), data.shape[-1] - 1),
    )
    high_pass = signal.butter(1, BAND_HZ[0], "highpass", fs=rate, output="sos")
    return np.asarray(signal.sosfilt(high_pass, smooth - smooth[..., :1]))


def _whiten(trials: Floats, lines: Floats) -> tuple[Floats, Floats]:
    """Take out what a sample shares with the one 0.5 s earlier, and then the mean."""
    lag = round(0.5 / _STEP_S)
    noise = trials - trials.mean(axis=0)
    shared = np.sum(noise[:, lag:] * noise[:, :-lag]) / np.sum(noise[:, :-lag] ** 2)
    trials, lines = (part[:, lag:] - shared * part[:, :-lag] for part in (trials, lines))
    return trials - trials.mean(axis=1, keepdims=True), lines - lines.mean(axis=1, keepdims=True)
