from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cortirig.cli import visit as terminal
from cortirig.cli.common import RigOption, SideOption, progress_bars, say, warn
from cortirig.cli.visit import (
    NoAnalysisOption,
    NoCheckOption,
    ParticipantOption,
    ReasonOption,
    VisitOption,
)
from rig.errors import ConfigError, CortirigError

if TYPE_CHECKING:
    from mocks.simulation import Simulation
    from rig.config.model import Rig
    from rig.session.plan import SessionPlan
    from rig.study.catalogue import Catalogue
    from rig.study.visits import Course


def command(
    rig: RigOption,
    participant: ParticipantOption,
    visit: VisitOption = None,
    side: SideOption = None,
    simulate: Annotated[
        bool,
        typer.Option(
            "--simulate",
            help="Rehearse the visit quickly with a virtual participant.",
        ),
    ] = False,
    step: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Begin at this step instead of the next one that is due."
        ),
    ] = None,
    reason: ReasonOption = "",
    no_check: NoCheckOption = False,
    no_analysis: NoAnalysisOption = False,
) -> None:
    """Run the remaining steps of a participant's visit, as the study's plan lists them."""
    from cortirig.cli.keyboard import has_keyboard
    from rig.session.mirror import emulated_side, emulator_port
    from rig.session.plan import plan_session
    from rig.study.catalogue import Catalogue
    from rig.study.departures import stage_called
    from rig.study.participants import find_participant
    from rig.study.plan import PLAN_NAME, load_plan
    from rig.study.visits import Course

    loaded = terminal.open_rig(rig)
    plan, study = load_plan(loaded.folder), Catalogue.of_rig(loaded)
    if not (plan and plan.steps):
        raise ConfigError(
            f"There is no {PLAN_NAME} with steps beside {rig}.",
            remedy="cortirig init writes one for a new folder; copy it here. Or use cortirig run.",
        )
    if not participant.strip():
        raise ConfigError("The participant's ID is empty.", remedy="Give one, such as P01.")
    who, asks = study.spelling(participant), has_keyboard() and not simulate
    recovered = _finish_ended(study, who)
    study = Catalogue.of_rig(loaded)
    rehearsal = simulate or emulator_port(loaded) is not None
    listed = find_participant(study.participants, who, visit)
    earlier = {r.side for r in study.of(who) if r.side and r.rehearsal == rehearsal}
    side = side or (listed and listed.side) or emulated_side(loaded)
    side = side or (earlier.pop() if len(earlier) == 1 else None)
    side = side or ("right" if simulate else terminal.ask_arm() if asks else None)

    def course() -> Course:
        return Course(plan, Catalogue.of_rig(loaded), who, side, rehearsal)

    for last in course().visits if recovered and not step else ():
        is_that_visit = any(record.path in recovered for record in last.records)
        if is_that_visit and visit in (None, last.number) and last.next is None:
            say(f"\nVisit {last.number} of {who} is done.")
            _write_page(loaded, course(), last.number, not no_analysis)
            return
    number = _number(course(), visit, bool(step), asks)
    stage = stage_called(course().visit(number), step) if step else course().visit(number).next
    if stage is None:
        say(f"Nothing is due for {who}: visit {number} of {plan.visits} is done.")
        return
    if asks and side:
        terminal.ask_measurements(loaded, who, side)
    must_check, person = not no_check, None
    while stage:
        name, record = stage.step.name, stage.record
        may_go_on = record and (record.is_left_open or record.state == "recording")
        resumed = record.path if record and may_go_on else None
        say(f"\n{who}, visit {number}: {name}{' (resumed)' * bool(resumed)}")
        if asks and not typer.confirm("Start it?", default=True):
            return
        make_plan = partial(
            plan_session,
            plan.source_of(stage.step),
            participant=who,
            visit=number,
            step=name,
            reason=reason,
            resume=bool(resumed),
            out=resumed,
            emulated=simulate,
        )
        if simulate:
            from cortirig.console.training import virtual_person

            # One person sits all the steps, so that a tiring step shows in the next.
            person = person or virtual_person(who, listed, side or "right", number)
            _rehearse(loaded, make_plan, person)
        else:
            session = terminal.plan_asking(partial(make_plan, loaded), side, ask_lengths=False)
            terminal.run_in_terminal(session, must_check)
            must_check = False
        now = course().visit(number)
        if stage_called(now, name).state != "done":
            raise CortirigError(
                f"{name} did not reach its end.",
                remedy="The same command resumes it. To continue without it, add --step and the "
                "name of another step. To close it permanently, do so with cortirig correct "
                "--close.",
            )
        later = now.planned[now.planned.index(stage_called(now, name)) + 1 :]
        stage = next((one for one in later if one.state != "done"), None)
    left = [one.step.name for one in now.planned if one.state != "done"]
    but = (f", except for {', '.join(left)}") * bool(left)
    say(f"\nVisit {number} of {who} is done{but}.")
    _write_page(loaded, course(), number, not no_analysis)


def _finish_ended(study: "Catalogue", who: str) -> list[Path]:
    """Recover the sessions that were cut off after their end, while their file was being made."""
    from rig.recording.finish import recover
    from rig.session.engine import outcome_of
    from rig.study.records import has_ended

    ended = [record for record in study.of(who) if has_ended(record)]
    for record in ended:
        say(f"{record.path.name} was cut off while it was being saved. It is saved now.")
        with progress_bars() as progress:
            terminal.show_outcome(outcome_of(recover(record.path, progress)))
    return [record.path for record in ended]


def _write_page(rig: "Rig", course: "Course", number: int, analyse: bool) -> None:
    """The visit is recorded, so nothing that happens here makes the command fail."""
    from cortirig.visit_page.page import write_visit_page
    from rig.study.catalogue import Catalogue

    later = f'cortirig report "{rig.folder}" --participant "{course.participant}" --visit {number}'
    try:
        with progress_bars() as progress:
            page = write_visit_page(Catalogue.of_rig(rig), course, number, analyse, progress)
        say(f"Visit page:   {page}")
    except (Exception, KeyboardInterrupt) as error:
        why = f" ({error})" * bool(str(error))
        warn(f"The recordings are saved, but the visit's page was not written{why}. Run: {later}")


def _number(course: "Course", given: int | None, at_step: bool, asks: bool) -> int:
    if given is not None:
        if not 1 <= given <= course.plan.visits:
            remedy = (
                f"It has {course.plan.visits}. Correct --visit, or {course.plan.where('visits')}."
            )
            raise ConfigError(f"The plan has no visit {given}.", remedy=remedy)
        return given
    number = course.due
    if course.visit(number).next is None and number < course.plan.visits and not at_step:
        question = f"Visit {number} was done today. Begin visit {number + 1} now?"
        number += not asks or typer.confirm(question, default=False)
    elif number > 1 and not course.visit(number).records and course.visit(number - 1).next:
        warn(f"Visit {number - 1} was left unfinished. To continue it, add --visit {number - 1}.")
    return number


def _rehearse(rig: "Rig", make_plan: Callable[..., "SessionPlan"], person: "Simulation") -> None:
    from cortirig.cli.terminal import Alarms

    def planned(served: "Rig") -> "SessionPlan":
        plan = make_plan(served, side=person.side, seed=person.seed)
        for warning in plan.warnings:
            warn(warning)
        return plan

    if any(rig.address(name).scheme == "lsl" for name in rig.devices):
        remedy = "Rehearse with cortirig emulate, and use the rig file that it writes."
        raise ConfigError("LSL streams exist in real time only.", remedy=remedy)
    try:
        with progress_bars() as person.progress:
            outcome = person.run(rig, planned, observers=[Alarms()])
    except KeyboardInterrupt as stopped:
        raise CortirigError(str(stopped) or "Stopped before anything was recorded.") from None
    terminal.show_outcome(outcome)
    terminal.require_no_failure(outcome)
