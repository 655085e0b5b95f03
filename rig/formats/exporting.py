"""Export a recording, or every recording of a study folder."""

import secrets
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import unquote

from rig.errors import ConfigError, CortirigError, RecordingError, suggest
from rig.formats.export_labels import earlier_ids, labelled, person_of
from rig.formats.importing import open_any
from rig.formats.readers import is_ours
from rig.formats.writers.bids import fingerprint, refuse_outdated, source_ids, write_bids
from rig.formats.writers.brainvision import one_line, write_brainvision
from rig.formats.writers.fif import ascii_spelling, write_fif
from rig.recording.mne_view import View
from rig.recording.paths import JOURNAL_SUFFIX, recording_path
from rig.recording.reader import open_recording
from rig.recording.review import reviewed
from rig.study.catalogue import Catalogue
from rig.study.folders import data_folder, is_study_folder, study_folder_of
from rig.study.participants import Participant
from rig.system.files import refuse_overwrite, remove, replace_durably, safe_name, scratch_folder
from rig.system.progress import Progress, no_progress
from rig.tables.writing import as_text
from rig.words import listed

_ENDINGS = {"bids": "", "brainvision": ".vhdr", "fif": "_raw.fif"}
_SUFFIXES = {"brainvision": (".vhdr",), "fif": (".fif", ".fif.gz")}
# BIDS asks for dates before 1925, and FIF cannot hold one before 1902.
_LATEST_SHIFTED = datetime(1924, 12, 31, tzinfo=UTC)
_SHIFT_RANGE_DAYS = 3650
_NOTABLE_S = 5.0


@dataclass
class Exported:
    """The header or FIF file of each recording that was written, and why any other was not."""

    written: dict[Path, Path] = field(default_factory=dict)
    failed: dict[Path, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def export(
    source: str | Path,
    to: str,
    out: str | Path,
    *,
    participant: str | None = None,
    anonymize: bool = False,
    unblind: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> Exported:
    """Write a recording, a vendor's file or a study folder as "bids", "brainvision" or "fif".

    Args:
        source: The file or folder. Corrections and marks are applied.
        to: The format.
        out: A folder, or for one recording the name of a .vhdr or .fif file.
        participant: An ID to use in place of one recording's.
        anonymize: Move all dates back by one random number of days, and drop notes and paths.
        unblind: Also export the settings that the study's plan allocated.
        overwrite: Replace an earlier export of the same recording.
        progress: Called with a stage and the fraction of it that is done.

    Returns:
        What was written. A study's export goes on past a recording that fails, and lists it.
    """
    source, out, to = Path(source), Path(out), to.lower()
    if to not in _ENDINGS:
        raise ConfigError(f"There is no export format {to}. {suggest(to, _ENDINGS)}")
    is_study = source.is_dir()
    names_a_file = out.name.lower().endswith((".vhdr", ".fif", ".fif.gz", ".h5", ".eeg", ".vmrk"))
    if names_a_file and (is_study or not out.name.endswith(_SUFFIXES.get(to, ()))):
        choice = "" if is_study or to == "bids" else f", or a file ending in {_SUFFIXES[to][0]}"
        raise ConfigError(f"--out {out} does not suit this export. Name a folder{choice}.")
    if is_study and participant:
        raise ConfigError("--participant goes with one recording. Leave it out for a study.")

    result, study = Exported(), _study_of(source)
    files = _chosen(source, study, result.warnings) if is_study else [source]
    shift = _DateShift(files) if anonymize else None
    for path in files:
        try:
            with open_any(path, progress=progress) as recording:
                record = study.record(path) if is_ours(path) else None
                shown = labelled(reviewed(recording), study, record, anonymize, unblind)
                view = View(shown, anonymous=anonymize)
                warnings = [*_make_names_plain(view, to == "fif"), *_losses(view)]
                notices = [n for n in (record.notices if record else ()) if n.kind != "info"]
                if shift:
                    view.started = shift(view.started)
                unnamed = record.participant if record else path.stem
                unnamed = f"x{fingerprint(view)}" if anonymize else unnamed
                person = person_of(shown.meta, study, unnamed, participant)
                earlier = [] if participant else earlier_ids(shown.meta)
                if not participant:
                    present = _ids_in(out, to) if is_study or to == "bids" else []
                    person = replace(person, id=_as_exported(person.id, present, study))
                    earlier = [_as_exported(who, present, study) for who in earlier]
                if to == "bids":
                    target = write_bids(view, out, person, overwrite, progress, earlier)
                else:
                    name = _name(view, person, anonymize) + _ENDINGS[to]
                    folder = out / safe_name(person.id) if is_study else out
                    target = out if names_a_file else folder / name
                    if target.resolve() in map(Path.resolve, (path, *result.written.values())):
                        raise CortirigError(f"{target} is part of this export. Rename {path}.")
                    ending = f"_x{fingerprint(view)}{_ENDINGS[to]}" if anonymize else name
                    outdated = _outdated(out, earlier, ending, target) if is_study else []
                    refuse_outdated(outdated, overwrite)
                    _write_file(view, to, target, overwrite, progress)
                    for file in (file for header in outdated for file in _files_of(header, to)):
                        remove(file)
                result.written[path] = target
                result.warnings += [f"{path.name}: {text}" for text in warnings]
                result.warnings += [notice.text for notice in notices]
        except CortirigError as error:
            if not is_study:
                raise
            result.failed[path] = str(error)
    return result


def _study_of(source: Path) -> Catalogue:
    """The study that a folder is, or that a file or folder lies in."""
    if not source.is_dir():
        return Catalogue.around(source)
    above = None if is_study_folder(source) else study_folder_of(source / "recording.h5")
    return Catalogue.of_folder(above or source)


def _chosen(source: Path, study: Catalogue, warnings: list[str]) -> list[Path]:
    """A folder's recordings, with a warning for those that do not count in its study."""
    files = _recordings_in(source)
    records = [study.record(path) for path in files]
    rehearsals = [record.path for record in records if record.rehearsal]
    if rehearsals and any(not (record.rehearsal or record.problem) for record in records):
        names = listed([path.name for path in rehearsals])
        warnings.append(f"Rehearsals and simulations were left out: {names}.")
        files = [path for path in files if path not in rehearsals]
    elif rehearsals:
        warnings.append(
            "Every recording is a rehearsal or a simulation. None is from a real person."
        )
    exported = set(map(Path.resolve, files))
    for copy, counted in study.copies.items():
        if {copy.resolve(), counted.path.resolve()} <= exported:
            warnings.append(f"{copy.name} was left out: it is a copy of {counted.path.name}.")
            files = [path for path in files if path.resolve() != copy.resolve()]
    return files


def _recordings_in(study: Path) -> list[Path]:
    """Unfinished ones too, so that they are reported and not passed over."""
    found = {
        recording_path(path).resolve(): recording_path(path)
        for folder in (data_folder(study), study)
        for pattern in ("*.h5", f"*.h5{JOURNAL_SUFFIX}")
        for path in folder.rglob(pattern)
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    }
    if not found:
        raise RecordingError(
            f"{study} holds no recordings (.h5). Name a study folder, or a file in it."
        )
    return sorted(found.values())


def _ids_in(out: Path, to: str) -> list[str]:
    return source_ids(out) if to == "bids" else [unquote(f.name) for f in sorted(out.glob("*/"))]


def _as_exported(who: str, present: list[str], study: Catalogue) -> str:
    """A person keeps the spelling of earlier exports, also if the table now has 7 for 007."""
    return next((other for other in present if study.same(other, who)), who)


def _outdated(out: Path, earlier_ids: list[str], ending: str, target: Path) -> list[Path]:
    """What an earlier export of the study wrote for a recording that was corrected since."""
    files = (file for who in earlier_ids for file in sorted((out / safe_name(who)).glob("*")))
    is_whole_name = not ending.startswith("_x")
    same = (f for f in files if (f.name == ending if is_whole_name else f.name.endswith(ending)))
    return [file for file in same if file.resolve() != target.resolve()]


def _files_of(header: Path, to: str) -> list[Path]:
    suffixes = (".vmrk", ".eeg") if to == "brainvision" else ()
    return [header, *map(header.with_suffix, suffixes)]


def _name(view: View, person: Participant, anonymize: bool) -> str:
    meta = view.recording.meta
    if not anonymize:
        return safe_name(view.recording.path.stem)
    visit = None if meta.visit is None else f"visit{meta.visit}"
    parts = dict.fromkeys([person.id, meta.protocol, meta.side, visit, f"x{fingerprint(view)}"])
    return safe_name("_".join(filter(None, parts)))


class _DateShift:
    """One secret shift for a whole export, which keeps the days between visits."""

    def __init__(self, files: list[Path]) -> None:
        self._days_more = secrets.randbelow(_SHIFT_RANGE_DAYS)
        dates = []
        for path in files:
            with suppress(CortirigError, ValueError), open_recording(path) as recording:
                dates.append(datetime.fromisoformat(recording.meta.started or "").astimezone(UTC))
        self._latest = max(dates, default=None)

    def __call__(self, started: datetime | None) -> datetime | None:
        if started is None:
            return None
        days = ((self._latest or started) - _LATEST_SHIFTED).days + 1 + self._days_more
        shifted = started - timedelta(days=days)
        return shifted if shifted.year >= 1902 else None


def _make_names_plain(view: View, only_ascii: bool) -> list[str]:
    """Names end up in tables, and in headers of one entry per line. Returns any warning."""
    taken: set[str] = set()
    respelled = []
    for index, channel in enumerate(view.channels):
        name = str(as_text(one_line(channel.name).replace('"', "'"))) or "channel"
        is_respelled = only_ascii and not name.isascii()
        name = ascii_spelling(name) if is_respelled else name
        while name in taken:
            name += f"_{index + 1}"
        taken.add(name)
        respelled += [f"{channel.name} is {name}"] * is_respelled
        view.channels[index] = replace(channel, name=name)
    return [f"FIF allows only ASCII in names, so {listed(respelled)}."] if respelled else []


def _write_file(view: View, to: str, target: Path, overwrite: bool, progress: Progress) -> None:
    """The files appear under their names only when all are whole."""
    for path in _files_of(target, to):
        refuse_overwrite(path, overwrite)
    target.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(".export-", target.parent) as folder:
        write = write_fif if to == "fif" else write_brainvision
        write(view, folder / target.name, progress)
        drafts = sorted(folder.iterdir(), key=lambda draft: draft.name == target.name)
        for draft in drafts:
            refuse_overwrite(target.with_name(draft.name), overwrite)
        for draft in drafts:
            replace_durably(draft, target.with_name(draft.name))


def _losses(view: View) -> Iterator[str]:
    """What one table of samples at one rate cannot hold."""
    reference = view.reference
    for name, stream in view.recording.streams.items():
        if stream is reference or not len(stream):
            continue
        if stream.rate > 1.01 * view.rate:
            yield (
                f"{name} was downsampled from {stream.rate:g} to {view.rate:g} Hz, and has "
                f"nothing left above {0.45 * view.rate:g} Hz."
            )
        kept = sum(
            float(stream.samples_at(reference.times_of(end - 1)).clip(0, len(stream)))
            - float(stream.samples_at(reference.times_of(first)).clip(0, len(stream)))
            for first, end in reference.segments
        )
        if (lost_s := (len(stream) - kept) / stream.rate) > _NOTABLE_S:
            yield f"{lost_s:.0f} s of {name} are left out, as {reference.name} was not recording."
