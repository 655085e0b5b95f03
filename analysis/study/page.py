"""The study's report: one file that needs no network, with its figures embedded."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.report.words import list_text, p_text
from analysis.stats.ranks import POOLED_VISITS
from analysis.study.manuscript.figures import NumberedFigure
from analysis.study.questions import wording
from analysis.study.questions.answer import ALPHA
from analysis.study.questions.declared import DeclaredQuestion
from analysis.study.results import StudyResults
from analysis.study.section import ExploratoryTest, Section
from rig.system.html import render_page
from rig.words import count_of

_MOST_ROWS_UNFOLDED = 12
_TEST_NAMES = {
    "student": "Student's t",
    "welch": "Welch's t",
    "paired": "Paired t",
    "anova": "ANOVA",
    "ancova": "ANCOVA",
    "mixed": "Mixed model",
}


def render_study(
    study: StudyResults,
    content: dict[str, Any],
    figures: Mapping[str, Sequence[NumberedFigure]],
    tables: Mapping[str, pd.DataFrame],
    methods: Mapping[str, str],
) -> str:
    """`content` is results.json, `figures` are by their place, and `tables` by their file."""
    sessions = [*content["sessions"], *content["further_sessions"]]
    people, files = ({row[key] for row in sessions} for key in ("participant", "file"))
    parts = []
    for section in study.sections:
        own = section.sample.name
        families: dict[str, list[dict[str, Any]]] = {}
        for test in section.tests:
            families.setdefault(test.family, []).append(_test_cells(section, test))
        keys = {
            (key.measure, key.region, key.muscle, key.condition): key for key in section.rows["key"]
        }
        retest = [
            row
            | {
                "label": section.label(
                    keys[row["measure"], row["region"], row["muscle"], row["condition"]]
                )
            }
            for row in content["reliability"]
            if row["analysis"] == own
        ]
        parts.append(
            {
                "name": own,
                "title": section.heading,
                "about": section.declaration.about,
                "findings": section.findings,
                "design": _design(section, content["analyses"][own]),
                "warnings": section.warnings,
                "families": families,
                "tables": [each for each in section.tables.values() if each[0]],
                "retest": sorted(retest, key=lambda row: not row["is_main"]),
                "sessions": [row for row in sessions if row["analysis"] == own],
            }
        )
    flow = tables["manuscript/flow.csv"]
    return render_page(
        "analysis.study",
        "study.html",
        title=f"Study: {study.name}",
        subtitle=f"{count_of(len(files), 'session')} of {count_of(len(people), 'participant')}",
        is_simulated=study.found.is_simulated,
        content=content,
        questions=[
            _question(*pair) for pair in zip(study.questions, content["questions"], strict=True)
        ],
        unanswered=[each.warning for each in study.questions],
        parts=parts,
        figures=figures,
        participants=_by_group(tables["manuscript/participants.csv"], study.questions),
        losses=flow[flow["reason"] != ""].to_dict("records"),
        methods=methods,
        retest=list_text(study.plan.retest),
        cell=_cell,
        p_text=p_text,
        most_rows=_MOST_ROWS_UNFOLDED,
    )


def _question(declared: DeclaredQuestion, content: dict[str, Any]) -> dict[str, Any]:
    answer, question = declared.answer, declared.question
    terms = " and ".join(wording.column_text(n) for n in (question.between, question.within) if n)
    heading = question.name or answer.selection.quantity.label + f", by {terms}" * bool(terms)
    # Never "yes": the lab's own words may ask about the opposite direction.
    shown = f"{wording.finding_text(answer.selection)} is shown"
    shown += ", with a caution." if answer.cautions else "."
    return content | {
        "heading": heading,
        "verdict": {None: "No answer.", False: "Not shown.", True: shown}[declared.shown],
        "sentence": declared.text,
        "notes": answer.model.warnings if answer.model else [],
        "factors": [
            wording.column_text(name or "")
            for name in (answer.question.between, answer.question.within)
        ],
    }


def _by_group(table: pd.DataFrame, questions: Sequence[DeclaredQuestion]) -> pd.DataFrame:
    """The table of participants as a paper prints it, with a column for each group."""

    def words(rows: pd.DataFrame) -> str:
        row = rows.iloc[0]
        if pd.notna(row["mean"]):
            spread = f" ± {_cell(row['sd'])}" * pd.notna(row["sd"])
            return (
                f"{_cell(row['mean'])}{spread} ({row['min']:g} to {row['max']:g}; n = {row['n']})"
            )
        if pd.isna(row["level"]):
            return str(row["n"])
        return ", ".join(f"{each.level} {each.n}" for each in rows.itertuples())

    scores = (each.answer.selection.quantity for each in questions if each.is_score)
    labels = {score.name: score.label for score in scores}
    cells: dict[str, dict[str, str]] = {}
    for (group, name), rows in table.groupby(["group", "characteristic"], sort=False):
        text = labels.get(str(name)) or wording.column_text(str(name))
        cells.setdefault(text[:1].upper() + text[1:], {})[str(group)] = words(rows)
    return pd.DataFrame.from_dict(cells, orient="index").fillna("–")


def _design(section: Section, summary: dict[str, Any]) -> str:
    if not summary["groups"]:
        return "No session could enter a test."
    sample, is_timed = section.sample, bool(section.followed())
    groups = [
        f"{name} (n = {own['compared']}"
        + "".join(f", visit {visit}" for visit in own["compared_at_visits"] if is_timed)
        + ")"
        for name, own in summary["groups"].items()
    ]
    parts = [f"Comparisons at one visit take {list_text(groups)}."]
    if sample.main_step:
        parts.append(f"Groups and visits are compared at the step {sample.main_step}.")
    if any(key.condition for key in section.rows["key"]):
        parts.append("Conditions are pooled, except where they are compared.")
    if sample.equal_count:
        is_unequal = any(len(section.counts(key)) > 1 for key in section.keys(*section.quantities))
        parts.append(
            f"The common count is {sample.equal_count} epochs"
            + f", and {sample.condition_count} in each condition" * bool(sample.condition_count)
            + (", but not for every measure (see below)." if is_unequal else ".")
        )
    if settings := list_text(f"{key} = {value}" for key, value in sample.settings.items()):
        parts.append(f"Settings: {settings}.")
    if any(key.region for key in section.rows["key"]):
        parts.append("With a paretic arm, the contralateral hemisphere is the lesioned one.")
    return " ".join(parts)


def _test_cells(section: Section, test: ExploratoryTest) -> dict[str, Any]:
    cells: dict[str, Any] = {"measure": section.label(test.key), "comparison": test.comparison}
    result = test.result
    if result is None:
        return cells | {"reason": test.reason}
    notes = [text for text in result.warnings if text != POOLED_VISITS]
    for name in ("levene", "interaction"):
        # A failed check has a warning of its own, with its p.
        if name in result.related and result.related[name].p_value > ALPHA:
            label = "Levene's" if name == "levene" else "Group × covariate"
            notes.insert(0, f"{label} p = {result.related[name].p_value:.2g}.")
    described = [] if result.statistic_name == "r" else result.groups
    corrected = test.q_value if result.p_adjusted is None else result.p_adjusted
    statistic = replace(result, effect_size=None).summary()
    effects = [f"{result.effect_name} = {result.effect_size:.2f}"] if result.effect_size else []
    if result.estimate_ci:
        low, high = map(_cell, result.estimate_ci)
        what = "" if result.statistic_name == "r" else f"difference {_cell(result.estimate)}, "
        effects.append(f"{what}95 % CI {low} to {high}")
    elif result.estimate is not None:
        effects.append(f"difference {_cell(result.estimate)}, too few for a 95 % CI")
    is_fair = not (test.pools_visits or test.unequal_counts)
    return cells | {
        "reason": "",
        "groups": [
            f"{group.name}: {_cell(group.mean)} ± {_cell(group.sd)} ({group.n})"
            for group in described
        ],
        "result": f"{_TEST_NAMES.get(result.test, result.test.capitalize())}: {statistic}".replace(
            " = ", "\xa0=\xa0"
        ),
        "effects": effects,
        "notes": " ".join(notes),
        "pools_visits": test.pools_visits,
        "q": "" if test.q_value is None else f"{test.q_value:.2g}",
        "unequal_counts": test.unequal_counts,
        "passes": is_fair and corrected is not None and corrected <= ALPHA,
    }


def _cell(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "–" if value in (None, "") else str(value).replace("_", " ")
