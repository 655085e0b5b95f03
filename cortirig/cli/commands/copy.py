from typing import Annotated

import typer

from cortirig.cli.common import RigOption, progress_bars, say, warn
from rig.errors import ConfigError


def command(
    rig: RigOption,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Read every backup copy again, and compare it with its original."
        ),
    ] = False,
) -> None:
    """Create the missing backup copies of finished recordings."""
    from rig.config.load import load_rig
    from rig.study.copies import make_copies

    loaded = load_rig(rig)
    if loaded.copy_folder is None:
        raise ConfigError(
            f"{loaded.label} names no second folder.", remedy='Add copy_dir = "FOLDER" at its top.'
        )
    with progress_bars() as progress:
        copied = make_copies(
            loaded.data_folder, loaded.copy_folder, verify, progress, study=loaded.folder, warn=warn
        )
    say(f"Copied {len(copied)}. Every finished recording has a copy in {loaded.copy_folder}.")
