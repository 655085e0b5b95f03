"""Spike2's 64-bit files, through CED's own library."""

from functools import partial
from typing import Any

import numpy as np

from rig.formats.readers.spike2 import (
    ADC,
    EVENT_KINDS,
    LEVEL,
    REAL_WAVE,
    TEXT_MARK,
    add_events,
    wave_channel,
)
from rig.formats.source import BLOCK_VALUES, VendorFile
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms

_EDGES = (2, 3)


def read(file: VendorFile) -> None:
    son = file.library("sonpy").SonFile(str(file.path), True)
    if son.GetOpenError():
        raise file.error(
            "CED's library cannot open it. If it is open in Spike2, close it there. Otherwise "
            "export it from Spike2 as .smr, or copy it again."
        )
    tick_s, waveforms = son.GetTimeBase(), []
    for number in range(son.MaxChannels()):
        kind = int(son.ChannelType(number))
        name = son.GetChannelTitle(number).strip() if kind else ""
        if kind in (ADC, REAL_WAVE):
            waveforms.append(_waveform(file, son, number, kind == ADC))
        elif kind in _EDGES:
            add_events(file, name, tick_s * np.array(_items(file, son.ReadEvents, number)))
        elif kind in EVENT_KINDS:
            marks = _items(
                file, son.ReadTextMarks if kind == TEXT_MARK else son.ReadMarkers, number
            )
            times_s = tick_s * np.array([mark.Tick for mark in marks])
            if kind == TEXT_MARK:
                add_events(file, name, times_s, texts=[mark.GetString() for mark in marks])
            elif kind == LEVEL:
                add_events(file, name, times_s, starts_low=bool(marks and marks[0].Code1))
            else:
                add_events(file, name, times_s, codes=np.array([mark.Code1 for mark in marks]))
        elif kind:
            file.warn(f"its spike (WaveMark) channel {name} was left out.")
    add_waveforms(file, waveforms)


def _items(file: VendorFile, read_items: Any, number: int) -> list[Any]:
    items: list[Any] = []
    tick = 0
    while len(found := read_items(number, 10_000, tick)):
        last = getattr(found[-1], "Tick", found[-1])
        if last < tick:  # an error code
            raise file.truncated(f"the events of channel {number + 1} cannot all be read")
        items, tick = [*items, *found], int(last) + 1
    return items


def _waveform(file: VendorFile, son: Any, number: int, is_counts: bool) -> Waveform:
    tick_s, step = son.GetTimeBase(), son.ChannelDivide(number)
    read_values, end = son.ReadInts if is_counts else son.ReadFloats, son.ChannelMaxTime(number) + 1

    def read_run(first: int, start: int, stop: int) -> np.ndarray:
        return np.asarray(read_values(number, stop - start, first + start * step))

    # A read stops at a pause, so that is where the next sample is later than it should be.
    runs: list[list[int]] = []
    tick = 0
    while tick < end and (first := son.FirstTime(number, tick, end)) >= 0:
        count = len(read_values(number, BLOCK_VALUES, first))
        if runs and first == runs[-1][0] + runs[-1][1] * step:
            runs[-1][1] += count
        else:
            runs.append([first, count])
        tick = first + max(count - 1, 0) * step + 1
    name = son.GetChannelTitle(number)
    if tick < end:
        raise file.truncated(f"the samples of {name} end early")
    scale = son.GetChannelScale(number) if is_counts else None
    return Waveform(
        wave_channel(name, son.GetChannelUnits(number), scale, son.GetChannelOffset(number)),
        1 / (step * tick_s),
        "int16" if is_counts else "float32",
        [WaveformRun(first * tick_s, count, partial(read_run, first)) for first, count in runs],
    )
