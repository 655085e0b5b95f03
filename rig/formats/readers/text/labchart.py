"""LabChart's text export: blocks, each under its own header, with comments at the ends of rows."""

import re
from datetime import datetime, timedelta

from rig.formats.readers.text.columns import Column, Table, add_blocks, build_table, seconds_of
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile, cell
from rig.formats.readers.text.timing import Clock
from rig.formats.source import NO_UNIT, Annotation
from rig.streams import Channel
from rig.tables.cells import Row

_BLOCK = '"?Interval='
_COMMENT = re.compile(r"#(\*|\d+)(.*?)(?=\s#(?:\*|\d+)\s|$)")
_EXCEL_EPOCH = datetime(1899, 12, 30)


def matches(head: list[str]) -> bool:
    return any(re.match(_BLOCK, line) for line in head[:8])


def read(text: TextFile) -> None:
    for _ in text.take(_BLOCK):
        pass
    if found := re.match(rf'{_BLOCK}"?([\t,;])', text.head(1)[0]):
        text.separator = found[1]
    tables, starts_s = [], []
    while rows := text.rows(40):
        count = next((n for n, row in enumerate(rows) if not row.cells[0].endswith("=")), None)
        if count is None:
            text.file.incomplete("the file is truncated: its last block has no samples")
            break
        entries = {row.cells[0].removesuffix("="): row for row in rows[:count]}
        text.skip_past(rows[count - 1])
        table = _block(text, entries, rows[count])
        start_s = None
        if "ExcelDateTime" in entries:
            start_s = 86400 * text.value(cell(entries["ExcelDateTime"], 1))
            if "TimeFormat" in entries and cell(entries["TimeFormat"], 1) == "StartOfBlock":
                start_s += table.origin_s
        tables.append(table)
        starts_s.append(start_s)
    if tables:
        add_blocks(text.file, tables, starts_s)
        if starts_s[0]:
            text.file.started = _EXCEL_EPOCH + timedelta(seconds=starts_s[0])


def _block(text: TextFile, entries: dict[str, Row], first: Row) -> Table:
    interval = re.fullmatch(r"([-+\d.,eE]+) *(\w*)", cell(entries["Interval"], 1))
    if not interval or "ChannelTitle" not in entries:
        raise text.file.error(
            f"row {entries['Interval'].number}: the block's header lacks its interval or its "
            "channel titles. Export it again from LabChart, with the block header."
        )
    rate = round(1 / (text.value(interval[1]) * (seconds_of(interval[2]) or 1.0)), 6)
    titles = _without_padding(entries["ChannelTitle"].cells)[1:]
    values = [each for each in _without_padding(first.cells) if not each.startswith("#")]
    lead = max(len(values) - len(titles), 0)  # the time and the date are optional
    width = lead + len(titles)
    grid = Grid(text, notes=range(width, width + 100), ignored=range(1, lead)).read(_BLOCK)
    clock = Clock(0, "of times", 1.0 if 0 in grid.times_of_day else None) if lead else None
    columns = [
        Column(lead + n, Channel(title, unit=_unit(entries, n + 1)), rate, clock)
        for n, title in enumerate(titles)
    ]
    table = build_table(grid, columns)
    for index in (index for index in grid.labels if index >= width):
        for row, comments in grid.labels[index].items():
            for channel, comment in _COMMENT.findall(comments) or [("*", comments)]:
                source = "" if channel == "*" else f"channel {channel}"
                name = comment.strip() or "comment"
                table.notes.append(Annotation(table.time_of(row), name, 0, 0, source, "Comment"))
    return table


def _without_padding(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, text in enumerate(cells) if text), default=0)]


def _unit(entries: dict[str, Row], index: int) -> str:
    """A channel without a conversion has "*" for its unit, and is in that of its range."""
    named = cell(entries["UnitName"], index) if "UnitName" in entries else "*"
    if named == "*":
        named = cell(entries["Range"], index).partition(" ")[2] if "Range" in entries else ""
    return named or NO_UNIT
