"""Turn a journal into a finished recording. A kill at any moment of this loses nothing."""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rig.errors import RecordingError
from rig.recording.build import Builder
from rig.recording.entries import Warned
from rig.recording.joining import Relation, fingerprint, relate
from rig.recording.journal import is_journal
from rig.recording.paths import KEPT_MARK, journal_path, recording_path, unused
from rig.recording.versions import carry_over_to_rebuilt
from rig.recording.writer import RecordingWriter
from rig.system.files import patiently, remove_quietly, sync_folder
from rig.system.lock import exclusive
from rig.system.progress import Progress, no_progress

_APART = (
    "This was recovered from a journal that does not fit the file beside it, {}: that file is "
    "damaged, or belongs to another session or to another version of this one. It is unchanged."
)


def recover(path: str | Path, progress: Progress = no_progress) -> Path:
    """Finish a recording that was cut off, given as its .h5 name or its journal.

    Returns its file, which gets a name of its own where it cannot be joined with the one there.
    """
    path = recording_path(Path(path))
    # A copy's name, such as "s.h5 (1).journal", would give a file that no study finds.
    is_misnamed = ".h5" in path.name and path.suffix.lower() != ".h5"
    if is_journal(path) or (is_misnamed and journal_path(path).exists()):
        raise RecordingError(
            f"{path if is_journal(path) else journal_path(path)} is a journal under another name.",
            remedy="Rename it so that it ends in .h5.journal, and recover that.",
        )
    if not journal_path(path).exists():
        raise RecordingError(
            f"{path} has no journal beside it, so there is nothing to recover. Check the path."
        )
    with exclusive(path):
        return finish(path, progress=progress)


def finish(
    path: Path, unwritten: bytes = b"", progress: Progress = no_progress, target: Path | None = None
) -> Path:
    """Returns the file that holds the journal's samples. The caller holds the lock.

    `unwritten` is the end of the journal that the disk refused. With a `target` the file is built
    there, and the journal stays.
    """
    journal, kept = journal_path(path), unused(path.with_name(f"{path.name}{KEPT_MARK}#"))
    with journal.open("rb") as opened:
        file = _extended(opened, unwritten) if unwritten else opened
        relation, log = relate(path, file, verify=True)
        built, is_damaged = target or path, relation is Relation.UNREAD
        if relation is Relation.APART and not target:
            built = unused(path.with_name(f"{path.stem}.recovered-#{path.suffix}"))
        if relation not in (Relation.STALE, Relation.UNREAD) or target:
            with RecordingWriter(built, from_journal=True) as writer:
                builder = Builder(writer, log)
                if log.parts:
                    builder.inherit(path)
                builder.read(file, progress)
                if relation is Relation.APART:
                    log.add(Warned(_APART.format(path.name)))
                if builder.met_damage:
                    log.add(Warned(f"The damaged journal is kept as {kept.name}."))
                builder.finish()
                writer.holds_earlier = log.parts[0].head.replaces != fingerprint(built)
                is_damaged = builder.met_damage
                progress("Verifying the recording", 0.0)
    progress("Verifying the recording", 1.0)
    if built != path:
        carry_over_to_rebuilt(path, built)
    if target:
        return target
    if is_damaged:
        with suppress(OSError):  # Under either name it is kept.
            patiently(lambda: journal.rename(kept))
    else:
        remove_quietly(journal)
    sync_folder(path.parent)
    if relation is Relation.UNREAD:
        raise RecordingError(
            f"The journal of {path} is damaged, and may hold samples that the file lacks. The file "
            f"is unchanged, and the journal is kept as {kept.name}.",
            remedy="Look for an intact copy of the journal in a backup.",
        )
    return built


class _Extended(io.RawIOBase):
    """A file, read as if these bytes followed it."""

    def __init__(self, file: BinaryIO, tail: bytes) -> None:
        self.name = file.name
        self._file, self._tail = file, tail
        self._size = file.seek(0, os.SEEK_END)
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size + len(self._tail))[whence]
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._position)
        into_tail = max(self._position - self._size, 0)
        data = self._file.read(len(buffer)) or self._tail[into_tail : into_tail + len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def _extended(file: BinaryIO, tail: bytes) -> BinaryIO:
    return io.BufferedReader(_Extended(file, tail))
