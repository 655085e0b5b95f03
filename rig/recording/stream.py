"""One stream of an open recording, read lazily."""

import json
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import h5py
import numpy as np
from numpy.typing import ArrayLike

from rig.alignment.timing import Gap, Timing
from rig.body.signals import SignalSpec
from rig.dsp.signal_map import SignalMap
from rig.errors import RecordingError
from rig.streams import Channel, StreamInfo

_BLOCK_VALUES = 2**21
_CACHED_VALUES = 2**16  # converted at a time: they stay in the processor's cache


class LazyArray:
    """Indexes like a NumPy array, and reads only the rows that are asked for."""

    def __init__(self, shape: tuple[int, ...], read: Callable[..., np.ndarray]) -> None:
        self.shape = shape
        self.ndim = len(shape)
        self.dtype = np.dtype(float)
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        rows, *rest = key if isinstance(key, tuple) and key else (key,)
        if rows is Ellipsis or (isinstance(rows, tuple) and not rows):
            rows = slice(None)
        if isinstance(rows, slice):
            span = range(*rows.indices(len(self)))
            first, last = sorted((span[0], span[-1])) if span else (0, -1)
            if rest and self.ndim == 2 and np.ndim(rest[0]) < 2:
                columns = np.arange(self.shape[1])[rest[0]]
                block = self._read(first, last + 1, np.atleast_1d(columns).tolist())[:: span.step]
                return block if columns.ndim else block[:, 0]
            return self._read(first, last + 1)[(slice(None, None, span.step), *rest)]
        wanted = np.asarray(rows)
        wanted = np.flatnonzero(wanted) if wanted.dtype == bool else wanted.astype(np.intp)
        if ((wanted < -len(self)) | (wanted >= len(self))).any():
            raise IndexError(f"sample {rows} is out of range for {len(self)} samples")
        wanted = np.where(wanted < 0, wanted + len(self), wanted)
        first, last = (int(wanted.min()), int(wanted.max())) if wanted.size else (0, -1)
        return self._read(first, last + 1)[(wanted - first, *rest)]


class Stream:
    """One device's samples. The samples on both sides of a gap are stored next to each other."""

    def __init__(self, name: str, group: h5py.Group) -> None:
        self.name = name
        self._group = group
        self.raw = group["raw"]
        """The values as the device sent them."""
        self.margins = (0, 0)
        """Samples at the start and end of each segment that some channel does not reach."""

    @cached_property
    def info(self) -> StreamInfo:
        """The kind, unit and scale of each channel, and the nominal rate."""
        return StreamInfo.from_json(json.loads(self._group["info"][()]))

    @cached_property
    def timing(self) -> Timing:
        """The mapping to the common clock, with its accuracy and the gaps."""
        stored = json.loads(self._group["timing"][()])
        stored["gaps"] = tuple(Gap(**gap) for gap in stored["gaps"])
        return Timing(self._group["knots"][()], **stored)

    @property
    def channels(self) -> list[str]:
        """The names of the channels."""
        return list(self.info.names)

    @property
    def rate(self) -> float:
        """The nominal sampling rate in Hz."""
        return self.info.rate

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def data(self) -> LazyArray:
        """The values in SI units, with angles in degrees, (samples, channels)."""
        return LazyArray((len(self), len(self.info.channels)), self.read)

    @property
    def times(self) -> LazyArray:
        """The time of each sample in seconds on the common clock, (samples,)."""
        return LazyArray((len(self),), lambda start, stop: self.times_of(np.arange(start, stop)))

    @property
    def segments(self) -> list[tuple[int, int]]:
        """(start, stop) samples of each stretch without a gap."""
        bounds = [0, *(gap.sample for gap in self.timing.gaps), len(self)]
        inner = ((a + self.margins[0], b - self.margins[1]) for a, b in pairwise(bounds))
        return [(start, stop) for start, stop in inner if stop > start]

    def begins_with(self, other: "Stream") -> bool:
        """By the checksum that `other` was written with. False of itself if it is damaged."""
        raw, checksum = self._group["raw"], 0
        step = max(_BLOCK_VALUES // raw.shape[1], 1)
        try:
            for first in range(0, len(other), step):
                checksum = zlib.crc32(raw[first : min(first + step, len(other))], checksum)
        except OSError:
            return False
        return bool(checksum == other._group.attrs["crc32"])

    def times_of(self, samples: ArrayLike) -> np.ndarray:
        """Convert sample indices to seconds on the common clock.

        Args:
            samples: Indices, counted from 0. They may be fractional.
        """
        return self.timing.times_of(samples, self.rate)

    def samples_at(self, times: ArrayLike) -> np.ndarray:
        """Convert seconds on the common clock to fractional sample indices.

        Args:
            times: One time, or an array of times.
        """
        return self.timing.samples_at(times, self.rate)

    def covers(self, start_s: float, stop_s: float) -> bool:
        """Whether the stream has samples for a whole interval, without a gap.

        Args:
            start_s: The start, in seconds on the common clock.
            stop_s: The end.
        """
        slack = 0.5 / self.rate
        return any(
            self.times_of(first) - slack <= start_s and stop_s <= self.times_of(end - 1) + 3 * slack
            for first, end in self.segments
        )

    def read(
        self, start: int, stop: int, channels: Sequence[str | int] | None = None
    ) -> np.ndarray:
        """Read samples in SI units, with angles in degrees.

        Args:
            start: The index of the first sample.
            stop: The index after the last sample.
            channels: Names or indices. By default, all channels.

        Returns:
            A float64 array, (samples, channels).
        """
        return self._read(start, stop, channels, "C")

    def read_rows(self, start: int, stop: int, channels: Sequence[str | int]) -> np.ndarray:
        """Read samples as `read` does, but with one contiguous row for each channel.

        Args:
            start: The index of the first sample.
            stop: The index after the last sample.
            channels: Names or indices.

        Returns:
            A float64 array, (channels, samples).
        """
        return self._read(start, stop, channels, "F").T

    def _read(
        self, start: int, stop: int, channels: Sequence[str | int] | None, order: Literal["C", "F"]
    ) -> np.ndarray:
        columns: Any = slice(None)
        if channels is not None:
            columns = [self.info.index(c) if isinstance(c, str) else c for c in channels]
        start, stop = max(start, 0), min(stop, len(self))
        width = len(self.info.channels) if channels is None else len(channels)
        values = np.empty((max(stop - start, 0), width), order=order)
        step = max(_BLOCK_VALUES // self.raw.shape[1], 1)
        for first in range(start, stop, step):
            try:
                raw = self.raw[first : min(first + step, stop)]
            except OSError as error:
                raise RecordingError(
                    f"The samples of {self.name} from {first} on are damaged ({error}). "
                    "Restore the file from a backup."
                ) from error
            block = values[first - start : first - start + len(raw)]
            rows = max(_CACHED_VALUES // raw.shape[1], 1)
            for at in range(0, len(raw), rows):
                block[at : at + rows] = self._convert(raw[at : at + rows], columns)
        return values

    def _convert(self, raw: np.ndarray, columns: Any) -> np.ndarray:
        return raw[:, columns] * self.info.scales[columns] + self.info.offsets[columns]


class Signal(Stream):
    """An effort or another signal, read like a stream whose channels are its components."""

    def __init__(self, name: str, source: Stream, spec: SignalSpec) -> None:
        super().__init__(name, source._group)
        self.raw, self.margins = source.raw, source.margins
        self._map = SignalMap(spec, source.info)
        unit = spec.unit or source.info.channels[self._map.columns[0]].unit
        by_unit = {"N": "force", "Nm": "torque"}.get(unit, "misc")
        kind: Any = name if name in ("torque", "angle", "position", "force") else by_unit
        components = tuple(Channel(part, kind, unit) for part in spec.components)
        self.info = StreamInfo(components, source.rate, "float64")

    def _convert(self, raw: np.ndarray, columns: Any) -> np.ndarray:
        return self._map(raw)[:, columns]
