"""Vendors' files written byte by byte from their specifications."""

import struct

import numpy as np

CMS_IN_RANGE = 0x980000


def write_bdf(path, signals, rate, status=None):
    """`signals` maps names to counts of 1/32 µV; the length must be whole seconds."""
    columns = dict(signals) if status is None else {**signals, "Status": status}
    count, seconds = len(columns), len(next(iter(columns.values()))) // rate

    def fields(width, *values):
        return b"".join(str(value).encode("ascii").ljust(width) for value in values)

    header = b"\xffBIOSEMI" + fields(80, "", "") + fields(8, "01.02.24", "09.30.00")
    header += fields(8, 256 * (count + 1)) + fields(44, "24BIT") + fields(8, seconds, 1)
    header += fields(4, count) + fields(16, *columns)
    for width, value in [
        (80, ""), (8, "uV"), (8, -262144), (8, 262143), (8, -8388608), (8, 8388576), (80, ""),
        (8, rate), (32, ""),
    ]:  # fmt: skip
        header += fields(width, *[value] * count)
    counts = np.array(list(columns.values())).astype("<i4").reshape(count, seconds, rate)
    records = np.ascontiguousarray(counts.transpose(1, 0, 2)).view(np.uint8).reshape(-1, 4)
    path.write_bytes(header + records[:, :3].tobytes())
    return path


def write_table(path, columns, rate):
    """A CSV file with a column of times."""
    values = np.column_stack(list(columns.values()))
    np.savetxt(
        path, np.column_stack([np.arange(len(values)) / rate, values]), "%.6f", ",",
        header=",".join(["time (s)", *columns]), comments="", encoding="utf-8",
    )  # fmt: skip
    return path


def write_cnt(path, counts, rate, bits, stated_samples):
    """`counts` is samples × channels, in steps of 1 µV."""
    count = counts.shape[1]
    data = counts.astype(f"<i{bits // 8}").tobytes()
    setup = bytearray(900)
    setup[:11] = b"Version 3.0"
    struct.pack_into("<H", setup, 370, count)
    struct.pack_into("<H", setup, 376, rate)
    struct.pack_into("<i", setup, 864, stated_samples)
    struct.pack_into("<i", setup, 886, 900 + 75 * count + len(data))
    struct.pack_into("<i", setup, 894, 1)
    for index in range(count):
        channel = bytearray(75)
        channel[:2] = f"C{index + 1}".encode("ascii")
        struct.pack_into("<ff", channel, 19, index + 1, (index * 7) % 5 + 1)
        struct.pack_into("<f", channel, 59, 204.8)
        struct.pack_into("<f", channel, 71, 1.0)
        setup += channel
    path.write_bytes(setup + data + struct.pack("<Bii", 2, 0, 0))
    return path
