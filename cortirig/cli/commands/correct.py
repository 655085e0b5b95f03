"""cortirig correct"""

from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import SideOption, progress_bars, say, warn
from rig.errors import ConfigError


def command(
    file: Annotated[Path, typer.Argument(help="A recording, or a vendor's file.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="The reason for the correction.")],
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="The person who was really recorded.")
    ] = None,
    side: SideOption = None,
    visit: Annotated[
        int | None, typer.Option(min=0, max=999, metavar="N", help="The correct visit number.")
    ] = None,
    close: Annotated[
        bool, typer.Option("--close", help="Close an unfinished session, so it is never resumed.")
    ] = False,
) -> None:
    """Correct a recording's person, arm or visit. The recording itself is never edited."""
    from rig.formats.readers import is_ours
    from rig.recording.finish import recover
    from rig.recording.meta import Labels
    from rig.recording.paths import corrections_path, is_companion, journal_path, recording_path
    from rig.session.engine import outcome_of
    from rig.study.correcting import correct

    path = recording_path(file)
    if is_companion(path) or (path.is_dir() and path.suffix.lower() != ".mff"):
        raise ConfigError(f"{path} is not a recording.", remedy="Name one .h5 file.")
    is_recording = is_ours(path)
    labels = Labels(participant=participant, side=side, visit=visit)
    done = correct(path, labels, reason, close=close, is_vendor_file=not is_recording)
    if close and journal_path(path).exists():
        with progress_bars() as progress:
            path = recover(path, progress)
    if is_recording and not journal_path(path).exists():
        outcome_of(path)  # The quality page names the person and the arm.
    if done.correction is None:
        say(f"{path} has these values already. Nothing was changed.")
        return
    for text in done.warnings:
        warn(text)
    say(done.correction.sentence)
    say(f"Keep {corrections_path(path)} with the recording.")
    say("Reports and exports that were made before still have the old values: make them again.")
