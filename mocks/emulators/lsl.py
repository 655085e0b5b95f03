"""An amplifier's LSL connector, or with type=Markers a program that publishes the triggers."""

import re
import time
from typing import Any

import numpy as np

from mocks.emulators.amplifier import DescribedAmplifier, DescribedEmulatorOptions, onsets
from mocks.world import FeedBlock, World
from rig.devices.address import Address
from rig.streams import Channel, StreamInfo
from rig.system.lsl import clock_offset_s, confine_to_this_machine, load_pylsl

_PUSH_EVERY_S = 0.02
_MARKER_STREAMS = {
    r"actiCHamp-(.*)": r"actiCHampMarkers-\1",
    r"(LiveAmpSN-.*)": r"\1-STETriggerIn",
    r"(BrainAmp.*)": r"\1-Markers",
}
"""How Brain Products' connectors name their samples, and their trigger input."""


class _Options(DescribedEmulatorOptions):
    type: str = "EEG"
    source_id: str | None = None
    trigger: str | None = None
    markers: str = "auto"


class LslEmulator(DescribedAmplifier):
    """True time must be the host clock. Samples start when the first reader subscribes.

    Under a name of Brain Products' connectors it behaves as they do: its triggers are a second
    stream unless `trigger` names a channel, it counts its samples, and stamps chunks as it pushes.
    """

    wire = "own"
    Options = _Options

    def __init__(self, name: str, address: Address, world: World) -> None:
        confine_to_this_machine()
        named = (
            found.expand(markers)
            for samples, markers in _MARKER_STREAMS.items()
            if (found := re.fullmatch(samples, address.target))
        )
        self._vendor_markers = next(named, "")
        super().__init__(name, address, world)
        self._outlet: Any = None
        self._marker_outlet: Any = None
        self._is_markers = self.options.type.lower() == "markers"
        self._is_read = False
        self._lines = 0

    @property
    def _marker_stream(self) -> str:
        """The name of the second stream; empty where the triggers are a channel."""
        if self.options.trigger or self.options.markers == "off":
            return ""
        return self._vendor_markers if self.options.markers == "auto" else self.options.markers

    def make_layout(self, other_channels: bool) -> StreamInfo:
        channels = [
            Channel(c.name, c.kind, c.unit, 1e-6 if c.unit == "V" else 1.0)
            for c in self.inputs(other_channels, 1e-6)
        ]
        if self._vendor_markers:
            channels.append(Channel("SampleCounter", "counter"))
        if not self._marker_stream:
            channels.append(Channel(self.options.trigger or "Trigger", "trigger"))
        dtype = "float64" if self.world.layout_for(self.name) else "float32"
        return StreamInfo(tuple(channels), self.rate, dtype)

    def connect(self, now: float) -> None:
        lsl, layout = load_pylsl(), self.layout
        value_format = "double64" if layout.dtype == "float64" else "float32"
        shape = (
            (1, 0.0, "string")
            if self._is_markers
            else (len(layout.channels), layout.rate, value_format)
        )
        source = self.options.source_id or f"cortirig-emulator-{self.name}"
        stream = lsl.StreamInfo(self.address.target, self.options.type, *shape, source)
        if not self._is_markers:
            entries = stream.desc().append_child("channels")
            for channel in layout.channels:
                entry = entries.append_child("channel")
                entry.append_child_value("label", channel.name)
                kind = channel.name if channel.kind == "counter" else channel.kind.upper()
                entry.append_child_value("type", kind)
                entry.append_child_value(
                    "unit", "microvolts" if channel.unit == "V" else channel.unit or "none"
                )
        self.close()
        self._outlet = lsl.StreamOutlet(stream, max_buffered=30)
        if self._marker_stream and not self._is_markers:
            markers = lsl.StreamInfo(self._marker_stream, "Markers", 1, 0.0, "string", source)
            self._marker_outlet = lsl.StreamOutlet(markers)
        self._offset_s = clock_offset_s(time.perf_counter)

    def emit(self, now: float) -> bytes:
        was_read, self._is_read = (
            self._is_read,
            bool(self._outlet and self._outlet.have_consumers()),
        )
        if self._is_read and not was_read:
            self.feed.start(now)
        if self._is_read and (block := self.take(now)) and not self.muted:
            self._push(block, now)
        return b""

    def _push(self, block: FeedBlock, now: float) -> None:
        stamps = block.times - self._offset_s
        if self._vendor_markers:
            stamps = now - self._offset_s - np.arange(len(stamps))[::-1] / self.layout.rate
        before, self._lines = self._lines, int(block.ttl[-1])
        if self._is_markers:
            for at, code in onsets(block.ttl, before):
                self._outlet.push_sample([str(code)], stamps[at])
            return
        changed = np.diff(block.ttl, prepend=before) != 0
        values = np.divide(block.values, self.layout.scales)
        if self._vendor_markers:
            values[:, self.layout.index("SampleCounter")] = block.first + np.arange(len(values))
        if self._marker_outlet:
            for at in np.flatnonzero(changed).tolist():
                self._marker_outlet.push_sample([str(block.ttl[at])], stamps[at])
        else:
            is_replay = self.world.layout_for(self.name) is not None
            values[:, -1] = np.where(changed | is_replay, block.ttl, -1)
        self._outlet.push_chunk(values, stamps.tolist())

    def next_due(self, now: float) -> float:
        return now + _PUSH_EVERY_S

    def restart(self, now: float, other_channels: bool) -> bool:
        super().restart(now, other_channels)
        self.connect(now)
        return False

    def close(self) -> None:
        self._outlet, self._marker_outlet, self._is_read = None, None, False
