"""The analysis settings of a study's plan."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from analysis.methods import Method, installed_method, method_names
from rig.errors import ConfigError, suggest
from rig.recording.meta import Meta
from rig.study.departures import changed_settings
from rig.study.plan import PLAN_NAME, StudyPlan, as_fields, as_name, load_plan, parse_plan

_DEEPEST = 3
"""A recording lies in the study's folder, in its data folder, or in a participant's in that."""


def checked_plan(
    folder: Path, own_files: bool = False, own: tuple[str, ...] = ()
) -> StudyPlan | None:
    """`load_plan`, with the analysis settings checked too. `own` names a lab's methods."""
    plan = load_plan(folder, own_files=own_files)
    if plan:
        _check(plan, own)
    return plan


def _check(plan: StudyPlan, own: tuple[str, ...]) -> None:
    folder = plan.path.parent
    files = [path.stem for pattern in ("*.py", "*/*.py") for path in folder.glob(pattern)]
    for table in plan.analysis:
        if as_name(table) in method_names():
            _planned(plan, installed_method(as_name(table)))
        elif as_name(table) not in map(as_name, [*files, *own]):
            raise ConfigError(
                f"{plan.where('analysis', table)}: there is no analysis method {table}.",
                remedy=f"{suggest(table, method_names())} Keep the file of one of your own in the "
                "study's folder.",
            )


def plan_of(file: Path, meta: Meta, own: tuple[str, ...] = ()) -> StudyPlan | None:
    """That of the study that the file lies in or was recorded in; else the copy that it holds."""
    step = meta.step if meta.step and meta.step.plan_text else None
    folders = [
        *file.absolute().parents[:_DEEPEST],
        *([Path(step.plan_file).parent] if step else []),
    ]
    for folder in folders:
        if plan := checked_plan(folder, own=own):
            return plan
    # Its steps may name protocols that this computer lacks.
    return parse_plan(step.plan_text, Path(PLAN_NAME), check_steps=False) if step else None


def following(
    plan: StudyPlan | None, method: Method, given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The settings to use, and how `given` departs from a plan that has a table for the method."""
    planned = _planned(plan, method) if plan else None
    given = method.settings.with_present_names(given)
    if planned is None:
        return dict(given), []
    where = f"Settings of {method.name}"
    return {**planned, **given}, changed_settings(method.settings, planned, given, where)


def departures_of(plan: StudyPlan, given: Mapping[str, Any]) -> list[str]:
    """Of the installed methods that the plan has tables for, before any is run."""
    found = []
    for name in (name for name in map(as_name, plan.analysis) if name in method_names()):
        method = installed_method(name)
        own = {key.removeprefix(f"{name}."): value for key, value in given.items()}
        own = method.settings.with_present_names(own)
        known = {key: value for key, value in own.items() if key in method.settings.model_fields}
        found += following(plan, method, known)[1]
    return found


def _planned(plan: StudyPlan, method: Method) -> dict[str, Any] | None:
    for table, values in plan.analysis.items():
        if as_name(table) == as_name(method.name):
            if key := next((key for key in values if as_name(key) == "lesion-side"), None):
                where = plan.where("analysis", table, key)
                remedy = "Put it in the participants table."
                raise ConfigError(f"{where}: the lesion side is each person's own.", remedy=remedy)
            values = as_fields(method.settings.with_present_names(values), method.settings)
            method.settings.parse(values, partial(plan.where, "analysis", table))
            return values
    return None
