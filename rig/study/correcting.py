"""Correct a recording's person, arm or visit, or close an unfinished session permanently."""

from dataclasses import dataclass, field
from pathlib import Path

from rig.body.sides import Side
from rig.errors import ConfigError, RecordingError
from rig.recording.corrections import Corrections, read_corrections, session_key, write_corrections
from rig.recording.meta import Correction, Labels, Meta
from rig.recording.paths import corrections_path, journal_path
from rig.study import days
from rig.study.catalogue import Catalogue
from rig.study.participants import find_participant
from rig.study.records import Record
from rig.system.lock import exclusive


@dataclass
class Corrected:
    """The stored correction (None if it changed nothing), and what the user should check."""

    correction: Correction | None
    warnings: list[str] = field(default_factory=list)


def correct(
    path: Path, labels: Labels, reason: str, *, close: bool = False, is_vendor_file: bool = False
) -> Corrected:
    """Store a correction beside a recording, which is not changed.

    Args:
        path: The recording. It may be unfinished, but not being recorded.
        labels: The right participant, side and visit. Those that are None stay as they are.
        reason: Why, for the study's records.
        close: Whether this unfinished session is never to be resumed.
        is_vendor_file: Whether `path` is a vendor's file.
    """
    reason = " ".join(reason.split())
    _check_request(path, labels, reason, close)
    with exclusive(path):  # Raises while the session is being recorded.
        own_file = read_corrections(corrections_path(path))
    study = Catalogue.around(path)
    record = study.record(path)
    if is_vendor_file:
        if close:
            raise ConfigError(f"{path} is a vendor's file.", remedy="Leave out --close.")
        stored = own_file or Corrections(session="", recorded_as=Labels(), corrections=[])
        present = Labels(**stored.values)
    else:
        if record.problem:
            raise RecordingError(record.problem)
        meta = record.meta
        stored = study.corrections_of(meta, own_file) or Corrections(
            session=session_key(meta),
            recorded_as=meta.recorded_as or Labels.of(meta),
            corrections=meta.corrections,
        )
        present = Labels.of(meta)
        if any(notice.topic == "misfiled" for notice in record.notices):
            present.participant = None  # The folder and the file disagree, and this settles it.
    if close and record.state == "complete":
        raise ConfigError(f"{path} is complete already.", remedy="Leave out --close.")

    who = labels.participant and study.spelling(labels.participant)
    correction = Correction(
        number=max((one.number for one in stored.corrections), default=0) + 1,
        made=days.now().isoformat(timespec="milliseconds"),
        reason=reason,
        participant=None if who and study.same(who, present.participant or "") else who,
        side=None if labels.side == present.side else labels.side,
        visit=None if labels.visit == present.visit else labels.visit,
        closed=close and not record.is_closed,
    )
    if Labels.of(correction) == Labels() and not correction.closed:
        return Corrected(None)
    corrections = [*stored.corrections, correction]
    write_corrections(path, stored.model_copy(update={"corrections": corrections}))
    return Corrected(correction, _things_to_check(Catalogue.around(path), record, correction))


def _check_request(path: Path, labels: Labels, reason: str, close: bool) -> None:
    if not (path.exists() or journal_path(path).exists()):
        raise RecordingError(f"There is no file {path}.", remedy="Check the path.")
    if labels == Labels() and not close:
        raise ConfigError(
            "There is nothing to correct.", remedy="Give --participant, --side, --visit or --close."
        )
    who = labels.participant
    if who is not None and not (who.strip() and who.strip().isprintable()):
        raise ConfigError(f"{who!r} is not a participant's ID.", remedy="Give one such as P01.")
    if not reason:
        raise ConfigError("The reason is empty.", remedy="Say why with --reason.")


def _things_to_check(study: Catalogue, before: Record, correction: Correction) -> list[str]:
    now = study.record(before.path)
    who, side, warnings = now.participant, correction.side, []
    listed = find_participant(study.participants, who, now.visit)
    if correction.participant and study.participants and not listed:
        warnings.append(f"{who} is not in the participants table. Check the ID, or add it there.")
    if (correction.participant or side) and listed and _differ(listed.side, now.side):
        warnings.append(
            f"The participants table has the {listed.side} arm for {who}, but this recording is "
            f"of the {now.side} arm."
        )
    if (correction.participant or side) and _has_lengths(now.meta):
        warnings.append(
            "Its torque was computed with the arm lengths that were stored for "
            f"{before.participant}'s {before.side} arm. Check those, and {who}'s, with cortirig "
            "measure."
        )
    warnings += [str(notice) for notice in study.foreign_target(now)]
    same_visit = [
        other.path.name
        for other in study.of(before.participant)
        if other.path.absolute() != before.path.absolute()
        and (other.side, other.visit, other.rehearsal) == (before.side, before.visit, now.rehearsal)
        and days.is_same_day(other.started, before.started)
    ]
    if same_visit and Labels.of(correction) != Labels():
        warnings.append(
            f"Other recordings of that visit were not corrected: {', '.join(same_visit)}. "
            "Correct them too if they have the same mistake."
        )
    return warnings


def _differ(first: Side | None, second: Side | None) -> bool:
    return bool(first and second and first != second)


def _has_lengths(meta: Meta) -> bool:
    own = meta.measurements
    return bool(own and own.model_dump(exclude={"positions"}, exclude_none=True))
