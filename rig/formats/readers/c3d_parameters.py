"""The numbers and the parameter section of a C3D file, for Intel, DEC and MIPS processors.

The section is parsed here because the libraries refuse or misread several files of the format's
own sample collection, and one of them allocates memory by sizes that it has not checked.
"""

import math
from dataclasses import dataclass, field
from itertools import count, takewhile

import numpy as np

from rig.formats.source import header_text

INTEL, DEC, MIPS = 84, 85, 86
_TEXT, _BYTE, _INTEGER, _FLOAT = -1, 1, 2, 4
_MOST_DIMENSIONS = 7


@dataclass(frozen=True)
class Processor:
    """Decodes the numbers of the processor that wrote a file."""

    code: int

    def integers(self, data: bytes) -> np.ndarray:
        return np.frombuffer(data, ">i2" if self.code == MIPS else "<i2").astype(np.int16)

    def unsigned(self, data: bytes) -> np.ndarray:
        return self.integers(data).view(np.uint16)

    def floats(self, data: bytes) -> np.ndarray:
        if self.code != DEC:
            return np.frombuffer(data, ">f4" if self.code == MIPS else "<f4").astype(np.float32)
        # DEC swaps the two halves of a number, and its exponent is larger by two.
        swapped = np.frombuffer(data, "<u2").reshape(-1, 2)[:, ::-1]
        return np.ascontiguousarray(swapped).view("<f4").ravel() / np.float32(4)


@dataclass
class Parameters:
    """Values by "GROUP:NAME". Arrays are flat, with the first index changing fastest."""

    values: dict[str, np.ndarray | list[str]] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    damage: str = ""
    """Where the section could not be followed any further."""

    def numbers(self, key: str, *, unsigned: bool = False) -> np.ndarray:
        parts = [part for part in self._parts(key) if isinstance(part, np.ndarray)]
        if unsigned:
            parts = [part.view(np.uint16) if part.dtype == np.int16 else part for part in parts]
        return np.concatenate([np.zeros(0), *parts])

    def number(self, key: str) -> float | None:
        """A single value. Counts beyond 32,767 are stored without a sign."""
        values = self.numbers(key, unsigned=True)
        return float(values[0]) if len(values) and np.isfinite(values[0]) else None

    def texts(self, key: str, length: int | None = None) -> list[str]:
        texts = [text for part in self._parts(key) if isinstance(part, list) for text in part]
        return texts if length is None else [*texts, *[""] * length][:length]

    def text(self, key: str) -> str:
        return self.texts(key, 1)[0]

    def _parts(self, key: str) -> list[np.ndarray | list[str]]:
        """A list holds 255 entries, and continues in LABELS2 and so on."""
        keys = (f"{key}{number}" if number > 1 else key for number in count(1))
        return [self.values[each] for each in takewhile(self.values.__contains__, keys)]


def parse_parameters(data: bytes, processor: Processor) -> Parameters:
    """Parse the section, as far as its records are sound. `data` starts with its 4-byte header."""
    found = Parameters()
    groups: dict[int, str] = {}
    entries: list[tuple[int, str, tuple[int, ...], np.ndarray | list[str]]] = []
    at = 4
    while at + 2 <= len(data) and data[at] and data[at + 1]:
        length, group = np.frombuffer(data, np.int8, 2, at).tolist()
        link = at + 2 + abs(length)  # a negative length only locks the entry
        name = data[at + 2 : link].decode("latin-1").strip(" \0").upper()
        if link + 2 > len(data) or not (name.isascii() and name.isprintable()):
            found.damage = f"the record at byte {at} has no valid name"
            break
        description = link + 2
        if group < 0:
            groups.setdefault(-group, name)
        elif (entry := _entry(data, link + 2, processor)) is None:
            found.damage = f"the parameter {groups.get(group, group)}:{name} has no valid size"
            break
        else:
            shape, values, description = entry
            entries.append((group, name, shape, values))
        if not (step := int(processor.unsigned(data[link : link + 2])[0])):
            break
        at = link + step
        if at > len(data):  # some MIPS files have a link in the wrong byte order
            at = description + 1 + sum(data[description : description + 1])
    for group, name, shape, values in entries:
        key = f"{groups.get(group, group)}:{name}"
        if key not in found.values:
            found.values[key], found.shapes[key] = values, shape
    return found


def _entry(
    data: bytes, at: int, processor: Processor
) -> tuple[tuple[int, ...], np.ndarray | list[str], int] | None:
    """A parameter's shape, its values, and the byte at which its description starts."""
    if at + 2 > len(data):
        return None
    kind, dimensions = int.from_bytes(data[at : at + 1], signed=True), data[at + 1]
    shape = tuple(data[at + 2 : at + 2 + dimensions])
    start, size = at + 2 + dimensions, abs(kind) * math.prod(shape)
    is_valid = kind in (_TEXT, _BYTE, _INTEGER, _FLOAT) and dimensions <= _MOST_DIMENSIONS
    if not is_valid or start + size > len(data):
        return None
    end = start + size
    body = data[start:end]
    if kind == _TEXT:
        width = shape[0] if shape else 1
        rows = [body[first : first + width] for first in range(0, size, max(width, 1))]
        return shape, [header_text(row.partition(b"\0")[0]).strip() for row in rows], end
    if kind == _BYTE:
        return shape, np.frombuffer(body, np.uint8), end
    return shape, (processor.integers if kind == _INTEGER else processor.floats)(body), end
