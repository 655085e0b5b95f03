"""Spike2's 32-bit files, from Neo's index of their blocks.

Neo gives every channel the pauses of the first, and drops the events within them, so its segments
are not used.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from neo.rawio import Spike2RawIO
from neo.rawio.spike2rawio import get_channel_dtype, get_sample_interval

from rig.formats.source import NO_UNIT, Annotation, VendorFile
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms
from rig.streams import Channel
from rig.tables.text import read_bytes

ADC, REAL_WAVE, LEVEL, TEXT_MARK = 1, 9, 4, 8
EVENT_KINDS = (2, 3, LEVEL, 5, 7, TEXT_MARK)


def read(file: VendorFile) -> None:
    if read_bytes(file.path, 12)[2:] != b"(C) CED 87":
        raise file.not_format("a Spike2 file, because it lacks CED's signature")
    if read_bytes(file.path, 1) == b"\0":
        raise file.error(
            "it has the big-endian byte order of an old Macintosh. Open it in Spike2 on Windows, "
            "and export it again."
        )
    smr = Spike2RawIO(str(file.path), try_signal_grouping=False)
    with suppress(IndexError, ValueError):  # as when channels pause at different times
        smr.parse_header()
    index = getattr(smr, "_all_data_blocks", {})
    if not index or len(index) < len(smr._channel_infos):
        raise file.truncated("a block of samples lies beyond its end")
    waveforms = []
    for number, info in enumerate(smr._channel_infos):
        if not info["kind"] or not len(index[number]):
            continue
        dtype, name = get_channel_dtype(info), str(info["title"]).strip()
        parts = [
            smr._memmap[at : at + size * dtype.itemsize]
            for at, size in index[number][["pos", "size"]].tolist()
        ]
        if sum(map(len, parts)) < int(index[number]["size"].sum()) * dtype.itemsize:
            raise file.truncated("a block of samples lies beyond its end")
        parts = [part.view(dtype) for part in parts]
        if info["kind"] in (ADC, REAL_WAVE):
            waveforms.append(_waveform(smr, info, index[number], parts))
        elif info["kind"] in EVENT_KINDS:
            items = np.concatenate(parts)
            fields = dtype.names or ()
            add_events(
                file,
                name,
                items["tick"] * float(smr._time_factor),
                codes=items["marker"] & 255 if "marker" in fields else None,
                texts=[text.split(b"\0")[0].decode("latin-1") for text in items["label"]]
                if info["kind"] == TEXT_MARK
                else None,
                starts_low=bool(info["init_low"]) if info["kind"] == LEVEL else None,
            )
        else:
            file.warn(f"its spike (WaveMark) channel {name} was left out.")
    add_waveforms(file, waveforms)


def wave_channel(name: str, unit: str, scale: float | None, offset: float) -> Channel:
    """A channel of counts has Spike2's `scale`, in units per 6553.6 counts."""
    channel = partial(Channel, name.strip(), unit=unit.strip() or NO_UNIT)
    if scale is None:
        return channel()
    return channel(scale=float(scale / 6553.6), offset=float(offset), limits=(-32768, 32767))


def add_events(
    file: VendorFile,
    name: str,
    times_s: np.ndarray,
    *,
    codes: np.ndarray | None = None,
    texts: list[str] | None = None,
    starts_low: bool | None = None,
) -> None:
    """One channel's events. Those of a level channel rise and fall in turn."""
    for number, time_s in enumerate(times_s.tolist()):
        label, code, kind = "", 0, "Event"
        if texts is not None:
            label, kind = texts[number], "Text"
        elif codes is not None:
            label, kind = str(int(codes[number])), "Marker"
            code = 0 if name.lower() == "keyboard" else int(codes[number])
        elif starts_low is not None:
            label, kind = ("", "Rise") if starts_low == (number % 2 == 0) else ("fall", "Fall")
        text = f"{name}/{label}" if label else name
        file.annotations.append(Annotation(time_s, text, 0.0, code, name, kind))


def _waveform(smr: Spike2RawIO, info: Any, blocks: np.ndarray, parts: list[np.ndarray]) -> Waveform:
    interval_s, tick_s = float(get_sample_interval(smr._global_info, info)), float(smr._time_factor)
    apart = blocks["start_time"][1:] - blocks["end_time"][:-1]
    firsts = [0, *(np.flatnonzero(apart > round(interval_s / tick_s)) + 1).tolist()]
    runs = []
    for first, end in zip(firsts, [*firsts[1:], len(parts)], strict=True):
        ends = np.cumsum(blocks["size"][first:end], dtype=np.int64)
        read = partial(_read, parts[first:end], ends)
        runs.append(WaveformRun(int(blocks["start_time"][first]) * tick_s, int(ends[-1]), read))
    scale = info["scale"] if info["kind"] == ADC else None
    channel = wave_channel(str(info["title"]), str(info["unit"]), scale, info.get("offset", 0))
    return Waveform(channel, 1 / interval_s, parts[0].dtype.name, runs)


def _read(parts: list[np.ndarray], ends: np.ndarray, start: int, stop: int) -> np.ndarray:
    first, last = np.searchsorted(ends, [start, stop - 1], side="right")
    skipped = int(ends[first]) - len(parts[first])
    return np.concatenate(parts[first : last + 1])[start - skipped : stop - skipped]
