"""Play a recording through the emulators, in place of the virtual participant."""

import numpy as np

from mocks.clock import DriftingClock
from mocks.world import Feed, FeedBlock, Sampler, World
from rig.config.model import Rig
from rig.errors import ConfigError
from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.streams import StreamInfo
from rig.triggers.edges import held_levels
from rig.words import listed

_PULSE_S = 0.01
_SENSORS = ("serial", "nidaq")


class _Nobody:
    def sampler(self, device: str, layout: StreamInfo) -> Sampler:
        return lambda first, times: np.zeros((len(times), len(layout.channels)))


class ReplayWorld(World):
    """Each device plays the stream of its own name, or else the next that is left.

    It starts from the first sample whenever a client connects, and goes silent after the last.
    Its triggers are the recording's, not the cable's. The recording must stay open.
    """

    adds_quirks = False

    def __init__(self, rig: Rig, recording: Recording, seed: int = 1, start: float = 0.0) -> None:
        super().__init__(rig, _Nobody(), seed, start)
        self.recording = recording
        self.notes: list[str] = []
        """For the user, once the emulators are built: what is not played under its own name."""
        others = [s for s in recording.streams.values() if s is not recording.reference]
        left = [s for s in (recording.reference, *others) if s.name not in rig.devices and len(s)]
        self._streams: dict[str, Stream] = {}
        for device in sorted(rig.devices, key=lambda name: rig.address(name).scheme in _SENSORS):
            if device in recording.streams:
                self._streams[device] = recording.streams[device]
            elif left:
                self._streams[device] = left.pop(0)
            else:
                self.notes.append(f"{recording.path.name} has no stream for {device}: it reads 0.")
        self.notes += [f"No device is left to play the stream {stream.name}." for stream in left]

    @property
    def finished(self) -> bool:
        """Whether every stream has been played to its end."""
        return all(feed.finished for feed in self.feeds.values() if isinstance(feed, _ReplayFeed))

    def layout_for(self, device: str) -> StreamInfo | None:
        return self._streams[device].info if device in self._streams else None

    def feed(self, device: str, layout: StreamInfo) -> Feed:
        if device not in self._streams:
            return super().feed(device, layout)
        stream, address = self._streams[device], self.rig.address(device)
        if abs(layout.rate / stream.rate - 1) > 1e-6:
            raise ConfigError(
                f"{address.where}: it would send {layout.rate:g} Hz, but "
                f"{self.recording.path.name} was recorded at {stream.rate:g} Hz. Set rate = "
                f"{stream.rate:g}, or replay it through lsl://, which takes any rate."
            )
        configured = self.rig.configure(device, layout)
        columns = self._place(device, stream.info, configured)
        clock = DriftingClock(layout.rate, self.start, self.random(f"clock {device}"))
        feed = _ReplayFeed(clock, stream, columns, layout, configured)
        if address.scheme == "biosemi" and np.dtype(stream.info.dtype).kind == "i":
            feed.keep_counts()
        column = stream.info.trigger_column
        if column is None:
            feed.pulses = self._pulses(stream)
        elif address.scheme == "biosemi" and stream.info.names[column] == "Status" and len(stream):
            feed.whole_status = int(stream.raw[0, column]) >> 17 > 0
        elif stream.info.trigger_mask == 1 and self.rig.triggers:
            feed.line_shift = self.rig.triggers.sync_bit
        self.feeds[device] = feed
        return feed

    def _place(self, device: str, source: StreamInfo, layout: StreamInfo) -> dict[int, int]:
        """The device's column for each of the recording's: by name, then in order."""
        unplaced = [i for i, c in enumerate(source.channels) if c.kind != "trigger"]
        free = [i for i, c in enumerate(layout.channels) if c.kind != "trigger"]
        if len(unplaced) > len(free):
            eeg = sum(channel.kind == "eeg" for channel in source.channels)
            raise ConfigError(
                f"{self.rig.address(device).where}: it has {len(free)} inputs, but "
                f"{self.recording.path.name} has {eeg} EEG channels and {len(unplaced) - eeg} "
                "others. Give it more inputs in its address, or replay through lsl://."
            )
        columns: dict[int, int] = {}
        for key in ("name", "label"):
            known = {getattr(layout.channels[i], key).lower(): i for i in free}
            for i in unplaced:
                if (found := known.pop(source.names[i].lower(), None)) is not None:
                    columns[i] = found
            unplaced = [i for i in unplaced if i not in columns]
            free = [i for i in free if i not in columns.values()]
        for i in unplaced:
            is_eeg = source.channels[i].kind == "eeg"
            columns[i] = min(free, key=lambda j: (layout.channels[j].kind == "eeg") != is_eeg)
            free.remove(columns[i])
        if moved := [f"{source.names[i]} on {layout.names[columns[i]]}" for i in unplaced]:
            self.notes.append(f"{device} plays {listed(moved, 8)}.")
        self.notes += [
            f"{device} cannot state the unit of {source.names[i]}: give it one in the rig file."
            for i, column in columns.items()
            if source.channels[i].unit not in ("", layout.channels[column].unit)
        ]
        return columns

    def _pulses(self, stream: Stream) -> np.ndarray:
        """Trigger levels for a recording that holds its triggers as events."""
        events, sync = self.recording.events, self.recording.sync
        own = events[(events["stream"] == stream.name) & (events["code"] > 0)]
        edges = list(zip(own["sample"], own["code"], strict=True))
        if self.rig.triggers:
            mask = self.rig.triggers.sync_mask
            edges += [(sample, mask) for sample in sync["sample"][sync["stream"] == stream.name]]
        levels = np.zeros(len(stream), np.int32)
        width = max(round(_PULSE_S * stream.rate), 2)
        for sample, code in sorted(edge for edge in edges if 0 <= edge[0] < len(stream)):
            if sample and levels[sample - 1] == code:
                levels[sample - 1] = 0
            levels[sample : sample + width] = code
        return levels


class _ReplayFeed(Feed):
    pulses: np.ndarray | None = None
    _lines = 0
    line_shift = 0
    """Puts a sensor's lone sync input on the cable's sync line."""

    def __init__(
        self,
        clock: DriftingClock,
        stream: Stream,
        columns: dict[int, int],
        layout: StreamInfo,
        configured: StreamInfo,
    ) -> None:
        super().__init__(clock, _Nobody().sampler("", layout), None)
        self._stream, self._width = stream, len(layout.channels)
        self._from, self._to = list(columns), list(columns.values())
        self._row: int | None = None
        # The rig file's calibration is undone, so that applying it gives the recorded values.
        source, scales = stream.info, configured.scales[self._to]
        self._gain = source.scales[self._from] / scales
        self._offset = (source.offsets[self._from] - configured.offsets[self._to]) / scales
        self._steps = layout.scales[self._to]

    def keep_counts(self) -> None:
        """ActiView sends the counts that it files, but a BDF header rounds what they stand for."""
        same = (np.abs(self._gain - 1) < 1e-4) & (np.abs(self._offset) < 32)
        self._gain[same], self._offset[same] = 1, 0

    @property
    def finished(self) -> bool:
        return self._row == len(self._stream)

    def start(self, now: float) -> None:
        super().start(now)
        self._row = 0

    def take(self, now: float, multiple: int = 1) -> FeedBlock | None:
        if self._row is None:
            return None
        count = (self.clock.count_at(now) - self.next) // multiple * multiple
        count = min(count, len(self._stream) - self._row)
        if count <= 0:
            return None
        rows = slice(self._row, self._row + count)
        raw = self._stream.raw[rows]
        values = np.zeros((count, self._width))
        values[:, self._to] = (raw[:, self._from] * self._gain + self._offset) * self._steps
        times = self.clock.times_of(np.arange(self.next, self.next + count))
        block = FeedBlock(self.next, times, values, self._levels(raw, rows))
        self.next, self._row = self.next + count, rows.stop
        return block

    def _levels(self, raw: np.ndarray, rows: slice) -> np.ndarray:
        if self.pulses is not None:
            return self.pulses[rows]
        info = self._stream.info
        words = held_levels(raw[:, info.trigger_column], self._lines).astype(np.int32)
        self._lines = int(words[-1])
        return words if self.whole_status else (words & info.trigger_mask) << self.line_shift
