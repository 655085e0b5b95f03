"""Sweeps that cannot be measured. A dead channel must never pass for an absent response."""

import numpy as np
from numpy.typing import NDArray

from rig.dsp.artefacts import DROPOUT, FLAT, MISSING
from rig.dsp.contact import dropouts, runs_of
from rig.dsp.evoked.sweep import LEAST_BEFORE_S

NOT_RECOVERED = "is still railed when the response window begins"
CLIPPED = "is clipped"
"""Such a sweep has a response and a latency, but its amplitude is too small."""
_PLATEAU_S = 0.001
_LEAST_CLIPPED_V = 5e-4  # From the baseline. A coarse converter repeats smaller values by itself.


def sweep_fault(
    inputs_v: NDArray[np.float64], stimulus: int, rate_hz: float, window_s: tuple[float, float]
) -> str:
    """What is wrong from just before a stimulus to the end of its window; empty if nothing is.

    Args:
        inputs_v: the one or two inputs of a muscle, shaped (inputs, samples).
        stimulus: the index of the stimulus.
        rate_hz: the sampling rate.
        window_s: where a response is looked for. The artefact may be railed before it.
    """
    first, last = (stimulus + round(edge_s * rate_hz) for edge_s in window_s)
    since = max(stimulus - round(LEAST_BEFORE_S * rate_hz), 0)
    if not np.isfinite(inputs_v[:, since : last + 1]).all():
        return MISSING
    if not np.ptp(np.subtract.reduce(inputs_v[:, since : last + 1])):
        return FLAT
    for one in inputs_v:
        before, window = one[since:stimulus], one[first : last + 1]
        if any(a <= last and first < b for a, b in dropouts(np.nan_to_num(one), rate_hz)):
            return DROPOUT
        for extreme in (window.min(), window.max()):
            runs = runs_of(window == extreme)
            plateaus = runs[runs[:, 1] - runs[:, 0] >= max(_PLATEAU_S * rate_hz, 3)]
            if len(plateaus) and abs(extreme - np.median(before)) >= _LEAST_CLIPPED_V:
                return CLIPPED if plateaus[0, 0] else NOT_RECOVERED
    return ""


def finite_part(emg_v: NDArray[np.float64], stimulus: int) -> slice:
    """The samples around the stimulus up to the nearest missing value on either side."""
    missing = np.flatnonzero(~np.isfinite(emg_v))
    before, after = missing[missing < stimulus], missing[missing >= stimulus]
    return slice(int(before.max(initial=-1)) + 1, int(after.min(initial=len(emg_v))))
