"""Compare the triggers that our recording lists with those in the vendor's file."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rig.config.load import parse_rig
from rig.config.model import Rig
from rig.errors import CortirigError
from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.triggers.edges import Edge, EdgeDetector, held_levels, marker_edges
from rig.triggers.markers import PortMarkers
from rig.verify.comparison import Comparison
from rig.verify.findings import Finding
from rig.verify.likeness import FilterResponse
from rig.verify.runs import MatchedRun
from rig.words import count_of, listed

_BLOCK_SAMPLES = 2**16
_PAIRED_WITHIN_S = 0.25
_RESAMPLER_DELAY = 8  # samples
_USUAL_SYNC_MASK = 0x80


def rig_of(recording: Recording) -> Rig | None:
    with suppress(CortirigError):
        return parse_rig(recording.meta.rig) if recording.meta.rig else None
    return None


def _sync_mask(recording: Recording, stream: Stream) -> int:
    if (rig := rig_of(recording)) and rig.triggers:
        return rig.triggers.sync_mask
    return _USUAL_SYNC_MASK if (recording.sync["stream"] == stream.name).any() else 0


def _readings(vendor: Recording, theirs: Stream, mask: int, sync: int) -> list[list[Edge]]:
    """The vendor's triggers on our wired lines: one list for each way that they can be meant."""
    readings = []
    if (column := theirs.info.trigger_column) is not None:
        detector, edges = EdgeDetector(mask, sync), []
        for start in range(0, len(theirs), _BLOCK_SAMPLES):
            edges += detector.feed(theirs.raw[start : start + _BLOCK_SAMPLES][:, column])
        readings.append([*edges, *detector.finish()])
    events = vendor.events
    events = events[(events["stream"] == theirs.name) & (events["sample"] >= 0)]
    markers = list(zip(events["sample"], events["name"], strict=True))
    ways = [list(zip(events["sample"], events["code"], strict=True))]
    ways += [[m[:2] for m in PortMarkers(split).decode(markers)] for split in (True, False)]
    ways = [coded for way in ways if (coded := [(at, code) for at, code in way if code])]
    if ways and not (readings and readings[0]):
        readings = [
            [edge for at, code in way for edge in marker_edges(at, code & mask, sync)]
            for way in ways
        ]
    return readings


def trigger_findings(
    recording: Recording, vendor: Recording, comparison: Comparison, runs: list[MatchedRun]
) -> tuple[list[Finding], list[Edge]]:
    """With the vendor's triggers, read in the way that fits ours best."""
    pair = comparison.pair
    sync = _sync_mask(recording, pair.ours)
    events = recording.events[recording.events["code"] > 0]
    own, pulses = (t[t["stream"] == pair.ours.name] for t in (events, recording.sync))
    ours = [Edge(at, code, False) for at, code in zip(own["sample"], own["code"], strict=True)]
    ours += [Edge(at, sync, True) for at in pulses["sample"]]
    readings = _readings(vendor, pair.theirs, pair.ours.info.trigger_mask, sync)
    if not readings:
        text = "The vendor's file has no trigger channel and no numbered markers, so the triggers "
        return [Finding("triggers", "unchecked", text + "are unproved.")], []
    tallies = [_Tally(comparison, runs, ours, theirs) for theirs in readings]
    best = min(range(len(tallies)), key=lambda index: tallies[index].errors)
    return list(tallies[best].findings()), readings[best]


class _Tally:
    """Among the triggers that only one file has, a sync pulse has the code 0."""

    def __init__(
        self, comparison: Comparison, runs: list[MatchedRun], ours: list[Edge], theirs: list[Edge]
    ) -> None:
        self.pair = pair = comparison.pair
        self.slack = float(pair.their_ticks)
        fits = [match.fit for match in comparison.guides if isinstance(match.fit, FilterResponse)]
        # A filter delays the vendor's signal, by which the files were aligned, but no trigger.
        delays_s = [1.5 / fit.lowpass_hz for fit in fits if fit.lowpass_hz]
        self.delay = max([*delays_s, _RESAMPLER_DELAY / pair.rate]) * pair.ours.rate if fits else 0
        self.lags: list[float] = []
        self.pulses = 0
        self.recoded: list[tuple[float, int, int]] = []
        self.only_ours: list[tuple[float, int]] = []
        self.only_theirs: list[tuple[float, int]] = []
        mine, vendors = (
            np.array([(e.sample, e.code, e.is_sync) for e in edges], float).reshape(-1, 3)
            for edges in (ours, theirs)
        )
        for run in runs:
            placed = vendors.copy()
            placed[:, 0] = (placed[:, 0] * self.slack - run.shift) / float(pair.our_ticks)
            border = 2 * self.slack + self.delay + comparison.margin
            own, other = (t[(run.start <= t[:, 0]) & (t[:, 0] < run.stop)] for t in (mine, placed))
            self._pair_up(own, other, run.start + border, run.stop - border)

    def _pair_up(self, ours: np.ndarray, theirs: np.ndarray, low: float, high: float) -> None:
        """Nearest first. One at a run's very edge may have its partner just outside."""
        free_ours, free_theirs = np.ones(len(ours), bool), np.ones(len(theirs), bool)
        near = 2 * self.slack + self.delay
        for reach, same in (
            (near, True),
            (near, False),
            (_PAIRED_WITHIN_S * self.pair.ours.rate, True),
        ):
            for index in np.flatnonzero(free_ours):
                at, code, is_sync = ours[index]
                fits = (
                    free_theirs & (theirs[:, 2] == is_sync) & ((theirs[:, 1] == code) | (not same))
                )
                apart = np.where(fits, np.abs(theirs[:, 0] - at), np.inf)
                if len(apart) and apart.min() <= reach:
                    partner = int(apart.argmin())
                    free_ours[index] = free_theirs[partner] = False
                    if same:
                        self.lags.append(at - theirs[partner, 0])
                        self.pulses += int(is_sync)
                    else:
                        self.recoded.append((at, int(code), int(theirs[partner, 1])))
        for at, code, is_sync in ours[free_ours]:
            if low <= at < high:
                self.only_ours.append((at, 0 if is_sync else int(code)))
        for at, code, is_sync in theirs[free_theirs]:
            if low <= at < high and not self._was_high(round(at), int(code)):
                self.only_theirs.append((at, 0 if is_sync else int(code)))

    def _was_high(self, sample: int, code: int) -> bool:
        """A list of markers repeats a code whenever another line changes beside it."""
        column = self.pair.ours.info.trigger_column
        if column is None or self.pair.theirs.info.trigger_column is not None or sample < 2:
            return False
        levels = held_levels(self.pair.ours.raw[sample - 2 : sample + 1][:, column])
        return bool(((levels & code) == code).all())

    @property
    def errors(self) -> int:
        return len(self.recoded) + len(self.only_ours) + len(self.only_theirs)

    def findings(self) -> Iterator[Finding]:
        ours = self.pair.ours

        def at(sample: float) -> str:
            return f"at {float(ours.times_of(sample)):.3f} s"

        faults = []
        for found, words in (
            (self.only_theirs, "Our recording lacks {} of the vendor's"),
            (self.only_ours, "The vendor's file lacks {} of ours"),
        ):
            if found:
                shown = [f"{code or 'sync'} {at(sample)}" for sample, code in found]
                faults.append(f"{words.format(count_of(len(found), 'trigger'))}: {listed(shown)}.")
        if self.recoded:
            shown = [f"{mine} for {theirs} {at(sample)}" for sample, mine, theirs in self.recoded]
            faults.append(f"Our recording has other codes than the vendor's: {listed(shown)}.")
        lags = np.array(self.lags)
        usual = float(np.median(lags)) if len(lags) else 0.0
        allowed = self.slack + 1e-6
        off = (lags < -allowed) | (lags > allowed + self.delay) | (abs(lags - usual) > allowed)
        if off.any():
            worst_ms = 1000 * max(lags[off], key=abs) / ours.rate
            way = "later" if worst_ms > 0 else "earlier"
            faults.append(
                f"Our recording has {count_of(int(off.sum()), 'trigger')} at other samples than "
                f"the vendor's, up to {abs(worst_ms):.3g} ms {way}."
            )
        for text in faults:
            yield Finding("triggers", "fault", text)
        if faults:
            return
        if not self.lags:
            text = (
                "Neither file has a trigger in the period that both cover, so the triggers "
                "could not be checked."
            )
            yield Finding("triggers", "unchecked", f"{text} Record again while a protocol runs.")
            return
        counts = {"trigger": len(lags) - self.pulses, "sync pulse": self.pulses}
        what = " and ".join(count_of(count, noun) for noun, count in counts.items() if count)
        where = "at the same samples" if not lags.any() else "to within one sample"
        if usual > allowed:
            where = (
                f"{1000 * usual / ours.rate:.2g} ms apart, as the vendor's filter would make them"
            )
        yield Finding("triggers", "agrees", f"Both files have the same {what}, {where}.")
