"""Any Lab Streaming Layer stream, on this computer or another: lsl://NAME."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from drivers.amplifiers.biosemi_status import StatusWatch
from drivers.lsl.companion import MarkerPlacer, find_companion, has_one_line, stamps_chunk_ends
from drivers.lsl.continuity import CounterWatch, StampWatch
from drivers.lsl.description import LslOptions, describe
from rig.devices import Driver
from rig.devices.address import Address
from rig.devices.runtime import Runtime
from rig.dsp.contact import status_column
from rig.errors import DeviceError, suggest
from rig.streams import Marker, Message, Notice, Samples, StreamInfo, check_layout
from rig.system.lsl import clock_offset_s, confine_to_this_machine, load_pylsl
from rig.triggers.edges import held_levels
from rig.triggers.markers import PortMarkers

# liblsl asks its known peers only half a second into a search.
_SEARCHES_S = (0.8, 2.0)
_ANSWER_S = 4.0
_BUFFER_S = 30
_BUFFER_VALUES = 2**26
_PULL_VALUES = 2**18
_MOST_MARKERS = 64
_LONGEST_MARKER = 2**16
_SELECTORS = ("type", "source_id", "hostname")
_FURTHEST_AHEAD_S = 60.0
_IMPOSSIBLE_STAMPS = Notice(
    "marker times",
    "Some of its markers have impossible timestamps, so their times of arrival are stored.",
    "Do not measure latencies from them. Let the sender stamp them with LSL's own clock.",
)


class LslInlet(Driver):
    """A regular stream of numbers gives samples; text, or an irregular stream, gives markers."""

    Options = LslOptions
    example = "lsl://EEG", "Any amplifier, by the name of its Lab Streaming Layer stream."
    remedy = "Start the program that sends it, and let that program through the firewall."

    def __init__(self, address: Address, runtime: Runtime) -> None:
        super().__init__(address, runtime)
        if self.options.scope == "machine":
            confine_to_this_machine()
        self._inlet: Any = None
        self._companion: Any = None

    def open(self) -> None:
        lsl = self._lsl = load_pylsl()
        found, present = self._resolve()
        count, rate = found.channel_count(), found.nominal_srate()
        check_layout(count, rate or 1)
        buffer_s = max(min(_BUFFER_S, int(_BUFFER_VALUES / (count * (rate or 1)))), 1)
        # Without recovery a loss is an error, and the description is read again on its return.
        inlet = lsl.StreamInlet(found, max_buflen=buffer_s, recover=False, as_numpy=True)
        try:
            self._announcement = self._prepare(inlet, count, rate)
            self._offset_s = inlet.time_correction(_ANSWER_S) + clock_offset_s(self.runtime.now)
            self._open_companion(found, inlet, present)
            inlet.open_stream(_ANSWER_S)
        except (lsl.util.TimeoutError, lsl.util.LostError):
            raise DeviceError(
                f"the stream is announced by {found.hostname()}, but does not answer.",
                remedy="Open TCP and UDP ports 16572 to 16604 in that computer's firewall.",
            ) from None
        self._inlet = inlet
        self._pulled_at = self._corrected_at = self.runtime.now()

    def read(self, timeout_s: float) -> list[Message]:
        if self._inlet is None:
            raise DeviceError("it is not connected.")
        if self._announcement:
            announcement, self._announcement = self._announcement, []
            return announcement
        try:
            self._correct_clock()
            return (
                self._read_samples(self._watch, timeout_s)
                if self._watch
                else self._read_markers(timeout_s)
            )
        except (self._lsl.util.LostError, self._lsl.util.InternalError):
            raise DeviceError("the stream was lost.") from None

    def close(self) -> None:
        # pylsl destroys an inlet with its last reference.
        self._inlet = self._companion = None

    def _resolve(self) -> tuple[Any, list[Any]]:
        """Its stream, and all that are present."""
        name = self.address.target
        wanted = {key: value for key in _SELECTORS if (value := getattr(self.options, key))}
        for wait_s in _SEARCHES_S:
            present = list({s.uid(): s for s in self._lsl.resolve_streams(wait_s)}.values())
            namesakes = [stream for stream in present if stream.name() == name]
            fitting = [
                stream
                for stream in namesakes
                if all(
                    getattr(stream, key)().lower() == text.lower() for key, text in wanted.items()
                )
            ]
            if len(fitting) == 1:
                return fitting[0], present
        if not namesakes:
            others = suggest(name, sorted({stream.name() for stream in present})) if present else ""
            raise DeviceError(
                f"there is no LSL stream called {name}.", remedy=f"{self.remedy} {others}".strip()
            )
        listed = "; ".join(
            ", ".join(f"{key} = {getattr(stream, key)()!r}" for key in _SELECTORS)
            for stream in fitting or namesakes
        )
        raise DeviceError(
            f"{len(fitting)} of the streams called {name} fit ({listed}).",
            remedy="Choose one with type, source_id or hostname.",
        )

    def _prepare(self, inlet: Any, count: int, rate: float) -> list[Message]:
        self._watch: StampWatch | None = None
        if not rate or inlet.np_dtype is None:
            return [StreamInfo((), 0.0, "float64")]
        self._watch = StampWatch(rate, self.options.gap_ms / 1000)
        rows = max(min(_PULL_VALUES // count, math.ceil(rate)), 1)
        self._rows = np.empty((rows, count), inlet.np_dtype)
        messages = describe(inlet.info(_ANSWER_S), self._rows.dtype.name, self.options)
        info = messages[0]
        assert isinstance(info, StreamInfo)
        counters = (k for k, channel in enumerate(info.channels) if channel.kind == "counter")
        self._counter_column, self._counter = next(counters, None), CounterWatch("counter")
        self._status_column, self._status = status_column(info), StatusWatch(0, True, round(rate))
        return messages

    def _open_companion(self, found: Any, inlet: Any, present: list[Any]) -> None:
        """Where no channel holds the trigger input, a second stream may."""
        info, name = self._announcement[0], self.options.markers
        assert isinstance(info, StreamInfo)
        if not info.rate or info.trigger_column is not None or name == "off":
            return
        if name == "auto":
            stream = find_companion(found, present)
        elif not (stream := next((one for one in present if one.name() == name), None)):
            raise DeviceError(
                f"there is no LSL stream called {name} to take its triggers from. "
                + suggest(name, sorted({one.name() for one in present}))
            )
        if stream is None:
            return
        if has_one_line(stream):
            self._announcement[0] = replace(info, trigger_mask=1)
        companion = self._lsl.StreamInlet(stream, recover=False, as_numpy=True)
        self._companion_lead_s = 0.0
        if stream.hostname() != found.hostname():
            own_s = inlet.time_correction(_ANSWER_S)
            self._companion_lead_s = own_s - companion.time_correction(_ANSWER_S)
        companion.open_stream(_ANSWER_S)
        self._placer = MarkerPlacer(
            info.rate, self.options.responses == "lines", stamps_chunk_ends(stream)
        )
        self._companion, self.sends_markers = companion, True

    def _correct_clock(self) -> None:
        """liblsl measures the sender's clock in the background, every few seconds."""
        if self.runtime.now() - self._corrected_at > 1:
            self._corrected_at = self.runtime.now()
            with suppress(self._lsl.util.TimeoutError):
                self._offset_s = self._inlet.time_correction(0.0) + clock_offset_s(self.runtime.now)

    def _read_samples(self, watch: StampWatch, timeout_s: float) -> list[Message]:
        # A pull that waits is woken for every sample; sleeping first costs far less.
        due_in_s = self._pulled_at + self.options.latency_ms / 1000 - self.runtime.now()
        if min(due_in_s, timeout_s) > 0:
            self.runtime.sleep(min(due_in_s, timeout_s))
        _, stamps = self._inlet.pull_chunk(0.0, len(self._rows), self._rows)
        if len(stamps) < len(self._rows):
            self._pulled_at = self.runtime.now()
        if not len(stamps):
            return []
        raw = self._rows[: len(stamps)].copy()
        if self.capture:
            self.capture(raw.tobytes())
        messages: list[Message] = []
        if self._companion is not None:
            pulled = _pull_texts(self._companion, 0.0)
            markers = [(stamp - self._companion_lead_s, text) for stamp, text in pulled]
            told = self._placer.notice
            messages += self._placer.place(markers, stamps)
            if self._placer.notice and not told:
                messages.append(self._placer.notice)
        if self._status_column is not None:
            self._status.watch(held_levels(raw[:, self._status_column]) & 0xFFFFFF, messages)
        breaks, start = watch.breaks(stamps), 0
        if self._counter_column is not None:
            breaks = self._counter.breaks(raw[:, self._counter_column], breaks)
        for stop, gap in (*breaks, (len(raw), None)):
            if stop > start:
                stamp = float(stamps[stop - 1]) + self._offset_s
                messages.append(Samples(raw[start:stop], stamp if math.isfinite(stamp) else None))
            if gap:
                messages.append(gap)
            start = stop
        return messages

    def _read_markers(self, timeout_s: float) -> list[Message]:
        markers: list[Message] = []
        for stamp, text in _pull_texts(self._inlet, timeout_s):
            if self.capture:
                self.capture(f"{text}\n".encode())
            (decoded,) = PortMarkers(responses_are_lines=False).decode([(0, text)])
            time = stamp + self._offset_s
            is_plausible = stamp >= 0 and time < self.runtime.now() + _FURTHEST_AHEAD_S
            markers.append(Marker(0, decoded.code, text, time if is_plausible else None))
            if not is_plausible:
                markers.append(_IMPOSSIBLE_STAMPS)
        return markers


def _pull_texts(inlet: Any, timeout_s: float) -> list[tuple[float, str]]:
    rows, stamps = inlet.pull_chunk(timeout_s, _MOST_MARKERS, min_samples=1)
    texts = [", ".join(map(_text, row))[:_LONGEST_MARKER] for row in rows.tolist()]
    return list(zip(stamps.tolist(), texts, strict=True))


def _text(value: bytes | float) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").replace("\0", "")
    return repr(value).removesuffix(".0")
