"""Recorder's Remote Data Access server, just after the operator's impedance check."""

import struct
import uuid

from mocks.emulators.amplifier import (
    DescribedAmplifier,
    DescribedEmulatorOptions,
    onsets,
    to_counts,
)
from mocks.world import World
from rig.devices.address import Address
from rig.streams import StreamInfo

_GUID = uuid.UUID("4358458E-C996-4C86-AF4A-98BBF6C91450").bytes_le
_INT16_PORT = 51234
_STEP_V = {16: 0.1e-6, 32: 0.0488281e-6}
_BLOCK_S = 0.02


def _message(kind: int, body: bytes = b"") -> bytes:
    return _GUID + struct.pack("<II", 24 + len(body), kind) + body


def _state(number: int) -> bytes:
    return _message(5, struct.pack("<i", number))


def _terminated(texts: list[str], encoding: str) -> bytes:
    return "".join(f"{text}\0" for text in texts).encode(encoding, "replace")


class _Options(DescribedEmulatorOptions):
    responses: str = "lines"


class BrainProductsEmulator(DescribedAmplifier):
    Options = _Options
    rail_v = -(2**23) * _STEP_V[32]

    def __init__(self, name: str, address: Address, world: World) -> None:
        self._waiting = b""
        self._lines: int | None = None
        self.monitoring = True
        super().__init__(name, address, world)

    def endpoint(self) -> tuple[str, int]:
        return self.address.host_port(_INT16_PORT if self.options.bits == 16 else 51244)

    def make_layout(self, other_channels: bool) -> StreamInfo:
        if (self.options.bits or (16 if self.endpoint()[1] == _INT16_PORT else 32)) == 16:
            # A BrainAmp has 16 bits on the port for floats too.
            dtype = "float32" if self.endpoint()[1] == 51244 else "int16"
            return StreamInfo(tuple(self.inputs(other_channels, _STEP_V[16], 16)), self.rate, dtype)
        # A float holds 24 bits exactly, so a recording's counts are kept here too.
        return StreamInfo(tuple(self.inputs(other_channels, _STEP_V[32], 32)), self.rate, "float32")

    def connect(self, now: float) -> None:
        kiloohms = {k: round(v / 1000) if v >= 0 else -1 for k, v in self.measured_ohm().items()}
        electrodes = b"".join(
            struct.pack("<ffi", 0, 0, value) + _terminated([name], "utf-16-le")
            for name, value in kiloohms.items()
        )
        impedances = _message(7, struct.pack("<I", len(kiloohms)) + electrodes)
        self._waiting = _message(100000, bytes(18))
        self._waiting += _state(3) + _message(6) + impedances + _message(8) + _state(0)
        if self.monitoring:
            self._start(now)

    def restart(self, now: float, other_channels: bool) -> bool:
        super().restart(now, other_channels)
        self._waiting += _state(0) + _message(3)
        self._start(now)
        return False

    def _start(self, now: float) -> None:
        channels = self.layout.channels
        resolutions = [c.scale * 1e6 if c.unit == "V" else c.scale for c in channels]
        units = ["µV" if c.unit == "V" else c.unit or "none" for c in channels]
        layout = struct.pack(f"<Id{len(channels)}d", len(channels), 1e6 / self.rate, *resolutions)
        texts = _terminated(self.layout.names + units, "utf-16-le")
        self._waiting += _message(9, struct.pack("<d", 1.0) + layout + texts) + _state(1)
        self._waiting += _message(1, layout + _terminated(self.layout.names, "cp1252"))
        self.monitoring, self._lines = True, None
        self.feed.start(now)

    def emit(self, now: float) -> bytes:
        messages, self._waiting = [self._waiting], b""
        step = max(round(_BLOCK_S * self.layout.rate), 1)
        if not self.monitoring:
            messages.append(_message(10000))
        elif block := self.take(now, step):
            if self.layout.dtype == "int16":
                kind, values = 2, to_counts(block.values, self.layout, 16)
            elif self.options.bits == 16:
                kind, values = 4, to_counts(block.values, self.layout, 16).astype("<f4")
            else:
                kind, values = 4, (block.values / self.layout.scales).astype("<f4")
            before = int(block.ttl[0]) if self._lines is None else self._lines
            changes = sorted(
                (n, group, value)
                for group, shift, mask in self._port_groups()
                for n, value in onsets(block.ttl >> shift & mask, before >> shift & mask)
            )
            self._lines = int(block.ttl[-1])
            for at in range(0, len(values), step):
                markers = [
                    _marker(n - at, group, v) for n, group, v in changes if at <= n < at + step
                ]
                rows = values[at : at + step]
                number = ((block.first + at) // step + 1) % 2**32
                head = struct.pack("<III", number, len(rows), len(markers))
                messages.append(_message(kind, head + rows.tobytes() + b"".join(markers)))
        return b"".join(messages)

    def _port_groups(self) -> list[tuple[str, int, int]]:
        """Each type of marker, with its lines: Recorder's default, or all as Stimulus."""
        if self.options.responses == "text" or self.world.layout_for(self.name):
            return [("Stimulus", 0, 0xFFFF)]
        return [("Stimulus", 0, 15), ("Response", 4, 15)]


def _marker(position: int, kind: str, value: int) -> bytes:
    texts = _terminated([kind, f"{kind[0]}{value:3d}"], "ascii")
    return struct.pack("<IiIi", 16 + len(texts), position, 1, -1) + texts
