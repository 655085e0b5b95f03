"""Build a file's streams and events from the columns that a layout describes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from rig.body.channel_names import name_hint
from rig.formats.events import TRIGGER_NAME
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.timing import Clock, Pace, clock_rows, find_pace, possible_rates
from rig.formats.source import NO_UNIT, Annotation, MissingOption, VendorFile
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms, joined
from rig.streams import Channel
from rig.tables.units import lookup_unit
from rig.words import listed


@dataclass(frozen=True)
class Column:
    index: int
    channel: Channel
    rate: float | None = None
    """As the file states it."""
    clock: Clock | None = None
    is_packed: bool = False
    """Whether its samples follow each other from the top, however many the others have."""
    declared: int | None = None
    """How many samples the header announces."""


@dataclass
class Table:
    """Waveforms and events, timed from the first sample."""

    waveforms: list[Waveform]
    pace: Pace
    """That of the rows."""
    origin_s: float
    """The time that the file gives the first sample."""
    notes: list[Annotation] = field(default_factory=list)

    def time_of(self, row: int) -> float:
        lost_s = sum(seconds for at, seconds in self.pace.lost_s.items() if at <= row)
        return self.pace.start_s - self.origin_s + row / self.pace.rate + lost_s

    @property
    def end_s(self) -> float:
        return max(w.runs[-1].start_s + w.runs[-1].samples / w.rate for w in self.waveforms)

    def later(self, by_s: float) -> "Table":
        waveforms = [
            replace(each, runs=[replace(run, start_s=run.start_s + by_s) for run in each.runs])
            for each in self.waveforms
        ]
        notes = [replace(note, time_s=note.time_s + by_s) for note in self.notes]
        return Table(waveforms, self.pace, self.origin_s - by_s, notes)


def split_unit(heading: str) -> tuple[str, str]:
    """Name and unit from "EMG (mV)", "EMG [mV]", "EMG,mV" or "emg_mV"."""
    marked = re.fullmatch(r"(.+?)\s*(?:[(\[]([^(\[]+)[)\]]|,\s*([^,]+))", heading)
    if marked and lookup_unit(unit := marked[2] or marked[3]):
        return marked[1], unit
    # A lone "m" or "n" is more often "medial" or an index than a unit.
    suffixed = re.fullmatch(r"(?i)(.+?)[ _/]([muµμn]?v|volts|nm|(?-i:N)|deg|rad|[mc]m)", heading)
    timed = re.fullmatch(r"(?i)(t|.*time.*?)[ _/]([muµμn]?s(?:ec)?|seconds|min(?:ute)?s?)", heading)
    match = suffixed or timed
    return (match[1], match[2]) if match else (heading, "")


def seconds_of(unit: str) -> float | None:
    """How long a unit of time is; None for any other."""
    found = lookup_unit("s" if unit == "S" else "ms" if unit == "mS" else unit)
    return found[1] if found and found[0] == "s" else None


def channel_of(grid: Grid, index: int, name: str, unit: str) -> Channel:
    """A column of whole numbers with a name such as "marker" holds triggers."""
    extent = grid.extents.get(index)
    has_unit = (lookup_unit(unit) or ("",))[0]
    if extent and extent.is_whole and not has_unit and TRIGGER_NAME.fullmatch(name):
        return Channel(name, "trigger")
    return Channel(name, unit=unit or NO_UNIT)


def digital_input(grid: Grid, index: int, name: str) -> Channel:
    """An input that may well be unused, and gives triggers if it is not."""
    extent = grid.extents.get(index)
    is_used = extent and extent.is_whole and extent.low < extent.high
    return Channel(name, "trigger" if is_used else "misc")


def muscle_columns(columns: Sequence[Column], clock: Clock | None) -> list[int]:
    """The columns with these times that are named like an EMG."""
    hints = {c.index: name_hint(c.channel.name) for c in columns if c.clock == clock}
    return [index for index, hint in hints.items() if hint and hint.kind == "emg"]


def build_table(grid: Grid, columns: Sequence[Column], understood: str = "") -> Table:
    """`understood` describes the layout, for the question if the rate is left open."""
    file = grid.text.file
    if empty := [c.channel.name for c in columns if c.index not in grid.extents]:
        file.warn(f"these columns are empty and were left out: {listed(empty)}.")
    columns = [column for column in columns if column.index in grid.extents]
    if not columns:
        raise file.error("the file holds no samples. Check that the recording was saved.")
    counter = next((c.index for c in columns if c.channel.kind == "counter"), None)
    paces: dict[tuple[float | None, Clock | None], Pace] = {}
    for key in dict.fromkeys((column.rate, column.clock) for column in columns):
        clock = key[1] if key[1] and key[1].index in grid.extents else None
        muscles = muscle_columns(columns, clock)
        if (pace := find_pace(grid, key[0], clock, counter, muscles)) is None:
            if clock:
                understood += f"The column {clock.name} could be in seconds, ms or minutes. "
                understood += possible_rates(grid, clock)
            raise MissingOption(
                f"{file.path} does not give its sampling rate. {understood}"
                "Import it with --rate HZ.",
                {"rate": f"{understood}Sampling rate of {file.path.name} in Hz"},
            )
        paces[key] = pace
    origin_s = min((p.start_s for (_, clock), p in paces.items() if clock), default=0.0)
    paces = {key: p if key[1] else replace(p, start_s=origin_s) for key, p in paces.items()}
    waveforms = [_waveform(grid, c, paces[c.rate, c.clock], origin_s) for c in columns]
    _check_lengths(file, columns, waveforms)
    if places := max(len(pace.lost_s) for pace in paces.values()):
        file.warn(f"rows are missing in {places} places, which are stored as gaps.")
    return Table(waveforms, max(paces.values(), key=lambda pace: pace.rate), origin_s)


def add_labels(grid: Grid, table: Table, names: Sequence[str]) -> None:
    """Each new text in a column of comments or conditions becomes an event."""
    for index, labels in grid.labels.items():
        name = (names[index] if index < len(names) else "") or f"column {index + 1}"
        if index in grid.wordy:
            grid.text.file.warn(f"{name} holds text, not samples, and was left out.")
        table.notes += [
            Annotation(table.time_of(row), label, source=name, type="Label")
            for row, label in labels.items()
        ]


def add_tables(file: VendorFile, tables: Sequence[Table]) -> None:
    """Add tables that were recorded side by side."""
    waveforms = [each for table in tables for each in table.waveforms]
    add_waveforms(file, waveforms, "rows are missing")
    file.annotations += [note for table in tables for note in table.notes]


def add_blocks(file: VendorFile, tables: Sequence[Table], starts_s: Sequence[float | None]) -> None:
    """Add tables that were recorded one after the other, each from a time that may be unknown."""
    placed, untimed = [tables[0]], 0
    for table, start_s in zip(tables[1:], starts_s[1:], strict=True):
        at_s = -1.0 if start_s is None or starts_s[0] is None else start_s - starts_s[0]
        untimed += at_s < placed[-1].end_s - 0.5 / table.pace.rate
        placed.append(table.later(max(at_s, placed[-1].end_s)))
    if untimed:
        file.warn(
            f"it holds {len(tables)} blocks, and does not give the length of {untimed} of the "
            "pauses between them. Each is stored as a gap."
        )
    add_waveforms(file, joined([table.waveforms for table in placed]))
    file.annotations += [note for table in placed for note in table.notes]


def _waveform(grid: Grid, column: Column, pace: Pace, origin_s: float) -> Waveform:
    extent, rows = grid.extents[column.index], grid.rows
    first, stride = 0, _stride(grid, column)
    if stride > 1:
        first, rows = extent.first, extent.end
    elif column.is_packed:
        rows = extent.end
        if column.declared and extent.nonzero_end <= column.declared:
            rows = min(rows, column.declared)
    if column.clock and column.clock.index in grid.extents:
        timed = clock_rows(grid, column.clock)
        if extent.nonzero_end > timed:
            raise grid.text.file.error(
                f"{grid.where(timed)}: {column.channel.name} continues where the column "
                f"{column.clock.name} has no time. Give each channel its own column of times."
            )
        rows = min(rows, timed)
    runs, lost_s = [], 0.0
    for start, stop in pairwise([0, *sorted(at for at in pace.lost_s if at < rows), rows]):
        lost_s += pace.lost_s.get(start, 0.0)
        start = max(start + (first - start) % stride, first)
        read = partial(_read, grid, column.index, start, stride)
        start_s = pace.start_s - origin_s + start / pace.rate + lost_s
        runs.append(WaveformRun(start_s, len(range(start, stop, stride)), read))
    return Waveform(column.channel, pace.rate / stride, "float64", runs)


def _read(grid: Grid, index: int, first: int, stride: int, start: int, stop: int) -> np.ndarray:
    return grid.column(index, first + start * stride, first + (stop - 1) * stride + 1)[::stride]


def _stride(grid: Grid, column: Column) -> int:
    """A slower channel may have a value in every so many rows, and none between."""
    extent = grid.extents[column.index]
    if extent.count < 4 or column.channel.kind == "trigger":
        return 1
    stride, rest = divmod(extent.end - 1 - extent.first, extent.count - 1)
    if rest or stride == 1:
        return 1
    values = _read(grid, column.index, extent.first, stride, 0, min(extent.count, 1000))
    return 1 if np.isnan(values).any() else stride


def _check_lengths(file: VendorFile, columns: list[Column], waveforms: list[Waveform]) -> None:
    held = [sum(run.samples for run in each.runs) for each in waveforms]
    spans_s = [count / each.rate for count, each in zip(held, waveforms, strict=True)]
    for column, count, span_s in zip(columns, held, spans_s, strict=True):
        if not column.declared:
            continue
        sizes = f"{count} samples of {column.channel.name}, of the {column.declared} announced"
        if count > 1.5 * column.declared + 2 and not column.clock:
            raise file.error(
                f"it holds {sizes}, so they are not at the stated rate. Export it again with "
                "a column of times for each channel."
            )
        if count < 0.99 * column.declared - 1:
            # Cutting off a file's end takes the same rows from every rate, not the same time.
            rates = [each.rate for each in waveforms]
            if max(rates) > 2 * min(rates) and min(spans_s) > 0.9 * max(spans_s):
                return file.warn(f"it holds {sizes}. All channels end at {span_s:.1f} s.")
            return file.incomplete(f"the file is truncated: it holds {sizes}")
