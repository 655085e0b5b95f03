"""The TSV exports of Qualisys Track Manager, with analog channels or 3D markers under a header."""

import re

import numpy as np

from rig.formats.readers.text.header import Header
from rig.formats.readers.text.lines import TextFile, cell
from rig.formats.readers.text.plain import open_grid, read_under
from rig.formats.source import Annotation
from rig.tables.cells import Row
from rig.tables.numbers import is_number


def matches(head: list[str]) -> bool:
    keys = {re.split(r"[\t,;]", line)[0].strip('"') for line in head[:60]}
    return {"TOT_NO_OF_CHAN", "CHANNEL_NAMES"} <= keys or {"NO_OF_FRAMES", "MARKER_NAMES"} <= keys


def read(text: TextFile) -> None:
    line = next(line for line in text.head() if re.match(r'"?(CHANNEL|MARKER)_NAMES', line))
    text.separator = next((each for each in "\t;," if each in line), "\t")
    rows = text.rows()
    first = next((n for n, row in enumerate(rows) if is_number(row.cells[0])), None)
    if first is None:
        raise text.file.truncated("it ends within its header")
    entries = {row.cells[0]: row.filled[1:] for row in rows[:first]}
    if "MARKER_NAMES" in entries:
        names = [f"{name} {axis}" for name in entries["MARKER_NAMES"] for axis in "XYZ"]
        units = ["mm"] * len(names)
    else:
        names, units = entries["CHANNEL_NAMES"], entries.get("CHANNEL_UNITS", [])
    lead = len(rows[first].filled) - len(names)  # a sample number and a time are optional
    if lead not in (0, 2):
        raise text.file.error(
            f"its header names {len(names)} columns, but row {rows[first].number} has "
            f"{len(rows[first].filled)}. Export it again from QTM."
        )
    names, units = ["sample", "time"][:lead] + names, ["", "s"][:lead] + units
    rates = [text.value(x) for x in entries.get("CHANNEL_FREQUENCIES", [])]
    rate = next((text.value(x) for x in entries.get("FREQUENCY", []) if is_number(x)), None)
    keys = ("CHANNEL_SAMPLE_COUNTS", "NO_OF_SAMPLES", "NO_OF_FRAMES")
    counts = {int(x) for key in keys for x in entries.get(key, []) if x.isdecimal()}
    header = Header(
        Row(rows[first - 1].number, names),
        names,
        units,
        rate=rate or max(rates, default=None),
        rates=dict(enumerate(rates, lead)),
        declared=counts.pop() if len(counts) == 1 else None,
    )
    text.skip_past(rows[first - 1])
    grid = open_grid(text, header).read()
    read_under(header, grid)
    for index, name in enumerate(entries.get("MARKER_NAMES", [])):
        axes = [grid.column(lead + 3 * index + axis) for axis in range(3)]
        if hidden := int((~np.any(axes, axis=0)).sum()):
            text.file.warn(
                f"the marker {name} is at 0, 0, 0 in {hidden} frames, where it was probably "
                "hidden. Export it as C3D, which marks such frames."
            )
    start_s = float(grid.column(1, 0, 1)[0]) if lead else 0.0
    text.file.annotations += [
        Annotation(text.value(cell(row, 3)) - start_s, cell(row, 1))
        for row in rows[:first]
        if row.cells[0] == "EVENT"
    ]
