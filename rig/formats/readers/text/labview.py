"""LabVIEW's measurement files (.lvm), which may repeat their header before each segment."""

import re
from contextlib import suppress
from datetime import datetime

from rig.formats.readers.text.header import Header
from rig.formats.readers.text.lines import TextFile
from rig.formats.readers.text.plain import open_grid, read_under
from rig.tables.numbers import is_number

_SEGMENT = r"Channels[\t,]|\*\*\*Start_Special"


def matches(head: list[str]) -> bool:
    return bool(head) and head[0].startswith("LabVIEW Measurement")


def read(text: TextFile) -> None:
    file = text.file
    text.separator = "," if text.head(1)[0].startswith("LabVIEW Measurement,") else "\t"
    rows = text.rows()
    names = next((row for row in rows if row.cells[0] == "X_Value"), None)
    if names is None:
        raise file.truncated("it ends within its header")
    entries = {row.cells[0]: row.cells for row in reversed(rows[: rows.index(names)])}
    units = ["", *entries.get("Y_Unit_Label", [])[1:], *[""] * len(names.cells)]
    steps = {i: text.value(x) for i, x in enumerate(entries.get("Delta_X", [])) if is_number(x)}
    header = Header(
        names,
        names.cells,
        [
            "s" if name == "X_Value" else unit
            for name, unit in zip(names.cells, units, strict=False)
        ],
        rates={index: 1 / step for index, step in steps.items() if step > 0},
    )
    text.skip_past(names)
    grid = open_grid(text, header).read(_SEGMENT, is_cut=_is_cut)
    while head := text.head(60):
        ends = (n for n, line in enumerate(head, 1) if line.startswith("***End_"))
        text.skip(next(ends, len(head)))
        text.skip(sum(line.startswith("X_Value") for line in text.head(1)))
        grid.read(_SEGMENT, is_cut=_is_cut)
    read_under(header, grid)
    with suppress(ValueError, KeyError, IndexError):
        started = f"{entries['Date'][1]} {entries['Time'][1][:8]}"
        file.started = datetime.strptime(started, "%Y/%m/%d %H:%M:%S")


def _is_cut(before: str, last: str) -> bool:
    """LabVIEW ends every row. An editor may drop the last line end, but leaves the row's shape."""
    rows = (re.sub(r"[+-]?[0-9]+(?=[.,])", "", row) for row in (before, last))
    return len({re.sub(r"[0-9]", "0", row) for row in rows}) > 1
