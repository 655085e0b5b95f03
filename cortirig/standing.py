"""Where a study stands: each participant's visits and steps, for `status` and the console."""

from collections.abc import Mapping
from pathlib import Path

from rig.quality.verdicts import WORDS
from rig.study.catalogue import Catalogue
from rig.study.departures import NO_REASON
from rig.study.participants import find_participant
from rig.study.plan import StudyPlan
from rig.study.records import Record
from rig.study.visits import Course, Stage

STEP_COLUMNS = ("Step", "State", "Recorded", "Quality", "Notes")
_UNFINISHED = {"cut_off": "cut off", "recording": "being recorded", "unreadable": "unreadable"}


def courses(plan: StudyPlan | None, study: Catalogue) -> list[Course]:
    """One for each participant and arm. Once anybody real is recorded, rehearsals do not count."""
    records = study.records
    rehearsal = bool(records) and all(record.rehearsal or record.problem for record in records)
    people: dict[str, list[Record]] = {row.id: [] for row in study.participants}
    for record in records:
        if record.rehearsal == rehearsal or record.problem:
            people.setdefault(record.participant, []).append(record)
    found = []
    for who, own in people.items():
        listed = find_participant(study.participants, who)
        arms = sorted({record.side for record in own if record.side})
        for side in arms or [listed.side if listed else None]:  # type: ignore[list-item]
            found.append(Course(plan, study, who, side, rehearsal, own))
    return found


def score_at(study: Catalogue, participant: str, visit: int, only_visit: bool) -> float | None:
    """A score without a visit's number belongs to no visit, unless there is only one."""
    row = find_participant(study.participants, participant, visit)
    return row.fugl_meyer if row and (row.visit is not None or only_visit) else None


def step_cells(stage: Stage, verdicts: Mapping[Path, str]) -> list[str]:
    """Under `STEP_COLUMNS`."""
    record = stage.record
    if record is None:
        return [stage.step.name, "due", "", "", ""]
    state = "stopped early" if stage.state == "unfinished" else "done"
    state = "closed early" if record.is_closed else state
    notes = record.calibration.lines() if record.protocol == "mvt" else []
    notes = [f"{notes[0]}{' and more' * (len(notes) > 1)}."] if notes else []
    if step := record.meta.step:
        adjusted = [one.sentence for one in record.meta.adjustments]  # Each has its own reason.
        if others := [text for text in step.departures if text not in adjusted]:
            notes += [*others, f"Reason: {step.reason.rstrip('.')}." if step.reason else NO_REASON]
        notes += adjusted
    notes += [f"It was recorded as {record.meta.participant}."] * record.disputed
    notes += [correction.sentence for correction in record.meta.corrections]
    return [
        stage.step.name,
        _UNFINISHED.get(record.state, state),
        f"{record.started:%Y-%m-%d %H:%M}",
        WORDS.get(verdicts.get(record.path, ""), ""),
        " ".join(notes),
    ]
