"""MNE's own format."""

import struct

import mne
import numpy as np

from rig.formats.readers.from_mne import add_raw, calibrations
from rig.formats.source import TypedChannel, VendorFile
from rig.recording.mne_view import FIF_UNITS, with_stated_kinds
from rig.streams import Channel


def read(file: VendorFile) -> None:
    if file.path.suffix.lower() == ".fif" and not _is_whole(file):
        raise file.truncated("it ends before its closing tag")
    raw = mne.io.read_raw_fif(file.path, verbose="error")
    units = {code: unit for unit, code in FIF_UNITS.items()}
    scales = calibrations(raw)
    types = raw.get_channel_types()
    stim = [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
    trigger = next((name for name in ("STI101", "STI 014", *stim) if name in stim), None)
    channels: list[Channel] = []
    for index, (described, kind) in enumerate(zip(raw.info["chs"], types, strict=True)):
        name, at = described["ch_name"], described["loc"][:3]
        if kind == "stim":
            scales[index] = 1.0
            channels.append(Channel(name, "trigger" if name == trigger else "misc"))
            continue
        placed = kind == "eeg" and np.isfinite(at).all() and at.any()
        channels.append(
            TypedChannel(
                name,
                unit=units.get(described["unit"], ""),
                scale=scales[index],
                header_type=kind,
                position=tuple(at.tolist()) if placed else None,
            )
        )
    channels = with_stated_kinds(channels, raw.info["description"] or "")
    dtype = "float32" if raw.orig_format in ("single", "short") else "float64"
    add_raw(file, raw, channels, scales, dtype, _segments(raw))
    file.started = raw.info["meas_date"]


def _segments(raw: mne.io.BaseRaw) -> list[tuple[int, float | None]]:
    """Where recordings were joined. Our own exports say how long each gap was."""
    starts: dict[int, float | None] = {0: 0.0}
    lost_s = 0.0
    for note in raw.annotations:
        if note["description"] == "EDGE boundary":
            onset_s = float(note["onset"] - raw.first_time)
            lost_s += note["extras"].get("lost_s") or 0.0
            sample = round(onset_s * raw.info["sfreq"])
            known = "lost_s" in note["extras"]
            starts[sample] = sample / raw.info["sfreq"] + lost_s if known else None
    return sorted(starts.items())


def _is_whole(file: VendorFile) -> bool:
    """Whether the chain of tags reaches its end. MNE only warns, and returns less data."""
    size, at = file.path.stat().st_size, 0
    with file.path.open("rb") as opened:
        while at + 16 <= size:
            opened.seek(at)
            _, _, length, following = struct.unpack(">iiIi", opened.read(16))
            if following < 0 or 0 < following <= at:
                return True
            at = following or at + 16 + length
    return False
