"""One trial's torque onset and EMG envelopes, on plain arrays."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.dsp import filters

_ONSET_SMOOTHING_S = 0.025
_NOISE_SDS = 3.0
_SPIKE_SDS = 3.0


def refine_onset(
    torque_nm: ArrayLike, rate_hz: float, rest_samples: int, threshold_nm: float = 0.15
) -> int | None:
    """Find the onset of an effort in a torque signal.

    The onset is the last threshold crossing before the torque is half-way to its peak, so an
    earlier twitch does not count. The signal is smoothed only slightly, because more smoothing
    would make the onset earlier.

    Args:
        torque_nm: The torque, (samples,).
        rate_hz: The sampling rate in Hz.
        rest_samples: How many samples at the start are at rest. They give the zero.
        threshold_nm: The threshold above rest. It is raised to 3 SD of the rest if that is higher.

    Returns:
        The sample of the onset, or None if there is no clear effort.
    """
    smooth = filters.moving_mean(torque_nm, round(_ONSET_SMOOTHING_S * rate_hz))
    smooth = smooth - smooth[:rest_samples].mean()
    threshold = max(threshold_nm, _NOISE_SDS * smooth[:rest_samples].std())
    effort = smooth[rest_samples:]
    if not len(effort) or effort.max() <= 2 * threshold:
        return None
    half_way = rest_samples + int(np.argmax(effort > effort.max() / 2))
    return int(np.flatnonzero(smooth[:half_way] <= threshold)[-1]) + 1


def emg_envelope(
    rectified: ArrayLike,
    rate_hz: float,
    rest: slice,
    spike_window_s: float | None = 0.25,
    lowpass_hz: float = 30.0,
) -> NDArray[np.float64]:
    """Compute the envelope of rectified EMG, relative to its resting level.

    In each window of `spike_window_s`, values over its mean + 3 SD are replaced by its mean. A
    sixth-order Butterworth low-pass then runs forwards and backwards.

    Args:
        rectified: Rectified EMG, (..., samples).
        rate_hz: The sampling rate in Hz.
        rest: The samples at rest, whose mean is subtracted.
        spike_window_s: The length of the windows for spike removal. None switches it off.
        lowpass_hz: The cut-off of the low-pass filter.

    Returns:
        The envelope, with the shape and unit of `rectified`.
    """
    values = np.array(rectified, dtype=float)
    if spike_window_s:
        length = max(1, round(spike_window_s * rate_hz))
        for first in range(0, values.shape[-1], length):
            window = values[..., first : first + length]
            mean = window.mean(axis=-1, keepdims=True)
            spikes = window > mean + _SPIKE_SDS * window.std(axis=-1, keepdims=True)
            np.copyto(window, mean, where=spikes)
    # Taken after the spikes are gone, so that a resting muscle comes out at zero.
    values -= values[..., rest].mean(axis=-1, keepdims=True)
    return filters.band_pass(values, rate_hz, None, lowpass_hz, order=6)
