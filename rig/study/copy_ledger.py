"""Which files of a study need a second copy, and which have one."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from rig.config.model import Rig
from rig.operator import Notice
from rig.recording.paths import companions, journal_path, quality_page_path
from rig.study.measurements import measurement_files
from rig.system.files import write_text_durably
from rig.system.lock import is_being_written

_STUDY_FILES = (
    "study.toml",
    "enrolment.json",
    "participants.csv",
    "participants.tsv",
    "participants.xlsx",
)
_DRIVE_PATIENCE_S = 2.0
"""A network drive that has gone away can hang for minutes."""


@dataclass(frozen=True)
class Original:
    """A file that needs a second copy."""

    path: Path
    name: str
    """Its copy's path within the folder of copies, with forward slashes."""
    recording: Path | None = None
    """The recording that is not safe without it."""

    @property
    def is_recording(self) -> bool:
        return self.path == self.recording


class Copied(BaseModel):
    """An original as it was when it was copied."""

    size: int
    modified_ns: int
    sha256: str


class Ledger(BaseModel):
    """The contents of .copies.json, which is kept with the originals.

    Its checksums are true of the originals, so they stay in use if the drive gets another name.
    """

    format: Literal["cortirig-copies"] = "cortirig-copies"
    format_version: Literal[1] = 1
    destination: str
    copies: dict[str, Copied] = {}

    def is_current(self, original: Original) -> bool:
        """Whether a file has not been written to since it was copied."""
        copy, now = self.copies.get(original.name), original.path.stat()
        return bool(copy and (copy.size, copy.modified_ns) == (now.st_size, now.st_mtime_ns))

    def write(self, data: Path) -> None:
        write_text_durably(ledger_path(data), self.model_dump_json(indent=1) + "\n")


def ledger_path(data: Path) -> Path:
    return data / ".copies.json"


def read_ledger(data: Path) -> Ledger:
    """A ledger that is lost only costs comparing everything again."""
    try:
        return Ledger.model_validate_json(ledger_path(data).read_bytes())
    except (OSError, ValidationError):
        return Ledger(destination="")


def originals(data: Path, study: Path | None = None) -> list[Original]:
    """Finished recordings with their companions, measurements, and the `study` folder's files."""
    found: dict[Path, Path | None] = {}
    for path in sorted(data.rglob("[!.]*.h5")):
        if path.is_file() and not (journal_path(path).exists() or is_being_written(path)):
            found |= dict.fromkeys([path, *companions(path)], path)
            if (page := quality_page_path(path)) in found:  # It can be made again at any time.
                found[page] = None
    for folder in dict.fromkeys(path.parent for path in found):
        found |= dict.fromkeys(measurement_files(folder))
    listed = [Original(path, path.relative_to(data).as_posix(), own) for path, own in found.items()]
    own_files = sorted(study.glob("*")) if study else []
    return listed + [Original(p, p.name) for p in own_files if p.name.lower() in _STUDY_FILES]


def not_copied(data: Path, destination: Path) -> list[Path]:
    """The recordings whose second copy is missing or out of date, or lacks a companion."""
    return _survey(data, destination)[0]


def lacking_copies(rig: Rig) -> list[Notice]:
    """Notices of recordings without a second copy, and of copies that could not be looked at."""
    if rig.copy_folder is None:
        return []
    waiting, is_checked = _survey(rig.data_folder, rig.copy_folder)
    if waiting:
        text = f"Recordings without a complete second copy in {rig.copy_folder}: {len(waiting)}."
        remedy = "Connect its drive. They are copied after the next session, or by cortirig copy."
        return [Notice("copies", text, remedy)]
    text = f"The second copies could not be checked, because {rig.copy_folder} is not available."
    return [] if is_checked else [Notice("copies", text, "Connect its drive.")]


def _survey(data: Path, destination: Path) -> tuple[list[Path], bool]:
    """The recordings that wait for a copy, and whether the drive itself could be asked."""
    ledger, needed = read_ledger(data), [one for one in originals(data) if one.recording]
    sizes = _sizes(destination, [one.name for one in needed]) if needed else {}

    def is_copied(one: Original) -> bool:
        if not ledger.is_current(one):
            return False
        if sizes is None:
            return ledger.destination == str(destination.absolute())
        return sizes.get(one.name) == ledger.copies[one.name].size

    waiting = (one.recording for one in needed if not is_copied(one))
    return list(dict.fromkeys(filter(None, waiting))), sizes is not None


def _sizes(destination: Path, names: list[str]) -> dict[str, int] | None:
    """The sizes of the copies that exist. None if the drive is absent or does not answer."""
    answers: list[dict[str, int]] = []

    def look() -> None:
        with suppress(OSError):
            if destination.is_dir():
                there = (name for name in names if (destination / name).is_file())
                answers.append({name: (destination / name).stat().st_size for name in there})

    thread = threading.Thread(target=look, daemon=True)
    thread.start()
    thread.join(_DRIVE_PATIENCE_S)
    return answers[0] if answers else None
