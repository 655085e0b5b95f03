"""The text export of Biodex dynamometers: a table for each set, under names and units."""

import re

from rig.formats.readers.text.columns import Column, add_blocks, build_table
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile
from rig.formats.readers.text.timing import Clock
from rig.formats.source import Annotation
from rig.streams import Channel
from rig.tables.cells import Row

_UNITS = re.compile(r'(?i)\s*"?msec\W+(n[-*·]?m|ft[-*·]?lbs?)\b')
_WORDS = r' *"?[^-+\d\s,;"]'


def matches(head: list[str]) -> bool:
    return any(map(_UNITS.match, head[:30]))


def read(text: TextFile) -> None:
    tables = []
    while True:
        head = text.head(40)
        at = next((number for number, line in enumerate(head) if _UNITS.match(line)), 0)
        if not at:
            break
        names, units = (re.findall(r'[^\s,;"]+(?: ?\(\w+\))?', x) for x in head[at - 1 : at + 1])
        if len(names) != len(units):
            names = [name.strip() for name in re.split(r"[\t,;]|  +", head[at - 1].strip())]
        if len(names) != len(units):
            raise text.file.error(
                f"row {text.number + at} gives {len(units)} units for {len(names)} columns. Export "
                "it again."
            )
        title = next((m[0] for x in head[:at] if (m := re.search(r"Set #\d+", x))), None)
        text.skip(at + 1)
        grid = Grid(text, Row(0, names)).read(_WORDS)
        clock = Clock(0, names[0], 1e-3)
        columns = [
            Column(index, Channel(names[index], unit=units[index]), clock=clock)
            for index in range(1, len(names))
        ]
        tables.append(build_table(grid, columns))
        tables[-1].notes += [Annotation(0.0, title, type="Set")] if title else []
    if any(line.strip() for line in head):
        text.file.incomplete(f"from row {text.number} on it has no header that can be read")
    if len(tables) == 1:
        tables[0].notes.clear()
    add_blocks(text.file, tables, [None] * len(tables))
