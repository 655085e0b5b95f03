"""Curry 7 (.dat, .dap, .rs3) and Curry 8 and 9 (.cdt with .dpa or .dpo)."""

import re
from pathlib import Path

import mne

from rig.formats.readers.from_mne import add_raw
from rig.formats.source import TypedChannel, VendorFile
from rig.streams import Channel
from rig.tables.text import read_bytes

_MNE_FACTORS = {"uV": 1e-6, "fT": 1e-15}  # MNE leaves other units as they are


def read(file: VendorFile) -> None:
    data, header = _find_files(file)
    text = read_bytes(header).decode("utf-8", "replace")
    entries = dict(reversed(re.findall(r"(?m)^\s*(\w+)\s*= *(\S*)", text)))
    if int(entries.get("NumTrials", 1)) > 1:
        raise file.error("it holds epochs. Import the continuous recording instead.")
    declared = int(entries["NumSamples"])
    present = data.stat().st_size // (4 * int(entries["NumChannels"]))
    if entries.get("DataByteOrder") != "ASCII" and present < declared:
        raise file.truncated(f"{data.name} holds {present} of the {declared} samples announced")
    stem = data.name if data.suffix == ".cdt" else data.stem
    if not any(data.with_name(stem + suffix).exists() for suffix in (".ceo", ".cef")):
        file.warn(f"there is no event file {stem}.ceo or {stem}.cef, so no events were read.")

    raw = mne.io.read_raw_curry(data, verbose="error")
    units = [unit.replace("µ", "u") for unit in map(raw._orig_units.get, raw.ch_names)]
    channels: list[Channel] = [
        TypedChannel(name, unit=unit, format_type=kind)
        for name, kind, unit in zip(raw.ch_names, raw.get_channel_types(), units, strict=True)
    ]
    add_raw(file, raw, channels, [_MNE_FACTORS.get(unit, 1.0) for unit in units], "float32")


def _find_files(file: VendorFile) -> tuple[Path, Path]:
    path = file.path
    if path.suffix.lower() == ".cdt" or path.with_suffix("").suffix.lower() == ".cdt":
        data = path if path.suffix.lower() == ".cdt" else path.with_suffix("")
        needed = [[data], [data.with_name(data.name + suffix) for suffix in (".dpa", ".dpo")]]
    else:
        needed = [[path.with_suffix(suffix)] for suffix in (".dat", ".dap", ".rs3")]
    found = []
    for choices in needed:
        found += [choice for choice in choices if choice.is_file()][:1]
        if not set(choices) & set(found):
            names = " or ".join(choice.name for choice in choices)
            raise file.error(f"its companion {names} is missing. Put it in the same folder.")
    return found[0], found[1]
