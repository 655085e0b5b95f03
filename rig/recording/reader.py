"""Open a finished recording."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from rig.errors import CortirigError, RecordingError
from rig.recording.contents import Contents
from rig.recording.corrections import own_corrections, with_corrections
from rig.recording.heaps import check_heap_of, check_heaps
from rig.recording.meta import FORMAT_NAME, FORMAT_VERSION, Meta, parse_meta
from rig.recording.paths import journal_path

if TYPE_CHECKING:
    import mne

_LARGE_CACHE = {"rdcc_nbytes": 2**28, "rdcc_nslots": 100_003, "rdcc_w0": 0.0}


class Recording(Contents):
    """A session's streams, events and trials, all on one clock. Close it, or use `with`."""

    def to_mne(self) -> "mne.io.BaseRaw":
        """One Raw on the EEG clock, with channel types, montage and annotations."""
        from rig.recording.mne_view import to_mne

        return to_mne(self)


def open_recording(path: str | Path, *, reread: bool = False) -> Recording:
    """Open a Cortirig recording for reading. Its `meta` has the corrections beside it applied.

    With `reread`, up to 256 MB of each stream stay unpacked, for work that reads them repeatedly.
    """
    path = Path(path)
    if not path.is_file():
        if journal_path(path).exists():
            raise RecordingError(
                f"{path} is unfinished: it is still being recorded, or was cut off. "
                f'If it was cut off, run: cortirig recover "{path}"'
            )
        raise RecordingError(f"There is no file {path}. Check the path.")
    try:
        file = h5py.File(path, "r", locking=False, **(_LARGE_CACHE if reread else {}))
    except OSError as error:
        raise RecordingError(
            f"{path} is not a Cortirig recording, or is damaged ({error}). "
            "Convert a vendor's file with `cortirig import`; restore a damaged one from a backup."
        ) from error
    try:
        check_heaps(path)
        _check_format(path, file)
        recording = Recording(path, file)
        recording.meta = _corrected(path, recording.meta)
        return recording
    except (OSError, KeyError, ValueError, RuntimeError, AttributeError) as error:
        file.close()
        raise RecordingError(f"{path} is damaged ({error}). Restore it from a backup.") from error
    except BaseException:
        file.close()
        raise


def _corrected(path: Path, meta: Meta) -> Meta:
    try:
        return with_corrections(meta, own_corrections(path, meta))
    except CortirigError as error:  # The samples must stay within reach, for a recovery or a copy.
        return meta.model_copy(update={"warnings": [*meta.warnings, str(error)]})


def read_meta(path: Path) -> Meta:
    """The metadata as stored, for listing many files. It takes half the time of opening them."""
    with suppress(Exception), h5py.File(path, "r", locking=False) as file:
        version, text = np.empty((), np.int64), np.empty((), h5py.string_dtype())
        h5py.h5a.open(file.id, b"format_version").read(version)
        stored = h5py.h5d.open(file.id, b"meta")
        if version <= FORMAT_VERSION and stored.shape == () and b"streams" in file.id:
            check_heap_of(path, stored.get_offset())
            stored.read(h5py.h5s.ALL, h5py.h5s.ALL, text)
            return parse_meta(text.item())
    with open_recording(path) as recording:  # It says what is wrong.
        return recording.meta


def _check_format(path: Path, file: h5py.File) -> None:
    if str(file.attrs.get("format")) != FORMAT_NAME:
        raise RecordingError(f"{path} is an HDF5 file, but not a Cortirig recording.")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise RecordingError(
            f"{path} has format version {file.attrs['format_version']}, and this Cortirig reads "
            f"up to {FORMAT_VERSION}. Upgrade Cortirig."
        )
