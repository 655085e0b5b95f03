"""ANT Neuro's .cnt, with its events in a .evt file and its pauses in a .seg file.

antio is called directly, because it crashes when MNE asks for a date of birth that is not there.
"""

import struct
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from rig.formats.clocks import segmented
from rig.formats.source import NO_UNIT, Annotation, FileStream, TypedChannel, VendorFile, spans
from rig.streams import Channel
from rig.tables.text import read_bytes, read_text

_FIRST_DAY = datetime(1899, 12, 30)


def read(file: VendorFile) -> None:
    start, size = read_bytes(file.path, 12), file.path.stat().st_size
    # The library may crash on a file that is cut off.
    (stated,) = struct.unpack_from("<Q" if start.startswith(b"RF64") else "<I", start.ljust(12), 4)
    if size < stated:
        raise file.truncated(f"it has {size} of the {stated} bytes that its header announces")
    cnt = file.library("antio").read_cnt(file.path)
    rate, samples = float(cnt.get_sample_frequency()), cnt.get_sample_count()
    channels: list[Channel] = []
    for index in range(cnt.get_channel_count()):
        name, unit, *_ = cnt.get_channel(index, encoding="latin-1")
        usual = "" if name.startswith("BIP") else "eeg"
        channels.append(TypedChannel(name, unit=unit or NO_UNIT, format_type=usual))

    def blocks() -> Iterator[np.ndarray]:
        for first, end in spans(samples, len(channels)):
            yield np.array(cnt.get_samples_as_nparray(first, end).T)

    began = cnt.get_start_time_and_fraction()
    file.started = began.replace(tzinfo=None) if began else None
    timing = segmented(_segments(file, samples), samples, rate, "the recording was paused")
    file.sources.append(FileStream(channels, rate, "float32", samples, blocks, timing))
    for index in range(cnt.get_trigger_count()):
        code, sample, length, condition, description, impedances = cnt.get_trigger(index)
        time_s = float(timing.times_of(sample, rate))
        if impedances:
            file.annotations.append(Annotation(time_s, "impedance", type="Impedance"))
            continue
        name = "/".join(part for part in (code, condition, description) if part)
        number = int(code) if code.isdecimal() and not description else 0
        kind = "Comment" if description else "Trigger"
        file.annotations.append(Annotation(time_s, name, length / rate, number, type=kind))
    if not any(file.path.with_suffix(suffix).exists() for suffix in (".evt", ".trg")):
        file.warn(f"there is no event file {file.path.stem}.evt, so events may be missing.")


def _segments(file: VendorFile, samples: int) -> list[tuple[int, float | None]]:
    """Each segment but the first has a line: its day, a fraction of a second, and its samples."""
    path = file.path.with_suffix(".seg")
    lines = [line.split() for line in read_text(path).splitlines()[1:]] if path.is_file() else []
    first, starts = samples, []
    for day, fraction_s, count in reversed([line for line in lines if line]):
        first -= int(count)
        moment = _FIRST_DAY + timedelta(seconds=round(float(day) * 86400) + float(fraction_s))
        starts.append((first, (moment - file.started).total_seconds() if file.started else None))
    if starts and first <= 0:
        raise file.error(f"{path.name} lists more samples than it holds. Copy both files again.")
    return [(0, 0.0), *reversed(starts)]
