"""Put one stream together from the journal's pieces, with the evidence for its clock."""

import math
from array import array
from bisect import bisect_right

import numpy as np

from rig.alignment import Break, Shared, StreamEvidence
from rig.recording.entries import Declared, GapEntry, Marked, StoredGap
from rig.recording.journal import SampleRecord
from rig.recording.stream import Stream
from rig.recording.writer import StreamWriter
from rig.triggers.edges import Edge, EdgeDetector, marker_edges

RESUMED = "the session was resumed"
_COPY_VALUES = 2**21


class StreamAssembly:
    """The journal counts each part's samples from zero; here they become the file's indices."""

    def __init__(self, declared: Declared, writer: StreamWriter) -> None:
        self.name = declared.name
        self.declared = declared
        self.writer = writer
        self.info = writer.info
        self.breaks: list[Break] = []
        self._arrivals = array("d")
        self._channel_edges: list[Edge] = []
        self._detector = EdgeDetector(*declared.masks)
        self._gaps_ahead: dict[int, GapEntry | StoredGap] = {}
        self._runs: list[tuple[int, int]] = []
        """For this part: a journal index, and the stored index at which it lies."""
        self._expected = 0

    def inherit(self, stream: Stream, gaps: list[StoredGap]) -> None:
        """Start from what an earlier part left in the finished file."""
        self._gaps_ahead = {gap.stored: gap for gap in gaps}
        step = max(_COPY_VALUES // len(self.info.channels), 1)
        for first in range(0, len(stream), step):
            self._append(first, stream.raw[first : first + step])
        self._arrivals.extend(stream._group["arrivals"][()].ravel())

    def begin_part(self) -> None:
        self._runs, self._expected = [], 0
        self._gaps_ahead = {0: StoredGap(self.name, 0, RESUMED, None)}

    def expect_gap(self, gap: GapEntry) -> None:
        self._gaps_ahead[gap.sample] = gap

    def add(self, record: SampleRecord) -> bool:
        """False if the record does not fit this stream."""
        width = len(self.info.channels)
        frame_bytes = width * np.dtype(self.info.dtype).itemsize
        if len(record.raw) % frame_bytes or record.first < self._expected:
            return False
        raw = np.frombuffer(record.raw, self.info.dtype).reshape(-1, width)
        if record.first > self._expected:
            other_gaps = any(self._expected <= at <= record.first for at in self._gaps_ahead)
            missing = None if other_gaps else record.first - self._expected
            self._break("these samples did not reach the disk intact", missing)
            self._gaps_ahead = {k: v for k, v in self._gaps_ahead.items() if k > record.first}
        if record.first > self._expected or not self._runs:
            self._runs.append((record.first, self.writer.samples))
        count = record.count_on_arrival - record.first + self.writer.samples
        self._arrivals.extend((count, record.arrival, record.stamp))
        self._append(record.first, raw)
        self._expected = record.first + len(raw)
        return True

    def stored_index(self, sample: int) -> int | None:
        """Where a sample of this part lies in the file; None if it was lost."""
        run = bisect_right(self._runs, (sample, math.inf)) - 1
        if run < 0:
            return None
        first, stored = self._runs[run]
        end = self._runs[run + 1][1] if run + 1 < len(self._runs) else self.writer.samples
        return stored + sample - first if stored + sample - first < end else None

    def edges(self, markers: list[Marked]) -> list[Edge]:
        """The triggers on its trigger channel and among its markers."""
        self._channel_edges += self._detector.finish()
        mask, sync_mask = self.declared.masks
        from_markers = [
            edge
            for marker in markers
            for edge in marker_edges(marker.stored, marker.code & mask, sync_mask)
        ]
        return sorted(self._channel_edges + from_markers)

    @property
    def arrivals(self) -> np.ndarray:
        """n × 3: samples so far, when they arrived, and the device's stamp for the last or NaN."""
        return np.array(self._arrivals).reshape(-1, 3)

    def column(self, channel: str) -> np.ndarray:
        index = self.info.index(channel)
        return self.writer.read_column(index) * self.info.scales[index] + self.info.offsets[index]

    def evidence(self, edges: list[Edge], shared: Shared | None) -> StreamEvidence:
        arrivals, delay_ms = self.arrivals, self.declared.delay_ms
        stamped = arrivals[np.isfinite(arrivals[:, 2])]
        return StreamEvidence(
            self.name,
            self.info.rate,
            self.writer.samples,
            self.breaks,
            sync_samples=np.array([edge.sample for edge in edges if edge.is_sync], dtype=float),
            arrivals=arrivals[:, :2],
            stamps=stamped[:, ::2] - [1, 0] if len(stamped) else None,
            delay_s=None if delay_ms is None else delay_ms / 1000,
            shared=shared,
        )

    def _append(self, first: int, raw: np.ndarray) -> None:
        done = 0
        for at in sorted(at for at in self._gaps_ahead if at < first + len(raw)):
            self._write(raw[done : max(at - first, 0)])
            done = max(at - first, 0)
            gap = self._gaps_ahead.pop(at)
            self._break(gap.reason, gap.missing)
        self._write(raw[done:])

    def _write(self, raw: np.ndarray) -> None:
        self.writer.append(raw)
        if self.info.trigger_column is not None:
            self._channel_edges += self._detector.feed(raw[:, self.info.trigger_column])

    def _break(self, reason: str, missing: int | None) -> None:
        at = self.writer.samples
        if at and not (self.breaks and self.breaks[-1].sample == at):
            self.breaks.append(Break(at, reason, missing))
            self._channel_edges += self._detector.finish()
            mask, sync_mask = self.declared.masks
            self._detector = EdgeDetector(mask, sync_mask, first_sample=at)
