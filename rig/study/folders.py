"""Find a study's data folder, and the study that a file lies in."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rig.config.typed import read_rig_text
from rig.errors import ConfigError
from rig.study.records import look_at
from rig.system.files import typed_path

_DEEPEST = 4
"""A recording lies at most in a subfolder of a participant's folder in the data folder."""


def data_folder(study: Path) -> Path:
    """The rig file's data_dir, else data/, else the folder itself."""
    name, rig_file = "data", study / "rig.toml"
    if rig_file.is_file():
        # Not `load_rig`: analysing needs no driver, and the rig may have changed since.
        try:
            name = str(tomllib.loads(read_rig_text(rig_file)).get("data_dir", name))
        except tomllib.TOMLDecodeError as error:
            remedy = "Correct it: it says where the data are."
            raise ConfigError(f"{rig_file}: {error}.", remedy=remedy) from None
    return typed_path(study, name) if name != "data" or (study / name).is_dir() else study


def relative_path(path: Path, folder: Path) -> Path | None:
    """Its path within a folder, also if a link leads to either. None if it lies outside."""
    for normal in (os.path.abspath, os.path.realpath):
        with suppress(ValueError):
            return Path(normal(path)).relative_to(normal(folder))
    return None


def is_study_folder(folder: Path) -> bool:
    """Whether it has a rig file, a plan or a participants table."""
    names = ("rig.toml", "study.toml", "participants.csv", "participants.tsv", "participants.xlsx")
    with suppress(OSError):
        return any(path.name.lower() in names for path in folder.iterdir())
    return False


def study_folder_of(path: Path) -> Path | None:
    """The folder of the study whose data folder holds a file."""
    for folder in _possible_studies(Path(os.path.normpath(path.absolute()))):
        if is_study_folder(folder) and relative_path(path, data_folder(folder)):
            return folder
    return None


def _possible_studies(path: Path) -> Iterator[Path]:
    """The folders above a file, then the one that it was recorded from: data may lie elsewhere."""
    yield from path.parents[:_DEEPEST]
    meta = look_at(path).meta
    if meta.step and meta.step.plan_file:
        yield Path(meta.step.plan_file).parent
