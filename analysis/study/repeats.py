"""What a study repeats within its people: visits, steps, conditions or arms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from analysis.stats.columns import in_natural_order
from analysis.study.design import Entry, is_repeated, usual_visits
from analysis.study.section import Section


@dataclass(frozen=True)
class Repeats:
    """One group's sessions that differ in one thing, such as the visit."""

    group: str
    factor: str
    levels: list[str]
    entries: Sequence[Entry]

    def at(self, level: str) -> list[Entry]:
        """Every session has every condition."""
        if self.factor == "condition":
            return list(self.entries)
        return [e for e in self.entries if str(getattr(e.session, self.factor)) == level]


def repeats(section: Section) -> Iterator[Repeats]:
    """Visits; and the steps, conditions and arms of the visit at which groups are compared."""
    counted = section.sample.counted
    for name, entries in section.followed().items():
        if len(visits := usual_visits(entries)) > 1:
            own = [entry for entry in entries if entry.session.visit in visits]
            yield Repeats(name, "visit", list(map(str, visits)), own)
    for name, entries in section.compared.items():
        visit_keys = {entry.visit_key for entry in entries}
        own = [entry for entry in counted if entry.visit_key in visit_keys]
        if is_repeated(own):
            steps = in_natural_order(entry.session.step for entry in own)
            order = [step for step in dict.fromkeys([*section.steps, *steps]) if step in steps]
            yield Repeats(name, "step", order, own)
        conditions = {key.condition for entry in entries for key in entry.measures} - {""}
        if len(conditions) > 1:
            yield Repeats(name, "condition", in_natural_order(conditions), entries)
        others = [other for entry in entries if (other := _other_arm(entry, counted))]
        if others and not entries[0].on_lesion_side:
            both = [*entries, *others]
            known = (f for f in ("arm", "dominance") if all(getattr(e.session, f) for e in both))
            factor = next(known, "side")
            yield Repeats(
                name, factor, sorted({getattr(e.session, factor) for e in both} - {None}), both
            )


def _other_arm(entry: Entry, counted: Sequence[Entry]) -> Entry | None:
    own = entry.session
    others = [
        other
        for other in counted
        if other.session.participant == own.participant
        and None not in (own.side, other.session.side)
        and other.session.side != own.side
    ]

    def distance(other: Entry) -> tuple[int, bool, bool]:
        return (
            abs(other.session.visit - own.visit),
            other.session.step != own.step,
            not other.is_main,
        )

    return min(others, key=distance, default=None)
