"""Which channels are flat, railed, in poor contact or otherwise bad. Arrays in, verdicts out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rig.body.signals import Muscle
from rig.dsp.contact import dropouts, highest_offset_v
from rig.dsp.rails import Rails, is_railed
from rig.dsp.spatial import FEWEST_FOR_AVERAGE
from rig.streams import Channel, StreamInfo

Fault = Literal["railed", "flat", "implausible", "dropouts", "offset", "mains"]

_PLAUSIBLE_RMS_V = {"eeg": (0.1e-6, 500e-6), "eog": (0.1e-6, 2e-3), "emg": (0.1e-6, 2e-3)}
_PLAUSIBLE_SIZE = {"force": 5000.0, "torque": 1000.0, "angle": 720.0, "position": 3.0}
# An encoder at rest repeats one value, as it should.
_MAY_BE_STILL = ("angle", "position")
_MAINS_RMS_V = 25e-6
_COMMON_MAINS_RMS_V = 250e-6
_PIECE_S = 0.5
_ENOUGH_HZ = 1000
_SD_PER_MAD = 1.4826


@dataclass(frozen=True)
class ChannelQuality:
    name: str
    kind: str
    fault: Fault | None
    """The gravest that applies; None for a good channel."""
    rms: float
    """In the channel's unit, without drift and mains, and unmoved by a blink."""
    mains_rms: float
    offset: float = 0.0
    """Its median, in its unit."""


def assess_channels(
    raw: np.ndarray, info: StreamInfo, mains_hz: float | None, muscles: Sequence[Muscle] = ()
) -> list[ChannelQuality]:
    """Check the signal quality of every electrode and calibrated sensor.

    The signal that all EEG channels share is left out, because any reference would remove it. For
    the same reason, both electrodes of a bipolar pair are judged by their difference.

    Args:
        raw: At least a second of raw values, (samples, channels).
        info: The stream's channels and rate.
        mains_hz: The mains frequency. With None, the worse of 50 and 60 Hz counts.
        muscles: The muscles that this stream records.

    Returns:
        One entry for each channel that was checked.
    """
    judged = _PLAUSIBLE_RMS_V.keys() | _PLAUSIBLE_SIZE.keys()
    columns = [i for i, channel in enumerate(info.channels) if channel.kind in judged]
    if len(raw) < 4 or not columns:
        return []
    channels = [info.channels[i] for i in columns]
    # Skipping samples changes neither a size nor the mains, and spares memory at high rates.
    step = max(int(info.rate // _ENOUGH_HZ), 1)
    counts, rate = raw[::step, columns].astype(float), info.rate / step
    finite = np.isfinite(counts).all(axis=0)
    counts[:, ~finite] = 0
    railed = is_railed(Rails(channels).seen_in(counts).touched(counts).sum(axis=0), len(counts))
    flat = finite & (np.ptp(counts, axis=0) == 0)
    values = counts * info.scales[columns] + info.offsets[columns]
    medians = np.median(values, axis=0)
    sizes = np.abs(medians)
    own_rms, own_mains = _amplitudes(values, rate, mains_hz)

    live = finite & ~railed & ~flat
    scalp = live & np.array([channel.kind == "eeg" for channel in channels])
    if scalp.sum() >= FEWEST_FOR_AVERAGE:
        centred = values[:, scalp] - values[:, scalp].mean(axis=0)
        values[:, scalp] = centred - np.median(centred, axis=1, keepdims=True)
    pairs = [[info.index(name) for name in muscle.channels] for muscle in muscles]
    unpaired = np.zeros(len(columns), bool)
    for pair in (p for p in pairs if len(p) == 2 and set(p) <= set(columns)):
        first, second = map(columns.index, pair)
        if live[first] and live[second]:
            difference = (counts[:, [first, second]] * info.scales[pair]) @ (1, -1)
            values[:, first] = values[:, second] = difference
            flat[[first, second]] = np.ptp(difference) == 0
        else:
            # The hum that its partner would cancel says nothing of the one that is left.
            unpaired[[first, second]] = True
    rms, mains = _amplitudes(values, rate, mains_hz)

    def fault(k: int, channel: Channel) -> Fault | None:
        if finite[k] and railed[k]:
            return "railed"
        if flat[k] and channel.kind not in _MAY_BE_STILL:
            return "flat"
        if channel.kind in _PLAUSIBLE_SIZE:
            too_large = bool(channel.unit) and sizes[k] > _PLAUSIBLE_SIZE[channel.kind]
            return "implausible" if too_large or not finite[k] else None
        least, most = _PLAUSIBLE_RMS_V[channel.kind]
        if not finite[k] or channel.unit != "V" or own_rms[k] < least or rms[k] > most:
            return "implausible"
        if channel.kind == "emg" and dropouts(counts[:, k], rate):
            return "dropouts"
        if sizes[k] > highest_offset_v(channel):
            return "offset"
        heavy = mains[k] > max(_MAINS_RMS_V, rms[k] if channel.kind == "emg" else 0)
        shared = channel.kind == "eeg" and own_mains[k] > _COMMON_MAINS_RMS_V
        return "mains" if (heavy and not unpaired[k]) or shared else None

    return [
        ChannelQuality(
            c.name, c.kind, fault(k, c), float(rms[k]), float(mains[k]), float(medians[k])
        )
        for k, c in enumerate(channels)
    ]


def _amplitudes(
    values: np.ndarray, rate: float, mains_hz: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Fitted in short pieces, within which drift is a line and the grid keeps its phase."""
    length = min(max(round(_PIECE_S * rate), 4), len(values))
    pieces = values[: len(values) // length * length].reshape(-1, length, values.shape[1])
    times = np.arange(length) / rate
    tones = [hz for hz in ([mains_hz] if mains_hz else [50, 60]) if hz < 0.45 * rate]
    waves = [wave(2 * np.pi * hz * times) for hz in tones for wave in (np.sin, np.cos)]
    model = np.column_stack([np.ones(length), times, *waves])
    weights = np.linalg.pinv(model) @ pieces
    rest = np.median(np.abs(pieces - model @ weights), axis=(0, 1)) * _SD_PER_MAD
    hum = np.median(np.hypot(weights[:, 2::2], weights[:, 3::2]), axis=0) / np.sqrt(2)
    return rest, hum.max(axis=0, initial=0.0)
