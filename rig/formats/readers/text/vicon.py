"""Vicon Nexus's ASCII export: tables of devices, trajectories, model outputs and events."""

import re
from collections import Counter
from dataclasses import replace

from rig.formats.readers.text.columns import Column, Table, add_tables, build_table
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile, cell, filled_forward
from rig.formats.source import NO_UNIT, Annotation
from rig.streams import Channel
from rig.tables.cells import Row
from rig.tables.numbers import is_number
from rig.tables.units import lookup_unit

_TITLE = r'"?(?i:Devices|Trajectories|Model Outputs|Events|Joints|Segments|Gait Cycle Parameters)'
_TITLE += r'"?[,;\t ]*(\n|$)'
_NAMES = re.compile(r'(?i)"?Frame"?([,;\t])[ "]*Sub Frame')


def matches(head: list[str]) -> bool:
    """The rate stands alone, two rows above the names."""
    pairs = zip(head, head[2:], strict=False)
    return any(_NAMES.match(names) and is_number(rate.strip(',;\t" ')) for rate, names in pairs)


def read(text: TextFile) -> None:
    text.separator = next(found[1] for line in text.head() if (found := _NAMES.match(line)))
    tables: list[tuple[Table, float]] = []
    notes: list[Annotation] = []
    while rows := text.rows(12):
        at = next((n for n, row in enumerate(rows[:4]) if _NAMES.match(",".join(row.cells))), 0)
        if 2 <= at < len(rows) - 1:
            tables += _section(text, [rows[0], *rows[at - 2 :]])
            continue
        text.skip_past(rows[0])
        if not re.match(_TITLE, rows[0].cells[0]) and not tables and not notes:
            continue  # somebody's title
        body = [row for number, piece in text.take(_TITLE) for row in text.split([piece], number)]
        if sum(is_number(row.cells[0]) for row in body) > 1:
            raise text.file.error(
                f"the table at row {rows[0].number} lacks its title, its rate or its frames. "
                "Export it again from Nexus."
            )
        if rows[0].cells[0].lower() == "events":
            notes += _events(text, body)
        else:
            text.file.warn(f"its table {rows[0].cells[0]} holds no samples and was left out.")
    origin_s = min((start_s for _, start_s in tables), default=0.0)
    add_tables(text.file, [table.later(start_s - origin_s) for table, start_s in tables])
    text.file.annotations += [replace(note, time_s=note.time_s - origin_s) for note in notes]


def _section(text: TextFile, rows: list[Row]) -> list[tuple[Table, float]]:
    """A table, with the time of its first row from frame 1."""
    rate, names, units = text.value(rows[1].cells[0]), rows[3], rows[4]
    if is_number(units.cells[0]):
        units = Row(names.number, [])
    text.skip_past(units)
    grid = Grid(text, names, ragged=True).read('"?[A-Za-z]')
    if not grid.extents.keys() - {0, 1}:
        text.file.warn(f"its table {rows[0].cells[0]} holds no samples and was left out.")
        return []
    groups, counts = filled_forward(rows[2], len(names.cells)), Counter(names.cells)
    columns = []
    for index, name in list(enumerate(names.cells))[2:]:
        if name:
            unit = cell(units, index)
            is_emg = "EMG" in groups[index] and lookup_unit(unit) == ("V", 1.0)
            if counts[name] > 1 or len(name) == 1 or rows[0].cells[0].lower() != "devices":
                name = f"{groups[index]} {name}".strip()
            channel = Channel(name, "emg" if is_emg else "misc", unit or NO_UNIT)
            columns.append(Column(index, channel, rate))
    per_frame = grid.extents[1].high + 1
    first, last = (
        (grid.column(0, row, row + 1)[0] - 1) * per_frame + grid.column(1, row, row + 1)[0]
        for row in (0, grid.rows - 1)
    )
    if last - first + 1 != grid.rows:
        raise text.file.error(
            f"its table {rows[0].cells[0]} has {grid.rows} rows for the {last - first + 1:.0f} "
            "samples that its frames span. Export it again, with every frame."
        )
    return [(build_table(grid, columns), float(first) / rate)]


def _events(text: TextFile, rows: list[Row]) -> list[Annotation]:
    names = next((row for row in rows if "Time (s)" in row.cells), None)
    notes = []
    for row in rows[rows.index(names) + 1 :] if names else []:
        event = dict(zip(names.cells if names else [], row.cells, strict=False))
        context, name = event.get("Context", ""), event.get("Name", "")
        label = name if context in ("", "General") else f"{context}/{name}"
        notes.append(Annotation(text.value(event["Time (s)"]), label, type=context))
    return notes
