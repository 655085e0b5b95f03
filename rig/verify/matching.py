"""Which of our channels is which of the vendor's, judged by the signals in one short stretch."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal

from rig.recording.stream import Stream
from rig.verify import likeness
from rig.verify.likeness import FilterResponse, Line, Spectra
from rig.verify.pair import Pair, Thinning, data_columns, namesakes, padded
from rig.verify.search import Anchor, whitened

_REACH_S = 0.06
_PIVOTS_TRIED = 4
_SHARPENED_ON = 6
_FEWEST_REFERENCED = 2


@dataclass(frozen=True)
class Match:
    ours: int
    theirs: int
    fit: Line | FilterResponse
    is_referenced: bool = False
    """They agree only once the pivot channel is subtracted in both files."""


@dataclass(frozen=True)
class Matching:
    pair: Pair
    start: int
    stop: int
    shift: int
    matches: list[Match]
    pivot: tuple[int, int] | None
    """Our column and the vendor's. Subtracting one channel removes any common reference."""
    our_steps: dict[int, float]
    their_steps: dict[int, float]
    """The rounding of each column."""

    @property
    def proofs(self) -> list[Match]:
        return [m for m in self.matches if not (isinstance(m.fit, Line) and m.fit.is_faint)]

    @property
    def merit(self) -> tuple[int, int]:
        return len(self.proofs), sum(isinstance(match.fit, Line) for match in self.proofs)


def match_channels(anchor: Anchor) -> Matching:
    pair, shift = _sharpened(anchor)
    first, end = pair.inside(shift)
    start, stop = max(anchor.start, first), min(anchor.stop, end)
    columns = data_columns(pair.ours), data_columns(pair.theirs)
    _, x, y = pair.read(start, stop, shift, *columns)
    since, until = (int(pair.their_sample(edge, shift)) for edge in (start, stop))
    steps = (
        _steps(pair.ours, start, stop, trust_stated=True),
        _steps(pair.theirs, since, until, trust_stated=False),
    )
    named = {
        columns[1].index(theirs): columns[0].index(ours)
        for theirs, ours in namesakes(pair.ours, pair.theirs).items()
    }
    direct = _Traces(pair, x, y, steps, named)
    found = direct.match(range(y.shape[1]))

    inexact = [c for c in range(y.shape[1]) if c not in found or not _is_exact(found[c][0])]
    if len(found) == x.shape[1]:
        inexact = [column for column in inexact if column in found]
    best: dict[int, tuple[Match, float]] = {}
    pivot = None
    for ours, theirs in _pivots(inexact, named, x.shape[1]):
        wider = (steps[0] + steps[0][ours], steps[1] + steps[1][theirs])
        traces = _Traces(pair, x - x[:, [ours]], y - y[:, [theirs]], wider, named)
        better = {
            column: (replace(match, is_referenced=True), share)
            for column, (match, share) in traces.match(c for c in inexact if c != theirs).items()
            if match.ours != ours and (column not in found or share < found[column][1] / 4)
        }
        if len(better) >= max(_FEWEST_REFERENCED, len(best) + 1):
            best, pivot = better, (ours, theirs)
        if len(best) >= len(inexact) - 1:
            break
    found |= best
    if pivot:
        found.pop(pivot[1], None)

    # A channel that is its namesake's cannot also be that of a similar neighbour.
    ranked = sorted(
        found.values(), key=lambda one: (named.get(one[0].theirs) != one[0].ours, one[1])
    )
    unique = {match.ours: match for match, _ in reversed(ranked)}
    matches = [
        replace(match, ours=columns[0][match.ours], theirs=columns[1][match.theirs])
        for match in sorted(unique.values(), key=lambda match: match.theirs)
    ]
    pivot = (columns[0][pivot[0]], columns[1][pivot[1]]) if pivot else None
    our_steps, their_steps = (dict(zip(columns[i], steps[i], strict=True)) for i in (0, 1))
    return Matching(
        pair=pair,
        start=start,
        stop=stop,
        shift=shift,
        matches=matches,
        pivot=pivot,
        our_steps=our_steps,
        their_steps=their_steps,
    )


@dataclass
class _Traces:
    """Columns are counted among the data channels here."""

    pair: Pair
    x: np.ndarray
    y: np.ndarray
    steps: tuple[np.ndarray, np.ndarray]
    named: dict[int, int]

    @cached_property
    def spectra(self) -> tuple[Spectra, Spectra]:
        top = 0.35 if self.pair.is_resampled else 0.48
        return (
            Spectra(self.x, self.steps[0], self.pair.rate, top),
            Spectra(self.y, self.steps[1], self.pair.rate, top),
        )

    def match(self, columns: Iterable[int]) -> dict[int, tuple[Match, float]]:
        """Each of the vendor's columns that is one of ours, with the share left unexplained."""
        columns = list(columns)
        found = {
            column: (Match(self.named[column], column, line), 0.0)
            for column in columns
            if column in self.named and (line := self._line(self.named[column], column))
        }
        if len(found) == self.x.shape[1]:
            return found
        return found | {c: other for c in columns if c not in found and (other := self._match(c))}

    def _match(self, column: int) -> tuple[Match, float] | None:
        namesake = self.named.get(column)
        # From its first sample, so that rounding leaves a flat channel exactly zero.
        centred = self.x - self.x[0]
        centred -= centred.mean(axis=0)
        products = np.abs(centred.T @ self.y[:, column]) / (centred.std(axis=0) + 1e-30)
        closest = int(products.argmax())
        if (line := self._line(closest, column)) and not line.is_faint:
            return Match(closest, column, line), 0.0
        ours, theirs = self.spectra
        shares = likeness.unexplained(ours, theirs, column)
        row = int(shares.argmin())
        if namesake is not None and shares[namesake] <= 1.5 * shares[row]:
            row = namesake
        if shares[row] > likeness.SAME_SIGNAL:
            return None
        response = likeness.fit_response(ours, row, theirs, column)
        # Without a filter to show for it, a small difference is a difference.
        if response.unexplained < 0.1 and (response.is_filter or self.pair.is_resampled):
            return Match(row, column, response), float(shares[row]) + 1e-12
        return None

    def _line(self, row: int, column: int) -> Line | None:
        steps = float(self.steps[0][row]), float(self.steps[1][column])
        line = likeness.fit_line(self.x[:, row], self.y[:, column], steps)
        return line if line and (line.is_faint or not self.pair.is_resampled) else None


def _is_exact(match: Match) -> bool:
    return isinstance(match.fit, Line)


def _pivots(columns: list[int], named: dict[int, int], our_count: int) -> list[tuple[int, int]]:
    """A few, since the one that is chosen may be the faulty one."""
    pairs = [(named[c], c) for c in columns if c in named]
    pairs = pairs or [(c, c) for c in columns if c < our_count]
    if len(columns) <= _FEWEST_REFERENCED:
        return []
    return pairs[:: max(len(pairs) // _PIVOTS_TRIED, 1)][:_PIVOTS_TRIED]


def _steps(stream: Stream, start: int, stop: int, trust_stated: bool) -> np.ndarray:
    """Our whole counts are taken at their word: a driver that drops low bits is at fault."""
    columns = data_columns(stream)
    is_counted = stream.raw.dtype.kind in "iu"
    stated = np.abs(stream.info.scales[columns]) * is_counted
    if is_counted and trust_stated:
        return stated
    traces = padded(stream, start, stop, columns).T
    return np.array([likeness.rounding_step(*each) for each in zip(traces, stated, strict=True)])


def _sharpened(anchor: Anchor) -> tuple[Pair, int]:
    """The shift to a tick, by the channel that is most alike, and how samples were thinned."""
    pair = anchor.pair
    columns = [(anchor.our_column, anchor.their_column)]
    named = [(ours, theirs) for theirs, ours in namesakes(pair.ours, pair.theirs).items()]
    columns += named[:: max(len(named) // _SHARPENED_ON, 1)]
    stop = min(anchor.stop, anchor.start + pair.our_samples(4.0))
    _, x, y = pair.read(
        anchor.start, stop, anchor.shift, [c for c, _ in columns], [c for _, c in columns]
    )
    reach = min(max(round(_REACH_S * pair.rate), 2), len(x) // 4)
    peaks = []
    for index, (ours, theirs) in enumerate(zip(x.T, y.T, strict=True)):
        # A low band finds the place under any filter; the whole band is sharper where it works.
        for top in (0.5, min(80 / pair.rate, 0.3)):
            a, b = whitened(ours, top), whitened(theirs, top)
            products = np.abs(signal.correlate(b, a[reach:-reach], mode="valid", method="fft"))
            score = products.max() / np.sqrt((a @ a + 1) * (b @ b + 1))
            peaks.append((score * (1.05 if top == 0.5 else 1), int(products.argmax()), index))
    _, lag, index = max(peaks)
    shift = anchor.shift + round((lag - reach) * pair.step)
    if pair.ratio == 1:
        return pair, shift

    def alike(candidate: tuple[Thinning, int]) -> float:
        thinned, (ours, theirs) = replace(pair, thinning=candidate[0]), columns[index]
        _, x, y = thinned.read(anchor.start, stop, candidate[1], [ours], [theirs])
        a, b = np.diff(x[:, 0]), np.diff(y[:, 0])
        return float(abs(a @ b) / (np.sqrt((a @ a) * (b @ b)) or 1.0))

    near = range(shift - int(pair.step) - 1, shift + int(pair.step) + 2)
    for thinning in ("pick", "mean") if pair.step.denominator == 1 else ():
        tried = [(thinning, each) for each in near]
        _, exact = max(tried, key=alike)  # type: ignore[arg-type]
        thinned, (ours, theirs) = replace(pair, thinning=thinning), columns[index]  # type: ignore[arg-type]
        _, x, y = thinned.read(anchor.start, stop, exact, [ours], [theirs])
        since, until = (int(pair.their_sample(edge, exact)) for edge in (anchor.start, stop))
        steps = (
            _steps(pair.ours, anchor.start, stop, True)[data_columns(pair.ours).index(ours)],
            _steps(pair.theirs, since, until, False)[data_columns(pair.theirs).index(theirs)],
        )
        if (line := likeness.fit_line(x[:, 0], y[:, 0], steps)) and not line.is_faint:
            return thinned, exact
    return pair, max(near, key=lambda each: alike(("filter", each)))
