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
        (80, ""),
        (8, "uV"),
        (8, -262144),
        (8, 262143),
        (8, -8388608),
        (8, 8388576),
        (80, ""),
        (8, rate),
        (32, ""),
    ]:
        header += fields(width, *[value] * count)
    counts = np.array(list(columns.values())).astype("<i4").reshape(count, seconds, rate)
    records = np.ascontiguousarray(counts.transpose(1, 0, 2)).view(np.uint8).reshape(-1, 4)
    path.write_bytes(header + records[:, :3].tobytes())
    return path


def write_table(path, columns, rate):
    """A CSV file with a column of times."""
    values = np.column_stack(list(columns.values()))
    np.savetxt(
        path,
        np.column_stack([np.arange(len(values)) / rate, values]),
        "%.6f",
        ",",
        header=",".join(["time (s)", *columns]),
        comments="",
        encoding="utf-8",
    )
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


def write_brainvision(path, names, values_uv, rate, markers=(), in_rows=False):
    """`markers` are (type, description, sample). `in_rows` writes text, a channel per line."""
    layout = "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\n[Binary Infos]\n"
    layout += "BinaryFormat=IEEE_FLOAT_32\n"
    data = np.asarray(values_uv, "<f4").tobytes()
    if in_rows:
        layout = "DataFormat=ASCII\nDataOrientation=VECTORIZED\n[ASCII Infos]\n"
        layout += "DecimalSymbol=,\nSkipLines=0\nSkipColumns=1\n"
        rows = (f"{n} {' '.join(map(str, v))}\n" for n, v in zip(names, values_uv.T, strict=True))
        data = "".join(rows).replace(".", ",").encode("ascii")
    common = f"Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.with_suffix(".eeg").write_bytes(data)
    path.write_text(
        f"Brain Vision Data Exchange Header File {common}MarkerFile={path.stem}.vmrk\n"
        f"NumberOfChannels={len(names)}\nSamplingInterval={1e6 / rate}\n{layout}[Channel Infos]\n"
        + "".join(f"Ch{number}={name},,1,µV\n" for number, name in enumerate(names, 1)),
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, {common}[Marker Infos]\n"
        + "".join(f"Mk{n}={m[0]},{m[1]},{m[2] + 1},1,0\n" for n, m in enumerate(markers, 1)),
        encoding="utf-8",
    )
    return path


def write_edf(path, signals, rate):
    """`signals` maps names to (counts, µV per count). The file has an annotation channel too."""
    seconds = len(next(iter(signals.values()))[0]) // rate
    steps = [*(step for _, step in signals.values()), 1]
    count = len(steps)
    fields = [
        (8, ["0"]), (80, ["", ""]), (8, ["01.02.24", "09.30.00", 256 * (count + 1)]),
        (44, ["EDF+C"]), (8, [seconds, 1]), (4, [count]), (16, [*signals, "EDF Annotations"]),
        (80, [""] * count), (8, ["uV"] * count), (8, [f"{-1000 * s:g}" for s in steps]),
        (8, [f"{1000 * s:g}" for s in steps]), (8, [-1000] * count), (8, [1000] * count),
        (80, [""] * count), (8, [rate] * (count - 1) + [8]), (32, [""] * count),
    ]  # fmt: skip
    data = "".join(str(v).ljust(width) for width, values in fields for v in values).encode("ascii")
    for second in range(seconds):
        for counts, _ in signals.values():
            data += np.asarray(counts, "<i2")[second * rate : (second + 1) * rate].tobytes()
        data += f"+{second}\x14\x14".encode("ascii").ljust(16, b"\0")
    path.write_bytes(data)
    return path


def write_xdf(path, *streams):
    """Each stream is (name, type, rate, labels, stamps, rows of numbers or of text)."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, labels, stamps, rows) in enumerate(streams):
        key, is_text = struct.pack("<I", number), isinstance(rows[0][0], str)
        channels = "".join(f"<channel><label>{x}</label><unit>uV</unit></channel>" for x in labels)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(labels)}</channel_count><channel_format>"
            f"{'string' if is_text else 'float32'}</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        samples = struct.pack("<BI", 4, len(rows))
        for stamp, row in zip(stamps, rows, strict=True):
            samples += struct.pack("<Bd", 8, stamp)
            for value in row:
                samples += (
                    bytes([1, len(value)]) + value.encode() if is_text else struct.pack("<f", value)
                )
        data += chunk(2, key + header.encode()) + chunk(3, key + samples)
        data += chunk(6, key + b"<info><sample_count>0</sample_count></info>")
    path.write_bytes(data)
    return path


def write_smr(path, waves, events_s=()):
    """`waves` maps names to blocks of (start in s, counts) at 1 kHz; the events are "Trig"."""
    header, body = bytearray(5120), b""
    struct.pack_into("<h10s8shhhihh", header, 0, 6, b"(C) CED 87", b"", 1, 1, 0, 5120, 32, 140)
    struct.pack_into("<d", header, 44, 1e-6)
    channels = [
        (name, 1, [(round(s * 1e6), np.asarray(counts, "<i2")) for s, counts in blocks])
        for name, blocks in waves.items()
    ]
    if len(events_s):
        channels.append(("Trig", 3, [(0, np.rint(np.multiply(events_s, 1e6)).astype("<i4"))]))
    for number, (name, kind, blocks) in enumerate(channels):
        at = 512 + 140 * number
        struct.pack_into("<iih", header, at + 6, 5120 + len(body), 0, len(blocks))
        struct.pack_into("<i", header, at + 102, 1000)
        struct.pack_into("<10p", header, at + 108, name.encode("ascii"))
        struct.pack_into("<Bbff6ph", header, at + 122, kind, 0, 6553.6, 0, b"uV", 1)
        for tick, items in blocks:
            following, last = 5120 + len(body) + 20 + items.nbytes, tick + 1000 * (len(items) - 1)
            body += struct.pack("<iiiihh", -1, following, tick, last, number, len(items))
            body += items.tobytes()
    path.write_bytes(header + body)
    return path
