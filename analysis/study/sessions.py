"""Find a study's recordings, and join each with its row of the participants table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.methods import BUILT_IN, GENERAL, for_study
from analysis.study.vendors import Vendors, find_vendor_sessions, is_wanted
from rig.recording.task import task_efforts
from rig.study.catalogue import Catalogue
from rig.study.participants import Participant, column_names, find_participant, find_table
from rig.study.records import Record
from rig.system.plugins import plugins

if TYPE_CHECKING:
    from rig.body.sides import Side
    from rig.recording.meta import Meta

CALIBRATION = "mvt"
_NOT_A_TASK = (CALIBRATION, "rest")
_REHEARSAL = "It is a rehearsal or simulation among real sessions. Move it elsewhere."
_NO_METHOD = "No protocol names an analysis for it. Name one with --method."


@dataclass(frozen=True, kw_only=True)
class StudySession:
    path: Path
    name: str
    """Its path within the data folder, with forward slashes."""
    participant: str
    group: str | None
    visit: int
    protocol: str | None
    side: Side | None
    """The arm that does the task."""
    tested_side: Side | None = None
    """The session's tested arm. It differs from `side` if the task is done by the other arm."""
    usual_side: Side | None = None
    """The tested arm according to the participants table."""
    lesion_side: Side | None = None
    dominant_side: Side | None = None
    fugl_meyer: float | None = None
    row: Participant | None = None
    step: str = ""
    """Its name in the plan, else the protocol's."""
    methods: tuple[str, ...] = ()
    if_suited: tuple[str, ...] = ()
    """Further methods, which run if they suit the recording."""
    beside: tuple[Path, ...] = ()
    """Other devices' files of the same session, where `path` is a vendor's."""
    emg: tuple[str, ...] = ()
    """From the participants table, for a file that names no muscles."""
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The protocol's. Those in `hidden_settings` may be shown only after unblinding."""
    hidden_settings: tuple[str, ...] = ()
    plan_text: str = field(default="", repr=False)
    started: float = 0.0
    """As a timestamp."""

    @property
    def place(self) -> tuple[str, str | None]:
        """The participant and the visit, as the participants table spells them."""
        return self.participant, self.row.visit if self.row else None

    @property
    def mirrored(self) -> bool | None:
        """Whether to flip it, so that the lesion (else the tested arm's cortex) is on the left."""
        if self.lesion_side:
            return self.lesion_side == "right"
        return self.side == "left" if self.side else None

    @property
    def dominance(self) -> str | None:
        if not (self.side and self.dominant_side):
            return None
        return "dominant" if self.side == self.dominant_side else "non-dominant"

    @property
    def arm(self) -> str | None:
        """The paretic arm is the one opposite the lesion."""
        if not (self.side and self.lesion_side):
            return None
        return "non-paretic" if self.side == self.lesion_side else "paretic"


@dataclass(frozen=True)
class Problem:
    """A file that gave no result."""

    file: str
    method: str | None
    reason: str
    participant: str | None = None
    visit: int | None = None


@dataclass(frozen=True)
class Departure:
    """From the study's plan: by a recording, or by the settings of an analysis."""

    subject: str
    text: str
    reason: str
    participant: str | None = None
    visit: int | None = None


@dataclass(kw_only=True)
class StudyContents:
    sessions: list[StudySession] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    departures: list[Departure] = field(default_factory=list)
    no_groups: str = ""
    """The warning that there are none, if it was given."""
    is_simulated: bool = False
    recorded: set[str] = field(default_factory=set)
    """Everybody who has a recording, even if it is only a calibration."""
    table: Path | None = None
    rows: Sequence[Participant] = ()
    headers: dict[str, str] = field(default_factory=dict)
    """Each column of the participants table, from its name there to ours."""


@dataclass(frozen=True)
class _Choice:
    """Which methods are run on which recordings."""

    only: str | None
    asked: Sequence[str]
    named: set[str]
    """By the protocol of any recording."""
    is_own: bool
    """Whether `only` is a lab's file, which may have the name of a built-in method."""

    def of(self, analyses: Sequence[str], protocol: str | None) -> tuple[str, ...]:
        is_task = protocol not in _NOT_A_TASK
        if self.is_own and self.only:
            return (self.only,) if is_task or self.only in analyses else ()

        def fits(name: str) -> bool:
            return name in analyses or (is_task and not (is_further(name) and protocol))

        usual = [name for name in for_study(analyses, protocol, self.only) if fits(name)]
        # A method that no protocol names is wanted for every task.
        more = [n for n in self.asked if fits(n) and (n in analyses or n not in self.named)]
        return tuple(dict.fromkeys([*usual, *more]))

    def if_suited(self, analyses: Sequence[str], protocol: str | None) -> tuple[str, ...]:
        if self.is_own or not protocol:
            return ()
        wanted = [self.only] if self.only else self.asked if protocol == CALIBRATION else BUILT_IN
        return tuple(name for name in wanted if is_further(name) and name not in analyses)


def is_further(method: str) -> bool:
    """Whether a study runs it by default on the recordings that it suits."""
    return BUILT_IN.get(method) == "further" and method not in (GENERAL, *plugins("analyses"))


def survey(
    study: Path,
    method: str | None,
    files: Sequence[str] = (),
    planned: Sequence[str] = (),
    asked: Sequence[str] = (),
    is_own: bool = False,
) -> StudyContents:
    """Every session that `method`, or else its own protocol's methods, can be run on.

    Args:
        files: patterns that choose among them.
        planned: the methods for vendors' files.
        asked: methods to run as well, such as those that the plan's questions need.
        is_own: whether `method` is a lab's file.
    """
    catalogue, table = Catalogue.of_folder(study), find_table(study)
    rows = catalogue.participants
    found = StudyContents(table=table, rows=rows, headers=column_names(table) if table else {})
    vendors = find_vendor_sessions(catalogue, files)
    records = _usable(catalogue, vendors, found)
    choice = _Choice(
        method, asked, {name for record in records for name in record.meta.analyses}, is_own
    )
    spellings = {record.participant.casefold(): record.participant for record in records}
    people: dict[str, list[Record]] = {}
    for record in records:
        people.setdefault(spellings[record.participant.casefold()], []).append(record)

    found.recorded = set(people)
    for owner, own in sorted(people.items()):
        visits = {record.path: catalogue.visit_of(record) for record in own}
        count = len({visits[record.path] for record in own if record.protocol != CALIBRATION})
        _warn_of_lost_visits(catalogue, own, found)
        for record in own:
            name, meta = record.path.relative_to(catalogue.data).as_posix(), record.meta
            if not is_wanted(name, files):
                continue
            visit, methods = visits[record.path], choice.of(meta.analyses, meta.protocol)
            if not (methods or method or meta.protocol):
                found.problems.append(Problem(name, None, _NO_METHOD, owner, visit))
            if_suited = choice.if_suited(meta.analyses, meta.protocol)
            if not (methods or if_suited):
                continue
            row = find_participant(rows, owner, visit) or Participant(owner)
            tested, effort = meta.side or row.side, next(iter(task_efforts(meta)), None)
            session = StudySession(
                path=record.path,
                name=name,
                participant=owner,
                group=row.group,
                visit=visit,
                protocol=meta.protocol,
                side=effort.side(tested) if effort else tested,
                tested_side=tested,
                usual_side=row.side,
                lesion_side=_lesion_side(name, row, meta, found),
                dominant_side=row.dominant_side,
                fugl_meyer=_score(row, rows, count, found),
                row=row,
                step=(meta.step and meta.step.name) or meta.protocol or "",
                methods=methods,
                if_suited=if_suited,
                emg=() if meta.muscles else _muscles(row),
                settings=meta.settings,
                hidden_settings=tuple(meta.hidden_settings),
                plan_text=meta.step.plan_text if meta.step else "",
                started=record.started.timestamp(),
            )
            found.sessions.append(session)
    _add_vendors(catalogue, vendors, choice, list(dict.fromkeys([*planned, *asked])), found)
    if not any(session.group for session in found.sessions):
        where = f"{table.name} gives no participant's" if table else "No participants.csv gives a"
        found.no_groups = f"{where} group, so no groups are compared."
        found.warnings.append(found.no_groups)
    found.warnings = list(dict.fromkeys(found.warnings))
    return found


def _add_vendors(
    catalogue: Catalogue,
    vendors: Vendors,
    choice: _Choice,
    planned: Sequence[str],
    found: StudyContents,
) -> None:
    found.warnings += vendors.warnings
    method, any_real = choice.only, _any_real(catalogue, vendors)

    def name_of(path: Path) -> str:
        return path.relative_to(catalogue.data).as_posix()

    problems = [Problem(name_of(path), None, reason) for path, reason in vendors.unread.items()]
    for each in vendors.sessions:
        (path, *beside), row = each.files, each.row
        reason = _REHEARSAL if each.is_emulated and any_real else ""
        if reason or not (each.analyses or method or planned):
            problems.append(Problem(name_of(path), None, reason or _NO_METHOD, row.id, each.visit))
        elif methods := _of_vendors_file(choice, each.analyses, each.task, planned):
            visits = {other.visit for other in vendors.sessions if other.row.id == row.id}
            session = StudySession(
                path=path,
                name=name_of(path),
                participant=row.id,
                group=row.group,
                visit=each.visit,
                protocol=each.task,
                side=each.side or row.side,
                tested_side=each.side or row.side,
                usual_side=row.side,
                lesion_side=row.lesion_side,
                dominant_side=row.dominant_side,
                fugl_meyer=_score(row, catalogue.participants, len(visits), found),
                row=row,
                step=each.task or "",
                methods=methods,
                beside=tuple(beside),
                emg=_muscles(row),
            )
            found.sessions.append(session)
    found.problems += sorted(problems, key=lambda problem: problem.file)


def _of_vendors_file(
    choice: _Choice, analyses: Sequence[str], task: str | None, planned: Sequence[str]
) -> tuple[str, ...]:
    """Only Cortirig's own export names analyses. Nothing runs on a vendor's file unasked."""
    if not analyses:
        return (choice.only,) if choice.only else tuple(planned)
    further = [name for name in (choice.only, *choice.asked) if name and is_further(name)]
    return tuple(dict.fromkeys([*choice.of(analyses, task), *further]))


def _any_real(catalogue: Catalogue, vendors: Vendors) -> bool:
    recorded = any(not (record.problem or record.rehearsal) for record in catalogue.records)
    return recorded or any(not each.is_emulated for each in vendors.sessions)


def _muscles(row: Participant) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, row.extra.get("emg", "").split(";"))))


def _usable(catalogue: Catalogue, vendors: Vendors, found: StudyContents) -> list[Record]:
    """The recordings that can be analysed. The others become problems."""
    usable, any_real = [], _any_real(catalogue, vendors)
    for record in sorted(catalogue.records, key=lambda record: record.path):
        reason = ""
        if record.state == "unreadable":
            reason = record.problem
        elif not record.is_finished:
            reason = (
                "It is unfinished: part of it is still in its journal. If it is not being "
                f'recorded now, run: cortirig recover "{record.path}"'
            )
        elif record.meta.step and record.meta.step.practice:
            continue
        elif any_real and record.rehearsal:
            reason = _REHEARSAL
        elif fuller := catalogue.copies.get(record.path):
            reason = f"It is a copy of the session in {fuller.path.name}, which is counted once."
        if not reason:
            usable.append(record)
        elif not (record.is_finished and record.protocol in _NOT_A_TASK):
            name = record.path.relative_to(catalogue.data).as_posix()
            # A stray file's folder names nobody, and a copy or a rehearsal is nobody's loss.
            is_known = find_participant(catalogue.participants, record.participant) is not None
            is_lost = is_known and not (record.is_finished or (any_real and record.rehearsal))
            whose = (record.participant, catalogue.visit_of(record)) if is_lost else (None, None)
            found.problems.append(Problem(name, None, reason, *whose))
    found.warnings += [str(notice) for notice in catalogue.notices]
    if (usable or vendors.sessions) and not any_real:
        found.is_simulated = True
        found.warnings.append(
            "Every session is simulated or a rehearsal. No result is from a real person."
        )
    return usable


def _warn_of_lost_visits(catalogue: Catalogue, own: Sequence[Record], found: StudyContents) -> None:
    """A lost visit keeps its place, or the later ones would be given its Fugl-Meyer score."""
    if not (counted := [catalogue.visit_of(record) for record in own if record.visit is None]):
        return
    visits, folders = set(map(catalogue.visit_of, own)), {record.path.parent for record in own}
    for record in catalogue.records:
        if (
            record.is_finished
            or record.path.parent not in folders
            or record.protocol == CALIBRATION
        ):
            continue
        if (visit := catalogue.visit_of(record)) not in visits and visit < max(counted):
            found.warnings.append(
                f"{record.path.parent.name}/{record.path.name} cannot be read, but its day counts "
                f"as visit {visit}. If it was no visit, move it elsewhere."
            )


def _score(
    row: Participant, rows: Sequence[Participant], visits: int, found: StudyContents
) -> float | None:
    """One score copied to several visits would pass for a patient who did not recover."""
    scored = any(each.id == row.id and each.fugl_meyer is not None for each in rows)
    if row.visit is None and scored and (visits > 1 or row.fugl_meyer is None):
        found.warnings.append(
            f"{row.id} has a visit without a Fugl-Meyer score of its own. Give the participants "
            "table a column called visit, and a row for each visit's number."
        )
        return None
    return row.fugl_meyer


def _lesion_side(name: str, row: Participant, meta: Meta, found: StudyContents) -> Side | None:
    """The table wins, because it can be corrected afterwards."""
    if row.lesion_side and meta.lesion_side and row.lesion_side != meta.lesion_side:
        found.warnings.append(
            f"{name} was recorded with a lesion on the {meta.lesion_side}, but the participants "
            f"table says {row.lesion_side}. The table was followed."
        )
    return row.lesion_side or meta.lesion_side
