"""Give a new version of a recording the marks and corrections of the old one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rig.errors import CortirigError
from rig.recording.corrections import carry_corrections, own_corrections, with_corrections
from rig.recording.marks_file import EyeMark, read_marks, write_marks
from rig.recording.meta import Meta
from rig.recording.reader import read_meta


def carry_over(
    marks: Sequence[EyeMark],
    meta: Meta,
    new_version: Path,
    moved: Callable[[float], float] = lambda time_s: time_s,
) -> None:
    """Write marks and corrections beside a new version. Marks that it has already are kept.

    Args:
        marks: The old version's marks.
        meta: The old version's metadata, with its corrections applied.
        new_version: The new recording.
        moved: Gives a time (s) of the old version on the new one's clock.
    """
    carry_corrections(meta, new_version)
    if marks:
        carried = [_moved(mark, moved) for mark in marks]
        write_marks(new_version, list(dict.fromkeys([*read_marks(new_version), *carried])))


def carry_over_to_rebuilt(old: Path, rebuilt: Path) -> None:
    """For a file that a recovery built under another name. This never makes the recovery fail."""
    with suppress(CortirigError, OSError):
        meta = read_meta(rebuilt)
        carry_corrections(with_corrections(meta, own_corrections(old, meta)), rebuilt)
        if read_meta(old).started == meta.started:
            carry_over(read_marks(old), meta, rebuilt)


def _moved(mark: EyeMark, moved: Callable[[float], float]) -> EyeMark:
    def at(time_s: float | None) -> float | None:
        return None if time_s is None else round(moved(time_s), 4)  # As a marks file stores it.

    return replace(mark, start_s=at(mark.start_s), stop_s=at(mark.stop_s), onset_s=at(mark.onset_s))
