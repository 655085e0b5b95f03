"""All the checks, in the order in which an operator would fix what they find."""

from pathlib import Path

from rig.acquisition.devices import Acquisition
from rig.config.model import Rig
from rig.devices.runtime import Runtime
from rig.preflight import devices
from rig.preflight.check import Check, from_problem
from rig.preflight.isolation import check_isolation
from rig.preflight.listener import Listener
from rig.preflight.screen import check_screen
from rig.preflight.signals import check_channels, check_sensors
from rig.preflight.storage import check_storage
from rig.preflight.triggers import check_triggers
from rig.protocol.participant_io import display_for
from rig.system.progress import Progress, no_progress
from rig.system.promptness import prompt_threads

_LISTEN_S = 2.5
_SECOND_LOOK_S = 5.0
_STAGE = "Checking the rig"


def run_checks(
    rig: Rig,
    runtime: Runtime | None = None,
    *,
    planned_s: float | None = None,
    destination: str | Path | None = None,
    display: bool = True,
    capture_folder: Path | None = None,
    progress: Progress = no_progress,
) -> list[Check]:
    """Test the equipment, and release it again. Problems are returned, and never raised.

    Args:
        rig: The rig to test.
        runtime: The clock and the connections to use. By default, the real ones.
        planned_s: The session's length, for the disk check. Without it, too little space for two
            hours is only a warning.
        destination: The recording or its folder. By default, the rig's data folder.
        display: Whether to test the screen and the sound.
        capture_folder: A folder in which each device's raw bytes are appended to a file.
        progress: Called as `progress(stage, fraction)` while the work runs.
    """
    runtime = runtime or Runtime()
    progress(_STAGE, 0.0)
    with prompt_threads(), Acquisition(rig, runtime, capture_folder=capture_folder) as acquisition:
        checks = _check_equipment(rig, acquisition, progress)
    progress(_STAGE, 0.7)
    if display:
        checks += check_screen(display_for(rig), runtime)
    layouts = [link.info for link in acquisition.links.values()]
    checks += check_storage(runtime.disk, Path(destination or rig.data_folder), layouts, planned_s)
    progress(_STAGE, 1.0)
    return checks


def _check_equipment(rig: Rig, acquisition: Acquisition, progress: Progress) -> list[Check]:
    runtime, links = acquisition.runtime, acquisition.links
    failures = acquisition.settle()
    progress(_STAGE, 0.3)
    listener = Listener(acquisition)
    start = runtime.now()
    working = [name for name in links if name not in failures]
    wiring = list(check_triggers(rig, listener, working))
    progress(_STAGE, 0.5)
    if working:
        listener.listen(start + _LISTEN_S - runtime.now())
    if any(devices.rate_is_in_doubt(listener.heard[name]) for name in working):
        listener.listen(_SECOND_LOOK_S)

    checks: list[Check] = []
    sampled = {}
    for name, link in links.items():
        heard = listener.heard[name]
        if problem := failures.get(name) or link.trouble(runtime.now()):
            checks.append(from_problem(f"{name}: connection", "fail", problem.text, problem.remedy))
        else:
            checks += devices.check_device(link, heard)
            if heard.blocks:
                sampled[name] = heard
                checks += check_channels(rig, name, heard)
        # An amplifier that is measuring impedances sends no samples.
        checks += devices.check_impedances(link)
    layouts = {name: link.info for name, link in links.items() if link.info}
    return [*checks, *wiring, *check_isolation(rig, layouts), *check_sensors(rig, sampled)]
