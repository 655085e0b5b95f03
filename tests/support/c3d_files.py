"""C3D files written byte by byte from the specification."""

import struct

import numpy as np

INTEL, DEC, MIPS = 84, 85, 86


def _floats(values, processor):
    if processor != DEC:
        return np.asarray(values, ">f4" if processor == MIPS else "<f4").tobytes()
    # A VAX number is 0.1f × 2^(e − 128), with the word of the sign and exponent first.
    values = np.ravel(values).astype("f4")
    fraction, exponent = np.frexp(np.abs(values))
    bits = ((exponent + 128) << 23 | (fraction * 2**24).astype(int) & 0x7FFFFF) * (values != 0)
    bits = bits.astype("u4") | (values < 0).astype("u4") << 31
    return np.column_stack([bits >> 16, bits & 0xFFFF]).astype("<u2").tobytes()


def write_c3d(path, analog, changes=None, *, processor=INTEL, scale=-1.0, per_frame=2, **header):
    """One point at (100, 200, 300) counts, hidden in frame 3, at 100 Hz, and `analog`'s counts.

    `changes` maps "GROUP:NAME" to a value, or to None to leave the parameter out.
    """
    frames, count = len(analog) // per_frame, analog.shape[1]
    order = ">" if processor == MIPS else "<"

    def words(values):
        return (np.ravel(values).astype(int) & 0xFFFF).astype(f"{order}u2").tobytes()

    entries = {
        "POINT:USED": 1,
        "POINT:SCALE": scale,
        "POINT:RATE": 100.0,
        "POINT:LABELS": ["Hand"],
        "POINT:UNITS": "mm",
        "ANALOG:USED": count,
        "ANALOG:RATE": 100.0 * per_frame,
        "ANALOG:GEN_SCALE": 1.0,
        "ANALOG:SCALE": [1.0] * count,
        "ANALOG:OFFSET": [0] * count,
        "ANALOG:LABELS": [f"in{k}" for k in range(count)],
        "ANALOG:UNITS": ["N"] * count,
    } | (changes or {})
    section, groups = bytes([1, 80, 9, processor]), []
    for key, value in entries.items():
        group, name = key.split(":")
        if group not in groups:
            groups.append(group)
            section += (
                struct.pack("bb", len(group), -len(groups)) + group.encode() + words(3) + b"\0"
            )
        if value is None:
            continue
        array = np.array(value)
        shape = list(array.shape[::-1])
        if array.dtype.kind == "U":
            kind, data, shape = -1, array.astype("S").tobytes(), [array.itemsize // 4, *shape]
        else:
            kind, data = (
                (4, _floats(array, processor)) if array.dtype.kind == "f" else (2, words(array))
            )
        body = struct.pack("bB", kind, len(shape)) + bytes(shape) + data + bytes([200]) + b"d" * 200
        section += struct.pack("bb", -len(name), groups.index(group) + 1) + name.encode()
        section += words(len(body) + 2) + body
    stated = {"values": count * per_frame, "first": 1, "last": min(frames, 65535), "rate": 100}
    stated |= header
    head = bytes([2, 80]) + words([1, stated["values"], stated["first"], stated["last"], 0])
    head += (
        _floats([scale], processor) + words([18, per_frame]) + _floats([stated["rate"]], processor)
    )
    points = np.tile([100, 200, 300, 0], (frames, 1))
    points[2, 3] = -1
    rows = np.hstack([points, analog.reshape(frames, -1)])
    data = _floats(rows, processor) if scale < 0 else words(rows)
    data += bytes(-len(data) % 512)
    path.write_bytes(head.ljust(512, b"\0") + section.ljust(16 * 512, b"\0") + data)
    return path
