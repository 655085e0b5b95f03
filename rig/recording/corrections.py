"""Corrections to a recording's person, arm or visit. They lie in a file beside the recording."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from rig.body.sides import Side
from rig.errors import RecordingError
from rig.recording.meta import Correction, Labels, Meta
from rig.recording.paths import CORRECTIONS_SUFFIX, corrections_path, unused
from rig.system.files import patiently, write_text_durably
from rig.tables.text import read_text


class Corrections(BaseModel):
    """The contents of NAME.h5.corrections.json."""

    format: Literal["cortirig-corrections"] = "cortirig-corrections"
    format_version: Literal[1] = 1
    session: str
    """The recording's `session_key`, so that a new file under the old name is not corrected.

    It is empty for a vendor's file.
    """
    recorded_as: Labels
    corrections: list[Correction]

    @property
    def values(self) -> dict[str, Any]:
        """The corrected participant, side and visit. The last correction of each counts."""
        values: dict[str, Any] = {}
        for correction in self.corrections:
            values |= correction.model_dump(include=set(Labels.model_fields), exclude_none=True)
        return values


def session_key(meta: Meta) -> str:
    """Text that every file of one session shares, whatever it is called."""
    if meta.sources:  # Importing again with other labels must not bring old corrections back.
        labels = meta.recorded_as or Labels.of(meta)
        return " ".join(map(str, [meta.started, *meta.sources, *labels.model_dump().values()]))
    return f"{meta.started} {meta.protocol} {meta.seed}"


def read_corrections(file: Path) -> Corrections | None:
    """The contents of a corrections file, or None if there is no such file."""
    if not file.is_file():
        return None
    try:
        return Corrections.model_validate_json(read_text(file))
    except (ValidationError, OSError):
        raise RecordingError(
            f"{file} is damaged, or was written by a newer Cortirig. It states which participant "
            "the recording belongs to.",
            remedy="Restore it or upgrade Cortirig. Otherwise delete it and repeat the correction.",
        ) from None


def own_corrections(recording: Path, meta: Meta) -> Corrections | None:
    """Those beside a recording, unless they were made for an earlier file of that name."""
    found = read_corrections(corrections_path(recording))
    return found if found and found.session == session_key(meta) else None


def corrected_values(vendor_file: Path) -> dict[str, Any]:
    """The participant, side and visit that `correct` gave to a vendor's file, if any."""
    found = read_corrections(corrections_path(vendor_file))
    return found.values if found else {}


def merged(files: Iterable[Corrections]) -> Corrections | None:
    """All corrections of one session in order, from the files beside each of its copies."""
    files = list(files)
    entries = {(one.number, one.made): one for file in files for one in file.corrections}
    ordered = [entries[key] for key in sorted(entries)]
    return files[0].model_copy(update={"corrections": ordered}) if files else None


def with_corrections(meta: Meta, found: Corrections | None) -> Meta:
    """A copy of the metadata with the corrected values, and a warning for each correction."""
    if found is None:
        return meta
    changes = found.values
    if changes.get("participant", meta.participant) != meta.participant and not meta.sources:
        changes["lesion_side"] = None  # It came from the other person's row of the table.
    warnings = [*meta.warnings, *(one.sentence for one in found.corrections)]
    torque, recorded_side = meta.signals.get("torque"), found.recorded_as.side
    if torque and len(torque.components) > 1 and changes.get("side") not in (None, recorded_side):
        warnings.append(
            f"The torques were derived from the six-axis cell for the {recorded_side} arm, so "
            f"their directions, the feedback and the MVT are not valid for the {changes['side']} "
            "arm."
        )
    changes |= {"recorded_as": found.recorded_as, "corrections": found.corrections}
    changes["warnings"] = list(dict.fromkeys(warnings))
    return with_side(meta, changes.pop("side", meta.side)).model_copy(update=changes)


def with_side(meta: Meta, side: Side | None) -> Meta:
    """A copy of the metadata with another tested arm, which the task's arm follows."""
    task = meta.task
    if task and side and side != meta.side:
        effort = meta.efforts.get(task.efforts[0]) if task.efforts else None
        if effort:
            task = task.model_copy(update={"side": effort.side(side)})
        elif task.side in (meta.side, None):
            task = task.model_copy(update={"side": side})
    return meta.model_copy(update={"side": side, "task": task})


def write_corrections(recording: Path, corrections: Corrections) -> None:
    """Store them beside a recording. Those of another session under that name are kept."""
    file = corrections_path(recording)
    earlier = read_corrections(file)
    if earlier and earlier.session != corrections.session:
        kept = unused(recording.with_name(f"{recording.name}.earlier-#{CORRECTIONS_SUFFIX}"))
        patiently(lambda: file.rename(kept))
    write_text_durably(file, corrections.model_dump_json(indent=1) + "\n")


def carry_corrections(meta: Meta, new_version: Path) -> None:
    """Put the corrections that were applied to `meta` beside a new version of its recording."""
    if meta.recorded_as and meta.corrections:
        carried = Corrections(
            session=session_key(meta), recorded_as=meta.recorded_as, corrections=meta.corrections
        )
        write_corrections(new_version, carried)
