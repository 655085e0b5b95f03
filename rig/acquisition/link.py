"""One device's connection: read it, journal it, and get it back when it is lost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import BinaryIO

import numpy as np

from rig.acquisition.block import Block
from rig.config.model import Rig
from rig.devices.registry import driver_class
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, CortirigError
from rig.recording import entries
from rig.recording.recorder import Arrival, Recorder
from rig.streams import Discontinuity, Impedances, Marker, Message, Notice, Samples, StreamInfo
from rig.triggers.edges import Edge, EdgeDetector, marker_edges

SILENCE_S = 1.2
_RECONNECT_AFTER_SILENCE_S = 4.0
_RETRY_S = 0.5
_stream_ids = count()


@dataclass
class _Stored:
    """A layout of this device. A restart with other channels is kept as a stream of its own."""

    name: str
    info: StreamInfo
    id: int
    samples: int = 0


class Link:
    """`step` runs in the device's own thread; other threads only read the attributes."""

    def __init__(
        self,
        name: str,
        rig: Rig,
        runtime: Runtime,
        post: Callable[[Block], None],
        recorder: Recorder | None = None,
        earlier: dict[str, StreamInfo] | None = None,
        capture: BinaryIO | None = None,
    ) -> None:
        self.name = name
        self.address = rig.address(name)
        self.driver = driver_class(self.address)(self.address, runtime)
        self.driver.capture = capture.write if capture else None
        self._layouts = dict(earlier or {})
        self.info = self._layouts.get(name)
        """The layout in use, with the rig file's calibration; None until the device gives one."""
        self.samples = 0
        self.gaps = 0
        self.last_gap: Discontinuity | None = None
        self.limit_s = math.inf
        """Samples beyond this many seconds' worth are not kept."""
        self.streaming = False
        self.failure: Notice | None = None
        self.last_data = runtime.now()
        self.notices: dict[str, Notice] = {}
        self.invalid_since: dict[str, float] = {}
        """By topic, for those of the notices during which its samples mean nothing."""
        self.unplaced_pulses = 0
        """The sync pulses that a stream of markers alone has reported."""
        self.impedances_ohm: dict[str, float] = {}
        self._rig, self._runtime, self._post, self._recorder = rig, runtime, post, recorder
        self._streams: dict[str, _Stored] = {}
        self._current: _Stored | None = None
        self._detector = EdgeDetector()
        self._marker_edges: list[Edge] = []
        self._break: Discontinuity | None = None
        self._is_open = False
        self._retry_at = self._heard = -math.inf

    @property
    def receives_triggers(self) -> bool:
        has_input = self.driver.sends_markers or (
            self.info and self.info.trigger_column is not None
        )
        return bool(has_input and self._rig.triggers and self._rig.devices[self.name].sync)

    @property
    def receives_events(self) -> bool:
        """False for a device whose only input is wired to the sync line."""
        return self.receives_triggers and self.info is not None and self.info.trigger_mask != 1

    @property
    def error(self) -> str:
        return str(self.failure or "")

    def trouble(self, now: float) -> Notice | None:
        """None while its samples come as they should."""
        is_silent = now - self.last_data > self._silence_s and (self.streaming or self.samples)
        if is_silent and not self.failure:
            return Notice("connection", "it has gone silent.", self.driver.remedy)
        return self.failure

    def problem(self, now: float) -> str:
        return f"{self.address.where}: {found}" if (found := self.trouble(now)) else ""

    @property
    def _silence_s(self) -> float:
        return max(SILENCE_S, 3 / self.info.rate) if self.info and self.info.rate else math.inf

    def step(self, timeout_s: float) -> None:
        try:
            if self._is_open:
                self._read(timeout_s)
            elif self._runtime.now() >= self._retry_at:
                self.driver.open()
                self._is_open, self._heard = True, self._runtime.now()
            elif timeout_s:
                self._runtime.sleep(timeout_s)
        except CortirigError as error:
            is_the_rig_file = isinstance(error, ConfigError)
            self._fail(error.cause, error.remedy or "Fix the rig file." * is_the_rig_file)
        except Exception as error:
            # A fault in one driver must cost neither the other devices nor this one's return.
            self._fail(f"its driver failed ({type(error).__name__}: {error}).")

    def close(self) -> None:
        self._is_open = self.streaming = False
        self.driver.close()

    def _fail(self, cause: str, remedy: str = "") -> None:
        cause = cause.removeprefix(f"{self.address.where}: ")
        self.failure = Notice("connection", cause, remedy or self.driver.remedy)
        self._break = Discontinuity(self._break.reason if self._break else cause.rstrip("."))
        # A new connection states its own conditions, and would never take these back.
        self.notices = {k: v for k, v in self.notices.items() if k not in self.invalid_since}
        self._current, self.invalid_since = None, {}
        self._retry_at = self._runtime.now() + _RETRY_S
        self.close()

    def _read(self, timeout_s: float) -> None:
        messages = self.driver.read(timeout_s)
        now = self._runtime.now()
        for message in messages:
            if isinstance(message, Samples):
                self._take_samples(message, now)
            else:
                self._take(message, now)
        quiet_s = now - self._heard
        if quiet_s < SILENCE_S or (self._current and not self._current.info.rate):
            return
        if self.streaming and quiet_s > self._silence_s:
            self._break = self._break or Discontinuity("the device went silent")
        patience_s = self._silence_s if self.streaming else self.driver.startup_s
        if quiet_s > max(patience_s, _RECONNECT_AFTER_SILENCE_S):
            self._fail("it is connected, but sends no samples.")

    def _take(self, message: Message, now: float) -> None:
        if isinstance(message, StreamInfo):
            self._begin(message)
        elif isinstance(message, Discontinuity):
            self._break = Discontinuity(message.reason) if self._break else message
        elif isinstance(message, Marker) and self._current:
            sample = self._current.samples + message.offset
            time = now if message.stamp is None else message.stamp
            self._log(entries.Marked(self._current.id, sample, message.code, message.text, time))
            mask, sync_mask = self._masks(self._current.info)
            self._marker_edges += marker_edges(sample, message.code & mask, sync_mask)
            del self._marker_edges[:-1000]
            self.unplaced_pulses += not self._current.info.rate and 0 < message.code == sync_mask
        elif isinstance(message, Notice):
            notices = {**self.notices, message.topic: message}
            self.notices = {topic: notice for topic, notice in notices.items() if notice.text}
            since = ({message.topic: now} if message.kind == "alarm" else {}) | self.invalid_since
            self.invalid_since = {topic: since[topic] for topic in self.notices if topic in since}
        elif isinstance(message, Impedances):
            self.impedances_ohm = message.with_unreached
            self._log(entries.StoredImpedances(self.name, self.impedances_ohm))

    def _begin(self, layout: StreamInfo) -> None:
        try:
            info = self._rig.configure(self.name, layout)
        except ConfigError:
            if self.info is None:
                raise
            info = layout
        self.info = self.info or info
        name = self._stream_name(info)
        if name not in self._streams:
            self._streams[name] = _Stored(name, info, next(_stream_ids) % 2**16)
            config = self._rig.devices[self.name]
            declared = entries.Declared(
                id=self._streams[name].id,
                name=name,
                info=info.to_json(),
                masks=self._masks(info),
                delay_ms=config.delay_ms,
                shared=config.shared_channel if name == self.name else None,
                wired=self.receives_triggers,
            )
            self._log(declared)
        self._current = self._streams[name]
        self._break = self._break or Discontinuity("the device restarted")
        if name != self.name:
            changed = (
                f"it now sends {len(info.channels)} channels at {info.rate:g} Hz that differ from "
                f"the {len(self.info.channels)} at {self.info.rate:g} Hz with which this recording "
                "began."
            )
            self.failure = Notice("connection", changed, "Restore its earlier set-up.")
        elif not info.rate:
            self.streaming, self.failure = True, None

    def _stream_name(self, info: StreamInfo) -> str:
        names = (self.name if n == 1 else f"{self.name}~{n}" for n in count(1))
        return next(name for name in names if self._layouts.setdefault(name, info) == info)

    def _masks(self, info: StreamInfo) -> tuple[int, int]:
        """The lines to read, and which of them carries sync pulses."""
        triggers = self._rig.triggers
        if not triggers or not self._rig.devices[self.name].sync:
            return info.trigger_mask, 0
        if info.trigger_mask == 1:
            return 1, 1
        unwired = 0xFF & ~(triggers.event_mask | triggers.sync_mask)
        return info.trigger_mask & ~unwired, triggers.sync_mask

    def _take_samples(self, samples: Samples, now: float) -> None:
        stream = self._current
        if stream is None or not len(samples.raw):
            return
        info, first, stamp = stream.info, stream.samples, samples.stamp
        self._heard = self.last_data = now
        raw = np.ascontiguousarray(samples.raw, dtype=info.dtype)
        if first + len(raw) > self.limit_s * info.rate:
            raw = raw[: max(round(self.limit_s * info.rate) - first, 0)]
            stamp = stamp and stamp - (len(samples.raw) - len(raw)) / info.rate
            if not len(raw):
                return
        gap, self._break = self._break, None
        if gap:
            self._detector = EdgeDetector(*self._masks(info), first_sample=first)
            if first:
                self.gaps, self.last_gap = self.gaps + 1, gap
                self._log(entries.GapEntry(stream.id, first, gap.reason, gap.missing))
        stream.samples += len(raw)
        if self._recorder:
            self._recorder.add(Arrival(stream.id, info.rate, first, raw, now, stamp))
        edges, self._marker_edges = self._marker_edges, []
        if stream.name == self.name:
            if info.trigger_column is not None:
                edges += self._detector.feed(raw[:, info.trigger_column])
            self._post(
                Block(
                    device=self.name,
                    info=info,
                    first=first,
                    raw=raw,
                    arrival=now,
                    edges=edges,
                    after_gap=bool(gap and first),
                )
            )
            self.samples, self.streaming, self.failure = stream.samples, True, None

    def _log(self, entry: entries.JournalEntry) -> None:
        if self._recorder:
            self._recorder.log(entry)
