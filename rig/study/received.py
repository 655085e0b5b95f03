"""The allocation that a participant's recordings show, and whether an entry agrees with it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from rig.errors import ConfigError, CortirigError
from rig.protocol.loading import load_protocol
from rig.study.lots import Allocated, Enrolled, Lot
from rig.study.plan import StudyPlan
from rig.study.records import Record


def set_by_hand(setting: str) -> str:
    """The departure of a session in which an allocated setting was given with --set."""
    return f"{setting} was set, not allocated."


def entry_in(record: Record) -> Enrolled | None:
    """The entry of the enrolment that a recording was made with. Older recordings have none."""
    with suppress(ValidationError):
        return Enrolled.model_validate(record.meta.step and record.meta.step.enrolment)
    return None


def received(plan: StudyPlan, record: Record) -> list[Allocated]:
    """The allocated values that a session ran with, filed under its corrected visit."""
    step, entry, found = record.meta.step, entry_in(record), []
    if not (step and step.name):
        return []
    stored = {(one.visit, one.step, one.setting): one for one in (entry.allocated if entry else [])}
    for key in record.meta.hidden_settings:
        if set_by_hand(key) in step.departures or key not in record.meta.settings:
            continue
        one = stored.get((record.recorded_as.visit or 1, step.name, key.lower()))
        value = one.value if one else _as_in_plan(plan, step.name, key, record.meta.settings[key])
        visit = record.visit or 1
        found.append(Allocated(visit=visit, step=step.name, setting=key.lower(), value=value))
    return found


def contradicts(plan: StudyPlan, entry: Enrolled, record: Record) -> bool:
    """Whether a session ran with another value than an entry gives to its step."""
    lot = Lot(plan, entry.group, entry.place or 0, entry.allocated)
    stored = {(one.visit, one.step, one.setting): one.value for one in entry.allocated}
    for one in received(plan, record):
        slot = one.visit, one.step, one.setting
        if slot not in stored and lot.choices(*slot):
            with suppress(ConfigError):
                stored[slot] = lot.value(*slot)
        if stored.get(slot, one.value) != one.value:
            return True
    return False


def entry_from(plan: StudyPlan, records: Sequence[Record], blank: Enrolled) -> Enrolled:
    """The entry that a participant began with, according to their recordings.

    `blank` gives the ID, and whatever the recordings do not tell.
    """
    first = next((record for record in records if received(plan, record)), None)
    held = next(filter(None, map(entry_in, [first] if first else records)), None)
    entry = held.model_copy(update={"participant": blank.participant}) if held else blank
    if first and (not entry.allocated or contradicts(plan, entry, first)):
        return entry.model_copy(update={"allocated": received(plan, first)})
    return entry


def _as_in_plan(plan: StudyPlan, step_name: str, key: str, value: Any) -> Any:
    """A plan may write a value otherwise than a recording stores it, such as "yes" for true."""
    for step in (step for step in plan.steps if step.name == step_name and not step.is_own_file):
        for choice in step.allocate.get(key, ()):
            with suppress(CortirigError):
                model = load_protocol(step.protocol).cls.Settings
                parsed = model.parse({**step.settings, key: choice}, step.name)
                if parsed.model_dump(mode="json")[key] == value:
                    return choice
    return value
