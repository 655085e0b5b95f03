"""Where a muscle's electrodes give no usable EMG: one rule for live sessions and for analyses.

The size of the EMG plays no part in it, so a weak, resting or paralysed muscle is never a fault.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.dsp.artefacts import EMG_FLAT_S, FLAT, Fault, find_faults
from rig.dsp.contact import runs_of
from rig.streams import Channel

LOST_CONTACT = "has lost contact (sudden mains hum)"

_PIECE_S = 0.5
# Our own limits. The pre-flight warns of 25 µV of hum, and a loose electrode picks up hundreds.
_LEAST_HUM_V = 100e-6
_TIMES_USUAL_HUM = 5.0


def muscle_faults(
    values: NDArray[np.float64],
    rate_hz: float,
    channels: Sequence[Channel],
    mains_hz: float | None = None,
    usual_hum_v: float | None = None,
) -> list[Fault]:
    """Find the stretches in which one muscle's EMG must not be used.

    These are missing, railed or flat samples, radio dropouts, a shorted pair, and a contact that
    has come loose. A loose contact shows as mains hum that is larger than the EMG and much larger
    than the muscle's usual hum. Hum that is always there is left to the cleaning.

    Args:
        values: Volts, (channels, time): one bipolar input, or the two electrodes of a pair.
        rate_hz: The sampling rate.
        channels: One for each row.
        mains_hz: Without it, both 50 and 60 Hz are tried.
        usual_hum_v: From `usual_hum`. Without it, loose contacts are not looked for.

    Returns:
        The faults, in samples. One that concerns a pair as a whole has row 0.
    """
    faults = find_faults(values, rate_hz, channels, EMG_FLAT_S)
    length = _piece_length(rate_hz)
    if len(values) == 2 and not faults:
        difference = values[:1] - values[1:]
        if np.count_nonzero(difference == 0) >= min(EMG_FLAT_S * rate_hz, difference.size):
            found = find_faults(difference, rate_hz, [Channel("pair")], EMG_FLAT_S)
            faults += [fault for fault in found if fault.reason == FLAT]
    if usual_hum_v is not None:
        hum_v, rest_v = _hum_and_rest(values, rate_hz, mains_hz)
        loose = hum_v > np.maximum(rest_v, max(_LEAST_HUM_V, _TIMES_USUAL_HUM * usual_hum_v))
        for first, stop in runs_of(loose).tolist():
            end = values.shape[1] if stop == len(loose) else stop * length
            faults.append(Fault(0, first * length, end, LOST_CONTACT))
    return faults


def hum_levels(
    values: NDArray[np.float64], rate_hz: float, mains_hz: float | None
) -> NDArray[np.float64]:
    """The RMS of the mains hum, in volts, in each half second of one muscle's (channels, time)."""
    return _hum_and_rest(values, rate_hz, mains_hz)[0]


def usual_hum(levels_v: ArrayLike) -> float | None:
    """A muscle's hum while its contact is good: the lower quartile of many `hum_levels`."""
    levels = np.asarray(levels_v, dtype=float)
    levels = levels[levels > 0]
    return float(np.percentile(levels, 25)) if len(levels) else None


def _piece_length(rate_hz: float) -> int:
    return max(round(_PIECE_S * rate_hz), 8)


def _hum_and_rest(
    values: NDArray[np.float64], rate_hz: float, mains_hz: float | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each whole piece, the RMS of the hum and of all else. Both are 0 where values miss."""
    length = _piece_length(rate_hz)
    signal = values[0] - values[1] if len(values) == 2 else values[0]
    pieces = signal[: len(signal) // length * length].reshape(-1, length)
    pieces = np.where(np.isfinite(pieces).all(axis=1, keepdims=True), pieces, 0.0)
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    tones = [hz for hz in ([mains_hz] if mains_hz else [50, 60]) if hz < 0.45 * rate_hz]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, tones))
    hum = np.sqrt(2) / length * np.abs(pieces @ waves).max(axis=1, initial=0.0)
    return hum, np.sqrt(np.maximum(np.mean(pieces**2, axis=1) - hum**2, 0.0))
