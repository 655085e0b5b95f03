"""C3D from motion capture systems and robots: analog channels, force plates, points and events."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rig.formats.readers.c3d_frames import BLOCK_BYTES, Frames, data_start, find_frames
from rig.formats.readers.c3d_parameters import (
    DEC,
    INTEL,
    MIPS,
    Parameters,
    Processor,
    parse_parameters,
)
from rig.formats.source import (
    NO_UNIT,
    Annotation,
    FileStream,
    TypedChannel,
    VendorFile,
    header_text,
)
from rig.streams import Channel
from rig.tables.text import read_bytes
from rig.tables.units import lookup_unit
from rig.words import listed

_MODELLED = {"ANGLE": "deg", "FORCE": "N", "MOMENT": "Nmm", "POWER": "W", "SCALAR": NO_UNIT}
_OLD_UNITS = {"nt": "N", "ntmm": "Nmm", "ntm": "Nm", "mete": "m", "mill": "mm"}
_MOST_PARAMETER_BYTES = 2**22
_MOST_HEADER_EVENTS = 18
_HIDDEN_MARKER = 9_999_999  # Motion Analysis writes this for a marker that no camera saw
# By plate type: the channels that it has, and whether CAL_MATRIX must be applied to them.
_PLATES = {1: (6, False), 2: (6, False), 3: (8, False), 4: (6, True), 6: (12, True), 7: (8, True)}

_Plate = tuple[list[int], np.ndarray]
"""The columns of a force plate, and the matrix from those to its forces and moments."""


def read(file: VendorFile) -> None:
    start = read_bytes(file.path, _MOST_PARAMETER_BYTES)
    if start[1:2] != b"\x50" or not start[0]:
        raise file.not_format("C3D, because its second byte is not 80")
    header, at = start[:BLOCK_BYTES], BLOCK_BYTES * (start[0] - 1)
    if len(start) < max(at + 4, BLOCK_BYTES):
        raise file.truncated("it ends within its header")
    if start[at + 3] not in (INTEL, DEC, MIPS):
        raise file.error(
            f"its processor type is {start[at + 3]}, and C3D has only 84 (Intel), 85 (DEC) and 86 "
            "(MIPS). Copy or export it again."
        )
    processor = Processor(start[at + 3])
    end = data_start(header, processor)
    if len(start) < min(end, _MOST_PARAMETER_BYTES):
        raise file.truncated("it ends within its parameters")
    parameters = parse_parameters(start[at : end if end > at else None], processor)
    frames = find_frames(file, header, parameters, processor)
    if parameters.damage:
        what = f"its parameters cannot all be read: {parameters.damage}"
        if frames.analogs and len(parameters.numbers("ANALOG:SCALE")) < frames.analogs:
            raise file.error(f"{what}, and ANALOG:SCALE is lost. Copy or export it again.")
        file.warn(f"{what}. Later parameters, such as events or units, may be missing.")
    if frames.analogs:
        _add_analogs(file, frames, parameters)
    if frames.points:
        _add_points(file, frames, parameters)
    # Events are timed from frame 1, which a cropped file no longer has.
    first_s = (frames.first - 1) / frames.rate
    events = [*_listed_events(parameters), *_header_events(header, processor)]
    file.annotations += [replace(note, time_s=note.time_s - first_s) for note in events]


def _unit(text: str) -> str:
    return _OLD_UNITS.get(text.lower(), text) or NO_UNIT


def _add_analogs(file: VendorFile, frames: Frames, parameters: Parameters) -> None:
    count = frames.analogs
    labels, units, notes = (
        parameters.texts(f"ANALOG:{key}", count) for key in ("LABELS", "UNITS", "DESCRIPTIONS")
    )
    offset_key = "ANALOG:OFFSETS" if "ANALOG:OFFSETS" in parameters.values else "ANALOG:OFFSET"
    is_unsigned = _is_unsigned(file, frames, parameters, offset_key)
    zeros = _padded(parameters.numbers(offset_key, unsigned=is_unsigned), count, 0.0)
    stated = parameters.numbers("ANALOG:SCALE")
    scales = _padded(stated, count, 1.0) * (parameters.number("ANALOG:GEN_SCALE") or 1.0)
    if frames.point_scale > 0 and len(stated) < count:
        file.warn(f"ANALOG:SCALE has {len(stated)} values for {count} channels.")
        units[len(stated) :] = [""] * (count - len(stated))
    channels: list[Channel] = [
        TypedChannel(
            labels[k] or f"analog_{k + 1}",
            unit=_unit(units[k]),
            scale=float(scales[k]),
            offset=float(-zeros[k] * scales[k]),
            header_type="emg" if "EMG" in notes[k] and units[k].endswith("V") else "",
        )
        for k in range(count)
    ]
    plates = _plates(file, parameters, channels)

    def blocks() -> Iterator[np.ndarray]:
        for block in frames.read():
            raw = block[:, 4 * frames.points :].reshape(-1, count)
            if is_unsigned and raw.dtype == np.int16:
                raw = raw.view(np.uint16)
            values = raw.astype(np.float32)
            for columns, matrix in plates:
                inputs = (raw[:, columns] - zeros[columns]) * scales[columns]
                values[:, columns] = inputs @ matrix.T
            yield values

    rate, samples = round(frames.rate * frames.per_frame, 6), frames.count * frames.per_frame
    file.sources.append(FileStream(channels, rate, "float32", samples, blocks))


def _padded(values: np.ndarray, count: int, default: float) -> np.ndarray:
    return np.r_[values, np.full(count, default)][:count]


def _is_unsigned(file: VendorFile, frames: Frames, parameters: Parameters, key: str) -> bool:
    """Files from before ANALOG:FORMAT show unsigned samples by a zero in the middle of 16 bits."""
    if stated := "".join(parameters.texts("ANALOG:FORMAT")).upper():
        return stated.startswith("UNSIGNED")
    zeros = parameters.numbers(key)[: frames.analogs]
    if is_unsigned := bool(len(zeros) and np.median(np.abs(zeros)) > 2**14):
        file.warn("it has no ANALOG:FORMAT. Its offsets show that the samples are unsigned.")
    return is_unsigned


def _plates(file: VendorFile, parameters: Parameters, channels: list[Channel]) -> list[_Plate]:
    """The plates that need their matrix. Each plate's channels get the units of its outputs."""
    types = parameters.numbers("FORCE_PLATFORM:TYPE").astype(int).tolist()
    numbers = parameters.numbers("FORCE_PLATFORM:CHANNEL").astype(int) - 1
    height = (parameters.shapes.get("FORCE_PLATFORM:CHANNEL") or (0,))[0]
    cells = parameters.numbers("FORCE_PLATFORM:CAL_MATRIX")
    rows, width = (*parameters.shapes.get("FORCE_PLATFORM:CAL_MATRIX", ()), 0, 0)[:2]
    length = _unit(parameters.text("POINT:UNITS") or "mm")
    used = parameters.number("FORCE_PLATFORM:USED")
    plates = []
    for index, kind in enumerate(types if used is None else types[: int(used)]):
        count, needs_matrix = _PLATES.get(kind, (height, True))
        listed_columns = numbers[index * height : (index + 1) * height][:count].tolist()
        columns = [column for column in listed_columns if 0 <= column < len(channels)]
        matrix = cells[index * rows * width : (index + 1) * rows * width]
        has_matrix = len(matrix) == rows * width and min(rows, width) >= count and matrix.any()
        if needs_matrix and not (kind in _PLATES and has_matrix and len(columns) == count):
            for column in columns:
                channels[column] = replace(channels[column], unit="")
            why = "has no usable CAL_MATRIX" if kind in _PLATES else "cannot be calibrated here"
            file.warn(
                f"force plate {index + 1} is of type {kind} and {why}. Its channels "
                f"({listed([channels[column].name for column in columns])}) are not forces, and "
                "are kept without a unit."
            )
            continue
        if needs_matrix:
            plates.append((columns, matrix.reshape(width, rows).T[:count, :count]))
            _warn_if_calibrated_twice(
                file, index + 1, [channels[k] for k in columns], plates[-1][1]
            )
        outputs = ["N"] * count
        if count == 6:
            outputs[3:] = [length, length, f"N{length}"] if kind == 1 else [f"N{length}"] * 3
        for column, output in zip(columns, outputs, strict=False):
            channels[column] = _plate_channel(channels[column], output, needs_matrix)
    return plates


def _warn_if_calibrated_twice(
    file: VendorFile, number: int, channels: list[Channel], matrix: np.ndarray
) -> None:
    gains, scales = np.abs(np.diag(matrix)[:3]), np.abs([each.scale for each in channels[:3]])
    if 0 < 1.5 * gains.min() < gains.max() and np.ptp(scales / gains) < 0.01 * min(scales / gains):
        file.warn(
            f"the ANALOG:SCALE of force plate {number} seems to hold its calibration already. "
            "CAL_MATRIX was applied as well, as the plate's type requires, so the forces may be "
            "too large. Check them against a known weight."
        )


def _plate_channel(channel: Channel, output: str, is_calibrated: bool) -> Channel:
    """Some programs label all of a plate's channels N, and a matrix turns volts into forces."""
    stated, due = ((lookup_unit(text) or ("",))[0] for text in (channel.unit, output))
    unit = output if stated != due and (is_calibrated or stated == "N") else channel.unit
    scale, offset = (1.0, 0.0) if is_calibrated else (channel.scale, channel.offset)
    return TypedChannel(channel.name, unit=unit, scale=scale, offset=offset, header_type="other")


def _add_points(file: VendorFile, frames: Frames, parameters: Parameters) -> None:
    labels = parameters.texts("POINT:LABELS", frames.points)
    names = [label or f"point_{number}" for number, label in enumerate(labels, 1)]
    unit_of = dict.fromkeys(names, _unit(parameters.text("POINT:UNITS")))
    usual = dict.fromkeys(names, "mm")
    if not parameters.text("POINT:UNITS"):
        file.warn("it has no POINT:UNITS, so its points were read as mm, the format's usual unit.")
    for kind, unit in _MODELLED.items():  # a model's outputs are stored as points
        for name in parameters.texts(f"POINT:{kind}S"):
            unit_of[name], usual[name] = _unit(parameters.text(f"POINT:{kind}_UNITS")), unit
    channels: list[Channel] = [
        TypedChannel(
            f"{name} {axis}",
            unit=unit_of[name],
            scale=frames.point_scale if frames.point_scale > 0 else 1.0,
            format_unit=None if usual[name] == NO_UNIT else usual[name],
        )
        for name in names
        for axis in "XYZ"
    ]

    def blocks() -> Iterator[np.ndarray]:
        for block in frames.read():
            points = block[:, : 4 * frames.points].reshape(len(block), -1, 4).astype(np.float32)
            is_hidden = (points[..., 3] < 0) | (points[..., :3] == _HIDDEN_MARKER).all(axis=2)
            points[is_hidden] = np.nan
            yield points[..., :3].reshape(len(block), -1)

    source = FileStream(channels, frames.rate, "float32", frames.count, blocks, name="points")
    file.sources.append(source)


def _listed_events(parameters: Parameters) -> Iterator[Annotation]:
    for group in ("EVENT", "EVENTS"):  # the second is Kinarm's
        times = parameters.numbers(f"{group}:TIMES")
        used = parameters.number(f"{group}:USED")
        shape = parameters.shapes.get(f"{group}:TIMES", ())
        if shape[:1] == (2,) and (len(shape) > 1 or used != 2):
            times = 60 * times[0::2] + times[1::2]
        times = times if used is None else times[: int(used)]
        labels, contexts = (
            parameters.texts(f"{group}:{key}", len(times)) for key in ("LABELS", "CONTEXTS")
        )
        for time_s, label, context in zip(times.tolist(), labels, contexts, strict=True):
            name = label if context in ("", "General") else f"{context}/{label}"
            yield Annotation(time_s, name or "event", type=context)


def _header_events(header: bytes, processor: Processor) -> Iterator[Annotation]:
    count = int(processor.unsigned(header[300:302])[0])
    times = processor.floats(header[304 : 304 + 4 * count * (count <= _MOST_HEADER_EVENTS)])
    for index, time_s in enumerate(times.tolist()):
        label = header_text(header[396 + 4 * index : 400 + 4 * index]).strip(" \0")
        yield Annotation(time_s, label or "event")
