from functools import partial

import typer

from cortirig.cli.common import RigOption, SetOption, SideOption
from cortirig.cli.visit import (
    NoCheckOption,
    ParticipantOption,
    ReasonOption,
    ResumeOption,
    VisitOption,
    open_rig,
    plan_asking,
    run_in_terminal,
)


def command(
    rig: RigOption,
    participant: ParticipantOption,
    side: SideOption = None,
    visit: VisitOption = None,
    resume: ResumeOption = False,
    no_check: NoCheckOption = False,
    settings: SetOption = None,
    reason: ReasonOption = "",
) -> None:
    """Calibrate a participant's maximum voluntary torque or force."""
    from rig.session.plan import plan_session
    from rig.settings import parse_assignments

    make_plan = partial(
        plan_session,
        "mvt",
        open_rig(rig),
        participant,
        visit=visit,
        resume=resume,
        settings=parse_assignments(settings),
        reason=reason,
    )
    plan = plan_asking(make_plan, side)
    if not run_in_terminal(plan, check=not no_check).meta.result:
        raise typer.Exit(1)
