"""NeuroScan, through the server of Scan 4's Acquire: neuroscan://HOST:4000."""

import math
import struct
from typing import Literal, NamedTuple

import numpy as np

from drivers.amplifiers.channels import DescribedOptions, announce, named
from drivers.amplifiers.packets import PacketDecoder
from rig.devices import Decoder, WireDriver
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.streams import Channel, Notice, Samples, StreamInfo, check_layout
from rig.tables.units import lookup_unit

_HEADER = struct.Struct(">4sHHI")
_CLOSING, _SERVER_GONE = (1, 2), (1, 3)
_START_ACQUISITION = (2, 1)
_ASK_EDF_HEADER, _START_SENDING, _STOP_SENDING, _ASK_BASIC_INFO = (3, 1), (3, 3), (3, 4), (3, 5)
_INFO, _SAMPLES = 1, 2
_BASIC_INFO_PATIENCE_S = 4.0
_EDF_PATIENCE_S = 2.0
# EDF's eight characters round a gain; this close, the basic info's figure is the same one.
_SAME_GAIN = 1e-3


class NeuroScanOptions(DescribedOptions):
    start: bool = False
    """Start acquisition in Acquire on connecting. It is never stopped from here."""
    bits: Literal[16, 32] | None = None
    """The sample width of the emulator; a real server states its own."""


class _BasicInfo(NamedTuple):
    signals: int
    events: int
    block_samples: int
    rate: int
    value_bytes: int
    microvolts: float


def _request(*codes: tuple[int, int]) -> bytes:
    return b"".join(_HEADER.pack(b"CTRL", *code, 0) for code in codes)


class NeuroScanDecoder(PacketDecoder):
    header_bytes = _HEADER.size
    program = "Acquire"

    def __init__(self, options: NeuroScanOptions) -> None:
        super().__init__()
        self.requests = _request(_ASK_BASIC_INFO)
        self._options = options
        self._basic: _BasicInfo | None = None
        self._info: StreamInfo | None = None
        self._asked_at: float | None = None
        self._block_samples = 0

    def farewell(self) -> bytes:
        return _request(_STOP_SENDING, _CLOSING) if self._info else _request(_CLOSING)

    def body_bytes(self, header: bytes) -> int | None:
        kind, _, _, size = _HEADER.unpack(header)
        return size if kind in (b"CTRL", b"DATA", b"FILE") else None

    def take(self, header: bytes, body: bytes) -> None:
        kind, code, request, _ = _HEADER.unpack(header)
        if kind == b"CTRL" and (code, request) in (_CLOSING, _SERVER_GONE):
            raise DeviceError("Acquire closed its server.")
        if kind == b"CTRL" and self._info:
            # Acquisition may have been restarted, and with another set-up.
            self.requests = self.requests or _request(_ASK_BASIC_INFO)
        elif kind == b"DATA" and code == _SAMPLES:
            self._take_samples(request, body)
        elif kind == b"DATA" and code == _INFO:
            # The replies' numbers rest on one source, so their sizes count as well.
            if request == 3 or (len(body) == 28 and body.startswith(b"\x1c\0\0\0")):
                self._take_basic_info(body)
            elif self._basic and not self._info and (request == 2 or len(body) >= 512):
                self._begin(self._basic, body)

    def tick(self) -> None:
        if self._info:
            return
        if self._asked_at is None:
            self._asked_at = self.now
        if self._basic and self.now - self._asked_at > _EDF_PATIENCE_S:
            self._begin(self._basic, b"")
        elif self.now - self._asked_at > _BASIC_INFO_PATIENCE_S:
            raise DeviceError(
                "it does not report its channels.",
                remedy="Open a set-up in Acquire and enable its server; if the program is CURRY, "
                "write the address with curry://.",
            )

    def _take_basic_info(self, body: bytes) -> None:
        if len(body) < 28:
            raise self.malformed(f"basic info of {len(body)} bytes")
        basic = _BasicInfo(*struct.unpack_from("<5if", body, 4))
        check_layout(basic.signals, basic.rate)
        check_layout(basic.signals + basic.events, basic.rate)
        if basic.events < 0 or basic.value_bytes not in (2, 4) or not 0 < basic.microvolts < 1e6:
            raise self.malformed(
                f"{basic.events} event channels, {basic.value_bytes} bytes per value and "
                f"{basic.microvolts:g} µV per count"
            )
        if self._basic is None:
            self._basic, self._asked_at, self._block_samples = basic, self.now, basic.block_samples
            self.requests += _request(_ASK_EDF_HEADER)
        elif basic._replace(block_samples=0) != self._basic._replace(block_samples=0):
            raise DeviceError(
                "the set-up was changed in Acquire.", remedy="Restore the earlier one."
            )

    def _begin(self, basic: _BasicInfo, edf_header: bytes) -> None:
        step_v, bits = basic.microvolts * 1e-6, 8 * basic.value_bytes
        # 32-bit samples come from 24-bit converters.
        limits = (-(2**15), 2**15 - 1) if bits == 16 else (-(2**23), 2**23 - 1)
        described = _edf_channels(edf_header, basic, limits)
        channels = described or [Channel("", "misc", "V", step_v, limits=limits)] * basic.signals
        events = [
            Channel("Trigger", "trigger"),
            *(Channel(f"Event{n + 2}") for n in range(basic.events)),
        ]
        self._info = StreamInfo(
            named(channels + events[: basic.events]), float(basic.rate), f"int{bits}"
        )
        self.out += announce(self._info, self._options)
        doubt = ""
        if not described:
            doubt = (
                "Acquire gave no channel names, so the channels are numbered and share one gain. "
                "Name them in the rig file."
            )
        elif not any(channel.scale == step_v for channel in described):
            doubt = (
                f"Acquire states {basic.microvolts:.4g} µV per count, but other gains for its "
                "channels. The channels' gains are used. Check the amplitudes with a "
                "calibration signal."
            )
        self.out.append(Notice("channels", doubt))
        self.requests += _request(*[_START_ACQUISITION] * self._options.start, _START_SENDING)

    def _take_samples(self, request: int, body: bytes) -> None:
        if not (self._info and self._basic and body):
            return
        width, value_bytes = len(self._info.channels), self._basic.value_bytes
        count, rest = divmod(len(body), width * value_bytes)
        if rest or {1: 2, 2: 4}.get(request, value_bytes) != value_bytes:
            raise DeviceError(
                f"its samples no longer fit {width} channels of {8 * value_bytes} bits, so the "
                f"set-up was changed in Acquire.",
                remedy="Restore the earlier one.",
            )
        if count != self._block_samples:
            self._block_samples = count
            self.requests = self.requests or _request(_ASK_BASIC_INFO)
        self.out.append(Samples(np.frombuffer(body, f"<i{value_bytes}").reshape(count, width)))


def _edf_channels(header: bytes, basic: _BasicInfo, limits: tuple[int, int]) -> list[Channel]:
    """The signal channels with their own names and gains; none if the header does not fit."""
    stated = header[252:256].strip(b" \0")
    count = int(stated) if stated.isdigit() else -1
    if count not in (basic.signals, basic.signals + basic.events) or len(header) < 256 * (
        count + 1
    ):
        return []

    def field(before: int, width: int, index: int) -> str:
        at = 256 + before * count + width * index
        return header[at : at + width].partition(b"\0")[0].decode("latin-1").strip()

    channels = []
    for index in range(basic.signals):
        unit, factor = lookup_unit(field(96, 8, index) or "uV") or ("", 1.0)
        ranges = [field(at, 8, index) for at in (104, 112, 120, 128)]
        scale, offset = _edf_scaling(ranges, factor)
        rails = _edf_rails(ranges[2:], limits) if scale else limits
        step_v = basic.microvolts * 1e-6
        if not scale or (unit == "V" and abs(scale / step_v - 1) < _SAME_GAIN):
            unit, scale = "V", step_v
        channels.append(Channel(field(0, 16, index), "misc", unit, scale, offset, limits=rails))
    return channels


def _edf_rails(digital: list[str], usual: tuple[int, int]) -> tuple[float, float]:
    """EDF itself has 16 bits, so a range that narrow says nothing about wider samples."""
    low, high = sorted(map(float, digital))
    if usual[1] < 2**15:
        return max(low, usual[0]), min(high, usual[1])
    return (low, high) if 2**16 < high - low <= 2**24 else usual


def _edf_scaling(ranges: list[str], factor: float) -> tuple[float, float]:
    try:
        low, high, raw_low, raw_high = map(float, ranges)
        scale = (high - low) / (raw_high - raw_low)
    except (ValueError, ZeroDivisionError):
        return 0.0, 0.0
    offset = low - raw_low * scale
    if not math.isfinite((scale + offset) * factor):
        return 0.0, 0.0
    is_rounding = abs(offset) < _SAME_GAIN * abs(high - low)
    return scale * factor, 0.0 if is_rounding else offset * factor


class NeuroScan(WireDriver):
    Options = NeuroScanOptions
    example = "neuroscan://127.0.0.1:4000", "NeuroScan, through the server of Scan's Acquire."
    remedy = "Enable the server in Acquire, check its port, and start acquisition there."
    startup_s = 8.0

    def connect(self) -> Transport:
        return self.runtime.connect_tcp(*self.address.host_port(4000))

    def make_decoder(self) -> Decoder:
        return NeuroScanDecoder(self.options)
