"""The CSV exports of Delsys EMGworks and Trigno Discover, where each channel has its own rate."""

import re
from dataclasses import replace
from itertools import pairwise

from rig.formats.readers.text.columns import (
    Column,
    Table,
    add_tables,
    build_table,
    seconds_of,
    split_unit,
)
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile, cell, filled_forward
from rig.formats.readers.text.timing import Clock, clock_rows
from rig.formats.source import NO_UNIT, Annotation
from rig.streams import Channel
from rig.tables.cells import Row
from rig.tables.numbers import is_number

_LABEL = re.compile(
    r"Label: *(?P<name>.*?) Sampling frequency: *(?P<rate>\S+) Number of points: *(?P<count>\d+)"
    r"(?: (?:X )?start: *(?P<start>\S+))?(?: Unit: *(?P<unit>.*?) *(?:Domain Unit|$))?"
)
_X = re.compile(r"X ?\[(\w+)\]([ ._]?\d+)?")
_DISCOVER = re.compile("(?i)Trigno Discover")
_FRAME_S = 0.0135  # a Trigno base takes a whole number of samples in each
_USUAL_UNITS = {"ACC": "g", "GYRO": "deg/s"}


def matches(head: list[str]) -> bool:
    first = [line for line in head if line.strip()][:4]
    return any(_DISCOVER.search(x) or _LABEL.search(x) or re.match(r'"?X ?\[s\]', x) for x in first)


def read(text: TextFile) -> None:
    is_discover = any(map(_DISCOVER.search, text.head(8)))
    add_tables(text.file, [_discover(text) if is_discover else _emgworks(text)])


def _channel(name: str, unit: str, emg_unit: str) -> Channel:
    """A sensor's name may say EMG while the channel is its accelerometer."""
    signal = re.split(r"[ .]", name.rpartition(": ")[2])[0].upper()
    unit = unit or {**_USUAL_UNITS, "EMG": emg_unit}.get(signal, NO_UNIT)
    return Channel(name, "emg" if signal == "EMG" else "misc", unit)


def _emgworks(text: TextFile) -> Table:
    labels = [found for line in text.head() if (found := _LABEL.search(line))]
    rows = [row for row in text.rows() if not _LABEL.search(",".join(row.cells))]
    timed = [row for row in rows if any(map(_X.fullmatch, row.cells))]
    above = [row for row, below in pairwise(rows) if is_number(below.cells[0])]
    if not (names := next(iter(timed or above), None)):
        raise text.file.truncated("it ends within its header")
    text.skip_past(names)
    grid = Grid(text, names, ragged=True).read()
    signals = [i for i, name in enumerate(names.cells) if name and not _X.fullmatch(name)]
    by_name = {label["name"].strip(): label for label in labels}
    columns: list[Column] = []
    clock = None
    for index, heading in enumerate(names.cells):
        if axis := _X.fullmatch(heading):
            clock = Clock(index, heading, seconds_of(axis[1]))
        elif heading:
            name, unit = split_unit(heading)
            in_order = labels[signals.index(index)] if len(labels) == len(signals) else None
            column = Column(index, _channel(name, unit, "V"), None, clock, is_packed=True)
            if label := by_name.get(heading) or by_name.get(name) or in_order:
                channel = _channel(name, unit or (label["unit"] or "").strip(',;"'), "V")
                rate, count = text.value(label["rate"]), int(label["count"])
                column = replace(column, channel=channel, rate=rate, declared=count)
            columns.append(_with_own_clock(grid, column, columns))
    return build_table(grid, columns)


def _with_own_clock(grid: Grid, column: Column, earlier: list[Column]) -> Column:
    """A shared column of times is that of the first channel after it."""
    owner = next((other for other in earlier if other.clock == column.clock), column)
    if column.clock is None or not {column.index, column.clock.index} <= grid.extents.keys():
        return replace(column, clock=None)
    rows, timed = grid.extents[column.index].nonzero_end, clock_rows(grid, column.clock)
    if column.rate != owner.rate:
        return replace(column, clock=None)
    if column.rate is None and column is not owner and 0 < rows < 0.9 * timed - 2:
        raise grid.text.file.error(
            f"{column.channel.name} has {rows} samples for {timed} times, and no rate of its own. "
            "Export it again with its header, or with a column of times for each channel."
        )
    return column


def _discover(text: TextFile) -> Table:
    rows = text.rows()
    first = next((n for n, row in enumerate(rows) if is_number(row.cells[0])), None)
    headings = [
        row
        for row in rows[:first]
        if not re.match(r"(?i)sensor mode|.*:$|.*Trigno Discover", row.filled[0])
        and not re.fullmatch(r"(?i)[-\d.,e]+ ?(Hz|s)", row.filled[0])
    ]
    if first is None or not headings:
        raise text.file.error("its header is incomplete. Export it again from Trigno Discover.")
    names, at = headings[-1], rows.index(headings[-1])
    below = rows[at + 1 : first]
    length = next((r for r in rows[:at] if "collection length" in r.cells[0].lower()), None)
    length_s = text.value(cell(length, 1)) if length else 0.0
    marks = next((row for row in rows[at:first] if "Time (s)" in row.cells[2:]), None)
    width = marks.cells.index("Type") if marks and "Type" in marks.cells else len(names.cells)
    text.skip_past(rows[first - 1])
    grid = Grid(text, names, ragged=True, notes=range(width, width + 100)).read()

    sensors = filled_forward(headings[-2], width) if len(headings) > 1 else [""] * width
    columns: list[Column] = []
    clock = None
    for index, heading in enumerate(names.cells[:width]):
        if "time series" in heading.lower():
            clock = Clock(index, heading, seconds_of(split_unit(heading)[1]) or 1.0)
        elif heading:
            own = [index, *([index - 1] if clock and clock.index == index - 1 else [])]
            rate = _rate(text, heading, [cell(row, i) for i in own for row in below])
            found = re.fullmatch(
                r"(.*?) *(?:\((.*)\))?", re.sub(r" *\([-\d.,]+ ?Hz\)", "", heading)
            )
            assert found
            sensor = re.sub(r" *\(\d+\)$", "", sensors[index])
            channel = _channel(f"{sensor}: {found[1]}".removeprefix(": "), found[2] or "", "mV")
            if rate is not None and rate <= 0:
                text.file.warn(f"{channel.name} has no regular rate and was left out.")
                continue
            declared = int(length_s * rate) if rate and length_s > 0 else None
            column = Column(index, channel, rate, clock, is_packed=True, declared=declared)
            columns.append(_with_own_clock(grid, column, columns))
    if len({column.rate for column in columns}) == 1:
        # With one rate, an excerpt cannot be told from a file that lost its end.
        if grid.rows < 0.99 * (columns[0].declared or 0) - 1:
            text.file.warn(
                f"it holds {grid.rows} samples, which is less than the stated {length_s:g} s. "
                "Unless you exported only a part, the file is truncated."
            )
        columns = [replace(column, declared=None) for column in columns]
    table = build_table(grid, columns)
    if marks and width < len(marks.cells):
        table.notes += _markers(text, grid, marks, width, table.origin_s)
    return table


def _rate(text: TextFile, heading: str, below: list[str]) -> float | None:
    for each in below:
        if found := re.fullmatch(r"(\S+) ?Hz", each):
            return text.value(found[1])
    if found := re.search(r"\(([-\d.,]+) ?Hz\)", heading):  # early versions round it
        rate = text.value(found[1])
        exact = round(rate * _FRAME_S) / _FRAME_S
        return exact if abs(exact - rate) < 1 else rate
    return None


def _markers(
    text: TextFile, grid: Grid, headings: Row, first: int, origin_s: float
) -> list[Annotation]:
    """The table of markers, which stands to the right of the samples."""
    cells = {
        name: grid.labels.get(index, {})
        for index, name in reversed(list(enumerate(headings.cells))[first:])
    }
    notes = []
    for row, time in cells["Time (s)"].items():
        kind, name, label = (cells.get(key, {}).get(row, "") for key in ("Type", "Name", "Label"))
        notes.append(Annotation(text.value(time) - origin_s, label or name or kind, type=kind))
    return notes
