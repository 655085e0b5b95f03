"""The table of participants, and the flow from enrolment to analysis."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.report import style
from analysis.result import Plot
from analysis.stats.columns import in_natural_order, label
from analysis.study.design import EVERYONE
from analysis.study.results import StudyResults
from analysis.study.sessions import CALIBRATION
from rig.errors import CortirigError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Other columns may hold names or notes, so they appear only if a question uses them.
_USUAL = ("age", "sex", "gender", "side", "lesion_side", "dominant_side", "fugl_meyer")
_STATISTICS = ("mean", "sd", "median", "min", "max")


def flow_table(study: StudyResults) -> pd.DataFrame:
    """One row for each person: how far they got, and why no further."""
    people = study.people
    entries = [entry for section in study.sections for entry in section.sample.entries]
    entries = [entry for entry in entries if not entry.is_further] or entries
    recorded = {session.participant for session in people.sessions} | study.found.recorded
    recorded |= {problem.participant for problem in people.problems if problem.participant}
    no_group = "no group" if any(map(people.group_of, people.ids)) else EVERYONE
    rows = []
    for person in people.ids:
        own = [entry for entry in entries if entry.session.participant == person]
        used = [entry for entry in own if not entry.left_out]
        reasons = [
            f"{e.session.name} is in no test, because {e.left_out}." for e in own if e.left_out
        ]
        reasons += [f"{p.file}: {p.reason}" for p in people.problems if p.participant == person]
        if not (used or reasons):
            reasons = [
                "No recording is of a task that was analysed."
                if person in recorded
                else "There is no recording."
            ]
        visits = {e.session.visit for e in used if e.session.protocol != CALIBRATION}
        rows.append(
            {
                "participant": person,
                "group": people.group_of(person) or no_group,
                "recorded": person in recorded,
                "analysed": bool(used),
                **{f"visit_{visit}": visit in visits for visit in _visits(study)},
                "reason": " ".join(dict.fromkeys(reasons)),
            }
        )
    return pd.DataFrame(rows)


def _visits(study: StudyResults) -> list[int]:
    visits = {entry.session.visit for s in study.sections for entry in s.sample.counted}
    return sorted(visits) if len(visits) > 1 else []


def flow_counts(study: StudyResults, flow: pd.DataFrame) -> list[dict[str, Any]]:
    """For each group, the number of people at each stage."""
    counts = []
    for group in in_natural_order(flow["group"]):
        own = flow[flow["group"] == group]
        row: dict[str, Any] = {"group": group, "enrolled": len(own)}
        row |= {stage: int(own[stage].sum()) for stage in ("recorded", "analysed")}
        row["by_visit"] = {str(v): int(own[f"visit_{v}"].sum()) for v in _visits(study)}
        row["by_question"] = {
            str(each.number): int(own["participant"].isin(each.answer.participants).sum())
            for each in study.questions
            if each.answer.contrast
        }
        counts.append(row)
    return counts


def flow_plot(study: StudyResults, counts: list[dict[str, Any]]) -> Plot:
    caption = (
        "The flow of participants. Enrolled means listed in the participants table, or recorded."
    )
    if any(each.is_score for each in study.questions):
        caption += " A question about a score needs no recording."
    return Plot("flow", caption, partial(_draw_flow, counts))


def _draw_flow(counts: list[dict[str, Any]]) -> Figure:
    def stages(row: dict[str, Any]) -> list[str]:
        visits = ", ".join(f"visit\xa0{visit}:\xa0{n}" for visit, n in row["by_visit"].items())
        asked = ", ".join(
            f"question\xa0{number}:\xa0{n}" for number, n in row["by_question"].items()
        )
        analysed = [f"Recordings analysed: {row['analysed']}", textwrap.fill(visits, width)]
        return [
            f"{textwrap.fill(row['group'], width)}\nEnrolled: {row['enrolled']}",
            f"Recorded: {row['recorded']}",
            "\n".join(filter(None, analysed)),
            *([f"In the model of\n{textwrap.fill(asked, width)}"] if asked else []),
        ]

    width = min(36, 100 // len(counts))
    columns = [stages(row) for row in counts]
    figure, ((axes,),) = style.new_figure(height_in=0.95 * len(columns[0]))
    figure.set_figwidth(min(style.WIDTH_IN, 3.4 * len(counts)))
    box = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": "black", "lw": 0.8}
    for x, (row, texts) in enumerate(zip(counts, columns, strict=True)):
        axes.plot([x, x], [0, len(texts) - 1], color="black", linewidth=0.8, zorder=0)
        for y, text in enumerate(texts):
            axes.text(x, y, text, ha="center", va="center", bbox=box, fontsize=9)
        losses = {
            "No recording": row["enrolled"] - row["recorded"],
            "No usable session": row["recorded"] - row["analysed"],
        }
        for y, (reason, count) in enumerate(losses.items()):
            if count:
                axes.text(x + 0.02, y + 0.5, f"{reason}: {count}", va="center", fontsize=8)
    axes.set(xlim=(-0.5, len(counts) - 0.5), ylim=(len(columns[0]) - 0.5, -0.5))
    axes.set_axis_off()
    return figure


def participants_table(study: StudyResults, flow: pd.DataFrame) -> pd.DataFrame:
    """Of those whose recordings or scores were analysed, by group, at their first visit."""
    modelled = {person for each in study.questions for person in each.answer.participants}
    chosen = flow[flow["analysed"] | flow["participant"].isin(modelled)]
    people, analysed = study.people, chosen.set_index("participant")["group"]
    order = {visit: place for place, visit in enumerate(people.visit_order(), start=1)}
    places = pd.Series([order.get(str(label(row.visit)), 0) for row in people.rows], dtype=int)
    ids = pd.Series([row.id for row in people.rows], dtype=object)
    columns = {}
    for name in (n for n in dict.fromkeys([*_USUAL, *study.columns]) if people.is_column(n)):
        try:
            typed = people.typed(name)[places.sort_values(kind="stable").index]
        except CortirigError as error:  # in a column that no question needs
            study.found.warnings.append(f"The table of participants lacks {name}. {error}")
            continue
        if typed.notna().any():
            columns[name] = typed.groupby(ids).first()
    rows = []
    for group in in_natural_order(analysed):
        own = analysed.index[analysed == group]
        rows.append({"group": group, "characteristic": "participants", "n": len(own)})
        for name, column in columns.items():
            described = _described(column.reindex(own).dropna())
            rows += [{"group": group, "characteristic": name, **row} for row in described]
    return pd.DataFrame(rows, columns=["group", "characteristic", "level", "n", *_STATISTICS])


def _described(values: pd.Series) -> Iterator[dict[str, Any]]:
    if len(values) and all(isinstance(value, float) for value in values):
        numbers = values.astype(float).agg(["mean", "std", "median", "min", "max"])
        yield {"n": len(values), **dict(zip(_STATISTICS, numbers, strict=True))}
    else:
        yield from ({"level": x, "n": int((values == x).sum())} for x in in_natural_order(values))
