"""How a journal stands to the finished file beside it, judged by what each holds.

Backups, restores and renaming leave any journal beside any file, so neither the names nor the
journal's mere presence can be trusted.
"""

import os
import zlib
from collections import Counter
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

from rig.advice import to_recover
from rig.errors import RecordingError
from rig.recording.entries import Began, Declared, GapEntry, Marked, StoredGap, Warned
from rig.recording.journal import Damage, SampleRecord
from rig.recording.log import Part, SessionLog, new_records
from rig.recording.paths import journal_path
from rig.recording.reader import open_recording

_Blocks = Counter[tuple[str, float]]
"""Blocks of samples, each known by its stream and the moment that it arrived."""
_REWRITTEN = (GapEntry, Marked, StoredGap, Warned)
_END_BYTES = 2**16


class Relation(Enum):
    WHOLE = auto()
    """There is no file, the journal holds all that it does, or --overwrite was given for it."""
    FOLLOWS = auto()
    """The journal goes on where the file ends."""
    STALE = auto()
    """The file holds all that the journal does."""
    UNREAD = auto()
    """The file holds all that can be read of the journal, but some of it cannot be read."""
    APART = auto()
    """Each holds something that the other lacks, and they cannot be joined."""


def fingerprint(path: Path) -> str:
    """Tells the file at `path` from any that may take its place; empty if there is none."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        head, size = file.read(_END_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(size - _END_BYTES, 0))
        return f"{size}-{zlib.crc32(head + file.read()):08x}"


def relate(path: Path, journal: BinaryIO, verify: bool = False) -> tuple[Relation, SessionLog]:
    """Also the file's log, where the file is to be built on or stay. `verify` reads its samples."""
    if not path.exists():
        return Relation.WHOLE, SessionLog()
    ours, blocks, is_damaged = _survey(journal)
    if ours.parts and ours.parts[0].head.replaces == fingerprint(path):
        return Relation.WHOLE, SessionLog()
    try:
        theirs, held, is_sound = _finished(path, verify)
    except Exception:  # A damaged HDF5 file fails in many ways.
        return Relation.APART, SessionLog()
    known = {part.head.id: part for part in theirs.parts}
    shared = [part for part in ours.parts if part.head.id in known]
    new = [part for part in ours.parts if part.head.id not in known]
    in_shared = sum((blocks[part.head.id] for part in shared), _Blocks())
    lacks_nothing = in_shared <= held and all(
        _length(part) <= _length(known[part.head.id]) for part in shared
    )
    if known and is_sound and lacks_nothing:
        if not new:
            return Relation.UNREAD if is_damaged else Relation.STALE, theirs
        if _follows(new[0], ours, theirs):
            return Relation.FOLLOWS, theirs
    if known and len(shared) == len(known) and held <= in_shared:
        return Relation.WHOLE, SessionLog()
    return Relation.APART, SessionLog()


def read_log(path: Path) -> SessionLog:
    """The whole log of a recording, finished or not."""
    if not journal_path(path).exists():
        with open_recording(path) as recording:
            return SessionLog.of(recording)
    with journal_path(path).open("rb") as file:
        relation, log = relate(path, file)
        if relation in (Relation.APART, Relation.UNREAD):
            raise RecordingError(
                f"{path} and the journal beside it cannot be joined.",
                remedy=to_recover(path),
            )
        for record in new_records(file, log.part_ids):
            if not isinstance(record, Damage):
                log.add(record)
    return log


def would_lose_samples(new: Path, old: Path) -> bool:
    """Whether `old` is a recording with samples that `new` lacks."""
    try:
        earlier = open_recording(old)
    except RecordingError:
        return False
    with earlier, suppress(RecordingError, KeyError), open_recording(new) as later:
        return not all(later.streams[name].begins_with(s) for name, s in earlier.streams.items())
    return True


def _survey(journal: BinaryIO) -> tuple[SessionLog, dict[str, _Blocks], bool]:
    log, blocks, names = SessionLog(), dict[str, _Blocks](), dict[int, str]()
    is_damaged = False
    for record in new_records(journal, ()):
        if isinstance(record, Damage):
            is_damaged |= not record.is_torn
            continue
        log.add(record)
        if isinstance(record, Began):
            blocks[record.id], names = _Blocks(), {}
        elif isinstance(record, Declared):
            names[record.id] = record.name
        elif isinstance(record, SampleRecord) and record.stream_id in names:
            blocks[log.parts[-1].head.id][names[record.stream_id], record.arrival] += 1
        elif isinstance(record, SampleRecord):
            is_damaged = True
    return log, blocks, is_damaged


def _finished(path: Path, verify: bool) -> tuple[SessionLog, _Blocks, bool]:
    with open_recording(path) as recording:
        log, streams = SessionLog.of(recording), recording.streams
        held = _Blocks(
            (name, arrival)
            for name, stream in streams.items()
            for arrival in stream._group["arrivals"][:, 1].tolist()
        )
        if recording.meta.filled:
            held["filled in from the vendor's file", 0.0] = 1
        sampled = {entry.name for entry in log.entries(Declared) if entry.info["rate"]}
        is_sound = sampled <= set(streams) and not (
            verify and any(not stream.begins_with(stream) for stream in streams.values())
        )
    return log, held, is_sound


def _length(part: Part) -> int:
    return sum(not isinstance(entry, _REWRITTEN) for entry in part.entries)


def _follows(part: Part, ours: SessionLog, theirs: SessionLog) -> bool:
    last = theirs.parts[-1]
    if not part.head.continues or part.start <= last.stop:
        return False
    if part.head.follows:
        return part.head.follows == last.head.id
    return ours.meta().started == theirs.meta().started
