"""Find marks and corrections that have been parted from the recording that they belong to."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from rig.errors import CortirigError
from rig.operator import Notice
from rig.recording.corrections import read_corrections, session_key
from rig.recording.marks_file import read_marks
from rig.recording.paths import CORRECTIONS_SUFFIX, MARKS_SUFFIX, journal_path
from rig.study.records import Record


def companion_notices(
    files: Sequence[Path], records: Sequence[Record], copies: Mapping[Path, Record]
) -> list[Notice]:
    """A notice for each file of marks or corrections that has no effect.

    Args:
        files: All files of the data folder.
        records: All its recordings.
        copies: The recordings that are not counted, each with the one that is counted for it.
    """
    applied = {session_key(record.meta) for record in records if record.meta.corrections}
    notices = []
    for file in files:
        with suppress(CortirigError):  # A damaged file is reported where it is needed.
            if _is_parted(file, applied):
                text = f"{file.name} belongs to no recording beside it, so it is not used."
                remedy = "If its recording was moved or renamed, move or rename it likewise."
                notices.append(Notice("parted", text, remedy))
    for path, counted in copies.items():
        with suppress(CortirigError):
            if (marks := read_marks(path)) and len(marks) > len(read_marks(counted.path)):
                text = f"{path.name} has marks that {counted.path.name}, which is counted, lacks."
                notices.append(Notice("parted", text, "Enter them there with cortirig view."))
    return notices


def _is_parted(file: Path, applied: set[str]) -> bool:
    if file.name.endswith(MARKS_SUFFIX):
        return not _is_there(file.with_name(file.name.removesuffix(MARKS_SUFFIX)))
    if file.name.endswith(CORRECTIONS_SUFFIX) and (found := read_corrections(file)):
        if found.session:
            return found.session not in applied
        return not _is_there(file.with_name(file.name.removesuffix(CORRECTIONS_SUFFIX)))
    return False


def _is_there(recording: Path) -> bool:
    return recording.exists() or journal_path(recording).exists()
