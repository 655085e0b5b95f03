"""A session's log: every entry but the samples, from its finished file and its journal."""

import json
import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, TypeVar

from rig.errors import RecordingError
from rig.recording.entries import (
    IS_DURATION,
    Began,
    Declared,
    Ended,
    JournalEntry,
    MetaValues,
    Planned,
    Ready,
    Trial,
    is_time,
)
from rig.recording.journal import Damage, SampleRecord, read_records
from rig.recording.meta import Meta, sound_values
from rig.recording.reader import Recording
from rig.streams import StreamInfo

_E = TypeVar("_E", bound=JournalEntry)


@dataclass
class Part:
    """What one run added to a recording."""

    head: Began
    entries: list[JournalEntry]

    def last(self, kind: type[_E]) -> _E | None:
        return next((entry for entry in reversed(self.entries) if isinstance(entry, kind)), None)

    @property
    def origin(self) -> float:
        """What was taken off every host time that it holds."""
        return next((entry.origin for entry in self.entries if isinstance(entry, MetaValues)), 0.0)

    @property
    def start(self) -> float:
        """When every device was streaming."""
        return (self.last(Ready) or self.head).time

    @property
    def stop(self) -> float:
        if end := self.last(Ended):
            return end.time
        return max(self.head.last_time, *(getattr(e, "time", 0) for e in self.entries))

    @property
    def ending(self) -> str:
        return end.ending if (end := self.last(Ended)) else "interrupted"


@dataclass
class SessionLog:
    """Times are seconds on the host clock since the session began."""

    parts: list[Part] = field(default_factory=list)

    @classmethod
    def of(cls, recording: Recording) -> "SessionLog":
        log = cls()
        try:
            if "log" in recording._file:
                for line in recording._file["log"][()].tobytes().splitlines():
                    log.add(JournalEntry.parse(json.loads(line)))
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            cause = f"The log in {recording.path} is damaged ({error})."
            raise RecordingError(cause, remedy="Restore the file from a backup.") from error
        return log

    def add(self, record: JournalEntry | SampleRecord) -> None:
        if isinstance(record, SampleRecord):
            head = self.parts[-1].head
            head.last_time = max(head.last_time, record.arrival)
        elif isinstance(record, Began):
            self.parts.append(Part(record, [record]))
        else:
            self.parts[-1].entries.append(record)

    @property
    def part_ids(self) -> set[str]:
        return {part.head.id for part in self.parts}

    def entries(self, kind: type[_E]) -> list[_E]:
        return [e for part in self.parts for e in part.entries if isinstance(e, kind)]

    def meta(self) -> Meta:
        values: dict[str, Any] = {}
        complaints = []
        for entry in self.entries(MetaValues):
            sound, unfit = sound_values(entry.values)
            values |= sound
            complaints += unfit
        meta = Meta(**values | {"ending": self.parts[-1].ending if self.parts else None})
        meta.warnings += complaints
        return meta

    def layouts(self) -> dict[str, StreamInfo]:
        return {e.name: StreamInfo.from_json(e.info) for e in self.entries(Declared)}

    def trials(self) -> list[Trial]:
        """Each attempt as it was last stored. One that was cut off ends with its part."""
        attempts: dict[int, Trial] = {}
        durations = self.duration_columns()
        for part in self.parts:
            origin = part.origin
            for entry in part.entries:
                if isinstance(entry, Planned):
                    for trial in attempts.values():
                        trial.number += entry.added * (trial.number > entry.trials - entry.added)
                elif isinstance(entry, Trial):
                    stop = part.stop if entry.stop is None else entry.stop
                    values = {
                        key: value + origin if key in durations and value is not None else value
                        for key, value in entry.values.items()
                    }
                    stop = max(stop, entry.start)
                    attempts[entry.attempt] = replace(entry, stop=stop, values=values)
        return [attempts[attempt] for attempt in sorted(attempts)]

    def duration_columns(self) -> set[str]:
        """Those of the trials that are named like moments, as reaction_time is, and hold none.

        A moment on the host clock lies nearer to its trial than to the clock's zero.
        """
        votes = Counter[str]()
        for part in self.parts:
            origin = part.origin
            latest = {entry.attempt: entry for entry in part.entries if isinstance(entry, Trial)}
            for trial in latest.values():
                for key, value in trial.values.items():
                    if f"{key}{IS_DURATION}" in trial.values:
                        votes[key] += len(latest)
                    elif is_time(key) and value is not None and math.isfinite(value):
                        votes[key] += 1 if value + origin < (trial.start + origin) / 2 else -1
        return set(+votes)


def new_records(
    file: BinaryIO, finished: Collection[str]
) -> Iterator[JournalEntry | SampleRecord | Damage]:
    """A journal's records, less the parts that the finished file holds already."""
    wanted = False
    for stored in read_records(file):
        record = JournalEntry.parse(stored) if isinstance(stored, dict) else stored
        if isinstance(record, Began):
            wanted = record.id not in finished
        if wanted or isinstance(record, Damage):
            yield record
