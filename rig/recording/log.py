"""A session's log: every entry but the samples, from its finished file and its journal."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from rig.recording.journal import Damage, Entry, SampleRecord, read_records
from rig.recording.meta import Meta
from rig.recording.paths import journal_path
from rig.recording.reader import Recording, open_recording
from rig.streams import StreamInfo


@dataclass
class Part:
    """What one run added to a recording."""

    entries: list[Entry]
    """The first is of the type "part"."""

    def last(self, type: str) -> Entry | None:
        return next((entry for entry in reversed(self.entries) if entry["type"] == type), None)

    @property
    def start(self) -> float:
        """When every device was streaming."""
        return (self.last("ready") or self.entries[0])["time"]

    @property
    def stop(self) -> float:
        if end := self.last("end"):
            return end["time"]
        return max(self.entries[0].get("last_time", 0.0), *(e.get("time", 0) for e in self.entries))

    @property
    def ending(self) -> str:
        return (self.last("end") or {}).get("ending", "interrupted")


@dataclass
class SessionLog:
    """Times are seconds on the host clock since the session began."""

    parts: list[Part] = field(default_factory=list)

    @classmethod
    def of(cls, recording: Recording) -> "SessionLog":
        log = cls()
        if "log" in recording._file:
            for line in recording._file["log"][()].tobytes().splitlines():
                log.add(json.loads(line))
        return log

    def add(self, record: Entry | SampleRecord) -> None:
        if isinstance(record, SampleRecord):
            head = self.parts[-1].entries[0]
            head["last_time"] = max(head.get("last_time", 0.0), record.arrival)
        elif record["type"] == "part":
            self.parts.append(Part([record]))
        else:
            self.parts[-1].entries.append(record)

    @property
    def part_ids(self) -> set[str]:
        return {part.entries[0]["id"] for part in self.parts}

    def entries(self, *types: str) -> list[Entry]:
        return [e for part in self.parts for e in part.entries if not types or e["type"] in types]

    def meta(self) -> Meta:
        values: dict[str, Any] = {}
        for entry in self.entries("meta"):
            values |= entry["values"]
        return Meta(**values, ending=self.parts[-1].ending if self.parts else None)

    def layouts(self) -> dict[str, StreamInfo]:
        return {e["name"]: StreamInfo.from_json(e["info"]) for e in self.entries("stream")}

    def trials(self) -> list[Entry]:
        """Each attempt as it was last stored. One that was cut off ends with its part."""
        attempts: dict[int, Entry] = {}
        for part in self.parts:
            for entry in part.entries:
                if entry["type"] == "trial":
                    stop = part.stop if entry["stop"] is None else entry["stop"]
                    attempts[entry["attempt"]] = {**entry, "stop": max(stop, entry["start"])}
        return [attempts[attempt] for attempt in sorted(attempts)]


def new_records(
    file: BinaryIO, finished: Collection[str]
) -> Iterator[Entry | SampleRecord | Damage]:
    """A journal's records, less the parts that the finished file holds already."""
    wanted = False
    for record in read_records(file):
        if isinstance(record, dict) and record["type"] == "part":
            wanted = record["id"] not in finished
        if wanted or (isinstance(record, Damage) and not finished):
            yield record


def first_part(file: BinaryIO) -> Entry | None:
    entries = (record for record in read_records(file) if isinstance(record, dict))
    return next((entry for entry in entries if entry["type"] == "part"), None)


def finished_log(path: Path) -> SessionLog:
    """The log of the finished file that the journal goes on from; empty if there is none."""
    if not path.exists():
        return SessionLog()
    head = None
    if journal_path(path).exists():
        with journal_path(path).open("rb") as file:
            head = first_part(file)
    if head and not head["continues"]:
        # The journal replaces that file, or is the very one that it was built from.
        return SessionLog()
    with open_recording(path) as recording:
        return SessionLog.of(recording)


def read_log(path: Path) -> SessionLog:
    """The whole log of a recording, finished or not."""
    log = finished_log(path)
    if journal_path(path).exists():
        with journal_path(path).open("rb") as file:
            for record in new_records(file, log.part_ids):
                if not isinstance(record, Damage):
                    log.add(record)
    return log
