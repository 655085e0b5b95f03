"""cortirig cohort"""

from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import OverwriteOption, SetOption, progress_bars, say
from cortirig.cli.rehearsal import RealisticOption


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the study.")],
    study: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PROTOCOL",
            help="abduction-hold, abduction-self-initiated, reach, wrist-cued or "
            "wrist-self-paced. Repeatable. Default: the first four.",
        ),
    ] = None,
    size: Annotated[int, typer.Option(metavar="N", help="Participants per group.")] = 6,
    null: Annotated[
        bool, typer.Option("--null", help="Simulate no effects in any participant.")
    ] = False,
    seed: Annotated[
        int,
        typer.Option(metavar="N", help="The random seed. Each seed gives different participants."),
    ] = 1,
    assignments: SetOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to use. Default: one per core.")
    ] = None,
    overwrite: OverwriteOption = False,
    realistic: RealisticOption = False,
) -> None:
    """Simulate a study of controls and patients, for planning and teaching."""
    from mocks.cohort import DEFAULT_STUDIES, simulate_cohort
    from rig.settings import parse_assignments

    with progress_bars() as progress:
        files = simulate_cohort(
            folder,
            study or DEFAULT_STUDIES,
            size=size,
            null=null,
            seed=seed,
            settings=parse_assignments(assignments),
            jobs=jobs,
            overwrite=overwrite,
            progress=progress,
            realistic=realistic,
        )
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    say(f"{folder} holds {len(files)} simulated sessions ({megabytes:.0f} MB). Analyse them with:")
    say(f'  cortirig study "{folder}"')
