"""cortirig view"""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.asking import RateOption, SampleWidthOption, UnitOption, open_asking
from cortirig.cli.common import EmgOption, EventOption, PairOption, SetOption, SideOption, say
from cortirig.desktop import require_screen
from rig.errors import CortirigError


def command(
    file: Annotated[Path, typer.Argument(help="A recording, or a vendor's file.")],
    method: Annotated[
        str | None,
        typer.Option(metavar="M", help="Show what this method rejects. Default: as for analyze."),
    ] = None,
    emg: EmgOption = None,
    side: SideOption = None,
    event: EventOption = None,
    pair: PairOption = None,
    assignments: SetOption = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    sample_width: SampleWidthOption = None,
) -> None:
    """Browse a recording, and mark bad channels, stretches and trials."""
    from contextlib import ExitStack

    from rig.recording.paths import marks_path
    from rig.settings import parse_assignments

    require_screen(f"type the marks into {marks_path(file).name}")
    if not find_spec("mne_qt_browser"):
        raise CortirigError("MNE's Qt browser is missing.", remedy='Run: pip install ".[lab]"')
    from cortirig.viewer.app import checks_for, run_viewer

    with ExitStack() as stack:
        recording = open_asking(stack, file, rate, unit, sample_width)
        checks = checks_for(
            recording,
            method,
            parse_assignments(assignments),
            emg=emg,
            side=side,
            event=event,
            pair=pair,
        )
        marks = run_viewer(recording, checks, event)
    for mark in marks:
        say(f"{mark.text}.")
    say(f"The marks are in {marks_path(file)}." if marks else "Nothing is marked.")
