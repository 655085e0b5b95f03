"""BioSig's GDF, versions 1 and 2.

It is unpacked here because MNE's reader passes over breaks between runs, and refuses files with
several rates, 24-bit samples or no event table.
"""

import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

import numpy as np

from rig.formats.source import NO_UNIT, Annotation, VendorFile, header_text
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms
from rig.streams import Channel
from rig.tables.text import read_bytes
from rig.words import listed

# ISO/IEEE 11073 codes: a unit, plus a prefix in the last five bits.
_UNITS = {512: "", 544: "%", 736: "deg", 768: "rad", 1280: "m", 3776: "N", 4256: "V"}
_PREFIXES = {0: "", 3: "k", 17: "c", 18: "m", 19: "u", 20: "n"}
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "i8", 8: "u8"}
_TYPES |= {16: "f4", 17: "f8", 279: "i3", 535: "u3"}
_BREAK, _SPARSE_SAMPLE, _EVENT_END = 0x7FFE, 0x7FFF, 0x8000
_LONGEST_FILLER = 10_000
_DAY_OF_1970 = 719_529


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    type: str
    """NumPy's name, or i3 or u3 for 24 bits."""
    per_record: int

    @property
    def record_bytes(self) -> int:
        return self.per_record * int(self.type[1])


def read(file: VendorFile) -> None:
    start = read_bytes(file.path, 256)
    if not start.startswith(b"GDF"):
        raise file.not_format("GDF, because it does not start with 'GDF'")
    count = struct.unpack_from("<H", start, 252)[0] if len(start) == 256 else 1
    header = read_bytes(file.path, 256 * (count + 1))[256:]
    if len(header) < 256 * count:
        raise file.truncated("it ends within its header")
    version = float(start[4:8])
    signals = _signals(file, header, count, version)
    record_s = _record_s(file, start, version)
    offset = struct.unpack_from("<q" if version < 1.9 else "<H", start, 184)[0]
    offset = max(offset if version < 1.9 else 256 * offset, 256 * (count + 1))
    record_bytes = sum(signal.record_bytes for signal in signals)
    (announced,) = struct.unpack_from("<q", start, 236)
    records = max(file.path.stat().st_size - offset, 0) // max(record_bytes, 1)
    if records < announced:
        file.incomplete(f"the file is truncated: it holds {records} of its {announced} records")
    elif announced < 0:
        file.warn("the header gives no length, as when recording is cut off. All of it was read.")
    else:
        records = announced
    if not records * record_bytes:
        return

    rate = max(signal.per_record for signal in signals) / record_s
    events = []
    if records == announced:
        events = _events(file, offset + records * record_bytes, version, rate)
    breaks_s = sorted({note.time_s for note in events if note.code == _BREAK})
    file.annotations += [note for note in events if note.code not in (_BREAK, _SPARSE_SAMPLE)]
    if sparse := [signal.channel.name for signal in signals if not signal.per_record]:
        file.warn(f"these channels have no regular rate and were left out: {listed(sparse)}.")

    data = np.memmap(file.path, np.uint8, "r", offset, (records, record_bytes))
    firsts = np.cumsum([0, *(signal.record_bytes for signal in signals)])
    waveforms = []
    for signal, first, end in zip(signals, firsts, firsts[1:], strict=False):
        run = WaveformRun(
            0.0, records * signal.per_record, partial(_read, data[:, first:end], signal)
        )
        dtype = signal.type.replace("3", "4")
        if signal.per_record:
            own_rate = signal.per_record / record_s
            waveforms.append(Waveform(signal.channel, own_rate, np.dtype(dtype).name, [run]))
    waveforms = _split_at_breaks(waveforms, breaks_s)
    if breaks := len(waveforms[0].runs) - 1:
        file.warn(
            f"recording was paused in {breaks} places, for lengths that the file does not give. "
            "Each is stored as a gap."
        )
    add_waveforms(file, waveforms, "the recording was paused")
    file.started = _started(start, version)


def _record_s(file: VendorFile, start: bytes, version: float) -> float:
    numerator, denominator = struct.unpack_from("<II", start, 244)
    record_s = numerator / denominator if denominator else 0.0
    if version >= 2.21:
        (record_s,) = struct.unpack_from("<d", start, 244)
    if not 1e-9 < record_s < 1e9:
        raise file.error(
            f"its header gives {record_s:g} s as a record's duration. Export it again."
        )
    return record_s


def _started(start: bytes, version: float) -> datetime | None:
    with suppress(ValueError, OverflowError):
        if version < 1.9:
            return datetime.strptime(header_text(start[168:182]), "%Y%m%d%H%M%S")
        if days := struct.unpack_from("<Q", start, 168)[0] / 2**32:
            return datetime(1970, 1, 1) + timedelta(seconds=round((days - _DAY_OF_1970) * 86400))
    return None


def _signals(file: VendorFile, header: bytes, count: int, version: float) -> list[_Signal]:
    def field(dtype: str, at: int) -> list:
        return np.frombuffer(header, dtype, count, at * count).tolist()

    def texts(width: int, at: int) -> list[str]:
        return [header_text(text.partition(b"\0")[0]).strip() for text in field(f"S{width}", at)]

    names, units = texts(16, 0), [text or NO_UNIT for text in texts(8 if version < 1.9 else 6, 96)]
    for index, code in enumerate([] if version < 1.9 else field("<u2", 102)):
        if code & ~31 in _UNITS and code & 31 in _PREFIXES:
            units[index] = _PREFIXES[code & 31] + _UNITS[code & ~31]
    digital = "<i8" if version < 1.9 else "<f8"
    ranges = zip(
        field("<f8", 104), field("<f8", 112), field(digital, 120), field(digital, 128), strict=True
    )
    per_record, types = field("<u4", 216), field("<u4", 220)
    signals = []
    for index, (low, high, raw_low, raw_high) in enumerate(ranges):
        if types[index] not in _TYPES:
            raise file.error(
                f"the channel {names[index]} has the sample type {types[index]}, which cannot be "
                "read. Convert the file to EDF or BDF, for example with BioSig's save2gdf."
            )
        channel = Channel(
            names[index], "trigger" if names[index].lower() in ("status", "trigger") else "misc"
        )
        if high != low and raw_high != raw_low and np.isfinite(high - low + raw_high - raw_low):
            scale = (high - low) / (raw_high - raw_low)
            channel = replace(
                channel,
                unit=units[index],
                scale=scale,
                offset=low - raw_low * scale,
                limits=(raw_low, raw_high),
            )
        elif channel.kind != "trigger":
            file.warn(f"the header gives no scale for {channel.name}, so its counts are kept.")
        signals.append(_Signal(channel, _TYPES[types[index]], per_record[index]))
    return signals


def _read(records: np.ndarray, signal: _Signal, start: int, stop: int) -> np.ndarray:
    first, skipped = divmod(start, signal.per_record)
    data = np.array(records[first : -(-stop // signal.per_record)]).ravel()
    if signal.type[1] == "3":  # put the bytes at the top of a word, and shift the sign down
        words = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0)))
        values = words.view(f"<{signal.type[0]}4").ravel() >> 8
    else:
        values = data.view(f"<{signal.type}")
    return values[skipped : skipped + stop - start]


def _events(file: VendorFile, at: int, version: float, rate: float) -> list[Annotation]:
    with file.path.open("rb") as opened:
        opened.seek(at)
        table = opened.read()
    if len(table) < 8 or not table[0]:
        return []
    mode, short = table[0], int.from_bytes(table[1:4], "little")
    count, own_rate = short, struct.unpack_from("<f", table, 4)[0]
    if version < 1.94:
        count, own_rate = struct.unpack_from("<I", table, 4)[0], short
    if mode not in (1, 3, 5, 7) or len(table) < 8 + count * (12 if mode & 2 else 6):
        file.incomplete(f"its table of {count} events is truncated or has the unknown mode {mode}")
        return []
    # Version 1 can only state a whole number, also for a rate such as 512.5 Hz.
    rate = own_rate if 0 < own_rate < np.inf and abs(own_rate - rate) >= 1 else rate
    times_s = (np.frombuffer(table, "<u4", count, 8) - 1.0) / rate
    codes = np.frombuffer(table, "<u2", count, 8 + 4 * count).tolist()
    lengths = np.frombuffer(table, "<u4", count, 8 + 8 * count) if mode & 2 else np.zeros(count)
    notes: list[Annotation] = []
    latest: dict[int, int] = {}
    for time_s, code, length in zip(times_s.tolist(), codes, lengths.tolist(), strict=True):
        if code & _EVENT_END and (began := latest.pop(code ^ _EVENT_END, None)) is not None:
            notes[began] = replace(notes[began], duration_s=time_s - notes[began].time_s)
        latest[code] = len(notes)
        notes.append(Annotation(time_s, str(code), length / rate))
    return notes


def _split_at_breaks(waveforms: list[Waveform], breaks_s: list[float]) -> list[Waveform]:
    """Cut at each break, and drop the filler beside it, where no channel has a valid value."""
    if not breaks_s:
        return waveforms
    split = []
    for rate in dict.fromkeys(each.rate for each in waveforms):
        group = [each for each in waveforms if each.rate == rate]
        signals = [each for each in group if each.channel.kind != "trigger"] or group
        samples = group[0].runs[0].samples
        cuts = {min(max(round(at_s * rate), 0), samples) for at_s in breaks_s}
        bounds = []
        for first, end in pairwise(sorted({0, *cuts, samples})):
            length = min(end - first, _LONGEST_FILLER)
            before = _filler_length(signals, first, first + length, 1) if first in cuts else 0
            after = _filler_length(signals, end - length, end, -1) if end in cuts else 0
            bounds += [(first + before, end - after)] if first + before < end - after else []
        for each in group:
            runs = [
                WaveformRun(first / rate, end - first, partial(_shifted, each.runs[0], first))
                for first, end in bounds
            ]
            split.append(replace(each, runs=runs))
    return split


def _filler_length(signals: list[Waveform], start: int, stop: int, direction: int) -> int:
    is_valid = np.zeros(stop - start, bool)
    for each in signals:
        values = each.runs[0].read(start, stop)
        low, high = each.channel.limits or (-np.inf, np.inf)
        is_valid |= (values > low) & (values < high)
    return int(np.argmax(np.append(is_valid[::direction], True)))


def _shifted(run: WaveformRun, first: int, start: int, stop: int) -> np.ndarray:
    return run.read(first + start, first + stop)
