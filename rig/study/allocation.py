"""Enrol participants, and keep each one's allocation for the whole study.

The allocation is stored once, in enrolment.json, because a table gets sorted, a plan gets edited
and recordings get archived. Each recording holds its participant's entry too, so the file can be
rebuilt, and a contradiction is noticed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from rig.advice import advice
from rig.errors import ConfigError
from rig.operator import Notice
from rig.recording.corrections import session_key
from rig.study.catalogue import Catalogue
from rig.study.lots import Enrolled, Lot
from rig.study.plan import StudyPlan
from rig.study.received import contradicts, entry_from, entry_in, received
from rig.study.records import Record
from rig.system.files import write_text_durably
from rig.system.lock import exclusive
from rig.tables import read_text

__all__ = [
    "ENROLMENT_NAME",
    "AllocationError",
    "Enrolled",
    "Lot",
    "enrol_for_session",
    "look_up",
    "lot_of",
]

ENROLMENT_NAME = "enrolment.json"


class AllocationError(ConfigError):
    """A participant's allocation is in doubt. A session starts only with a reason."""


class _Enrolment(BaseModel):
    format: Literal["cortirig-enrolment"] = "cortirig-enrolment"
    format_version: Literal[1, 2] = 2
    seed: int
    participants: list[Enrolled] = []


@dataclass
class Allocation:
    """One participant's lot, with what an operator must know about it."""

    lot: Lot
    entry: Enrolled | None = None
    """What a recording stores. None if the plan leaves nothing to chance."""
    is_new: bool = False
    """Whether neither the enrolment nor any recording knew the participant."""
    doubt: str = ""
    """Why the lot may not be the one that the participant began with."""
    notices: list[Notice] = field(default_factory=list)


def lot_of(plan: StudyPlan, person: Enrolled, enrol: bool = False) -> Lot:
    """A participant's lot by the enrolment alone, without a look at the recordings."""
    study = Catalogue(_path(plan))  # A file is a folder without recordings.
    return (enrol_for_session if enrol else look_up)(plan, study, person).lot


def look_up(plan: StudyPlan, study: Catalogue, person: Enrolled) -> Allocation:
    """A participant's allocation, or that which enrolling now would give. Nothing is written."""
    return _settle(plan, study, _read(plan), person)


def enrol_for_session(
    plan: StudyPlan, study: Catalogue, person: Enrolled, visit: int = 1, reason: str = ""
) -> Allocation:
    """A participant's allocation for a session that is about to start. It is stored if it is new.

    Raises:
        AllocationError: If it is in doubt, and no `reason` is given for going on.
    """
    if not (_leaves_to_chance(plan) or _path(plan).exists()):
        return look_up(plan, study, person)
    _ = study.records  # Read before the lock is taken, since that may take seconds.
    with exclusive(_path(plan)):
        enrolment = _read(plan)
        before = enrolment.model_copy(deep=True)
        found = _settle(plan, study, enrolment, person)
        if found.is_new and visit > 1 and any(step.allocate for step in plan.steps):
            found.doubt = (
                f"{person.participant} comes for visit {visit}, but has no allocation in "
                f"{ENROLMENT_NAME} and no recording here."
            )
        if found.doubt and not reason.strip():
            raise AllocationError(
                found.doubt,
                remedy=f"Check the ID, and that {ENROLMENT_NAME} and the recordings are the "
                "study's latest. To continue anyway, give a reason" + advice(" (--reason).", "."),
            )
        # A doubt is settled only by the recording that holds the reason.
        if not found.doubt and enrolment.participants != before.participants:
            write_text_durably(_path(plan), enrolment.model_dump_json(indent=1) + "\n")
    return found


def _settle(
    plan: StudyPlan, study: Catalogue, enrolment: _Enrolment, person: Enrolled
) -> Allocation:
    """Bring the enrolment up to date with the recordings, and find or add one participant."""
    sessions = _sessions_by_person(plan, study, enrolment, person)
    alike = (one for one in enrolment.participants if one.rehearsal == person.rehearsal)
    enrolled = {study.spelling(one.participant).casefold() for one in alike}
    for who, records in sessions.items():
        if study.spelling(who).casefold() not in enrolled:
            blank = Enrolled(participant=who, group=study.group_of(who), rehearsal=person.rehearsal)
            if _leaves_to_chance(plan) or any(received(plan, record) for record in records):
                _append(enrolment, entry_from(plan, records, blank))
    index = _index(enrolment, study, person.participant, person.rehearsal)
    is_new = index is None
    if index is None and not _leaves_to_chance(plan):
        return Allocation(Lot(plan, person.group, 0))
    if index is None:
        index = _append(enrolment, person)
    own = next((r for who, r in sessions.items() if study.same(who, person.participant)), [])
    entry, doubt = _agreed(plan, study, enrolment.participants[index], own)
    alike = (one for one in enrolment.participants if one.rehearsal == person.rehearsal)
    first = next((one.allocated for one in alike if one.allocated), [])
    lot = Lot(plan, entry.group, entry.place or 0, entry.allocated, entry.orders, first)
    entry = enrolment.participants[index] = lot.completed(entry)
    notices = _about_edits(lot, person.participant)
    if sessions and not _path(plan).exists():
        text = f"{ENROLMENT_NAME} is missing, so the allocations are taken from the recordings."
        remedy = "If another computer has that file, copy it here before you enrol anybody."
        notices.append(Notice("allocation", text, remedy))
    return Allocation(lot, entry, is_new, doubt, notices)


def _agreed(
    plan: StudyPlan, study: Catalogue, entry: Enrolled, own: Sequence[Record]
) -> tuple[Enrolled, str]:
    """The entry that fits a participant's recordings, and the doubt that remains."""
    telling = [record for record in own if received(plan, record)]
    for held in filter(None, map(entry_in, filter(lambda r: _is_own_id(study, r), own))):
        if set(held.accepted) - set(entry.accepted):
            entry = held.model_copy(update={"participant": entry.participant})
    if not entry.allocated:  # Version 1 stored only the place, and the plan may have changed.
        entry = entry_from(plan, telling, entry)
    elif entry.rehearsal and not telling:  # Plans are edited between rehearsals.
        lot = Lot(plan, entry.group, 0)
        valid = [a for a in entry.allocated if a.value in lot.choices(a.visit, a.step, a.setting)]
        entry = entry.model_copy(update={"allocated": valid})

    def against(one: Enrolled) -> list[Record]:
        open_ones = (r for r in telling if session_key(r.meta) not in one.accepted)
        return [record for record in open_ones if contradicts(plan, one, record)]

    doubtful = against(entry)
    if doubtful and len(doubtful) == len(telling):
        entry = entry_from(plan, telling, entry)
        # An allocation belongs to the person who received it, whatever ID was typed.
        if not any(_is_own_id(study, record) for record in doubtful):
            doubtful = against(entry)
    if not doubtful:
        return entry, ""
    accepted = [*entry.accepted, *(session_key(record.meta) for record in doubtful)]
    names = ", ".join(record.path.name for record in doubtful)
    doubt = f"The allocation of {entry.participant} contradicts what was recorded in {names}."
    return entry.model_copy(update={"accepted": accepted}), doubt


def _is_own_id(study: Catalogue, record: Record) -> bool:
    return study.same(record.recorded_as.participant or "", record.participant)


def _about_edits(lot: Lot, who: str) -> list[Notice]:
    edited = {
        one.setting
        for one in lot.stored
        if one.choices and lot.choices(one.visit, one.step, one.setting) not in ([], one.choices)
    }
    text = (
        f"The plan's values for {', '.join(sorted(edited))} were edited after {who} was enrolled. "
        f"{who} keeps the earlier allocation."
    )
    return [Notice("allocation", text)] if edited else []


def _sessions_by_person(
    plan: StudyPlan, study: Catalogue, enrolment: _Enrolment, person: Enrolled
) -> dict[str, list[Record]]:
    """The recordings that were made under a plan, with the people in the order of their first."""
    everybody = _leaves_to_chance(plan) or enrolment.participants
    sessions: dict[str, list[Record]] = {}
    for record in study.records if everybody else study.of(person.participant):
        if record.meta.step and record.rehearsal == person.rehearsal and not record.disputed:
            sessions.setdefault(record.participant, []).append(record)
    return sessions


def _index(enrolment: _Enrolment, study: Catalogue, who: str, rehearsal: bool) -> int | None:
    for index, entry in enumerate(enrolment.participants):
        if entry.rehearsal == rehearsal and study.same(entry.participant, who):
            return index
    return None


def _append(enrolment: _Enrolment, entry: Enrolled) -> int:
    """Rehearsals are counted apart, so that they use up no patient's place."""
    if entry.place is None:
        kind = entry.group, entry.rehearsal
        taken = [e.place or 0 for e in enrolment.participants if (e.group, e.rehearsal) == kind]
        entry = entry.model_copy(update={"place": max(taken, default=-1) + 1})
    enrolment.participants.append(entry)
    return len(enrolment.participants) - 1


def _leaves_to_chance(plan: StudyPlan) -> bool:
    return any(step.allocate or step.counterbalance for step in plan.steps)


def _path(plan: StudyPlan) -> Path:
    return plan.path.with_name(ENROLMENT_NAME)


def _read(plan: StudyPlan) -> _Enrolment:
    path, enrolment = _path(plan), _Enrolment(seed=plan.seed)
    if not (plan.steps and path.exists()):
        return enrolment
    try:
        stored = _Enrolment.model_validate_json(read_text(path))
    except ValidationError:
        raise ConfigError(
            f"{path} is damaged, or was written by a newer Cortirig.",
            remedy="It decides who gets which order and allocation: restore it, or upgrade.",
        ) from None
    has_begun = not all(one.rehearsal for one in stored.participants)
    if stored.seed != plan.seed and has_begun and _leaves_to_chance(plan):
        raise ConfigError(
            f"{plan.where('seed')}: another seed would change the order and the allocation of "
            "participants who have begun.",
            remedy=f"Set seed = {stored.seed} again.",
        )
    for entry in stored.participants:
        _append(enrolment, entry)
    return enrolment
