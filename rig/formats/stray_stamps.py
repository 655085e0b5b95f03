"""Find timestamps that cannot be true, before a clock is fitted to them.

Real time only moves forward: a gap is a step that stays. A stamp that leaves its neighbours and
comes back, or a run of stamps that goes back in time, is a fault of the sender.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

_WINDOW = 9
"""Samples in the running median, which follows a true step exactly."""
_LEAST_STRAY_S = 0.05
_JITTERS = 10
_MOST_RUNS = 2000


def without_strays(stamps: np.ndarray, rate: float) -> np.ndarray:
    """Replace each impossible stamp by the time that the samples around it imply.

    Args:
        stamps: Seconds, one for each sample of a regular stream on one clock.
        rate: The stream's nominal rate in Hz.

    Returns:
        The stamps, of which the plausible ones are unchanged.
    """
    index, is_finite = np.arange(len(stamps)), np.isfinite(stamps)
    if is_finite.sum() < 2 * _WINDOW:
        return stamps
    lag = min(200, max(len(stamps) // 8, 1))
    period_s = float(np.nanmedian(stamps[lag:] - stamps[:-lag])) / lag
    period_s = period_s if period_s > 0 else 1 / rate
    late = np.interp(index, index[is_finite], (stamps - period_s * index)[is_finite])
    jitter_s = float(np.median(np.abs(late[lag:] - late[:-lag])))
    limit_s = max(_LEAST_STRAY_S, _JITTERS * jitter_s, 3 * period_s)
    usual = median_filter(late, _WINDOW, mode="mirror")
    is_stray = ~is_finite | (np.abs(late - usual) > limit_s)
    late = np.where(is_stray, usual, late)
    if np.diff(late).min() < -limit_s - period_s:
        moved = _without_stray_runs(late, limit_s)
        is_stray, late = is_stray | (moved != late), moved
    return np.where(is_stray, late + period_s * index, stamps)


def _without_stray_runs(late: np.ndarray, limit_s: float) -> np.ndarray:
    """Keep the runs that move forward and hold the most samples, and join the others to them.

    XDF stamps only the first sample of a chunk, so one wrong stamp can move a whole chunk.
    """
    bounds = np.r_[0, np.flatnonzero(np.abs(np.diff(late)) > limit_s) + 1, len(late)]
    if len(bounds) > _MOST_RUNS:
        return late
    starts, ends = late[bounds[:-1]], late[bounds[1:] - 1]
    totals, previous = np.diff(bounds), np.full(len(starts), -1)
    for run in range(1, len(starts)):
        fitting = np.where(ends[:run] <= starts[run] + limit_s, totals[:run], 0)
        if fitting.any():
            previous[run] = fitting.argmax()
            totals[run] += fitting.max()
    kept = [int(totals.argmax())]
    while previous[kept[-1]] >= 0:
        kept.append(int(previous[kept[-1]]))
    moved, level = late.copy(), starts[kept[-1]]
    for run, (first, end) in enumerate(pairwise(bounds)):
        if run in kept:
            level = ends[run]
        else:
            moved[first:end] = level
    return moved


def in_order(stamps: np.ndarray) -> np.ndarray:
    """For an irregular stream: whether each stamp fits between those before and after it."""
    is_finite = np.isfinite(stamps)
    finite = stamps[is_finite]
    padded = np.r_[np.full(_WINDOW, -np.inf), finite, np.full(_WINDOW, np.inf)]
    windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)
    before, after = windows[: len(finite)], windows[_WINDOW + 1 :]
    conflicts = (before > finite[:, None]).sum(axis=1) + (after < finite[:, None]).sum(axis=1)
    is_finite[is_finite] = conflicts <= _WINDOW // 2
    return is_finite
