"""The journal's bytes: an append-only run of checksummed records that needs no footer.

After the file header, each record is: magic, kind, length, payload checksum, header checksum,
payload. Checksums start from a salt in the file header, so that stale disk blocks from another
journal never pass. A reader that meets damage looks for the next intact record.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rig.errors import RecordingError
from rig.system.plain import plain, strict

JOURNAL_VERSION = 1
MAX_RECORD_BYTES = 64 * 2**20

_SIGNATURE = b"CORTIRIG-JOURNAL"
_FILE_HEADER = struct.Struct("<16sII")
_MAGIC = b"\xc7RJ\x1a"
_RECORD = struct.Struct("<4scII")
_CHECKSUM = struct.Struct("<I")
_HEADER_BYTES = _RECORD.size + _CHECKSUM.size
_SAMPLES = struct.Struct("<HQQdd")
_SEARCH_BYTES = 2**16
_TOO_SHORT_FOR_SAMPLES = 1024

Tagged = dict[str, Any]
"""An `Entry` as it is stored."""


class SampleRecord(NamedTuple):
    stream_id: int
    first: int
    count_on_arrival: int
    arrival: float
    stamp: float
    """The device's time for the last sample of that arrival, or NaN."""
    raw: bytes | memoryview


class Damage(NamedTuple):
    size: int
    is_torn: bool
    """It is only the start of a record, as a kill leaves it. No whole record was lost."""


def new_header() -> tuple[bytes, int]:
    salt = int.from_bytes(os.urandom(4))
    return _FILE_HEADER.pack(_SIGNATURE, JOURNAL_VERSION, salt), salt


def is_journal(path: Path) -> bool:
    """By its contents, whatever it is called."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE
    return False


def read_salt(file: BinaryIO) -> int:
    file.seek(0)
    header = file.read(_FILE_HEADER.size)
    if len(header) < _FILE_HEADER.size or not header.startswith(_SIGNATURE):
        raise unreadable(file)
    _, version, salt = _FILE_HEADER.unpack(header)
    if version > JOURNAL_VERSION:
        raise RecordingError(
            f"{file.name} has journal version {version}, and this Cortirig reads up to "
            f"{JOURNAL_VERSION}. Upgrade Cortirig."
        )
    return salt


def unreadable(file: BinaryIO) -> RecordingError:
    """For a journal that lacks the beginning, where a session describes itself."""
    if file.seek(0, os.SEEK_END) < _TOO_SHORT_FOR_SAMPLES:
        return RecordingError(
            f"{file.name} was cut off before anything was recorded. It can be deleted."
        )
    return RecordingError(
        f"The beginning of {file.name} is damaged, so its samples cannot be read. Keep it, and "
        "look for an intact copy in a backup."
    )


def encode(record: Tagged | SampleRecord, salt: int) -> bytes:
    if isinstance(record, SampleRecord):
        kind, payload = b"S", _SAMPLES.pack(*record[:-1]) + record.raw
    else:
        kind, payload = b"J", _as_json(record).encode("utf-8")
    header = _RECORD.pack(_MAGIC, kind, len(payload), zlib.crc32(payload, salt))
    return b"".join([header, _CHECKSUM.pack(zlib.crc32(header, salt)), payload])


def _as_json(entry: Tagged) -> str:
    """A lab's protocol may hand over anything: tuples as keys, a list that holds itself."""
    with suppress(TypeError, ValueError, RecursionError):
        return json.dumps(entry, default=plain)
    with suppress(TypeError, ValueError, RecursionError):
        return json.dumps(strict(entry), default=plain)
    text = f"A {entry['type']} entry was left out, as JSON cannot hold it."
    return json.dumps({"type": "warning", "text": text})


def read_records(file: BinaryIO) -> Iterator[Tagged | SampleRecord | Damage]:
    """Every intact record in order, and a `Damage` for each stretch that is not."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if size < _FILE_HEADER.size or file.read(len(_SIGNATURE)) != _SIGNATURE:
        yield Damage(size, is_torn=size < _FILE_HEADER.size)
        return
    salt = read_salt(file)
    position = intact_to = _FILE_HEADER.size
    while position < size:
        record, length = _read_at(file, position, size, salt)
        if record is None:
            position = _next_magic(file, position + 1, size)
            continue
        if position > intact_to:
            yield _damage(file, intact_to, position, salt)
        yield record
        position = intact_to = position + length
    if size > intact_to:
        yield _damage(file, intact_to, size, salt)


def _damage(file: BinaryIO, start: int, stop: int, salt: int) -> Damage:
    file.seek(start)
    header, size = file.read(_HEADER_BYTES), stop - start
    is_torn = size < _HEADER_BYTES or (
        _is_header(header, salt) and _RECORD.unpack_from(header)[2] > size - _HEADER_BYTES
    )
    return Damage(size, is_torn)


def _is_header(header: bytes, salt: int) -> bool:
    return header[_RECORD.size :] == _CHECKSUM.pack(zlib.crc32(header[: _RECORD.size], salt))


def _read_at(
    file: BinaryIO, position: int, size: int, salt: int
) -> tuple[Tagged | SampleRecord | None, int]:
    file.seek(position)
    header = file.read(_HEADER_BYTES)
    if not _is_header(header, salt):
        return None, 0
    magic, kind, length, checksum = _RECORD.unpack_from(header)
    if magic != _MAGIC or length > min(MAX_RECORD_BYTES, size - position - _HEADER_BYTES):
        return None, 0
    payload = file.read(length)
    if zlib.crc32(payload, salt) != checksum:
        return None, 0
    return _decode(kind, payload), _HEADER_BYTES + length


def _decode(kind: bytes, payload: bytes) -> Tagged | SampleRecord | None:
    if kind == b"S" and len(payload) >= _SAMPLES.size:
        stream_id, first, count, arrival, stamp = _SAMPLES.unpack_from(payload)
        raw = memoryview(payload)[_SAMPLES.size :]
        return SampleRecord(stream_id, first, count, arrival, stamp, raw)
    try:
        entry = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) and "type" in entry else None


def _next_magic(file: BinaryIO, position: int, size: int) -> int:
    while position < size:
        file.seek(position)
        found = file.read(_SEARCH_BYTES + len(_MAGIC) - 1).find(_MAGIC)
        if found >= 0:
            return position + found
        position += _SEARCH_BYTES
    return size
