"""One module per format, each with a `read(file)` that fills in a `VendorFile`."""

import errno
import importlib
import math
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import h5py

from rig.errors import CortirigError
from rig.formats.signatures import identify
from rig.formats.source import Options, VendorFile
from rig.recording.meta import FORMAT_NAME
from rig.tables.text import read_bytes
from rig.words import listed


@dataclass(frozen=True)
class _Format:
    title: str
    suffixes: str
    companions: str = ""
    """The endings of further files of one recording, which may be named in its place."""
    is_eeg: bool = True


_FORMATS = {
    "edf": _Format("EDF or BDF", ".bdf .edf"),
    "brainvision": _Format("BrainVision", ".vhdr .ahdr", ".vmrk .eeg"),
    "cnt": _Format("NeuroScan or ANT Neuro", ".cnt"),
    "curry": _Format("Curry", ".cdt", ".dpa .dpo .cef .ceo .dap .rs3"),
    "xdf": _Format("XDF", ".xdf .xdfz .xdf.gz"),
    "spike2": _Format("Spike2", ".smr", is_eeg=False),
    "smrx": _Format("Spike2", ".smrx", is_eeg=False),
    "eeglab": _Format("EEGLAB", ".set", ".fdt"),
    "gdf": _Format("GDF", ".gdf"),
    "egi": _Format("EGI", ".mff"),
    "c3d": _Format("C3D", ".c3d", is_eeg=False),
    "acq": _Format("AcqKnowledge", ".acq", is_eeg=False),
    "matlab": _Format("a MATLAB file", ".mat", is_eeg=False),
    "fif": _Format("FIF", ".fif .fif.gz"),
    "text": _Format("a table", ".lvm .csv .tsv .txt .asc .dat .log .xlsx", is_eeg=False),
}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_ours(path: Path) -> bool:
    """Whether a path is meant as a Cortirig recording, even a missing or damaged one."""
    return path.suffix.lower() in (".h5", ".hdf5") or (
        path.is_file() and read_bytes(path, len(_HDF5)) == _HDF5
    )


def is_vendor_recording(path: Path) -> bool:
    """Whether a path is the main file of a recording that can be imported.

    A companion such as a .vmrk file is not, nor is a table that holds no long run of samples.

    Args:
        path: The file to check.
    """
    if path.name.startswith((".", "~$")) or not (path.is_file() or path.suffix.lower() == ".mff"):
        return False
    try:
        name = _format_of(VendorFile(path, Options()))
        if name in ("text", "matlab"):
            return bool(_reader(name).holds_samples(path))
    except CortirigError:
        return False
    is_curry_7 = name == "curry" and path.suffix.lower() == ".dat"
    return is_curry_7 or path.name.lower().endswith(tuple(_FORMATS[name].suffixes.split()))


def is_eeg_format(path: Path) -> bool:
    """Whether a vendor's recording is in a format that EEG amplifiers write."""
    return _FORMATS[_format_of(VendorFile(path, Options()))].is_eeg


@contextmanager
def read_vendor_file(path: Path, options: Options) -> Iterator[VendorFile]:
    """Read a file's header and events. Its samples follow when a source is asked for them."""
    file = VendorFile(path, options)
    if not (path.is_dir() and path.suffix.lower() == ".mff") and not read_bytes(path, 1):
        raise file.error("the file is empty. Copy it again.")
    name = _format_of(file)
    file.is_eeg_format = _FORMATS[name].is_eeg
    with file.held:
        with reading(file):
            _reader(name).read(file)
        _drop_untimed_events(file)
        file.sources = [source for source in file.sources if source.samples and source.channels]
        if not file.sources:
            raise file.error("the file holds no samples. Check that the recording was saved.")
        yield file


def _drop_untimed_events(file: VendorFile) -> None:
    if untimed := [note.name for note in file.annotations if not math.isfinite(note.time_s)]:
        file.warn(f"these events have no valid time and were left out: {listed(untimed)}.")
        file.annotations = [note for note in file.annotations if math.isfinite(note.time_s)]


def _reader(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")


def _format_of(file: VendorFile) -> str:
    path = file.path
    if path.suffix.lower() == ".dat":  # three formats use this name
        for header, name in ((".vhdr", "brainvision"), (".dap", "curry")):
            if path.with_suffix(header).exists():
                return name
    if is_ours(path):
        raise _hdf5_refusal(file)
    for name, known in _FORMATS.items():
        if path.name.lower().endswith((*known.suffixes.split(), *known.companions.split())):
            return name
    suffixes = ", ".join(s for known in _FORMATS.values() for s in known.suffixes.split())
    remedy = f"Export it from its own program in a format that Cortirig reads: {suffixes}."
    raise file.error(
        f"the format {path.suffix or 'of a file with no extension'} is unknown. "
        f"{identify(path) or remedy}"
    )


def _hdf5_refusal(file: VendorFile) -> CortirigError:
    with suppress(OSError), h5py.File(file.path, "r", locking=False) as opened:
        if str(opened.attrs.get("format")) == FORMAT_NAME:
            return file.error("this is already a Cortirig recording, and needs no importing.")
    return file.not_format("a Cortirig recording")


@contextmanager
def reading(file: VendorFile) -> Iterator[None]:
    """Turn whatever a library raises on a faulty file into an error that names the cause."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about what the readers check themselves
            yield
    except CortirigError:
        raise
    except MemoryError as error:
        raise file.error(
            "this computer has too little memory to read it. Export it in parts, or as EDF or "
            "BrainVision, which are read piece by piece."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise file.error(
                f"the system refused to read it or to keep a working copy ({error.strerror}). "
                "Check the drive, the permissions and the free space."
            ) from error
        raise file.error(
            f"it could not be read as {_FORMATS[_format_of(file)].title}: {_cause(error)}. If its "
            "own program opens it, export it from there in another format, such as EDF. Otherwise "
            "copy it again."
        ) from error


def _cause(error: Exception) -> str:
    text = re.sub(r"\s+", " ", str(error)).strip(" .")[:200]
    if isinstance(error, KeyError):
        return f"the field {text} is missing"
    if isinstance(error, EOFError | struct.error):
        return f"it ends too early ({text})"
    return f'the reader reported "{text or type(error).__name__}"'
