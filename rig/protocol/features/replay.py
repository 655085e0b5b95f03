"""A session's live features, worked out again from its recording."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rig.protocol.features.kinds import Reading, Survey, feature_from_json
from rig.protocol.features.sources import Sources
from rig.protocol.features.trackers import Tracker, make_tracker
from rig.recording.assembly import RESUMED
from rig.recording.entries import FeatureSet, StoredGap
from rig.recording.log import SessionLog
from rig.recording.reader import Recording

_PIECE_S = 0.25
_COLUMNS = ["feature", "time", "sample", "value", "problem"]


def replay_features(recording: Recording) -> pd.DataFrame:
    """Compute a session's live features again from its recording.

    With one device, these are the values that the protocol saw. With two, they can differ slightly,
    because the live estimate had only the sync pulses that had arrived by then.

    Args:
        recording: An open recording.

    Returns:
        A table with one row for each reading, and the columns `feature`, `time`, `sample`, `value`
        and `problem`. `time` is that of the window's last sample, in seconds. `sample` counts the
        samples of its stream up to there.
    """
    log, rows = SessionLog.of(recording), []
    gaps = log.entries(StoredGap)
    for number, part in enumerate(log.parts):
        changes = [entry for entry in part.entries if isinstance(entry, FeatureSet)]
        spans = {}
        for name, stream in recording.streams.items():
            resumed = [gap.stored for gap in gaps if gap.name == name and gap.reason == RESUMED]
            if number <= len(resumed):
                spans[name] = range(*[0, *resumed, len(stream)][number : number + 2])
        for name, device, reading in _Replay(recording, spans, gaps, changes).readings():
            stored = spans[device].start + reading.sample
            rows.append((name, reading.time, stored, reading.value, reading.problem))
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values("time", ignore_index=True)


class _Replay:
    """One run of a session. `spans` gives its samples in each stream."""

    def __init__(
        self,
        recording: Recording,
        spans: dict[str, range],
        gaps: list[StoredGap],
        changes: list[FeatureSet],
    ) -> None:
        self._recording, self._spans, self._gaps = recording, spans, gaps
        layouts = {name: recording.streams[name].info for name in spans}
        self._sources = Sources(recording.meta, layouts)
        self._lives: list[tuple[str, Tracker, list[FeatureSet]]] = []
        for place, change in enumerate(changes):
            if change.feature and not change.continues:
                feature = feature_from_json(change.feature)
                later = [other for other in changes[place + 1 :] if other.name == change.name]
                if not isinstance(feature, Survey):
                    tracker = make_tracker(feature, self._sources, change.sample)
                    self._lives.append((change.name, tracker, later))

    def readings(self) -> Iterator[tuple[str, str, Reading]]:
        pieces = [piece for name in self._sources.devices for piece in self._pieces(name)]
        for time, name, first, end, after_gap, pulses in sorted(pieces):
            raw = self._recording.streams[name].raw[first:end]
            self._sources.devices[name].append(raw, time, after_gap, pulses)
            for feature, tracker, later in self._lives:
                while tracker.is_due and _goes_on(tracker, later):
                    if reading := tracker.advance():
                        yield feature, tracker.device.name, self._timed(tracker, reading)

    def _timed(self, tracker: Tracker, reading: Reading) -> Reading:
        name = tracker.device.name
        time = self._recording.streams[name].times_of(self._spans[name].start + reading.sample - 1)
        return Reading(reading.sample, float(time), reading.value, reading.problem)

    def _pieces(self, name: str) -> Iterator[tuple[float, str, int, int, bool, list[int]]]:
        stream, span, sync = self._recording.streams[name], self._spans[name], self._recording.sync
        breaks = {gap.stored for gap in self._gaps if gap.name == name and gap.stored in span[1:]}
        starts = sorted({*span[:: max(round(_PIECE_S * stream.rate), 1)], *breaks})
        pulses = np.sort(sync["sample"][sync["stream"] == name].to_numpy())
        for first, end in zip(starts, [*starts[1:], span.stop], strict=False):
            own = pulses[slice(*pulses.searchsorted([first, end]))] - span.start
            yield float(stream.times_of(end - 1)), name, first, end, first in breaks, own.tolist()


def _goes_on(tracker: Tracker, later: list[FeatureSet]) -> bool:
    """Takes up the new levels that are due before the next step."""
    while later and later[0].continues and later[0].sample <= tracker.end:
        tracker.feature = feature_from_json(later.pop(0).feature or {})
    if not later or later[0].continues:
        return True
    return tracker.end < later[0].sample
