"""The far side of the wire: true time, the trigger cable and whoever is being recorded."""

import zlib
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mocks.clock import DriftingClock
from mocks.stimulator import EmulatedStimulator
from mocks.ttl import TtlCable
from rig.config.model import Rig
from rig.streams import StreamInfo

LOOKAHEAD_S = 0.125
"""Signals are made in batches that reach this far ahead, which is less than a reaction time."""

Sampler = Callable[[int, np.ndarray], np.ndarray]
"""From the first sample's index and the samples' true times to samples × channels.

Values are readings in the layout's own units (volts; for a serial sensor the printed number),
before the rig file's calibration. Calls come in order of time, but may skip a stretch.
"""


Overlay = Callable[[np.ndarray, np.ndarray], None]
"""Given true times and their samples, adds in place what happens sooner than samples are made."""


class Subject(Protocol):
    """The virtual participant, or a test signal."""

    def sampler(self, device: str, layout: StreamInfo) -> Sampler:
        """Trigger and counter columns are the emulator's to fill."""


class FeedBlock(NamedTuple):
    first: int
    """Counted from the moment the device was switched on."""
    times: np.ndarray
    values: np.ndarray
    ttl: np.ndarray


class Feed:
    """What one device's converters see, sample by sample on its own clock."""

    whole_status = False
    """Whether `ttl` holds whole BioSemi Status words rather than the trigger lines alone."""

    def __init__(self, clock: DriftingClock, sampler: Sampler, cable: TtlCable | None) -> None:
        self.clock = clock
        self.next = 0
        self.starts: list[int] = []
        """The index at which each connection began."""
        self.unconnected: list[int] = getattr(sampler, "unconnected", [])
        """The columns that the subject says nothing is wired to."""
        self.overlay: Overlay | None = None
        self._sampler = sampler
        self._cable = cable
        self._times = np.empty(0)
        self._values = np.empty((0, 0))

    def start(self, now: float) -> None:
        """A client connects: what was sampled before is gone."""
        count = max(self.clock.count_at(now), self.next)
        self._drop(count - self.next)
        self.starts.append(count)

    def take(self, now: float, multiple: int = 1) -> FeedBlock | None:
        """The samples taken since the last call, in whole blocks of `multiple`."""
        count = (self.clock.count_at(now) - self.next) // multiple * multiple
        if count <= 0:
            return None
        if count > len(self._times):
            first = self.next + len(self._times)
            times = self.clock.times_of(np.arange(first, self.clock.count_at(now + LOOKAHEAD_S)))
            values = self._sampler(first, times)
            if len(self._times):
                times = np.concatenate([self._times, times])
                values = np.concatenate([self._values, values])
            self._times, self._values = times, values
        times, values = self._times[:count], self._values[:count]
        ttl = self._cable.levels(times) if self._cable else np.zeros(count, np.int32)
        # A photodiode answers sooner than samples are made ahead.
        if refresh := getattr(self._sampler, "refresh", None):
            refresh(times, values)
        if self.overlay:
            self.overlay(times, values)
        block = FeedBlock(self.next, times, values, ttl)
        self._drop(count)
        return block

    def _drop(self, count: int) -> None:
        self.next += count
        self._times, self._values = self._times[count:], self._values[count:]


class _Late:
    """A sampler some of whose columns trail by the samples that the rig file says they do."""

    def __init__(self, sampler: Sampler, shifts: dict[int, int]) -> None:
        self._sampler, self._shifts = sampler, {k: n for k, n in shifts.items() if n > 0}
        self._pending: dict[int, np.ndarray] = {}
        self.refresh = getattr(sampler, "refresh", None)
        self.unconnected = getattr(sampler, "unconnected", [])

    def __call__(self, first: int, times: np.ndarray) -> np.ndarray:
        values = self._sampler(first, times)
        for column, shift in self._shifts.items() if len(values) else ():
            line = np.r_[
                self._pending.get(column, values[:1, column].repeat(shift)), values[:, column]
            ]
            values[:, column], self._pending[column] = line[:-shift], line[-shift:]
        return values


class World:
    adds_quirks = True
    """Whether emulators add electrode offsets and the like, which a recording already has."""

    def __init__(self, rig: Rig, subject: Subject, seed: int, start: float = 0.0) -> None:
        self.rig = rig
        self.subject = subject
        self.seed = seed
        self.start = start
        self.cable = TtlCable()
        self.feeds: dict[str, Feed] = {}
        self.stimulator: EmulatedStimulator | None = None
        if stimulate := getattr(subject, "stimulate", None):
            self.stimulator = EmulatedStimulator(rig, self.cable, stimulate, self.random("stimuli"))

    def random(self, purpose: str) -> np.random.Generator:
        """A generator that depends on the seed and the purpose alone."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode("utf-8"))])

    def layout_for(self, device: str) -> StreamInfo | None:
        """The channels and rate that a self-describing device must offer; None leaves it free."""
        return None

    def feed(self, device: str, layout: StreamInfo) -> Feed:
        clock = DriftingClock(layout.rate, self.start, self.random(f"clock {device}"))
        cable = self.cable if self.rig.devices[device].sync else None
        sampler = self.subject.sampler(device, layout)
        shifts = {}
        if delays_ms := self.rig.channel_delays_ms().get(device):
            index = self.rig.configure(device, layout).index
            shifts = {index(name): round(ms * layout.rate / 1000) for name, ms in delays_ms.items()}
            sampler = _Late(sampler, shifts)
        self.feeds[device] = Feed(clock, sampler, cable)
        if self.stimulator and self.stimulator.is_wired:
            delays_s = {column: shift / layout.rate for column, shift in shifts.items()}
            self.feeds[device].overlay = self.subject.responses(device, layout, delays_s)  # type: ignore[attr-defined]
        return self.feeds[device]
