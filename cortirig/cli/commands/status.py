from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cortirig.cli.common import JsonOption, print_json, print_table, progress_bars, say, warn

if TYPE_CHECKING:
    from rig.study.visits import Stage


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.")],
    as_json: JsonOption = False,
) -> None:
    """Show each participant's visits: what is done, how good it is, and what is due."""
    from analysis.planned import checked_plan
    from cortirig.standing import STEP_COLUMNS, courses, score_at, step_cells
    from rig.formats.readers import is_vendor_recording
    from rig.quality.verdicts import verdicts
    from rig.study.catalogue import Catalogue

    study, plan = Catalogue.of_folder(folder), checked_plan(folder)
    everybody = [(course, course.visits) for course in courses(plan, study)]
    records = [r for _, visits in everybody for visit in visits for r in visit.records]
    with progress_bars() as progress:
        judged = verdicts(study.data, [r.path for r in records if r.is_finished], progress)
    warnings = [*map(str, study.notices), *_about_copies(folder)]
    for course, _ in everybody if plan and plan.steps else ():
        warnings += [*filter(None, [course.allocation.doubt]), *map(str, course.allocation.notices)]
    warnings = list(dict.fromkeys(warnings))
    if records and all(record.rehearsal for record in records):
        warnings.append("These are rehearsals. They stop counting once a person is recorded.")
    for text in warnings:
        warn(text)

    listed, rows = [], []
    for course, visits in everybody:
        for visit in visits:
            stages = [*visit.planned, *visit.others]
            score = score_at(study, course.participant, visit.number, len(visits) == 1)
            listed.append(
                {
                    "participant": course.participant,
                    "side": course.side,
                    "visit": visit.number,
                    "fugl_meyer": score,
                    "steps": [_as_json(stage, judged) for stage in stages],
                }
            )
            lead = [course.participant, course.side or "", str(visit.number)]
            lead.append("" if score is None else f"{score:g}")
            cells = [step_cells(stage, judged) for stage in stages]
            if len(cells) > 1 and not visit.records:
                cells = [[f"all {len(cells)} steps", *cells[0][1:]]]
            rows += [[*(lead if at == 0 else [""] * 4), *one] for at, one in enumerate(cells)]
    if as_json:
        print_json(
            {
                "format": "cortirig-status",
                "format_version": 1,
                "visits": listed,
                "warnings": warnings,
            }
        )
    elif rows:
        print_table(["Participant", "Arm", "Visit", "Fugl-Meyer", *STEP_COLUMNS], rows)
    else:
        if plan and plan.steps:
            for number in range(1, plan.visits + 1):
                names = [step.name for step in plan.steps if plan.is_at(step, number)]
                say(f"Visit {number}: {', '.join(names)}")
        if any(map(is_vendor_recording, study.files)):
            say("There are only other programs' recordings here, which status does not list.")
            say("To analyse them, run cortirig study.")
        else:
            say("Nobody has been recorded yet.")


def _as_json(stage: "Stage", judged: dict[Path, Any]) -> dict[str, Any]:
    record = stage.record
    step = record.meta.step if record else None
    return {
        "protocol": (record and record.protocol) or stage.step.protocol_name,
        "name": stage.step.name,
        "planned": stage.is_planned,
        "practice": step.practice if step else stage.step.practice,
        "state": stage.state,
        "file": str(record.path.absolute()) if record else None,
        "started": record.started.isoformat(timespec="seconds") if record else None,
        "quality": judged.get(record.path) if record else None,
        "departures": step.departures if step else [],
        "reason": (step and step.reason) or None,
        "closed": bool(record and record.is_closed),
        "corrections": [one.model_dump() for one in record.meta.corrections] if record else [],
    }


def _about_copies(folder: Path) -> list[str]:
    from rig.config.load import load_rig
    from rig.errors import CortirigError
    from rig.study.copies import lacking_copies

    try:
        return [str(notice) for notice in lacking_copies(load_rig(folder))]
    except CortirigError:  # A computer that only analyses may lack the rig file, or its drivers.
        return []
