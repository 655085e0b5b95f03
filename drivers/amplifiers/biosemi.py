"""BioSemi ActiveTwo, through ActiView's TCP stream.

The stream is bare 24-bit values: no header, names, rate or counter. The address says what to
expect, and the decoder proves as much of that as it can before it delivers a sample.
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.amplifiers import biosemi_status as status
from rig.devices import Decoder, WireDriver
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.settings import Settings
from rig.streams import Channel, ChannelKind, Message, Samples, StreamInfo

_VOLTS_PER_COUNT = 1e-6 / 32
_LIMITS = (-(2**23), 2**23 - 1)
_CAPS = (0, 8, 16, 32, 64, 96, 128, 160, 192, 224, 256)
_RATES = (256, 512, 1024, 2048, 4096, 8192, 16384)
_SITES = {
    32: "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz "
    "O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz",
    64: "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 "
    "CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
    "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz "
    "C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2",
}
_SENSORS = ("GSR1", "GSR2", "Erg1", "Erg2", "Resp", "Plet", "Temp")

_PROBE_FRAMES = 64
_PROBE_PATIENCE_S = 0.5


class BioSemiOptions(Settings):
    cap: Literal[0, 8, 16, 32, 64, 96, 128, 160, 192, 224, 256] = 32
    """Cap electrodes in ActiView's TCP subset."""
    ex: Annotated[int, Field(ge=0, le=8)] = 8
    """External electrodes, EXG1 onwards."""
    sensors: bool = False
    jazz: bool = False
    aib: bool = False
    """The analog input box's 32 channels."""
    rate: Literal[256, 512, 1024, 2048, 4096, 8192, 16384] = 2048
    status: bool = True
    """Whether ActiView adds the Status channel, which carries the triggers."""
    status_bits: bool = True
    """Whether the top byte of Status holds the speed mode, CMS and battery bits."""
    trigger_mask: Annotated[int, Field(ge=1, le=0xFFFF)] = 0xFF
    """The trigger inputs that are wired; the others idle high."""

    @model_validator(mode="after")
    def _has_channels(self) -> Self:
        if self.width == self.status:
            raise ValueError("cap = 0 and ex = 0 leave no channel to record; increase one of them")
        return self

    @property
    def width(self) -> int:
        return self.cap + self.ex + 7 * self.sensors + 9 * self.jazz + 32 * self.aib + self.status


def _layout(options: BioSemiOptions) -> StreamInfo:
    def volts(name: str, kind: ChannelKind = "misc", label: str = "") -> Channel:
        return Channel(name, kind, "V", _VOLTS_PER_COUNT, label=label, limits=_LIMITS)

    pins = [f"{'ABCDEFGH'[i // 32]}{i % 32 + 1}" for i in range(options.cap)]
    if options.cap in _SITES:
        sites = _SITES[options.cap].split()
        channels = [volts(site, "eeg", pin) for site, pin in zip(sites, pins, strict=True)]
    else:
        channels = [volts(pin, "eeg") for pin in pins]
    channels += [volts(f"EXG{n}", label=f"EX{n}") for n in range(1, options.ex + 1)]
    if options.sensors:
        # Only the two Ergo inputs measure a voltage; the others stay in counts.
        channels += [volts(n) if "Erg" in n else Channel(n, limits=_LIMITS) for n in _SENSORS]
    if options.jazz:
        channels += [Channel(f"Jazz{n}") for n in range(1, 10)]
    if options.aib:
        channels += [volts(f"Ana{n}") for n in range(1, 33)]
    if options.status:
        channels.append(Channel("Status", "trigger"))
    montage = f"biosemi{options.cap}" if options.cap in (32, 64, 128, 160, 256) else ""
    return StreamInfo(tuple(channels), float(options.rate), "int32", options.trigger_mask, montage)


def _counts(padded: bytes, rows: int, columns: int) -> np.ndarray:
    """Each value is read with the byte before it, which the shift drops while keeping the sign."""
    return np.ndarray((rows, columns), "<i4", padded, 0, (3 * columns, 3)) >> 8


class BioSemiDecoder(Decoder):
    def __init__(self, options: BioSemiOptions) -> None:
        self._options = options
        self._width = options.width
        self._padded = b"\0"
        self._first_arrival: float | None = None
        self._proven = False
        self._watch: status.StatusWatch | None = None
        self._rate = _RateCheck(options.rate)
        self._failure: DeviceError | None = None

    def feed(self, data: bytes, now: float) -> list[Message]:
        if self._failure:
            raise self._failure
        if not data and self._proven:
            return []
        self._padded += data
        messages: list[Message] = []
        if not self._proven:
            if not self._prove_width(now):
                return []
            self._proven = True
            messages.append(_layout(self._options))
        raw = _counts(self._padded, (len(self._padded) - 1) // (3 * self._width), self._width)
        if self._watch and len(raw):
            raw[:, -1] &= 0xFFFFFF
            trusted, in_step = self._watch.inspect(raw[:, -1], messages)
            raw = raw[:trusted]
            if not in_step:
                # Raised on the next call, so that the good frames before it are kept.
                self._failure = DeviceError(
                    "the Status channel is out of place, so bytes were lost or ActiView's "
                    "channels were changed.",
                    remedy="Check the network, and ActiView's TCP tab.",
                )
        if len(raw):
            self._padded = self._padded[3 * raw.size :]
            messages.append(Samples(raw))
            self._failure = self._failure or self._rate.complaint(len(raw), now)
        return messages

    def _prove_width(self, now: float) -> bool:
        """False while there is too little to judge."""
        words = _counts(self._padded, (len(self._padded) - 1) // 3, 1)[: 2**15, 0]
        if self._first_arrival is None:
            if not len(words):
                return False
            self._first_arrival = now
        overdue = now - self._first_arrival > _PROBE_PATIENCE_S
        if len(words) < self._width * (status.FEWEST_FRAMES if overdue else _PROBE_FRAMES):
            return False
        options = self._options
        with_status = status.width_by_status(words, self._width, options.status_bits)
        if options.status and with_status == self._width:
            first = int(words[self._width - 1]) & 0xFFFFFF
            self._watch = status.StatusWatch(first, options.status_bits, options.rate)
            self._rate.ceiling = status.highest_rate(first) if options.status_bits else _RATES[-1]
            return True
        if not overdue and len(words) < 2 * status.FEWEST_FRAMES * status.WIDEST:
            return False
        found = status.width_by_offsets(words, self._width)
        if not options.status:
            if found in (None, self._width):
                return True
            raise self._wrong_width(found or 0, with_status == found)
        if with_status:
            raise self._wrong_width(with_status, True)
        if options.status_bits and status.width_by_status(words, self._width, False) == self._width:
            raise DeviceError(
                f"the last of its {self._width} channels holds "
                f"0x{words[self._width - 1] & 0xFFFFFF:06X}, which is not a Status word.",
                remedy="Add the trigger channel in ActiView's TCP tab; if it is there, set "
                "status_bits = 0.",
            )
        sending = f"{found} channels" if found else "data"
        raise DeviceError(
            f"set up for {self._width} channels, but ActiView is sending {sending} with no Status "
            f"channel.",
            remedy="Add the trigger channel in ActiView's TCP tab, or set status = 0 to record "
            "without triggers.",
        )

    def _wrong_width(self, found: int, has_status: bool) -> DeviceError:
        options = self._options
        text = f"set up for {self._width} channels, but ActiView is sending {found}."
        changes = _fewest_changes(options, found, has_status)
        if not changes:
            remedy = "Make cap, ex, sensors, jazz and aib match ActiView's TCP tab."
            return DeviceError(text, remedy=remedy)
        settings = " and ".join(f"{key} = {value}" for key, value in changes.items())
        select = f"select {options.cap} channels" if list(changes) == ["cap"] else "change them"
        return DeviceError(text, remedy=f"Set {settings}, or {select} in ActiView's TCP tab.")


def _fewest_changes(options: BioSemiOptions, width: int, has_status: bool) -> dict[str, int]:
    """The options to change for frames of this width; empty if ActiView has no such layout."""
    current = options.model_dump()
    fitting = []
    for ex in (8, 0, *range(1, 8)):
        for groups in range(8):
            sensors, jazz, aib = groups & 1, groups >> 1 & 1, groups >> 2
            cap = width - ex - 7 * sensors - 9 * jazz - 32 * aib - has_status
            if cap in _CAPS:
                layout = {"cap": cap, "ex": ex, "sensors": sensors, "jazz": jazz, "aib": aib}
                layout["status"] = int(has_status)
                changes = {key: value for key, value in layout.items() if value != current[key]}
                unusual = (ex % 8 > 0) + (cap not in (0, 32, 64, 128, 160, 256)) + bool(groups)
                fitting.append((len(changes) + unusual, changes))
    return min(fitting, key=lambda fit: fit[0])[1] if fitting else {}


class _RateCheck:
    """Notices a stream that runs steadily at another of ActiView's rates.

    A stall and its backlog are never steady for three seconds, and the rates are octaves apart.
    """

    def __init__(self, expected: int) -> None:
        self.ceiling = _RATES[-1]
        self._expected = expected
        self._since: float | None = None
        self._frames = 0
        self._seen: list[int | None] = []

    def complaint(self, frames: int, now: float) -> DeviceError | None:
        if self._since is None:
            self._since = now
            return None
        self._frames += frames
        if now - self._since < 1:
            return None
        measured = self._frames / (now - self._since)
        self._since, self._frames = now, 0
        rate = next((r for r in _RATES if abs(measured / r - 1) < 0.15), None)
        self._seen = [*self._seen[-2:], rate]
        if not rate or rate == self._expected or rate > self.ceiling or self._seen != [rate] * 3:
            return None
        return DeviceError(
            f"set up for {self._expected} Hz, but ActiView is sending {rate} Hz.",
            remedy=f"Set rate = {rate}, or change the decimation in ActiView.",
        )


class BioSemi(WireDriver):
    Options = BioSemiOptions
    example = (
        "biosemi://127.0.0.1:8888",
        "BioSemi, through ActiView. cap, ex and rate must match its TCP tab. Send Status too.",
    )
    remedy = "Start ActiView, press Start, and check the port in its TCP tab."

    def connect(self) -> Transport:
        return self.runtime.connect_tcp(*self.address.host_port(8888))

    def make_decoder(self) -> Decoder:
        return BioSemiDecoder(self.options)
