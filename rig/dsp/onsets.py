"""EMG burst onsets from the Teager-Kaiser energy."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.dsp import filters
from rig.dsp.contact import runs_of

_BAND_HZ = (20.0, 250.0)
_QUIET_SHARE = 0.4
_BLOCK_S = 0.5


def teager_kaiser(signal: ArrayLike) -> NDArray[np.float64]:
    """Apply the Teager-Kaiser operator, x[n]² − x[n−1]·x[n+1].

    Args:
        signal: (..., samples).

    Returns:
        An array of the same shape. The two end samples repeat their neighbours.
    """
    x = np.asarray(signal, dtype=float)
    energy = x[..., 1:-1] ** 2 - x[..., :-2] * x[..., 2:]
    return np.concatenate([energy[..., :1], energy, energy[..., -1:]], axis=-1)


def burst_energy(emg: ArrayLike, rate_hz: float) -> NDArray[np.float64]:
    """Compute the Teager-Kaiser energy of EMG.

    The EMG is first band-passed to remove offsets, movement artefacts and high-frequency noise.

    Args:
        emg: Unrectified EMG in volts, (..., samples).
        rate_hz: The sampling rate in Hz.

    Returns:
        The energy in V², with the same shape.
    """
    low_hz, high_hz = _BAND_HZ
    passed = filters.band_pass(emg, rate_hz, low_hz, high_hz if high_hz < 0.45 * rate_hz else None)
    return teager_kaiser(passed)


def rest_threshold(
    energy: ArrayLike, rate_hz: float, deviations: float = 10.0, all_rest: bool = True
) -> float:
    """Compute a threshold for bursts from the resting energy.

    The mean and the standard deviation are medians over half-second blocks, so that a twitch during
    rest does not hide every movement.

    Args:
        energy: The result of `burst_energy`, (samples,).
        rate_hz: The sampling rate in Hz.
        deviations: How many standard deviations the threshold is above the mean.
        all_rest: Whether all the samples are at rest. If not, the quietest 40 % of the blocks are
            used.
    """
    values = np.asarray(energy, dtype=float)
    length = min(round(_BLOCK_S * rate_hz), len(values))
    blocks = values[: len(values) // length * length].reshape(-1, length)
    if not all_rest:
        blocks = blocks[np.argsort(blocks.mean(axis=1))[: max(1, int(_QUIET_SHARE * len(blocks)))]]
    return float(np.median(blocks.mean(axis=1)) + deviations * np.median(blocks.std(axis=1)))


def find_onsets(
    energy: ArrayLike,
    rate_hz: float,
    threshold: float,
    shortest_s: float = 0.2,
    smooth_s: float = 0.05,
) -> NDArray[np.intp]:
    """Find the onsets of EMG bursts.

    The energy is smoothed first, because otherwise it falls below any threshold every few samples.
    The smoothing is centred, so it can make an abrupt onset earlier by up to half of `smooth_s`. A
    burst that is already under way at the first sample has no onset.

    Args:
        energy: The result of `burst_energy`, (samples,).
        rate_hz: The sampling rate in Hz.
        threshold: The energy that a burst must exceed, for example from `rest_threshold`.
        shortest_s: The shortest burst that counts.
        smooth_s: The length of the moving average. A shorter dip does not end a burst.

    Returns:
        The sample indices of the onsets.
    """
    above = filters.moving_mean(energy, round(smooth_s * rate_hz)) > threshold
    starts, stops = runs_of(above).T
    if not len(starts):
        return starts
    separate = starts[1:] - stops[:-1] >= smooth_s * rate_hz
    starts, stops = starts[np.r_[True, separate]], stops[np.r_[separate, True]]
    return starts[(stops - starts >= round(shortest_s * rate_hz)) & (starts > 0)]
