"""Tell from its first bytes what a file really is, for a refusal that gives the right advice."""

import re
from pathlib import Path

from rig.tables.text import read_bytes

_EXPORT = "Export it from its own program as EDF, BDF, BrainVision or a text table."
_SIGNATURES = (
    (rb"0 {7}.{160}\d\d.\d\d.\d\d", "an EDF file", "Rename it to end in .edf."),
    (rb"\xffBIOSEMI", "a BDF file", "Rename it to end in .bdf."),
    (rb"GDF \d", "a GDF file", "Rename it to end in .gdf."),
    (rb"XDF:", "an XDF file", "Rename it to end in .xdf."),
    (
        rb"MATLAB \d\.\d MAT-file",
        "a MAT file",
        "Rename it to end in .mat, or in .set if EEGLAB saved it.",
    ),
    (rb"..\(C\) CED 87", "a Spike2 file", "Rename it to end in .smr."),
    (
        rb"(BCI2000V=|HeaderLen=)",
        "a BCI2000 file",
        "Convert it with BCI2000Export or BioSig, to BrainVision or EDF.",
    ),
    (rb"(EEG-\d{4}|QI-403A|DAE-2100)\w? +V\d", "a Nihon Kohden file", _EXPORT),
    (rb"POLY SAMPLE FILE", "a TMSi Poly5 file", _EXPORT),
    (rb"Version 3\.0\x00", "a NeuroScan file", "Import the continuous .cnt file."),
    (rb"TDSm", "a LabVIEW TDMS file", "Save it from LabVIEW as .lvm."),
    (rb"\x89HDF\r\n", "an HDF5 file of another program", _EXPORT),
    (rb"(PK\x03\x04|\x1f\x8b|Rar!|7z\xbc\xaf)", "a compressed archive", "Unpack it first."),
    (
        rb"version https://git-lfs|(\.\./)*\.git/annex/|/annex/objects/",
        "only a link to a file that Git has not downloaded",
        "Download the data with `git lfs pull` or `datalad get`.",
    ),
    (rb"(?i:\s*<(!doctype )?html)", "a web page", "Download the data file itself again."),
)


def identify(path: Path) -> str | None:
    """What a file is and what to do about it, in two sentences; None if it is not recognised."""
    start = read_bytes(path, 256) if path.is_file() else b""
    for pattern, name, remedy in _SIGNATURES:
        if re.match(pattern, start, re.DOTALL):
            return f"It is {name}. {remedy}"
    return None
