"""A table's lines, read from top to bottom in pieces of bounded size."""

import re
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from rig.formats.source import VendorFile
from rig.tables.cells import Row, find_separator, is_workbook, read_sheets, split_text
from rig.tables.numbers import parse_number
from rig.tables.text import read_pieces

HEAD_LINES = 400
_IN_MEMORY_BYTES = 2**27
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")

Kept = Callable[[int, int, int], np.ndarray]
"""Gives one row of a kept array, from a start to a stop."""


class TextFile:
    def __init__(self, file: VendorFile) -> None:
        self.file = file
        self.number = 1
        """Of the next line."""
        self._buffer, self._at = "", 0
        self._in_memory = 0
        self._disk: IO[bytes] | None = None
        if is_workbook(file.path):
            self._pieces: Iterator[str] = iter([_sheet_as_text(file)])
            self.separator = "\t"
            return
        self._pieces = pieces = read_pieces(file.path)
        file.held.callback(pieces.close)
        head = self.head()
        if declared := re.fullmatch(r'(?i)"?sep=(.)"?\s*', head[0] if head else ""):
            self.separator = declared[1]
            self.skip(1)
        else:
            self.separator = find_separator([x for x in head if not x.lstrip().startswith("#")])
        if _has_commas_for_both(head):
            self.separator = ","
            self._buffer = _DECIMAL_COMMA.sub(".", self._buffer)
            self._pieces = (_DECIMAL_COMMA.sub(".", piece) for piece in pieces)

    def head(self, count: int = HEAD_LINES) -> list[str]:
        """The next lines, which stay unread."""
        lines: list[str] = []
        at = self._at
        while len(lines) < count:
            if at >= len(self._buffer):
                if (piece := next(self._pieces, None)) is None:
                    break
                at -= self._at
                self._buffer, self._at = self._buffer[self._at :] + piece, 0
                continue
            end = self._buffer.find("\n", at)
            end = len(self._buffer) if end < 0 else end
            lines.append(self._buffer[at:end].replace("\xa0", " "))
            at = end + 1
        return lines

    def rows(self, count: int = HEAD_LINES) -> list[Row]:
        """The cells of the next lines, without blank ones and comments."""
        return self.split(self.head(count), self.number)

    def split(self, lines: list[str], number: int) -> list[Row]:
        return split_text("\n".join(lines), self.file.path, self.separator, number).rows

    def skip(self, count: int) -> None:
        skipped = self.head(count)
        self._at += sum(len(line) + 1 for line in skipped)
        self.number += len(skipped)

    def skip_past(self, row: Row) -> None:
        self.skip(row.number + 1 - self.number)

    def take(self, until: str = "") -> Iterator[tuple[int, str]]:
        """Pieces, each with its first line's number, up to a line that starts like `until`."""
        at_start, within = re.compile(until), re.compile(rf"\n(?={until})")
        while self.head(1) and not (until and at_start.match(self._buffer, self._at)):
            found = within.search(self._buffer, self._at) if until else None
            end = found.end() if found else len(self._buffer)
            piece, number = self._buffer[self._at : end], self.number
            self._at, self.number = end, number + count_of("\n", piece.encode("utf-8"))
            yield number, piece

    def value(self, cell: str) -> float:
        """A number that a program wrote in a header, so without marks between thousands."""
        return parse_number(cell.replace(",", "."), ".", f"{self.file.path}, in the header")

    def keep(self, values: np.ndarray) -> Kept:
        """Hold numbers until the import ends: the first in memory, and the rest on disk."""
        self._in_memory += values.nbytes
        if self._in_memory <= _IN_MEMORY_BYTES:
            return lambda row, start, stop: values[row, start:stop]
        disk = self._working_copy()
        offset, length = disk.seek(0, 2), values.shape[1]
        disk.write(np.ascontiguousarray(values).data)

        def read(row: int, start: int, stop: int) -> np.ndarray:
            disk.seek(offset + 8 * (row * length + start))
            return np.frombuffer(disk.read(8 * (stop - start)))

        return read

    def _working_copy(self) -> IO[bytes]:
        if self._disk is None:
            self._disk = self.file.held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        return self._disk


def _has_commas_for_both(head: list[str]) -> bool:
    """Whether rows are like "1, 2,50, -3,25": only a comma with a space separates."""
    rows = [line.strip().split(", ") for line in head[-20:-1] if line.strip()]
    cells = [text.strip() for row in rows for text in row]
    fractions = [found[1] for text in cells if (found := re.fullmatch(r"-?\d+,(\d+)", text))]
    return (
        len({len(row) for row in rows}) == 1
        and len(rows[0]) > 1
        and all(text.count(",") <= 1 and not re.fullmatch(r"[-\d,]*\.\d+", text) for text in cells)
        and any(len(digits) != 3 for digits in fractions)  # three could be thousands
    )


def count_of(character: str, data: bytes) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def cell(row: Row, index: int) -> str:
    return row.cells[index] if 0 <= index < len(row.cells) else ""


def filled_forward(row: Row, width: int) -> list[str]:
    """For each column, the last heading at or before it."""
    headings = [""]
    for index in range(width):
        headings.append(cell(row, index) or headings[-1])
    return headings[1:]


def _sheet_as_text(file: VendorFile) -> str:
    sheet, *others = sorted(read_sheets(file.path), key=lambda sheet: -len(sheet.rows))
    if others:
        file.warn(f"only its longest sheet, {sheet.name!r}, was read.")
    lines = [""] * sheet.rows[-1].number
    for row in sheet.rows:
        lines[row.number - 1] = "\t".join(re.sub(r'[\t\n"]', " ", text) for text in row.cells)
    return "\n".join(lines) + "\n"
