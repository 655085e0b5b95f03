"""Write a visit's page into the participant's folder."""

import os
from pathlib import Path
from urllib.parse import quote

from cortirig.standing import score_at, step_cells
from cortirig.visit_page import history
from cortirig.visit_page.conduction import conduction_rows
from cortirig.visit_page.sessions import ShownSession, read_session
from rig.errors import CortirigError
from rig.recording.paths import quality_page_path
from rig.study.catalogue import Catalogue
from rig.study.participants import find_participant
from rig.study.visits import Course, Visit
from rig.system.files import write_text_durably
from rig.system.html import render_page
from rig.system.progress import Progress, no_progress

_MOST_COLUMNS = 6


def write_visit_page(
    study: Catalogue,
    course: Course,
    number: int | None = None,
    analyse: bool = True,
    progress: Progress = no_progress,
) -> Path:
    """Of the latest visit, unless `number` is given. `analyse` makes the results that it lacks."""
    who, begun = course.participant, [visit for visit in course.visits if visit.records]
    shown = [visit for visit in begun if number is None or visit.number <= number]
    if not shown or number not in (None, shown[-1].number):
        had = ", ".join(str(visit.number) for visit in begun)
        raise CortirigError(
            f"{who} has no recording{'' if number is None else f' of visit {number}'}.",
            remedy=f"These visits have: {had}." if had else "Check the ID with cortirig status.",
        )
    now, left_out = shown[-1], shown[1 : 1 - _MOST_COLUMNS]
    shown = [visit for visit in shown if visit not in left_out]
    visits = {
        visit.number: [
            read_session(stage, analyse, progress) for stage in [*visit.planned, *visit.others]
        ]
        for visit in shown
    }
    rehearsal = any(record.rehearsal for record in now.records)
    name = ["rehearsal" * rehearsal, f"visit-{now.number}", course.side]
    path = study.home(who) / f"{'_'.join(filter(None, name))}.html"

    def link(target: Path) -> str:
        return quote(Path(os.path.relpath(target, path.parent)).as_posix())

    is_only = len(course.visits) == 1
    scores = {visit: score_at(study, who, visit, is_only) for visit in visits}
    listed = find_participant(study.participants, who, now.number)
    facts = [
        _day(now),
        course.side and f"{course.side} arm tested",
        listed and listed.lesion_side and f"lesion in the {listed.lesion_side} hemisphere",
    ]
    page = render_page(
        ("cortirig.visit_page", "analysis.report"),
        "visit.html",
        title=f"{who}, visit {now.number}",
        facts=[fact for fact in facts if fact],
        rehearsal=rehearsal,
        standing=_standing(visits[now.number]),
        days={visit.number: _day(visit) for visit in shown},
        left_out=[visit.number for visit in left_out],
        scores=scores if any(score is not None for score in scores.values()) else {},
        blocks=history.blocks(visits),
        differences=list(history.differences(visits)),
        conduction=conduction_rows(visits[now.number]),
        sessions=[session for session in visits[now.number] if session.stage.record],
        link=link,
        quality_page=quality_page_path,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text_durably(path, page)
    return path


def _day(visit: Visit) -> str:
    return f"{min(record.started for record in visit.records):%Y-%m-%d}"


def _standing(sessions: list[ShownSession]) -> tuple[str, str, list[str]]:
    """The class of its box, a sentence, and what is amiss."""
    tones, amiss = set(), []
    for session in sessions:
        stage, quality, name = session.stage, session.quality, session.stage.step.name
        if stage.record is None:
            tone, text = "warn", "It is still due."
        elif quality is None:
            tone, text = "fail", f"Its recording is {step_cells(stage, {})[1]}."
        else:
            tone = quality.status
            text = " ".join(finding.text for finding in quality.findings)
        # An abandoned attempt or a practice spoils no visit.
        has_stand_in = any(o.stage.is_planned and o.stage.step.name == name for o in sessions)
        if tone != "pass" and not session.is_practice and (stage.is_planned or not has_stand_in):
            tones.add(tone)
            amiss.append(f"{name}: {text}")
    if "fail" in tones:
        return "fail", "Not every recording of this visit is usable.", amiss
    if any(session.stage.is_planned and session.stage.state != "done" for session in sessions):
        return "warn", "This visit is not finished.", amiss
    if tones:
        return "warn", "The recordings of this visit are usable, with reservations.", amiss
    return "pass", "The recordings of this visit are usable.", amiss
