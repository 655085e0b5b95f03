"""NeuroScan's continuous files, whose header does not say how wide a sample is."""

import struct
from typing import Any

import mne
import numpy as np

from rig.formats.readers import ant
from rig.formats.readers.from_mne import add_raw, calibrations
from rig.formats.source import MissingOption, TypedChannel, VendorFile
from rig.streams import Channel
from rig.tables.text import read_bytes

_SETUP_BYTES, _CHANNEL_BYTES = 900, 75


def read(file: VendorFile) -> None:
    setup = read_bytes(file.path, _SETUP_BYTES)
    if setup.startswith((b"RIFF", b"RF64")):
        return ant.read(file)
    if len(setup) < _SETUP_BYTES:
        raise file.truncated("it ends within its header")
    (count,) = struct.unpack_from("<H", setup, 370)
    (samples,) = struct.unpack_from("<i", setup, 864)
    (events_at,) = struct.unpack_from("<I", setup, 886)
    (block_bytes,) = struct.unpack_from("<i", setup, 894)
    start, size = _SETUP_BYTES + _CHANNEL_BYTES * count, file.path.stat().st_size
    if not count or not start < events_at < size:
        raise file.truncated(f"it has {size} bytes, and its events should start at {events_at}")

    per_channel = (events_at - start) // count
    bits = {2 * samples: 16, 4 * samples: 32}.get(per_channel)
    given = file.options.sample_bits
    if bits and given and bits != given:
        raise file.error(f"its header shows {bits}-bit samples. Leave out --sample-width {given}.")
    bits = bits or given
    if bits is None:
        bits = 16 if per_channel % 4 else None
        if bits is None and block_bytes <= 4:
            bits = _bits_from_signal(file, start, count, per_channel // 2)
        if bits is None:
            raise MissingOption(
                f"{file.path}: neither the header nor the signal shows whether samples have 16 "
                "or 32 bits. Import it with --sample-width 16 or --sample-width 32.",
                {"sample_width": f"Bits per sample in {file.path.name} (16 or 32)"},
            )
        file.warn(
            f"the header does not give the sample width; the data show {bits} bits. "
            "If that is wrong, give --sample-width."
        )

    data_format: Any = f"int{bits}"
    raw = mne.io.read_raw_cnt(file.path, data_format=data_format, verbose="error")
    scales = calibrations(raw)
    channels: list[Channel] = [
        TypedChannel(name, unit="V", scale=scale, format_type="eeg")
        for name, scale in zip(raw.ch_names, scales, strict=True)
    ]
    # Some files hold each channel's samples in blocks, of which the last may be incomplete.
    block = max(block_bytes * 8 // bits, 1)
    held = min(int(raw.n_times), per_channel * 8 // bits) // block * block
    if held < raw.n_times:
        file.warn(f"its header counts {raw.n_times} samples, but only {held} are complete.")
    add_raw(file, raw, channels, scales, "int32", samples=held, multiple=block)


def _bits_from_signal(file: VendorFile, start: int, count: int, rows: int) -> int | None:
    """A real signal changes less in one sample than in two. At half its width, it does not."""
    rows = min(rows, 4096)
    if rows < 64:
        return None
    words = np.fromfile(file.path, "<i2", rows * count, offset=start).reshape(rows, count)
    one, two = (np.abs(words[lag:].astype(int) - words[:-lag]).mean() for lag in (1, 2))
    return 16 if one < 0.9 * two else 32 if one > 1.5 * two else None
