"""Spike2's text export, which has one section for each channel."""

import re
from functools import partial

import numpy as np

from rig.formats.readers.spike2 import add_events
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile, cell
from rig.formats.source import NO_UNIT
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms
from rig.streams import Channel
from rig.tables.cells import Row
from rig.tables.numbers import is_number

_CHANNEL = r'"?CHANNEL"?[\t,; ]'
_RUN = r'"?(START|GAP)"?[\t,; ]'


def matches(head: list[str]) -> bool:
    first = next((line.strip() for line in head if line.strip()), "")
    is_start = first in ('"INFORMATION"', '"SUMMARY"') or first.startswith('"CHANNEL"')
    return is_start and any(re.match(_CHANNEL, line) for line in head)


def read(text: TextFile) -> None:
    text.separator = (
        next(line for line in text.head() if re.match(_CHANNEL, line))
        .lstrip('"')[7:]
        .lstrip('"')[0]
    )
    summary = {row.cells[0]: row for row in _rows_until(text, _CHANNEL)}
    waveforms = []
    while head := text.head(4):
        if len(head) < 4:
            text.file.incomplete("the file is truncated: its last channel has no samples")
            break
        number, kind, _, name = (line.split(text.separator)[-1].strip(' "') for line in head)
        text.skip(4)
        if kind in ("Waveform", "RealWave"):
            waveforms += _waveform(text, name, summary.get(number))
        elif kind == "WaveMark":
            _rows_until(text, _CHANNEL)
            text.file.warn(f"its spike (WaveMark) channel {name} was left out.")
        else:
            _events(text, name, kind, _rows_until(text, _CHANNEL))
    add_waveforms(text.file, waveforms)


def _rows_until(text: TextFile, until: str) -> list[Row]:
    return [row for number, piece in text.take(until) for row in text.split([piece], number)]


def _waveform(text: TextFile, name: str, summary: Row | None) -> list[Waveform]:
    described = [Row(0, []), *_rows_until(text, f"{_RUN}|{_CHANNEL}")][-1]
    runs, rate = [], 0.0
    while (head := text.head(1)) and re.match(_RUN, head[0]):
        (row,) = text.rows(1)
        text.skip(1)
        rate = rate or _rate(text, name, cell(row, 2), described, summary)
        grid = Grid(text).read(f"{_RUN}|{_CHANNEL}")
        runs.append(WaveformRun(text.value(cell(row, 1)), grid.rows, partial(grid.column, 0)))
    channel = Channel(name, unit=cell(described, 0) or NO_UNIT)
    return [Waveform(channel, rate, "float64", runs)] if runs else []


def _rate(text: TextFile, name: str, interval: str, described: Row, summary: Row | None) -> float:
    """The interval is rounded to 10 µs, so the summary's actual rate is better."""
    if summary and is_number(actual := cell(summary, 5)):
        return text.value(actual)
    interval_s, rounding_s = (
        text.value(interval),
        0.51 * 10.0 ** -len(re.split("[.,]", interval)[-1]),
    )
    ideal = text.value(cell(described, 1))
    rate = ideal if ideal > 0 and abs(1 / ideal - interval_s) <= rounding_s else 1 / interval_s
    text.file.warn(
        f"it has no summary, so the rate of {name} ({rate:g} Hz) is known only to "
        f"{100 * rounding_s / interval_s:.2g} %. Export it with the channel summary."
    )
    return rate


def _events(text: TextFile, name: str, kind: str, rows: list[Row]) -> None:
    level = next((row.cells[0] for row in rows if row.cells[0] in ("HIGH", "LOW")), None)
    rows = [row for row in rows if is_number(row.cells[0])]
    codes = texts = None
    if kind == "TextMark":
        texts = [next((x for x in reversed(row.filled) if not is_number(x)), "") for row in rows]
    elif kind == "Marker":  # the codes as four characters, then as four numbers
        codes = np.array(
            [
                int(row.cells[-4]) if len(row.cells) >= 5 else ord(cell(row, 1)[:1] or "\0")
                for row in rows
            ]
        )
    times_s = np.array([text.value(row.cells[0]) for row in rows])
    starts_low = None if level is None else level == "LOW"
    add_events(text.file, name, times_s, codes=codes, texts=texts, starts_low=starts_low)
