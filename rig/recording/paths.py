"""The files that belong to a recording."""

import glob
import re
import uuid
from itertools import count
from pathlib import Path

JOURNAL_SUFFIX = ".journal"
MARKS_SUFFIX = ".marks.csv"
CORRECTIONS_SUFFIX = ".corrections.json"
KEPT_MARK = ".journal.damaged-"
"""In the name of a journal that was kept because some of it could not be read."""
_COMPANION = re.compile(
    rf"({re.escape(MARKS_SUFFIX)}|{re.escape(CORRECTIONS_SUFFIX)}|{re.escape(KEPT_MARK)}\d+"
    r"|\.quality\.html|\.verify(-\d+)?\.(html|json))$"
)


def journal_path(recording: Path) -> Path:
    return recording.with_name(recording.name + JOURNAL_SUFFIX)


def recording_path(given: Path) -> Path:
    """The recording that is meant, when a user names either it or its journal."""
    return given.with_name(given.name.removesuffix(JOURNAL_SUFFIX))


def marks_path(recording: Path) -> Path:
    """With the whole name, because a recording and its vendor's file may share a stem."""
    return recording.with_name(recording.name + MARKS_SUFFIX)


def quality_page_path(recording: Path) -> Path:
    return recording.with_suffix(".quality.html")


def corrections_path(recording: Path) -> Path:
    return recording.with_name(recording.name + CORRECTIONS_SUFFIX)


def companions(recording: Path) -> list[Path]:
    """The existing files that belong to a recording, and go with every copy of it.

    They are its marks, corrections, damaged journals, verifications and quality page.
    """
    folder, name, stem = recording.parent, glob.escape(recording.name), glob.escape(recording.stem)
    numbered = [*folder.glob(f"{name}{KEPT_MARK}*"), *folder.glob(f"{stem}.verify*")]
    named = [marks_path(recording), corrections_path(recording), quality_page_path(recording)]
    return [path for path in [*named, *sorted(numbered)] if is_companion(path) and path.is_file()]


def is_companion(path: Path) -> bool:
    """Whether a file is named like one that belongs to a recording."""
    return bool(_COMPANION.search(path.name))


def rescue_path(recording: Path) -> Path:
    """Where a recording goes whose own disk has failed."""
    return Path.home() / "cortirig-rescue" / f"{uuid.uuid4().hex[:8]}_{recording.name}"


def unused(pattern: Path) -> Path:
    """The first name that is free, with a number from 1 in place of the last "#"."""
    before, _, after = pattern.name.rpartition("#")
    names = (pattern.with_name(f"{before}{number}{after}") for number in count(1))
    return next(name for name in names if not (name.exists() or journal_path(name).exists()))
