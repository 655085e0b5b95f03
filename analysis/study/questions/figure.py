"""A question's figure: everybody's values with the model's means, and the contrast beside them."""

from __future__ import annotations

import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report import style
from analysis.result import Plot
from analysis.study.questions import wording
from analysis.study.questions.declared import DeclaredQuestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def question_plot(declared: DeclaredQuestion) -> Plot | None:
    answer = declared.answer
    if answer.contrast is None:
        return None
    question, pairs = answer.question, answer.selection.pairs
    caption = f"Question {declared.number}. {wording.subject_text(answer.selection)}. "
    caption += (
        "Left: each thin line is a participant"
        if question.within and _along(declared) == question.within
        else "Left: each dot is a participant"
    )
    if _along(declared) in pairs:
        caption += ", and the large marks are the model's means with their 95 % intervals"
    elif question.between and _along(declared) == question.between:
        caption += ", with a plain least-squares line"
    caption += f". Right: {wording.contrast_text(answer.selection)}, with its 95 % interval."
    return Plot(f"question_{declared.number}", caption, partial(_draw, declared))


def _along(declared: DeclaredQuestion) -> str | None:
    """The column on the horizontal axis: a number if there is one."""
    question, pairs = declared.answer.question, declared.answer.selection.pairs
    terms = [name for name in (question.within, question.between) if name]
    return next((name for name in terms if name not in pairs), terms[0] if terms else None)


def _draw(declared: DeclaredQuestion) -> Figure:
    answer, along = declared.answer, _along(declared)
    selection, question = answer.selection, answer.question
    figure, ((left, right),) = style.new_figure(1, 2, 3.6, width_ratios=[3.2, 1])
    figure.set_figwidth(7.0)
    rows = selection.rows
    split = next((name for name in selection.pairs if name != along), None)
    series = list(rows.groupby(split, observed=True)) if split else [("", rows)]
    for number, (level, own) in enumerate(series):
        colour = style.COLOURS[number % len(style.COLOURS)]
        shift = 0.12 * (number - (len(series) - 1) / 2)
        if along and along not in selection.pairs:
            x = own[along]
            if along == question.between and x.nunique() > 1:
                ends = np.array([x.min(), x.max()])
                left.plot(ends, np.polyval(np.polyfit(x, own["value"], 1), ends), color=colour)
        elif along:
            x = own[along].cat.codes + shift
            means = [m for m in declared.means() if not split or m["between"] == level]
            role = "within" if along == question.within else "between"
            places = [list(own[along].cat.categories).index(mean[role]) + shift for mean in means]
            _means(left, places, means, colour, is_joined=role == "within")
        else:
            x = pd.Series(0.0, own.index)
        if along and along == question.within:
            for _, person in own.assign(x=x).sort_values("x").groupby("participant"):
                left.plot(
                    person["x"], person["value"], ".-", color=colour, linewidth=0.7, alpha=0.4
                )
        else:
            spread = 0 if along not in (None, *selection.pairs) else np.linspace(-0.3, -0.1, len(x))
            left.plot(x + spread, own["value"], "o", color=colour, markersize=4.5, alpha=0.7)
        left.plot([], [], "o", color=colour, label=wording.level_text(split or "", str(level)))
    if along in selection.pairs:
        levels = rows[along].cat.categories
        counts = [rows["participant"][rows[along] == level].nunique() for level in levels]
        ticks = [f"{textwrap.fill(x, 14)}\nn = {n}" for x, n in zip(levels, counts, strict=True)]
        left.set_xticks(range(len(levels)), ticks)
        left.set_xlim(-0.5, len(levels) - 0.5)
    elif along is None:
        left.set(xticks=[], xlim=(-0.6, 0.2))
    name = wording.column_text(along or "")
    left.set(
        xlabel=name[:1].upper() + name[1:], ylabel=textwrap.fill(selection.quantity.heading, 36)
    )
    if split:
        figure.legend(*left.get_legend_handles_labels(), loc="outside upper left", ncols=3)

    assert answer.contrast
    mean = {"estimate": answer.contrast.estimate, "estimate_ci": answer.contrast.interval()}
    right.axhline(0, color=style.CHANCE, linestyle="--", linewidth=1)
    _means(right, [0], [mean], "black", is_joined=False)
    unit = wording.unit_text(selection)
    kind = "Mean" if along is None else "Difference" if along in selection.pairs else "Slope"
    per = " per unit" * (kind == "Slope")
    right.set(xticks=[], ylabel=kind + f" ({unit}{per})" * bool(unit))
    right.spines["bottom"].set_visible(False)
    return figure


def _means(axes: Any, places: list[float], means: list[dict], colour: str, is_joined: bool) -> None:
    axes.errorbar(
        places,
        [mean["estimate"] for mean in means],
        [mean["estimate_ci"][1] - mean["estimate"] for mean in means],
        fmt="o-" if is_joined else "o",
        color=colour,
        linewidth=2,
        markersize=7,
        zorder=3,
    )
