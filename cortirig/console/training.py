"""Training: a study folder of its own, whose devices are emulated for as long as a job lasts."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from cortirig.console.job import Job
from rig.body.sides import Side
from rig.config.load import load_rig
from rig.config.model import Rig
from rig.config.template import rig_text
from rig.devices.runtime import Runtime
from rig.session.mirror import is_emulated
from rig.study.participants import (
    Participant,
    add_participant,
    find_participant,
    find_table,
    read_participants,
)
from rig.system.files import write_text_durably

if TYPE_CHECKING:
    from mocks.simulation import Simulation

STUDIES = {
    "abduction-hold": "Shoulder abduction, held",
    "abduction-self-initiated": "Shoulder abduction, self-initiated",
    "force-hold": "Grip, held at two levels",
    "reach": "Reaching",
    "wrist-cued": "Wrist extension",
    "mep": "Motor evoked potentials",
    "planned": "Shoulder abduction, with a plan of two visits",
}
_PLAN = """format = 1
visits = 2

[[steps]]
protocol = "rest"
settings = { trials = 1, trial_s = 10, instructions_s = 4 }

[[steps]]
protocol = "mvt"
settings = { rest_s = 3, instructions_s = 4 }

[[steps]]
protocol = "abduction-hold"
practice = true
settings = { trials = 1, rest_s = 3, instructions_s = 4 }

[[steps]]
protocol = "abduction-hold"
settings = { trials = 6, rest_s = 3, instructions_s = 4 }
"""
SHORTENED = {"instructions_s": "4", "rest_s": "3", "trials": "6", "break_s": "10"}
"""Where a protocol's default is larger, so that a trainee does not wait."""


def training_rig(study: str = "abduction-hold") -> Path:
    """The rig file of a study for training, which is set up on first use."""
    path = _training_folder() / study / "rig.toml"
    if not path.exists():
        if study == "planned":
            write_text_durably(path.with_name("study.toml"), _PLAN)
        write_text_durably(path, rig_text("abduction-hold" if study == "planned" else study))
    if find_table(path.parent) is None:
        for person in (
            Participant("virtual-control", "control", "right"),
            Participant("virtual-stroke", "stroke", "right", lesion_side="left"),
        ):
            add_participant(path.with_name("participants.csv"), person)
    return path


def may_change_study(rig: Rig, training: bool) -> bool:
    """Whether the participants table and the rig file may be edited.

    Training may edit only the studies that were made for it.
    """
    is_for_training = rig.folder.resolve().is_relative_to(_training_folder().resolve())
    return is_for_training or not (training or is_emulated(rig))


def _training_folder() -> Path:
    return Path.home() / "cortirig-training"


def virtual_person(
    participant: str, listed: Participant | None, side: Side, visit: int
) -> "Simulation":
    """The same one whenever this ID is rehearsed."""
    from mocks.simulation import Simulation

    profile = "stroke" if listed and (listed.group == "stroke" or listed.lesion_side) else "control"
    return Simulation(profile, zlib.crc32(participant.encode("utf-8")) % 1000, side, visit)


@contextmanager
def equipment(job: Job) -> Iterator[tuple[Rig, Runtime]]:
    """The job's rig: the real one, or in training its emulators."""
    rig = load_rig(job.rig)
    if not job.training:
        yield rig, Runtime()
        return
    from mocks.emulation import emulation, servable_rig
    from mocks.runtime import RehearsalRuntime

    table = find_table(rig.folder)
    listed = find_participant(read_participants(table), job.participant) if table else None
    person = virtual_person(job.participant, listed, job.side or "right", job.visit or 1)
    served = servable_rig(rig)
    with ExitStack() as stack:
        server = stack.enter_context(emulation(served, person, faults=job.faults))
        stack.callback(Runtime().repeat("emulators", server.step))
        yield served, RehearsalRuntime(window=False)
