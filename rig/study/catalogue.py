"""Every recording of a study, known by its metadata.

The one place that says whose a recording is, which calibration applies, and which session a
resume goes on with.
"""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from rig.advice import to_begin_again, to_calibrate, to_recover
from rig.body.sides import Side
from rig.config.model import Rig
from rig.errors import CortirigError, RecordingError
from rig.operator import Notice
from rig.recording.calibration import Calibration
from rig.recording.corrections import (
    Corrections,
    merged,
    read_corrections,
    session_key,
    with_corrections,
)
from rig.recording.joining import read_log
from rig.recording.meta import Meta
from rig.recording.paths import (
    CORRECTIONS_SUFFIX,
    KEPT_MARK,
    corrections_path,
    journal_path,
    recording_path,
)
from rig.study.companions import companion_notices
from rig.study.folders import data_folder, relative_path, study_folder_of
from rig.study.names import guess_from_name
from rig.study.participants import Participant, find_participant, find_table, read_participants
from rig.study.records import Record, look_at, visit_numbers
from rig.study.session_states import fuller_state, holds_parts
from rig.system.files import safe_name

__all__ = ["Catalogue", "data_folder"]


class Catalogue:
    """The recordings of a study at one moment. It opens only the files that are needed.

    Lists of records are in the order in which they were started.

    Args:
        data: The folder of recordings.
        participants: The rows of the participants table.
    """

    def __init__(self, data: Path, participants: Sequence[Participant] = ()) -> None:
        self.data, self.participants = data, participants
        self._listed: dict[str, str | None] = {}

    @classmethod
    def of_rig(cls, rig: Rig) -> Self:
        return cls(rig.data_folder, _participants(rig.folder) if rig.path else ())

    @classmethod
    def of_folder(cls, study: Path) -> Self:
        if not study.is_dir():
            raise CortirigError(f"There is no folder {study}.", remedy="Name the study's folder.")
        return cls(data_folder(study), _participants(study))

    @classmethod
    def around(cls, path: Path) -> Self:
        """The study whose data folder holds a file. If there is none, the file's own folder."""
        study = study_folder_of(path)
        return cls.of_folder(study) if study else cls.beside(path)

    @classmethod
    def beside(cls, path: Path) -> Self:
        """Only the files in the same folder as a file, without a participants table."""
        alone = cls(path.parent)
        alone.files = sorted(path.parent.glob("[!.]*"))
        alone._folders = {}
        return alone

    # Who is who

    def spelling(self, participant: str) -> str:
        """The table's spelling of an ID, else that of the folder that it has already."""
        homes = (unquote(home.name) for home in self._homes(participant))
        return self._in_table(participant) or next(homes, participant.strip())

    def same(self, first: str, second: str) -> bool:
        """Whether two IDs name one person: in any letter case, and as the table reads them."""
        return self._key(first) == self._key(second)

    def group_of(self, participant: str) -> str | None:
        """The participant's group in the table."""
        listed = find_participant(self.participants, _composed(participant))
        return listed.group if listed else None

    def home(self, participant: str) -> Path:
        """The folder for this participant's next recording."""
        return next(
            iter(self._homes(participant)), self.data / safe_name(self.spelling(participant))
        )

    def home_of_measurements(self, record: Record) -> Path:
        """The folder with the measurements that a session used. A correction does not move them."""
        return record.path.parent if _is_reassigned(record.meta) else self.home(record.participant)

    # What there is

    @cached_property
    def files(self) -> list[Path]:
        """Of every kind, in or below the data folder."""
        found = []
        for folder, below, names in os.walk(self.data):
            # Names with a leading dot are drafts, or what macOS and sync tools leave.
            below[:] = [name for name in below if not name.startswith(".")]
            found += [Path(folder, name) for name in names if not name.startswith(".")]
        return sorted(found)

    @cached_property
    def records(self) -> list[Record]:
        return self._records(self.files)

    @property
    def notices(self) -> list[Notice]:
        """All that is odd about the folder, apart from unfinished and unreadable files."""
        notices = [notice for record in self.records for notice in record.notices]
        notices += [notice for record in self.records for notice in self.foreign_target(record)]
        notices += companion_notices(self.files, self.records, self.copies)
        for path in self.files:
            if KEPT_MARK in path.name:
                text = (
                    f"{path.name} is a damaged journal, and may hold samples that are in no "
                    "other file."
                )
                notices.append(Notice("damaged journal", text, "Keep it with the study's data."))
        return notices

    @cached_property
    def copies(self) -> dict[Path, Record]:
        """Files whose every part another file holds too, with that other file."""
        copies, kept = {}, dict[tuple[object, ...], list[Record]]()
        for record in reversed(self.records):
            if record.is_finished and record.meta.parts:
                key = self._key(record.participant), record.protocol, record.visit, record.started
                fuller = kept.setdefault((*key, record.meta.seed), [])
                if holder := next((r for r in fuller if holds_parts(r, record)), None):
                    copies[record.path] = holder
                else:
                    fuller.append(record)
        return copies

    def of(self, participant: str) -> list[Record]:
        """Those that are theirs beyond doubt: right in their folder, or corrected to them."""
        here = self._in_homes(participant)
        named = (one.participant for file in self._all_corrections for one in file.corrections)
        if any(who and self.same(who, participant) for who in named):
            here = [record for record in self.records if record.at_home]
        return [r for r in here if self.same(r.participant, participant) and not r.disputed]

    def strays(self, participant: str) -> list[Record]:
        """Those in this participant's folder that name somebody else."""
        own = self.of(participant)
        here = self._in_homes(participant)
        return [record for record in here if record not in own and not _is_reassigned(record.meta)]

    def visit_of(self, record: Record) -> int:
        """Its visit's number. One that has none gets it from the days of that person's sessions."""
        if record.visit is not None:
            return record.visit
        theirs = [
            other
            for other in self.records
            if self.same(other.participant, record.participant)
            and (other.rehearsal == record.rehearsal or other.problem)
        ]
        return visit_numbers([*theirs, record])[record.path]

    @property
    def has_corrections(self) -> bool:
        return bool(self._all_corrections)

    def corrections_of(self, meta: Meta, own: Corrections | None) -> Corrections | None:
        """All that were made for a session, beside this file (`own`) or any other copy of it."""
        # Only a session's seed tells it from every other. An imported file has none.
        others = self._all_corrections if meta.seed is not None else []
        key = session_key(meta)
        return merged(file for file in [own, *others] if file and file.session == key)

    def foreign_target(self, record: Record) -> list[Notice]:
        """A notice if its target came from the MVT of another person or arm."""
        measured = record.protocol != "mvt" and record.calibration.measured
        for mvt in self._mvts.get(measured, []) if measured else []:
            is_other_arm = mvt.side and record.side and mvt.side != record.side
            if is_other_arm or not self.same(mvt.participant, record.participant):
                text = (
                    f"{record.path.name} is of {record.participant}'s {record.side} arm, but its "
                    f"MVT, {mvt.path.name}, is of {mvt.participant}'s {mvt.side} arm."
                )
                remedy = (
                    "Correct both if they were recorded together. If not, its target was wrong."
                )
                return [Notice("foreign target", text, remedy)]
        return []

    def cut_off(self) -> list[Record]:
        """Anybody's whose journal is still to be made into a file."""
        journals = (path for path in self.files if recording_path(path) != path)
        return [record for record in self._records(journals) if record.state == "cut_off"]

    def record(self, path: Path) -> Record:
        """Of any recording. One outside the data folder is whose it says it is."""
        meta, state, started, problem, has_stale_journal = look_at(path)
        try:
            own = read_corrections(corrections_path(path))
            meta = with_corrections(meta, self.corrections_of(meta, own))
        except CortirigError as error:  # It may be anybody's, so it must count for nobody.
            problem, state = (
                str(error),
                state if state in ("cut_off", "recording") else "unreadable",
            )
        inside = relative_path(path, self.data) or Path(path.name)
        folders = [unquote(part) for part in inside.parts[:-1]]
        named, notices = meta.participant, []
        # A listed participant's folder wins, since moving a file is how a mistyped ID is fixed.
        owner = next(filter(None, map(self._in_table, folders)), None) or self.spelling(
            named or self._in_table(path.stem) or (folders[0] if folders else path.stem)
        )
        disputed, is_reassigned = False, _is_reassigned(meta)
        if named and is_reassigned:
            owner = self.spelling(named)
        elif named and not self.same(named, owner):
            if not meta.sources:  # The lesion's side came from the other person's row of the table.
                meta = meta.model_copy(update={"lesion_side": None})
            disputed = bool(self._in_table(named) or self._has_recordings(named))
            text = (
                f"{path.name} was recorded as {named} but lies in the folder of {owner}, and is "
                f"counted as {owner}."
            )
            remedy = (
                f"As {named} takes part too, it sets no target and cannot be resumed. If it is "
                f"{named}'s, move it back. If not, confirm that with: cortirig correct "
                f'"{path}" --participant "{owner}" --reason TEXT'
            )
            notices.append(Notice("misfiled", text, remedy * disputed))
        elif named and folders and not any(self.same(named, folder) for folder in folders):
            text = f"{inside.as_posix()} was recorded as {named}, and is counted as {owner}."
            remedy = (
                f"Move it to the folder of {owner}; if it is {folders[0]}'s, enter {folders[0]} "
                "in the participants table."
            )
            # Imports may be filed in any way, such as under "pilot", and disagree with nothing.
            if self._in_table(named) or self._homes(named) or guess_from_name(path).started:
                notices.append(Notice("misfiled", text, remedy))
        if has_stale_journal:
            text = f"{journal_path(path).name} is left over: {path.name} holds all of it."
            remedy = to_recover(path)
            notices.append(Notice("stale journal", text, remedy, "info"))
        # A correction moves no file. One that was moved out of everybody's folder is set aside.
        homes = [owner, (meta.recorded_as or meta).participant or "", *map(self._in_table, folders)]
        homes = homes if is_reassigned else [owner]
        at_home = len(folders) == 1 and any(who and self.same(folders[0], who) for who in homes)
        return Record(
            path=path,
            participant=owner,
            meta=meta,
            state=state,
            started=started,
            problem=problem,
            notices=(*notices,),
            at_home=at_home,
            disputed=disputed,
        )

    # Calibrations, and sessions that can be resumed

    def calibration(
        self, participant: str, side: Side | None, rehearsal: bool = False, effort: str = ""
    ) -> Calibration | None:
        """The arm's latest MVT with a result; failing that, the latest that names no arm.

        With `effort`, only those that measured it count.
        """
        fallback = None
        for record in reversed(self.of(participant)):
            named = guess_from_name(record.path)
            is_blank = record.is_finished and not (record.meta.started or record.protocol)
            if is_blank and named.protocol == "mvt" and side in (named.side, None):
                cause = f"{record.path} is named like an MVT, but its description is lost."
                raise RecordingError(cause, remedy=to_calibrate())
            if record.protocol != "mvt" or (side and record.side not in (side, None)):
                continue
            if record.state == "unreadable":
                # Going on to an older one would set a wrong target without a word.
                raise RecordingError(record.problem, remedy=to_calibrate())
            if record.state == "cut_off" and record.rehearsal == rehearsal and record.path.exists():
                remedy = f"{to_recover(record.path)} Or calibrate again."
                raise RecordingError(f"{record.path} is unfinished.", remedy=remedy)
            found = record.calibration
            if not found.sets_targets or (effort and effort not in found.mvt):
                continue
            if record.is_finished and record.rehearsal == rehearsal and found.mvt:
                if record.side == side:
                    return _checked(record)
                fallback = fallback or record
        return _checked(fallback) if fallback else None

    def calibrated_arms(self, participant: str, rehearsal: bool = False) -> set[Side | None]:
        own = (r for r in self.of(participant) if r.protocol == "mvt" and r.rehearsal == rehearsal)
        return {r.side for r in own if r.state == "unreadable" or r.calibration.mvt}

    def resumable(
        self,
        participant: str,
        side: Side | None = None,
        visit: int | None = None,
        rehearsal: bool = False,
    ) -> list[Record]:
        """Of each protocol and arm, the latest session, if it was stopped early or cut off."""
        matching = self._matching(participant, side, visit, rehearsal)
        latest = {(record.protocol, record.side): record for record in matching}
        return [
            record
            for record in matching
            if latest[record.protocol, record.side] is record
            and not self._refusal(record, participant, side, visit, rehearsal)
        ]

    def to_resume(
        self,
        participant: str,
        protocol: str,
        side: Side | None = None,
        visit: int | None = None,
        rehearsal: bool = False,
        path: Path | None = None,
    ) -> Record:
        """The latest such session, or the one at `path`. Raises unless it may go on."""
        if path:
            record = self.record(path)
        else:
            matching = self._matching(participant, side, visit, rehearsal)
            # Where none matches, the nearest miss tells the operator why.
            found = [r for r in [*self.of(participant), *matching] if r.protocol == protocol]
            if not found:
                raise RecordingError(
                    f"{participant} has no {protocol} session to resume in {self.data}.",
                    remedy=f"Check the ID. {to_begin_again()}",
                )
            record = found[-1]
        if record.problem:
            raise RecordingError(record.problem)
        refusal = self._refusal(record, participant, side, visit, rehearsal)
        if record.protocol != protocol:
            refusal = f"it holds no {protocol} session of {participant}"
        if refusal:
            remedy = to_begin_again()
            raise RecordingError(f"{record.path} cannot be resumed: {refusal}.", remedy=remedy)
        return record

    def _matching(
        self, participant: str, side: Side | None, visit: int | None, rehearsal: bool
    ) -> list[Record]:
        own = self.of(participant)
        matching = (r for r in own if r.problem or not _mismatch(r, side, visit, rehearsal))
        return [record for record in matching if not fuller_state(record, own)]

    def _refusal(
        self, record: Record, who: str, side: Side | None, visit: int | None, rehearsal: bool
    ) -> str:
        if record.disputed or not self.same(record.participant, who):
            named = record.meta.participant if record.disputed else record.participant
            return f"it holds no {record.protocol} session of {who}, but one of {named}"
        if record.problem:
            return "it cannot be read"
        if mismatch := _mismatch(record, side, visit, rehearsal):
            return mismatch
        if record.is_closed:
            return "it was closed permanently"
        if record.recorded_as.side not in (record.side, None):
            return f"it was set up for the {record.recorded_as.side} arm"
        if self.has_corrections and self.foreign_target(record):
            return "its target comes from the MVT of another person or arm"
        if record.state in ("complete", "recording"):
            return (
                "it is complete" if record.state == "complete" else "another Cortirig is writing it"
            )
        others = [r for r in self.of(who) if r.rehearsal == rehearsal and r.path != record.path]
        if fuller := fuller_state(record, others):
            return f"it is an earlier state of {fuller.path.name}"
        later = max((r.visit or 0 for r in others), default=0)
        if visit is None and record.visit is not None and later > record.visit:
            return f"it is of visit {record.visit}, and visit {later} has begun since"
        return ""

    def _records(self, files: Iterable[Path]) -> list[Record]:
        paths = {path for path in map(recording_path, files) if path.suffix.lower() == ".h5"}
        return sorted(
            map(self.record, paths), key=lambda record: (record.order, record.extent, record.path)
        )

    def _in_homes(self, participant: str) -> list[Record]:
        files = (path for home in self._homes(participant) for path in home.glob("[!.]*"))
        return self._records(path for path in files if not path.is_dir())

    def _has_recordings(self, participant: str) -> bool:
        homes = self._homes(participant)
        return any(any(home.glob(name)) for home in homes for name in ("*.h5", "*.h5.journal"))

    @cached_property
    def _all_corrections(self) -> list[Corrections]:
        found = []
        for path in (path for path in self.files if path.name.endswith(CORRECTIONS_SUFFIX)):
            with suppress(CortirigError):  # The recording beside it reports the damage.
                found.append(read_corrections(path))
        return [file for file in found if file]

    @cached_property
    def _mvts(self) -> dict[str | None, list[Record]]:
        """By the text of their start, which a session's calibration quotes."""
        found: dict[str | None, list[Record]] = {}
        for record in self.records:
            if record.protocol == "mvt":
                found.setdefault(record.meta.started, []).append(record)
        return found

    def _in_table(self, participant: str) -> str | None:
        if participant not in self._listed:
            row = find_participant(self.participants, _composed(participant))
            self._listed[participant] = row.id if row else None
        return self._listed[participant]

    def _key(self, participant: str) -> str:
        return (self._in_table(participant) or _composed(participant)).casefold()

    def _homes(self, participant: str) -> list[Path]:
        return self._folders.get(self._key(participant), [])

    @cached_property
    def _folders(self) -> dict[str, list[Path]]:
        """By participant. Linux lets p01 and P01 stand side by side."""
        found: dict[str, list[Path]] = {}
        for folder in sorted(self.data.glob("*/")):
            found.setdefault(self._key(unquote(folder.name)), []).append(folder)
        return found


def _is_reassigned(meta: Meta) -> bool:
    """Whether a correction names its participant. That counts for more than any folder."""
    return any(correction.participant for correction in meta.corrections)


def _checked(record: Record) -> Calibration:
    """Metadata have no checksum, and one changed digit is a wrong target. The log has one."""
    calibration = record.calibration
    try:
        log = read_log(record.path)
    except Exception:  # A damaged HDF5 file fails in many ways.
        cause = f"The MVT calibration {record.path} is damaged."
        raise RecordingError(cause, remedy="Restore it, or calibrate again.") from None
    logged = Calibration.of(log.meta())
    if log.parts and (logged.mvt, logged.side) != (calibration.mvt, record.recorded_as.side):
        calibration.is_altered = True
    return calibration


def _mismatch(record: Record, side: Side | None, visit: int | None, rehearsal: bool) -> str:
    if record.rehearsal != rehearsal:
        return "a rehearsal on emulators and a real session cannot share a recording"
    if side and record.side and side != record.side:
        return f"it is of the {record.side} arm"
    if visit is not None and record.visit not in (None, visit):
        return f"it is of visit {record.visit}"
    if visit is not None and record.visit is None and not record.is_of_today:
        return f"it was begun on {record.started:%Y-%m-%d}, and not as visit {visit}"
    return ""


def _composed(text: str) -> str:
    """macOS hands back an accented letter in a folder's name as two characters."""
    return unicodedata.normalize("NFC", text.strip())


def _participants(study: Path) -> list[Participant]:
    table = find_table(study)
    return read_participants(table) if table else []
