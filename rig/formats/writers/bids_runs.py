"""Find, publish and remove the files of one run in a BIDS data set."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rig.errors import CortirigError
from rig.system.files import (
    remove,
    remove_quietly,
    replace_durably,
    scratch_folder,
    write_text_durably,
)
from rig.system.lock import exclusive

_DRAFTS = ".export-"


def read_json(path: Path) -> dict[str, Any]:
    """The contents of a sidecar, or nothing if there is none."""
    try:
        return dict(json.loads(path.read_text("utf-8-sig"))) if path.exists() else {}
    except (ValueError, TypeError):
        raise CortirigError(f"{path} is damaged.", remedy="Export into a new folder.") from None


def headers_of(identifiers: Mapping[str, str], root: Path, subject: str) -> list[Path]:
    """The headers of a subject's runs that hold a recording, or another state of its session.

    `identifiers` are entries of its sidecar. The first that a run's sidecar has too decides.
    """

    def is_same(sidecar: dict[str, Any]) -> bool:
        shared = [key for key in identifiers if key in sidecar]
        return bool(shared) and sidecar[shared[0]] == identifiers[shared[0]]

    return [
        sidecar.with_suffix(".vhdr")
        for folder in sorted(root.glob("sub-*/"))
        if folder.name.casefold() == f"sub-{subject}".casefold()
        for sidecar in sorted(folder.glob("ses-*/eeg/*_eeg.json"))
        if is_same(read_json(sidecar))
    ]


@contextmanager
def draft_folder(root: Path) -> Iterator[Path]:
    """A hidden folder in the data set, in which a run is written whole before it is published."""
    root.mkdir(parents=True, exist_ok=True)
    with exclusive(root / ".export"):
        for left_by_a_kill in root.glob(f"{_DRAFTS}*/"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        with scratch_folder(_DRAFTS, root) as folder:
            yield folder


def publish(draft: Path, header: Path) -> None:
    """Move a run's files from beside the draft's header into the data set.

    The sidecar comes first, because its fingerprint makes a repeated export take the same run.
    The header comes last, because readers find a run by it.
    """
    sidecar = draft.with_suffix(".json")
    files = sorted(draft.parent.iterdir(), key=lambda file: (file != sidecar, file == draft))
    header.parent.mkdir(parents=True, exist_ok=True)
    _remove_files(header)
    try:
        for file in files:
            replace_durably(file, header.with_name(file.name))
    except BaseException:
        for file in files_of(header):
            remove_quietly(file)
        raise


def remove_run(header: Path) -> None:
    """Remove a run, and its session and subject if it was their last."""
    session, subject = header.parents[1], header.parents[2]
    _remove_files(header)
    for scans in session.glob("*_scans.tsv"):
        _remove_row(scans, f"eeg/{header.name}")
    if not any(header.parent.glob("*_eeg.*")):
        _clear(header.parent, "sub-*_electrodes.*", "sub-*_coordsystem.json")
    if not header.parent.exists() and not any(session.glob("*/")):
        _clear(session, "*_scans.*")
        _remove_row(subject / f"{subject.name}_sessions.tsv", session.name)
    if not any(subject.glob("*/")):
        _clear(subject, "*_sessions.*")
        _remove_row(subject.parent / "participants.tsv", subject.name)


def files_of(header: Path) -> list[Path]:
    """A run's existing files, with the header first and the sidecar last."""
    files = header.parent.glob(f"{header.name.removesuffix('eeg.vhdr')}*")
    return sorted(files, key=lambda file: (file != header, file == header.with_suffix(".json")))


def _remove_files(header: Path) -> None:
    for file in files_of(header):
        remove(file)


def _clear(folder: Path, *patterns: str) -> None:
    """Files that somebody else added stay, and so does their folder."""
    for file in [file for pattern in patterns for file in folder.glob(pattern)]:
        remove(file)
    with suppress(OSError):
        folder.rmdir()


def _remove_row(table: Path, first_cell: str) -> None:
    if table.exists():
        lines = table.read_text("utf-8-sig").splitlines()
        kept = [line for line in lines if line.split("\t")[0] != first_cell]
        write_text_durably(table, "\n".join(kept) + "\n")
