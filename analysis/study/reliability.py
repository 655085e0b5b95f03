"""A study's reliability: between the plan's retest visits, and between halves of each session."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis import stats
from analysis.report import style
from analysis.report.words import list_text
from analysis.result import Plot
from analysis.stats.reliability import Reliability, times_needed
from analysis.study.design import EVERYONE, Entry, Key
from analysis.study.figures import MOST_PANELS, colour_of, legend_above
from analysis.study.section import Section, by_visit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WANTED_ICC = 0.8
_NUMBERS = ("icc", "icc_low", "icc_high", "icc_consistency", "sem", "smallest_detectable_change")
_AGREEMENT = ("bias", "bias_low", "bias_high", "limit_low", "limit_high")


def retest_rows(section: Section, main: Sequence[Key]) -> list[dict[str, Any]]:
    """One for each measure and group, with a Bland-Altman plot of the `main` measures.

    Groups are never pooled: the difference between them would pass for reliability.
    """
    visits, rows, panels = sorted(section.retest), [], []
    keys = list(dict.fromkeys(key for entry in section.sample.counted for key in entry.measures))
    for group, entries in section.sample.groups().items():
        own = [entry for entry in entries if entry.session.visit in visits]
        if len({entry.session.visit for entry in own}) < 2:
            continue
        for key in keys:
            wide = by_visit(own, key).reindex(columns=visits)
            if wide.isna().all(axis=None):
                continue
            row = {"analysis": section.sample.name, "group": group, **key._asdict()}
            row |= {"unit": section.quantity(key).unit}
            is_unequal = len(section.counts(key)) > 1
            numbers, found = _agreement(
                f"{section.label(key)}, in {group}",
                wide,
                are_alike=len({e.measures[key].basis for e in own if e.value(key) is not None}) < 2,
                note="The measure depends on the number of epochs, which differs." * is_unequal,
            )
            rows.append(row | numbers | {"is_main": key in main})
            if found and key in main:
                panels.append((key, group, wide.dropna(), found))
    if panels:
        caption = (
            f"Bland–Altman plots of visit {visits[-1]} minus visit {visits[0]}. The solid line is "
            "the mean difference, with its 95 % interval shaded. The dashed lines are the limits "
            "of agreement."
        )
        draw = partial(_draw_agreement, section, panels[:MOST_PANELS])
        section.plots.append(Plot("bland_altman", caption, draw))
    return rows


def score_retest_rows(
    scores: pd.DataFrame, labels: Mapping[str, str], visits: Sequence[int]
) -> list[dict[str, Any]]:
    """The same for the scores that questions ask about. `scores` has the visits as numbers."""
    rows = []
    scores = scores[scores["visit"].isin(visits)].fillna({"group": EVERYONE})
    for (name, group), own in scores.groupby(["measure", "group"], sort=False):
        wide = own.pivot_table(index="participant", columns="visit", values="value")
        if len(wide.columns) == len(visits):
            row = {"analysis": "scores", "group": group, **Key(str(name))._asdict(), "unit": ""}
            numbers, _ = _agreement(f"{labels[str(name)]}, in {group}", wide)
            rows.append(row | numbers | {"is_main": True})
    return rows


def _agreement(
    what: str, wide: pd.DataFrame, are_alike: bool = True, note: str = ""
) -> tuple[dict[str, Any], Reliability | None]:
    """A row's numbers and words, from a table of participants by visits."""
    row: dict[str, Any] = {"n": len(wide.dropna())} | dict.fromkeys((*_NUMBERS, *_AGREEMENT))
    try:
        if not are_alike:
            raise stats.CannotTestError("The values were not measured with the same settings.")
        found = stats.icc({f"visit {visit}": wide[visit] for visit in wide.columns})
    except stats.CannotTestError as error:
        return row | {"note": error.cause, "text": f"{what}: {error.cause}"}, None
    notes = [text for text in found.warnings if "lack a value" not in text]
    if absent := list(wide.index[wide.isna().any(axis=1)]):
        notes.append(f"Left out, for lack of a value at each visit: {list_text(absent)}.")
    notes += filter(None, [note])
    numbers = (found.estimate, *found.estimate_ci, found.consistency, found.sem)
    agreement = (found.agreement.bias, *found.agreement.bias_ci, *found.agreement.limits)
    row |= zip(_NUMBERS, (*numbers, found.smallest_detectable_change), strict=True)
    row |= zip(_AGREEMENT, agreement, strict=True)
    text = " ".join([f"{what}: {found.summary()} ({row['n']} people).", *notes])
    return row | {"note": " ".join(notes), "text": text}, found


def _draw_agreement(
    section: Section, found: Sequence[tuple[Key, str, pd.DataFrame, Reliability]]
) -> Figure:
    figure, panels = style.new_panels(len(found), 3)
    for axes, (key, group, wide, reliability) in zip(panels, found, strict=True):
        first, last, agreement = wide.iloc[:, 0], wide.iloc[:, -1], reliability.agreement
        axes.axhspan(*agreement.bias_ci, color=style.SHADE, linewidth=0)
        axes.axhline(agreement.bias, color="black", linewidth=1)
        for limit in agreement.limits:
            axes.axhline(limit, color=style.CHANCE, linestyle="--", linewidth=1)
        axes.plot((first + last) / 2, last - first, "o", color=colour_of(section, group))
        title = textwrap.fill(f"{section.label(key)}, in {group}", 32)
        axes.set(title=title, xlabel="Mean of the two visits", ylabel="Difference")
    return figure


def add_split_halves(
    section: Section, halves: Mapping[Entry, dict[str, Any]], main: Sequence[Key], one_muscle: bool
) -> None:
    """The ICC between two sets of n trials is the reliability of a session of n trials."""
    rows = []
    for group, entries in section.compared.items():
        values: dict[tuple[Key, int], dict[str, list[float]]] = {}
        for entry in (entry for entry in entries if entry in halves):
            for trials, half, name, region, muscle, value in halves[entry]["values"]:
                own = values.setdefault(
                    (Key(name, region, "" if one_muscle else muscle), trials), {}
                )
                pair = own.setdefault(entry.session.participant, [math.nan, math.nan])
                pair[half] = math.nan if value is None else value
        for (key, trials), own in sorted(values.items()):
            if key in main and len(own) > len(entries) / 2:
                rows.append(_split_half_row(group, key, trials, np.array(list(own.values()))))
    if not rows:
        return
    table = pd.DataFrame(rows)
    heading = (
        "Split-half reliability. It overstates the agreement between days, and the trials needed "
        f"for an ICC of {WANTED_ICC} are an extrapolation (Spearman–Brown)"
    )
    section.tables["split_half"] = heading, table
    if len(known := table.dropna(subset="icc")):
        caption = (
            "Split-half reliability: the ICC between a session's odd and even trials, against the "
            f"trials in each half, with 95 % intervals. The dashed line is at {WANTED_ICC}."
        )
        section.plots.append(Plot("split_half", caption, partial(_draw_halves, section, known)))


def _split_half_row(group: str, key: Key, trials: int, pairs: np.ndarray) -> dict[str, Any]:
    row = {"group": group, "measure": key.measure, "region": key.region, "muscle": key.muscle}
    counts = {"trials": trials, "n": int(np.isfinite(pairs).all(axis=1).sum())}
    blank = dict.fromkeys(("icc", "icc_low", "icc_high", "trials_needed", "note"))
    try:
        found = stats.icc({"odd trials": pairs[:, 0], "even trials": pairs[:, 1]})
    except stats.CannotTestError as error:
        return row | counts | blank | {"note": error.cause}
    icc, (low, high) = found.estimate, found.estimate_ci
    numbers: dict[str, Any] = {"icc": icc, "icc_low": low, "icc_high": high}
    if low > 0:  # or the interval of the answer would have no end
        numbers["trials_needed"] = math.ceil(trials * times_needed(icc, WANTED_ICC))
    return row | counts | blank | numbers


def _draw_halves(section: Section, table: pd.DataFrame) -> Figure:
    measures = list(table.groupby(["measure", "region", "muscle"], sort=False))[:MOST_PANELS]
    figure, panels = style.new_panels(len(measures), 3, sharey=True)
    lines = {}
    for axes, (key, rows) in zip(panels, measures, strict=True):
        for group, own in rows.groupby("group", sort=False):
            colour = colour_of(section, str(group))
            axes.fill_between(own.trials, own.icc_low, own.icc_high, color=colour, alpha=0.15, lw=0)
            (lines[group],) = axes.plot(own.trials, own.icc, "o-", color=colour)
        axes.axhline(WANTED_ICC, color=style.CHANCE, linestyle="--", linewidth=1)
        axes.set_xticks(rows.trials.unique())
        axes.set(
            title=textwrap.fill(section.label(Key(*key)), 32), xlabel="Trials", ylim=(-1, 1.05)
        )
    panels[0].set_ylabel("ICC")
    legend_above(figure, list(lines.values()), list(map(str, lines)))
    return figure
