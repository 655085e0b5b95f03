from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.asking import RateOption, SampleWidthOption, UnitOption, open_asking
from cortirig.cli.common import JsonOption, print_json
from rig.errors import RecordingError


def command(
    file: Annotated[Path, typer.Argument(help="A recording, or a vendor's file.")],
    as_json: JsonOption = False,
    rate: RateOption = None,
    unit: UnitOption = None,
    sample_width: SampleWidthOption = None,
) -> None:
    """Show a recording's streams, trials, gaps, alignment and quality."""
    from cortirig.cli.summary import show_summary, summarise
    from rig.recording.paths import journal_path, recording_path
    from rig.study.records import look_at
    from rig.system.lock import is_being_written

    path = recording_path(file)
    if is_being_written(path):
        raise RecordingError(
            f"{path} is being recorded right now. Try again after the session has ended."
        )
    if journal_path(path).exists() and look_at(path).state == "cut_off":
        raise RecordingError(
            f'{path} is unfinished: it was cut off. Finish it with: cortirig recover "{path}", '
            "or continue the session by adding --resume to the command that started it."
        )
    with ExitStack() as stack:
        recording = open_asking(stack, path, rate, unit, sample_width)
        summary = summarise(recording) | {"file": str(path)}
    if as_json:
        print_json(summary)
    else:
        show_summary(summary, recording.meta)
