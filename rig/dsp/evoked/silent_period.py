"""The pause in a contracting muscle's EMG after a stimulus."""

import numpy as np
from numpy.typing import NDArray

AFTER_S = 0.5
"""How long after the stimulus the EMG is followed."""
ACTIVE_V = 20e-6
"""Above this background RMS a muscle counts as contracting."""
_BASELINE_S = 0.2
_ARTEFACT_S = 0.01
_LATEST_START_S = 0.1
_SHORTEST_S = 0.025
_STAYS_S = 0.03
_SMOOTHING_S = 0.005
_DRIFT_S = 0.02


def silent_period_end_s(
    trace_v: NDArray[np.float64], stimulus: int, rate_hz: float
) -> float | None:
    """Seconds from the stimulus until the EMG returns and stays.

    The EMG counts as silent below half of its level before the stimulus. The period is the stretch
    with the most silence net of activity, so a burst within it does not end it if a longer silence
    follows.

    Args:
        trace_v: one sweep, shaped (samples,).
        stimulus: the index of the stimulus.
        rate_hz: the sampling rate.

    Returns:
        None if there is no silence; infinity if the sweep ends before the EMG has returned.
    """
    skip = round(_ARTEFACT_S * rate_hz)
    before = trace_v[max(stimulus - round(_BASELINE_S * rate_hz), 0) : stimulus - skip // 2]
    after = trace_v[stimulus + skip : stimulus + round(AFTER_S * rate_hz)]
    level_v = _envelope(before, rate_hz).mean()
    # From +1 in silence to -1 at the earlier level, so that a rebound counts for no more.
    silence = 1 - 2 * np.minimum(_envelope(after, rate_hz) / level_v, 1)
    total = np.r_[0, np.cumsum(silence)]
    latest = round(_LATEST_START_S * rate_hz) - skip
    starts = np.minimum.accumulate(total[: latest + 1])
    gained = total - starts[np.minimum(np.arange(len(total)), len(starts) - 1)]
    end = int(gained.argmax())
    if gained[end] < _SHORTEST_S * rate_hz / 2:
        return None
    return np.inf if len(after) - end < _STAYS_S * rate_hz else (skip + end) / rate_hz


def _envelope(emg_v: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """Rectified about its own slow course, because a large response leaves a slow wave behind."""
    fast = emg_v - _moving_mean(emg_v, _DRIFT_S * rate_hz)
    return _moving_mean(np.abs(fast), _SMOOTHING_S * rate_hz)


def _moving_mean(values: NDArray[np.float64], samples: float) -> NDArray[np.float64]:
    half = max(round(samples / 2), 1)
    padded = np.pad(values, half, mode="reflect")
    return np.convolve(padded, np.full(2 * half + 1, 1 / (2 * half + 1)), mode="valid")
