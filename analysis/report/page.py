"""report.html: one file that needs no network, with its figures embedded."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.report.comparison import side_by_side
from analysis.report.highlights import followed
from analysis.report.plain import InWords
from analysis.report.words import setting_text
from analysis.result import MethodResult
from rig.system.html import render_page

_NAMES_SHOWN = 40
_NUMERIC = re.compile(r"[-–<\d. ]*")


class Drawing(NamedTuple):
    file: str
    caption: str
    svg: bytes

    @property
    def url(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode('ascii')}"


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool


def render_report(result: MethodResult, content: dict[str, Any], figures: Sequence[Drawing]) -> str:
    """`content` is results.json."""
    return render_page(
        "analysis.report",
        "report.html",
        title=result.title,
        facts=_facts(result),
        content=content,
        words=InWords.read(content),
        about=result.about,
        summary={heading: _columns(table) for heading, table in result.summary.items()},
        by_condition=result.conditions and _columns(side_by_side(result, followed(result))),
        conditions=result.conditions,
        condition_figures=[
            one.file for one in figures if result.conditions and "/conditions_" in one.file
        ],
        provenance=result.provenance,
        figures=figures,
        rejected=_grouped_rejections(result),
        settings={name: setting_text(value) for name, value in result.settings.items()},
    )


def render_summary(result: MethodResult, figure: Drawing | None) -> str:
    """A piece of HTML for a notebook."""
    return render_page(
        "analysis.report",
        "summary.html",
        words=InWords.of(result, {}),
        facts=_facts(result),
        cautions=result.cautions,
        measures=_columns(side_by_side(result, followed(result))),
        conditions=result.conditions,
        figure=figure,
    )


def _columns(table: pd.DataFrame) -> list[_Column]:
    """Without those that hold nothing but dashes."""
    columns = [_column(name, table[name].tolist()) for name in table.columns]
    return [column for column in columns if set(column.cells) != {"–"}] or columns


def _facts(result: MethodResult) -> list[str]:
    source = result.source
    patterns = {
        "participant": "participant {}",
        "visit": "visit {}",
        "protocol": "{}",
        "side": "{} arm tested",
        "lesion_side": "lesion in the {} hemisphere",
        "condition": "condition {} only",
        "file": "{}",
    }
    facts = [text.format(source[key]) for key, text in patterns.items() if source.get(key)]
    return [*facts, f"{result.epochs_used} epochs used"]


def _grouped_rejections(result: MethodResult) -> list[tuple[str, int, str, str]]:
    groups: dict[tuple[str, str], list[str]] = {}
    for rejection in result.rejections:
        groups.setdefault((rejection.kind, rejection.reason), []).append(rejection.name)
    rows = []
    for (kind, reason), names in groups.items():
        more = f"; {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        rows.append((kind, len(names), reason, "; ".join(names[:_NAMES_SHOWN]) + more))
    return rows


def _column(heading: str, values: list[Any]) -> _Column:
    """Numbers in one column share their decimals: three significant digits of the largest."""
    numbers = [abs(one) for one in values if isinstance(one, float) and math.isfinite(one)]
    largest = max(numbers, default=0.0) or 1.0
    decimals = max(0, 2 - math.floor(math.log10(largest)))

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:z.{decimals}f}" if math.isfinite(value) else "–"
        return "–" if value is None else str(value)

    cells = [cell(one.item() if isinstance(one, np.generic) else one) for one in values]
    return _Column(heading, cells, all(map(_NUMERIC.fullmatch, cells)))
