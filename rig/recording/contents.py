"""What an open recording holds. Views of it, such as the one for MNE, are built on this."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

import h5py
import pandas as pd

from rig.errors import RecordingError
from rig.recording.marks_file import EyeMark
from rig.recording.meta import TABLES, parse_meta
from rig.recording.stream import Signal, Stream


class Contents:
    eye_marks: tuple[EyeMark, ...] | None = None
    """Those applied, in a view from `rig.recording.review.reviewed`."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path = path
        """The recording's file."""
        self._file = file
        self.format_version = int(file.attrs["format_version"])
        self.meta = parse_meta(file["meta"][()])
        """The metadata: participant, arm, visit, protocol, settings, calibration and so on."""
        streams = {g.attrs["name"]: Stream(g.attrs["name"], g) for g in file["streams"].values()}
        self.streams: dict[str, Stream] = streams
        """The streams by device name, in the order of the rig file."""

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
            raise RecordingError(f"{self.path} holds no samples. Run `cortirig info` to see why.")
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
        """The protocol's changes of state: `time`, `state` and `event`."""
        return self._table("states")

    @cached_property
    def cues(self) -> pd.DataFrame:
        """Each cue that was shown, with its `request_time` and `flip_time` in seconds."""
        return self._table("cues")

    @cached_property
    def sync(self) -> pd.DataFrame:
        """The sync pulses, as sent and as each device received them."""
        return self._table("sync")

    @cached_property
    def feedback(self) -> pd.DataFrame:
        """A row for each update of a closed loop: what was measured, shown and rewarded."""
        return self._table("feedback")

    @cached_property
    def responses(self) -> pd.DataFrame:
        """The participant's keys, and answers to ratings."""
        return self._table("responses")

    @cached_property
    def pulses(self) -> pd.DataFrame:
        """Every pulse that was asked of an output or of the reward line, sent or refused."""
        return self._table("pulses")

    def _table(self, name: str) -> pd.DataFrame:
        try:
            return self._read_table(name)
        except (OSError, KeyError, RuntimeError, AttributeError) as error:
            cause = f"The table of {name} in {self.path} is damaged ({error})."
            raise RecordingError(cause, remedy="Restore the file from a backup.") from error

    def _read_table(self, name: str) -> pd.DataFrame:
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
        """Close the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
