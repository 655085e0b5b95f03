"""Runs: the stretches of a stream over which its own clock kept count.

A break whose length a device counter gave does not end a run, because the samples on both sides
are still a known number of ticks apart. Each run is placed in time on its own evidence.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rig.alignment.evidence import Break, StreamEvidence

_LONGEST_COUNTED_S = 60.0  # a longer count may have wrapped, and the clock has wandered meanwhile


@dataclass(frozen=True)
class Run:
    """Stored samples `first` to `last`, inclusive, and the evidence that falls within them."""

    stream: StreamEvidence
    first: int
    last: int
    counted: tuple[Break, ...]
    edges: np.ndarray  # fractional sample of each sync pulse's rising edge
    arrivals: np.ndarray  # n × 2: a block's last sample, and when it arrived
    stamps: np.ndarray

    @property
    def rate(self) -> float:
        return self.stream.rate

    def seconds(self, samples: ArrayLike) -> np.ndarray:
        """Time on the device's own clock since the run began."""
        at = np.asarray(samples, dtype=float)
        lost = np.cumsum([0, *(cut.missing or 0 for cut in self.counted)])
        passed = np.searchsorted([cut.sample for cut in self.counted], at, side="right")
        return np.asarray((at - self.first + lost[passed]) / self.rate)

    def samples(self, seconds: ArrayLike) -> np.ndarray:
        """The inverse of `seconds`, held within the run."""
        sides = [cut.sample + side for cut in self.counted for side in (-1, 0)]
        corners = np.unique([self.first, *sides, self.last])
        return np.asarray(np.interp(np.asarray(seconds, float), self.seconds(corners), corners))

    def describe(self) -> str:
        """The stream's name, and which part of it if it has several."""
        if self.first == 0 and self.last == self.stream.samples - 1:
            return self.stream.name
        return f"{self.stream.name}, samples {self.first} to {self.last}"


def inner_breaks(stream: StreamEvidence) -> list[Break]:
    """One break per place, in order, leaving out any before the first sample or after the last."""
    merged: dict[int, Break] = {}
    for cut in sorted(stream.breaks, key=lambda cut: cut.sample):
        sample = int(cut.sample)
        if not 0 < sample < stream.samples:
            continue
        missing = None if cut.missing is None or cut.missing < 0 else int(cut.missing)
        earlier = merged.get(sample, Break(sample, cut.reason, 0))
        total = None if missing is None or earlier.missing is None else missing + earlier.missing
        merged[sample] = Break(sample, earlier.reason, total)
    return list(merged.values())


def split_into_runs(stream: StreamEvidence) -> list[Run]:
    if stream.samples <= 0:
        return []
    breaks = inner_breaks(stream)
    longest = _LONGEST_COUNTED_S * stream.rate
    starts = [0, *(cut.sample for cut in breaks if cut.missing is None or cut.missing > longest)]
    pulses = np.unique(np.asarray(stream.sync_samples, dtype=float))
    # A line that is high on a segment's first sample rose at some unknown time before it.
    pulses = pulses[~np.isin(pulses, [0, *(cut.sample for cut in breaks)])]
    arrivals = _rows(stream.arrivals) - [1, 0]
    stamps = _rows(stream.stamps)
    runs = []
    for first, stop in zip(starts, [*starts[1:], int(stream.samples)], strict=True):
        runs.append(
            Run(
                stream,
                first,
                stop - 1,
                tuple(cut for cut in breaks if first < cut.sample < stop),
                edges=pulses[(pulses > first) & (pulses < stop)] - 0.5,
                arrivals=arrivals[slice(*np.searchsorted(arrivals[:, 0], [first, stop]))],
                stamps=stamps[slice(*np.searchsorted(stamps[:, 0], [first, stop]))],
            )
        )
    return runs


def _rows(table: np.ndarray | None) -> np.ndarray:
    rows = np.asarray([] if table is None else table, dtype=float).reshape(-1, 2)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows[np.argsort(rows[:, 0], kind="stable")]
