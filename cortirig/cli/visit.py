"""What the commands that record share: questions, the pre-flight and the closing words."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from cortirig.cli.common import progress_bars, say, warn
from rig.body.sides import Side
from rig.errors import CortirigError

if TYPE_CHECKING:
    from rig.config.model import Rig
    from rig.session.engine import Outcome
    from rig.session.plan import SessionPlan

ParticipantOption = Annotated[
    str, typer.Option("--participant", metavar="ID", help="The participant's ID.")
]
VisitOption = Annotated[
    int | None,
    typer.Option("--visit", min=0, help="The visit's number, if the study has several visits."),
]
ResumeOption = Annotated[
    bool,
    typer.Option(
        "--resume", help="Continue the latest session from the trial that was interrupted."
    ),
]
NoCheckOption = Annotated[bool, typer.Option("--no-check", help="Skip the pre-flight check.")]
NoAnalysisOption = Annotated[
    bool,
    typer.Option(
        "--no-analysis", help="Run no new analyses. The visit's page shows only existing results."
    ),
]
ReasonOption = Annotated[
    str, typer.Option("--reason", metavar="TEXT", help="Why this departs from the study's plan.")
]


def open_rig(path: Path) -> "Rig":
    """Its study's plan is checked whole, before anybody sits through a session of it."""
    from analysis.planned import checked_plan
    from rig.config.load import load_rig

    rig = load_rig(path)
    checked_plan(rig.folder, own_files=True)
    return rig


def plan_asking(
    make_plan: Callable[..., "SessionPlan"], side: Side | None, ask_lengths: bool = True
) -> "SessionPlan":
    """`make_plan` takes the side. An operator at a keyboard is asked for what nothing tells."""
    from cortirig.cli.keyboard import has_keyboard

    plan = make_plan(side=side)
    if plan.earlier.parts or not has_keyboard():
        return plan
    if plan.meta.side is None:
        plan = make_plan(side=(side := ask_arm()))
    meta = plan.meta
    # After the MVT it is too late: other lengths would void it.
    is_needed = ask_lengths and (meta.protocol == "mvt" or not meta.calibration)
    if is_needed and meta.side and any(notice.topic == "measurements" for notice in plan.notices):
        ask_measurements(plan.rig, meta.participant or "", meta.side)
        plan = make_plan(side=side)
    if (step := plan.meta.step) and step.departures and not step.reason:
        say(f"This departs from the plan: {' '.join(step.departures)}")
        while not step.reason:
            step.reason = typer.prompt("Why? (Ctrl-C cancels)").strip()
        plan.notices = [notice for notice in plan.notices if notice.topic != "departure"]
    return plan


def ask_arm() -> Side:
    while True:
        answer = typer.prompt("Which arm is tested, left or right?").strip().lower()
        if arm := next((arm for arm in get_args(Side) if answer in (arm, arm[0])), None):
            return arm


def ask_measurements(rig: "Rig", participant: str, side: Side) -> None:
    """For the lengths that are lacking, if somebody is at the keyboard."""
    from cortirig.cli.keyboard import has_keyboard
    from rig.preflight.calibration import parse_value
    from rig.session.mirror import is_emulated
    from rig.study import measurements
    from rig.study.catalogue import Catalogue

    home, rehearsal = Catalogue.of_rig(rig).home(participant), is_emulated(rig)
    own = measurements.read_measurements(rig, home, side, rehearsal)
    lacking = measurements.lengths_lacking(rig, own)
    while lacking and has_keyboard():
        try:
            values = {}
            for key in lacking:
                words, how, unit, _, _ = measurements.QUANTITIES[key]
                question = f"{participant}'s {side} {words}, {how}, in {unit} (Enter: later)"
                if text := typer.prompt(question, "", show_default=False).strip():
                    values[key] = parse_value(text, unit)
            measurements.save_arm(home, side, values, rehearsal)
            return
        except CortirigError as error:
            warn(str(error))


def run_in_terminal(plan: "SessionPlan", check: bool) -> "Outcome":
    from cortirig.cli.checks import show_checks
    from cortirig.cli.terminal import Terminal
    from rig.session.engine import Session
    from rig.session.shortcuts import check_plan

    for warning in plan.warnings:
        warn(warning)
    if plan.meta.emulated:
        say("This rig is emulated: the recording is marked as a rehearsal.")
    if check:
        with progress_bars() as progress:
            checks = check_plan(plan, progress)
        show_checks(checks)
        if any(found.status == "fail" for found in checks):
            raise CortirigError(
                "The pre-flight failed, so nothing was started. Fix the problems that it lists, "
                "or add --no-check to start anyway."
            )
    with progress_bars() as progress:
        outcome = Session(plan, [Terminal(plan.rig.display.buttons)]).run(progress)
    if outcome.path != plan.path:
        warn(f"{plan.path} could not be written, so the recording went to {outcome.path}.")
    show_outcome(outcome)
    require_no_failure(outcome)
    return outcome


def show_outcome(outcome: "Outcome") -> None:
    from rig.recording.calibration import Calibration
    from rig.recording.paths import quality_page_path

    for line in Calibration.of(outcome.meta).lines() * (outcome.meta.protocol == "mvt"):
        say(line)
    say(outcome.quality.verdict)
    for finding in outcome.quality.findings:
        say(f"  - {finding.text}")
    clean = outcome.quality.clean_sentence
    if clean and not any(finding.text in clean for finding in outcome.quality.findings):
        say(clean)
    for output in outcome.quality.outputs:
        say(f"Pulses on {output.name}: {output.sent} sent, {sum(output.refused.values())} refused.")
    say(f"Recording:    {outcome.path}")
    if quality_page_path(outcome.path).exists():
        say(f"Quality page: {quality_page_path(outcome.path)}")


def require_no_failure(outcome: "Outcome") -> None:
    if outcome.meta.ending == "failed":
        raise CortirigError(" ".join(["The session had to be stopped.", *outcome.meta.warnings]))
