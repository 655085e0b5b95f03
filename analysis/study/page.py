"""The group report: one file that needs no network, with its figures embedded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from analysis.methods import BUILT_IN, installed_method
from analysis.report.page import Drawing
from analysis.report.words import list_text
from analysis.stats.ranks import POOLED_VISITS
from analysis.study.section import ALPHA, Section, Test
from rig.system.html import render_page

_MOST_ROWS_UNFOLDED = 12
_TEST_NAMES = {
    "student": "Student's t", "paired": "Paired t", "anova": "ANOVA", "ancova": "ANCOVA",
    "friedman": "Friedman", "rank-sum": "Rank-sum", "signed-rank": "Signed-rank",
    "pearson": "Pearson", "repeated-measures": "Repeated-measures",
}  # fmt: skip


def render_study(
    name: str,
    content: dict[str, Any],
    sections: Sequence[Section],
    figures: Mapping[str, Sequence[Drawing]],
) -> str:
    """`content` is results.json; `figures` holds each section's own."""
    sessions = content["sessions"]
    people, files = ({row[key] for row in sessions} for key in ("participant", "file"))
    parts = []
    for section in sections:
        own = section.sample.name
        families: dict[str, list[dict[str, Any]]] = {}
        for test in section.tests:
            families.setdefault(test.family, []).append(_test_cells(section, test))
        parts.append(
            {
                "name": own,
                "title": section.title
                + own.removeprefix(section.sample.method).replace("_", ": ", 1),
                "about": (name := section.sample.method) in BUILT_IN
                and installed_method(name).declaration.about,
                "findings": section.findings,
                "design": _design(content["analyses"][own]),
                "warnings": section.warnings,
                "figures": figures[own],
                "families": families,
                "tables": section.tables,
            }
        )
    return render_page(
        "analysis.study",
        "study.html",
        title=f"Study: {name}",
        subtitle=" · ".join(
            f"{len(own)} {word}{'s' * (len(own) != 1)}"
            for own, word in ((people, "participant"), (files, "session"))
        ),
        content=content,
        parts=parts,
        cell=_cell,
        most_rows=_MOST_ROWS_UNFOLDED,
    )


def _design(summary: dict[str, Any]) -> str:
    groups = [
        f"{name} (n = {own['compared']}"
        + "".join(
            f", visit {visit}" for visit in own["compared_at_visits"] if own["repeated_visits"]
        )
        + ")"
        for name, own in summary["groups"].items()
    ]
    if not groups:
        return "No session could enter a test."
    count = summary["equalised_epochs"]
    settings = list_text(f"{key} = {value}" for key, value in summary["settings"].items())
    return (
        f"Group comparisons take one session per participant: {list_text(groups)}. "
        + (f"Every estimate rests on {count} epochs. " if count else "")
        + (f"Settings: {settings}. " if summary["settings"] else "")
        + "Hemispheres are named by the tested arm: with a paretic arm, contralateral is "
        "ipsilesional. Tests are two-sided, and q is the Benjamini-Hochberg false discovery rate "
        "within each table; bold marks q ≤ 0.05. Each session's report has its Methods paragraph."
    )


def _test_cells(section: Section, test: Test) -> dict[str, Any]:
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
    return cells | {
        "reason": "",
        "groups": [
            f"{group.name}: {_cell(group.mean)} ± {_cell(group.sd)} ({group.n})"
            for group in described
        ],
        "result": f"{_TEST_NAMES[result.test]}: {statistic}".replace(" = ", "\xa0=\xa0"),
        "effects": effects,
        "notes": " ".join(notes),
        "pools_visits": test.pools_visits,
        "q": "" if test.q_value is None else f"{test.q_value:.2g}",
        "passes": corrected is not None and corrected <= ALPHA and not test.pools_visits,
    }


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "–" if value is None else str(value).replace("_", " ")
