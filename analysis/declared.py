"""Complete a method's measures from its declaration: labels, units, counts and reasons."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from analysis.declaration import Declaration
from analysis.measures import Measure
from analysis.report.words import setting_text
from analysis.result import MethodResult
from rig.errors import ConfigError
from rig.system.plain import strict

_NO_REASON = "these data leave it undefined"


def declared_measures(
    declaration: Declaration, result: MethodResult, absences: Mapping[str, str]
) -> list[Measure]:
    """The result's measures, in the order of their declaration.

    Args:
        result: with its `method` and `settings` filled in.
        absences: why keys of its `values` are null.
    """
    values = strict(result.values)
    measures = list(result.measured)
    if declaration.measures_of:
        measures += declaration.measures_of(values, result.settings)
    elif not measures:
        names = [one.name for one in declaration.quantities]
        names = names or [name for name, value in values.items() if _is_number(value)]
        measures = [Measure(n, values[n] if _is_number(values.get(n)) else None) for n in names]
    _require_distinct(result.method, measures)

    def completed(measure: Measure) -> Measure:
        quantity, known = declaration.quantity(measure.name), result.settings | values
        basis = [(key, known.get(key)) for key in (quantity.depends_on if quantity else ())]
        return replace(
            measure,
            epochs=result.epochs_used if measure.epochs is None else measure.epochs,
            why_missing=measure.why_missing or _reason(measure, absences),
            unit=measure.unit or (quantity.unit if quantity else ""),
            label=measure.label or (quantity.label if quantity else measure.name),
            basis=measure.basis or "; ".join(f"{key}={setting_text(one)}" for key, one in basis),
        )

    order = {one.name: place for place, one in enumerate(declaration.quantities)}
    return sorted(map(completed, measures), key=lambda one: order.get(one.name, len(order)))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _reason(measure: Measure, absences: Mapping[str, str]) -> str:
    """From the null key that is the measure's own, or else the one that holds it."""
    name, region = measure.name, measure.region
    keys = [f"{region}.{name}", name, name.replace("_", ".", 1), f"behaviour.{name}", region]
    keys += [name.partition("_")[0], "behaviour"]
    return next((absences[key] for key in keys if key in absences), _NO_REASON)


def _require_distinct(method: str, measures: list[Measure]) -> None:
    counts = Counter((one.name, one.region, one.muscle, one.condition) for one in measures)
    for key in (key for key, count in counts.items() if count > 1):
        raise ConfigError(
            f"{method} gives the measure {', '.join(filter(None, key))} more than once.",
            remedy="Give each its own name, region, muscle or condition, and each muscle once.",
        )
