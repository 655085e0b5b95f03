"""Match the pulses that two clocks saw, by their irregular intervals.

A *track* is a run of pulse pairs whose offset changes only as fast as clocks drift. Tracks grow
from trial pairings, and one is believed only when chance cannot explain it and no other pairing of
the same pulses comes close. What lies beyond a track's ends is searched again, so the match goes
on after a pulled cable or a jump in either clock.
"""

from bisect import bisect_left
from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import ArrayLike

from rig.alignment.refusal import CannotAlignError

_FEWEST_PAIRS = 3
_FEWEST_PAIRS_AFTER_JUMP = 5
_LOST_AFTER_MISSES = 10
_PROBE_PULSES = 12
_SEEN_BY_BOTH = 0.7  # pessimistic, so that a lossy line still gathers evidence
_ODDS_AGAINST_CHANCE = 1e3
_PAUSE_INTERVALS = 3.5
_RIVAL_SHARE = 0.6
_CONTESTED_SHARE = 0.25
_WANDER = 50e-6
_SEARCH_BUDGET = 1_000_000  # trial pairings per stretch; bounds the time spent on hopeless trains


@dataclass(frozen=True)
class PulseMatch:
    """``a[a_index[k]]`` and ``b[b_index[k]]`` are the same pulse; pairs are in time order."""

    a_index: np.ndarray
    b_index: np.ndarray


def match_pulses(
    a: ArrayLike,
    b: ArrayLike,
    *,
    tolerance_s: float = 0.005,
    max_drift_ppm: float = 500.0,
    codes_a: ArrayLike | None = None,
    codes_b: ArrayLike | None = None,
    prior_offset_s: float | None = None,
    prior_window_s: float = 2.0,
) -> PulseMatch:
    """Find which pulses in two pulse trains are the same.

    Args:
        a: The pulse times in seconds on the first clock, (pulses,).
        b: The pulse times in seconds on the second clock, (pulses,).
        tolerance_s: The largest timing error. It must cover the jitter and the sample periods of
            both sides.
        max_drift_ppm: The largest difference between the clocks' rates, in parts per million.
        codes_a: The code of each pulse in `a`. If both sets of codes are given, only equal codes
            are paired.
        codes_b: The code of each pulse in `b`.
        prior_offset_s: An estimate of ``b - a`` somewhere in the overlap, if you have one.
        prior_window_s: The largest possible error of that estimate.

    Returns:
        The match. `a_index` and `b_index` are the indices of the paired pulses.

    Raises:
        CannotAlignError: If no pairing fits, or more than one.
    """
    if (codes_a is None) != (codes_b is None):
        raise ValueError("give codes for both pulse trains or for neither")
    first, second = _Train.of(a, codes_a), _Train.of(b, codes_b)
    counts = f"{len(first.times)} and {len(second.times)} pulses"
    if min(len(first.times), len(second.times)) < _FEWEST_PAIRS:
        raise CannotAlignError(f"{counts} are too few to match; each side needs {_FEWEST_PAIRS}")

    # Tracks walk along the sparser train, where nearly every pulse should find a partner.
    swap = np.median(np.diff(first.times)) < np.median(np.diff(second.times))
    sparse, dense = (second, first) if swap else (first, second)
    prior = None
    if prior_offset_s is not None:
        prior = (-prior_offset_s if swap else prior_offset_s, prior_window_s)
    pairs = _Matcher(sparse, dense, tolerance_s, max_drift_ppm * 1e-6).match(prior, counts)
    in_sparse, in_dense = sparse.order[pairs[:, 0]], dense.order[pairs[:, 1]]
    return PulseMatch(in_dense, in_sparse) if swap else PulseMatch(in_sparse, in_dense)


@dataclass(frozen=True)
class _Train:
    times: np.ndarray
    codes: np.ndarray
    order: np.ndarray  # where each sorted, finite pulse stood in the caller's array

    @classmethod
    def of(cls, times: ArrayLike, codes: ArrayLike | None) -> "_Train":
        values = np.asarray(times, dtype=float).ravel()
        labels = np.zeros(len(values), int) if codes is None else np.asarray(codes).ravel()
        if len(labels) != len(values):
            raise ValueError(f"{len(values)} pulses were given with {len(labels)} codes")
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order])]
        return cls(values[order], labels[order], order)


@dataclass(frozen=True)
class _Track:
    pairs: list[tuple[int, int]]
    evidence: float  # log odds against chance coincidence


_Stretch = tuple[range, range]
_Prior = tuple[float, float] | None


class _Matcher:
    def __init__(self, a: _Train, b: _Train, tolerance_s: float, drift: float) -> None:
        self.a, self.b, self.tolerance_s, self.drift = a, b, tolerance_s, drift
        # Growing a track is a scalar loop, which is several times faster on lists.
        self.a_times, self.b_times = a.times.tolist(), b.times.tolist()
        self.a_codes, self.b_codes = a.codes.tolist(), b.codes.tolist()
        index = np.arange(len(b.times))
        low, high = np.maximum(index - 8, 0), np.minimum(index + 8, index[-1])
        spans = np.maximum(b.times[high] - b.times[low], 1e-9)
        self.b_per_s = ((high - low) / spans).tolist()
        self.needed = log(len(a.times) * len(b.times) * _ODDS_AGAINST_CHANCE)

    def match(self, prior: _Prior, counts: str) -> np.ndarray:
        whole = (range(len(self.a_times)), range(len(self.b_times)))
        track, rival = self._best_track(whole, prior, _FEWEST_PAIRS)
        if track is None:
            raise CannotAlignError(f"the intervals of the {counts} have no pattern in common")
        if rival is not None:
            raise CannotAlignError(
                f"the {counts} are too regular: they match at an offset of "
                f"{abs(self._offset(track)):.3f} s, and also {self._apart(track, rival):.3f} s "
                "from there"
            )
        pairs = list(track.pairs)
        waiting = _either_side(whole, track)
        while waiting:
            stretch = waiting.pop()
            track, rival = self._best_track(stretch, None, _FEWEST_PAIRS_AFTER_JUMP)
            if track is not None and rival is None:
                pairs += track.pairs
                waiting += _either_side(stretch, track)
        matched = np.array(sorted(pairs))
        if len(matched) < 0.5 * self._pulses_in_overlap(matched):
            raise CannotAlignError(
                f"only {len(matched)} of the {counts} agree, and most of the rest contradict them"
            )
        return matched

    def _offset(self, track: _Track) -> float:
        i, j = track.pairs[0]
        return float(self.b_times[j] - self.a_times[i])

    def _apart(self, track: _Track, rival: _Track) -> float:
        return abs(self._offset(track) - self._offset(rival))

    def _pulses_in_overlap(self, matched: np.ndarray) -> int:
        a, b = self.a.times, self.b.times
        (i0, j0), (i1, j1) = matched[0], matched[-1]
        before = min(a[i0] - a[0], b[j0] - b[0])
        after = min(a[-1] - a[i1], b[-1] - b[j1])
        in_a = (a >= a[i0] - before) & (a <= a[i1] + after) & np.isin(self.a.codes, self.b.codes)
        in_b = (b >= b[j0] - before) & (b <= b[j1] + after) & np.isin(self.b.codes, self.a.codes)
        return int(min(in_a.sum(), in_b.sum()))

    def _best_track(
        self, stretch: _Stretch, prior: _Prior, fewest: int
    ) -> tuple[_Track | None, _Track | None]:
        """The best believable track in a stretch, and a rival that fits about as well."""
        in_a, in_b = stretch
        if min(len(in_a), len(in_b)) < fewest:
            return None, None
        for anchor in _coarse_to_fine(in_a)[: max(_SEARCH_BUDGET // len(in_b), 32)]:
            tracks = self._tracks_through(anchor, stretch, prior, [])
            if any(t.evidence >= self.needed and len(t.pairs) >= fewest for t in tracks):
                break
        else:
            return None, None
        # The anchor's true partner may be missing, so other anchors look for rivals too.
        found = max(tracks, key=lambda track: track.evidence).pairs
        for k in np.unique(np.linspace(0, len(found) - 1, 6).astype(int)):
            tracks += self._tracks_through(found[k][0], stretch, prior, tracks)
        best, *others = sorted(tracks, key=lambda track: -track.evidence)
        anchor_credit = best.evidence / max(len(best.pairs) - 1, 1)
        own = set(best.pairs)
        for other in others:
            close = other.evidence + anchor_credit >= _RIVAL_SHARE * (best.evidence + anchor_credit)
            is_rival = close and own.isdisjoint(other.pairs) and _contradicts(other, best)
            if is_rival and not self._pause_decides(best, other):
                return best, other
        return best, None

    def _pause_decides(self, best: _Track, rival: _Track) -> bool:
        """Whether even trains, with a pause between them, fit whole in only one way.

        A hole of a pulse or two is no pause: each side may have missed different ones.
        """
        intervals = np.diff(self.a.times[[i for i, _ in best.pairs]])
        own, theirs = self._skipped(best), self._skipped(rival)
        has_pause = intervals.max() > _PAUSE_INTERVALS * np.median(intervals)
        return bool(has_pause and min(own) == 0 and min(theirs) > 0 and sum(theirs) > sum(own) + 1)

    @staticmethod
    def _skipped(track: _Track) -> list[int]:
        """How many pulses of each side lie within a track and have no partner."""
        spans = np.ptp(track.pairs, axis=0) + 1
        return [int(span) - len(track.pairs) for span in spans]

    def _tracks_through(
        self, anchor: int, stretch: _Stretch, prior: _Prior, known: list[_Track]
    ) -> list[_Track]:
        """Grow the few most promising pairings of one pulse of `a`."""
        in_a, in_b = stretch
        a, b = self.a.times, self.b.times[in_b.start : in_b.stop]
        b_codes = self.b.codes[in_b.start : in_b.stop]
        possible = b_codes == self.a.codes[anchor]
        if prior is not None:
            possible &= np.abs(b - a[anchor] - prior[0]) <= prior[1]
        partners = np.flatnonzero(possible)
        start = max(in_a.start, min(anchor - _PROBE_PULSES // 2, in_a.stop - _PROBE_PULSES))
        probe = slice(start, min(start + _PROBE_PULSES, in_a.stop))
        lags = a[probe, None] - a[anchor]
        allowed = self.tolerance_s + self.drift * np.abs(lags)
        expected = b[partners] + lags
        nearest = np.minimum(np.searchsorted(b, expected - allowed), len(b) - 1)
        on_time = np.abs(b[nearest] - expected) <= allowed
        hits = (on_time & (b_codes[nearest] == self.a.codes[probe, None])).sum(axis=0)
        tracks = []
        for k in np.argsort(-hits, kind="stable")[:4]:
            pair = (anchor, in_b.start + int(partners[k]))
            if hits[k] >= 2 and not any(pair in track.pairs for track in known):
                back, back_evidence = self._follow(pair, -1, stretch)
                on, on_evidence = self._follow(pair, +1, stretch)
                tracks.append(_Track([*back[::-1], pair, *on], back_evidence + on_evidence))
        return tracks

    def _follow(
        self, pair: tuple[int, int], step: int, stretch: _Stretch
    ) -> tuple[list[tuple[int, int]], float]:
        """The pairs that continue from `pair` in one direction, and the evidence they carry."""
        a, b = self.a_times, self.b_times
        in_a, in_b = stretch
        first, last_j = pair
        first_offset = offset = b[last_j] - a[first]
        last_time, slope, slope_error = a[first], 0.0, self.drift
        pairs: list[tuple[int, int]] = []
        evidence, misses = 0.0, 0
        firm = best = (0, 0.0)  # pairs and evidence so far; firm ends on two hits in a row
        for i in range(first + step, in_a.stop if step > 0 else in_a.start - 1, step):
            elapsed = a[i] - last_time
            predicted = offset + slope * elapsed
            allowed = self.tolerance_s + slope_error * abs(elapsed)
            expected = a[i] + predicted
            if not b[in_b.start] - allowed <= expected <= b[in_b.stop - 1] + allowed:
                break
            j = bisect_left(b, expected - allowed, in_b.start, in_b.stop - 1)
            stop = bisect_left(b, expected + allowed, j, in_b.stop)
            on_time = [k for k in range(j, stop) if (k - last_j) * step > 0]
            partners = [k for k in on_time if self.b_codes[k] == self.a_codes[i]]
            worth = log(_SEEN_BY_BOTH / min(2 * allowed * self.b_per_s[j], _SEEN_BY_BOTH))
            if not partners:
                # Another code at just this moment is a contradiction, not a missed pulse.
                evidence += -2 * worth if on_time else log(1 - _SEEN_BY_BOTH)
                misses += 1
                if misses >= _LOST_AFTER_MISSES:
                    best = firm  # a lone last hit may be a coincidence beyond a jump
                    break
                continue
            last_j = min((abs(b[k] - expected), k) for k in partners)[1]
            pairs.append((i, last_j))
            evidence += worth
            if evidence > best[1]:
                best = (len(pairs), evidence)
                firm = firm if misses else best
            misses, last_time = 0, a[i]
            # After a long pause the surprise is drift, not jitter, and all of it is believed.
            gain = max(0.4, 1 / (len(pairs) + 1), 1 - 2 * self.tolerance_s / allowed)
            offset = predicted + gain * (b[last_j] - expected)
            baseline = a[i] - a[first]
            error = 2 * self.tolerance_s / max(abs(baseline), 1e-9) + _WANDER
            if error < self.drift:
                slope, slope_error = (offset - first_offset) / baseline, error
        return pairs[: best[0]], best[1]


def _contradicts(track: _Track, other: _Track) -> bool:
    """Whether it gives the same pulses other partners, unlike the track beyond a jump."""
    mine, theirs = np.array(track.pairs), np.array(other.pairs)
    shared = max(np.isin(mine[:, side], theirs[:, side]).mean() for side in (0, 1))
    return bool(shared >= _CONTESTED_SHARE)


def _either_side(stretch: _Stretch, track: _Track) -> list[_Stretch]:
    (in_a, in_b), (i0, j0), (i1, j1) = stretch, track.pairs[0], track.pairs[-1]
    return [
        (range(in_a.start, i0), range(in_b.start, j0)),
        (range(i1 + 1, in_a.stop), range(j1 + 1, in_b.stop)),
    ]


def _coarse_to_fine(indices: range) -> list[int]:
    """All the indices: the middle and both ends (where short overlaps lie), then ever denser."""
    order = [indices[len(indices) // 2], *indices[:4], *indices[-4:]]
    stride = len(indices)
    while stride > 1:
        stride //= 2
        order += indices[::stride]
    return list(dict.fromkeys(order))
