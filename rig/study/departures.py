"""Give a session its place in the plan, and say how it departs from it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rig.advice import advice
from rig.config.model import Rig
from rig.errors import ConfigError, CortirigError, suggest
from rig.operator import Notice
from rig.protocol.base import Protocol
from rig.protocol.loading import check_fits, load_protocol
from rig.recording.meta import StepRecord
from rig.settings import Settings
from rig.study.plan import Step, as_fields, as_name
from rig.study.received import set_by_hand
from rig.study.visits import Course, Stage, Visit

NO_REASON = "No reason was given."


@dataclass(frozen=True)
class Placed:
    settings: dict[str, Any]
    """The plan's, with the allocated ones and those given."""
    hidden: list[str]
    record: StepRecord

    @property
    def notices(self) -> list[Notice]:
        text = f"This departs from the plan: {' '.join(self.record.departures)}"
        remedy = "The study's report lists it. " + advice(
            "Say why with --reason.", "Type the reason."
        )
        remedy *= not self.record.reason
        return [Notice("departure", text, remedy)] if self.record.departures else []


def place(
    course: Course,
    number: int,
    cls: type[Protocol],
    step_name: str | None,
    given: Mapping[str, Any],
    reason: str = "",
    source: str = "",
) -> Placed:
    """Without `step_name` it is never taken for practice, which no analysis would look at."""
    allocation = course.enrol(number, reason)
    plan, lot, visit = course.plan, allocation.lot, course.visit(number)
    stage = _stage(visit, cls, step_name, source)
    record = StepRecord(
        plan_file=str(plan.path), plan_text=plan.text, more_follows=bool(visit.next)
    )
    step = stage.step if stage else step_like(plan.steps, cls, source)
    planned = as_fields(step.settings, cls.Settings) if step else {}
    allocated = as_fields(lot.allocated(step, number), cls.Settings) if step else {}
    record.enrolment = allocation.entry.model_dump(mode="json") if allocation.entry else None
    record.departures += [allocation.doubt] * bool(allocation.doubt)
    if stage:
        at = visit.planned.index(stage)
        record.name, record.practice = stage.step.name, stage.step.practice
        record.more_follows = any(later.state != "done" for later in visit.planned[at + 1 :])
        record.departures += _out_of_turn(visit, at)
    elif visit.planned:
        record.departures.append(f"Visit {number} has no step with {cls.name}.")
    else:
        record.departures.append(f"The plan has no visit {number}.")
    if visit.records and not any(one.is_of_today for one in visit.records):
        began = min(one.started for one in visit.records)
        record.departures.append(f"Visit {number} began on another day ({began:%Y-%m-%d}).")
    if visit.planned and not visit.records:
        record.departures += _visit_out_of_turn(course, number)
    if step:
        open_ones = {key: value for key, value in given.items() if key not in allocated}
        record.departures += changed_settings(
            cls.Settings, planned | allocated, open_ones, cls.name
        )
        # Whether the value is the allocated one must not show.
        record.departures += [set_by_hand(key) for key in given if key in allocated]
    record.reason = reason.strip() if record.departures else ""
    return Placed({**planned, **allocated, **given}, [*allocated], record)


def misfits(course: Course, number: int, rig: Rig, but: str | None) -> list[Notice]:
    """Of the visit's other steps, so that it shows before the first. No lab's file is run."""
    notices = []
    for stage in course.visit(number).planned if course.side else ():
        step = stage.step
        if stage.state != "done" and step.name != but and not step.is_own_file:
            cls = load_protocol(step.protocol).cls
            try:
                check_fits(cls, cls.Settings.parse(step.settings, cls.name), rig, course.side)
            except CortirigError as error:
                notices.append(Notice("plan", f"The step {step.name} will be refused: {error}"))
    return notices


def changed_settings(
    model: type[Settings], planned: Mapping[str, Any], given: Mapping[str, Any], where: str
) -> list[str]:
    """A sentence for each of `given` whose value is not the plan's, or else the default."""
    ours, theirs = (
        model.parse(values, where).model_dump(mode="json")
        for values in (planned, {**planned, **given})
    )
    return [
        f"{key} is {_typed(theirs[key])}, not {_typed(ours[key])}."
        for key in given
        if theirs[key] != ours[key]
    ]


def _typed(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def step_like(steps: tuple[Step, ...], cls: type[Protocol], source: str) -> Step | None:
    """Outside its visits, too, a protocol has the plan's settings and allocation."""
    return next((s for s in steps if s.runs(cls, source) and not s.practice), None)


def _stage(visit: Visit, cls: type[Protocol], step_name: str | None, source: str) -> Stage | None:
    if step_name:
        stage = stage_called(visit, step_name)
        if not stage.step.is_own_file and stage.step.protocol_name != cls.name:
            raise ConfigError(f"The step {stage.step.name} runs {stage.step.protocol}.")
        return stage
    ours = [s for s in visit.planned if s.step.runs(cls, source) and not s.step.practice]
    return next((stage for stage in ours if stage.state != "done"), ours[-1] if ours else None)


def stage_called(visit: Visit, name: str) -> Stage:
    stages = {stage.step.name: stage for stage in visit.planned}
    if (key := as_name(name)) not in stages:
        raise ConfigError(f"Visit {visit.number} has no step {name}.", remedy=suggest(key, stages))
    return stages[key]


def _visit_out_of_turn(course: Course, number: int) -> list[str]:
    begun = [one.number for one in course.visits if one.planned and one.records]
    if (latest := max(begun, default=0)) > number:
        return [f"Visit {number} comes after visit {latest}, not before it."]
    last = course.visit(latest)
    left = ", ".join(s.step.name for s in last.planned[last.reached :] if s.state != "done")
    missed = ", ".join(map(str, range(latest + 1, number)))
    return [
        *[f"Visit {latest} was left with steps not done: {left}."] * bool(left),
        *[f"Visit {number} is starting, but earlier visits were not made: {missed}."]
        * bool(missed),
    ]


def _out_of_turn(visit: Visit, at: int) -> list[str]:
    stages, name = visit.planned, visit.planned[at].step.name
    if stages[at].state == "done":
        return [f"{name} was done already, and is repeated."]
    if (record := stages[at].record) and not record.is_closed:
        return [f"{name} is started again instead of resumed."]
    if at < visit.reached:
        return [f"{name} comes after {stages[visit.reached].step.name}, not before it."]
    passed = [s.step.name for s in stages[max(visit.reached, 0) : at] if s.state != "done"]
    return (
        [f"{name} is starting, but earlier steps are not done: {', '.join(passed)}."]
        if passed
        else []
    )
