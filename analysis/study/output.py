"""Write a study's results: the tables, the figures, report.html and results.json."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.report.output import write_folder
from analysis.result import Plot
from analysis.study.design import Entry, is_repeated, people_of
from analysis.study.manuscript import figures, participants
from analysis.study.manuscript.methods import methods_text
from analysis.study.manuscript.record import freeze
from analysis.study.page import render_study
from analysis.study.questions.figure import question_plot
from analysis.study.results import StudyResults
from analysis.study.section import ExploratoryTest, Section
from analysis.study.table import identity
from rig.system.files import remove, safe_name
from rig.system.plain import strict
from rig.system.progress import Progress
from rig.system.version import software_version

STUDY_FORMAT = "cortirig-study"
STUDY_VERSION = 1

_TEST_COLUMNS = [
    *("analysis", "family", "measure", "region", "muscle", "comparison", "test", "n", "statistic"),
    *("df", "p_value", "q_value", "p_holm", "effect_name", "effect_size", "estimate"),
    *("estimate_low", "estimate_high", "levene_p", "interaction_p", "treats_visits_as_independent"),
    *("note", "condition", "unit", "first", "second", "n_first", "n_second", "df_numerator"),
    *("df_denominator", "unequal_epochs", "exploratory"),
]
_UNEQUAL = "The measure depends on the number of epochs, which is unequal here."


def write_study(study: StudyResults, folder: Path, progress: Progress) -> dict[str, Any]:
    """Write everything and return results.json."""
    sections, found = study.sections, study.found
    flow = participants.flow_table(study)
    counts = participants.flow_counts(study, flow)
    tests = [_test_row(section, test) for section in sections for test in section.tests]
    questions = [strict(each.to_json()) for each in study.questions]
    frozen = {
        "measures.csv": study.measures(),
        "tests.csv": pd.DataFrame(tests, columns=_TEST_COLUMNS),
    }
    frozen |= _answer_tables(study, questions)
    tables = frozen | {
        "manuscript/participants.csv": participants.participants_table(study, flow),
        "manuscript/flow.csv": flow,
    }
    for section in sections:
        for stem, (_, table) in section.tables.items():
            tables[f"tables/{safe_name(section.sample.name)}_{stem}.csv"] = table

    drawn = _draw(study, participants.flow_plot(study, counts), progress)
    numbered = [figure for own in drawn.values() for figure in own]
    tables["manuscript/figures.csv"] = pd.DataFrame(
        [(f.number, Path(f.stem).name, f.width_mm, f.drawing.caption) for f in numbered],
        columns=["figure", "file", "width_mm", "caption"],
    )
    methods = methods_text(study, counts)
    text = "\n\n".join(f"{heading}\n{paragraph}" for heading, paragraph in methods.items())
    files = {"manuscript/methods.txt": f"{text}\n".encode()}
    for figure in numbered:
        files |= {f"{figure.stem}.svg": figure.drawing.svg, f"{figure.stem}.pdf": figure.pdf}
    rows = [(e, _session_row(s, e, folder)) for s in sections for e in s.sample.entries]
    only_further = all(entry.is_further for entry, _ in rows)
    content = {
        "format": STUDY_FORMAT,
        "format_version": STUDY_VERSION,
        "software_version": software_version(),
        "questions": questions,
        "analyses": {section.sample.name: _summary(section) for section in sections},
        "reliability": strict(study.reliability),
        "flow": counts,
        "problems": [asdict(each) for each in sorted(found.problems, key=lambda each: each.file)],
        "warnings": found.warnings,
        "departures": [asdict(each) for each in found.departures],
        "sessions": [row for entry, row in rows if only_further or not entry.is_further],
        "further_sessions": [row for entry, row in rows if entry.is_further and not only_further],
        "tests": tests,
        "methods_text": text,
        "files": [*tables, *(figure.drawing.file for figure in numbered), *files],
    }
    content["record"] = freeze(study, content, frozen, folder)
    page = render_study(study, content, drawn, tables, methods)
    _remove_earlier(folder)
    write_folder(folder, content, tables, [each.drawing for each in numbered], page, files)
    return content


def _draw(
    study: StudyResults, flow: Plot, progress: Progress
) -> dict[str, list[figures.NumberedFigure]]:
    """By their place in the report, and numbered in its order."""
    plots = [(f"question {q.number}", "", p) for q in study.questions if (p := question_plot(q))]
    plots.append(("flow", "", flow))
    for section in study.sections:
        name = section.sample.name
        plots += [(f"analysis {name}", f"{safe_name(name)}_", plot) for plot in section.plots]
    drawn: dict[str, list[figures.NumberedFigure]] = {}
    for done, (place, prefix, plot) in enumerate(plots):
        progress("Drawing the figures", done / len(plots))
        file = f"figures/{prefix}{safe_name(plot.name)}.svg"
        drawn.setdefault(place, []).append(figures.render(plot, done + 1, file))
    progress("Drawing the figures", 1.0)
    return drawn


def _remove_earlier(folder: Path) -> None:
    """What the last run listed as its own, so that no stale figure or table passes for new."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = set(json.loads((folder / "results.json").read_text(encoding="utf-8"))["files"])
        for path in (*folder.glob("manuscript/*"), *folder.glob("*.csv")):
            if path.relative_to(folder).as_posix() in listed:
                remove(path)


def _answer_tables(study: StudyResults, questions: Sequence[dict]) -> dict[str, pd.DataFrame]:
    tables = {}
    if study.reliability:
        tables["reliability.csv"] = pd.DataFrame(study.reliability).drop(
            columns=["is_main", "text"]
        )
    if (scores := study.scores()) is not None:
        tables["scores.csv"] = scores
    if not questions:
        return tables
    rows, absent = [], []
    for each, declared in zip(questions, study.questions, strict=True):
        number, (low, high) = {"question": each["number"]}, each["estimate_ci"] or (None, None)
        first = ("name", "measure", "between", "within", "contrast", "model", "estimate")
        last = (
            "unit",
            "standard_error",
            "statistic",
            "df",
            "p_value",
            "p_adjusted",
            "shown",
            "text",
        )
        interval = {"estimate_low": low, "estimate_high": high, "n": len(each["participants"])}
        rows.append(number | {k: each[k] for k in first} | interval | {k: each[k] for k in last})
        absent += [number | row for row in (*each["excluded"], *each["incomplete"])]
        if declared.answer.contrast:
            columns = ["participant", *declared.answer.question.columns, "value"]
            tables[f"tables/question_{each['number']}.csv"] = declared.answer.selection.rows[
                columns
            ]
    exclusions = pd.DataFrame(absent, columns=["question", "participant", "level", "reason"])
    return tables | {"questions.csv": pd.DataFrame(rows), "manuscript/exclusions.csv": exclusions}


def _summary(section: Section) -> dict[str, Any]:
    groups = {
        name: {
            "participants": len(people_of(entries)),
            "sessions": len(entries),
            "repeated_visits": is_repeated(entries),
            "compared": len(section.compared[name]),
            "compared_at_visits": sorted({e.session.visit for e in section.compared[name]}),
        }
        for name, entries in section.sample.groups().items()
    }
    return {
        "method": section.sample.method,
        "settings": section.sample.settings,
        "findings": [strict(asdict(finding)) for finding in section.findings],
        "equalised_epochs": section.sample.equal_count,
        "equalised_epochs_per_condition": section.sample.condition_count,
        "compared_at_step": section.sample.main_step or None,
        "groups": groups,
        "warnings": section.warnings,
    }


def _session_row(section: Section, entry: Entry, folder: Path) -> dict[str, Any]:
    return identity(entry) | {
        "analysis": section.sample.name,
        "folder": entry.folder.relative_to(folder).as_posix(),
        "epochs_available": entry.available,
        "epochs_used": entry.epochs,
        "significant": entry.significant,
        "cautions": entry.cautions,
        "warnings": entry.warnings,
        "warnings_in_words": entry.plain_warnings,
        "left_out": entry.left_out,
    }


def _test_row(section: Section, test: ExploratoryTest) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(_TEST_COLUMNS) | test.key._asdict()
    row |= {
        "analysis": section.sample.name,
        "family": test.family,
        "comparison": test.comparison,
        "treats_visits_as_independent": test.pools_visits,
        "unequal_epochs": test.unequal_counts,
        "exploratory": True,
        "note": test.reason,
    }
    if test.result is None:
        return row
    result = test.result.to_json()
    groups, df, is_r = result["groups"], result["df"], result["statistic_name"] == "r"
    low, high = result["estimate_ci"] or (None, None)
    copied = ("test", "statistic", "p_value", "effect_name", "effect_size", "estimate")
    row |= {name: result[name] for name in copied}
    for place, group in zip(("first", "second"), groups if len(groups) == 2 else (), strict=False):
        row |= {place: group["name"], f"n_{place}": group["n"]}
    has_numerator = result["statistic_name"] in ("F", "χ²")
    return row | {
        "n": " ".join(str(group["n"]) for group in groups),
        "df": " ".join(f"{value:g}" for value in df),
        "df_numerator": df[0] if has_numerator else None,
        "df_denominator": df[-1] if len(df) > has_numerator else None,
        "q_value": test.q_value,
        "p_holm": result["p_adjusted"],
        "unit": "" if is_r else section.quantity(test.key).unit,
        "estimate_low": low,
        "estimate_high": high,
        "levene_p": result["related"].get("levene", {}).get("p_value"),
        "interaction_p": result["related"].get("interaction", {}).get("p_value"),
        "note": " ".join([*result["warnings"], *[_UNEQUAL] * test.unequal_counts]),
    }
