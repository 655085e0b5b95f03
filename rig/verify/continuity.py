"""What lies between the runs: recorded gaps, silent losses and samples that differ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rig.verify.comparison import Comparison
from rig.verify.findings import Finding
from rig.verify.pair import Pair
from rig.verify.runs import MatchedRun
from rig.words import count_of, listed

_CLOCK_SLACK_S = 0.5
_SETTLING_S = 3.0
_BETWEEN_PULSES_S = 1.0


@dataclass(frozen=True, eq=False)
class Joint:
    """Where one run ends and the next begins."""

    before: MatchedRun
    after: MatchedRun
    missing: int
    """Samples at our rate that only the vendor's file has; negative if only ours has them."""
    gap_at: int | None
    """The sample of the gap that our recording knows of here."""
    is_vendor_pause: bool


def joints(pair: Pair, runs: list[MatchedRun], margin: int) -> list[Joint]:
    found = []
    for before, after in pairwise(runs):
        low, high = before.stop - margin, after.start + margin
        gaps = [gap.sample for gap in pair.ours.timing.gaps if low <= gap.sample <= high]
        since, until = pair.their_sample(low, before.shift), pair.their_sample(high, after.shift)
        since, until = min(since, until) - 2, max(since, until) + 2
        paused = any(since <= gap.sample <= until for gap in pair.theirs.timing.gaps)
        missing = round((after.shift - before.shift) / pair.our_ticks)
        found.append(Joint(before, after, missing, gaps[0] if gaps else None, paused))
    return found


def continuity_findings(comparison: Comparison, runs: list[MatchedRun]) -> Iterator[Finding]:
    pair, margin = comparison.pair, comparison.margin
    ours = pair.ours

    def when(sample: int) -> str:
        return (
            f"{'about ' if margin else ''}{float(ours.times_of(sample)):.{0 if margin else 3}f} s"
        )

    lost, extra, unlike, gaps, miscounted, pauses = [], [], [], [], [], 0
    stated = {gap.sample: gap.missing for gap in ours.timing.gaps}
    found, placed = joints(pair, runs, margin), []
    for one, other in pairwise(found):
        for mark, loss in ((one, other), (other, one)):
            if _is_placed_nearby(pair, mark, loss) and mark in found and loss in found:
                found = [replace(j, gap_at=mark.gap_at) if j is loss else j for j in found]
                found.remove(mark)
                placed.append(abs(mark.before.stop - loss.before.stop) / ours.rate)
    for joint in found:
        at, between = joint.before.stop, joint.after.start - joint.before.stop
        if joint.is_vendor_pause:
            pauses += 1
            continue
        if joint.missing < 0:
            extra.append(f"{-joint.missing} at {when(at)}")
        elif joint.gap_at is not None:
            gaps.append(f"{joint.missing} at {when(joint.gap_at)}")
            # A length that was worked out from sync pulses or arrival times is an estimate.
            counted = stated[joint.gap_at]
            if counted is not None and abs(counted - joint.missing) > 0.002 * ours.rate + 2:
                miscounted.append(f"{counted} for {joint.missing} at {when(joint.gap_at)}")
        elif joint.missing:
            lost.append(f"{joint.missing} at {when(at)}")
        if between > 2 * margin + max(-joint.missing, 0) + (pair.ratio != 1) * 2 * pair.step:
            unlike.append(f"{count_of(between, 'sample')} from {when(at)}")
    for run, forwards in ((runs[0], False), (runs[-1], True)):
        if count := _unmatched_end(pair, run, forwards, margin):
            since = run.stop if forwards else max(run.start - count, 0)
            unlike.append(f"{count_of(count, 'sample')} from {when(since)}")

    if lost:
        yield Finding(
            "loss",
            "fault",
            f"Our recording lost samples without marking a gap: {listed(lost)}. Check the "
            "network and the computer's load, and use sync pulses, which reveal such losses.",
        )
    if extra:
        yield Finding(
            "loss",
            "fault",
            f"Our recording has samples that the vendor's file does not have: {listed(extra)}. "
            "Either ours repeats them, or the vendor's program lost them.",
        )
    if not (lost or extra):
        yield Finding(
            "loss", "agrees", "No samples were lost without a marked gap, and none were repeated."
        )
    if unlike:
        yield Finding("samples", "fault", f"Most channels differ for {listed(unlike)}.")
    if gaps:
        text = f"The vendor's file has the samples of our marked gaps: {listed(gaps)}."
        yield Finding("gap", "harmless", f"{text} --fill copies them into a new recording.")
    if placed:
        text = (
            f"Gaps that were found from the sync pulses are marked up to {max(placed):.3f} s "
            "from the loss."
        )
        yield Finding("gap", "harmless", text)
    if miscounted:
        text = (
            f"Our recording has the wrong number of lost samples for a gap: {listed(miscounted)}."
        )
        yield Finding("gap", "fault", f"{text} Later times are wrong by the same amount.")
    if pauses:
        text = f"The vendor's file has {count_of(pauses, 'pause')}, with nothing to compare."
        yield Finding("gap", "unchecked", text)
    yield from _single_channels(comparison, runs)


def _is_placed_nearby(pair: Pair, mark: Joint, loss: Joint) -> bool:
    """A loss that only sync pulses expose is known to lie between two of them, and no better."""
    apart = abs(mark.before.stop - loss.before.stop)
    is_empty_gap = mark.gap_at is not None and not mark.missing
    is_unmarked = loss.gap_at is None and loss.missing > 0
    return is_empty_gap and is_unmarked and apart <= pair.our_samples(_BETWEEN_PULSES_S)


def _unmatched_end(pair: Pair, run: MatchedRun, forwards: bool, margin: int) -> int:
    """How many of our samples beyond the outermost run should have been in the vendor's file."""
    ours, edge = pair.ours, run.stop - 1 if forwards else run.start
    at = pair.their_sample(edge, run.shift)
    first, end = min(pair.theirs.segments, key=lambda span: max(span[0] - at, at - span[1] + 1))
    room = int(((end - 1 - at) if forwards else (at - first)) * pair.ratio)
    edge_s, count = float(ours.times_of(edge)), 0
    for start, stop in ours.segments:
        if start <= edge < stop:
            count += min(stop - 1 - edge if forwards else edge - start, room)
        elif (start > edge) == forwards:
            away_s = abs(float(ours.times_of(start if forwards else stop - 1)) - edge_s)
            count += int(np.clip(room - (away_s + _CLOCK_SLACK_S) * ours.rate, 0, stop - start))
    allowed = margin + (pair.ratio != 1) * 2 * pair.step
    if margin and not forwards:
        allowed += pair.our_samples(_SETTLING_S)  # of the vendor's filters
    return count if count > allowed else 0


def channel_differences(comparison: Comparison, runs: list[MatchedRun]) -> dict[int, np.ndarray]:
    """Our samples at which a channel differs while the rest agree, by index into the matches."""
    pair, rows = comparison.pair, [np.empty((0, 2), np.int32)]
    is_filtered = np.arange(len(comparison.matches)) >= len(comparison.exact)
    for run in runs:
        settled = max(run.start, pair.inside(run.shift)[0] + pair.our_samples(_SETTLING_S))
        for found in run.differences:
            at = found[:, 0]
            blurred = (at < settled + comparison.blur) | (at >= run.stop - comparison.blur)
            rows.append(found[~(blurred & is_filtered[found[:, 1]])])
    table = np.concatenate(rows)
    return {int(index): np.sort(table[table[:, 1] == index, 0]) for index in np.unique(table[:, 1])}


def _single_channels(comparison: Comparison, runs: list[MatchedRun]) -> Iterator[Finding]:
    ours = comparison.pair.ours
    places = []
    for index, samples in channel_differences(comparison, runs).items():
        first_s, last_s = ours.times_of(samples[[0, -1]])
        span = (
            f"at {first_s:.3f} s" if len(samples) == 1 else f"from {first_s:.1f} to {last_s:.1f} s"
        )
        places.append(f"{ours.channels[comparison.matches[index].ours]} {span}")
    if places:
        yield Finding("samples", "fault", f"Some samples differ: {listed(places)}.")
