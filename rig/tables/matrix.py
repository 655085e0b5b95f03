"""Read a calibration matrix."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

from rig.errors import CortirigError
from rig.tables.cells import Row, Sheet, is_workbook, read_sheets, split_text
from rig.tables.numbers import decimal_mark, is_missing, is_number, parse_number
from rig.tables.text import read_text

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_AXES = re.compile(r"([fmt])[ _]?([xyz])\b")
_NUMBERED = re.compile(r"(v|ch|channel|ai|g|sg|in|input)[ _]?([0-9])\b")


def read_matrix(path: str | Path, shape: tuple[int, int]) -> NDArray[np.float64]:
    """Read a matrix from a text or xlsx file.

    Titles, and the brackets of MATLAB or C, are ignored. Rows labelled Fx to Mz are put in that
    order. Other rows stay in the order of the file.

    Args:
        path: The file.
        shape: The exact number of rows and columns.
    """
    import numpy as np

    sheets = read_sheets(path) if is_workbook(path) else [split_text(_unbracket(path), path)]
    tables = [(sheet, rows) for sheet in sheets if (rows := _number_rows(sheet, shape[1]))]
    if len(tables) > 1:
        names = ", ".join(repr(sheet.name) for sheet, _ in tables)
        raise CortirigError(f"{path} has numbers on the sheets {names}. Keep only the matrix.")
    sheet, rows = tables[0] if tables else (sheets[0], [])
    wanted = f"It must hold a matrix of {shape[0]} rows and {shape[1]} columns"
    if len(rows) != shape[0]:
        raise CortirigError(f"{path} has {len(rows)} rows of numbers. {wanted}, and no others.")

    mark = decimal_mark((cell for row in rows for cell in row.cells), sheet.separator)
    # Labels are the columns on either side that hold no number in any row.
    used = [index for row in rows for index, cell in enumerate(row.cells) if is_number(cell)]
    matrix = np.empty(shape)
    for index, row in enumerate(rows):
        cells = row.cells[min(used) : max(used) + 1]
        if len(cells) != shape[1]:
            raise CortirigError(f"{path}, row {row.number}: found {len(cells)} values. {wanted}.")
        for column, cell in enumerate(cells):
            where = f"{path}, row {row.number}, column {min(used) + column + 1}"
            if is_missing(cell) or not is_number(cell):
                found = f"{cell!r} is not a number" if cell else "the value is missing"
                raise CortirigError(f"{where}: {found}. Copy it from the calibration sheet.")
            matrix[index, column] = parse_number(cell, mark, where)

    labels = [row.cells[min(used) - 1] for row in rows] if min(used) else []
    for row in (row for row in sheet.rows if row.number < rows[0].number):
        _check_headings(row, labels, shape[1], path)
    ranks = _ranks(labels, _AXES)
    return matrix[np.argsort(ranks)] if len(set(ranks)) == shape[0] else matrix


def _check_headings(row: Row, labels: list[str], width: int, path: str | Path) -> None:
    axes, numbers = (_ranks(row.cells, pattern) for pattern in (_AXES, _NUMBERED))
    if len(axes) == width and _ranks(labels, _NUMBERED):
        raise CortirigError(
            f"{path}, row {row.number}: the columns are Fx to Mz and the rows are inputs. "
            "Transpose the matrix, so that each row gives one force or moment."
        )
    # Sorting them would be wrong if the rig file lists its channels in the same order.
    if any(len(ranks) == width and ranks != sorted(ranks) for ranks in (axes, numbers)):
        raise CortirigError(
            f"{path}, row {row.number}: the columns are in the order {', '.join(row.filled)}. "
            "Put them in rising order, and list the channels in the rig file in that order."
        )


def _ranks(labels: list[str], pattern: re.Pattern[str]) -> list[int]:
    """For the labels of one pattern, numbers that rise from Fx to Mz, or from V1 to V6."""
    found = (match for label in labels if (match := pattern.match(label.lower())))
    return [36 * (match[1] in ("m", "t")) + int(match[2], 36) for match in found]


def _unbracket(path: str | Path) -> str:
    text = read_text(path)
    if re.search(r"[\[{]\s*[-+.0-9]", text):
        text = re.sub(r"(?m)^.*=(?=\s*[\[{])|(%|//).*$", "", text)
        text = re.sub(r"(;|[\]}] *,)(?! *$)", "\n", text, flags=re.MULTILINE)
        text = re.sub(r"(?m)[, ]+$", "", re.sub(r"[\[\]{};]", " ", text))
    return text


def _number_rows(sheet: Sheet, width: int) -> list[Row]:
    return [row for row in sheet.rows if sum(map(is_number, row.cells)) > width / 2]
