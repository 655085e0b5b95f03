"""A recording as one MNE Raw, on the clock of its reference stream."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import ndimage, signal

from rig.electrodes import electrode_positions
from rig.progress import Progress, no_progress
from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.streams import Channel

__all__ = ["to_mne"]

FIF_UNITS = {
    "V": FIFF.FIFF_UNIT_V,
    "N": FIFF.FIFF_UNIT_N,
    "m": FIFF.FIFF_UNIT_M,
    "s": FIFF.FIFF_UNIT_SEC,
    "S": FIFF.FIFF_UNIT_S,
    "T": FIFF.FIFF_UNIT_T,
    "T/m": FIFF.FIFF_UNIT_T_M,
    "rad": FIFF.FIFF_UNIT_RAD,
    "°C": FIFF.FIFF_UNIT_CEL,
}
"""FIF has no code for Nm or degrees, so a Raw's description lists such channels."""

_MNE_TYPES = {"eeg": "eeg", "emg": "emg", "eog": "eog", "trigger": "stim"}
_BLOCK_SAMPLES = 2**15
_SPLINE_MARGIN = 32


@dataclass(frozen=True)
class View:
    """A Raw, and the kind and unit of each of its channels, which MNE cannot always hold."""

    raw: mne.io.RawArray
    channels: list[Channel]


def to_mne(recording: Recording) -> mne.io.RawArray:
    """All streams and signals as one Raw, in memory, with types, montage and annotations.

    The reference stream's samples and nominal rate are untouched, so the two sides of a gap lie
    back to back under a BAD_gap annotation. Other streams are interpolated onto those samples.
    """
    return build_view(recording).raw


def build_view(recording: Recording, progress: Progress = no_progress) -> View:
    reference = recording.reference
    others = [stream for stream in recording.streams.values() if stream is not reference]
    streams = [reference, *(s for s in (*others, *recording.signals.values()) if len(s))]
    derived = list(recording.signals.values())
    channels: dict[str, Channel] = {}
    positions, bads = {}, []
    data = np.zeros((sum(len(stream.channels) for stream in streams), len(reference)))
    for stream in streams:
        rows = data[len(channels) : len(channels) + len(stream.channels)]
        for start, block in _on_reference_clock(stream, reference):
            rows[:, start : start + len(block)] = block.T
            done = len(channels) + len(rows) * (start + len(block)) / len(reference)
            progress("Putting streams on one clock", done / len(data))
        placed = electrode_positions(stream.info)
        for row, channel in zip(rows, stream.info.channels, strict=True):
            name = channel.name
            if stream in derived:
                name = stream.name if name == stream.name else f"{stream.name}_{name}"
            while name in channels:
                name = f"{name}_calibrated" if stream in derived else f"{stream.name}_{name}"
            channels[name] = replace(channel, name=name)
            if channel.kind == "trigger":
                row[:] = np.nan_to_num(row).astype(np.int64) & stream.info.trigger_mask
            if channel.name in placed:
                positions[name] = placed[channel.name]
            if channel.name in recording.meta.bad_channels.get(stream.name, []):
                bads.append(name)

    with mne.use_log_level("error"):
        info = _info(recording, list(channels.values()), positions)
        info["bads"] = bads
        raw = mne.io.RawArray(data, info)
        raw.set_annotations(_annotations(recording), emit_warning=False)
    return View(raw, list(channels.values()))


def _info(recording: Recording, channels: list[Channel], positions: dict) -> mne.Info:
    types = [_MNE_TYPES.get(channel.kind, "misc") for channel in channels]
    info = mne.create_info([c.name for c in channels], recording.reference.rate, types)
    for described, channel in zip(info["chs"], channels, strict=True):
        described["unit"] = FIF_UNITS.get(channel.unit, FIFF.FIFF_UNIT_NONE)
    info["line_freq"] = recording.meta.mains_hz
    info["description"] = "\n".join(
        f"{channel.name}: {channel.kind} [{channel.unit}]"
        for channel in channels
        if channel.kind not in _MNE_TYPES and (channel.unit or channel.kind != "misc")
    )
    if positions:
        montage = mne.channels.make_dig_montage(positions, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")
    with suppress(ValueError):
        started = datetime.fromisoformat(recording.meta.started or "")
        info.set_meas_date(
            started.astimezone(UTC) if started.tzinfo else started.replace(tzinfo=UTC)
        )
    return info


def _on_reference_clock(stream: Stream, reference: Stream) -> Iterator[tuple[int, np.ndarray]]:
    """Blocks of a stream's values at the reference's samples, each with its first sample."""
    if stream.raw == reference.raw:
        for start in range(0, len(reference), _BLOCK_SAMPLES):
            yield start, stream.read(start, start + _BLOCK_SAMPLES)
        return
    for first, end in stream.segments:
        for start in range(*_covered(stream, first, end, reference), _BLOCK_SAMPLES):
            stop = min(start + _BLOCK_SAMPLES, _covered(stream, first, end, reference)[1])
            at = np.clip(stream.samples_at(reference.times[start:stop]), first, end - 1)
            yield start, _interpolate(stream, at, first, end, stream.rate / reference.rate)


def _covered(stream: Stream, first: int, end: int, reference: Stream) -> tuple[int, int]:
    """The reference's samples that lie within one segment of a stream, to a sample."""
    early, late = stream.times_of([first, end - 1]) + np.array([-0.999, 0.999]) / stream.rate
    start, stop = np.clip(np.ceil(reference.samples_at([early, late])), 0, len(reference))
    return int(start), int(stop)


def _interpolate(stream: Stream, at: np.ndarray, first: int, end: int, ratio: float) -> np.ndarray:
    """Quintic splines keep EMG's upper band, which straight lines would damp by turns."""
    taps = _anti_alias(ratio) if ratio > 1.01 else np.ones(1)
    margin = _SPLINE_MARGIN + len(taps)
    low, high = max(int(at[0]) - margin, first), min(int(at[-1]) + margin, end)
    values = stream.read(low, high)
    result = np.empty((len(at), values.shape[1]))
    for column, channel in enumerate(stream.info.channels):
        trace = values[:, column]
        if channel.kind in ("trigger", "counter"):
            result[:, column] = trace[np.rint(at).astype(int) - low]
        elif len(trace) < 8 or not np.isfinite(trace).all():
            result[:, column] = np.interp(at, np.arange(low, high), trace)
        else:
            trace = ndimage.convolve1d(trace, taps, mode="nearest")
            result[:, column] = ndimage.map_coordinates(trace, [at - low], order=5, mode="nearest")
    return result


@cache
def _anti_alias(ratio: float) -> np.ndarray:
    return signal.firwin(2 * round(16 * ratio) + 1, 0.9 / ratio, window=("kaiser", 6.0))


def _annotations(recording: Recording) -> mne.Annotations:
    reference = recording.reference
    rate, length = reference.rate, len(reference)
    notes: list[tuple[float, float, str]] = []

    def add(start: float, stop: float, text: str) -> None:
        if stop >= 0 and start < length:
            start = max(start, 0)
            notes.append((start / rate, max(min(stop, length) - start, 0) / rate, text))

    for event in recording.events.itertuples():
        stop_s = event.time + np.nan_to_num(getattr(event, "duration", 0.0))
        start, stop = np.round(reference.samples_at([event.time, stop_s]), 6)
        add(start, stop, event.name or str(event.code))
    for trial in recording.trials.itertuples():
        start, stop = reference.samples_at([trial.start, trial.stop])
        add(
            start, stop, f"trial/{trial.condition}" if trial.valid else f"BAD_trial/{trial.outcome}"
        )
    for gap in reference.timing.gaps:
        add(gap.sample - 1, gap.sample + 1, "BAD_gap")
        add(gap.sample, gap.sample, "EDGE boundary")  # MNE's filters stop here
    for stream in recording.streams.values():
        if stream is not reference and len(stream):
            covered = [_covered(stream, *segment, reference) for segment in stream.segments]
            stops, starts = [0, *(c[1] for c in covered)], [*(c[0] for c in covered), length]
            for index, (start, stop) in enumerate(zip(stops, starts, strict=True)):
                if stop > start or 0 < index < len(covered):
                    add(
                        min(start, stop),
                        max(start, stop + 1 * (stop <= start)),
                        f"BAD_gap/{stream.name}",
                    )
    onsets, durations, texts = zip(*notes, strict=True) if notes else ((), (), ())
    return mne.Annotations(list(onsets), list(durations), list(texts))
