"""One recording as the study sees it: whose it is, and how far it got."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

from rig.body.sides import Side
from rig.errors import CortirigError
from rig.operator import Notice
from rig.recording.calibration import Calibration
from rig.recording.entries import JournalEntry
from rig.recording.joining import Relation, read_log, relate
from rig.recording.journal import unreadable
from rig.recording.log import SessionLog, new_records
from rig.recording.meta import Labels, Meta
from rig.recording.paths import journal_path
from rig.recording.reader import read_meta
from rig.study.days import is_today, visit_days
from rig.study.names import guess_from_name
from rig.system.lock import is_being_written

State = Literal["complete", "stopped", "cut_off", "recording", "unreadable"]
_HEAD_RECORDS = 50


@dataclass(frozen=True)
class Record:
    path: Path
    """The .h5 name, even while there is only a journal."""
    participant: str
    """As the participants table spells it. `meta.participant` is as it was typed or corrected."""
    meta: Meta
    """Corrected, and shared between readers. Of an unreadable file, what its name tells."""
    state: State
    """`stopped` has a finished file, but the protocol did not reach its end."""
    started: datetime
    problem: str = ""
    """Why it cannot be read."""
    notices: tuple[Notice, ...] = ()
    """Where its folder and its metadata disagree, say."""
    at_home: bool = True
    """Whether it lies right in its participant's folder."""
    disputed: bool = False
    """It lies in one participant's folder and names another, so it sets nobody's target."""

    @property
    def protocol(self) -> str | None:
        return self.meta.protocol

    @property
    def side(self) -> Side | None:
        return self.meta.side

    @property
    def visit(self) -> int | None:
        return self.meta.visit

    @property
    def rehearsal(self) -> bool:
        return self.meta.emulated

    @property
    def is_finished(self) -> bool:
        """Whether `open_recording` gives all of it."""
        return self.state in ("complete", "stopped")

    @property
    def is_closed(self) -> bool:
        """Whether somebody decided that it is never to be resumed."""
        return any(correction.closed for correction in self.meta.corrections)

    @property
    def is_left_open(self) -> bool:
        """Whether it was stopped or cut off, and not closed."""
        return self.state in ("stopped", "cut_off") and not self.is_closed

    @property
    def recorded_as(self) -> Labels:
        """The labels that it had before any correction."""
        return self.meta.recorded_as or Labels.of(self.meta)

    @property
    def order(self) -> datetime:
        """Its place in time. That is its start, unless the clock had been set back before it."""
        with suppress(ValueError, OSError, OverflowError):
            previous = datetime.fromisoformat(self.meta.follows or "").astimezone()
            return max(self.started, previous + timedelta(milliseconds=1))
        return self.started

    @property
    def is_of_today(self) -> bool:
        return is_today(self.started)

    @property
    def extent(self) -> tuple[float, ...]:
        """Of two files of one session, the one that holds more has the greater."""
        stop = self.meta.parts[-1].get("stop", 0.0) if self.meta.parts else 0.0
        return not self.is_finished, stop, len(self.meta.filled), -len(self.path.name)

    @property
    def calibration(self) -> Calibration:
        """The MVT that it measured, or that it rests on."""
        found = Calibration.of(self.meta, self.path.name)
        if self.protocol == "mvt":
            found.participant = self.participant
        return found


def has_ended(record: Record) -> bool:
    """Whether it was cut off with nothing left to record. It needs recovering, not resuming."""
    if any(notice.topic == "stale journal" for notice in record.notices):
        return True
    if record.state != "cut_off" or record.problem:
        return False
    try:
        return record.is_closed or read_log(record.path).meta().ending == "completed"
    except (CortirigError, OSError):  # Resuming it says what is wrong.
        return False


def visit_numbers(records: Sequence[Record]) -> dict[Path, int]:
    """The visit of each of one person's recordings, by its path.

    One without a number has that of another recording of its day, or else its day's place among
    the days. A day with only a calibration or rest is no visit, and goes with the next task.
    """
    by_day = _numbers_by_day(records)
    tasks = [one for one in records if one.protocol not in ("mvt", "rest")]
    numbers = _numbers_by_day([*tasks, *(one for one in records if one.visit is not None)])
    for record in (one for one in records if one.path not in numbers):
        later = [numbers[one.path] for one in tasks if by_day[one.path] >= by_day[record.path]]
        numbers[record.path] = min(later, default=by_day[record.path])
    return numbers


def _numbers_by_day(records: Sequence[Record]) -> dict[Path, int]:
    day_of = visit_days(record.started for record in records)
    days = sorted(set(day_of.values()))
    numbers = {day: place for place, day in enumerate(days, 1)}
    numbers |= {day_of[one.started]: one.visit for one in records if one.visit is not None}
    return {
        one.path: numbers[day_of[one.started]] if one.visit is None else one.visit
        for one in records
    }


class Found(NamedTuple):
    meta: Meta
    state: State
    started: datetime
    problem: str
    has_stale_journal: bool


def look_at(path: Path) -> Found:
    """Never raises. A file is read again only once it has changed."""
    file, journal = _version(path), _version(journal_path(path))
    try:
        meta, state = _read(path, file, journal, bool(journal) and is_being_written(path))
        problem = ""
    except Exception as error:  # One damaged file must not keep the others from being listed.
        meta, state = guess_from_name(path), "unreadable"
        known = isinstance(error, CortirigError)
        problem = str(error) if known else f"{path} cannot be read ({error})."
        if journal:
            state = "recording" if is_being_written(path) else "cut_off"
    is_stale = bool(journal) and state in ("complete", "stopped")
    return Found(meta, state, _started(meta, path, file or journal), problem, is_stale)


_Version = tuple[int, int, int, int] | None


def _version(path: Path) -> _Version:
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, stat.st_ino


@lru_cache(maxsize=4096)
def _read(path: Path, file: _Version, journal: _Version, is_busy: bool) -> tuple[Meta, State]:
    if journal:
        state: State = "recording" if is_busy else "cut_off"
        with journal_path(path).open("rb") as opened:
            relation = Relation.WHOLE if is_busy else relate(path, opened)[0]
            if relation in (Relation.APART, Relation.UNREAD):
                return read_meta(path), state
            if relation is not Relation.STALE:
                return _head(opened), state
    meta = read_meta(path)
    return meta, "complete" if meta.ending in (None, "completed") else "stopped"


def _head(journal: BinaryIO) -> Meta:
    """Each part begins with the whole of the metadata."""
    log = SessionLog()
    for record in islice(new_records(journal, ()), _HEAD_RECORDS):
        if isinstance(record, JournalEntry):
            log.add(record)
    if not (meta := log.meta()).started:
        raise unreadable(journal)
    return meta


def _started(meta: Meta, path: Path, version: _Version) -> datetime:
    try:
        return datetime.fromisoformat(
            meta.started or guess_from_name(path).started or ""
        ).astimezone()
    except (ValueError, OSError, OverflowError):
        return datetime.fromtimestamp(version[0] / 1e9 if version else 1e6).astimezone()
