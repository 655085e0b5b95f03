"""What passes between an emulated DAQ and the nidaqmx stand-in. NI's own link is not public."""

import re
import struct
import zlib

import numpy as np

MAGIC = b"DAQ1"
HEADER = struct.Struct("<4sIQI")
"""Magic, bytes of samples, index of the first sample, and their CRC-32; then float64 volts."""


def pack_frame(first: int, volts: np.ndarray) -> bytes:
    payload = volts.astype("<f8", copy=False).tobytes()
    return HEADER.pack(MAGIC, len(payload), first, zlib.crc32(payload)) + payload


def numbers_in(channels: str, prefix: str) -> list[int]:
    """Expand a list of physical channels, such as Dev1/ai0:2,Dev1/ai7."""
    numbers: list[int] = []
    pattern = rf"(?:^|[/,\s]){prefix}(\d+)(?::(?:{prefix})?(\d+))?"
    for first, last in re.findall(pattern, channels, re.IGNORECASE):
        start, end = int(first), int(last or first)
        numbers += range(start, end + 1) if end >= start else range(start, end - 1, -1)
    return numbers
