"""Curry 7 (.dat, .dap, .rs3) and Curry 8 and 9 (.cdt with .dpa or .dpo)."""

import re
from pathlib import Path

import mne

from rig.formats.readers.from_mne import add_raw
from rig.formats.source import TypedChannel, VendorFile
from rig.streams import Channel
from rig.tables.text import read_bytes

_BINARY_LAYOUT = {
    "DataByteOrder": ("INTEL",),
    "DataFormat": ("6", "FLOAT"),
    "DataSampOrder": ("SAMP",),
}
_MNE_FACTORS = {"uV": 1e-6, "fT": 1e-15}  # MNE leaves other units as they are


def read(file: VendorFile) -> None:
    data, header = _find_files(file)
    text = read_bytes(header).decode("utf-8", "replace")
    entries = dict(reversed(re.findall(r"(?m)^\s*(\w+)\s*= *(\S*)", text)))
    entries = {key.replace("_", "").lower(): value for key, value in entries.items()}
    for key in ("NumSamples", "NumChannels"):
        if not entries.get(key.lower(), "").isdecimal():
            raise file.error(f"{header.name} has no number for {key}. Copy it again.")
    if int(entries.get("numtrials", 1)) > 1:
        raise file.error("it holds epochs. Import the continuous recording instead.")
    is_text = "ASCII" in (entries.get("databyteorder"), entries.get("dataformat"))
    # The library takes every binary file for little-endian floats, one sample after the other.
    for key, usual in _BINARY_LAYOUT.items():
        if not is_text and entries.get(key.lower(), usual[0]) not in usual:
            raise file.error(
                f"{header.name} has {key} = {entries[key.lower()]}, and only {usual[0]} can be "
                "read. In Curry, save it in raw float format, or export it as EDF."
            )
    declared = int(entries["numsamples"])
    present = data.stat().st_size // (4 * int(entries["numchannels"]))
    if not is_text and present < declared:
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
            raise file.error(f"its companion file {names} is missing. Put it in the same folder.")
    return found[0], found[1]
