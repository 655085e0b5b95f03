"""Compare files of one session, to tell a copy or an earlier state from the fullest one."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rig.errors import RecordingError
from rig.recording.joining import Relation, relate
from rig.recording.paths import journal_path
from rig.study.records import Record

_REALIGNED_S = 1.0
"""A part's length changes by less when its session is aligned again."""


def holds_parts(fuller: Record, record: Record) -> bool:
    """A part that was cut off and then resumed does not hold the same part played to its end."""
    theirs = {part.get("started"): part for part in fuller.meta.parts}
    return all(
        (other := theirs.get(part.get("started"))) is not None
        and _length_s(other) > _length_s(part) - _REALIGNED_S
        and (other.get("ending") != "interrupted" or part.get("ending") == "interrupted")
        for part in record.meta.parts
    )


def _length_s(part: dict[str, Any]) -> float:
    return part.get("stop", 0.0) - part.get("start", 0.0)


def fuller_state(record: Record, others: Iterable[Record]) -> Record | None:
    """The file of the same session that holds all of this old state, which a backup put back."""
    for other in others:
        is_same = (other.started, other.meta.seed) == (record.started, record.meta.seed)
        if not (is_same and other.is_finished) or other.path == record.path:
            continue
        if record.state == "cut_off":
            with suppress(OSError, RecordingError), journal_path(record.path).open("rb") as journal:
                if relate(other.path, journal)[0] is Relation.STALE:
                    return other
        elif record.is_finished and holds_parts(other, record) and not holds_parts(record, other):
            return other
    return None
