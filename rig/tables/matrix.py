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


def read_matrix(path: str | Path, shape: tuple[int, int]) -> NDArray[np.float64]:
    """Read a matrix of exactly `shape` from text or xlsx, in the order in which it is written.

    Titles, row and column labels, and MATLAB's or C's brackets are passed over.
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
    return matrix


def _unbracket(path: str | Path) -> str:
    text = read_text(path)
    if re.search(r"[\[{]\s*[-+.0-9]", text):
        text = re.sub(r"(?m)^.*=(?=\s*[\[{])|(%|//).*$", "", text)
        text = re.sub(r"(;|[\]}] *,)(?! *$)", "\n", text, flags=re.MULTILINE)
        text = re.sub(r"(?m)[, ]+$", "", re.sub(r"[\[\]{};]", " ", text))
    return text


def _number_rows(sheet: Sheet, width: int) -> list[Row]:
    return [row for row in sheet.rows if sum(map(is_number, row.cells)) > width / 2]
