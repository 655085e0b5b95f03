"""The rows of numbers under one header: parsed by pandas, or cell by cell where it is in doubt."""

import io
import re
from bisect import bisect_right
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rig.errors import CortirigError, RecordingError
from rig.formats.readers.text.lines import HEAD_LINES, Kept, TextFile, cell, count_of
from rig.tables.cells import WHITESPACE, Row
from rig.tables.numbers import MISSING, decimal_mark, is_missing, is_number, parse_number
from rig.words import listed

_NO_VALUE = sorted({"NaN", *MISSING, *(mark.upper() for mark in MISSING)})
_TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_SMALL_BYTES, _FIRST_LINES = 2**18, 100
_HALF_DAY_S = 43200
_ROWS_PER_FAULT, _MOST_FAULTS = 500, 10_000


@dataclass
class Extent:
    """Where a column has numbers."""

    first: int
    end: int = 0
    count: int = 0
    nonzero_end: int = 0
    is_whole: bool = True
    low: float = np.inf
    high: float = -np.inf


class Grid:
    """`names` is the header's row. In a `ragged` table, a row may lack its last cells.

    Every text in the columns `notes` is kept, and the columns `ignored` are not read. The
    columns `codes` may have words among their numbers, which become labels.
    """

    def __init__(
        self,
        text: TextFile,
        names: Row | None = None,
        *,
        ragged: bool = False,
        notes: Collection[int] = (),
        ignored: Collection[int] = (),
        codes: Collection[int] = (),
    ) -> None:
        self.text, self.rows = text, 0
        self.extents: dict[int, Extent] = {}
        """Of the columns that hold numbers."""
        self.labels: dict[int, dict[int, str]] = {}
        """By column and row, each text that differs from the one above it."""
        self.wordy: set[int] = set()
        """The columns whose text changes too often to be events."""
        self.times_of_day: dict[int, float] = {}
        """The columns like 12:00:53.329, which are read as seconds; each with its last value."""
        self._names, self._ragged, self._notes, self._ignored = names, ragged, notes, ignored
        self._words: dict[int, dict[int, str]] = {index: {} for index in codes}
        self._numeric: set[int] = set()
        self._last_label: dict[int, str] = {}
        self._usual = self._occasional = 0
        self._faults: list[str] = []
        self._rising: set[int] = set()
        self._mark: str | None = "."
        self._footer: list[Row] = []
        self._firsts: list[int] = []
        self._parts: list[tuple[list[int], Kept]] = []

    def read(self, until: str = "", is_cut: Callable[[str, str], bool] | None = None) -> "Grid":
        """Add the rows up to a line that starts like `until`, or else all.

        `is_cut` judges a last line that has no line end, given the one before it.
        """
        for number, piece in self.text.take(until):
            last = piece.rsplit("\n", 2)[-2:] if is_cut else []
            if is_cut and len(last) == 2 and last[1] and is_cut(*last):
                self.text.file.incomplete("the file is truncated: it ends within a row")
                piece = piece.removesuffix(last[1])
            if not self._usual:
                self._learn(self.text.split(piece.split("\n", _FIRST_LINES)[:_FIRST_LINES], number))
            if not self._usual:
                self._learn(self.text.split([piece], number))
            if self._usual and not self._add_quickly(number, piece):
                self._add_carefully(self.text.split([piece], number), piece.endswith("\n"))
        for row in self._footer:
            self.text.file.warn(f"row {row.number} holds no samples and was left out.")
        self._footer = []
        self._report_faults()
        for index, words in self._words.items():
            if words:
                self.labels[index] = {r: x for r, x in words.items() if words.get(r - 1) != x}
        return self

    def column(self, index: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The numbers of a column. Column -1 holds each row's number in the file."""
        stop = self.rows if stop is None else min(stop, self.rows)
        values = np.full(max(stop - start, 0), np.nan)
        ends = [*self._firsts[1:], self.rows]
        for part in range(bisect_right(self._firsts, start) - 1, len(ends)):
            first, (columns, kept) = self._firsts[part], self._parts[part]
            low, high = max(start, first), min(stop, ends[part])
            if low >= high:
                break
            if index in columns:
                row = columns.index(index)
                values[low - start : high - start] = kept(row, low - first, high - first)
        return values

    def where(self, row: int) -> str:
        return f"row {self.column(-1, row, row + 1)[0]:.0f}"

    def _learn(self, rows: list[Row]) -> None:
        rows = [row for row in rows if any(map(is_number, row.cells))]
        if rows:
            self._usual = int(np.median([len(row.cells) for row in rows]))
            self._check_commas(rows)
            self._sort_columns(rows)
            self._occasional = _occasional_width(rows, self._usual, self.text.separator)
            self._rising = {index for index in self._numeric if _rises(rows, index, self._mark)}

    def _note_fault(self, text: str) -> None:
        self._faults.append(text)
        if len(self._faults) > _MOST_FAULTS:
            raise self._fault_error()

    def _fault_error(self) -> RecordingError:
        more = f" There are {len(self._faults) - 1} more faults." if len(self._faults) > 1 else ""
        return RecordingError(
            f"{self.text.file.path}, {self._faults[0]}.{more}",
            remedy="Correct the file, or import it with --partial to do without those values.",
        )

    def _report_faults(self) -> None:
        """A few faulty rows in a long table must not cost the recording."""
        if not self._faults:
            return
        allowed = 1 + self.rows // _ROWS_PER_FAULT if self.rows >= _FIRST_LINES else 0
        if len(self._faults) > allowed and not self.text.file.options.partial:
            raise self._fault_error()
        self.text.file.warn(f"these values were not read: {listed(self._faults, 3)}.")
        self._faults = []

    def _check_commas(self, rows: list[Row]) -> None:
        """Decimal commas in a table of commas split each number into two whole ones."""
        if self.text.separator != "," or self._names is None:
            return
        named = len(self._names.cells)
        are_wider = sum(any(map(is_number, row.cells[named:])) for row in rows) > len(rows) / 2
        if are_wider and not any("." in x and is_number(x) for row in rows for x in row.cells):
            raise self.text.file.error(
                f"its rows have {self._usual} cells for {named} names, as when commas both "
                "separate the cells and mark the decimals. Export it again with semicolons or "
                "tabs, or give each column a name."
            )

    def _sort_columns(self, rows: list[Row]) -> None:
        """Decide whether each column that was empty so far holds numbers or text."""
        for index in range(max(len(row.cells) for row in rows)):
            if index in self._numeric or self._is_text(index):
                continue
            present = [x for row in rows if not is_missing(x := cell(row, index))][:HEAD_LINES]
            if sum(map(is_number, present)) > len(present) / 2:
                self._numeric.add(index)
            elif (
                present
                and len(present) == min(len(rows), HEAD_LINES)
                and all(map(_TIME_OF_DAY.search, present))
            ):
                self.times_of_day[index] = np.nan
            elif present:
                self.labels[index] = {}
        cells = {cell(row, index) for row in rows for index in self._numeric}
        if any("," in text or "." in text for text in cells):
            self._mark = decimal_mark(cells, self.text.separator)

    def _is_text(self, index: int) -> bool:
        groups = (self.labels, self.times_of_day, self._notes, self._ignored)
        return any(index in group for group in groups)

    def _add_quickly(self, number: int, piece: str) -> bool:
        separator = self.text.separator
        if self._mark not in (".", ",") or self._mark == separator or self._footer:
            return False
        data = piece.encode("utf-8")
        count, width = count_of("\n", data) + (not piece.endswith("\n")), self._usual
        first_line, widths = piece[: piece.find("\n")], None
        if separator == WHITESPACE:
            if len(first_line.split()) > width:
                return False
        elif count_of(separator, data) != count * (width - 1) or (
            first_line.count(separator) != width - 1
        ):
            widths = np.array([line.count(separator) + 1 for line in piece.split("\n")[:count]])
            width = int(widths.max())
        try:
            frame = self._parse(data, width)
        except ValueError:
            return False
        columns = [index for index in range(width) if not self._is_text(index)]
        if len(frame) != count or any(frame[i].dtype.kind not in "fiu" for i in columns):
            return False
        numbers = {index: frame[index].to_numpy(float) for index in columns}
        present = {i: ~np.isnan(values) for i, values in numbers.items()}
        if any(index >= self._widest and present[index].any() for index in columns):
            return False
        used = np.logical_or.reduce([np.zeros(count, bool), *present.values()])
        if not used.all():
            lines = piece.split("\n")
            for index in np.flatnonzero(~used):  # blank, or samples that are all missing
                cells = lines[index].replace(separator, " ").split()
                if not all(map(is_missing, cells)):
                    return False
                used[index] = bool(cells)
        if separator == WHITESPACE and not all(p[used].all() for p in present.values()):
            widths = np.array([len(line.split()) for line in piece.split("\n")[:count]])
        if widths is not None:
            is_cut = not piece.endswith("\n") and widths[-1] < widths[-2:][0]
            if is_cut or (widths[used] < self._narrowest).any():
                return False
        self._numeric |= {index for index in columns if present[index].any()}
        texts = {i: frame[i][used] for i in range(width) if i not in numbers}
        numbers = {-1: number + np.arange(count, dtype=float), **numbers}
        self._add(numbers if used.all() else {i: x[used] for i, x in numbers.items()}, texts)
        return True

    def _parse(self, data: bytes, width: int) -> pd.DataFrame:
        """A large piece is parsed in two halves at once, as pandas lets go of Python's lock."""
        separator = self.text.separator

        def parse(part: bytes) -> pd.DataFrame:
            frame = pd.read_csv(
                io.BytesIO(part),
                sep=r"\s+" if separator == WHITESPACE else separator,
                names=range(width),
                dtype={index: str for index in range(width) if self._is_text(index)},
                decimal=self._mark or ".",
                na_values=_NO_VALUE,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
            if not frame.index.equals(pd.RangeIndex(len(frame))):
                raise ValueError("the first row has more cells, which became an index")
            return frame

        middle = data.find(b"\n", len(data) // 2) + 1
        if not _SMALL_BYTES < middle < len(data):
            return parse(data)
        with ThreadPoolExecutor(2) as pool:
            return pd.concat(pool.map(parse, (data[:middle], data[middle:])), ignore_index=True)

    @property
    def _widest(self) -> int:
        named = len(self._names.cells) if self._names else 0
        return max(self._usual, self._occasional, named)

    @property
    def _narrowest(self) -> int:
        return 1 if self._ragged else min(self._usual, max(self._numeric, default=0) + 1)

    def _add_carefully(self, rows: list[Row], has_line_end: bool) -> None:
        """The slow way, which names the cell that is wrong."""
        file, samples = self.text.file, []
        for row in rows:
            if self._names and row.filled == self._names.filled and not self._footer:
                continue
            if not any(map(is_number, row.cells)) and not all(map(is_missing, row.cells)):
                self._footer.append(row)
            elif self._footer:
                first = self._footer.pop(0)
                found = f"row {first.number} ({first.filled[0][:40]!r}) holds no samples"
                # Only times or a counter can show whether the samples go on after such a row.
                if self._footer or len(first.filled) >= self._usual or not self._rising:
                    raise file.error(
                        f"{found}, and a second table may start there. Remove that row, or keep "
                        "one table in each file."
                    )
                self._note_fault(found)
                samples.append(row)
            else:
                samples.append(row)
        if not samples:
            return
        self._sort_columns(samples)
        last, before = samples[-1], samples[-2:][0]
        is_cut = self._ragged and not has_line_end and len(last.cells) < len(before.cells)
        is_cut &= any(map(is_number, before.cells[len(last.cells) + 2 :]))
        if (is_cut or len(last.cells) < self._narrowest) and not self.text.head(1):
            file.incomplete(f"the file is truncated: row {samples.pop().number} is incomplete")
        samples = [kept for row in samples if (kept := self._with_usual_width(row))]
        numbers = {-1: np.array([row.number for row in samples], dtype=float)}
        for index in sorted(self._numeric):
            cells = [cell(row, index) for row in samples]
            for at, text in enumerate(cells if index in self._words else ()):
                if not is_number(text) and not is_missing(text):
                    self._words[index][self.rows + at], cells[at] = text, ""
            pairs = zip(samples, cells, strict=True)
            numbers[index] = np.array([self._number(text, row, index) for row, text in pairs])
        texts = {
            index: pd.Series([None if is_missing(x := cell(r, index)) else x for r in samples])
            for index in range(max((len(row.cells) for row in samples), default=0))
            if self._is_text(index)
        }
        self._add(numbers, texts)

    def _with_usual_width(self, row: Row) -> Row | None:
        """A row of another width has no known values. Times or a counter show it as a gap."""
        beyond = enumerate(row.cells[self._widest :], self._widest)
        is_long = any(is_number(text) and not self._is_text(index) for index, text in beyond)
        if not is_long and len(row.cells) >= self._narrowest:
            return row
        found = f"has {len(row.cells)} cells where the others have {self._usual}"
        self._note_fault(f"row {row.number} {found}")
        return None if self._rising else Row(row.number, [])

    def _number(self, text: str, row: Row, index: int) -> float:
        where = f"row {row.number}, column {index + 1}"
        try:
            return parse_number(text, self._mark, f"{self.text.file.path}, {where}")
        except CortirigError:
            if is_number(text):  # its decimal mark is in doubt, and so is that of the others
                raise
        self._note_fault(f"{where}: {text[:40]!r} is not a number")
        return np.nan

    def _add(self, numbers: dict[int, np.ndarray], texts: dict[int, pd.Series]) -> None:
        count = len(numbers[-1])
        if not count:
            return
        for index, cells in texts.items():
            if index in self.times_of_day:
                numbers[index] = self._seconds(index, cells)
            elif index not in self._ignored and index not in self.wordy:
                self._add_labels(index, cells.fillna("").to_numpy(object))
        kept = [index for index in numbers if index < 0 or self._extend(index, numbers[index])]
        self._firsts.append(self.rows)
        self._parts.append((kept, self.text.keep(np.array([numbers[index] for index in kept]))))
        self.rows += count

    def _extend(self, index: int, values: np.ndarray) -> bool:
        at: Any = range(len(values))
        if (is_empty := np.isnan(values)).any():
            at, values = np.flatnonzero(~is_empty), values[~is_empty]
        if not len(at):
            return False
        extent = self.extents.setdefault(index, Extent(self.rows + int(at[0])))
        extent.end, extent.count = self.rows + int(at[-1]) + 1, extent.count + len(at)
        if values[-1]:
            extent.nonzero_end = extent.end
        elif values.any():
            extent.nonzero_end = self.rows + int(at[np.flatnonzero(values)[-1]]) + 1
        extent.is_whole = extent.is_whole and bool((values == np.rint(values)).all())
        extent.low, extent.high = min(extent.low, values.min()), max(extent.high, values.max())
        return True

    def _add_labels(self, index: int, cells: np.ndarray) -> None:
        is_new = cells != ""
        if index not in self._notes:
            is_new &= cells != np.append([self._last_label.get(index, "")], cells[:-1])
        self._last_label[index] = cells[-1]
        labels = self.labels.setdefault(index, {})
        labels |= {self.rows + int(at): cells[at].strip() for at in np.flatnonzero(is_new)}
        if index not in self._notes and len(labels) > max((self.rows + len(cells)) / 5, 1):
            self.wordy.add(index)
            labels.clear()

    def _seconds(self, index: int, cells: pd.Series) -> np.ndarray:
        parts = cells.astype("str").str.extract(_TIME_OF_DAY)
        hours, minutes, seconds = (
            parts[i].str.replace(",", ".").astype(float).to_numpy() for i in range(3)
        )
        times = 3600 * np.nan_to_num(hours) + 60 * minutes + seconds
        before = self.times_of_day[index]
        # Midnight, and noon on a clock of twelve hours.
        times = np.unwrap([times[0] if np.isnan(before) else before, *times], period=_HALF_DAY_S)
        self.times_of_day[index] = times[-1]
        return times[1:]


def _occasional_width(rows: list[Row], usual: int, separator: str) -> int:
    """The width of rows that recur with the cells of a slower sensor, or 0 if there are none."""
    wider = [at for at, row in enumerate(rows) if any(map(is_number, row.cells[usual:]))]
    widths = {len(rows[at].cells) for at in wider}
    is_regular = len(wider) >= 3 and len(widths) == 1 and np.ptp(np.diff(wider)) <= 2
    has_points = any("." in text for at in wider for text in rows[at].cells)
    return widths.pop() if is_regular and (has_points or separator != ",") else 0


def _rises(rows: list[Row], index: int, mark: str | None) -> bool:
    cells = [cell(row, index).replace(mark or ".", ".") for row in rows]
    if len(rows) <= 10:
        return False
    return bool(np.mean(np.diff(pd.to_numeric(cells, errors="coerce")) > 0) > 0.95)
