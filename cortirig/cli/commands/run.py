from functools import partial
from typing import Annotated

import typer

from cortirig.cli.common import ProtocolArgument, RigOption, SetOption, SideOption
from cortirig.cli.visit import (
    NoCheckOption,
    ReasonOption,
    ResumeOption,
    VisitOption,
    open_rig,
    plan_asking,
    run_in_terminal,
)


def command(
    protocol: ProtocolArgument,
    rig: RigOption,
    participant: Annotated[
        str, typer.Option("--participant", metavar="ID", help="The participant's ID.")
    ] = "",
    side: SideOption = None,
    visit: VisitOption = None,
    resume: ResumeOption = False,
    practice: Annotated[
        bool,
        typer.Option(
            "--practice",
            help="Practise the task with the mouse. No devices are used and nothing is recorded.",
        ),
    ] = False,
    no_check: NoCheckOption = False,
    settings: SetOption = None,
    reason: ReasonOption = "",
) -> None:
    """Run a study session, after a pre-flight check."""
    from rig.config.load import load_rig
    from rig.session.plan import plan_session
    from rig.settings import parse_assignments

    values = parse_assignments(settings)
    if practice:
        from cortirig.cli.terminal import Terminal
        from rig.session.practice import Practice

        display = load_rig(rig).display
        Practice(protocol, display, values, [Terminal(display.buttons)]).run()
        return
    make_plan = partial(
        plan_session,
        protocol,
        open_rig(rig),
        participant,
        visit=visit,
        resume=resume,
        settings=values,
        reason=reason,
    )
    plan = plan_asking(make_plan, side)
    run_in_terminal(plan, check=not no_check)
