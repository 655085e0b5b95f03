"""Write a folder of results: results.json, report.html, tables/*.csv and figures/*.svg."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.measures import measures_table
from analysis.report import stored_curves, style
from analysis.report.comparison import condition_plots
from analysis.report.page import Drawing, render_report
from analysis.report.plain import InWords
from analysis.result import MethodResult, Plot
from rig.errors import CortirigError
from rig.system.files import refuse_overwrite, remove, safe_name, write_text_durably
from rig.system.plain import strict
from rig.system.progress import Progress, no_progress
from rig.system.version import software_version
from rig.tables import write_table

RESULTS_FORMAT = "cortirig-results"
RESULTS_VERSION = 1

_FIXED_KEYS = [
    "format",
    "format_version",
    "software_version",
    "method",
    "verdict",
    "significant",
    "epochs_used",
    "cautions",
    "warnings",
    "in_words",
    "rejected",
    "marks",
    "settings",
    "source",
    "methods_text",
    "files",
    "further",
]
_ADDED_KEYS = [
    "about",
    "measures",
    "quantities",
    "curves",
    "pooled_conditions",
    "conditions",
    "provenance",
    "wordings",
    "own_values",
]
_PREFIX = "cortirig_"


def refuse_earlier_results(folder: Path, overwrite: bool, *also: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise CortirigError(f"{folder} is a file. Give --out a folder.")
    for name in ("results.json", "report.html", *also):
        refuse_overwrite(folder / name, overwrite)


def results_json(result: MethodResult, figures: Sequence[Drawing] = ()) -> dict[str, Any]:
    """The content of results.json, as plain values that strict JSON can hold."""
    undefined: list[str] = []
    values = strict(result.values, undefined)
    displaced = {key: values.pop(key) for key in _FIXED_KEYS if key in values}
    if displaced.get("significant") == result.significant:
        displaced.pop("significant", None)
    added = {
        "about": result.about,
        "measures": [measure.to_row() for measure in result.measured],
        "quantities": [strict(asdict(quantity)) for quantity in result.quantities.values()],
        "curves": stored_curves.labels(result.curves),
        "pooled_conditions": result.pooled_conditions,
        "conditions": [asdict(condition) for condition in result.conditions],
        "provenance": result.provenance,
        "wordings": {text: list(astuple(how)) for text, how in result.wordings.items()},
        "own_values": displaced,
    }
    warnings = [f"{key} is null where these data leave it undefined." for key in undefined]
    warnings += [
        f"The method's own value {key} is under own_values, since results.json uses that name."
        for key in displaced
    ]
    return {
        "format": RESULTS_FORMAT,
        "format_version": RESULTS_VERSION,
        "software_version": software_version(),
        "method": result.method,
        "verdict": result.verdict,
        "significant": None if result.significant is None else bool(result.significant),
        "epochs_used": int(result.epochs_used),
        **values,
        "cautions": [asdict(caution) for caution in result.cautions],
        "warnings": result.warnings + warnings,
        "in_words": asdict(InWords.of(result, {one.file: one.caption for one in figures})),
        "rejected": [asdict(rejection) for rejection in result.rejections],
        "marks": [mark.row | {"text": mark.text} for mark in result.marks],
        "settings": result.settings,
        "source": result.source,
        "methods_text": result.methods,
        # A lab's method may have used one of these names before Cortirig did, and keeps it.
        **{_PREFIX * (key in values) + key: value for key, value in added.items()},
    }


def split_content(content: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The method's own values in a results.json, and the keys that the first releases lacked."""
    values = {key: value for key, value in content.items() if key not in _FIXED_KEYS}
    if not all(key in values for key in _ADDED_KEYS):
        return values, None
    added = {key: values.pop(_PREFIX * (_PREFIX + key in values) + key) for key in _ADDED_KEYS}
    return values | added["own_values"], added


def plots_of(result: MethodResult) -> list[Plot]:
    """The figures of its report, in order."""
    return [*condition_plots(result), *result.plots]


def write_result(
    result: MethodResult,
    folder: Path,
    further: Mapping[str, str] | None = None,
    progress: Progress = no_progress,
    *,
    report: bool = True,
    begun: Sequence[Callable[[], bytes]] | None = None,
) -> dict[str, Any]:
    """Write one result's folder, and return the content of its results.json.

    Args:
        further: the verdicts of the results in subfolders.
        report: if false, nothing is drawn and no report.html is written.
        begun: what a `Drawer` returned for each of its `plots_of`.
    """
    stage = f"Drawing the {result.method} report"
    figures = draw(plots_of(result), "", stage, progress, begun) if report else []
    rejected = pd.DataFrame(map(asdict, result.rejections), columns=["kind", "name", "reason"])
    named = {**result.tables}
    for name, table in {"measures": measures_table(result.measured), "rejected": rejected}.items():
        named[_PREFIX * (name in named) + name] = table
    tables = {f"tables/{safe_name(name)}.csv": table for name, table in named.items()}
    arrays = {stored_curves.FILE: stored_curves.packed(result.curves)} if result.curves else {}
    content = results_json(result, figures)
    content["files"] = [*tables, *arrays, *(figure.file for figure in figures)]
    content["further"] = dict(further or {})
    page = render_report(result, content, figures) if report else None
    write_folder(folder, content, tables, figures, page, arrays)
    return content


def draw(
    plots: Sequence[Plot],
    prefix: str = "",
    stage: str = "",
    progress: Progress = no_progress,
    begun: Sequence[Callable[[], bytes]] | None = None,
) -> list[Drawing]:
    """The plots as SVG. `begun` is what a `Drawer` returned for each."""
    drawn = []
    for done, plot in enumerate(plots):
        progress(stage, done / len(plots))
        svg = begun[done]() if begun else style.render_svg(plot.draw)
        drawn.append(Drawing(f"figures/{prefix}{safe_name(plot.name)}.svg", plot.caption, svg))
    progress(stage, 1.0)
    return drawn


def write_folder(
    folder: Path,
    content: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    figures: Sequence[Drawing],
    page: str | None,
    other_files: Mapping[str, bytes] | None = None,
) -> None:
    """results.json goes last, so its presence means that the folder is complete."""
    remove_results(folder)
    for name, table in tables.items():
        write_table(table, folder / name)
    for name, data in ({one.file: one.svg for one in figures} | {**(other_files or {})}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    if page is not None:
        write_text_durably(folder / "report.html", page)
    text = json.dumps(content, indent=1, allow_nan=False)
    write_text_durably(folder / "results.json", text + "\n")


def remove_results(folder: Path) -> None:
    """Remove what an earlier run listed as its own, so that no stale figure passes for new."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = set(json.loads((folder / "results.json").read_text(encoding="utf-8"))["files"])
        for path in (
            *folder.glob("figures/*.svg"),
            *folder.glob("tables/*.csv"),
            *folder.glob("*.npz"),
        ):
            if path.relative_to(folder).as_posix() in listed:
                remove(path)
    remove(folder / "results.json")
    remove(folder / "report.html")
