"""Find where our samples lie in the vendor's file, trusting neither names, rates nor clocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft, signal

from rig.recording.stream import Stream
from rig.system.progress import Progress
from rig.verify.pair import Pair, data_columns, namesakes, padded

_OUTLINE_HZ = 256
_OUTLINED_CHANNELS = 4
_BLOCK_SAMPLES = 2**14
_SNIPPETS_S = (12.0, 2.0)
_FEWEST_POINTS = 128
_PEAK_POINTS = 25
_WRONG_RATES = (2, 4, 8, 5, 10)


@dataclass(frozen=True)
class Anchor:
    """Our samples `start` to `stop` resemble the vendor's, to within a few milliseconds."""

    pair: Pair
    start: int
    stop: int
    shift: int
    our_column: int
    their_column: int
    likeness: float
    is_unique: bool
    """A heartbeat or a test signal resembles many places, in any file."""


class Outline:
    """A few of the vendor's channels from end to end, at a low rate and whitened."""

    def __init__(self, theirs: Stream, ours: Sequence[Stream], progress: Progress) -> None:
        self.theirs = theirs
        self.factor = max(round(theirs.rate / _OUTLINE_HZ), 1)
        self.columns = _lively(theirs, {c for stream in ours for c in namesakes(stream, theirs)})
        blocks, step = [], _BLOCK_SAMPLES * self.factor
        for start in range(0, len(theirs) if self.columns else 0, step):
            progress("Finding the common stretch", start / len(theirs))
            values = padded(theirs, start, min(start + step, len(theirs)), self.columns)
            blocks.append(_coarse(values, self.factor))
        self.points = sum(map(len, blocks))
        if self.points >= _FEWEST_POINTS:
            traces = [whitened(trace) for trace in np.concatenate(blocks).T]
            self._size = fft.next_fast_len(self.points, real=True)
            self._spectra = [fft.rfft(trace, self._size) for trace in traces]
            self._energies = [np.cumsum(np.r_[0, trace**2], dtype=float) for trace in traces]

    def find(
        self, pair: Pair, start: int, stop: int, columns: Sequence[tuple[int, int]]
    ) -> Anchor | None:
        """The best place for our samples, on any of the (our, their) `columns`, if it is clear."""
        ours = sorted({column for column, _ in columns})
        snippets = _coarse(padded(pair.ours, start, stop, ours), float(self.factor * pair.ratio))
        points, best = len(snippets), None
        if not _FEWEST_POINTS <= points <= self.points:
            return None
        # Chance reaches about 7.5 / √points over the places and channels that are tried.
        needed = max(0.3, min(9 / np.sqrt(points), 0.7))
        for our_column, their_column in columns:
            row = self.columns.index(their_column)
            snippet = whitened(snippets[:, ours.index(our_column)])
            spectrum = self._spectra[row] * fft.rfft(snippet, self._size).conj()
            products = fft.irfft(spectrum, self._size)[: self.points - points + 1]
            energy = self._energies[row][points:] - self._energies[row][:-points]
            scores = np.abs(products) / np.sqrt((energy + 0.01 * points) * (snippet @ snippet + 1))
            at = int(scores.argmax())
            if scores[at] > (best.likeness if best else needed):
                shift = round(at * self.factor * pair.their_ticks - start * pair.our_ticks)
                likeness = float(scores[at])
                scores[max(at - _PEAK_POINTS, 0) : at + _PEAK_POINTS] = 0
                is_unique = bool(likeness > 1.3 * scores.max())
                best = Anchor(
                    pair=pair,
                    start=start,
                    stop=stop,
                    shift=shift,
                    our_column=our_column,
                    their_column=their_column,
                    likeness=likeness,
                    is_unique=is_unique,
                )
                if best.likeness > 0.8:
                    break
        return best

    def anchors(self, ours: Stream) -> Iterator[list[Anchor]]:
        """Lists of candidates, best first. The likely is tried before the unlikely."""
        mine, theirs = data_columns(ours), data_columns(self.theirs)
        if self.points < _FEWEST_POINTS or not mine:
            return
        named, placed = namesakes(ours, self.theirs), dict(zip(theirs, mine, strict=False))
        likely = [(by[c], c) for by in (named, placed) for c in self.columns if c in by]
        likely = list(dict.fromkeys(likely))
        every = [(column, theirs) for theirs in self.columns[:2] for column in mine]
        usual = list(dict.fromkeys([stated_ratio(ours, self.theirs), Fraction(1)]))
        odd = [r for n in _WRONG_RATES for r in (Fraction(n), Fraction(1, n)) if r not in usual]
        plans = [(ratio, likely, seconds) for ratio in usual for seconds in _SNIPPETS_S]
        plans += [(ratio, every, _SNIPPETS_S[0]) for ratio in usual]
        plans += [(ratio, likely, _SNIPPETS_S[0]) for ratio in odd]
        for ratio, columns, seconds in plans:
            pair = Pair(ours, self.theirs, ratio)
            spans = _snippets(pair, seconds) if columns else []
            if found := [a for span in spans if (a := self.find(pair, *span, columns))]:
                yield sorted(found, key=lambda anchor: -anchor.likeness)


def stated_ratio(ours: Stream, theirs: Stream) -> Fraction:
    """Headers round their rates: 488.281 µs stands for 2048 Hz."""
    ratio = ours.rate / theirs.rate
    simple = (Fraction(ratio).limit_denominator(most) for most in (1, 64, 4096))
    return next((r for r in simple if abs(r / ratio - 1) < 2e-5), None) or Fraction(
        max(round(ratio * 4096), 1), 4096
    )


def whitened(trace: np.ndarray, top: float = 0.3) -> np.ndarray:
    """With a flat spectrum up to `top` cycles a sample, so that neither mains, drift nor a
    filter decides, and clipped, so that no artefact does."""
    steps = np.diff(trace, prepend=trace[0])
    length = int(np.clip(len(steps) // 16 * 2, 16, 256))
    pieces = steps[: len(steps) // length * length].reshape(-1, length)
    pieces = pieces[:: max(len(pieces) // 256, 1)]
    power = np.abs(fft.rfft(pieces * signal.get_window("hann", length))) ** 2
    power = np.median(power, axis=0) + 0.01 * power.mean(axis=0)
    if not power.any():
        return np.zeros(len(trace), np.float32)
    gains = (fft.rfftfreq(length) <= top) / np.sqrt(power + 1e-6 * power.max())
    kernel = np.roll(fft.irfft(gains), length // 2) * signal.get_window("hann", length)
    flat = signal.oaconvolve(steps, kernel[1:], mode="same")
    spread = np.quantile(np.abs(flat[:: max(len(flat) // 2**16, 1)]), 0.68) or flat.std() or 1.0
    return np.clip(flat / spread, -3, 3).astype(np.float32)


def _coarse(values: np.ndarray, factor: float) -> np.ndarray:
    """Means over `factor` samples, which need not be a whole number."""
    level = values[0]
    sums = np.concatenate([np.zeros((1, values.shape[1])), np.cumsum(values - level, axis=0)])
    edges = np.arange(int(len(values) / factor) + 1) * factor
    below = np.minimum(edges.astype(int), len(values) - 1)
    at_edges = sums[below] + (edges - below)[:, None] * (values[below] - level)
    return np.diff(at_edges, axis=0) / factor + level


def _lively(stream: Stream, preferred: set[int]) -> list[int]:
    """A few channels from across the file whose values change."""
    columns, second = data_columns(stream), max(round(stream.rate), 2)
    if not columns:
        return []
    starts = np.linspace(0, max(len(stream) - second, 0), 5).astype(int)
    changing = np.mean(
        [np.diff(padded(stream, at, at + second, columns), axis=0) != 0 for at in starts], (0, 1)
    )
    lively = [c for c, share in zip(columns, changing, strict=True) if share > changing.max() / 4]
    lively = [column for column in lively if column in preferred] or lively
    picks = np.linspace(0, len(lively) - 1, min(_OUTLINED_CHANNELS, len(lively)))
    return [lively[round(pick)] for pick in picks]


def _snippets(pair: Pair, seconds: float) -> list[tuple[int, int]]:
    """Unbroken pieces of our stream, so close together that the vendor's file must hold one."""
    theirs = int(len(pair.theirs) * pair.ratio)
    longest = max((end - first for first, end in pair.ours.segments), default=0)
    shortest = min(longest, theirs)
    length = min(pair.our_samples(seconds), max(shortest // 2, pair.our_samples(1.0)), shortest)
    count = int(np.clip(3 * len(pair.ours) / max(theirs, 1), 6, 2000))
    spans = []
    for first, end in pair.ours.segments:
        if end - first >= length > 0:
            own = max(round(count * (end - first) / len(pair.ours)), 1)
            starts = np.unique(np.linspace(first, end - length, own).astype(int))
            spans += [(int(start), int(start) + length) for start in starts]
    return spans[:: max(len(spans) // (4 * count), 1)]
