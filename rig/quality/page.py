"""The page that every session ends with."""

from contextlib import suppress

from rig.quality.assess import Quality, assess
from rig.recording.calibration import Calibration
from rig.recording.meta import Meta
from rig.recording.paths import quality_page_path
from rig.recording.reader import Recording
from rig.recording.task import task_efforts
from rig.system.files import write_text_durably
from rig.system.html import render_page


def _effort_lines(meta: Meta) -> list[str]:
    """A sentence for each effort of the task, with its arm, muscle and MVT."""
    lines, maxima = [], Calibration.of(meta).mvt
    for effort in task_efforts(meta):
        facts = [f"{effort.side(meta.side) or effort.arm} arm"]
        facts += [effort.muscle.replace("_", " ")] if effort.muscle else []
        facts += [f"MVT {maxima[effort.name]:.1f} {effort.unit}"] if effort.name in maxima else []
        lines.append(f"Effort: {effort.words} ({', '.join(facts)}).")
    return lines


def write_quality_page(recording: Recording) -> Quality:
    """Assess a recording, and write its quality page beside it.

    Args:
        recording: An open recording.

    Returns:
        The assessment. It is returned even if the page cannot be written.
    """
    quality, events = assess(recording), recording.events
    page = render_page(
        "rig",
        "quality.html",
        title=f"Session quality: {recording.path.name}",
        meta=recording.meta,
        quality=quality,
        efforts=_effort_lines(recording.meta),
        happenings=list(events[events.stream.isin(["operator", "session"])].itertuples()),
    )
    # On a full disk the verdict still reaches the operator, and `info` repeats it.
    with suppress(OSError):
        write_text_durably(quality_page_path(recording.path), page)
    return quality
