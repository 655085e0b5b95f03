"""Recordings saved as tables. Each program's layout has a module, and `plain` takes the rest.

A layout's module has `matches(head)`, which is given the first lines, and `read(text)`.
"""

from pathlib import Path

from rig.formats.readers.text import (
    acqknowledge,
    biodex,
    delsys,
    labchart,
    labview,
    noraxon,
    openbci,
    opensignals,
    plain,
    qualisys,
    spike2,
    vicon,
)
from rig.formats.readers.text.lines import TextFile
from rig.formats.signatures import identify
from rig.formats.source import Options, VendorFile
from rig.tables.cells import is_workbook
from rig.tables.numbers import is_number
from rig.tables.text import is_binary

_LAYOUTS = (
    labview,
    delsys,
    labchart,
    vicon,
    noraxon,
    acqknowledge,
    opensignals,
    openbci,
    biodex,
    qualisys,
    spike2,
)


def read(file: VendorFile) -> None:
    if not is_workbook(file.path) and (is_binary(file.path) or identify(file.path)):
        raise file.not_format(
            "a text table",
            "It is a binary file of another program. Export it from there as EDF or as text.",
        )
    text = TextFile(file)
    head = text.head()
    next((layout for layout in _LAYOUTS if layout.matches(head)), plain).read(text)


def holds_samples(path: Path) -> bool:
    """Whether a table is a program's export or a long run of numbers, unlike a list of people."""
    file = VendorFile(path, Options())
    with file.held:
        text = TextFile(file)
        if any(layout.matches(text.head()) for layout in _LAYOUTS):
            return True
        rows = text.rows()
    last = [cell for row in rows[-20:] for cell in row.filled]
    return len(rows) >= 350 and sum(map(is_number, last)) > 0.6 * len(last)
