"""Find the stimulus artefact, which shows when the stimulator really fired."""

import numpy as np
from numpy.typing import NDArray

SEARCH_S = (-0.06, 0.07)
"""Around the marker. Wireless EMG can be 48 ms late."""
_STANDS_OUT = 6.0  # times the usual step from one sample to the next
_STEEP_SHARE = 0.25
_LONGEST_S = 0.003  # The steep part of a muscle's response lasts longer.
_NEIGHBOURHOOD_S = 0.005


def find_artefact(sweeps_v: NDArray[np.float64], marker: int, rate_hz: float) -> float | None:
    """Seconds from the marker to the first brief, steep deflection that most sweeps share.

    Args:
        sweeps_v: raw samples of one channel, shaped (sweeps, samples).
        marker: the index of the marker in each sweep.
        rate_hz: the sampling rate.

    Returns:
        None if there is none, as with an amplifier that is well shielded or blanks its input.
    """
    steps = np.abs(np.diff(sweeps_v, axis=1))
    shared = np.median(steps, axis=0)
    limit = _STANDS_OUT * max(float(np.median(steps)), float(steps[:, : marker // 2 + 1].mean()))
    reach = max(round(_NEIGHBOURHOOD_S * rate_hz), 4)
    if not len(above := np.flatnonzero(shared > limit)):
        return None
    first = int(above[0])
    peak = first + int(shared[first : first + reach].argmax())
    since = max(peak - reach, 0)
    steep = since + np.flatnonzero(shared[since : peak + reach + 1] >= _STEEP_SHARE * shared[peak])
    if steep[-1] - steep[0] > max(_LONGEST_S * rate_hz, 2):
        return None
    return float((steep[0] + 1 - marker) / rate_hz)
