"""Write a recording's HDF5 file: under another name first, verified, then moved into place."""

import json
import zlib
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import h5py
import numpy as np
import pandas as pd

from rig.alignment.timing import Timing
from rig.errors import RecordingError
from rig.recording.meta import FORMAT_NAME, FORMAT_VERSION, Meta
from rig.recording.paths import corrections_path, marks_path, unused
from rig.recording.replacing import is_irreplaceable, refuse_taken
from rig.streams import StreamInfo
from rig.system.files import patiently, remove_quietly, replace_durably, safe_name
from rig.system.plain import plain
from rig.system.version import software_version

_CHUNK_BYTES = 256 * 1024
_CHUNKS_PER_PROBE = 8
_TEXT = h5py.string_dtype("utf-8")


def _storable(text: object) -> str:
    """HDF5 strings cannot hold NUL or lone surrogates, and a device may send either."""
    return str(text).replace("\0", "\ufffd").encode("utf-8", "replace").decode("utf-8")


def _compressibility(planes: np.ndarray) -> list[float]:
    """The share of its size that the start of each plane keeps."""
    probes = planes[:, : max(planes.shape[1] // 16, 2048)]
    return [len(zlib.compress(probe.data, 1)) / len(probe) for probe in probes]


def _deflate_planes(planes: np.ndarray, shares: list[float]) -> bytes:
    """HDF5's own shuffle and deflate filters, without the time spent on incompressible bytes."""
    body = []
    for plane, matched in zip(planes, shares, strict=True):
        level = 0 if matched > 0.95 else 1
        strategy = zlib.Z_HUFFMAN_ONLY if matched > 0.7 else zlib.Z_DEFAULT_STRATEGY
        packer = zlib.compressobj(level, zlib.DEFLATED, -15, 8, strategy)
        body += [packer.compress(plane.data), packer.flush(zlib.Z_FULL_FLUSH)]
    header, last_block = b"\x78\x01", b"\x03\x00"
    return b"".join([header, *body, last_block, zlib.adler32(planes.data).to_bytes(4, "big")])


class StreamWriter:
    """Takes one stream's raw samples in blocks of any size."""

    def __init__(self, group: h5py.Group, info: StreamInfo, compress: bool = True) -> None:
        self.info = info
        self.samples = 0
        self.timing: Timing | None = None
        """Set this before the file closes; otherwise times run from 0 at the nominal rate."""
        self._group = group
        width, dtype = len(info.channels), np.dtype(info.dtype).newbyteorder("<")
        rows = int(np.clip(_CHUNK_BYTES // (width * dtype.itemsize), 16, 16384))
        self._chunk = np.zeros((rows, width), dtype)
        self._checksum = 0
        filters = {"shuffle": True, "compression": "gzip", "compression_opts": 1}
        self._pack = self._deflated if compress else np.ndarray.tobytes
        self._shares = [0.0] * dtype.itemsize
        self._raw = group.create_dataset(
            "raw",
            (0, width),
            dtype,
            maxshape=(None, width),
            chunks=(rows, width),
            **(filters if compress else {}),
        )

    def append(self, raw: np.ndarray) -> None:
        rows = len(self._chunk)
        while len(raw):
            filled = self.samples % rows
            part, raw = raw[: rows - filled], raw[rows - filled :]
            self._chunk[filled : filled + len(part)] = part
            stored = self._chunk[filled : filled + len(part)]
            self._checksum = zlib.crc32(stored.data, self._checksum)
            self.samples += len(part)
            if self.samples % rows == 0:
                self._write_chunk()

    def read_column(self, column: int) -> np.ndarray:
        """One channel's raw values so far."""
        self._flush()
        return self._raw[:, column]

    def set_array(self, name: str, values: np.ndarray) -> None:
        """Keep further evidence, such as arrival times, beside the samples."""
        self._group.create_dataset(name, data=values, shuffle=True, compression="gzip")

    def _flush(self) -> None:
        if filled := self.samples % len(self._chunk):
            self._chunk[filled:] = 0
            self._write_chunk()

    def _write_chunk(self) -> None:
        rows = len(self._chunk)
        self._raw.resize(self.samples, axis=0)
        first = (self.samples - 1) // rows * rows
        self._raw.id.write_direct_chunk((first, 0), self._pack(self._chunk))

    def _deflated(self, chunk: np.ndarray) -> bytes:
        planes = np.ascontiguousarray(chunk.view(np.uint8).reshape(-1, chunk.itemsize).T)
        if (self.samples - 1) // len(chunk) % _CHUNKS_PER_PROBE == 0:
            self._shares = _compressibility(planes)
        return _deflate_planes(planes, self._shares)

    def _finish(self) -> None:
        self._flush()
        timing = self.timing or Timing.regular(self.samples, self.info.rate)
        described = {k: v for k, v in asdict(timing).items() if k != "knots"}
        group = self._group
        group.attrs.update(rate=self.info.rate, crc32=self._checksum)
        group["info"] = json.dumps(self.info.to_json(), default=plain)
        group["timing"] = json.dumps(described, default=plain)
        group["knots"] = np.asarray(timing.knots, dtype=float).reshape(-1, 2)
        # Repeated from `info` as plain arrays, for readers that have no JSON at hand.
        group["scale"], group["offset"] = self.info.scales, self.info.offsets
        for name, field in (("channels", "name"), ("units", "unit"), ("kinds", "kind")):
            texts = [_storable(getattr(channel, field)) for channel in self.info.channels]
            group.create_dataset(name, data=texts, dtype=_TEXT)


class RecordingWriter:
    """A context manager. The file appears at `path` only if the block ends without an error.

    A `scratch` copy, which is read once and deleted, is neither compressed, checked nor synced.
    One that is built `from_journal` takes the place of the file that is there.
    """

    def __init__(
        self,
        path: Path,
        meta: Meta | None = None,
        overwrite: bool = False,
        scratch: bool = False,
        from_journal: bool = False,
    ) -> None:
        self._is_scratch = scratch
        self.path = Path(path)
        self.meta = meta or Meta()
        self.streams: dict[str, StreamWriter] = {}
        self.holds_earlier = from_journal
        """Whether it holds all of the file that it replaces."""
        if not from_journal:
            refuse_taken(self.path, overwrite)
        self._draft = self.path.with_name(self.path.name + ".partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # HDF5's own lock fails on many network drives, and nobody else opens the draft.
            self._file = h5py.File(self._draft, "w", locking=False)
        except OSError as error:
            raise self._cannot_write(error) from error
        self._file.attrs.update(format=FORMAT_NAME, format_version=FORMAT_VERSION)
        self._file.create_group("streams", track_order=True)

    def add_stream(self, name: str, info: StreamInfo) -> StreamWriter:
        group = self._file["streams"].create_group(safe_name(name))
        group.attrs.update(name=_storable(name))
        self.streams[name] = StreamWriter(group, info, not self._is_scratch)
        return self.streams[name]

    def order_streams(self, names: list[str]) -> None:
        streams = self._file["streams"]
        for key in map(safe_name, names):
            # A link that is made again goes to the end.
            streams.move(key, ".moving")
            streams.move(".moving", key)

    def set_table(self, name: str, table: pd.DataFrame) -> None:
        """Store one of `meta.TABLES`, a dataset per column."""
        group = self._file.create_group(name, track_order=True)
        for column, values in table.items():
            key = safe_name(str(column))
            if values.dtype.kind in "biuf":
                group[key] = values.to_numpy(dtype="u1" if values.dtype.kind == "b" else None)
                group[key].attrs["boolean"] = int(values.dtype.kind == "b")
            else:
                texts = [_storable(text) for text in values.astype(object).fillna("")]
                group.create_dataset(key, (len(texts),), _TEXT, np.array(texts, dtype=object))

    def set_log(self, records: list[dict[str, Any]]) -> None:
        """Keep the journal's entries, so that a resumed session can be aligned again."""
        text = "\n".join(json.dumps(record) for record in records).encode("utf-8")
        self._file.create_dataset("log", data=np.frombuffer(text, np.uint8), compression="gzip")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                self._commit()
            elif isinstance(error, OSError):
                raise error
        except (OSError, RuntimeError) as failure:
            raise self._cannot_write(failure) from failure
        finally:
            with suppress(OSError, RuntimeError):
                self._file.close()
            remove_quietly(self._draft)

    def _commit(self) -> None:
        for stream in self.streams.values():
            stream._finish()
        kept = None
        if not self.holds_earlier and is_irreplaceable(self.path):
            kept = unused(self.path.with_name(f"{self.path.name}.replaced-#"))
            self.meta.warnings.append(f"The session that had this name is kept as {kept.name}.")
        self.meta.software_version = self.meta.software_version or software_version()
        self._file.attrs["software_version"] = self.meta.software_version
        self._file["meta"] = json.dumps(self.meta.model_dump(), default=plain)
        self._file.close()
        if self._is_scratch:
            patiently(lambda: self._draft.replace(self.path))
        else:
            self._verify()
            if kept:
                patiently(lambda: self.path.rename(kept))
                for path_of in (marks_path, corrections_path):
                    with suppress(FileNotFoundError):
                        patiently(partial(path_of(self.path).rename, path_of(kept)))
            replace_durably(self._draft, self.path)

    def _verify(self) -> None:
        with h5py.File(self._draft, "r", locking=False) as file:
            for name, stream in self.streams.items():
                raw, checksum = file["streams"][safe_name(name)]["raw"], 0
                step = 16 * len(stream._chunk)
                for first in range(0, len(raw), step):
                    checksum = zlib.crc32(raw[first : first + step], checksum)
                if len(raw) != stream.samples or checksum != stream._checksum:
                    raise OSError(f"the samples of {name} read back changed")

    def _cannot_write(self, error: Exception) -> RecordingError:
        return RecordingError(
            f"{self.path} could not be written ({error}). "
            "Check that the disk has space and that the folder is writable."
        )
