"""What chance decides for one participant: the order of steps, and the allocated settings.

Both are seeded, and balanced within each group. A value that was stored at enrolment always counts
for more than a new draw, so no edit of the plan can change it.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from rig.errors import ConfigError
from rig.study.plan import Step, StudyPlan

_REPEATS_IN_A_BLOCK = 2
"""With one, knowing one participant's allocation would give the next one's away."""
_RESTORE = "Restore it. If nobody has begun the study yet, delete enrolment.json instead."


class Allocated(BaseModel):
    """The value of one setting in one step of one visit."""

    visit: int
    step: str
    setting: str
    """In lower case."""
    value: Any
    choices: list[Any] = []
    """The plan's list when the value was drawn."""


class Enrolled(BaseModel):
    """One participant's entry in enrolment.json. Version 1 had only the first three fields."""

    participant: str
    group: str | None
    rehearsal: bool
    place: int | None = None
    """Among the group's participants, from 0."""
    allocated: list[Allocated] = []
    orders: dict[int, list[list[str]]] = {}
    """By visit: the names of each set of counterbalanced steps, in this participant's order."""
    accepted: list[str] = []
    """Sessions that had another allocation, and after which an operator chose to go on."""


@dataclass(frozen=True)
class Lot:
    """One participant's order of steps and allocated settings, for all visits."""

    plan: StudyPlan
    group: str | None
    place: int
    """Among the group's participants, from 0."""
    stored: Sequence[Allocated] = ()
    orders: Mapping[int, list[list[str]]] = field(default_factory=dict)
    first: Sequence[Allocated] = ()
    """The first participant's. Its lists keep the blocks balanced if the plan's are reordered."""

    def steps(self, visit: int) -> list[Step]:
        """The steps of a visit, in this participant's order."""
        steps = self._planned(visit)
        for label in {step.counterbalance for step in steps} - {""}:
            slots = [slot for slot, step in enumerate(steps) if step.counterbalance == label]
            orders = _williams_square(len(slots))
            moved = [steps[slots[one]] for one in orders[self._draw(label, len(orders), 1)]]
            by_name = {step.name: step for step in moved}
            for names in self.orders.get(visit, []):
                if set(names) == set(by_name):
                    moved = [by_name[name] for name in names]
            for slot, step in zip(slots, moved, strict=True):
                steps[slot] = step
        return steps

    def allocated(self, step: Step, visit: int | None = None) -> dict[str, Any]:
        """A step's allocated settings at a visit, by default its first.

        Raises:
            ConfigError: If the plan no longer offers what this participant was allocated.
        """
        if visit is None or visit > self.plan.visits or not self.plan.is_at(step, visit):
            visit = min(step.visits or [1])
        for one in self.stored:
            is_here = (one.visit, one.step) == (visit, step.name)
            if is_here and not self.choices(visit, step.name, one.setting):
                raise ConfigError(
                    f"{self.plan.where()}: the step {step.name} no longer allocates "
                    f"{one.setting}, but participants were enrolled with that allocation.",
                    remedy=_RESTORE,
                )
        return {key: self.value(visit, step.name, key.lower()) for key in step.allocate}

    def value(self, visit: int, step: str, setting: str) -> Any:
        """Steps that allocate the same setting get the same place in their lists of values."""
        choices = self.choices(visit, step, setting)
        earlier = sorted(
            (one for one in self.stored if one.setting == setting),
            key=lambda one: (abs(one.visit - visit), one.step != step),
        )
        if not any((one.visit, one.step) == (visit, step) for one in earlier):
            lists = [(one, self.choices(one.visit, one.step, setting)) for one in earlier]
            for one, theirs in lists:
                if len(theirs) == len(choices) and one.value in theirs:
                    return choices[theirs.index(one.value)]
            if all(theirs and one.value not in choices for one, theirs in lists):
                return choices[self._drawn_index(setting, len(choices))]
        if earlier[0].value not in choices:
            raise ConfigError(
                f"{self.plan.where()}: the step {step} no longer offers a value of {setting} that "
                "has been allocated.",
                remedy=_RESTORE,
            )
        return earlier[0].value

    def choices(self, visit: int, step: str, setting: str) -> list[Any]:
        """The plan's list for a setting. It is empty if the plan does not allocate it there."""
        for one in self._planned(visit):
            for key, choices in one.allocate.items():
                if (one.name, key.lower()) == (step, setting):
                    return list(choices)
        return []

    def completed(self, entry: Enrolled) -> Enrolled:
        """An entry with every value and order that the plan now asks for."""
        allocated = {(one.visit, one.step, one.setting): one for one in self.stored}
        orders: dict[int, list[list[str]]] = {}
        for visit in range(1, self.plan.visits + 1):
            steps = self.steps(visit)
            for label in sorted({step.counterbalance for step in steps} - {""}):
                names = [step.name for step in steps if step.counterbalance == label]
                orders.setdefault(visit, []).append(names)
            for slot in ((visit, s.name, key.lower()) for s in steps for key in s.allocate):
                # A step whose list was edited is refused when its turn comes.
                with suppress(ConfigError):
                    allocated[slot] = allocated.get(slot) or Allocated(
                        visit=visit,
                        step=slot[1],
                        setting=slot[2],
                        value=self.value(*slot),
                        choices=self.choices(*slot),
                    )
        return entry.model_copy(update={"allocated": [*allocated.values()], "orders": orders})

    def _planned(self, visit: int) -> list[Step]:
        return [step for step in self.plan.steps if self.plan.is_at(step, visit)]

    def _drawn_index(self, setting: str, count: int) -> int:
        index = self._draw(setting, count, _REPEATS_IN_A_BLOCK)
        for one in (one for one in self.first if one.setting == setting):
            now = self.choices(one.visit, one.step, setting)
            if len(now) == len(one.choices) == count and all(old in now for old in one.choices):
                return index if now == one.choices else now.index(one.choices[index])
        return index

    def _draw(self, topic: str, choices: int, repeats: int) -> int:
        """From a permuted block. A hash shuffles it, which no new Python or NumPy can change."""
        block, within = divmod(self.place, choices * repeats)

        def rank(card: int) -> bytes:
            parts = [self.plan.seed, self.group, topic, block, card]
            return hashlib.sha256(json.dumps(parts).encode("ascii")).digest()

        return sorted(range(choices * repeats), key=rank)[within] % choices


def _williams_square(size: int) -> list[list[int]]:
    """Orders in which each step takes each place, and follows each other step, equally often."""
    first = [(place + 1) // 2 if place % 2 else -(place // 2) % size for place in range(size)]
    rows = [[(one + shift) % size for one in first] for shift in range(size)]
    return rows + [row[::-1] for row in rows] * (size % 2)
