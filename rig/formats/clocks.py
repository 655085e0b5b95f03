"""A file's own clock: from the start times of its segments, or from a stamp on every sample."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from rig.alignment.timing import Gap, Timing
from rig.formats.stray_stamps import in_order

_STEP_WINDOW = 200
_MOST_JITTER_S = 0.1
# Ordinary delivery has a long late tail, which 20 MADs keep: trimming it would tilt a short fit.
_REFITS, _OUTLIER_MADS = 3, 20
_WANDER_WINDOW_S = 10


def segmented(
    starts: Sequence[tuple[int, float | None]], samples: int, rate: float, reason: str
) -> Timing:
    """Timing from each segment's first sample and its time. With no time, it follows at once."""
    knots: list[tuple[float, float]] = []
    gaps = []
    for (first, time_s), (end, _) in pairwise([*starts, (samples, None)]):
        end = min(end, samples)
        if end <= first:
            continue
        if knots:
            next_s = knots[-1][1] + 1 / rate
            known = time_s is not None and time_s > next_s - 0.5 / rate
            time_s = time_s if known else next_s
            missing = round(((time_s or 0.0) - next_s) * rate) if known else None
            gaps.append(Gap(first, reason, missing))
        for sample in sorted({first, end - 1}):
            knots.append((sample, (time_s or 0.0) + (sample - first) / rate))
    return Timing(np.array(knots, dtype=float), "nominal", tuple(gaps))


def stamped(stamps: np.ndarray, rate: float, breaks: Sequence[int] = ()) -> Timing:
    """A straight line through each unbroken run of stamps, which removes their jitter.

    Runs end at `breaks`, and wherever the stamps step forward and stay there.
    """
    bounds = [0]
    for first, end in pairwise(sorted({0, *breaks, len(stamps)})):
        bounds += [*(first + step for step in lasting_steps(stamps[first:end])), end]
    knots: list[tuple[float, float]] = []
    gaps, squares, span_s, wander_s = [], 0.0, 0.0, 0.0
    for first, end in pairwise(bounds):
        index, run = np.arange(end - first), stamps[first:end] - stamps[first]
        period_s, start_s = _robust_line(index, run) if len(run) > 1 else (0.0, 0.0)
        if period_s <= 0:
            period_s, start_s = 1 / rate, 0.0
        residuals = run - start_s - period_s * index
        squares += float(np.sum(residuals**2))
        wander_s = max(wander_s, _wander_s(residuals, rate))
        span_s += period_s * (len(run) - 1)
        start_s += stamps[first]
        if knots:
            start_s = max(start_s, knots[-1][1] + period_s)
            missing = round((start_s - knots[-1][1]) * rate) - 1
            gaps.append(Gap(first, "the time stamps jump", missing if missing > 0 else None))
        knots += [(s, start_s + (s - first) * period_s) for s in sorted({first, end - 1})]
    residual_s = float(np.sqrt(squares / len(stamps)))
    measured = (len(stamps) - len(bounds) + 1) / span_s if span_s else None
    uncertainty_s = max(residual_s, wander_s)
    return Timing(np.array(knots), "timestamps", tuple(gaps), residual_s, uncertainty_s, measured)


def _robust_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Slope and intercept by least squares, without the stamps that were delivered far too late."""
    lag = max(len(x) // 4, 1)
    slope = np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))
    intercept = np.median(y - slope * x)
    for _ in range(_REFITS):
        residuals = y - intercept - slope * x
        distances = np.abs(residuals - np.median(residuals))
        is_near = distances <= max(_OUTLIER_MADS * np.median(distances), 1e-6)
        if is_near.sum() < 2:
            break
        slope, intercept = np.polyfit(x[is_near], y[is_near], 1)
        if is_near.all():
            break
    return float(slope), float(intercept)


def _wander_s(residuals: np.ndarray, rate: float) -> float:
    """How far the stamps stay from the line for seconds at a time, which is not jitter."""
    parts = np.array_split(residuals, max(int(len(residuals) / (_WANDER_WINDOW_S * rate)), 1))
    return max(abs(float(np.median(part))) for part in parts if len(part))


def counted(stamps: np.ndarray, counts: np.ndarray) -> Timing | None:
    """One line through the stamps against a sample counter, if that only rises, and evenly."""
    steps = np.diff(counts.astype(float))
    if len(steps) < 8 or not steps.min() > 0:
        return None
    steps /= np.median(steps)
    ticks = np.r_[0, np.cumsum(steps)]
    period_s, start_s = _robust_line(ticks, stamps - stamps[0])
    residual_s = float(np.std(stamps - stamps[0] - period_s * ticks))
    if (steps % 1).any() or period_s <= 0 or residual_s > _MOST_JITTER_S:
        return None
    after = np.flatnonzero(steps > 1) + 1
    gaps = tuple(Gap(int(at), "its counter skips samples", int(steps[at - 1]) - 1) for at in after)
    ends = np.unique(np.r_[0, after - 1, after, len(ticks) - 1])
    knots = np.column_stack([ends, stamps[0] + start_s + period_s * ticks[ends]])
    return Timing(knots, "timestamps", gaps, residual_s, residual_s, float(1 / period_s))


def lasting_steps(stamps: np.ndarray) -> list[int]:
    """Samples before which some are missing. A late burst catches up again; a loss does not."""
    if len(stamps) < 3:
        return []
    lag = min(_STEP_WINDOW, max(len(stamps) // 8, 1))
    period_s = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    late = stamps - stamps[0] - period_s * np.arange(len(stamps))
    jitter_s = 1.5 * float(np.median(np.abs(late[lag:] - late[:-lag])))
    least_s = max(0.75 * period_s, 6 * jitter_s)
    candidates = np.flatnonzero(np.diff(late) > least_s) + 1
    if len(candidates) > 1000:  # rounded or batched stamps; sift them all at once first
        ahead = minimum_filter1d(late, _STEP_WINDOW, origin=-_STEP_WINDOW // 2, mode="nearest")
        behind = ahead[np.maximum(candidates - _STEP_WINDOW, 0)]
        candidates = candidates[ahead[candidates] - behind > least_s]
    steps: list[int] = []
    for sample in candidates.tolist():
        before = late[max(sample - _STEP_WINDOW, steps[-1] if steps else 0) : sample]
        after = late[sample : sample + _STEP_WINDOW]
        # A few stamps do not show the jitter, so the next must be later than any of them.
        is_known = len(after) == _STEP_WINDOW and len(before) > _STEP_WINDOW / 10
        usual = np.median(before) if is_known else before.max()
        if after.min() - usual > least_s:
            steps.append(sample)
    return steps


def as_stamped(stamps: np.ndarray) -> tuple[Timing, float]:
    """Timing that follows every plausible stamp of an irregular stream, and its typical rate."""
    steps = np.diff(stamps)
    rate = float(f"{1 / np.median(steps[steps > 0]):.4g}") if (steps > 0).any() else 1.0
    kept = np.flatnonzero(in_order(stamps))
    rising = kept[np.diff(np.maximum.accumulate(stamps[kept]), prepend=-np.inf) > 0]
    return Timing(np.column_stack([rising, stamps[rising]]), "timestamps"), rate
