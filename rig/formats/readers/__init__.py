"""One module per format, each with a `read(file)` that fills in a `VendorFile`."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rig.errors import CortirigError
from rig.formats.source import Options, VendorFile
from rig.tables.text import read_bytes

_SUFFIXES = {
    "edf": ".bdf .edf",
    "brainvision": ".vhdr .ahdr .vmrk .eeg",
    "cnt": ".cnt",
    "curry": ".cdt .dpa .dpo .cef .ceo .dap .rs3",
    "xdf": ".xdf .xdfz .xdf.gz",
    "spike2": ".smr",
    "fif": ".fif .fif.gz",
    "text": ".lvm .csv .tsv .txt .asc .dat .log .xlsx",
}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_ours(path: Path) -> bool:
    """Whether a path is meant as a Cortirig recording, even a missing or damaged one."""
    return path.suffix.lower() in (".h5", ".hdf5") or (
        path.is_file() and read_bytes(path, len(_HDF5)) == _HDF5
    )


def read_vendor_file(path: Path, options: Options) -> VendorFile:
    """Read a file's header and events. Its samples follow when a source is asked for them."""
    file = VendorFile(path, options)
    if not read_bytes(path, 1):
        raise file.error("the file is empty. Copy it again.")
    reader = importlib.import_module(f"{__name__}.{_format_of(file)}")
    with reading(file):
        reader.read(file)
    file.sources = [source for source in file.sources if source.samples and source.channels]
    if not file.sources:
        raise file.error("the file holds no samples. Check that the recording was saved.")
    return file


def _format_of(file: VendorFile) -> str:
    path = file.path
    if is_ours(path):
        raise file.error("this is an HDF5 file. A Cortirig recording needs no importing.")
    if path.suffix.lower() == ".dat":  # three formats use this name
        for header, name in ((".vhdr", "brainvision"), (".dap", "curry")):
            if path.with_suffix(header).exists():
                return name
    for name, suffixes in _SUFFIXES.items():
        if path.name.lower().endswith(tuple(suffixes.split())):
            return name
    if path.suffix.lower() == ".smrx":
        raise file.error("64-bit Spike2 files cannot be read. In Spike2, export it as .smr.")
    raise file.error(
        f"the format {path.suffix or 'of a file with no extension'} is unknown. Cortirig reads "
        "BDF, EDF, BrainVision (.vhdr), NeuroScan (.cnt), Curry (.cdt), XDF, Spike2 (.smr), FIF, "
        "LabVIEW (.lvm) and tables (.csv, .tsv, .txt, .xlsx)."
    )


@contextmanager
def reading(file: VendorFile) -> Iterator[None]:
    """The libraries raise anything at all on a damaged file, and warn about what we check."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except CortirigError:
        raise
    except Exception as error:
        raise file.error(
            f"the file cannot be read ({type(error).__name__}: {error}). It may be truncated, "
            "damaged or in another format than its name says. Copy or export it again."
        ) from error
