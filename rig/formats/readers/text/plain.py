"""A table in no program's layout: its header, and which columns are times, counters and signals."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rig.formats.events import TRIGGER_NAME
from rig.formats.readers.text.columns import (
    Column,
    add_labels,
    add_tables,
    build_table,
    channel_of,
    muscle_columns,
    seconds_of,
    split_unit,
)
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.header import Header, is_time_name, read_header
from rig.formats.readers.text.lines import TextFile, cell
from rig.formats.readers.text.timing import Clock, clock_rows, find_pace
from rig.formats.source import NO_UNIT, MissingOption, given_for
from rig.streams import Channel
from rig.tables.cells import Row
from rig.tables.numbers import is_number
from rig.tables.table import column_key
from rig.tables.units import lookup_unit
from rig.words import listed

_COUNTER = re.compile(
    r"#|n|no|nr|i|idx|row|samples?|index|(sub_?)?frames?|count(er)?|n?seq(uence)?|package_num"
    r"|(sample|frame|packet|scan)_?(no|nr|num|number|index|id|count|counter)"
)
_SIGNAL = re.compile(r"(?i)angle|pos|force|torque|moment|load|target|emg|eeg")
_FEWEST_FOR_RAMP = 12


@dataclass(frozen=True)
class _Heading:
    index: int
    name: str
    unit: str


def read(text: TextFile) -> None:
    header = read_header(text)
    _allow_for_row_names(text, header)
    read_under(header, open_grid(text, header).read())


def _allow_for_row_names(text: TextFile, header: Header) -> None:
    """A header that is one name short may lack its first: R numbers the rows without a heading."""
    rows, named = text.rows(100)[:-1], len(header.names)
    if header.row is None or len(rows) < _FEWEST_FOR_RAMP or not header.names[0]:
        return
    if not all(is_number(cell(row, named)) and is_number(row.cells[0]) for row in rows):
        return
    name, unit = split_unit(header.names[0])
    is_axis = is_time_name(name) or seconds_of(unit or name) or _COUNTER.fullmatch(column_key(name))
    if not _rises(rows, 0) or (is_axis and not _rises(rows, 1)):
        return
    if [row.cells[0] for row in rows] == [str(n + 1) for n in range(len(rows))] and not (
        _COUNTER.fullmatch(column_key(name))
    ):
        header.names, header.units = ["row", *header.names], ["", *header.units]
        header.row = replace(header.row, cells=header.names)
        header.rates = {index + 1: rate for index, rate in header.rates.items()}
    elif not is_axis:
        raise text.file.error(
            f"row {header.row.number} names {named} columns, but the rows below have more, and "
            f"the first rises like a time, not like {name}. Give each column one name."
        )


def _rises(rows: list[Row], index: int) -> bool:
    values = pd.to_numeric([cell(row, index).replace(",", ".") for row in rows], errors="coerce")
    return bool((np.diff(values) > 0).all())


def open_grid(text: TextFile, header: Header) -> Grid:
    names = [split_unit(name)[0] for name in header.names]
    ragged = sum(map(is_time_name, names)) > 1 or len(set(header.rates.values())) > 1
    codes = [index for index, name in enumerate(names) if TRIGGER_NAME.fullmatch(name)]
    return Grid(text, header.row, ragged=ragged, codes=codes)


def read_under(header: Header, grid: Grid, asks_for_units: bool = True) -> None:
    """Add a table's samples and labels to its file."""
    file, width = grid.text.file, max(grid.extents, default=0) + 1
    if header.row and len(header.row.filled) > max(width, *grid.labels, 0) + 2:
        raise file.error(
            f"row {header.row.number} names {len(header.row.filled)} columns, but the rows below "
            f"have {width}. Give each column one name."
        )
    for index, name in enumerate(header.names):
        if name not in ("", "Comment", "X_Value") and index not in {*grid.extents, *grid.labels}:
            file.warn(f"the column {name} is empty and was left out.")
    headings = [_heading(header, index) for index in sorted(grid.extents)]
    clocks = [clock for each in headings if (clock := _as_clock(grid, each))]
    clocks = [clock for clock in clocks if clock.index not in header.triggers]
    signals = [each for each in headings if each.index not in [clock.index for clock in clocks]]
    columns = [_column(grid, header, each, clocks) for each in signals]
    if not columns:
        raise file.error("it has only columns of times. Export the signals too.")
    understood = _understood(grid, columns)
    _check_short_columns(grid, columns)
    if asks_for_units:
        _ask_for_units(grid, columns, understood)
    table = build_table(grid, columns, understood)
    for clock in (each for each in clocks if not each.unit_s and not is_time_name(each.name)):
        _check_unnamed_clock(grid, clock, table.pace.rate)
    add_labels(grid, table, header.names)
    add_tables(file, [table])


def _heading(header: Header, index: int) -> _Heading:
    heading = header.names[index] if index < len(header.names) else ""
    name, own = split_unit(heading)
    below = header.units[index] if index < len(header.units) else ""
    if own and below and lookup_unit(own) != lookup_unit(below):
        return _Heading(index, name, "")
    return _Heading(index, name or f"channel_{index + 1}", own or below)


def _is_told(grid: Grid, heading: _Heading) -> bool:
    """Whether the file or the user says that a column is a signal."""
    options = grid.text.file.options
    unit = options.units.get(heading.name.casefold(), heading.unit)
    is_measured = bool(unit and not seconds_of(unit) and lookup_unit(unit) != ("", 1.0))
    return is_measured or heading.name.casefold() in options.kinds


def _as_clock(grid: Grid, heading: _Heading) -> Clock | None:
    unit_s = seconds_of(heading.unit) or seconds_of(heading.name.lower())
    is_stamp = "stamp" in heading.name.lower()
    if heading.index in grid.times_of_day:
        return Clock(heading.index, heading.name, 1.0)
    if _is_told(grid, heading):
        return None
    if is_time_name(heading.name):
        extent = grid.extents[heading.index]
        return Clock(heading.index, heading.name, unit_s, is_stamp and extent.low > 1e5)
    if not unit_s and _SIGNAL.search(heading.name):  # a dynamometer can move that steadily
        return None
    if (unit_s or not _counts(grid, heading)) and _is_ramp(grid, heading.index, bool(unit_s)):
        return Clock(heading.index, heading.name, unit_s)
    return None


def _is_ramp(grid: Grid, index: int, has_time_unit: bool) -> bool:
    """Whether a column rises from top to bottom as steadily as only a clock does."""
    values = grid.column(index, 0, min(grid.extents[index].nonzero_end, 2**18))
    steps = np.diff(values)
    if len(values) < (3 if has_time_unit else _FEWEST_FOR_RAMP) or not np.all(steps >= 0):
        return False
    strides = np.diff(values[:: max(len(values) // 40, 4)])
    usual = np.median(strides) if len(strides) else 0.0
    is_steady = usual > 0 and np.mean(np.abs(strides / usual - 1) < 0.15) > 0.8
    return bool(values[-1] > values[0] and (has_time_unit or (is_steady and steps.any())))


def _counts(grid: Grid, heading: _Heading) -> bool:
    """Whether a column counts the rows, perhaps starting again now and then."""
    if not grid.extents[heading.index].is_whole or _is_told(grid, heading):
        return False
    steps = np.diff(grid.column(heading.index, 0, 5000))
    by_one = (
        not _SIGNAL.search(heading.name)
        and len(steps) >= _FEWEST_FOR_RAMP
        and np.mean(steps == 1) > 0.7
    )
    return bool(by_one or _COUNTER.fullmatch(column_key(heading.name)))


def _column(grid: Grid, header: Header, heading: _Heading, clocks: list[Clock]) -> Column:
    channel = channel_of(grid, heading.index, heading.name, heading.unit)
    if heading.index in header.triggers:
        channel = Channel(heading.name, "trigger")
    elif channel.kind != "trigger" and _counts(grid, heading):
        channel = Channel(heading.name, "counter")
    rate = header.rates.get(heading.index, header.rate)
    clock, has_rates = _clock_of(grid, heading.index, clocks), len(set(header.rates.values())) > 1
    if has_rates and len(clocks) == 1 and rate != max(header.rates.values()):
        is_short = grid.extents[heading.index].end < 0.9 * grid.rows
        clock, rate = (None, rate) if is_short else (clock, max(header.rates.values()))
    is_packed = has_rates and (clock is None or len(clocks) > 1)
    if len({clock_rows(grid, each) for each in clocks}) > 1 and not header.rates:
        rate = None  # one stated rate cannot be that of all
    return Column(heading.index, channel, rate, clock, is_packed, header.declared)


def _clock_of(grid: Grid, index: int, clocks: list[Clock]) -> Clock | None:
    """Of the columns of times that end where a signal ends, the one that stands with it."""
    if len(clocks) < 2:
        return clocks[0] if clocks else None
    extent = grid.extents[index]
    fitting = [c for c in clocks if extent.nonzero_end <= clock_rows(grid, c) <= extent.end]
    fitting = fitting or clocks
    # Of two clocks side by side, or one at the end, the second is mostly a computer's stamp.
    indices = [clock.index for clock in fitting]
    fitting = [clock for clock in fitting if clock.index - 1 not in indices]
    before = [clock for clock in fitting if clock.index < index]
    after = [clock for clock in fitting if clock.index > index]
    follow = clocks[0].index > min(grid.extents) and clocks[-1].index == max(grid.extents)
    return after[0] if (follow and after) or not before else before[-1]


def _check_short_columns(grid: Grid, columns: list[Column]) -> None:
    file = grid.text.file
    for column in columns:
        end = grid.extents[column.index].end
        rows = clock_rows(grid, column.clock) if column.clock else grid.rows
        if column.is_packed or column.channel.kind == "trigger" or end >= 0.9 * rows - 2:
            continue
        found = f"{column.channel.name} ends at {grid.where(end - 1)}, long before the others"
        if not file.options.partial:
            raise file.error(
                f"{found}. If it has a lower rate, give it its own column of times. If it "
                "stopped early, import with --partial."
            )
        file.warn(f"{found}.")


def _check_unnamed_clock(grid: Grid, clock: Clock, rate: float) -> None:
    given = grid.text.file.options.rate
    advice = f"If it is a signal, give its unit: --unit {clock.name}=UNIT."
    if given and abs(given / rate - 1) > 0.01:
        raise grid.text.file.error(
            f"its column {clock.name} rises like a time at {rate:g} Hz, not {given:g} Hz. {advice}"
        )
    grid.text.file.warn(f"the column {clock.name} was read as the time. {advice}")


def _understood(grid: Grid, columns: list[Column]) -> str:
    roles = {
        "times": list(dict.fromkeys(c.clock.name for c in columns if c.clock)),
        "a counter": [c.channel.name for c in columns if c.channel.kind == "counter"],
        "triggers": [c.channel.name for c in columns if c.channel.kind == "trigger"],
        "signals": [c.channel.name for c in columns if c.channel.kind == "misc"],
    }
    parts = [f"{role} in {listed(names)}" for role, names in roles.items() if names]
    return f"It was read as {grid.rows} samples from {grid.where(0)} on: {'; '.join(parts)}. "


def _ask_for_units(grid: Grid, columns: list[Column], understood: str) -> None:
    """With the rate too if that is open, so that a script learns of both at once."""
    file = grid.text.file
    unknown = [
        c.channel.name
        for c in columns
        if c.channel.unit == NO_UNIT
        and given_for(c.channel.name, file.options.units) is None
        and given_for(c.channel.name, file.options.kinds) not in ("trigger", "counter")
    ]
    if not unknown or file.options.unit is not None:
        return
    questions, lacks = {}, f"the unit of {listed(unknown)}"
    remedy = "--unit UNIT (such as uV, mV, V, N or none; NAME=UNIT for one column)"
    first = replace(columns[0], rate=columns[0].rate or file.options.rate)
    muscles = muscle_columns(columns, first.clock)
    if not first.rate and find_pace(grid, None, first.clock, None, muscles) is None:
        questions["rate"] = f"Sampling rate of {file.path.name} in Hz"
        lacks, remedy = f"its sampling rate or {lacks}", f"--rate HZ and {remedy}"
    questions["unit"] = f"Unit of {listed(unknown)} (such as mV, or mV,{unknown[-1]}=deg)"
    asked_first = next(iter(questions))
    questions[asked_first] = f"{understood.strip()}\n{questions[asked_first]}"
    raise MissingOption(
        f"{file.path} does not give {lacks}. {understood}Import it with {remedy}.", questions
    )
