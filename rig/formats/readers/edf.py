"""EDF, EDF+ and BioSemi's BDF.

The records are unpacked here because a recording keeps what MNE's reader changes: the integer
counts, all 24 bits of Status, each channel's own rate, and the pauses of an EDF+D file.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from rig.formats.clocks import segmented
from rig.formats.events import TRIGGER_NAME
from rig.formats.source import (
    NO_UNIT,
    Annotation,
    FileStream,
    TypedChannel,
    VendorFile,
    header_text,
    spans,
)
from rig.streams import Channel
from rig.words import listed

_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "raw_low": 8,
    "raw_high": 8,
    "filters": 80,
    "per_record": 8,
    "reserved": 32,
}
_RANGE = {
    "low": "physical minimum",
    "high": "physical maximum",
    "raw_low": "digital minimum",
    "raw_high": "digital maximum",
}
_SECONDS = rb"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_TIMED_LIST = re.compile(rb"([+-]?%b)(?:\x15(%b)?)?\x14(.*)" % (_SECONDS, _SECONDS), re.DOTALL)
_NEW_EPOCH, _CMS_IN_RANGE, _BATTERY_LOW = 1 << 16, 1 << 20, 1 << 22


@dataclass(frozen=True)
class _Records:
    """Where the samples lie. Signal i takes values `starts[i]` to `starts[i + 1]` of a record."""

    file: VendorFile
    offset: int
    count: int
    value_bytes: int
    starts: list[int]

    def read(self) -> Iterator[np.ndarray]:
        """Blocks of bytes: records × values × bytes."""
        with self.file.path.open("rb") as opened:
            opened.seek(self.offset)
            for first, end in spans(self.count, self.starts[-1]):
                data = opened.read((end - first) * self.starts[-1] * self.value_bytes)
                yield np.frombuffer(data, np.uint8).reshape(end - first, -1, self.value_bytes)

    def counts(self, signals: list[int]) -> Iterator[np.ndarray]:
        for block in self.read():
            packed = np.stack([block[:, self.starts[i] : self.starts[i + 1]] for i in signals])
            # Put the bytes at the top of a word, and let the shift extend the sign.
            words = np.zeros((*packed.shape[:-1], 4), np.uint8)
            words[..., 4 - self.value_bytes :] = packed
            values = words.view("<i4").reshape(len(signals), -1) >> (32 - 8 * self.value_bytes)
            yield values.T


def read(file: VendorFile) -> None:
    header, signals = _header(file)
    is_bdf = header[0] == 0xFF
    record_s = _number(file, _text(header[244:252]), "duration of a record")
    per_record = [
        int(_number(file, signal["per_record"], f"number of samples of {signal['label']}"))
        for signal in signals
    ]
    if record_s <= 0 or min(per_record) < 0 or not sum(per_record):
        raise file.error(
            f"its records last {record_s:g} s and have {sum(per_record)} values, so it holds "
            "annotations at most. Import the file that has the signals."
        )
    starts = np.cumsum([0, *per_record]).tolist()
    offset, value_bytes = 256 * (len(signals) + 1), 3 if is_bdf else 2
    declared = int(_number(file, _text(header[236:244]) or "-1", "number of records"))
    if (stated := _text(header[184:192])).isdecimal() and int(stated) > offset:
        fits = (file.path.stat().st_size - int(stated)) % (starts[-1] * value_bytes) == 0
        offset = int(stated) if fits else offset
    count = _count_records(file, declared, offset, starts[-1] * value_bytes, record_s)
    records = _Records(file, offset, count, value_bytes, starts)

    notes = [i for i, s in enumerate(signals) if re.fullmatch("[EB]DF Annotations", s["label"])]
    record_times = _read_annotations(records, notes, record_s) if notes else []
    has_pauses = _has_pauses(file, header, record_times, record_s)
    with suppress(ValueError):
        file.started = datetime.strptime(_text(header[168:184]), "%d.%m.%y%H.%M.%S")

    data = [i for i in range(len(signals)) if i not in notes and per_record[i]]
    for samples in dict.fromkeys(per_record[i] for i in data):
        group = [i for i in data if per_record[i] == samples]
        rate = round(samples / record_s, 9)
        channels = [
            _channel(signals[i], _holds_codes(signals[i], i, records), is_bdf, file) for i in group
        ]
        timing = None
        if has_pauses:
            pauses = np.flatnonzero(np.diff(record_times) - record_s > 0.5 / rate) + 1
            segments = [(int(r) * samples, record_times[r]) for r in (0, *pauses)]
            timing = segmented(segments, count * samples, rate, "the recording was paused")
        blocks = partial(records.counts, group)
        dtype = "int32" if is_bdf else "int16"
        source = FileStream(
            channels, rate, dtype, count * samples, blocks, timing, is_biosemi=is_bdf
        )
        for column, channel in enumerate(channels):
            if is_bdf and channel.name.lower() == "status":
                source.blocks = partial(_watch_status, blocks(), column, source, file)
        file.sources.append(source)


def _has_pauses(file: VendorFile, header: bytes, times_s: list[float], record_s: float) -> bool:
    steps_s = np.diff(times_s) - record_s
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        if not times_s:
            file.warn(
                "it is marked as discontinuous (EDF+D), but does not say where its pauses are."
            )
        return bool(times_s)
    is_paused = bool(len(steps_s) and steps_s.max() >= record_s and steps_s.min() > -record_s / 2)
    if is_paused:
        file.warn("it is marked as continuous, but its records' times jump. Each jump is a gap.")
    return is_paused


def _text(field: bytes) -> str:
    return header_text(field).strip(" \0")


def _number(file: VendorFile, text: str, field: str) -> float:
    with suppress(ValueError):
        if np.isfinite(value := float(text.replace(",", "."))):
            return value
    raise file.error(
        f"its header has {text!r} as the {field}, which is not a number. Export it again."
    )


def _header(file: VendorFile) -> tuple[bytes, list[dict[str, str]]]:
    with file.path.open("rb") as opened:
        header = opened.read(256)
        if not header.startswith((b"0   ", b"\xffBIOSEMI")):
            raise file.not_format("EDF or BDF, because its version field is neither 0 nor BIOSEMI")
        count = (
            int(_number(file, _text(header[252:256]), "number of signals"))
            if len(header) == 256
            else 0
        )
        rest = opened.read(256 * max(count, 0))
    if count <= 0 or len(rest) < 256 * count:
        raise file.truncated("it ends within its header")
    signals: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, width in _FIELD_BYTES.items():
        for signal in signals:
            signal[name], at = _text(rest[at : at + width]), at + width
    return header, signals


def _count_records(
    file: VendorFile, declared: int, offset: int, record_bytes: int, record_s: float
) -> int:
    present = (file.path.stat().st_size - offset) // record_bytes
    if present < declared:
        file.incomplete(
            f"the file is truncated: it holds {present * record_s:g} s of the "
            f"{declared * record_s:g} s that its header announces"
        )
    elif present > declared:
        announced = "no length" if declared <= 0 else f"only {declared * record_s:g} s"
        file.warn(
            f"the header gives {announced}, as when recording is cut off. All "
            f"{present * record_s:g} s in the file were read."
        )
    return present


def _holds_codes(signal: dict[str, str], index: int, records: _Records) -> bool:
    """Whether a channel is named as trigger channels are, and moves in steps as they do."""
    if not TRIGGER_NAME.fullmatch(signal["label"]):
        return False
    moved = samples = 0
    for counts in records.counts([index]):
        moved, samples = moved + int(np.count_nonzero(np.diff(counts[:, 0]))), samples + len(counts)
    return moved <= samples / 5


def _channel(signal: dict[str, str], holds_codes: bool, is_bdf: bool, file: VendorFile) -> Channel:
    label = signal["label"]
    low, high, raw_low, raw_high = (
        _number(file, signal[name] or "0", f"{field} of {label}") for name, field in _RANGE.items()
    )
    if (is_bdf and label.lower() == "status") or (
        holds_codes and (high == low or raw_high == raw_low)
    ):
        return Channel(label, "trigger")
    if high == low or raw_high == raw_low:
        file.warn(f"the header gives no scale for {label}, so its counts are kept.")
        return Channel(label)
    scale = (high - low) / (raw_high - raw_low)
    if holds_codes:
        return Channel(label, "trigger", "", scale, low - raw_low * scale)
    return TypedChannel(
        label,
        unit=signal["unit"] or NO_UNIT,
        scale=scale,
        offset=low - raw_low * scale,
        limits=(raw_low, raw_high),
        header_type=_stated_type(signal),
    )


def _stated_type(signal: dict[str, str]) -> str:
    """EDF+ puts the type before the name, as in "ECG V2". Others name it as the transducer."""
    first, _, rest = signal["label"].partition(" ")
    if rest and first.upper() in ("EEG", "EMG", "EOG", "ECG", "RESP", "TEMP"):
        return first
    named = set(re.findall(r"E[MOC]G", signal["transducer"].upper()))
    return named.pop() if len(named) == 1 and "EEG" not in signal["transducer"].upper() else ""


def _watch_status(
    blocks: Iterator[np.ndarray], column: int, source: FileStream, file: VendorFile
) -> Iterator[np.ndarray]:
    """Make Status an unsigned word, and report what its system bits say."""
    samples = out_of_range = battery_low = system_bits = 0
    restarts, was_new = [], _NEW_EPOCH
    for block in blocks:
        block[:, column] &= 0xFFFFFF
        status = block[:, column]
        is_new = status & _NEW_EPOCH
        restarts += (samples + np.flatnonzero(np.diff(is_new, prepend=was_new) > 0)).tolist()
        was_new = is_new[-1]
        samples += len(status)
        out_of_range += int(np.count_nonzero(status & _CMS_IN_RANGE == 0))
        battery_low += int(np.count_nonzero(status & _BATTERY_LOW))
        system_bits |= int(np.bitwise_or.reduce(status)) >> 17
        yield block
    if out_of_range and system_bits:  # other makers' BDF files leave these bits empty
        file.warn(
            f"CMS was out of range for {100 * out_of_range / samples:.3g} % of the recording; "
            "the signals are not valid there."
        )
    if restarts and system_bits and source.timing is None:
        starts = [(sample, None) for sample in (0, *restarts)]
        source.timing = segmented(starts, samples, source.rate, "the recording was paused")
        file.warn(
            f"saving was paused in {len(restarts)} places, for lengths that the file does not "
            "give. Each is stored as a gap."
        )
    if battery_low:
        file.warn("the amplifier reported a low battery.")


def _read_annotations(records: _Records, signals: list[int], record_s: float) -> list[float]:
    """Collect the annotations, and return each record's start, from that of the first."""
    times: list[float] = []
    notes, faulty, is_timed = [], [], False
    for block in records.read():
        for record in block:
            parts = [record[records.starts[i] : records.starts[i + 1]].tobytes() for i in signals]
            times.append(times[-1] + record_s if times else 0.0)
            for index, entry in enumerate(re.findall(rb"[^\0]*\x14", b"\0".join(parts))):
                if (found := _TIMED_LIST.fullmatch(entry)) is None:
                    faulty.append(len(times))
                    continue
                onset_s, duration_s = (
                    float((found[k] or b"0").replace(b",", b".")) for k in (1, 2)
                )
                # The first entry of a record has an empty text, and gives the record's own time.
                if index == 0 and found[3][:1] in (b"", b"\x14"):
                    times[-1], is_timed = onset_s, True
                notes += [(onset_s, text, duration_s) for text in found[3].split(b"\x14") if text]
    if faulty:
        records.file.warn(
            f"annotations in record {listed(faulty)} have no valid time and were left out."
        )
    records.file.annotations += [
        Annotation(onset_s - times[0], _text(text), duration_s)
        for onset_s, text, duration_s in notes
    ]
    return [time_s - times[0] for time_s in times] if is_timed else []
