"""What else could explain an answer, or makes it less certain than its interval says."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from analysis.report.words import list_text, p_text
from analysis.stats import CannotTestError
from analysis.stats.columns import label
from analysis.study.people import LISTED
from analysis.study.questions.answer import (
    ALPHA,
    Answer,
    complete_people,
    fit,
    without_equal_variances,
)
from analysis.study.questions.selection import Selection, without_side
from analysis.study.questions.wording import column_text, interval_text, level_text
from rig.words import listed

Nuisance = Literal["eeg_uv", "emg_uv", "heart_emg_uv", "blinks_per_minute"]

# The words for each, its unit, and a size that is as good as none.
NUISANCES: dict[Nuisance, tuple[str, str, float]] = {
    "eeg_uv": ("EEG background", "µV", 0.1),
    "emg_uv": ("EMG size", "µV", 1.0),
    "heart_emg_uv": ("heartbeat in the EMG", "µV", 20.0),
    "blinks_per_minute": ("blink rate", "a minute", 2.0),
}

_SUSPECT_P = 0.1
_LEAST_RATIO = 1.2
_MANY = 0.25
_FEW_NUMBERS = 4


def read_nuisances(values: Mapping[str, Any]) -> dict[str, float]:
    """From a session's results; one that was not measured is absent."""
    found = (values.get("levels") or {}) | (values.get("cleaning") or {})
    return {name: found[name] for name in NUISANCES if found.get(name) is not None}


def cautions_of(answer: Answer, nuisances: Collection[Nuisance] = NUISANCES) -> list[str]:
    """Sentences, or none. `nuisances` are those that can move the measure."""
    selection, contrast = answer.selection, answer.contrast
    if contrast is None:
        return []
    found = [_selected(selection), _unequal_counts(selection), _unequal_variances(answer)]
    found += [_few_complete(selection), *_unlike_rows(selection), _numbered_levels(selection)]
    is_of_signals = not selection.quantity.is_behaviour and selection.rows["entry"].notna().all()
    if contrast.p_value <= ALPHA and is_of_signals:
        found += [_noise(selection), _artefacts(selection)]
        found += [_nuisance(answer, nuisance) for nuisance in nuisances]
    return [sentence for sentence in found if sentence]


def _cell_text(selection: Selection, cell: tuple[str, ...]) -> str:
    return " at ".join(map(level_text, selection.pairs, cell)) or "all"


def _selected(selection: Selection) -> str | None:
    cells = {cell: own["value"] for cell, own in selection.cells(selection.offered).items()}
    if selection.rows["entry"].isna().all() or all(v.isna().mean() < _MANY for v in cells.values()):
        return None
    counts = (f"{v.count()} of {len(v)} in {_cell_text(selection, c)}" for c, v in cells.items())
    return (
        f"Only {list_text(counts)} have a value. Sessions with a value tend to be those with a "
        "strong signal, so they may not stand for the others."
    )


def _few_complete(selection: Selection) -> str | None:
    for level, count in complete_people(selection).items():
        if count < 2:
            group = level_text(str(selection.question.between), level)
            return f"{'Only one person' if count else 'Nobody'} in {group} has both values."
    return None


def _unequal_counts(selection: Selection) -> str | None:
    if (
        not selection.quantity.depends_on_epochs
        or (counts := selection.rows["epochs"]).nunique() < 2
    ):
        return None
    return (
        f"This measure depends on the number of epochs, which ranges from {counts.min()} to "
        f"{counts.max()} here."
    )


def _unequal_variances(answer: Answer) -> str | None:
    """The model gives every group and every pair of visits one variance."""
    plain, contrast = without_equal_variances(answer.selection), answer.contrast
    if not (plain and contrast) or (plain.p_value <= ALPHA) == (contrast.p_value <= ALPHA):
        return None
    test = "Welch's t test" if answer.question.between else "A paired t test"
    who = ", of those who have both values" if answer.question.within else ""
    return (
        f"The answer depends on the model's assumption of equal variances. {test}{who} gives "
        f"{p_text(plain.p_value)} (95 % CI {interval_text(plain)})."
    )


def _unlike_rows(selection: Selection) -> list[str]:
    """Columns that differ between the rows, although the model knows nothing of them."""
    question, rows, found = selection.question, selection.rows, []
    within = question.within
    if "muscle" in rows and within != "muscle":
        rows = rows.assign(muscle=rows["muscle"].astype(object).map(without_side, "ignore"))
    for name in ("visit", "protocol", "step", "muscle", "region"):
        if name not in rows or name in question.columns or rows[name].nunique() < 2:
            continue
        is_designed = bool(within) and (
            within not in selection.pairs
            or rows.groupby(within, observed=True)[name].nunique().max() == 1
        )
        if is_designed or (name == "step" and rows["protocol"].nunique() > 1):
            continue
        levels = listed(sorted(rows[name].dropna().astype(object).map(label).dropna().unique()))
        remedy = f' To allow for that, add "{name}" to covariates.' * (name == "visit")
        found.append(f"The values come from more than one {name} ({levels}).{remedy}")
    return found


def _numbered_levels(selection: Selection) -> str | None:
    name = selection.question.between
    if not name or name in selection.pairs:
        return None
    values = selection.rows.groupby("participant")[name].first()
    if values.nunique() > min(_FEW_NUMBERS, len(values) / 2):
        return None
    return (
        f"The column {column_text(name)} has only {values.nunique()} values, and was taken as a "
        "quantity. If they name groups, choose two with "
        f"contrast = {{ {name.removeprefix(LISTED)} = [A, B] }}."
    )


def _noise(selection: Selection) -> str | None:
    for own in selection.cells().values():
        if np.mean([entry.significant is False for entry in own["entry"]]) <= 0.5:
            return None
    return "Most of these sessions are no better than chance, so this compares their noise."


def _artefacts(selection: Selection) -> str | None:
    cells = [list(own["entry"]) for own in selection.cells().values()]
    kinds = sorted({kind for own in cells for entry in own for kind in entry.cautions})
    uneven = [
        kind
        for kind in kinds
        if np.ptp([np.mean([kind in entry.cautions for entry in own]) for own in cells]) > _MANY
    ]
    if not uneven:
        return None
    return f"One side of the comparison has more artefact warnings ({list_text(uneven)})."


def _nuisance(answer: Answer, nuisance: Nuisance) -> str | None:
    """Only one that shows the same contrast, and at equal levels of which the measure does not."""
    selection, (words, unit, floor) = answer.selection, NUISANCES[nuisance]
    sizes = [entry.nuisances.get(nuisance, np.nan) for entry in selection.rows["entry"]]
    rows = selection.rows.assign(nuisance=np.log(floor + np.array(sizes)))
    means = pd.Series({c: own["nuisance"].mean() for c, own in selection.cells(rows).items()})
    is_slope = len(selection.pairs) < len(
        {answer.question.between, answer.question.within} - {None}
    )
    if means.isna().any() or not selection.pairs or is_slope:
        return None
    signs = [1, -1, -1, 1][: len(means)]
    if abs(means.to_numpy() @ signs) < np.log(_LEAST_RATIO):
        return None
    levels = (
        f"{max(0, np.exp(mean) - floor):.3g} in {_cell_text(selection, cell)}"
        for cell, mean in zip(selection.cells(), means, strict=True)
    )
    opening = f"The {words} differs too ({unit}: {list_text(levels)})"
    try:
        if fit(selection, rows, "nuisance")[1].p_value > _SUSPECT_P:
            return None
        adjusted = fit(selection, rows, "value", "nuisance")[1]
    except CannotTestError:
        return f"{opening}, and these data cannot separate its effect."
    assert answer.contrast
    if adjusted.p_value <= ALPHA and adjusted.estimate * answer.contrast.estimate > 0:
        return None
    return f"{opening}. Adjusted for it, the difference is not shown ({p_text(adjusted.p_value)})."
