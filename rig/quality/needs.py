"""What a session's default analyses need: which channels, which part of each trial, how much."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from rig.body.signals import Muscle
from rig.recording.meta import Meta
from rig.recording.task import analysed_span, task_of

_NOT_THE_TASK = ("rest", "training", "maximum")


@dataclass(frozen=True)
class Need:
    """The least that one analysis accepts, with its default settings."""

    seconds: int = 0
    trials: int = 0
    """Trials whose analysed part is clean throughout."""
    around_onset_s: tuple[float, float] | None = None
    last_s: float | None = None
    """If one of these two is set, it is the part of a trial that the analysis reads."""
    muscle: str = ""
    """Among several muscles, it takes the one whose name contains this."""
    muscles: int = 1
    reads_eeg: bool = True
    """If not, it reads short sweeps of EMG, and clean seconds are not counted."""


NEEDS = {
    "mplv": Need(seconds=10, muscle="middle_deltoid"),
    "coherence": Need(seconds=5),
    "coupling": Need(seconds=10),
    "multitaper": Need(seconds=32, muscle="wrist_extensor"),  # One epoch from each of 8 × 4 s.
    "overlap": Need(seconds=10, last_s=2.0, muscles=2),
    "ar-coherence": Need(trials=8, around_onset_s=(-1.5, 4.5)),
    "mep": Need(reads_eeg=False),
    "erd": Need(trials=6),
}
"""By method. A test holds these to the methods' own settings, which `rig` cannot import."""


def need_of(meta: Meta) -> Need:
    """What all of the session's default analyses need together. The first sets the rest."""
    needs = [NEEDS[name] for name in meta.analyses if name in NEEDS] or [Need()]
    seconds, trials = max(n.seconds for n in needs), max(n.trials for n in needs)
    return replace(needs[0], seconds=seconds, trials=trials)


def counts_seconds(meta: Meta) -> bool:
    """Whether the session has a task whose EEG is watched and whose clean seconds are counted."""
    return meta.protocol not in (None, "mvt") and need_of(meta).reads_eeg


def task_muscles(meta: Meta) -> list[Muscle]:
    """The muscles that the task depends on.

    These are the ones that the protocol names. If it names none but has default analyses, they are
    the muscles that those would take. An MVT calibration judges its own EMG, and depends on none.
    """
    task = task_of(meta)
    if meta.protocol == "mvt":
        return []
    if task.muscles or not meta.analyses:
        return [muscle for name in task.muscles for muscle in meta.muscles if muscle.name == name]
    arms = ("tested" if task.side == meta.side else "other", task.side)
    working = [muscle for muscle in meta.muscles if muscle.arm in arms]
    preferred = [muscle for muscle in working if need_of(meta).muscle in muscle.name.lower()]
    return preferred if len(preferred) == 1 else working


def spare_muscles(meta: Meta) -> list[str]:
    """Those of `task_muscles` that the analyses leave out when they are often faulty."""
    return [] if task_of(meta).muscles else [muscle.name for muscle in task_muscles(meta)]


def task_spans(meta: Meta, trials: Iterable[Mapping[str, Any]]) -> dict[int, tuple[float, float]]:
    """By attempt, the start and stop of the part that is analysed of each valid trial of the task.

    Rests count only in a session that has nothing else.
    """
    rows, need = list(trials), need_of(meta)
    only_rest = all(row["condition"] == "rest" for row in rows) and not meta.analyses
    spans = {}
    for place, row in enumerate(rows, 1):
        if not row["valid"] or (row["condition"] in _NOT_THE_TASK and not only_rest):
            continue
        start, stop = analysed_span(row)
        onset = row.get("onset_time", math.nan)
        if need.around_onset_s and math.isfinite(onset):
            start, stop = onset + need.around_onset_s[0], onset + need.around_onset_s[1]
        elif need.last_s:
            start = max(start, stop - need.last_s)
        spans[int(row.get("attempt", place))] = (start, stop)
    return spans
