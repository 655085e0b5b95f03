"""Whose a single recording is, for commands that are given a file and not a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rig.body.sides import Side
from rig.errors import CortirigError
from rig.recording.corrections import (
    corrected_values,
    read_corrections,
    session_key,
    with_corrections,
    with_side,
)
from rig.recording.meta import Labels, Meta
from rig.recording.paths import corrections_path
from rig.study.catalogue import Catalogue
from rig.study.participants import find_participant
from rig.study.records import look_at


@dataclass(frozen=True)
class Identity:
    """A recording's person, tested arm and visit after every correction. None is unknown."""

    participant: str | None
    side: Side | None
    visit: int | None
    lesion_side: Side | None


def identity_of(path: Path) -> Identity:
    """The identity of a recording, or that which corrections give to a vendor's file."""
    found = look_at(path)
    meta = for_import([path], None) if found.problem else identified(path, found.meta)
    return Identity(meta.participant, meta.side, meta.visit, meta.lesion_side)


def identified(path: Path, meta: Meta, study: Catalogue | None = None) -> Meta:
    """A recording's metadata, with the identity that its study gives it.

    That follows from its corrections, its folder and the participants table, in this order.

    Args:
        path: The recording.
        meta: Its metadata, which are not changed.
        study: By default, the study that the file lies in.
    """
    own_file = read_corrections(corrections_path(path))  # Raises if it is damaged.
    warnings = []
    try:
        study = study or Catalogue.around(path)
    except CortirigError as error:
        study = Catalogue.beside(path)
        warnings.append(f"The recording's participant could not be looked up in the study: {error}")
    if own_file and own_file.session != session_key(meta):
        warnings.append(
            f"{corrections_path(path).name} belongs to another recording, and is not used."
        )
    record = study.record(path)
    meta = with_corrections(meta, study.corrections_of(meta, own_file))
    listed = find_participant(study.participants, record.participant, meta.visit)
    if listed and not (meta.side or listed.side):  # The table may give the arm by visit.
        listed = find_participant(study.participants, record.participant, study.visit_of(record))
    changes: dict[str, object] = {}
    if meta.participant or listed:
        changes["participant"] = record.participant
    if meta.participant and not study.same(meta.participant, record.participant):
        changes["recorded_as"] = meta.recorded_as or Labels.of(meta)
        changes["lesion_side"] = record.meta.lesion_side
    if listed:
        meta = with_side(meta, meta.side or listed.side)
    if listed and listed.lesion_side:
        changes["lesion_side"] = listed.lesion_side
        if record.meta.lesion_side not in (None, listed.lesion_side):
            warnings.append(
                f"It was recorded with a lesion on the {record.meta.lesion_side}, but the "
                f"participants table says {listed.lesion_side}. The table was followed."
            )
    warnings += [notice.text for notice in record.notices if notice.topic == "misfiled"]
    if study.has_corrections or "recorded_as" in changes:
        warnings += [notice.text for notice in study.foreign_target(record)]
    changes["warnings"] = list(dict.fromkeys([*meta.warnings, *warnings]))
    return meta.model_copy(update=changes)


def for_import(vendor_files: Sequence[Path], given: Meta | None) -> Meta:
    """The metadata for a recording that is made from vendors' files.

    The corrections beside those files fill the labels that `given` leaves open.
    """
    meta = given.model_copy(deep=True) if given else Meta()
    for file in vendor_files:
        for label, value in corrected_values(file).items():
            if getattr(meta, label) is None:
                setattr(meta, label, value)
                meta.warnings.append(f"Its {label}, {value}, is from a correction of {file.name}.")
    return meta
