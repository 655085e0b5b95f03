"""Find the stimulus artefact, which shows when the stimulator really fired."""

import numpy as np
from numpy.typing import NDArray

SEARCH_S = (-0.06, 0.07)
"""Around the marker. Wireless EMG can be 48 ms late."""
_STANDS_OUT = 6.0  # times the usual step from one sample to the next
_STEEP_SHARE = 0.25
_LONGEST_S = 0.003  # The steep part of a muscle's response lasts longer.
_NEIGHBOURHOOD_S = 0.005
_AGREEMENT_S = 0.002
# To contradict a marker. Sweeps that were cut and joined again have smaller steps between them.
_LEAST_ELSEWHERE_V = 100e-6


def find_artefact(sweeps_v: NDArray[np.float64], marker: int, rate_hz: float) -> float | None:
    """Seconds from the marker to a brief, steep deflection that most sweeps share.

    That is the one at the marker, or else the first that is large.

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
    found: list[float] = []
    searched = 0
    for first in np.flatnonzero(shared > limit).tolist():
        if first < searched:
            continue
        peak = first + int(shared[first : first + reach].argmax())
        since, searched = max(peak - reach, 0), peak + reach + 1
        steep = since + np.flatnonzero(shared[since:searched] >= _STEEP_SHARE * shared[peak])
        if steep[-1] - steep[0] > max(_LONGEST_S * rate_hz, 2):
            break  # The response has begun, and its artefact cannot come after it.
        offset_s = float((steep[0] + 1 - marker) / rate_hz)
        if agrees_with_marker(offset_s, rate_hz):
            return offset_s
        if shared[steep].sum() >= _LEAST_ELSEWHERE_V:
            found.append(offset_s)
    return found[0] if found else None


def agrees_with_marker(offset_s: float, rate_hz: float) -> bool:
    """Amplifiers' own filters delay an artefact a little, and a marker is good to one sample."""
    return abs(offset_s) <= _AGREEMENT_S + 1 / rate_hz


def artefact_sizes(sweeps_v: NDArray[np.float64], at: int, rate_hz: float) -> NDArray[np.float64]:
    """Each sweep's range around the sample `at`, where `find_artefact` found the artefact."""
    reach = max(round(_LONGEST_S * rate_hz), 2)
    return np.ptp(sweeps_v[:, max(at - reach, 0) : at + reach + 1], axis=1)
