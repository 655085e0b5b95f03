"""One participant's way through the plan: what is done, and what comes next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from rig.body.sides import Side
from rig.study.allocation import Allocation, Enrolled, enrol_for_session, look_up
from rig.study.catalogue import Catalogue
from rig.study.plan import Step, StudyPlan
from rig.study.records import Record, visit_numbers


@dataclass(frozen=True)
class Stage:
    """A step of one visit, or a recording that is none of them."""

    step: Step
    record: Record | None = None
    is_planned: bool = True

    @property
    def state(self) -> Literal["done", "unfinished", "due"]:
        if self.record is None:
            return "due"
        return "done" if _is_done(self.record) else "unfinished"


@dataclass(frozen=True)
class Visit:
    number: int
    planned: list[Stage]
    others: list[Stage]
    """Repetitions, abandoned attempts, and protocols that the plan does not have here."""

    @property
    def records(self) -> list[Record]:
        return [stage.record for stage in [*self.planned, *self.others] if stage.record]

    @property
    def reached(self) -> int:
        """The place of the furthest step that was begun, or -1."""
        return max((at for at, stage in enumerate(self.planned) if stage.record), default=-1)

    @property
    def next(self) -> Stage | None:
        """Onwards first. Of what was skipped or left, practice and calibration come too late."""
        place = max(self.reached, 0)
        behind = [s for s in self.planned[:place] if not s.step.practice]
        behind = [s for s in behind if s.step.protocol_name != "mvt"]
        return next((s for s in [*self.planned[place:], *behind] if s.state != "done"), None)


class Course:
    """Of one arm. Rehearsals and real sessions never count for each other."""

    def __init__(
        self,
        plan: StudyPlan | None,
        study: Catalogue,
        participant: str,
        side: Side | None,
        rehearsal: bool,
        records: Sequence[Record] | None = None,
    ) -> None:
        self.plan, self.participant, self.side = plan or StudyPlan(), participant, side
        self._study = study
        self._person = Enrolled(
            participant=participant, group=study.group_of(participant), rehearsal=rehearsal
        )
        own = [
            record
            for record in (study.of(participant) if records is None else records)
            if record.rehearsal == rehearsal or record.problem
        ]
        numbers = visit_numbers(own)
        self._by_visit: dict[int, list[Record]] = {}
        self._of_today: set[int] = set()
        for record in own:
            number = numbers[record.path]
            is_ours = side is None or record.side in (side, None)
            self._by_visit.setdefault(number, []).extend([record] * is_ours)
            if record.is_of_today:
                self._of_today.add(number)

    @cached_property
    def allocation(self) -> Allocation:
        """The participant's, or that which enrolling now would give."""
        return look_up(self.plan, self._study, self._person)

    def enrol(self, visit: int, reason: str = "") -> Allocation:
        """The allocation for a session that is about to start. It is stored if it is new."""
        self.allocation = enrol_for_session(self.plan, self._study, self._person, visit, reason)
        return self.allocation

    @property
    def visits(self) -> list[Visit]:
        planned = range(1, self.plan.visits + 1) if self.plan.steps else ()
        return [self.visit(number) for number in sorted({*planned, *self._by_visit})]

    def visit(self, number: int) -> Visit:
        steps = self.allocation.lot.steps(number) if 1 <= number <= self.plan.visits else []
        records = self._by_visit.get(number, [])
        chosen: dict[str, Record] = {}
        for record in sorted(
            records, key=lambda one: (_is_done(one), not one.is_closed, one.order)
        ):
            if step := _step_of(record, steps):
                chosen[step.name] = record
        used = {record.path for record in chosen.values()}
        others = [
            Stage(Step(protocol=name, name=name), record, False)
            for record in records
            if record.path not in used and (name := record.protocol or "recording")
        ]
        return Visit(number, [Stage(step, chosen.get(step.name)) for step in steps], others)

    @property
    def today(self) -> int:
        """The visit that was begun today, else the next: beyond the plan only once it is over."""
        latest = max(self._by_visit, default=0)
        last = self.visit(latest).planned[-1:] if latest == self.plan.visits else []
        goes_on = any(stage.state != "done" for stage in last)
        return max(self._of_today, default=latest + (not goes_on))

    @property
    def due(self) -> int:
        """Today's, as far as the plan has visits."""
        return min(self.today, self.plan.visits)


def _is_done(record: Record) -> bool:
    has_result = record.protocol != "mvt" or bool(record.calibration.mvt)
    return has_result and (record.state == "complete" or (record.is_closed and record.is_finished))


def _step_of(record: Record, steps: list[Step]) -> Step | None:
    """One that is older than the plan, or than the step's name, is known by its protocol."""
    place = record.meta.step
    if record.disputed or (place and place.name is None):
        return None
    named = [step for step in steps if place and step.name == place.name]
    kind = record.protocol, bool(place and place.practice)
    alike = [step for step in steps if (step.protocol_name, step.practice) == kind]
    return next(iter(named or alike), None)
