from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import OverwriteOption
from cortirig.cli.visit import run_in_terminal
from rig.errors import ConfigError


def command(
    seconds: Annotated[float, typer.Option("--seconds", metavar="N", help="Seconds to record.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.h5", help="The recording.")],
    urls: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[URL]...", help="Device addresses, such as biosemi://127.0.0.1:8888?cap=32."
        ),
    ] = None,
    rig: Annotated[
        Path | None,
        typer.Option("--rig", metavar="FILE", help="Record every device in this rig file."),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Record devices without a protocol."""
    from rig.config.load import load_rig, rig_from_urls
    from rig.session.plan import plan_recording

    if bool(urls) == bool(rig):
        raise ConfigError("Give either device URLs or --rig FILE.")
    devices = load_rig(rig) if rig else rig_from_urls(urls or ())
    run_in_terminal(plan_recording(devices, out, seconds, overwrite), check=False)
