"""Noraxon's exports: of MR3 and later, of one signal or of all, and of MyoResearch XP."""

import re
from itertools import pairwise

from rig.formats.readers.text.columns import digital_input
from rig.formats.readers.text.header import Header
from rig.formats.readers.text.lines import TextFile, cell
from rig.formats.readers.text.plain import open_grid, read_under
from rig.tables.numbers import is_number


def matches(head: list[str]) -> bool:
    is_new = any(re.search(r"(?i)begin_time.*frequency", line) for line in head[:4])
    is_old = any(re.match(r'"?Frequency"?[\t,;]"?\d', line) for line in head[:8])
    return is_new or (is_old and any(re.match(r'(?i)"?time[, ]', line) for line in head[:16]))


def read(text: TextFile) -> None:
    rows = text.rows(40)
    names = next((row for row in rows if re.match(r"(?i)time($|[, (])", row.cells[0])), None)
    if names is None:
        raise text.file.error("it has no column of times. Export it again with the time.")
    above = rows[: rows.index(names)]
    entries = {row.cells[0].lower(): cell(row, 1) for row in above}
    for keys, values in pairwise(above):
        if "begin_time" in (lower := [key.lower() for key in keys.cells]):
            entries = dict(zip(lower, values.cells, strict=False))
    headings, unit = names.cells, entries.get("units", "")
    if unit:  # one signal, in a column "value" or in "x", "y" and "z"
        signal = entries.get("name") or text.file.path.stem
        headings = [headings[0], *(f"{signal} {x}".removesuffix(" value") for x in headings[1:])]
    rate, count = entries.get("frequency", ""), entries.get("count", "")
    time_unit = "" if "," in headings[0] or "(" in headings[0] else entries.get("time_units", "s")
    header = Header(
        names,
        list(headings),
        [time_unit, *[unit] * len(headings)],
        text.value(rate) if is_number(rate) else None,
        declared=int(count) if count.isdecimal() else None,
    )
    text.skip_past(names)
    grid = open_grid(text, header).read()
    for index, name in enumerate(headings):
        if re.fullmatch(r"(?i)(Activit|Marker)\w*( Names?)?", name):
            extent = grid.extents.get(index)
            if extent is None or not extent.nonzero_end:  # unused, which is no fault
                grid.extents.pop(index, None)
                header.names[index] = name if index in grid.labels else ""
            else:
                header.triggers.add(index)
        elif switch := re.fullmatch(r"(.*?) ?(?:\(On\)|,On)", name):  # such as the sync input
            header.names[index], header.units[index] = switch[1], "none"
            if digital_input(grid, index, name).kind == "trigger":
                header.triggers.add(index)
    read_under(header, grid, asks_for_units=False)
