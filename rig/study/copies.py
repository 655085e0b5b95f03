"""Make a second copy of each finished recording, and of all that belongs to it.

A copy is replaced only by a later state of the same recording. Any other is kept.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rig.errors import CortirigError, RecordingError
from rig.recording.paths import companions, corrections_path, marks_path, unused
from rig.study.copy_ledger import (
    Copied,
    Original,
    lacking_copies,
    ledger_path,
    not_copied,
    originals,
    read_ledger,
)
from rig.system.files import patiently, remove_quietly, replace_durably, write_text_durably
from rig.system.lock import exclusive
from rig.system.progress import Progress, no_progress

__all__ = ["copy_in_background", "lacking_copies", "make_copies", "not_copied"]

_EARLIER = ".earlier"
"""The folder on the drive for earlier states. No command looks into a folder with such a name."""
_IN_THE_BACKGROUND = sum(
    getattr(subprocess, flag, 0)
    for flag in ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW", "IDLE_PRIORITY_CLASS")
)


def copy_in_background(data: Path, destination: Path | None, study: Path | None = None) -> None:
    """Run `make_copies` in a process that nothing waits for. What fails stays `not_copied`."""
    if destination is None or not data.is_dir():
        return
    folders = [folder.absolute() for folder in (data, destination, study) if folder]
    quiet = subprocess.DEVNULL
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, folders)],
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
            start_new_session=True,
            creationflags=_IN_THE_BACKGROUND,
        )
        threading.Thread(target=process.wait, daemon=True).start()


def make_copies(
    data: Path,
    destination: Path,
    verify: bool = False,
    progress: Progress = no_progress,
    *,
    study: Path | None = None,
    warn: Callable[[str], None] = lambda text: None,
) -> list[Path]:
    """Copy whatever has no up-to-date second copy.

    Args:
        data: The data folder.
        destination: The folder for the copies. It must exist.
        verify: Read all copies and originals again, and compare their checksums.
        progress: Called with a stage and the fraction of it that is done.
        study: The study's folder, whose plan, enrolment and participants table are copied too.
        warn: Called with a sentence for each copy of a recording that was damaged or set aside.

    Returns:
        The recordings that were copied, or whose companions were.
    """
    # Never created: under a drive's empty mount point it would lie on the first disk.
    if not destination.is_dir():
        raise RecordingError(
            f"The folder for second copies, {destination}, is not there.",
            remedy="Connect its drive, or create the folder.",
        )
    if destination.resolve().is_relative_to(data.resolve()):
        raise RecordingError(
            f"{destination} lies within the data folder, so every session would count twice.",
            remedy="Set copy_dir to a folder on another drive.",
        )
    if not data.is_dir():
        return []
    copied: list[Path | None] = []
    failures: list[str] = []
    seen: set[str] = set()
    with exclusive(ledger_path(data)):
        copier = _Copier(data, destination, warn)
        # A session may end while this is at work.
        while waiting := [one for one in originals(data, study) if one.name not in seen]:
            for done, original in enumerate(waiting):
                progress("Copying", done / len(waiting))
                seen.add(original.name)
                try:
                    if not copier.has_copy(original, verify) and copier.copy(original):
                        copied.append(original.recording)
                except OSError as error:
                    failures.append(f"{original.name} was not copied: {error}.")
        copier.set_aside_leftovers(seen)
    if failures:
        raise RecordingError("\n".join(failures), remedy="Check both drives and their free space.")
    return list(dict.fromkeys(filter(None, copied)))


class _Copier:
    """Copies files to one folder, and keeps the ledger. The caller holds the ledger's lock."""

    def __init__(self, data: Path, destination: Path, warn: Callable[[str], None]) -> None:
        self._data, self._destination, self._warn = data, destination, warn
        self._ledger = read_ledger(data)
        self._ledger.destination = str(destination.absolute())

    def has_copy(self, original: Original, verify: bool) -> bool:
        target = self._destination / original.name
        if not (self._ledger.is_current(original) and target.is_file()):
            return False
        known = self._ledger.copies[original.name]
        if verify or not original.is_recording:
            return _sha256(target) == _sha256(original.path) == known.sha256
        return target.stat().st_size == known.size and _stated_sha256(target) == known.sha256

    def copy(self, original: Original) -> bool:
        """Returns False if the drive had the same file already."""
        path, target = original.path, self._destination / original.name
        before, digest = path.stat(), _sha256(path)
        known = self._ledger.copies.get(original.name)
        if known and self._ledger.is_current(original) and digest != known.sha256:
            raise OSError("the original has been damaged since it was first copied")
        is_needed = not target.is_file() or _sha256(target) != digest
        if is_needed:
            self._write(original, target, digest)
        if original.is_recording:
            write_text_durably(_checksum_path(target), f"{digest}  {target.name}\n")
        self._ledger.copies[original.name] = Copied(
            size=before.st_size, modified_ns=before.st_mtime_ns, sha256=digest
        )
        self._ledger.write(self._data)
        return is_needed

    def set_aside_leftovers(self, present: set[str]) -> None:
        """Copies of removed marks and corrections, and of recordings that were moved.

        After a restore they would come back into force, or count a second time.
        """
        entries = self._ledger.copies
        copied = (name for name in present & entries.keys() if (self._destination / name).exists())
        safe = {entries[name].sha256 for name in copied}
        for name in sorted(entries.keys() - present):
            is_moved = name.endswith(".h5") and entries[name].sha256 in safe
            if is_moved and not (self._data / name).exists():
                target = self._destination / name
                for file in (*companions(target), _checksum_path(target), target):
                    self._set_aside(file)
                del entries[name]
        for name in (name for name in sorted(present) if name.endswith(".h5")):
            for path_of in (marks_path, corrections_path):
                own = path_of(Path(name)).as_posix()
                if own in entries and own not in present:
                    self._set_aside(self._destination / own)
                    del entries[own]
        self._ledger.write(self._data)

    def _write(self, original: Original, target: Path, digest: str) -> None:
        draft = target.with_name(f".{target.name}.partial")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with original.path.open("rb") as source, draft.open("wb") as sink:
                shutil.copyfileobj(source, sink)
                sink.flush()
                os.fsync(sink.fileno())
            if _sha256(draft) != digest:
                raise OSError("the copy's checksum differs from the original's")
            if target.exists() and original.is_recording:
                self._keep_unless_continued(original, target, draft, digest)
            elif target.suffix != ".html":
                self._set_aside(target)
            replace_durably(draft, target)
        finally:
            remove_quietly(draft)

    def _keep_unless_continued(
        self, original: Original, copy: Path, new: Path, digest: str
    ) -> None:
        """The original may be damaged, put back to an older state, or another under that name."""
        from rig.recording.joining import would_lose_samples

        stated = _stated_sha256(copy)
        if stated == digest:
            self._warn(f"The copy of {original.name} was damaged. It has been replaced.")
            return
        old_parts, new_parts = _parts(copy), _parts(new)
        if old_parts is None:
            return
        if new_parts is None:
            raise OSError(f"the original no longer opens; restore it from {copy}")
        if new_parts > old_parts and not would_lose_samples(new, copy):
            return
        # Damage keeps a file's size. Without the ledger nothing tells it from a deliberate edit.
        is_same_size = new.stat().st_size == copy.stat().st_size
        if is_same_size and original.name not in self._ledger.copies and _sha256(copy) == stated:
            raise OSError(
                f"the original differs from its intact copy; restore it from {copy}, or rename "
                "that copy if the original was changed on purpose"
            )
        kept = unused(copy.with_name(f"{copy.name}.earlier-#"))
        patiently(lambda: copy.rename(kept))
        self._warn(
            f"{original.name} has changed, but not by being resumed. Check it. Its earlier copy "
            f"is kept as {kept}."
        )

    def _set_aside(self, file: Path) -> None:
        if file.exists():
            folder = self._destination / _EARLIER / file.parent.relative_to(self._destination)
            folder.mkdir(parents=True, exist_ok=True)
            kept = unused(folder / f"{file.name}.earlier-#")
            patiently(lambda: file.rename(kept))


def _parts(recording: Path) -> int | None:
    """How many runs wrote to it, or None if it does not open."""
    from rig.recording.reader import open_recording

    with suppress(RecordingError), open_recording(recording) as opened:
        return len(opened.meta.parts)
    return None


def _checksum_path(copy: Path) -> Path:
    return copy.with_name(f"{copy.name}.sha256")


def _stated_sha256(copy: Path) -> str:
    """The checksum that was written beside a copy, or nothing."""
    with suppress(OSError):
        return _checksum_path(copy).read_text("utf-8", "replace").partition(" ")[0]
    return ""


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        if hasattr(os, "posix_fadvise"):  # Read the drive, not the system's memory of it.
            with suppress(OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return hashlib.file_digest(file, "sha256").hexdigest()


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    data_folder, copy_folder, *study_folder = map(Path, sys.argv[1:])
    with suppress(CortirigError):
        make_copies(data_folder, copy_folder, study=next(iter(study_folder), None))
