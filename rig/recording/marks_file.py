"""What a person marked by eye, kept as a table beside the recording."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from rig.errors import CortirigError, suggest
from rig.recording.paths import marks_path
from rig.tables.cells import is_workbook, split_text
from rig.tables.numbers import decimal_mark, is_missing, parse_number
from rig.tables.table import column_key, read_text_table
from rig.tables.text import read_text
from rig.tables.writing import as_text, replace_file

MARKS_VERSION = 1
MarkKind = Literal["bad_channel", "good_channel", "bad_stretch", "bad_trial", "good_trial", "onset"]
BURST = "EMG onset"
"""The name of an onset that an analysis finds by itself."""

_TIMES = ("start_s", "stop_s", "onset_s")
_COLUMNS = ("mark", "name", *_TIMES, "note")
_NEEDED: dict[str, tuple[str, ...]] = {
    "bad_stretch": ("start_s", "stop_s"),
    "onset": ("name", "onset_s"),
}
_ALLOWED: dict[str, tuple[str, ...]] = {
    "bad_stretch": ("start_s", "stop_s"),
    "bad_trial": ("start_s",),
    "onset": ("start_s", "onset_s"),
}


@dataclass(frozen=True)
class EyeMark:
    """Times are seconds on the recording's common clock."""

    kind: MarkKind
    name: str = ""
    """A channel or muscle; a trial as reports name it; or an event, which `start_s` places."""
    start_s: float | None = None
    stop_s: float | None = None
    onset_s: float | None = None
    note: str = ""
    where: str = field(default="A mark", compare=False)
    """For messages: the file and row."""

    @property
    def row(self) -> dict[str, str | float | None]:
        """By the file's columns."""
        return {"mark": self.kind} | {name: getattr(self, name) for name in _COLUMNS[1:]}

    @property
    def text(self) -> str:
        if self.kind == "bad_stretch":
            only = f" of {self.name}" if self.name else ""
            return f"{self.start_s:.3f} to {self.stop_s:.3f} s{only} is left out"
        what = self.name if self.start_s is None else f"{self.name} at {self.start_s:.3f} s"
        if self.kind == "onset":
            return f"{what} has its onset at {self.onset_s:.3f} s"
        is_bad = self.kind.startswith("bad")
        return f"{what} is {'left out' if is_bad else 'used, though the recording marks it bad'}"


def read_marks(recording: Path) -> list[EyeMark]:
    """Those of a recording or a vendor's file; none if there is no marks file."""
    path = marks_path(recording)
    if not path.exists() or _is_blank(path):
        return []
    table = read_text_table(path, _COLUMNS)
    if "mark" not in table.columns:
        raise CortirigError(
            f"{path} has no column 'mark'.", remedy=f"Its header should be {','.join(_COLUMNS)}."
        )
    columns = [f"{name}_s" if f"{name}_s" in _TIMES else name for name in table.columns]
    rows = [dict(zip(columns, row.cells, strict=True)) for row in table.rows]
    cells = [row.get(name, "") for row in rows for name in _TIMES]
    decimal = decimal_mark(cells, table.sheet.separator)
    return [
        _parse(row, decimal, f"{path}, row {source.number}")
        for row, source in zip(rows, table.rows, strict=True)
    ]


def write_marks(recording: Path, marks: Sequence[EyeMark]) -> None:
    text = io.StringIO()
    text.write(f"# cortirig-marks version {MARKS_VERSION}\n")
    table = csv.writer(text, lineterminator="\n")
    table.writerow(_COLUMNS)
    for mark in marks:
        # With three decimals, a spreadsheet may take the point for a thousands separator.
        times = [
            "" if at is None else f"{at:.4f}" for at in (mark.start_s, mark.stop_s, mark.onset_s)
        ]
        table.writerow([mark.kind, as_text(mark.name), *times, as_text(mark.note)])
    content = text.getvalue()
    replace_file(
        marks_path(recording), content.encode("utf-8" if content.isascii() else "utf-8-sig")
    )


def _is_blank(path: Path) -> bool:
    """Also refuses a later version."""
    if is_workbook(path):
        return False
    text = read_text(path)
    stated = re.search(r"(?i)cortirig-marks\W+version\W+(\d+)", text)
    if stated and int(stated[1]) > MARKS_VERSION:
        raise CortirigError(
            f"{path} has version {stated[1]}, and this Cortirig reads up to {MARKS_VERSION}.",
            remedy="Upgrade Cortirig.",
        )
    return not split_text(text, path).rows


def _parse(row: dict[str, str], decimal: str | None, where: str) -> EyeMark:
    kind, kinds = column_key(row["mark"]), get_args(MarkKind)
    if kind not in kinds:
        raise CortirigError(
            f"{where}: {row['mark']!r} is not a kind of mark.", remedy=suggest(kind, kinds)
        )
    times = {
        name: parse_number(re.sub(r"(?<=\d)\s*s$", "", cell), decimal, f"{where}, column {name}")
        for name in _TIMES
        if not is_missing(cell := row.get(name, ""))
    }
    name, note = ("" if is_missing(cell := row.get(key, "")) else cell for key in ("name", "note"))
    for column in _NEEDED.get(kind, ("name",)):
        if not (name if column == "name" else math.isfinite(times.get(column, math.nan))):
            raise CortirigError(f"{where}: {kind} has no {column}.", remedy="Fill it in.")
    for column in times.keys() - set(_ALLOWED.get(kind, ())):
        raise CortirigError(
            f"{where}: {kind} takes no {column}.",
            remedy="Empty that cell. To leave out a period in one or all channels, use bad_stretch "
            "with start_s and stop_s.",
        )
    if kind == "bad_stretch" and times["stop_s"] <= times["start_s"]:
        raise CortirigError(
            f"{where}: stop_s is not after start_s.", remedy="Give its end, not its length."
        )
    return EyeMark(kind, name, **times, note=note, where=where)  # type: ignore[arg-type]
