from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import OverwriteOption, progress_bars, say, warn
from rig.errors import CortirigError


def command(
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, a vendor's file or a study folder.")
    ],
    to: Annotated[str, typer.Option(metavar="FORMAT", help="bids, brainvision or fif.")],
    out: Annotated[
        Path,
        typer.Option(metavar="PATH", help="A folder, or for one recording a .vhdr or .fif file."),
    ],
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="The ID to use in place of the recording's.")
    ] = None,
    anonymize: Annotated[
        bool,
        typer.Option("--anonymize", "--anonymise", help="Shift dates and drop notes, for sharing."),
    ] = False,
    unblind: Annotated[
        bool, typer.Option("--unblind", help="Include the settings that the plan allocated.")
    ] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a recording or a whole study as BIDS, BrainVision or FIF."""
    from rig.formats.exporting import export

    with progress_bars() as progress:
        result = export(
            source,
            to,
            out,
            participant=participant,
            anonymize=anonymize,
            unblind=unblind,
            overwrite=overwrite,
            progress=progress,
        )
    for text in result.warnings:
        warn(text)
    for target in result.written.values():
        say(f"Wrote {target}")
    if result.failed:
        total = len(result.failed) + len(result.written)
        reasons = "".join(f"\n  {path.name}: {why}" for path, why in result.failed.items())
        raise CortirigError(
            f"{len(result.failed)} of {total} recordings were not exported:{reasons}"
        )
