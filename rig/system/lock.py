"""One process at a time may write a recording. The system frees the lock if that process dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rig.errors import RecordingError


class RecordingBusyError(RecordingError):
    """Another Cortirig is writing this recording."""


def _lock_path(recording: Path) -> Path:
    return recording.with_name(recording.name + ".lock")


@contextmanager
def exclusive(recording: Path) -> Iterator[None]:
    lock = FileLock(_lock_path(recording), thread_local=False)
    try:
        # Long enough to outlast another program's glance in `is_being_written`.
        lock.acquire(timeout=0.2)
    except Timeout:
        raise RecordingBusyError(
            f"{recording} is being written by another Cortirig that is still running. "
            "Let it finish or stop it first."
        ) from None
    except OSError as error:
        raise RecordingError(
            f"{recording.parent} cannot be written to ({error.strerror or error}). Choose "
            "another folder, or fix its permissions."
        ) from None
    try:
        yield
    finally:
        # Removed while still held where that is possible; Windows removes it on release.
        with suppress(OSError):
            _lock_path(recording).unlink()
        lock.release()


def is_being_written(recording: Path) -> bool:
    if not _lock_path(recording).exists():
        return False
    try:
        with exclusive(recording):
            return False
    except RecordingError as error:
        return isinstance(error, RecordingBusyError)
