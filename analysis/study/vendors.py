"""The sessions that lie in a study's folder as vendors' files, or as a BIDS data set."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from rig.body.sides import Side, opposite
from rig.errors import CortirigError
from rig.formats.bids_sidecars import bids_root, description, entities
from rig.formats.readers import is_eeg_format, is_vendor_recording, read_vendor_file
from rig.formats.source import Options
from rig.recording.corrections import corrected_values
from rig.recording.paths import is_companion
from rig.study.catalogue import Catalogue
from rig.study.participants import Participant, find_participant, read_visit_scores
from rig.study.vendor_names import (
    Naming,
    letters_are_arms,
    names_a_device,
    number_visits,
    read_name,
)
from rig.words import listed

_HINTS = {"left": re.compile(r"(?i)left|^l[ht]$"), "right": re.compile(r"(?i)(?<!up)right|^r[ht]$")}


@dataclass(frozen=True)
class VendorSession:
    files: tuple[Path, ...]
    """Those of one session, the EEG's first."""
    row: Participant
    """For this visit."""
    visit: int
    side: Side | None
    task: str | None
    analyses: tuple[str, ...] = ()
    """Those of its protocol, where Cortirig exported it."""
    is_emulated: bool = False


@dataclass
class Vendors:
    sessions: list[VendorSession] = field(default_factory=list)
    unread: dict[Path, str] = field(default_factory=dict)
    """With the reason."""
    warnings: list[str] = field(default_factory=list)


def is_wanted(name: str, patterns: Sequence[str]) -> bool:
    """A pattern without wildcards may be any part of the path."""
    wanted = [each.replace("\\", "/").casefold() for each in patterns]
    return not wanted or any(fnmatchcase(name.casefold(), f"*{each}*") for each in wanted)


def find_vendor_sessions(catalogue: Catalogue, patterns: Sequence[str]) -> Vendors:
    found, rows = Vendors(), catalogue.participants
    recorded = {r.participant.casefold() for r in catalogue.records if not r.meta.sources}
    imported = defaultdict(set)
    for record in catalogue.records:
        for source in record.meta.sources:
            imported[Path(source).name].add(record.participant.casefold())

    named: dict[Path, Naming] = {}
    backups = []
    by_letter = letters_are_arms(
        PurePosixPath(path.relative_to(catalogue.data).as_posix()) for path in catalogue.files
    )
    for path in _candidates(catalogue, patterns):
        name = PurePosixPath(path.relative_to(catalogue.data).as_posix())
        try:
            naming = _naming(path, name, rows, by_letter)
        except CortirigError as error:
            found.unread[path] = str(error)
            continue
        owner = naming.participant.casefold() if naming else None
        if path.name in imported and (owner is None or owner in imported[path.name]):
            continue
        if owner in recorded or (naming is None and recorded):
            backups.append(path.name)
        elif naming is None:
            found.unread[path] = (
                "Its path holds no ID of the participants table. Put the ID in its name or its "
                "folder's, or name the file in a column called file."
            )
        else:
            named[path] = naming
    if backups:
        found.warnings.append(
            f"Vendors' files are not read ({backups[0]} is one of {len(backups)}) beside "
            "Cortirig's own recordings. If they are sessions and not backups, convert them with "
            "cortirig import."
        )

    named = _with_arms_of_folders(named)
    sessions = _files_by_session(named, catalogue.data)
    visits, tasks = _visits({p: named[p] for p in sessions}, rows, found), _tasks(named)
    by_number = _table_has_the_numbers({path: named[path].visit for path in sessions}, visits, rows)
    for path, files in sessions.items():
        naming = replace(named[path], visit=None) if by_number else named[path]
        try:
            described = description(path)
            row = _row(path, naming, visits[path], rows)
        except CortirigError as error:
            found.unread[path] = str(error)
            continue
        task = tasks[path]
        if "CortirigFingerprint" in described:
            task = described.get("TaskName")
            if task in ("mvt", "rest") and not described.get("CortirigAnalyses"):
                continue
        arms = {each.side for each in named.values() if each.participant == row.id}
        if naming.side and row.side and row.side not in arms:
            found.warnings.append(
                f"{path.name} is taken as of the {naming.side} arm, as its name says, though the "
                f"participants table says {row.side}."
            )
        if row.side and any(map(_HINTS[opposite(row.side)].search, _hints(naming))):
            arm = ("acq-" if bids_root(path) else "") + opposite(row.side)
            found.warnings.append(
                f"{path.relative_to(catalogue.data).as_posix()} is taken as of the {row.side} arm, "
                f"as the participants table says. If it is not, put {arm} in its name."
            )
        analyses, emulated = (
            described.get("CortirigAnalyses", ()),
            described.get("CortirigEmulated"),
        )
        found.sessions.append(
            VendorSession(
                files=files,
                row=row,
                visit=visits[path],
                side=naming.side,
                task=task,
                analyses=(*analyses,),
                is_emulated=bool(emulated),
            )
        )
    if named and not patterns:
        have = {naming.participant.casefold() for naming in named.values()}
        have |= {record.participant.casefold() for record in catalogue.records}
        if absent := list(dict.fromkeys(row.id for row in rows if row.id.casefold() not in have)):
            found.warnings.append(f"No file was found for {listed(absent)}.")
    return found


def _candidates(catalogue: Catalogue, patterns: Sequence[str]) -> list[Path]:
    data, files = catalogue.data, catalogue.files
    written = {p.parent for p in files if p.name in ("results.json", "results.json.lock")} - {data}
    # Below a study of ours, a data set is an export of it; and a data set's derivatives are copies.
    sets = {path.parent for path in files if path.name == "dataset_description.json"}
    paths = dict.fromkeys(
        next((folder for folder in path.parents if folder.suffix.lower() == ".mff"), path)
        for path in files
    )
    kept = []
    for path in paths:
        folders = [folder for folder in path.parents if folder.is_relative_to(data)]
        within = [folder for folder in folders if folder in sets]
        if within and not (
            bids_root(path) and path.relative_to(within[-1]).parts[0].startswith("sub-")
        ):
            continue
        is_table = path.stem.lower() == "participants" or is_companion(path)
        if is_table or written.intersection(folders):
            continue
        if is_wanted(path.relative_to(data).as_posix(), patterns) and is_vendor_recording(path):
            kept.append(path)
    return kept


def _naming(
    path: Path, name: PurePosixPath, rows: Sequence[Participant], by_letter: bool
) -> Naming | None:
    """What its path says, unless `cortirig correct` has said otherwise."""
    corrected, naming = corrected_values(path), None
    try:
        naming = _bids_naming(path, rows) if bids_root(path) else read_name(name, rows, by_letter)
    except CortirigError:
        if "participant" not in corrected:
            raise
    if typed := corrected.get("participant"):
        row = find_participant(rows, typed) or Participant(typed)
        naming = replace(naming or Naming("", None, None, (), str(name)), participant=row.id)
    if naming and corrected:
        visit = None if "visit" in corrected else naming.visit  # its number is not a label
        naming = replace(naming, visit=visit, side=corrected.get("side", naming.side))
    return naming


def _bids_naming(path: Path, rows: Sequence[Participant]) -> Naming:
    own = entities(path)
    label = own.pop("sub")
    row = find_participant(rows, f"sub-{label}") or find_participant(rows, label)
    session_key = repr(sorted(own.items()))
    side: Side | None = None
    if (acquisition := own.get("acq", "").lower()) in ("left", "right"):
        side = "left" if acquisition == "left" else "right"
        del own["acq"]
    words = tuple(own[key] for key in ("task", "acq") if key in own)
    return Naming(row.id if row else f"sub-{label}", own.get("ses"), side, words, session_key)


def _hints(naming: Naming) -> set[str]:
    """The words that may yet tell the arm."""
    is_of_lesion = any(word.startswith(("les", "hemi")) for word in naming.words)
    return set() if naming.side or is_of_lesion else set(naming.words)


def _with_arms_of_folders(named: dict[Path, Naming]) -> dict[Path, Naming]:
    """Folders called left and right sort by arm, and not by lesion, if one person is in both."""
    words = defaultdict(set)
    for naming in named.values():
        words[naming.participant].update(_hints(naming))
    if not any({"left", "right"} <= own for own in words.values()):
        return named
    sided = dict(named)
    for path, naming in named.items():
        sides: list[Side] = [side for side in ("left", "right") if side in _hints(naming)]
        if len(sides) == 1:
            rest = tuple(word for word in naming.words if word != sides[0])
            sided[path] = replace(naming, side=sides[0], words=rest)
    return sided


def _files_by_session(named: dict[Path, Naming], data: Path) -> dict[Path, tuple[Path, ...]]:
    """An EEG file with the files of other devices that are named like it."""
    alike = defaultdict(list)
    for path, naming in named.items():
        alike[naming.participant, naming.session_key].append(path)
    sessions: dict[Path, tuple[Path, ...]] = {}
    for paths in alike.values():
        names = {path: PurePosixPath(path.relative_to(data).as_posix()) for path in paths}
        eeg = [p for p in paths if is_eeg_format(p) and not names_a_device(names[p])]
        if len(eeg) == 1:
            sessions[eeg[0]] = (eeg[0], *(path for path in paths if path != eeg[0]))
        else:
            sessions |= {path: (path,) for path in paths}
    return sessions


def _tasks(named: dict[Path, Naming]) -> dict[Path, str | None]:
    """Only a word that tells two files of one person apart is a task, and not a group or a name."""
    own = defaultdict(list)
    for naming in named.values():
        own[naming.participant].append(set(naming.words))
    telling = {w for sets in own.values() for w in set.union(*sets) - set.intersection(*sets)}
    return {
        path: "-".join(w for w in naming.words if w in telling or bids_root(path)) or None
        for path, naming in named.items()
    }


def _visits(
    named: dict[Path, Naming], rows: Sequence[Participant], found: Vendors
) -> dict[Path, int]:
    """As the names say; else the place of a file's day among that person's days."""
    corrected = {path: visit for path in named if (visit := corrected_values(path).get("visit"))}
    labels = list(dict.fromkeys(naming.visit for naming in named.values() if naming.visit))
    numbers = number_visits(labels, rows)
    if any(not label.isdecimal() or int(label) != number for label, number in numbers.items()):
        order = sorted(numbers, key=numbers.__getitem__)
        told = ", ".join(f"{each} is {numbers[each]}" for each in order)
        found.warnings.append(f"The visits are numbered as follows: {told}.")
    visits = {path: numbers[naming.visit] for path, naming in named.items() if naming.visit}
    visits |= corrected
    unlabelled = defaultdict(list)
    for path, naming in named.items():
        if path not in visits:
            unlabelled[naming.participant].append(path)
    for paths in unlabelled.values():
        days = {path: _day(path) if len(paths) > 1 else "" for path in paths}
        order = sorted(set(days.values())) if all(days.values()) else []
        visits |= {path: order.index(days[path]) + 1 if order else 1 for path in paths}
    return visits


def _table_has_the_numbers(
    labels: dict[Path, str | None], visits: dict[Path, int], rows: Sequence[Participant]
) -> bool:
    """Whether the table counts the visits from 1, while the files say pre and post, or T0 and T1.

    Words must be as many as the table's visits. Otherwise it is not known which word is which.
    """
    in_table, spelt = {row.visit for row in rows if row.visit}, set(filter(None, labels.values()))
    if not all(visit.isdecimal() and int(visit) for visit in in_table):
        return False
    if all(label.isdecimal() for label in spelt):
        return 0 in map(int, spelt)
    return set(map(int, in_table)) == set(visits.values())


def _day(path: Path) -> str:
    with suppress(CortirigError), read_vendor_file(path, Options()) as file:
        return f"{file.started:%Y-%m-%d}" if file.started else ""
    return ""


def _row(path: Path, naming: Naming, visit: int, rows: Sequence[Participant]) -> Participant:
    row = Participant(naming.participant)
    label = naming.visit or str(visit)
    for spelling in (label, f"ses-{label}"):
        row = find_participant(rows, naming.participant, spelling) or row
        if row.visit is not None:
            return row
    if root := bids_root(path):
        subject = f"sub-{entities(path)['sub']}"
        table = root / subject / f"{subject}_sessions.tsv"
        score = read_visit_scores(table).get(f"ses-{label}") if table.is_file() else None
        if score is not None:
            return replace(row, visit=label, fugl_meyer=score)
    return row
