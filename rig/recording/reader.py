"""Open a finished recording."""

import os
import sys
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd

from rig.advice import to_recover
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
        """Return all streams as one MNE Raw on the EEG's clock, with montage and annotations."""
        from rig.recording.mne_view import to_mne

        return to_mne(self)

    def to_data_frame(self, start_s: float = 0.0, stop_s: float | None = None) -> "pd.DataFrame":
        """Return the samples of `to_mne` as a table, in SI units.

        Args:
            start_s: The start, in seconds from the first sample.
            stop_s: The end. By default, the end of the recording.

        Returns:
            A table with a column `time` in seconds, and one column for each channel.
        """
        raw = self.to_mne().crop(start_s, stop_s)
        table = pd.DataFrame(raw.get_data().T, columns=raw.ch_names)
        table.insert(0, "time", start_s + raw.times, allow_duplicates=True)
        return table

    def plot(self, **options: Any) -> Any:
        """Browse the samples with MNE. Without a screen, as on a server, it draws a still figure.

        Args:
            **options: The keyword arguments of `mne.io.Raw.plot`.
        """
        import mne

        if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
            return self.to_mne().plot(**options)
        with mne.viz.use_browser_backend("matplotlib"):
            return self.to_mne().plot(**options)

    def __repr__(self) -> str:
        meta = self.meta
        facts = [
            meta.participant and f"participant {meta.participant}",
            meta.visit and f"visit {meta.visit}",
            meta.protocol,
            *(
                f"{name} ({len(one.channels)} channels, {len(one) / one.rate:.0f} s)"
                for name, one in (self.streams.items() if self._file else ())
            ),
            not self._file and "closed",
        ]
        return f"<Recording {self.path.name}: {', '.join(fact for fact in facts if fact)}>"

    def _repr_html_(self) -> str:
        heading = f"<p>{escape(repr(self)[1:-1])}</p>"
        if not self._file:
            return heading
        streams = pd.DataFrame(
            [(name, one.rate, " ".join(one.channels)) for name, one in self.streams.items()],
            columns=["Device", "Rate (Hz)", "Channels"],
        )
        trials = self.trials.groupby("condition")["valid"].agg(Attempts="size", Valid="sum")
        return heading + streams.to_html(index=False) + trials.to_html() * bool(len(trials))


def open_recording(path: str | Path, *, reread: bool = False) -> Recording:
    """Open a Cortirig recording for reading. Close it, or use it in a `with` statement.

    Corrections that are saved beside the file are applied to its `meta`.

    Args:
        path: The .h5 file.
        reread: Keep up to 256 MB of each stream decompressed in memory. This is faster if you read
            the same samples many times.

    Raises:
        RecordingError: If the file is missing, unfinished, damaged or from a newer Cortirig.
    """
    path = Path(path)
    if not path.is_file():
        if journal_path(path).exists():
            raise RecordingError(
                f"{path} is unfinished: it is still being recorded, or was cut off. If it "
                f"was cut off: {to_recover(path)}"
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
