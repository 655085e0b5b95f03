"""NeuroScan, through CURRY 8's NetStreaming server: curry://HOST:4455."""

import math
import struct

import numpy as np

from drivers.amplifiers.channels import DescribedOptions, announce, named
from drivers.amplifiers.packets import MarkerQueue, PacketDecoder
from rig.devices import Decoder, WireDriver
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.streams import (
    Channel,
    Discontinuity,
    Impedances,
    Notice,
    Samples,
    StreamInfo,
    check_layout,
)

_HEADER = struct.Struct(">4sHHIII")
_CHANNEL = struct.Struct("<4x80sii52x")
_EVENT = struct.Struct("<iII4x520s")
_VERSION, _CHANNEL_INFO, _STATUS, _BASIC_INFO = 1, 3, 4, 6
_START_STREAMING, _STOP_STREAMING, _START_AMPLIFIER = 8, 9, 10
_REPLY_TO = {1: _VERSION, 2: _BASIC_INFO, 4: _CHANNEL_INFO, 7: _STATUS}
_KNOWN_VERSIONS = (802, 803)
_ASK_AGAIN_S = 1.0
_NOT_RUNNING = "The amplifier is not running. Connect it and start acquisition in CURRY."
_MEASURING = "CURRY is checking impedances, so the samples are not EEG. End the impedance check."


class CurryOptions(DescribedOptions):
    start: bool = False
    """Start the amplifier if it is not running. It is never stopped from here."""


def _request(number: int) -> bytes:
    return _HEADER.pack(b"CTRL", 2, number, 0, 0, 0)


def _text(field: bytes) -> str:
    return field.decode("utf-16-le", "replace").partition("\0")[0].strip()


class CurryDecoder(PacketDecoder):
    header_bytes = _HEADER.size
    program = "CURRY 8"

    def __init__(self, options: CurryOptions) -> None:
        super().__init__()
        self._options = options
        self._info: StreamInfo | None = None
        self._basic = (0, 0, 0)
        self._next: int | None = None
        self._markers = MarkerQueue()
        self._early_events: list[bytes] = []
        self._awaited: int | None = None
        self._asked_at: float | None = None
        self._ask(_VERSION)

    def farewell(self) -> bytes:
        return _request(_STOP_STREAMING)

    def body_bytes(self, header: bytes) -> int | None:
        kind, _, _, _, size, _ = _HEADER.unpack(header)
        return size if kind in (b"CTRL", b"DATA") else None

    def take(self, header: bytes, body: bytes) -> None:
        kind, code, request, first, _, _ = _HEADER.unpack(header)
        if kind == b"CTRL":
            if code == 1:
                self._take_notice(request)
        elif code == 1:
            if self._awaited and _REPLY_TO.get(request) == self._awaited:
                self._take_reply(body)
        elif (code, request) == (2, 2):
            raise DeviceError(
                "it sends compressed samples, whose format is not public.",
                remedy="Choose the uncompressed format in CURRY's NetStreaming settings.",
            )
        elif self._info and (code, request) == (2, 1):
            self._take_samples(self._info, first, body)
        elif self._info and code == 3:
            self._take_events(self._info, body)
        elif self._info and (code, request) == (4, 1):
            values = np.frombuffer(body, "<f4", len(body) // 4).tolist()
            pairs = list(zip(self._info.channels, values, strict=False))
            ohms = {c.name: v for c, v in pairs if c.kind != "trigger" and 0 < v < math.inf}
            beyond = (
                c.name for c, v in pairs if c.kind in ("eeg", "emg") and (v < 0 or v == math.inf)
            )
            self.out.append(Impedances(ohms, tuple(beyond)))

    def tick(self) -> None:
        if self._awaited is None:
            return
        if self._asked_at is None:
            self._asked_at = self.now
        elif self.now - self._asked_at > _ASK_AGAIN_S:
            # Version and status can be done without, so these two are not asked for twice.
            self._ask({_VERSION: _STATUS, _STATUS: _BASIC_INFO}.get(self._awaited, self._awaited))

    def _ask(self, number: int) -> None:
        self._awaited, self._asked_at = number, None
        self.requests += _request(number)

    def _take_notice(self, request: int) -> None:
        if request in (1, 2):
            if self._next is not None:
                self.out.append(Discontinuity("the amplifier was stopped in CURRY"))
            self.out.append(Notice("acquisition", _NOT_RUNNING if request == 2 else ""))
            self._info = self._next = None
            self._markers, self._early_events = MarkerQueue(), []
            self._ask(_BASIC_INFO)
        elif request in (3, 4):
            self.out.append(
                Notice("impedance check", _MEASURING if request == 3 else "", kind="alarm")
            )

    def _take_reply(self, body: bytes) -> None:
        number = int.from_bytes(body[:4], "little", signed=True)
        if self._awaited == _VERSION:
            doubt = (
                f"It uses version {number} of NetStreaming, but this driver was written for 803. "
                "Check the channel names and amplitudes against CURRY's own."
            )
            self.out.append(Notice("version", "" if number in _KNOWN_VERSIONS else doubt))
            self._ask(_STATUS)
        elif self._awaited == _STATUS:
            self.out.append(Notice("acquisition", "" if number == 1 else _NOT_RUNNING))
            self.out.append(Notice("impedance check", ""))
            if number != 1 and self._options.start:
                self.requests += _request(_START_AMPLIFIER)
            self._ask(_BASIC_INFO)
        elif self._awaited == _BASIC_INFO:
            self._take_basic_info(body)
        else:
            self._take_channels(body)

    def _take_basic_info(self, body: bytes) -> None:
        if len(body) < 16:
            raise self.malformed(f"basic info of {len(body)} bytes")
        count, rate, value_bytes = self._basic = struct.unpack_from("<3i", body, 4)
        if -1 in (count, rate):
            self.out.append(Notice("acquisition", _NOT_RUNNING))
            return
        check_layout(count, rate)
        if value_bytes not in (2, 4):
            raise self.malformed(f"values of {value_bytes} bytes")
        self._ask(_CHANNEL_INFO)

    def _take_channels(self, body: bytes) -> None:
        count, rate, value_bytes = self._basic
        if len(body) != count * _CHANNEL.size:
            raise self.malformed(f"{len(body)} bytes to describe {count} channels")
        channels = []
        for label, kind, group in _CHANNEL.iter_unpack(body):
            name = _text(label)
            if kind == 3 or group == -3 or name.lower() == "trigger":
                channels.append(Channel(name or "Trigger", "trigger"))
            else:
                channels.append(
                    Channel(name, "misc", "V", 1e-6) if value_bytes == 4 else Channel(name)
                )
        self._info = StreamInfo(
            named(channels), float(rate), "float32" if value_bytes == 4 else "int16"
        )
        doubt = "It sends 16-bit values and no scale. Give the channels a unit and a scale."
        self.out += announce(self._info, self._options)
        self.out.append(Notice("scale", doubt if value_bytes == 2 else ""))
        self._awaited = None
        self.requests += _request(_START_STREAMING)

    def _take_samples(self, info: StreamInfo, first: int, body: bytes) -> None:
        dtype = np.dtype(info.dtype).newbyteorder("<")
        count, rest = divmod(len(body), len(info.channels) * dtype.itemsize)
        if rest:
            raise self.malformed(f"{len(body)} bytes as samples of {len(info.channels)} channels")
        if not count:
            return
        if self._next is None:
            self._next = self._markers.unbroken_from = first
            self.out.append(Notice("acquisition", ""))
            for events in self._early_events:
                self._take_events(info, events)
        elif skipped := self._ahead(first):
            self.out.append(
                Discontinuity("CURRY skipped samples", skipped)
                if skipped > 0
                else Discontinuity("CURRY's sample count went back")
            )
            self._next = self._markers.unbroken_from = self._next + skipped
        self.out += self._markers.release(self._next, count)
        self.out.append(Samples(np.frombuffer(body, dtype).reshape(count, -1)))
        self._next += count

    def _ahead(self, index: int) -> int:
        """How far one of the server's 32-bit sample indices lies beyond the next sample."""
        return (index - (self._next or 0) + 2**31) % 2**32 - 2**31

    def _take_events(self, info: StreamInfo, body: bytes) -> None:
        if len(body) % _EVENT.size:
            raise self.malformed(f"an event list of {len(body)} bytes")
        if self._next is None:
            self._early_events = [*self._early_events[-3:], body]
            return
        for kind, latency, start, annotation in _EVENT.iter_unpack(body):
            text, is_trigger = _text(annotation), 0 < kind <= 0xFF
            in_channel = is_trigger and info.trigger_column is not None
            if text or not in_channel:
                code = kind if is_trigger and not in_channel else 0
                index = self._next + self._ahead(start or latency)
                self._markers.add(index, code, text or str(kind))
        self.out += self._markers.release(self._next, 0)


class Curry(WireDriver):
    Options = CurryOptions
    example = "curry://127.0.0.1:4455", "NeuroScan, through Curry's NetStreaming server."
    remedy = "Enable the NetStreaming server in CURRY, check its port, and start the amplifier."
    startup_s = 8.0
    sends_markers = True

    def connect(self) -> Transport:
        return self.runtime.connect_tcp(*self.address.host_port(4455))

    def make_decoder(self) -> Decoder:
        return CurryDecoder(self.options)
