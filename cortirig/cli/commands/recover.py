from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import progress_bars, say, warn
from cortirig.cli.visit import show_outcome


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5", help="The recording, or its journal.")],
) -> None:
    """Finish a recording that was interrupted by a crash or a power cut."""
    from rig.errors import RecordingError
    from rig.recording.finish import recover
    from rig.recording.journal import is_journal
    from rig.recording.paths import journal_path, recording_path
    from rig.recording.reader import read_meta
    from rig.session.engine import outcome_of

    if file.is_dir():
        raise RecordingError(f"{file} is a folder.", remedy="Name the .h5.journal file in it.")
    path = recording_path(file)
    if path.is_file() and not (journal_path(path).exists() or is_journal(path)):
        read_meta(path)
        say(f"{path} is finished already. There was nothing to recover.")
    else:
        with progress_bars() as progress:
            given, path = path, recover(path, progress)
        if path != given:
            say(f"{given} is unchanged. The contents of its journal were saved in a separate file.")
    outcome = outcome_of(path)
    for warning in outcome.meta.warnings:
        warn(warning)
    show_outcome(outcome)
