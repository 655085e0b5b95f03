from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import (
    OverwriteOption,
    ProtocolArgument,
    SetOption,
    SideOption,
    progress_bars,
    spare_the_collector,
)
from cortirig.cli.rehearsal import (
    AmplifierOption,
    FaultOption,
    ProfileOption,
    RealisticOption,
    SeedOption,
)
from cortirig.cli.visit import ReasonOption, ResumeOption, require_no_failure, show_outcome
from rig.errors import ConfigError, CortirigError


def command(
    protocol: ProtocolArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE.h5", help="The recording.")],
    amplifier: AmplifierOption = None,
    rig: Annotated[
        Path | None,
        typer.Option("--rig", metavar="FILE", help="Simulate the devices in this rig file."),
    ] = None,
    profile: ProfileOption = "control",
    seed: SeedOption = 1,
    side: SideOption = None,
    visit: Annotated[
        int,
        typer.Option(
            min=1, help="The visit's number. The virtual participant improves at later visits."
        ),
    ] = 1,
    realtime: Annotated[
        bool,
        typer.Option("--realtime", help="Run in real time, with real sockets and serial ports."),
    ] = False,
    window: Annotated[
        bool,
        typer.Option("--window", help="Show the cue window. The session then runs in real time."),
    ] = False,
    faults: FaultOption = None,
    resume: ResumeOption = False,
    settings: SetOption = None,
    overwrite: OverwriteOption = False,
    realistic: RealisticOption = False,
    arm_outputs: Annotated[
        bool, typer.Option(help="A virtual operator arms the outputs that the protocol uses.")
    ] = True,
    reason: ReasonOption = "",
) -> None:
    """Run a whole session on the virtual participant, with the calibration it needs."""
    if not (realtime or window):  # Rare collections are long ones.
        spare_the_collector()
    from cortirig.cli.terminal import Alarms
    from mocks.simulation import simulate
    from rig.config.load import load_rig
    from rig.settings import parse_assignments

    if rig and amplifier:
        raise ConfigError("A rig file names its own amplifier. Give --rig or --amplifier.")
    try:
        with progress_bars() as progress:
            outcome = simulate(
                protocol,
                out,
                amplifier=amplifier,
                profile=profile,
                seed=seed,
                side=side or "right",
                settings=parse_assignments(settings),
                visit=visit,
                faults=faults or (),
                rig=load_rig(rig) if rig else None,
                realtime=realtime,
                window=window,
                resume=resume,
                overwrite=overwrite,
                observers=[Alarms()],
                progress=progress,
                realistic=realistic,
                arm_outputs=arm_outputs,
                reason=reason,
            )
    except KeyboardInterrupt as stopped:
        raise CortirigError(str(stopped) or "Stopped before anything was recorded.") from None
    show_outcome(outcome)
    require_no_failure(outcome)
