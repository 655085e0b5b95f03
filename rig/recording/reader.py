"""Open a finished recording."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import unquote

import h5py
import pandas as pd

from rig.errors import RecordingError
from rig.recording.meta import FORMAT_NAME, FORMAT_VERSION, TABLES, Meta
from rig.recording.paths import journal_path
from rig.recording.stream import Signal, Stream

if TYPE_CHECKING:
    import mne


class Recording:
    """A session's streams, events and trials, all on one clock. Close it, or use `with`."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path = path
        self._file = file
        self.format_version = int(file.attrs["format_version"])
        self.meta = Meta.model_validate(json.loads(file["meta"][()]))
        streams = {g.attrs["name"]: Stream(g.attrs["name"], g) for g in file["streams"].values()}
        self.streams: dict[str, Stream] = streams
        """By device name, in the order of the rig file."""

    @cached_property
    def signals(self) -> dict[str, Signal]:
        """Torque, angle, position and force, where the rig measured them."""
        return {
            name: Signal(name, self.streams[spec.stream], spec)
            for name, spec in self.meta.signals.items()
            if spec.stream in self.streams
        }

    @property
    def reference(self) -> Stream:
        """The stream whose clock is the common clock: the EEG, where there is one."""
        if not self.streams:
            raise RecordingError(f"{self.path} holds no samples. See `cortirig info` for why.")
        return self.streams.get(self.meta.reference_stream or "", next(iter(self.streams.values())))

    @cached_property
    def events(self) -> pd.DataFrame:
        """What the protocol sent, the operator did and each device received."""
        return self._table("events")

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Every attempt, valid or not."""
        return self._table("trials")

    @cached_property
    def states(self) -> pd.DataFrame:
        return self._table("states")

    @cached_property
    def cues(self) -> pd.DataFrame:
        return self._table("cues")

    @cached_property
    def sync(self) -> pd.DataFrame:
        """The sync pulses, as sent and as each device received them."""
        return self._table("sync")

    def to_mne(self) -> "mne.io.BaseRaw":
        """One Raw on the EEG clock, with channel types, montage and annotations."""
        from rig.recording.mne_view import to_mne

        return to_mne(self)

    def _table(self, name: str) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for key, dataset in self._file.get(name, {}).items():
            if dataset.dtype.kind == "O":
                columns[unquote(key)] = pd.Series(dataset.asstr()[()], dtype="str")
            else:
                values = dataset[()]
                columns[unquote(key)] = values != 0 if dataset.attrs.get("boolean") else values
        if not columns:
            columns = {key: pd.Series(dtype=kind) for key, kind in TABLES[name].items()}
        return pd.DataFrame(columns)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_recording(path: str | Path) -> Recording:
    """Open a Cortirig recording for reading."""
    path = Path(path)
    if not path.is_file():
        if journal_path(path).exists():
            raise RecordingError(
                f"{path} is unfinished: it is still being recorded, or was cut off. "
                f'If it was cut off, run: cortirig recover "{path}"'
            )
        raise RecordingError(f"There is no file {path}. Check the path.")
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise RecordingError(
            f"{path} is not a Cortirig recording, or is damaged ({error}). "
            "Convert a vendor's file with `cortirig import`; restore a damaged one from a backup."
        ) from error
    try:
        _check_format(path, file)
        return Recording(path, file)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        file.close()
        raise RecordingError(f"{path} is damaged ({error}). Restore it from a backup.") from error
    except BaseException:
        file.close()
        raise


def _check_format(path: Path, file: h5py.File) -> None:
    if str(file.attrs.get("format")) != FORMAT_NAME:
        raise RecordingError(f"{path} is an HDF5 file, but not a Cortirig recording.")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise RecordingError(
            f"{path} has format version {file.attrs['format_version']}, and this Cortirig reads "
            f"up to {FORMAT_VERSION}. Upgrade Cortirig."
        )
