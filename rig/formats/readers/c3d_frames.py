"""Where a C3D file's frames lie and how they are built, from its header and its parameters.

The two repeat each other, and real files get either wrong. The file's length is the third witness.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rig.formats.readers.c3d_parameters import Parameters, Processor
from rig.formats.source import VendorFile, spans

BLOCK_BYTES = 512
_LARGEST_WORD = 0xFFFF


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Each frame has four values for each point, then `per_frame` rows of analog samples."""

    file: VendorFile
    processor: Processor
    start: int
    """The byte at which the first frame starts."""
    count: int
    first: int
    """The number of the first frame in the original trial, counted from 1."""
    rate: float
    points: int
    analogs: int
    per_frame: int
    point_scale: float
    """Negative if the values are floats."""

    def read(self) -> Iterator[np.ndarray]:
        """Yield blocks of frames × values, as float32 or int16."""
        width = 4 * self.points + self.analogs * self.per_frame
        is_float = self.point_scale < 0
        decode = self.processor.floats if is_float else self.processor.integers
        with self.file.path.open("rb") as opened:
            opened.seek(self.start)
            for first, end in spans(self.count, width):
                data = opened.read((end - first) * width * (4 if is_float else 2))
                yield decode(data).reshape(end - first, width)


def data_start(header: bytes, processor: Processor) -> int:
    return BLOCK_BYTES * (int(processor.unsigned(header[16:18])[0]) - 1)


def find_frames(
    file: VendorFile, header: bytes, parameters: Parameters, processor: Processor
) -> Frames:
    _, points, analog_values, first, last, *_, per_frame = processor.unsigned(header[:20]).tolist()
    scale, rate = processor.floats(header[12:16] + header[20:24]).tolist()
    scale = _point_scale(file, scale, parameters.number("POINT:SCALE"))
    start = data_start(header, processor)
    if start <= 0:
        start = BLOCK_BYTES * (int(parameters.number("POINT:DATA_START") or 0) - 1)
    if start <= 0:
        raise file.error("neither its header nor POINT:DATA_START says where its samples start.")
    available = _data_end(file, parameters, start) - start
    first, announced = _announced_frames(first, last, parameters)

    value_bytes = 4 if scale < 0 else 2
    layouts = _layouts(points, analog_values, per_frame, parameters)
    sizes = [(4 * p + a * n) * value_bytes for p, a, n in layouts]
    fitting = [k for k, size in enumerate(sizes) if 0 <= available - announced * size < BLOCK_BYTES]
    if len(layouts) != 1 and len({sizes[k] for k in fitting}) != 1:
        raise file.error(
            f"its header gives {points} points and {analog_values} analog values in each frame, "
            f"but POINT:USED is {parameters.number('POINT:USED') or 0:g} and ANALOG:USED is "
            f"{parameters.number('ANALOG:USED') or 0:g}. The file's length does not show which is "
            "right. Export it again."
        )
    chosen = fitting[0] if fitting else 0
    points, analogs, per_frame = layouts[chosen]
    if not sizes[chosen]:
        raise file.error(
            "it holds no points and no analog channels. Segment rotations (ROTATION) are not read."
        )
    return Frames(
        file=file,
        processor=processor,
        start=start,
        count=_frame_count(file, announced, start, available, sizes[chosen]),
        first=first,
        rate=_frame_rate(file, rate, parameters, per_frame if analogs else 0),
        points=points,
        analogs=analogs,
        per_frame=per_frame,
        point_scale=scale,
    )


def _point_scale(file: VendorFile, in_header: float, stated: float | None) -> float:
    if not (np.isfinite(in_header) and in_header):
        if not stated:
            raise file.error("neither its header nor POINT:SCALE gives a scale. Export it again.")
        return stated
    if stated and (in_header > 0 or stated > 0) and abs(stated / in_header - 1) > 1e-4:
        file.warn(
            f"its header gives the points' scale as {in_header:g}, and POINT:SCALE as {stated:g}. "
            "The header's scale was used. Check a known distance between two markers."
        )
    return in_header


def _layouts(
    points: int, analog_values: int, per_frame: int, parameters: Parameters
) -> list[tuple[int, int, int]]:
    """Each (points, analog channels, analog samples in a frame) that the file supports."""
    used = int(parameters.number("ANALOG:USED") or 0)
    if not analog_values and not (used and per_frame):
        analog = [(0, 1)]
    elif used and analog_values and analog_values % used == 0:
        analog = [(used, analog_values // used), (used, per_frame or analog_values // used)]
    else:
        divides = per_frame and analog_values % per_frame == 0
        analog = [(analog_values // per_frame, per_frame)] if divides else []
        analog += [(used, per_frame)] if used and per_frame else []
    stated_points = parameters.number("POINT:USED")
    counts = [points, points if stated_points is None else int(stated_points)]
    return list(dict.fromkeys((count, *each) for count in counts for each in analog))


def _announced_frames(first: int, last: int, parameters: Parameters) -> tuple[int, int]:
    """The first frame and the number of frames. The header's 16 bits cannot hold a long trial."""
    count = (last - first) % (_LARGEST_WORD + 1) + 1 if last or first else 0
    fields = [
        parameters.numbers(f"TRIAL:ACTUAL_{end}_FIELD", unsigned=True) for end in ("START", "END")
    ]
    longer = [int(parameters.number(f"POINT:{key}") or 0) for key in ("LONG_FRAMES", "FRAMES")]
    if all(len(words) == 2 for words in fields):
        since, until = (int(low + high * (_LARGEST_WORD + 1)) for low, high in fields)
        if since <= until and until > _LARGEST_WORD:
            return since, until - since + 1
    if last == _LARGEST_WORD or not count or max(longer) > _LARGEST_WORD:
        count = max(count, *longer)
    return max(first, 1), count


def _data_end(file: VendorFile, parameters: Parameters, start: int) -> int:
    size = file.path.stat().st_size
    if not parameters.number("ROTATION:USED"):
        return size
    file.warn("its segment rotations (ROTATION) were left out.")
    rotations = BLOCK_BYTES * (int(parameters.number("ROTATION:DATA_START") or 0) - 1)
    return rotations if start < rotations < size else size


def _frame_count(file: VendorFile, announced: int, start: int, available: int, size: int) -> int:
    present = max(available, 0) // size
    if present < announced:
        file.incomplete(f"the file is truncated: it holds {present} of its {announced} frames")
        return present
    if available - announced * size < BLOCK_BYTES or present == announced:
        return announced
    with file.path.open("rb") as opened:  # the last block is filled up with zeros
        tail_start = max(announced * size, available - BLOCK_BYTES)
        opened.seek(start + tail_start)
        filled = tail_start + len(opened.read(available - tail_start).rstrip(b"\0"))
    present = min(-(-filled // size), present)
    if present > _LARGEST_WORD or announced in (0, _LARGEST_WORD):
        file.warn(f"its header counts only {announced} frames. All {present} frames were read.")
        return present
    file.warn(
        f"the file has room for {present} frames, but announces only {announced}. The rest was not "
        "read. Check that the trial has its full length."
    )
    return announced


def _frame_rate(file: VendorFile, rate: float, parameters: Parameters, per_frame: int) -> float:
    stated = {"its header": rate, "POINT:RATE": parameters.number("POINT:RATE") or 0.0}
    if per_frame:
        stated["ANALOG:RATE"] = (parameters.number("ANALOG:RATE") or 0.0) / per_frame
    stated = {name: value for name, value in stated.items() if 0 < value < np.inf}
    if not stated:
        raise file.error("neither its header nor POINT:RATE gives a frame rate. Export it again.")
    rates = list(stated.values())
    if max(rates) > 1.001 * min(rates):
        found = ", ".join(f"{value:g} Hz by {name}" for name, value in stated.items())
        given = file.options.rate or 0.0
        chosen = [r for r in rates for n in (1, per_frame or 1) if abs(given / (r * n) - 1) < 0.001]
        agreed = [r for r in rates if sum(abs(other / r - 1) < 0.001 for other in rates) > 1]
        if not (rates := chosen or agreed):
            raise file.ask_for_rate(f"gives different frame rates: {found}.")
        file.warn(f"it gives different frame rates: {found}. {rates[0]:g} Hz was used.")
    return float(f"{rates[0]:.7g}")  # stored in single precision
