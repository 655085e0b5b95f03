"""Change or add one row of a table that people also edit, keeping its layout."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from rig.errors import CortirigError
from rig.tables.table import TextTable
from rig.tables.text import read_text
from rig.tables.writing import as_text


def with_row(
    path: Path, table: TextTable, added: list[str], cells: Mapping[int, object], row: int | None
) -> bytes:
    """The file with `added` columns, and `cells` by position in that row, or else a new one."""
    edit = _in_text if table.sheet.separator else _in_workbook
    return edit(path, table, added, cells, row)


def _in_text(
    path: Path, table: TextTable, added: list[str], cells: Mapping[int, object], row: int | None
) -> bytes:
    separator = table.sheet.separator

    def typed(value: object) -> object:
        if isinstance(value, float):
            return f"{value:g}".replace(".", "," if separator == ";" else ".")
        return as_text(value)

    def joined(values: Sequence[object]) -> str:
        line = io.StringIO()
        csv.writer(line, delimiter=separator).writerow(values)
        return line.getvalue().removesuffix("\r\n")

    lines = read_text(path).rstrip("\n").split("\n")
    if row is None:
        lines.append("")
    place = (row or len(lines)) - 1
    # A quoted cell may run over several lines.
    reader = csv.reader(io.StringIO("\n".join([*lines[place:], ""])), delimiter=separator)
    values: list[object] = [*next(reader)]
    values += [None] * (len(table.header.cells) + len(added) - len(values))
    for position, value in cells.items():
        values[position] = typed(value)
    lines[place : place + reader.line_num] = [joined(values)]
    if added:
        lines[table.header.number - 1] += separator + joined([*map(typed, added)])
    text = "\n".join([*lines, ""])
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _in_workbook(
    path: Path, table: TextTable, added: list[str], cells: Mapping[int, object], row: int | None
) -> bytes:
    import openpyxl

    book = openpyxl.load_workbook(path)
    if any(cell.data_type == "f" for sheet in book for one in sheet.iter_rows() for cell in one):
        raise CortirigError(
            f"{path} has formulas, whose results would be lost. Make the change in Excel."
        )
    sheet = book[table.sheet.name]
    for column, name in enumerate(added, len(table.header.cells) + 1):
        sheet.cell(table.header.number, column, name)
    for position, value in cells.items():
        written = sheet.cell(row or table.sheet.rows[-1].number + 1, position + 1, value)
        if isinstance(value, str):
            written.data_type, written.number_format = "s", "@"
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
