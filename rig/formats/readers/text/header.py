"""Find where the samples of an unknown table start, and what the rows above them say."""

import re
from dataclasses import dataclass, field

import numpy as np

from rig.formats.readers.text.columns import seconds_of, split_unit
from rig.formats.readers.text.lines import TextFile, cell, filled_forward
from rig.tables.cells import COMMENT_MARK, Row, find_separator
from rig.tables.numbers import is_missing, is_number, parse_number
from rig.tables.table import column_key
from rig.tables.units import lookup_unit

_TIME = re.compile(
    r"((elapsed|rel|relative|abs|absolute|unix|system|device|lsl)_?)?"
    r"(t|times?|time_?stamps?|seconds?|x_value|zeit|temps|tiempo|tempo|tijd|时间|時間|時刻|시간)"
    r"(_?\d+)?|.*time_series"
)
_NUMBER = r"\d+(?:[.,]\d+)?(?:e[+-]?\d+)?"
_LOGGER_CHANNEL = re.compile(
    r"Channel\W+\d+:\W+(.*?)['’\"]\W+(\d+)\W+values\W+engineering\W+units:[\s,;]*([^\s,;]*)"
)
_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|s?rate|fs)(?:[ _(\[]+(k?)hz[)\]]?)?[\s:=,;\"]+"
    rf"({_NUMBER})\s*(k?)|\bto (\d+) samples per second"
)
_STATED_INTERVAL = re.compile(
    rf"(?i)\b(?:sampl(?:e|ing)[ _]?(?:interval|period)|dt)[\s:=,;]+({_NUMBER})\s*([mµu]?s)"
)
_THOUSANDS = re.compile(r"(?i)\b(\d{1,2})[ \u202f\u2009'’](?=\d{3}(?:[.,]\d+)? ?(?:hz|$))")
_RATE_CELL = re.compile(rf"(?i)({_NUMBER}) ?(k?)hz")


@dataclass
class Header:
    row: Row | None = None
    """The one that names the columns."""
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    rate: float | None = None
    rates: dict[int, float] = field(default_factory=dict)
    """By column, where each has its own."""
    triggers: set[int] = field(default_factory=set)
    """The columns that are known to hold codes."""
    declared: int | None = None
    """How many rows it announces."""


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(column_key(name)))


def read_header(text: TextFile) -> Header:
    """Read up to the first row of samples."""
    # Loggers and NumPy put the column names in a comment.
    lines = [re.sub(rf"^\s*(?:{COMMENT_MARK}|%)[#%]* *|^#(?=[,;\t])", "", x) for x in text.head()]
    if text.separator == "," and not any("," in line for line in lines[-5:]):
        text.separator = find_separator(lines)
    rows = text.split(lines, text.number)
    start = _first_sample_row(rows, text)
    while start < len(rows) - 8 and _is_numeric_heading(rows[start], rows[start + 1 :]):
        if start:
            text.file.warn(f"row {rows[start].number} was read as a heading, not as samples.")
        start += 1
    text.skip(rows[start].number - text.number)
    above, samples = rows[:start], rows[start:]
    header = Header(rate=_stated_rate(above, text))
    width = max(len(row.cells) for row in samples)
    logged = [m for row in above if (m := _LOGGER_CHANNEL.search(" ".join(row.filled)))]
    if len(logged) == width:
        header.names, header.units = [m[1] for m in logged], [m[3] for m in logged]
        header.declared = max(int(m[2]) for m in logged)
    else:
        numeric = [i for i in range(width) if any(is_number(cell(row, i)) for row in samples)]
        _read_headings(header, above, numeric, text)
    return header


def _read_headings(header: Header, above: list[Row], numeric: list[int], text: TextFile) -> None:
    """The rows just above the samples give names, units, rates, or something else."""
    candidates: list[Row] = []
    for row in reversed(above[-6:]):
        cells = [cell(row, index) for index in numeric]
        rates = {i: found for i in numeric if (found := _RATE_CELL.fullmatch(cell(row, i)))}
        if len(rates) > max(len(row.filled) - 2, 0) and len(rates) >= len(numeric) // 2:
            header.rates = {i: text.value(m[1]) * (1000 if m[2] else 1) for i, m in rates.items()}
        elif _is_unit_row(row) and row is not above[0] and not header.units and not candidates:
            header.units = [each.strip("()[]") for each in row.cells]
        elif len(candidates) == 1 and not header.units and _is_all_units(cells):
            header.units = [each.strip("()[]") for each in row.cells]  # above the names
        elif sum(map(bool, cells)) < max(len(numeric) - 1, 1):
            break
        elif not row.cells[0].endswith(("=", ":")) and not _STATED_RATE.search(" ".join(row.cells)):
            candidates.append(row)
    timed = [r for r in candidates if any(is_time_name(split_unit(x)[0]) for x in r.filled)]
    worded = [row for row in candidates if not all(map(is_number, row.filled))]
    timed = [row for row in timed if not any(map(is_number, row.filled)) or row is worded[0]]
    header.row = next(iter([*timed, *worded, *candidates]), None)
    header.names = header.row.cells if header.row else []
    if header.row and set(header.row.filled) == {"X", "Y", "Z"}:
        _add_marker_names(header, above[: above.index(header.row)])


def _add_marker_names(header: Header, above: list[Row]) -> None:
    """A row of axes has each marker's name above its first column, perhaps with units between."""
    markers = next((row for row in reversed(above[-2:]) if not _is_unit_row(row)), None)
    firsts = [index for index, axis in enumerate(header.names) if axis == "X"]
    if markers and all(cell(markers, index) for index in firsts):
        pairs = zip(filled_forward(markers, len(header.names)), header.names, strict=True)
        header.names = [f"{marker} {axis}".strip() for marker, axis in pairs]


def _is_unit_row(row: Row) -> bool:
    return sum(bool(lookup_unit(text.strip("()[]"))) for text in row.filled) > len(row.filled) / 2


def _is_all_units(cells: list[str]) -> bool:
    known = sum(bool(text and lookup_unit(text.strip("()[]"))) for text in cells)
    return known > len(cells) / 2 and not any(map(is_number, cells))


def _stated_rate(rows: list[Row], text: TextFile) -> float | None:
    rates = []
    for row in rows:
        line, where = " ".join(row.filled), f"{text.file.path}, row {row.number}"
        if found := _STATED_RATE.search(_THOUSANDS.sub(r"\1", line)):
            kilo = 1000 if found[1] or found[3] else 1
            rates.append(kilo * parse_number(found[2] or found[4], None, where))
        elif (found := _STATED_INTERVAL.search(line)) and (interval := text.value(found[1])):
            rates.append(1 / (interval * (seconds_of(found[2].lower()) or 1)))
    agree = rates and 0 < max(rates) < 1.01 * min(rates)
    return rates[0] if agree else None


def _first_sample_row(rows: list[Row], text: TextFile) -> int:
    patterns = [[is_number(each) for each in row.cells] for row in rows]
    # Rows of samples have numbers where the last rows have, and no text where those have numbers.
    usual = max(patterns[-5:], key=sum, default=[])
    for index, (row, pattern) in enumerate(zip(rows, patterns, strict=True)):
        clashes = any(
            expected and not found and not is_missing(each)
            for expected, found, each in zip(usual, pattern, row.cells, strict=False)
        )
        if sum(pattern) >= max(sum(usual) / 2, 1) and not clashes and not _is_lone(rows, index):
            # A row with a wrong cell is still a row of samples, not the names of the columns.
            while index and _is_spoiled(rows[index - 1], len(row.cells), is_top=index == 1):
                index -= 1
            return index
    raise text.file.error(
        "no rows of numbers were found. A recording needs one row per sample and one column per "
        "channel."
    )


def _is_lone(rows: list[Row], index: int) -> bool:
    """Whether numbers stand among the titles, with the names of the columns still to come."""
    following = rows[index + 1 : index + 4]
    return len(rows) > index + 8 and any(
        not any(map(is_number, row.cells))
        and not all(map(is_missing, row.cells))
        and not any(row.cells == earlier.cells for earlier in rows[:index])
        and len(row.filled) >= len(rows[-1].filled) - 1
        for row in following
    )


def _is_spoiled(row: Row, width: int, is_top: bool) -> bool:
    numbers = [each for each in row.cells if is_number(each)]
    if len(row.cells) != width or not numbers or row.cells[0].endswith(("=", ":")):
        return False
    has_error = any(re.fullmatch(r"#[A-Z/0]+[!?]", each) for each in row.cells)
    has_fractions = any(re.search(r"[0-9][.,][0-9]", each) for each in numbers)
    return has_error or (not is_top and has_fractions and len(numbers) > width / 2)


def _is_numeric_heading(row: Row, below: list[Row]) -> bool:
    """Whether a row of whole numbers is unlike the samples: channel numbers, rates or counts."""
    if not all(re.fullmatch(r"\d+", each) for each in row.filled):
        return False
    stated = np.array([int(each) for each in row.filled])
    if len(stated) > 2 and stated[0] <= 1 and (np.diff(stated) == 1).all():
        return sum(other.filled[1:] == row.filled[1:] for other in below) == 0 and (
            stated[0] == 1 or any(not each.isdecimal() for r in below[:3] for each in r.filled)
        )
    unlike = 0
    for index, text in enumerate(row.cells):
        cells = [cell(other, index) for other in below[3:]]
        values = [float(x.replace(",", ".")) for x in cells if re.fullmatch(r"-?\d*[.,]?\d+", x)]
        if text and len(values) > 3 and int(text) > 1:
            unlike += int(text) > max(values) + 10 * np.ptp(values) and np.ptp(values) > 0
    return unlike > len(stated) / 2
