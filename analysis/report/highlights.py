"""Measures as people read them, and the few that are followed from visit to visit."""

from __future__ import annotations

from typing import NamedTuple

from analysis.measures import POOLED, Measure
from analysis.report.words import delay_text, muscle_text
from analysis.result import MethodResult

_MOST_PLACES = 6
"""A measure that has more regions and muscles than this is followed only where it is strongest."""


class Highlight(NamedTuple):
    label: str
    text: str | None
    """With its unit. None where the data do not support a value."""
    at_chance: bool = False
    is_behaviour: bool = False
    is_cautioned: bool = False


def highlights(result: MethodResult) -> list[Highlight]:
    """The measures that the method declares as followed, and those that it does not declare."""
    cautioned = {one.condition: bool(one.cautions) for one in result.conditions}
    found = []
    for measure in followed(result):
        quantity = result.quantities.get(measure.name)
        condition = "conditions pooled" if measure.condition == POOLED else measure.condition
        found.append(
            Highlight(
                ", ".join(filter(None, [measure_title(measure), condition])),
                value_text(result, measure),
                at_chance=bool(measure.test and not measure.test.significant),
                is_behaviour=bool(quantity and quantity.is_behaviour),
                is_cautioned=cautioned.get(measure.condition, bool(result.cautions)),
            )
        )
    return found


def followed(result: MethodResult) -> list[Measure]:
    by_name: dict[str, list[Measure]] = {}
    for measure in result.measured:
        if (quantity := result.quantities.get(measure.name)) is None or quantity.followed:
            by_name.setdefault(measure.name, []).append(measure)
    return [measure for own in by_name.values() for measure in _main_places(own)]


def measure_title(measure: Measure) -> str:
    """Its label, with its region and muscle."""
    region = measure.region.replace("_", " ")
    return ", ".join(filter(None, [measure.label, region, muscle_text(measure.muscle)]))


def value_text(result: MethodResult, measure: Measure) -> str | None:
    """The value with its unit, its 95 % interval and its electrode."""
    if measure.value is None:
        return None
    quantity = result.quantities.get(measure.name)
    decimals = quantity.decimals if quantity else None

    def number(value: float) -> str:
        if decimals is not None:
            return f"{value:z.{decimals}f}"
        return f"{value:z.0f}" if abs(value) >= 100 else f"{value:z.3g}"

    text = f"{number(measure.value)} {measure.unit}".strip()
    if interval := measure.interval:
        low, high = map(number, interval)
        if measure.unit == "ms" and decimals is None:
            text, low, high = delay_text(measure.value, interval), *(f"{e:z.0f}" for e in interval)
        text += f" (95 % interval {low} to {high})"
    return f"{text} at {measure.site}" if measure.site not in ("", measure.region) else text


def _main_places(measures: list[Measure]) -> list[Measure]:
    """All of a few. Of many, the overall value, or else the place with the clearest evidence."""
    places = {(one.region, one.muscle) for one in measures}
    if len(places) > _MOST_PLACES:
        best = min(
            measures, key=lambda one: (one.test.p_value if one.test else 1, -(one.value or 0))
        )
        places = {("", "")} & places or {(best.region, best.muscle)}
    return [one for one in measures if (one.region, one.muscle) in places]
