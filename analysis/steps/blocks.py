"""A stream in fixed blocks, each of which is unpacked, checked and cleaned once.

The blocks do not depend on what is asked for. So every method sees the same cleaned samples,
whichever ran before it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from analysis.request import Cleaner, Request
from analysis.settings import Artefact
from analysis.steps.marks import marked_faults
from analysis.steps.stimuli import NEAR_STIMULUS, stimulus_spans
from rig.dsp.artefacts import Fault, bridge, find_faults
from rig.recording.stream import Stream

_BLOCK_S = 12.0
_MARGIN_S = 1.0  # that the cleaning sees on both sides of a block, for its filters to settle


@dataclass(frozen=True)
class _Correction:
    """What the cleaning adds to a block. It is small, so single precision holds it."""

    values: NDArray[np.float32] | None
    removed: frozenset[Artefact]

    @property
    def nbytes(self) -> int:
        return 0 if self.values is None else self.values.nbytes


def read_rows(
    request: Request, stream: Stream, start: int, stop: int, names: Sequence[str]
) -> NDArray[np.float64]:
    """Samples `start` to `stop` as they were recorded: (channels, time) in SI units."""
    start, stop, info = max(start, 0), min(stop, len(stream)), stream.info
    values = np.empty((len(names), max(stop - start, 0)))
    rows = [info.index(name) for name in names]
    for raw, part in _unpacked(request, stream, start, stop):
        for out, row in zip(values[:, part], rows, strict=True):
            np.multiply(raw[row], info.scales[row], out=out, dtype=float)
            if info.offsets[row]:
                out += info.offsets[row]
    return values


def read_raw(request: Request, stream: Stream, start: int, stop: int, column: int) -> NDArray:
    """One channel in the device's own numbers."""
    return np.concatenate([raw[column] for raw, _ in _unpacked(request, stream, start, stop)])


def left_out(
    request: Request, stream: Stream, start: int, stop: int, names: Sequence[str]
) -> list[Fault]:
    """The stretches that are marked bad or lie around a stimulus, counted from `start`."""
    faults = marked_faults(request.recording, stream, start, stop, names)
    spans_s = _stimulus_spans(request)
    spans = np.ceil(stream.samples_at(spans_s.ravel())).reshape(-1, 2).clip(start, stop) - start
    for first, end in spans[spans[:, 0] < spans[:, 1]].astype(int).tolist():
        faults += [Fault(row, first, end, NEAR_STIMULUS) for row in range(len(names))]
    return faults


@dataclass(frozen=True)
class ScalpBlocks:
    """The EEG electrodes of one stream.

    Attributes:
        reference: the one of `names` that is stored as zeros, which is no fault.
        keep: the artefacts that the request's cleaner is to leave in.
    """

    request: Request
    stream: Stream
    names: tuple[str, ...]
    reference: str | None
    keep: Collection[Artefact]

    def read(self, start: int, stop: int) -> tuple[NDArray[np.float64], list[Fault], list[Fault]]:
        """Cleaned samples between two gaps, with all that is unusable bridged.

        Returns:
            (electrodes, time) in volts, the stretches that are `left_out`, and the faults.
        """
        values = read_rows(self.request, self.stream, start, stop, self.names)
        if (cleaner := self.request.cleaner) and (state := cleaner.state(self.keep)):
            spans = _stimulus_spans(self.request).tobytes()
            for block, inside, part in self._blocks(start, stop):
                key = ("cleaned", self.stream, self.names, block, state, spans)
                correction = self.request.cache.get(key, partial(self._clean, cleaner, *block))
                cleaner.removed.update(correction.removed)
                if correction.values is not None:
                    values[:, part] += correction.values[:, inside]
        return values, *self._bridge(values, start, stop)

    def _segment(self, sample: int) -> tuple[int, int]:
        return next(one for one in self.stream.segments if one[0] <= sample < one[1])

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[tuple[int, int], slice, slice]]:
        return _blocks(self.stream, self._segment(start), start, stop)

    def _bridge(self, values: NDArray, start: int, stop: int) -> tuple[list[Fault], list[Fault]]:
        faults = []
        for block, _, _ in self._blocks(start, stop):
            key = ("faults", self.stream, self.names, block)
            for fault in self.request.cache.get(key, partial(self._find_faults, *block)):
                first, end = max(block[0] + fault.first, start), min(block[0] + fault.stop, stop)
                if first < end and self.names[fault.row] != self.reference:
                    faults.append(replace(fault, first=first - start, stop=end - start))
        unwanted = left_out(self.request, self.stream, start, stop, self.names)
        bridge(values, unwanted + faults)
        return unwanted, faults

    def _find_faults(self, start: int, stop: int) -> list[Fault]:
        info = self.stream.info
        values = read_rows(self.request, self.stream, start, stop, self.names)
        return find_faults(values, info.rate, [info.channels[info.index(n)] for n in self.names])

    def _clean(self, cleaner: Cleaner, start: int, stop: int) -> _Correction:
        (low, high), margin = self._segment(start), round(_MARGIN_S * self.stream.rate)
        first, end = max(low, start - margin), min(high, stop + margin)
        values = read_rows(self.request, self.stream, first, end, self.names)
        self._bridge(values, first, end)
        before = values[:, start - first : stop - first].copy()
        own = copy(cleaner)
        own.removed = set()
        own.correct(values, self.names, self.stream.times_of(np.arange(first, end)), self.keep)
        change = np.empty(before.shape, dtype=np.float32)
        np.subtract(
            values[:, start - first : stop - first], before, out=change, casting="same_kind"
        )
        return _Correction(change if change.any() else None, frozenset(own.removed))


def _blocks(
    stream: Stream, bounds: tuple[int, int], start: int, stop: int
) -> Iterator[tuple[tuple[int, int], slice, slice]]:
    """Each block within `bounds` that holds some of these samples.

    Also gives where those lie in the block, and where among all that were asked for. The last
    block takes what is left over, so none is too short to be judged.
    """
    (low, high), length = bounds, max(round(_BLOCK_S * stream.rate), 1)
    last = max((high - low) // length - 1, 0)
    for index in range(
        min((start - low) // length, last), min((stop - 1 - low) // length, last) + 1
    ):
        first = low + index * length
        end = high if index == last else first + length
        a, b = max(first, start), min(end, stop)
        if a < b:
            yield (first, end), slice(a - first, b - first), slice(a - start, b - start)


def _unpacked(
    request: Request, stream: Stream, start: int, stop: int
) -> Iterator[tuple[NDArray, slice]]:
    for block, inside, part in _blocks(stream, (0, len(stream)), start, stop):
        raw = request.cache.get(("raw", stream, block), partial(_unpack, stream, *block))
        yield raw[:, inside], part


def _unpack(stream: Stream, start: int, stop: int) -> NDArray:
    """(channels, time) in the device's own numbers, which take less room than volts."""
    try:
        return np.ascontiguousarray(stream.raw[start:stop].T)
    except OSError:
        stream.read(start, stop)  # It says what is damaged.
        raise


def _stimulus_spans(request: Request) -> NDArray[np.float64]:
    if not request.leaves_out_stimuli:
        return np.empty((0, 2))
    key = ("stimuli", request.settings.stimulus_event, request.settings.stimulus_span_s)
    return request.cache.get(key, partial(stimulus_spans, request))
