"""A sensor that prints one line of numbers per sample: serial://PORT?baud=115200."""

from collections import deque
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from drivers.sensors.continuity import TICKS_PER_S, elapsed_ticks
from drivers.sensors.line_format import LineFormat
from drivers.sensors.line_reader import MAX_BAD_LINES, SPECIAL_COLUMNS, LineReader
from rig.devices import Decoder, WireDriver
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.settings import Settings
from rig.streams import MAX_RATE_HZ, Channel, Message, Samples, StreamInfo, check_layout

MAX_LINE_BYTES = 1024
_AGREEING_LINES = 4
_LEARNING_LIMIT_S = 6.0
_MEASURING_S = 2.0
_PAUSE_S = 0.8


class SerialOptions(Settings):
    baud: Annotated[int, Field(ge=300, le=12_000_000)] = 115200
    rate: Annotated[float, Field(ge=2, le=MAX_RATE_HZ)] | None = None
    """Lines per second. If absent, it is measured during the first two seconds."""
    columns: tuple[str, ...] | None = Field(None, min_length=1)
    """A name for each number of a line. counter, micros, millis and sync are special."""
    latency_ms: Annotated[float, Field(ge=1, le=255)] | None = None
    """Asks the USB adapter to hold bytes for no longer than this."""

    @field_validator("columns")
    @classmethod
    def _distinct(cls, columns: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if columns and not _usable_names(list(columns)):
            raise ValueError("give every column a different name")
        return columns


class SerialSensor(WireDriver):
    Options = SerialOptions
    remedy = "Check its USB cable, that its sketch is running, and that baud matches the sketch."
    # Opening the port restarts an Arduino, and then the rate may have to be measured.
    startup_s = 10.0

    _decoder: "SerialLineDecoder"

    def connect(self) -> Transport:
        transport = self.runtime.connect_serial(self.address.target, self.options.baud)
        if self.options.latency_ms and hasattr(transport, "ask_for_latency"):
            transport.ask_for_latency(self.options.latency_ms)
        return transport

    def make_decoder(self) -> Decoder:
        earlier = getattr(self, "_decoder", None)
        return SerialLineDecoder(self.options, earlier.rate if earlier else None)


class SerialLineDecoder(Decoder):
    """Learns the format from the first lines that agree, which skips any banner."""

    def __init__(self, options: SerialOptions, earlier_rate: float | None = None) -> None:
        self.rate = options.rate or earlier_rate
        """Kept over a reconnection if it still holds, so that the stream stays the same one."""
        self._options = options
        self._partial = ""
        self._skipping = True
        self._first_byte: float | None = None
        self._recent: deque[str] = deque(maxlen=_AGREEING_LINES)
        self._lines_seen = 0
        self._format: LineFormat | None = None
        self._names: list[str] = []
        self._reader: LineReader | None = None
        self._measured: list[tuple[float, list[str], np.ndarray]] = []
        self._announced = False

    def feed(self, data: bytes, now: float) -> list[Message]:
        if self._reader:
            # Not raised at once, so that the good lines before the trouble are delivered.
            self._reader.check()
        lines = self._split(data) if data else []
        if self._reader and self._announced:
            return self._reader.read(lines, now) if lines else []
        if data and self._first_byte is None:
            self._first_byte = now
        if self._format is None:
            lines = self._learn(lines)
        if self._format and self._options.rate:
            return self._announce(self._options.rate, lines, now)
        if self._format and lines and (rate := self._measure(lines, now)):
            return self._announce(rate, [line for m in self._measured for line in m[1]], now)
        if self._first_byte is not None and now - self._first_byte > _LEARNING_LIMIT_S:
            raise self._unreadable()
        return []

    def _split(self, data: bytes) -> list[str]:
        *lines, partial = (self._partial + data.decode("latin-1")).replace("\r", "\n").split("\n")
        if self._skipping and lines:
            # The port opened in the middle of this line: "23" may be the end of "1023".
            self._skipping = False
            del lines[0]
        self._partial = partial[: MAX_LINE_BYTES + 1]
        return [
            line if len(line) <= MAX_LINE_BYTES else "(an endless line)"
            for line in lines
            if line.strip()
        ]

    def _learn(self, lines: list[str]) -> list[str]:
        """Returns the lines from the first of the format on, once that is known."""
        for position, line in enumerate(lines):
            self._recent.append(line)
            self._lines_seen += 1
            found = LineFormat.of(line)
            if (
                found
                and len(self._recent) == _AGREEING_LINES
                and all(map(found.pattern.fullmatch, self._recent))
                and (names := self._name_columns(found))
            ):
                self._format, self._names = found, names
                self._reader = LineReader(found, names, None)
                return [*self._recent, *lines[position + 1 :]]
            if self._lines_seen > MAX_BAD_LINES:
                raise self._unreadable()
        return []

    def _name_columns(self, found: LineFormat) -> list[str] | None:
        labels = [_special_in_lower_case(label) for label in found.labels]
        if self._options.columns is None:
            if found.may_have_decimal_commas:
                return None
            names = [label or f"ch{n}" for n, label in enumerate(labels, 1)]
            return names if _usable_names(names) else [f"ch{n + 1}" for n in range(found.count)]
        names = [_special_in_lower_case(name) for name in self._options.columns]
        if len(names) != found.count:
            return None
        lower = [name.lower() for name in names]
        for name, label in zip(lower, labels, strict=True):
            if label.lower() in lower and label.lower() != name:
                raise DeviceError(
                    f"it prints {self._recent[-1][:80]!a}, but columns has {name} in the place of "
                    f"{label}.",
                    remedy="List the columns in the order in which they are printed.",
                )
        return names

    def _measure(self, lines: list[str], now: float) -> float | None:
        """The rate, once there are enough lines without a break."""
        assert self._reader
        match self._reader.read(lines, now):
            case [Samples(raw=raw)] if len(raw) == len(lines):
                if self._measured and now - self._measured[-1][0] > _PAUSE_S:
                    self._measured.clear()
                self._measured.append((now, lines, raw))
            case _:
                self._measured.clear()
        if len(self._measured) < 5 or now - self._measured[0][0] < _MEASURING_S:
            return None
        rate = self._rate_by_own_clock() or self._rate_by_arrivals()
        if self.rate and abs(rate / self.rate - 1) < 0.01:
            return self.rate
        plain = float(f"{rate:.2g}")
        return plain if abs(rate / plain - 1) < 0.001 else float(f"{rate:.5g}")

    def _rate_by_own_clock(self) -> float | None:
        clock = next((name for name in TICKS_PER_S if name in self._names), None)
        if clock is None:
            return None
        ticks = np.concatenate([raw[:, self._names.index(clock)] for *_, raw in self._measured])
        elapsed_s = elapsed_ticks(ticks[0], ticks[-1]) / TICKS_PER_S[clock]
        return (len(ticks) - 1) / elapsed_s if elapsed_s else None

    def _rate_by_arrivals(self) -> float:
        times = np.array([arrival for arrival, *_ in self._measured]) - self._measured[0][0]
        counts = np.cumsum([len(lines) for _, lines, _ in self._measured])
        period, start = np.polyfit(counts, times, 1)
        # Deliveries can only be late, so the earlier half tells the pace best.
        late = times - (start + period * counts)
        prompt = late <= np.median(late)
        if np.ptp(times[prompt]) > times[-1] / 2:
            period = np.polyfit(counts[prompt], times[prompt], 1)[0]
        return float(1 / period)

    def _announce(self, rate: float, lines: list[str], now: float) -> list[Message]:
        assert self._format
        check_layout(len(self._names), rate)
        self.rate, self._announced, self._measured = rate, True, []
        self._reader = LineReader(self._format, self._names, rate)
        channels = tuple(map(_channel, self._names, self._format.labels))
        info = StreamInfo(channels, rate, "float64", trigger_mask=1)
        return [info, *self._reader.read(lines, now)]

    def _unreadable(self) -> DeviceError:
        if self._format:
            return DeviceError(
                "its lines come too unevenly to measure their rate.",
                remedy="Add rate to its address.",
            )
        lines = list(self._recent)[-2:] or [self._partial]
        shown = " and ".join(ascii(line[:60]) for line in lines)
        found, columns = LineFormat.of(lines[-1]), self._options.columns
        if not all(line.isascii() and line.expandtabs().isprintable() for line in lines):
            cause = f"That is not text. Check that the sketch uses {self._options.baud} baud."
        elif not self._recent:
            cause = "The line never ends: finish each sample with Serial.println."
        elif found and found.may_have_decimal_commas:
            cause = "Print decimals with a point; if these commas separate numbers, set columns."
        elif found and columns and found.count != len(columns):
            cause = (
                f"columns names {len(columns)} ({', '.join(columns)}), but a line has "
                f"{found.count}. Name every number once."
            )
        else:
            cause = "Every line must hold one whole sample, as decimal numbers in the same format."
        return DeviceError(f"it prints {shown}.", remedy=cause)


def _channel(name: str, label: str) -> Channel:
    label = "" if label == name else label
    if name in TICKS_PER_S:
        return Channel(name, "counter", "s", 1 / TICKS_PER_S[name], label=label)
    if name in SPECIAL_COLUMNS:
        return Channel(name, "trigger" if name == "sync" else "counter", label=label)
    return Channel(name, label=label)


def _special_in_lower_case(name: str) -> str:
    return name.lower() if name.lower() in SPECIAL_COLUMNS else name


def _usable_names(names: list[str]) -> bool:
    return all(map(str.strip, names)) and len({name.lower() for name in names}) == len(names)
