"""The text files of OpenBCI's GUI. Before version 5 they do not name their columns."""

import re

from rig.formats.readers.text.columns import Column, add_tables, build_table, digital_input
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile, cell
from rig.formats.readers.text.timing import Clock
from rig.formats.source import TypedChannel
from rig.streams import Channel
from rig.tables.cells import Row
from rig.tables.numbers import is_number


def matches(head: list[str]) -> bool:
    return any(re.match(r'"?%OpenBCI', line) for line in head[:3])


def read(text: TextFile) -> None:
    comments = [line for line in text.head(60) if line.lstrip('"').startswith("%")]
    rate, count = (
        next((text.value(m[1]) for line in comments if (m := re.search(pattern, line))), None)
        for pattern in (r"Sample Rate = (\d+(?:\.\d+)?)", r"Number of channels = (\d+)")
    )
    text.skip(text.head(60).index(comments[-1]) + 1)
    rows = text.rows(20)
    if len(rows) < 3:
        raise text.file.error("the file holds no samples. Check that the recording was saved.")
    header = None if is_number(rows[0].cells[0]) else rows.pop(0)
    numbers = [x for row in rows for x in row.cells if is_number(x)]
    if not header and text.separator == "," and not any("." in x for x in numbers):
        raise text.file.error(
            f"row {rows[0].number} has no decimal point, so commas seem to mark both the decimals "
            "and the columns. Replace the decimal commas with points."
        )
    names = header.cells if header else _usual_names(rows[1], count)
    if header:
        text.skip_past(header)
    if all(is_number(x) and not x.strip("0.,") for x in rows[0].filled[:12]):
        text.skip_past(rows[0])  # version 5 starts with a row of zeros, which is no sample
    ignored = [i for i, name in enumerate(names) if name == "Not Used" or "Formatted" in name]
    grid = Grid(text, header, ignored=ignored).read()
    at = names.index("Timestamp") if "Timestamp" in names else None
    clock = None if at is None else Clock(at, "Timestamp", is_arrival=True)
    columns = [
        Column(index, _channel(grid, index, name), rate, clock)
        for index, name in enumerate(names)
        if name and index != at and index not in ignored
    ]
    add_tables(text.file, [build_table(grid, columns)])


def _usual_names(row: Row, count: float | None) -> list[str]:
    """The index, the electrodes, three axes of acceleration, further inputs, and the time."""
    names = [""] * len(row.cells)
    for index in range(1, len(names)):
        if not is_number(text := cell(row, index)):
            names[index] = "Timestamp (Formatted)" if text else "Not Used"
        elif re.fullmatch(r"\d{13}|\d{10}\.\d+|1\.\d+E(9|12)", text):
            names[index] = "Timestamp"
    free = [index for index, name in enumerate(names) if index and not name]
    electrodes = int(count or max((n for n in (4, 8, 16) if n <= len(free)), default=len(free)))
    usual = [f"EXG Channel {n}" for n in range(electrodes)]
    usual += [f"Accel Channel {n}" for n in range(3)] + [f"Other {n}" for n in range(len(free))]
    for index, name in zip(free, usual, strict=False):
        names[index] = name
    return ["Sample Index", *names[1:]]


def _channel(grid: Grid, index: int, name: str) -> Channel:
    if name == "Sample Index":
        return Channel(name, "counter")
    if name.startswith(("EXG", "EEG")):
        return TypedChannel(name, unit="uV", format_type="eeg")
    if name.startswith("Marker"):
        return Channel(name, "trigger")
    if name.startswith("Digital"):
        return digital_input(grid, index, name)
    return Channel(name, unit="g" if name.startswith("Accel") else "")
