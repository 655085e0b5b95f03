from pathlib import Path
from typing import Annotated

import typer

from cortirig.desktop import require_screen
from rig.errors import ConfigError


def command(
    rig: Annotated[
        Path | None,
        typer.Option(
            "--rig", metavar="FILE", help="The rig file. Without it, the console asks for one."
        ),
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Train on a virtual participant, without hardware.")
    ] = False,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault",
            metavar="KIND[:DEVICE]@S[+S]",
            help="With --simulate, a device fault to rehearse in each session: unplug:eeg@30+5.",
        ),
    ] = None,
) -> None:
    """Run a whole visit from one window."""
    if rig and simulate:
        raise ConfigError("Training uses its own simulated rigs. Give either --rig or --simulate.")
    if faults and not simulate:
        raise ConfigError("Faults can be rehearsed only in training. Add --simulate.")
    if rig:
        _check_rig(rig)
    if faults:
        _check_faults(faults)
    require_screen("use cortirig run in this terminal")
    from cortirig.console.app import run_console

    run_console(rig, simulate, faults or ())


def _check_rig(rig: Path) -> None:
    from cortirig.console.announcement import running_session
    from rig.config.load import load_rig

    # A rig file that was spoilt meanwhile must not keep the operator from a running session.
    if not running_session(rig):
        load_rig(rig)


def _check_faults(faults: list[str]) -> None:
    from mocks.faults import DEVICE_FAULTS, SimulatedFault
    from rig.config.load import parse_rig
    from rig.config.template import rig_text

    kinds = (*DEVICE_FAULTS, "cable")
    for text in faults:
        if SimulatedFault.parse(text, parse_rig(rig_text())).kind not in kinds:
            raise ConfigError(f"--fault {text}: the console rehearses {', '.join(kinds)}.")
