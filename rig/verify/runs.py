"""Follow the two files from end to end, as runs of samples that are in step."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rig.system.progress import Progress
from rig.verify.comparison import Comparison
from rig.verify.search import Outline

_BLOCK_VALUES = 2**19
_NEAR_S = 1.0
_WIDEST_STRIDE_S = 16.0
_CELL = 32
_FEWEST_SAMPLES = 8


@dataclass
class MatchedRun:
    """Our samples `start` to `stop` are the vendor's, `shift` ticks on."""

    start: int
    stop: int
    shift: int
    differences: list[np.ndarray] = field(default_factory=list)
    """Rows of (our sample, index into `Comparison.matches`) where single channels differ."""


def follow(comparison: Comparison, outline: Outline, progress: Progress) -> list[MatchedRun]:
    """In the order of our samples. No run crosses one of our gaps."""
    follower = _Follower(comparison, outline, progress)
    # What is left of a segment comes last, when the runs on both sides of it are known.
    pending = deque(comparison.pair.ours.segments)
    while pending:
        first, end = pending.popleft()
        if run := follower.find_run(first, end):
            pending += [span for span in ((run.stop, end), (first, run.start)) if span[1] > span[0]]
    return sorted(follower.runs, key=lambda run: run.start)


class _Follower:
    def __init__(self, comparison: Comparison, outline: Outline, progress: Progress) -> None:
        self.comparison, self.outline, self.progress = comparison, outline, progress
        self.pair = pair = comparison.pair
        self.runs: list[MatchedRun] = []
        self._segments = set(pair.ours.segments)
        ticks = float(pair.their_ticks)
        self.seed = max(int(64 * ticks), 2 * comparison.margin)
        self.block = max(int(_BLOCK_VALUES / len(comparison.matches)), 4 * comparison.blur, 4096)
        guides = [(m.ours, m.theirs) for m in comparison.matching.proofs]
        if comparison.matching.pivot:
            guides.append(comparison.matching.pivot)
        self.outlined = [columns for columns in guides if columns[1] in outline.columns][:2]

    def find_run(self, first: int, end: int) -> MatchedRun | None:
        # A radio link can deliver only a few samples between two gaps.
        is_segment = (first, end) in self._segments
        fewest = min(self.seed // 2, max(end - first, 1 if is_segment else _FEWEST_SAMPLES))
        for start, stop, shift in self._seeds(first, end, is_segment):
            low, high = self.pair.inside(shift)
            start, stop = max(start, low), min(stop, high)
            if stop - start < fewest:
                continue
            if not self.comparison.misfit(start, stop, shift).lost.any():
                run = MatchedRun(start, start, shift)
                self._grow(run, min(end, high))
                self._grow(run, max(first, low))
                if run.stop > run.start:
                    self.runs.append(run)
                    return run
        return None

    def _seeds(self, first: int, end: int, is_segment: bool) -> Iterator[tuple[int, int, int]]:
        """Short stretches with a shift to try: that of a neighbour, one near it, then any."""
        pair, margin, anchor = self.pair, self.comparison.margin, self.comparison.matching
        if first <= anchor.start and anchor.stop <= end:
            middle = max((anchor.start + anchor.stop - self.seed) // 2, anchor.start)
            yield middle, min(middle + self.seed, anchor.stop), anchor.shift
        if end - first <= 2 * margin:
            return
        known = [MatchedRun(anchor.start, anchor.stop, anchor.shift), *self.runs]
        last = min(
            reversed(known), key=lambda run: min(abs(first - run.stop), abs(run.start - end))
        )
        touching = [run.shift for run in self.runs if run.stop == first or run.start == end]
        start, stride = first + min(margin, max(end - first - self.seed, 0) // 2), self.seed
        while start < end:
            stop = min(start + self.seed, end)
            expected = last.shift + self._ticks_in_gaps(last.start, start)
            for shift in dict.fromkeys([last.shift, *touching, expected]):
                yield start, stop, shift
            if stop - start >= (_FEWEST_SAMPLES if is_segment else self.seed // 2):
                reach = pair.our_samples(_NEAR_S)
                yield start, stop, self.comparison.best_shift(start, stop, expected, reach)
            until = min(start + pair.our_samples(3.0), end)
            if self.outlined and (found := self.outline.find(pair, start, until, self.outlined)):
                reach = pair.our_samples(0.2)
                yield start, stop, self.comparison.best_shift(start, stop, found.shift, reach)
            start += stride
            stride = min(2 * stride, pair.our_samples(_WIDEST_STRIDE_S))

    def _ticks_in_gaps(self, since: int, until: int) -> int:
        ours = self.pair.ours
        elapsed = float(np.diff(ours.times_of([since, until]))[0]) * ours.rate
        return round((elapsed - (until - since)) * self.pair.our_ticks)

    def _grow(self, run: MatchedRun, limit: int) -> None:
        """Forwards or backwards, in blocks that start small, since a run may be short."""
        size = min(4 * self.seed, self.block)
        while not run.start <= limit <= run.stop:
            forwards = limit > run.stop
            if forwards:
                start, stop = run.stop, run.stop + size
                stop = limit if stop + self.seed > limit else stop
            else:
                start, stop = run.start - size, run.start
                start = limit if start - self.seed < limit else start
            misfit = self.comparison.misfit(start, stop, run.shift)
            lost = misfit.at[misfit.lost]
            if forwards:
                run.stop = int(lost[0]) if len(lost) else stop
            else:
                run.start = int(lost[-1]) + 1 if len(lost) else start
            if misfit.differs.any():
                kept = (run.start <= misfit.at) & (misfit.at < run.stop)
                run.differences.append(_by_cell(misfit.at[kept], misfit.differs[kept]))
            done = sum(each.stop - each.start for each in (run, *self.runs))
            self.progress("Comparing samples", done / len(self.pair.ours))
            if len(lost):
                return
            size = min(2 * size, self.block)


def _by_cell(at: np.ndarray, differs: np.ndarray) -> np.ndarray:
    """The first difference of each channel in each cell, so that memory stays small."""
    rows, channels = np.nonzero(differs)
    _, firsts = np.unique(rows // _CELL * differs.shape[1] + channels, return_index=True)
    return np.column_stack([at[rows[firsts]], channels[firsts]]).astype(np.int32)
