"""The files that belong to a recording."""

from pathlib import Path

JOURNAL_SUFFIX = ".journal"


def journal_path(recording: Path) -> Path:
    return recording.with_name(recording.name + JOURNAL_SUFFIX)


def recording_path(given: Path) -> Path:
    """The recording that is meant, when a user names either it or its journal."""
    return given.with_name(given.name.removesuffix(JOURNAL_SUFFIX))


def quality_page_path(recording: Path) -> Path:
    return recording.with_suffix(".quality.html")
