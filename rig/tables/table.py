"""Read a table with a header row into a data frame."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rig.errors import CortirigError
from rig.tables.cells import Row, Sheet, read_sheets
from rig.tables.numbers import decimal_mark, is_missing, is_number, parse_number

if TYPE_CHECKING:
    import pandas as pd

_SUMMARIES = {"total", "totals", "sum", "mean", "average", "median", "sd", "stdev", "std", "sem"}


@dataclass(frozen=True)
class TextTable:
    """A table before any cell is read as a number. Every row is as wide as `columns`."""

    columns: list[str]
    header: Row
    rows: list[Row]
    sheet: Sheet

    def decimal_mark(self, column: int) -> str | None:
        """The decimal mark that a column proves, else the one that the whole table uses."""
        cells = [row.cells[column] for row in self.rows]
        if not any(len(cell) > 4 and cell[-4] in ".," for cell in cells):
            return None  # no cell needs it
        if any(is_number(cell) and re.search(r"[.,](?![0-9]{3}$)", cell) for cell in cells):
            return decimal_mark(cells, self.sheet.separator)
        return decimal_mark((c for row in self.rows for c in row.cells), self.sheet.separator)


def column_key(name: str) -> str:
    """A column's name in lower case with underscores: "Delay (ms)" becomes "delay_ms".

    Args:
        name: The name as it was typed.
    """
    return re.sub(r"[\W_]+", "_", name.lower().replace("%", " percent ")).strip("_") or name


def label_key(label: str) -> str:
    """A group's name in the form in which "Stroke", "stroke " and "stroke." are the same."""
    return " ".join(label.lower().split()).removesuffix(".")


def read_table(
    path: str | Path, *, expect: Collection[str] = (), text: Collection[str] = ()
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx table, as people type and save them.

    Columns are named by `column_key`, and the index holds each row's number in the file. A column
    is numeric if all its cells are numbers or missing. A column with an ID that has a leading zero
    stays text. Empty cells are NaN.

    Args:
        path: The file.
        expect: Names of columns that help to find the header below titles, and the right sheet in a
            workbook. It is not an error if they are missing.
        text: Names of columns to keep as text.
    """
    import pandas as pd

    table = read_text_table(path, expect)
    keep_as_text = {column_key(name) for name in text}
    index = pd.Index([row.number for row in table.rows], name="row")
    columns = {}
    for position, name in enumerate(table.columns):
        cells = [row.cells[position] for row in table.rows]
        if name in keep_as_text or not all(map(_is_quantity, cells)):
            columns[name] = pd.Series([cell or None for cell in cells], index, dtype=object)
            continue
        mark = table.decimal_mark(position)
        values = [
            parse_number(cell, mark, f"{path}, row {number}, column {name}")
            for number, cell in zip(index, cells, strict=True)
        ]
        whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
        columns[name] = pd.Series(values, index, dtype=float).astype(int if whole else float)
    frame = pd.DataFrame(columns, index)
    frame.attrs["path"] = str(path)
    return frame


def _is_quantity(cell: str) -> bool:
    is_identifier = re.fullmatch(r"0[0-9]+|[0-9]{16,}", cell)
    return is_missing(cell) or (is_number(cell) and not is_identifier)


def find_column(frame: pd.DataFrame, name: str) -> str:
    """Return the exact name of a column, or raise an error that lists the columns.

    Args:
        frame: A table from `read_table`.
        name: The column's name, in any letter case.
    """
    for column in frame.columns:
        if column_key(str(column)) == column_key(name):
            return str(column)
    raise CortirigError(
        f"{frame.attrs.get('path', 'The table')} has no column {name!r}. "
        f"Its columns are {', '.join(map(str, frame.columns))}."
    )


def numeric_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return a column as floats, or raise an error that names the first cell with no number.

    Args:
        frame: A table from `read_table`.
        name: The column's name, in any letter case.
    """
    import pandas as pd

    column = frame[find_column(frame, name)]
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    cells = ["" if pd.isna(cell) else str(cell) for cell in column]
    mark, path = decimal_mark(cells, ""), frame.attrs.get("path", "The table")
    values = [
        parse_number(cell, mark, f"{path}, row {number}, column {column.name}")
        for number, cell in zip(frame.index, cells, strict=True)
    ]
    return pd.Series(values, frame.index, dtype=float, name=column.name)


def read_text_table(path: str | Path, expect: Collection[str] = ()) -> TextTable:
    """Find the header and the rows under it."""
    sheet, start = _find_header(read_sheets(path), {column_key(name) for name in expect}, path)
    header = sheet.rows[start]
    keys = [column_key(cell) for cell in header.cells]
    body = [row for row in sheet.rows[start + 1 :] if row.filled != header.filled]
    body = _without_summaries(body)
    width = max(index for index, key in enumerate(keys) if key) + 1
    if all(map(is_number, header.filled)):
        raise CortirigError(
            f"{path}, row {header.number}: found numbers where the column names should be. "
            "Add a header row."
        )
    for row in body:
        if any(row.cells[len(keys) :]):
            raise CortirigError(
                f"{path}, row {row.number}, column {len(keys) + 1}: the row has more cells than "
                f"the header in row {header.number}. Name the column, or put quotation marks "
                f"around a value that contains {sheet.separator!r}."
            )
    rows = [Row(row.number, (row.cells + [""] * len(keys))[: len(keys)]) for row in body]
    for index, key in enumerate(keys[:width]):
        if key and key in keys[:index]:
            raise CortirigError(
                f"{path}, row {header.number}: columns {keys.index(key) + 1} and {index + 1} are "
                f"both called {header.cells[index]!r}. Rename one."
            )
    names = [
        key or (f"column_{index + 1}" if any(row.cells[index] for row in rows) else "")
        for index, key in enumerate(keys)
    ]
    used = [index for index, name in enumerate(names) if name]
    return TextTable(
        [names[index] for index in used],
        header,
        [Row(row.number, [row.cells[index] for index in used]) for row in rows],
        sheet,
    )


def _without_summaries(rows: list[Row]) -> list[Row]:
    """A row of totals or means under the data must not count as one more participant."""
    labels = Counter(column_key(row.filled[0]) for row in rows)
    return [
        row
        for row in rows
        if (key := column_key(row.filled[0])) not in _SUMMARIES
        or labels[key] > 1
        or not all(is_number(cell) or is_missing(cell) for cell in row.filled[1:])
    ]


def _find_header(sheets: list[Sheet], expect: set[str], path: str | Path) -> tuple[Sheet, int]:
    found = []
    for sheet in sheets:
        scores = [len(expect.intersection(map(column_key, row.filled))) for row in sheet.rows[:30]]
        if max(scores):
            best = [index for index, score in enumerate(scores) if score == max(scores)]
            start = max(best, key=lambda index: len(sheet.rows[index].filled))
            found.append((max(scores), sheet, start))
    if not found:
        tables = [sheet for sheet in sheets if any(len(row.filled) > 1 for row in sheet.rows)]
        found = [(0, sheet, _first_full_row(sheet.rows)) for sheet in tables or sheets]
    top = max(score for score, _, _ in found)
    winners = [(sheet, start) for score, sheet, start in found if score == top]
    if len(winners) > 1:
        raise CortirigError(
            f"{path} has a table on each of the sheets "
            f"{', '.join(repr(sheet.name) for sheet, _ in winners)}. Hide the others, or save "
            "the one that you need as a separate file."
        )
    return winners[0]


def _first_full_row(rows: list[Row]) -> int:
    """Titles are narrower than the table under them."""
    usual = statistics.median_high(len(row.filled) for row in rows)
    start = next(index for index, row in enumerate(rows) if len(row.filled) > usual / 2)
    for index in range(start + 1, min(start + 10, len(rows))):
        if len(rows[start].filled) >= usual or any(map(is_number, rows[index].filled)):
            break
        if len(rows[index].filled) > len(rows[start].filled):
            start = index
    return start
