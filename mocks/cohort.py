"""A simulated study folder: controls and patients who sit the papers' sessions."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rig.body.sides import Side, opposite
from rig.config.template import rig_text
from rig.errors import ConfigError, CortirigError, suggest
from rig.protocol.loading import load_protocol
from rig.recording.paths import journal_path
from rig.settings import check_seed
from rig.system.files import remove, write_text_durably
from rig.system.progress import Progress, no_progress

# Virtual people need no breaks. Reaching keeps the rest that ERD takes its baseline from,
# which after stroke begins up to 10 s before the onset and must follow the hand's return.
STUDIES: dict[str, dict[str, Any]] = {
    "abduction-hold": {"rest_s": 2},
    "abduction-self-initiated": {
        "trials": 30,
        "training_trials": 2,
        "still_s": (2, 3),
        "rest_s": 2,
        "break_s": 2,
    },
    "reach": {"trials": 30, "rest_s": 12, "break_s": 12},
    "wrist-cued": {"trials": 41, "rest_s": 0.5, "jitter_s": 0.5},
    "wrist-self-paced": {"trials": 8},
}
"""How each protocol's settings differ from the paper's."""
DEFAULT_STUDIES = tuple(STUDIES)[:4]

_PREFIXES = dict(zip(STUDIES, ("hold", "self", "reach", "cued", "paced"), strict=True))
_RECOVERY_VISITS = 3
_LARGEST_GROUP = 999
_PLAN_FILE = "cohort.json"
_PLAN_FORMAT = {"format": "cortirig-cohort", "format_version": 1}


@dataclass(frozen=True)
class _PlannedSession:
    protocol: str
    participant: str
    group: str
    seed: int
    side: Side
    visit: int

    @property
    def file(self) -> str:
        return f"data/{self.participant}/{self.protocol}_{self.side}_visit{self.visit}.h5"


def simulate_cohort(
    folder: str | Path,
    studies: Sequence[str] = DEFAULT_STUDIES,
    *,
    size: int = 6,
    null: bool = False,
    realistic: bool = False,
    seed: int = 1,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> list[Path]:
    """Simulate a study with controls and patients.

    If it was interrupted, call it again with the same arguments to finish the folder.

    Args:
        folder: The study folder to create.
        studies: Protocols, each with its own controls and patients. Every second person is tested
            on the left arm, and patients in a wrist study have three visits.
        size: The number of participants per group.
        null: Simulate no effects. The patients then differ from the controls only in the table.
        realistic: Add weak coupling, displaced sources, motor units and artefacts.
        seed: The seed of the random number generator.
        settings: Protocol settings by name. Each protocol takes the keys that it has.
        jobs: How many processes to use; by default one per core.
        overwrite: Replace an earlier cohort in this folder.
        progress: Called as `progress(stage, fraction)` while the work runs.

    Returns:
        The paths of the recordings.
    """
    from joblib import Parallel, cpu_count, delayed

    folder = Path(folder).resolve()
    if not 1 <= size <= _LARGEST_GROUP:
        raise ConfigError(f"The size is {size}. Give 1 to {_LARGEST_GROUP} people per group.")
    if seed < 0 or (jobs is not None and jobs < 1):
        raise ConfigError("The seed must be 0 or more, and --jobs 1 or more.")
    check_seed(seed, 10**12)  # Each person's own seed has five digits more.
    shares = _share_settings([studies] if isinstance(studies, str) else studies, settings or {})
    sessions = [each for protocol in shares for each in _planned_sessions(protocol, size, seed)]
    plan = _PLAN_FORMAT | {"size": size, "null": null, "seed": seed, "settings": shares}
    plan |= {"realistic": True} if realistic else {}
    _claim(folder, plan | {"files": [each.file for each in sessions]}, sessions, overwrite)

    waiting = [each for each in sessions if not (folder / each.file).exists()]
    if waiting:
        processes = min(jobs or cpu_count(), len(waiting))
        parallel = Parallel(processes, "loky", return_as="generator_unordered", batch_size=1)
        work = (
            delayed(_simulate_session)(folder, each, null, realistic, shares[each.protocol])
            for each in waiting
        )
        progress("Simulating sessions", 0.0)
        for done, _ in enumerate(parallel(work), start=1):
            progress("Simulating sessions", done / len(waiting))
    return [folder / each.file for each in sessions]


def _share_settings(studies: Sequence[str], values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    for name in studies or [""]:
        if name not in STUDIES:
            raise ConfigError(f"There is no study {name!r}. {suggest(name, STUDIES)}")
    models = {name: load_protocol(name).cls.Settings for name in studies}
    known = dict.fromkeys(key for model in models.values() for key in model.model_fields)
    for key in (key for key in values if key not in known):
        raise ConfigError(f"There is no setting {key}. {suggest(key, known)}")
    shares = {}
    for name, model in models.items():
        own = {key: value for key, value in values.items() if key in model.model_fields}
        parsed = model.parse({"instructions_s": 1} | STUDIES[name] | own, f"Settings of {name}")
        shares[name] = parsed.model_dump(mode="json", exclude_unset=True)
    return shares


def _planned_sessions(protocol: str, size: int, seed: int) -> list[_PlannedSession]:
    sessions = []
    for kind, group in enumerate(("control", "stroke")):
        visits = _RECOVERY_VISITS if group == "stroke" and protocol.startswith("wrist") else 1
        for number in range(1, size + 1):
            name = f"{_PREFIXES[protocol]}-{group[0]}{number:02d}"
            # Nobody shares a seed, and a larger cohort begins with the smaller one's people.
            own_seed = ((seed * 10 + list(STUDIES).index(protocol)) * 10 + kind) * 1000 + number
            side: Side = "right" if number % 2 else "left"
            sessions += [
                _PlannedSession(protocol, name, group, own_seed, side, visit)
                for visit in range(1, visits + 1)
            ]
    return sessions


def _claim(
    folder: Path, plan: dict[str, Any], sessions: list[_PlannedSession], overwrite: bool
) -> None:
    """Only an empty folder or a cohort's will do: real data must never mix with these."""
    earlier = None
    with suppress(OSError, ValueError):
        earlier = json.loads((folder / _PLAN_FILE).read_text(encoding="utf-8"))
    if not (isinstance(earlier, dict) and earlier.get("format") == _PLAN_FORMAT["format"]):
        if folder.is_file() or any(folder.glob("[!.]*")):
            raise CortirigError(f"{folder} is not empty, and is not a cohort. Name a new folder.")
    elif overwrite:
        for path in folder.glob("data/*/*.h5*"):
            if path.relative_to(folder).as_posix().removesuffix(".journal") in earlier["files"]:
                remove(path)
    elif earlier == plan:
        return
    else:
        raise CortirigError(
            f"{folder} holds another cohort. Name a new folder, or add --overwrite."
        )
    write_text_durably(folder / "rig.toml", rig_text(sessions[0].protocol))
    _write_participants(folder / "participants.csv", sessions)
    write_text_durably(folder / _PLAN_FILE, json.dumps(plan, indent=1) + "\n")


def _write_participants(path: Path, sessions: list[_PlannedSession]) -> None:
    import pandas as pd

    from mocks.participant.person import draw_person
    from rig.tables import write_table

    rows = []
    for each in sessions:
        patient = each.group == "stroke"
        # The virtual participant's score has a meaning only in the course of recovery.
        scored = patient and each.protocol.startswith("wrist")
        person = draw_person(each.group, each.seed, each.side, each.visit)
        rows.append(
            {
                "id": each.participant,
                "group": each.group,
                "visit": each.visit,
                "side": each.side,
                "lesion_side": opposite(each.side) if patient else "",
                "dominant_side": "right",
                "fugl_meyer": person.fugl_meyer if scored else "",
            }
        )
    write_table(pd.DataFrame(rows), path)


def _simulate_session(
    folder: Path, session: _PlannedSession, null: bool, realistic: bool, settings: dict[str, Any]
) -> None:
    from threadpoolctl import threadpool_limits

    from mocks.simulation import simulate
    from rig.config.load import parse_rig

    path = folder / session.file
    remove(journal_path(path))  # of a simulation that was cut off
    # Larger blocks make a simulation several times faster, and only delay the onset trigger.
    text = re.sub(r"(?m)^latency_ms = .*", "latency_ms = 30", rig_text(session.protocol))
    try:
        with threadpool_limits(1):
            simulate(
                session.protocol,
                path,
                profile="null" if null else session.group,
                seed=session.seed,
                side=session.side,
                settings=settings,
                visit=session.visit,
                participant=session.participant,
                rig=parse_rig(text),
                realistic=realistic,
            )
    except KeyboardInterrupt:
        remove(path)  # it would pass for a whole session next time
        raise
