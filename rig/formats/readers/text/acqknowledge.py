"""The text export of BIOPAC's AcqKnowledge."""

import math
import re

from rig.formats.readers.text.columns import Column, add_tables, build_table, seconds_of
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile
from rig.formats.readers.text.timing import Clock
from rig.formats.source import NO_UNIT
from rig.streams import Channel

_INTERVAL = re.compile(r'"?([\d.,eE+-]+) *(\w+)/sample')
_COUNT = re.compile(r'"?(\d+) channels?\b')


def matches(head: list[str]) -> bool:
    return any(map(_INTERVAL.match, head[:12])) and any(map(_COUNT.match, head[:12]))


def read(text: TextFile) -> None:
    head = text.head()
    interval = next(found for line in head if (found := _INTERVAL.match(line)))
    rate = round(1 / (text.value(interval[1]) * (seconds_of(interval[2]) or 1e-3)), 6)
    at, count = next((n, int(m[1])) for n, line in enumerate(head, 1) if (m := _COUNT.match(line)))
    # Each channel has a line for its name, and one for its unit that may be blank.
    described = [line.rstrip(",;\t ").strip('"') for line in head[at : at + 2 * count]]
    text.skip(at + 2 * count)
    rows = text.rows(8)
    if len(rows) < 2:
        raise text.file.truncated("it ends within its header")
    names = rows[0]
    indices = [index for index, name in enumerate(names.cells) if re.fullmatch(r"CH\d+", name)]
    if len(indices) != count:
        raise text.file.error(
            f"row {names.number} should name its {count} channels as CH1, CH2 and so on. Export "
            "it again from AcqKnowledge, with the header."
        )
    # With spaces between the cells, the empty one under the times does not show.
    sizes = [re.fullmatch(r"(\d+)( samples)?", x) for x in rows[1].filled if x != "samples"]
    counts = [int(size[1]) for size in sizes if size]
    has_counts = len(counts) == len(sizes) == count and (indices[0] > 0 or min(counts) > 1)
    text.skip_past(rows[1] if has_counts else names)
    grid = Grid(text, names, ragged=True).read()

    clock = Clock(0, names.cells[0], seconds_of(names.cells[0])) if indices[0] else None
    columns = []
    for number, index in enumerate(indices):
        channel = Channel(described[2 * number], unit=described[2 * number + 1] or NO_UNIT)
        declared = counts[number] if has_counts else None
        extent = grid.extents.get(index)
        if declared and extent and extent.end <= declared < 0.75 * max(counts):
            # A slower channel's rate is the highest, halved some times.
            slower = rate / 2 ** round(math.log2(max(counts) / declared))
            columns.append(Column(index, channel, slower, None, True, declared))
        else:
            is_fastest = has_counts and declared == max(counts)
            columns.append(
                Column(index, channel, rate, clock, False, declared if is_fastest else None)
            )
    add_tables(text.file, [build_table(grid, columns)])
