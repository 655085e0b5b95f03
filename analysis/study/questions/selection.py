"""The rows that a question is about, and why everybody else is not among them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from analysis.declaration import Quantity
from analysis.measures import POOLED
from analysis.stats import CannotTestError
from analysis.stats.columns import in_natural_order, label
from analysis.stats.mixed import Pair
from analysis.study.people import LISTED
from rig.errors import suggest
from rig.study.questions import Question
from rig.words import listed

DESIGN = ("region", "muscle", "condition", "visit", "protocol", "step", "side")
"""The columns in which one person's rows of one measure can differ."""

_FACTORS = (*DESIGN, "group", "arm", "dominance")
_ARMS = {"paretic", "non-paretic"}
_MOST_UNLIKE = 0.25


@dataclass(frozen=True)
class Exclusion:
    participant: str
    reason: str
    level: str | None = None
    """For a person who stays in the model, the level of `within` that they lack."""


@dataclass
class Selection:
    """Filled in step by step, so that a question that cannot be answered still says who is out."""

    question: Question
    rows: pd.DataFrame
    """Those in the model. Its factors are categorical."""
    quantity: Quantity
    offered: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The rows that the question asks for, including those without a value."""
    pairs: dict[str, Pair] = field(default_factory=dict)
    """For each term that is a factor, the two levels of the contrast."""
    dropped: list[Exclusion] = field(default_factory=list)

    def is_factor(self, name: str) -> bool:
        return isinstance(self.rows[name].dtype, pd.CategoricalDtype)

    def cells(self, rows: pd.DataFrame | None = None) -> dict[tuple[str, ...], pd.DataFrame]:
        """The rows of each combination of levels that the contrast compares."""
        found = {(): self.rows if rows is None else rows}
        for name, pair in self.pairs.items():
            found = {
                (*cell, level): own[own[name] == level]  # type: ignore[misc]
                for cell, own in found.items()
                for level in pair
            }
        return found  # type: ignore[return-value]

    def absences(
        self, everybody: Sequence[str], why: Callable[[str, int | None], str]
    ) -> tuple[list[Exclusion], list[Exclusion]]:
        """Those who are not in the model, and the levels that those in it lack.

        `why` explains that a participant has no row at all, or none at a visit.
        """
        within, present = self.question.within, set(self.rows["participant"])
        reasons = {(each.participant, each.level): each.reason for each in self.dropped}
        excluded, incomplete = [], []
        for person in everybody:
            if person not in present:
                own = dict.fromkeys(text for (who, _), text in reasons.items() if who == person)
                excluded.append(Exclusion(person, "; ".join(own) or why(person, None)))
            elif within in self.pairs:
                has = set(self.rows[within][self.rows["participant"] == person])
                for level in (each for each in self.rows[within].cat.categories if each not in has):
                    is_visit = within == "visit" and level.isdecimal()
                    usual = why(person, int(level)) if is_visit else "there is no value"
                    incomplete.append(Exclusion(person, reasons.get((person, level), usual), level))
        return excluded, incomplete


def select(selection: Selection, orders: Mapping[str, Sequence[str]]) -> None:
    """Narrow the rows to one for each person and level.

    Args:
        orders: the order of the levels, for the columns in which it is not alphabetical.

    Raises:
        CannotTestError: if no row fits, or the question leaves open which rows are meant.
    """
    _name_arms(selection)
    _apply_where(selection)
    _prefer_whole(selection)
    question = selection.question
    for name in question.columns:
        _type_column(selection, name, orders.get(name, ()))
    left_out = selection.rows["left_out"]
    _drop(selection, left_out.notna(), lambda row: f"{row.file} is in no test: {row.left_out}")
    for name in filter(None, (question.between, question.within)):
        _drop(selection, selection.rows[name].isna(), lambda _, name=name: f"{name} is not known")
    _refuse_ambiguity(selection)
    for name in filter(None, (question.between, question.within)):
        if selection.is_factor(name):
            selection.pairs[name] = _pair(selection, name)
    selection.offered = selection.rows
    _drop(selection, selection.rows["value"].isna(), _why_no_value)
    for name in question.covariates:
        _drop(selection, selection.rows[name].isna(), lambda _, name=name: f"{name} is not known")
    _require_one_unit(selection)
    _keep_one_basis(selection)


def _drop(selection: Selection, unwanted: pd.Series, why: Callable[..., str]) -> None:
    if not unwanted.any():
        return
    within = selection.question.within
    for _, row in selection.rows[unwanted].iterrows():
        level = label(row[within]) if within else None
        selection.dropped.append(Exclusion(row["participant"], why(row), level))
    selection.rows = selection.rows[~unwanted]


def _why_no_value(row: pd.Series) -> str:
    return "there is no value" + (f", because {row.why_missing}" * isinstance(row.why_missing, str))


def _name_arms(selection: Selection) -> None:
    """With lesions on either side, left against right would cancel what is asked about."""
    question, rows = selection.question, selection.rows
    if "arm" not in rows:
        return

    def of_arms(table: Mapping[str, tuple]) -> dict[str, tuple]:
        return {
            "arm" if name == "side" and set(map(label, levels)) <= _ARMS else name: levels
            for name, levels in table.items()
        }

    contrast = of_arms(question.contrast)
    update: dict[str, object] = {"where": of_arms(question.where), "contrast": contrast}
    if question.within == "side" and "side" not in contrast and rows["arm"].notna().any():
        update["within"] = "arm"
        if question.between and rows.groupby(question.between)["arm"].count().min() == 0:
            raise CannotTestError(
                "Only some groups have a paretic arm, so it is not clear which arms to compare.",
                remedy='Write within = "dominance", or contrast = { side = ["left", "right"] }.',
            )
    selection.question = question.model_copy(update=update)


def _apply_where(selection: Selection) -> None:
    for name, levels in selection.question.where.items():
        rows = selection.rows
        present = rows[name].astype(object).map(_level)
        if name == "condition":
            present = present.where(present.notna(), POOLED)
        wanted = [_level(level) for level in levels]
        for level, typed in zip(wanted, levels, strict=True):
            if level and level not in set(present):
                known = in_natural_order(present.dropna())
                raise CannotTestError(
                    f"No row of this measure has {name} {typed}.",
                    remedy=suggest(level, known) if known else f"It has no {name}: remove that.",
                )
        keep = present.isin(wanted) | (present.isna() & (None in wanted))
        chosen = f"{name.removeprefix(LISTED)} {' or '.join(map(str, levels))}"
        reason = f"the question is only about {chosen}"
        if name == "visit":
            reason = f"there is no value at {chosen}"
        for person in set(rows["participant"]) - set(rows["participant"][keep]):
            selection.dropped.append(Exclusion(person, reason))
        selection.rows = rows[keep]


def _level(cell: object) -> str | None:
    return (text := label(cell)) and text.replace("_", " ")


def _prefer_whole(selection: Selection) -> None:
    """A question that names no region, muscle or condition means the value over all of them."""
    question = selection.question
    for name in (name for name in ("region", "muscle", "condition") if name in selection.rows):
        rows = selection.rows
        is_whole = rows[name].isin(["", POOLED])
        is_term = name in question.columns or (name, question.within) == (
            "region",
            "lesion_relation",
        )
        if is_term and not is_whole.all():
            for person in set(rows["participant"]) - set(rows["participant"][~is_whole]):
                selection.dropped.append(Exclusion(person, f"the recording has only one {name}"))
            selection.rows = rows[~is_whole]
        elif name not in question.where and is_whole.any():
            selection.rows = rows[is_whole]


def _type_column(selection: Selection, name: str, order: Sequence[str]) -> None:
    question, column = selection.question, selection.rows[name]
    is_number = pd.api.types.is_numeric_dtype(column) and name not in _FACTORS
    # The difference between two numbered levels is what a reader expects, and not a slope.
    has_levels = name in question.contrast or (
        column.nunique() == 2 and name not in question.covariates
    )
    if not is_number or has_levels:
        own = column.astype(object).map(label)
        present = in_natural_order(own.dropna())
        levels = [level for level in dict.fromkeys([*order, *present]) if level in present]
        selection.rows = selection.rows.assign(**{name: own.astype(pd.CategoricalDtype(levels))})


def _refuse_ambiguity(selection: Selection) -> None:
    question, rows = selection.question, selection.rows
    if rows.empty:
        reasons = Counter(each.reason for each in selection.dropped).most_common(1)
        raise CannotTestError(
            "No row is left" + "".join(f", because {r}" for r, _ in reasons) + "."
        )
    within, between = question.within, question.between
    is_slope = within is not None and not selection.is_factor(within)
    roles = ["participant", *(["visit"] if is_slope else [within] if within else [])]
    if (twice := rows[rows.duplicated(roles, keep=False)]).size:
        varying = twice.groupby(roles, observed=True, dropna=False)
        names = [n for n in DESIGN if n in rows and varying[n].nunique(dropna=False).max() > 1]
        name = next(iter(names), "file")
        name = "arm" if name == "side" and "arm" in rows and twice["arm"].notna().all() else name
        levels = in_natural_order(twice[name].astype(object).map(label).dropna())
        usual = "contralateral" if "contralateral" in levels else levels[-1]
        example = usual if name == "visit" and usual.isdecimal() else f'"{usual}"'
        raise CannotTestError(
            f"It is not clear which {name} is meant: {twice['participant'].iloc[0]} has more than "
            f"one row. The choices are {listed(levels)}.",
            remedy=f"Choose one with where = {{ {name} = {example} }}"
            + ("." if within else f', or compare them with within = "{name}".'),
        )
    named = {*question.columns, *question.where}
    if "arm" in rows and rows["arm"].nunique() > 1 and not named & {"arm", "side", "dominance"}:
        others = listed(list(rows["participant"][rows["arm"] == "non-paretic"].unique()))
        raise CannotTestError(
            f"The rows mix paretic arms with the other arm (of {others}).",
            remedy='Choose with where = { arm = "paretic" }, or correct side and lesion_side in '
            "the participants table.",
        )
    if between and (counts := rows.groupby("participant")[between].nunique()).max() > 1:
        raise CannotTestError(
            f"The {between} of {counts.idxmax()} differs between rows, so it cannot be `between`.",
            remedy=f'Write within = "{between}", or give its first value a column of its own.',
        )


def _pair(selection: Selection, name: str) -> Pair:
    column = selection.rows[name].cat.remove_unused_categories()
    selection.rows = selection.rows.assign(**{name: column})
    levels = list(column.cat.categories)
    if name in selection.question.contrast:
        by_spelling = {_level(level): level for level in levels}
        first, second = (_level(level) for level in selection.question.contrast[name])
        for level in (level for level in (first, second) if level not in by_spelling):
            raise CannotTestError(
                f"No row of this measure has {name} {level}.", remedy=suggest(str(level), levels)
            )
        pair = by_spelling[first], by_spelling[second]
        if name not in ("visit", "step") and levels.index(pair[0]) > levels.index(pair[1]):
            # A figure must rise from left to right when the answer is positive.
            selection.rows[name] = column.cat.reorder_categories(levels[::-1])
        return pair
    if len(levels) < 2:
        raise CannotTestError(f"There is only one {name}, {levels[0]}, so nothing can be compared.")
    return levels[0], levels[-1]


def _require_one_unit(selection: Selection) -> None:
    units = sorted(set(filter(None, selection.rows.get("unit", pd.Series()).dropna())))
    if len(units) > 1:
        raise CannotTestError(
            f"The values have different units: {listed(units)}.",
            remedy="Choose those of one protocol, step or muscle with where.",
        )
    if units:
        selection.quantity = selection.rows["quantity"].iloc[0]


def _keep_one_basis(selection: Selection) -> None:
    """Values from unlike windows or bands are different measures, unless that is what is asked."""
    rows, within = selection.rows, selection.question.within
    if "basis" not in rows or rows["basis"].nunique() < 2:
        return
    is_by_design = within in ("condition", "step", "protocol", "region", "muscle")
    parts = rows[within] if is_by_design else pd.Series("", rows.index)
    usual = rows.groupby(parts, observed=True)["basis"].transform(lambda own: own.mode().iloc[0])
    unlike = rows["basis"] != usual
    if unlike.mean() > _MOST_UNLIKE:
        raise CannotTestError(
            f"The values were not measured alike: {unlike_bases(rows['basis'])}.",
            remedy="Give every session the same settings, in the plan's [analysis] table.",
        )
    _drop(selection, unlike, lambda row: f"it was measured with other settings ({row.basis})")


def without_side(muscle: str) -> str:
    """A muscle is the same one in a left and in a right arm."""
    return re.sub(r"(?i)(?<![a-z])(left|right)[_ -]|[_ -](left|right)$", "", muscle)


def unlike_bases(bases: pd.Series) -> str:
    counts = bases.value_counts()
    shown = [f"{count} with {basis or 'no such setting'}" for basis, count in counts[:2].items()]
    return "; ".join(shown) + (f"; and {counts[2:].sum()} others" * (len(counts) > 2))
