"""A question's model, and the one contrast of it that is the answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.stats import CannotTestError, MixedModel
from analysis.stats.mixed import Contrast
from analysis.study.questions.selection import Exclusion, Selection, select
from rig.study.questions import Question

ALPHA = 0.05
# Coherence's bias is about 1 / count, so this is a fifth of the chance level.
_MOST_UNEQUAL_COUNTS = 1.2


@dataclass
class Answer:
    selection: Selection
    model: MixedModel | None = None
    contrast: Contrast | None = None
    reason: str = ""
    """Why there is no contrast, with the remedy."""
    cautions: list[str] = field(default_factory=list)
    excluded: list[Exclusion] = field(default_factory=list)
    incomplete: list[Exclusion] = field(default_factory=list)

    @property
    def question(self) -> Question:
        return self.selection.question

    @property
    def participants(self) -> list[str]:
        return list(self.selection.rows["participant"].unique()) if self.contrast else []


def ask(
    question: Question,
    rows: pd.DataFrame,
    orders: Mapping[str, Sequence[str]] | None = None,
    welch: bool = False,
) -> Answer:
    """Answer a question from the rows of its measure, of which there is at least one.

    Args:
        orders: the order of the levels, for the columns in which it is not alphabetical.
        welch: let two groups have unequal variances. Only for a question without covariates.
    """
    answer = Answer(Selection(question, rows, rows["quantity"].iloc[0]))
    selection = answer.selection
    try:
        select(selection, orders or {})
        _require_people(selection)
        _require_like_counts(selection)
        answer.model, contrast = fit(selection)
        answer.contrast = (welch and without_equal_variances(selection)) or contrast
    except CannotTestError as error:
        answer.reason = str(error)
    return answer


def fit(
    selection: Selection, rows: pd.DataFrame | None = None, value: str = "value", *more: str
) -> tuple[MixedModel, Contrast]:
    """The question's model and contrast, for any column and with `more` covariates."""
    question, rows = selection.question, selection.rows if rows is None else rows
    between, within, covariates = question.between, question.within, [*question.covariates, *more]
    if within and not selection.is_factor(within):
        # A slope within people must not be fed by the differences between them.
        means = rows.groupby("participant")[within].transform("mean")
        rows = rows.assign(**{within: rows[within] - means, f"mean {within}": means})
        covariates.append(f"mean {within}")
    covariates = [name for name in covariates if rows[name].nunique() > 1]
    model = MixedModel(rows, value, between=between, within=within, covariates=covariates)
    pairs = (selection.pairs.get(name or "") for name in (between, within))
    return model, model.contrast(*pairs)


def without_equal_variances(selection: Selection) -> Contrast | None:
    """The same contrast by Welch's or the paired t test, from those who have both its levels."""
    question, pairs = selection.question, selection.pairs
    if question.covariates or not pairs or len(pairs) < len(question.columns):
        return None
    groups = [selection.rows]
    if between := question.between:
        groups = [selection.rows[selection.rows[between] == level] for level in pairs[between]]
    values = [_changes(selection, own) if question.within else own["value"] for own in groups]
    if min(map(len, values)) < 2:
        return None
    parts = np.array([own.var() / len(own) for own in values])
    if not parts.sum():
        return None
    df = parts.sum() ** 2 / sum(
        part**2 / (len(own) - 1) for part, own in zip(parts, values, strict=True)
    )
    estimate = values[-1].mean() - (values[0].mean() if between else 0)
    return Contrast(float(estimate), float(np.sqrt(parts.sum())), float(df))


def changes_by_group(answer: Answer) -> dict[str, Contrast]:
    """For an interaction, the two contrasts of which it is the difference."""
    between, within, pairs = answer.question.between, answer.question.within, answer.selection.pairs
    if not (answer.model and answer.contrast and between in pairs and within):
        return {}
    with suppress(CannotTestError):
        return {level: answer.model.change(level, pairs.get(within)) for level in pairs[between]}
    return {}


def _changes(selection: Selection, rows: pd.DataFrame) -> pd.Series:
    within = str(selection.question.within)
    first, second = (
        rows[rows[within] == level].set_index("participant")["value"]
        for level in selection.pairs[within]
    )
    return (second - first).dropna()


def complete_people(selection: Selection) -> dict[str, int]:
    """For each group of an interaction, how many people have both levels of the contrast."""
    between, rows = selection.question.between, selection.rows
    if between not in selection.pairs or selection.question.within not in selection.pairs:
        return {}
    levels = selection.pairs[between]
    return {level: len(_changes(selection, rows[rows[between] == level])) for level in levels}


def _require_people(selection: Selection) -> None:
    """Each group needs two people, and a contrast within people needs two who have both levels."""
    rows, pairs = selection.rows, selection.pairs
    between, within = selection.question.between, selection.question.within
    counts = {"has a value": rows["participant"].nunique()}
    for level in pairs.get(between or "", ()):
        own = rows["participant"][rows[between] == level]
        counts[f"in {between} {level} has a value"] = own.nunique()
    if within in pairs:
        both = "has a value at both {} {} and {}".format(within, *pairs[within])
        counts[both] = len(_changes(selection, rows))
    elif within:
        varied = rows.groupby("participant")[within].nunique() > 1
        counts[f"has values at more than one {within}"] = varied.sum()
    for what, count in counts.items():
        if count < 2:
            raise CannotTestError(
                f"{'Only one person' if count else 'Nobody'} {what}, and it takes two."
            )


def _require_like_counts(selection: Selection) -> None:
    if not selection.quantity.depends_on_epochs:
        return
    counts = [own["epochs"].mean() for own in selection.cells().values() if own["epochs"].count()]
    if counts and max(counts) > _MOST_UNEQUAL_COUNTS * min(counts):
        raise CannotTestError(
            "This measure depends on the number of epochs, and the values to be compared are "
            f"based on {min(counts):.0f} and {max(counts):.0f} on average.",
            remedy="Ask about an equalised measure, or set max_epochs in the plan.",
        )
