"""A recording as one MNE Raw, on the clock of its reference stream."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from typing import Any, get_args

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import ndimage, signal

from rig.body.electrodes import electrode_positions
from rig.errors import RecordingError
from rig.recording.annotations import covered, marks
from rig.recording.contents import Contents
from rig.recording.latency import on_time
from rig.recording.stream import Signal, Stream
from rig.streams import Channel, ChannelKind
from rig.triggers.edges import held_levels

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

MNE_TYPES = {"eeg": "eeg", "emg": "emg", "eog": "eog", "trigger": "stim"}
_BLOCK_VALUES = 2**21
_SPLINE_MARGIN = 32


def to_mne(recording: Contents) -> mne.io.RawArray:
    """All streams and signals as one Raw, in memory, with types, montage and annotations.

    The reference stream's samples and nominal rate are untouched, so the two sides of a gap lie
    back to back under a BAD_gap annotation. Other streams are interpolated onto those samples.
    """
    view = View(recording)
    data = np.empty((len(view.channels), view.samples))
    for start, stop in view.blocks():
        data[:, start:stop] = view.read(start, stop)
    raw = mne.io.RawArray(data, view.info(), verbose="error")
    return raw.set_annotations(view.annotations(), emit_warning=False, verbose="error")


class View:
    """All of a recording's channels at the samples of its reference stream, read lazily.

    `anonymous` leaves out notes, and the names of imported streams, which are those of files.
    """

    def __init__(self, recording: Contents, anonymous: bool = False) -> None:
        self.recording = recording = on_time(recording)
        self.reference = recording.reference
        self.rate, self.samples = self.reference.rate, len(self.reference)
        if not self.samples:
            raise RecordingError(
                f"{recording.path} holds no samples. Run `cortirig info` to see why."
            )
        others = [s for s in recording.streams.values() if s is not self.reference]
        self.streams = [s for s in (self.reference, *others, *recording.signals.values()) if len(s)]
        self.labels = {
            name: f"stream{number}" if anonymous and recording.meta.sources else name
            for number, name in enumerate(recording.streams, 1)
        }
        self.marks = marks(recording, self.labels, without_notes=anonymous)
        self.started: datetime | None = None
        with suppress(ValueError):
            started = datetime.fromisoformat(recording.meta.started or "")
            self.started = started.replace(tzinfo=started.tzinfo or UTC).astimezone(UTC)
        self.channels: list[Channel] = []
        """With unique names, and each EEG channel's position where it is known."""
        self.bad: list[bool] = []
        for stream in self.streams:
            self._add_channels(stream)
        self._event_lines = {s.name: _event_lines(s, recording) for s in recording.streams.values()}

    def _add_channels(self, stream: Stream) -> None:
        is_derived = isinstance(stream, Signal)
        placed = electrode_positions(stream.info)
        for channel in stream.info.channels:
            name = channel.name
            if is_derived and name != stream.name:
                name = f"{stream.name}_{name}"
            while any(name == other.name for other in self.channels):
                name = f"{name}_calibrated" if is_derived else f"{self.labels[stream.name]}_{name}"
            position: Any = tuple(placed[channel.name]) if channel.name in placed else None
            self.channels.append(replace(channel, name=name, position=position))
            self.bad.append(channel.name in self.recording.meta.bad_channels.get(stream.name, []))

    def blocks(self) -> Iterator[tuple[int, int]]:
        step = max(_BLOCK_VALUES // len(self.channels), 1024)
        return ((at, min(at + step, self.samples)) for at in range(0, self.samples, step))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Channels × samples. A stream is 0 where it has no samples."""
        parts = []
        for stream in self.streams:
            values = _on_reference_clock(stream, self.reference, start, stop)
            for column, channel in enumerate(stream.info.channels):
                if channel.kind == "trigger":
                    words = held_levels(values[:, column])
                    values[:, column] = words & self._event_lines[stream.name]
            parts.append(values.T)
        return np.concatenate(parts)

    def info(self) -> mne.Info:
        types = [MNE_TYPES.get(channel.kind, "misc") for channel in self.channels]
        info = mne.create_info([c.name for c in self.channels], self.rate, types, verbose="error")
        for described, channel in zip(info["chs"], self.channels, strict=True):
            described["unit"] = FIF_UNITS.get(channel.unit, FIFF.FIFF_UNIT_NONE)
        info["line_freq"] = self.recording.meta.mains_hz
        info["description"] = state_kinds([c for c in self.channels if c.kind not in MNE_TYPES])
        info["bads"] = [c.name for c, bad in zip(self.channels, self.bad, strict=True) if bad]
        if positions := {c.name: c.position for c in self.channels if c.position}:
            montage = mne.channels.make_dig_montage(positions, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        info.set_meas_date(self.started)
        return info

    def annotations(self) -> mne.Annotations:
        return mne.Annotations(
            [mark.start / self.rate for mark in self.marks],
            [max(mark.stop - mark.start, 0) / self.rate for mark in self.marks],
            [mark.text for mark in self.marks],
            extras=[
                {"code": mark.code} if mark.code else _extras(mark.details) for mark in self.marks
            ],
        )


def _event_lines(stream: Stream, recording: Contents) -> int:
    """The wired lines less the one with sync pulses, which `mne.find_events` would report."""
    column, sync = stream.info.trigger_column, recording.sync
    pulses = sync.loc[(sync["stream"] == stream.name) & (sync["sample"] > 0), "sample"]
    if column is None or pulses.empty:
        return stream.info.trigger_mask
    words = np.array([held_levels(stream.raw[at - 1 : at + 1, column]) for at in pulses[:8]])
    return stream.info.trigger_mask & ~int(np.bitwise_and.reduce(words[:, 1] & ~words[:, 0]))


def _extras(details: dict[str, Any]) -> dict[str, Any]:
    reserved = ("onset", "duration", "description", "ch_names", "code")
    return {f"trial_{key}" if key in reserved else key: value for key, value in details.items()}


def state_kinds(channels: list[Channel]) -> str:
    """Lines of text that give what a format has no field for: "torque: torque [Nm]"."""
    return "\n".join(f"{channel.name}: {channel.kind} [{channel.unit}]" for channel in channels)


def with_stated_kinds(channels: list[Channel], text: str) -> list[Channel]:
    """Apply the lines of `state_kinds`. A unit that the file's own field gives is kept."""
    pattern = rf"(?m)^(.+): ({'|'.join(get_args(ChannelKind))}) \[(.*)\]\s*$"
    stated = {name: (kind, unit) for name, kind, unit in re.findall(pattern, text)}
    return [
        replace(c, kind=stated[c.name][0], unit=c.unit or stated[c.name][1])
        if c.name in stated
        else c
        for c in channels
    ]


def _on_reference_clock(stream: Stream, reference: Stream, start: int, stop: int) -> np.ndarray:
    if stream.raw == reference.raw:
        return stream.read(start, stop)
    values = np.zeros((stop - start, len(stream.channels)))
    for first, end in stream.segments:
        low, high = np.clip(covered(stream, first, end, reference), start, stop)
        if high > low:
            at = np.clip(stream.samples_at(reference.times[low:high]), first, end - 1)
            ratio = stream.rate / reference.rate
            values[low - start : high - start] = _interpolate(stream, at, first, end, ratio)
    return values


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
