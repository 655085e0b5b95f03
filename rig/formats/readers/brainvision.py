"""BrainVision: a header, a marker file and a data file.

They are read here because MNE's reader passes over the byte order and the data's offset, and
stops at a single faulty marker.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rig.formats.clocks import segmented
from rig.formats.readers.brainvision_markers import (
    add_markers,
    header_entries,
    read_markers,
    segment_starts,
)
from rig.formats.source import (
    NO_UNIT,
    FileStream,
    TypedChannel,
    VendorFile,
    blocks_of,
    header_text,
    spans,
)
from rig.recording.mne_view import with_stated_kinds
from rig.streams import Channel
from rig.tables.text import read_bytes

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}

_Samples = tuple[int, str, Callable[[], Iterator[np.ndarray]]]
"""How many there are, their type, and their blocks."""


def read(file: VendorFile) -> None:
    header = file.path
    if header.suffix.lower() not in (".vhdr", ".ahdr"):
        header = header.with_suffix(".vhdr")
        if not header.is_file():
            raise file.not_format(
                f"BrainVision, because its header {header.name} is missing",
                "Put the header in the same folder.",
            )
    text, _, comment = header_text(read_bytes(header)).partition("[Comment]")
    entries = header_entries(text)
    for key in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if not entries.get(key.lower()):
            raise file.error(f"its header has no {key}. It may be truncated: copy it again.")
    kind = entries.get("datatype", "TIMEDOMAIN").upper()
    if kind != "TIMEDOMAIN" or entries.get("averaged", "").upper() == "YES":
        raise file.error("it holds an average or a spectrum. Export the continuous recording.")
    data = _companion(file, header, entries["datafile"])
    if data is None:
        raise file.error(
            f"its data file {entries['datafile']} is missing. Put it in the same folder."
        )
    rate = 1e6 / _number(file, entries, "SamplingInterval", least=1e-3)
    markers = []
    if named := entries.get("markerfile"):
        if (path := _companion(file, header, named)) is None:
            file.incomplete(f"its marker file {named} is missing")
        else:
            markers = read_markers(file, path, rate)

    count = int(_number(file, entries, "NumberOfChannels", least=1))
    channels = [_channel(file, entries, number) for number in range(1, count + 1)]
    if entries.get("dataformat", "BINARY").upper() == "ASCII":
        samples, dtype, blocks = _text_samples(file, data, entries, count)
    else:
        hidden = header.suffix.lower() == ".ahdr"  # V-Amp's files have one more column
        samples, dtype, blocks = _binary_samples(file, data, entries, count, count + hidden)
    if dtype == "int16":
        channels = [replace(channel, limits=(-32768, 32767)) for channel in channels]
    if not samples:
        return
    if late := sum(marker.sample > samples for marker in markers):
        file.warn(f"{late} markers lie beyond the end of {data.name}, which may be truncated.")
    starts = segment_starts(markers)
    is_segmented = entries.get("segmentationtype", "").upper() not in ("", "NOTSEGMENTED")
    if len(starts) == 1 and is_segmented:
        length = int(_number(file, entries, "SegmentDataPoints", "0")) or samples
        starts = [(first, None) for first in range(0, samples, length)]
    timing = segmented(starts, samples, rate, "the recording was paused")
    channels = with_stated_kinds(channels, comment)
    file.sources.append(FileStream(channels, rate, dtype, samples, blocks, timing))
    add_markers(file, markers, timing, rate, comment)


def _number(
    file: VendorFile, entries: dict[str, str], key: str, default: str = "", least: float = 0
) -> float:
    text = entries.get(key.lower()) or default
    try:
        if least <= (value := float(text.replace(",", "."))) < np.inf:
            return value
    except ValueError:
        pass
    raise file.error(f"its header has {key}={text}, which is not a valid number. Correct it.")


def _channel(file: VendorFile, entries: dict[str, str], number: int) -> Channel:
    """A line is name, reference, resolution, unit. The last two are 1 and µV if they are empty."""
    if (line := entries.get(f"ch{number}")) is None:
        raise file.error(f"its header has no Ch{number}. It may be truncated: copy it again.")
    name, _, resolution, unit, following, *_ = (*map(str.strip, line.split(",")), "", "", "", "")
    if re.fullmatch(r"-?\d+,\d+([eE][+-]?\d+)?", f"{resolution},{unit}"):  # a decimal comma
        resolution, unit = f"{resolution}.{unit}", following
    try:
        scale = float(resolution or 1)
    except ValueError:
        raise file.error(
            f"its header has Ch{number}={line}, where the resolution {resolution!r} is not a "
            "number. Correct it."
        ) from None
    name = name.replace("\\1", ",") or str(number)
    return TypedChannel(name, unit=unit or NO_UNIT, scale=scale, format_unit="uV")


def _is_by_channel(entries: dict[str, str]) -> bool:
    return entries.get("dataorientation", "").upper() == "VECTORIZED"


def _binary_samples(
    file: VendorFile, data: Path, entries: dict[str, str], count: int, width: int
) -> _Samples:
    if (stated := entries.get("binaryformat", "INT_16").upper()) not in _DTYPES:
        raise file.error(f"its BinaryFormat is {stated}. Export it as {', '.join(_DTYPES)}.")
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        if _number(file, entries, key, "0"):
            raise file.error(
                f"its header has a {key}, which cannot be read. Export it from Analyzer."
            )
    # By the specification, the byte order applies to the integer formats only.
    is_big = entries.get("usebigendianorder", "").upper() == "YES"
    if is_big and stated == "IEEE_FLOAT_32":
        is_big = _floats_are_big_endian(data)
    dtype = np.dtype((">" if is_big else "<") + _DTYPES[stated])
    offset, trailer = (int(_number(file, entries, k, "0")) for k in ("DataOffset", "TrailerSize"))
    samples, rest = divmod(max(data.stat().st_size - offset - trailer, 0), dtype.itemsize * width)
    declared = int(_number(file, entries, "DataPoints", "0"))
    if declared == samples * count:
        declared = samples  # some of Analyzer's exports count values, not samples
    if rest or samples < declared or not samples:
        how = f"of the {declared} in the header" if samples < declared else "and ends within one"
        how = f"{data.name} is truncated: it holds {samples} samples {how}"
        if _is_by_channel(entries) or not samples:
            raise file.truncated(how)
        file.incomplete(how)
    elif 0 < declared < samples:
        how = f"its header has DataPoints={declared}, but {data.name} holds {samples} samples"
        if _is_by_channel(entries):
            raise file.error(f"{how}. Check that the files belong together.")
        file.warn(f"{how}. All were read.")

    def blocks() -> Iterator[np.ndarray]:
        with data.open("rb") as opened:

            def values(first: int, length: int) -> np.ndarray:
                opened.seek(offset + first * dtype.itemsize)
                return np.frombuffer(opened.read(length * dtype.itemsize), dtype).astype(dtype.name)

            for start, stop in spans(samples, width):
                if _is_by_channel(entries):
                    rows = [values(k * samples + start, stop - start) for k in range(count)]
                    yield np.column_stack(rows)
                else:
                    yield values(start * width, (stop - start) * width).reshape(-1, width)[
                        :, :count
                    ]

    return samples, dtype.name, blocks


def _floats_are_big_endian(data: Path) -> bool:
    """Writers differ, but in the wrong order a float's exponent is nearly random."""
    words = np.fromfile(data, np.uint8, min(data.stat().st_size // 4, 2**16) * 4).reshape(-1, 4)
    exponents = words[words.any(axis=1)] & 0x7F
    is_usual = (exponents > 0x28) & (exponents < 0x50)
    return bool(is_usual[:, 0].sum() >= is_usual[:, 3].sum())


def _text_samples(file: VendorFile, data: Path, entries: dict[str, str], count: int) -> _Samples:
    """Analyzer's text export, with a line for each sample or for each channel."""
    mark = entries.get("decimalsymbol") or "."
    skipped, labels = (int(_number(file, entries, k, "0")) for k in ("SkipLines", "SkipColumns"))
    lines = header_text(read_bytes(data)).splitlines()
    rows = []
    for number, line in enumerate(lines[skipped:], skipped + 1):
        cells = line.replace(mark, ".").split()
        if mark == "." and len(cells) == 1:
            cells = line.strip(" ,").split(",")
        try:
            rows += [np.array(cells[labels:], dtype=float)] if line.strip() else []
        except ValueError:
            raise file.error(
                f"line {number} of {data.name} holds something other than numbers with the "
                f"DecimalSymbol {mark!r}. Check that, SkipLines and SkipColumns in the header."
            ) from None
        width = len(rows[0]) if _is_by_channel(entries) and rows else count
        if rows and len(rows[-1]) != width:
            raise file.truncated(
                f"line {number} of {data.name} has {len(rows[-1])} of {width} values"
            )
    values = np.array(rows).T if _is_by_channel(entries) else np.array(rows).reshape(-1, count)
    if values.shape[-1] != count:
        raise file.truncated(f"{data.name} does not hold a line for each of its {count} channels")
    declared = int(_number(file, entries, "DataPoints", "0"))
    if len(values) < declared != values.size:
        file.incomplete(f"{data.name} is truncated: it holds {len(values)} of {declared} samples")
    return len(values), "float64", blocks_of(values)


def _companion(file: VendorFile, header: Path, named: str) -> Path | None:
    """The file that the header names, or the one with the header's name if all were renamed."""
    name = re.split(r"[\\/]", named.replace("$b", header.stem))[-1]
    beside = {path.name.casefold(): path for path in header.parent.iterdir()}
    if (header.parent / name).is_file():
        return header.parent / name
    if name.casefold() in beside:
        return beside[name.casefold()]
    renamed = beside.get((header.stem + Path(name).suffix).casefold())
    if renamed:
        file.warn(f"the header names {name}, which is missing. {renamed.name} was read instead.")
    return renamed
