"""Find a tremor or clonus that shows in both a muscle and the EEG.

A trembling muscle fires in bursts, so the rhythm lies in the envelope of its EMG. Cables that shake
put the rhythm into the raw EMG instead. Both move the EEG's electrodes, and both have overtones in
the beta band.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rig.dsp import filters
from rig.dsp.spectra import coherence_p, in_band, segment_spectra

Floats = NDArray[np.float64]

TREMOR_HZ = (3.0, 12.0)
"""From cerebellar tremor to physiological tremor. Clonus is at 5 to 8 Hz."""

_ENVELOPE_ABOVE_HZ = 20.0  # Below this, the EMG is mostly movement of the electrodes.
_FLANK_HZ = (2.0, 3.0)  # Just clear of the peak of a one-second Hann window.
_LEAST_PROMINENCE = 2.0  # In power: the peak holds as much again as the background beneath it.
_ALPHA = 0.01


def envelope(emg: Floats, rate_hz: float) -> Floats:
    """The rectified EMG, without the movement of its electrodes."""
    return np.abs(filters.band_pass(emg, rate_hz, _ENVELOPE_ABOVE_HZ, None, order=2))


def shared_rhythm_hz(eeg: Floats, emg: Floats, rate_hz: float) -> float | None:
    """Find a rhythm in `TREMOR_HZ` that stands out of the EMG and is coherent with the EEG.

    Args:
        eeg: (segments, samples), in segments of about a second.
        emg: The same segments of the raw EMG, or of its `envelope`.
        rate_hz: The sampling rate.

    Returns:
        The frequency of the most prominent such rhythm, or None.
    """
    hz, (scalp, muscle) = segment_spectra([eeg, emg], rate_hz)
    power, products = np.mean(np.abs(muscle) ** 2, axis=0), scalp.conj() * muscle
    # Against a random phase in each segment, so that loud segments cannot fake it.
    locking = np.abs(products.sum(axis=0)) ** 2 / len(eeg)
    locking /= np.sum(np.abs(products) ** 2, axis=0) + 1e-300
    found = {}
    for at in np.flatnonzero(in_band(hz, TREMOR_HZ)):
        offsets_hz = hz - hz[at]
        above = power[in_band(offsets_hz, _FLANK_HZ)]
        below = power[in_band(-offsets_hz, _FLANK_HZ) & (hz > 0)]
        if not len(above) or power[at] < power[at - 1 : at + 2].max():
            continue
        # A muscle's own spectrum slopes through these frequencies, and a slope is no peak.
        background = np.sqrt(above.min() * below.min()) if len(below) else above.min()
        prominence = power[at] / (max(background, above.min()) + 1e-300)
        tested = locking[at - 1 : at + 2]
        p_value = coherence_p(tested.max(), len(eeg), len(tested))
        if prominence > _LEAST_PROMINENCE and p_value < _ALPHA:
            found[float(hz[at])] = prominence
    return max(found, key=found.__getitem__, default=None)
