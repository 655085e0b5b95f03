"""Options that the commands without hardware share."""

from typing import Annotated

import typer

from rig.system.plugins import plugins

# By module, since loading every driver would slow every command down.
_AMPLIFIERS = [name for name, point in plugins("drivers").items() if ".sensors." not in point.value]
AmplifierOption = Annotated[
    str | None,
    typer.Option(
        metavar="A",
        help=f"{', '.join(_AMPLIFIERS)}. Default: the amplifier in the protocol's paper.",
    ),
]
ProfileOption = Annotated[
    str,
    typer.Option("--profile", metavar="P", help="control, stroke, or null (no simulated effects)."),
]
RealisticOption = Annotated[
    bool,
    typer.Option(
        "--realistic",
        help="Make the participant more realistic: weak or no coupling, displaced sources, motor "
        "units, sensory feedback, ECG and movement artefacts.",
    ),
]
SeedOption = Annotated[
    int,
    typer.Option(
        "--seed", metavar="N", min=0, help="The random seed, which chooses the virtual participant."
    ),
]
FaultOption = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND[:DEVICE]@S[+S]",
        help="A fault, its time and its length: unplug:eeg@30+5. Repeatable. Kinds: unplug, "
        "silent, skip, rubbish, restart, other-channels, cable; in simulate also window, "
        "disk-low, disk-full, disk-stall. For one electrode: loose:eeg.C3@30, unplug:eeg.C3@30.",
    ),
]
