"""Measure one sweep: amplitude, latency and background, and the same in stimulus-free windows.

Nothing here is filtered, because a filter would spread the stimulus artefact into the response.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rig.dsp.evoked.hum import HUM_FIT_S, without_hum

Samples = NDArray[np.float64]

RESPONSE_WINDOW_S = (0.010, 0.060)
SMALLEST_RESPONSE_V = 50e-6
BACKGROUND_S = 0.1
GUARD_S = 0.002
"""Left out before a stimulus, whose marker may be a sample late."""
SHAM_STEP_S = 0.1
"""Between stimulus-free windows: whole cycles of both 50 and 60 Hz, so that hum is alike in all."""
SHAM_WINDOWS = 20
BEFORE_S = SHAM_WINDOWS * SHAM_STEP_S + HUM_FIT_S + GUARD_S
"""All that is ever used before a stimulus."""
LEAST_BEFORE_S = 0.03 + GUARD_S
RECOVERY_S = 0.5
"""After a stimulus, the EMG counts as stimulus-free from here on: the silent period is over."""
_SHORTEST_RECOVERY_S = 0.1
_ARTEFACT_S = 0.005  # No response of an arm muscle to TMS begins sooner.
_ONSET_SD = 3.0
_ONSET_LASTS_S = 0.002
_CROSSING_S = 0.001
_ONSET_PEAK_SHARE = 0.2  # Smaller waves that stand apart from the response are not its onset.
_QUIETEST_V = 0.3e-6  # Below any amplifier's noise; it keeps ratios finite.
# A wave rises and falls by at least half its range. A drifting or recovering amplifier does not.
_LEAST_SWING = 0.35


@dataclass(frozen=True)
class SweepMeasures:
    """What one sweep shows. Volts, and seconds from the stimulus."""

    amplitude_v: float
    """Peak to peak, in the response window."""
    onset_s: float | None
    """Where the largest deflection begins. It is a latency only if the sweep has a response."""
    background_v: float
    """RMS just before the stimulus."""
    hum_v: float
    """Peak to peak of the mains hum that was subtracted; 0 if there was none."""
    artefact_lasts: bool
    """The stimulus artefact had not ended when the response window began."""
    sizes_v: Samples
    """Of the response window first, then of each stimulus-free window."""
    ratios: Samples
    """Each of those sizes over the background just before its window."""
    trace_v: Samples
    """The sweep, less its offset and hum."""


def free_before_s(since_previous_s: float) -> float:
    """How much of the time before a stimulus to use, given the time since the one before it."""
    enough_s = SHAM_STEP_S + BACKGROUND_S
    if since_previous_s - RECOVERY_S >= enough_s:
        return min(since_previous_s - RECOVERY_S, BEFORE_S)
    return min(since_previous_s - _SHORTEST_RECOVERY_S, enough_s)


def measure_sweep(
    emg_v: Samples,
    stimulus: int,
    rate_hz: float,
    window_s: tuple[float, float] = RESPONSE_WINDOW_S,
    mains_hz: Sequence[float] = (50.0, 60.0),
) -> SweepMeasures:
    """Measure the response window, and sham windows before the stimulus in the same way.

    Args:
        emg_v: raw EMG, shaped (samples,). All of it before the stimulus must be free of other
            stimuli, and last at least `LEAST_BEFORE_S`. It must reach the end of the window.
        stimulus: the index of the sample at which the stimulus came.
        rate_hz: the sampling rate.
        window_s: where a response is looked for, in seconds after the stimulus.
        mains_hz: the mains frequency, or the candidates for it.
    """
    first, stop = round(window_s[0] * rate_hz), round(window_s[1] * rate_hz) + 1
    guard = max(round(GUARD_S * rate_hz), 1)
    trace, background_v, hum_v = _levelled(emg_v, stimulus - guard, rate_hz, mains_hz)
    after = trace[stimulus : stimulus + stop]
    band_v = _ONSET_SD * background_v
    clear = _end_of_artefact(after, min(round(_ARTEFACT_S * rate_hz), first), band_v)
    start = min(max(first, clear), stop - 2)

    # With little data before the stimulus, the test compares shorter windows.
    length = min(stop - first, stimulus - guard)
    sizes_v = [_size(after[start : max(first + length, start + 2)])]
    backgrounds_v = [background_v]
    step_s = SHAM_STEP_S * np.ceil(window_s[1] / SHAM_STEP_S)
    for count in range(1, SHAM_WINDOWS + 1):
        sham = stimulus - round(count * step_s * rate_hz)
        if sham < LEAST_BEFORE_S * rate_hz:
            break
        since = max(sham - guard - round(HUM_FIT_S * rate_hz), 0)
        part, level_v, _ = _levelled(
            emg_v[since : sham + stop], sham - guard - since, rate_hz, mains_hz
        )
        sizes_v.append(_size(part[sham - since + first :]))
        backgrounds_v.append(level_v)
    if len(sizes_v) == 1:
        sizes_v.append(_size(trace[stimulus - guard - length : stimulus - guard]))
        backgrounds_v.append(background_v)

    onset = _onset(after, clear, start, band_v, rate_hz)
    return SweepMeasures(
        amplitude_v=float(np.ptp(after[start:])),
        onset_s=None if onset is None else onset / rate_hz,
        background_v=background_v,
        hum_v=hum_v,
        artefact_lasts=bool(clear > first and abs(after[first]) > band_v + SMALLEST_RESPONSE_V),
        sizes_v=np.array(sizes_v),
        ratios=np.array(sizes_v) / backgrounds_v,
        trace_v=trace,
    )


def background_rms_v(emg_v: Samples, rate_hz: float, mains_hz: Sequence[float]) -> float:
    """The background that a sweep would have if the stimulus came after these samples."""
    return _levelled(emg_v, len(emg_v), rate_hz, mains_hz)[1]


def _levelled(
    emg_v: Samples, baseline_stop: int, rate_hz: float, mains_hz: Sequence[float]
) -> tuple[Samples, float, float]:
    """The EMG less the baseline's hum and offset, the baseline's RMS, and the hum's size."""
    trace, hum_v = without_hum(emg_v, baseline_stop, rate_hz, mains_hz)
    baseline = trace[max(baseline_stop - round(BACKGROUND_S * rate_hz), 0) : baseline_stop]
    return trace - baseline.mean(), max(float(baseline.std()), _QUIETEST_V), hum_v


def _size(window_v: Samples) -> float:
    """Peak to peak; but of a slope, only what goes against it."""
    rise = (window_v - np.minimum.accumulate(window_v)).max()
    fall = (np.maximum.accumulate(window_v) - window_v).max()
    smaller, larger = sorted((float(rise), float(fall)))
    return larger if smaller >= _LEAST_SWING * larger else smaller


def _end_of_artefact(after_v: Samples, earliest: int, band_v: float) -> int:
    """Where the artefact's tail has decayed into the baseline, or something rises out of it."""
    tail = after_v[earliest:] * np.sign(after_v[earliest])
    ended = (tail <= band_v) | (tail > np.minimum.accumulate(tail) + 2 * band_v)
    stop = int(ended.argmax()) + 1 if ended.any() else len(tail)
    return earliest + int(tail[:stop].argmin())


def _onset(after_v: Samples, clear: int, start: int, band_v: float, rate_hz: float) -> int | None:
    """The start of the first excursion from the baseline that lasts and is part of the response."""
    size = np.abs(after_v)
    large_v = _ONSET_PEAK_SHARE * size[start:].max()
    lasts, crossing = max(_ONSET_LASTS_S * rate_hz, 2), max(_CROSSING_S * rate_hz, 1)
    outside = clear + np.flatnonzero(size[clear:] > band_v)
    lasting = [run for run in _runs(outside, 0) if len(run) >= lasts]
    # Phases that only a crossing of the baseline parts are one excursion. Brief phases count only
    # where there is nothing else, as in a contracting muscle, because noise is brief too.
    for samples in (np.concatenate([outside[:0], *lasting]), outside):
        for run in _runs(samples, crossing):
            if len(run) >= lasts and run[-1] >= start and size[run].max() >= large_v:
                is_hidden = run[0] == clear and size[clear] > large_v
                return None if is_hidden else int(run[0])
    return None


def _runs(samples: NDArray[np.intp], longest_break: float) -> list[NDArray[np.intp]]:
    return np.split(samples, np.flatnonzero(np.diff(samples) > 1 + longest_break) + 1)
