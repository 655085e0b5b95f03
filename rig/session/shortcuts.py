"""A whole session or a plain recording in one call."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rig.config.load import load_rig
from rig.config.model import Rig
from rig.errors import DeviceError
from rig.preflight import Check, run_checks
from rig.session.engine import Outcome, Session
from rig.session.observer import Observer
from rig.session.plan import SessionPlan, plan_recording, plan_session
from rig.system.progress import Progress, no_progress


def check_plan(plan: SessionPlan, progress: Progress = no_progress) -> list[Check]:
    """The pre-flight for a session, less the window, which the session opens first thing."""
    return run_checks(
        plan.rig,
        planned_s=plan.duration_s,
        destination=plan.path.parent,
        display=False,
        progress=progress,
    )


def run(
    protocol: str | os.PathLike[str],
    rig: Rig | str | Path,
    participant: str,
    *,
    observers: Iterable[Observer] = (),
    check: bool = True,
    **options: Any,
) -> Outcome:
    """Run the pre-flight check, and then a session of a protocol.

    Args:
        protocol: A protocol's name, or its .py file.
        rig: A rig, or the path of a rig file.
        participant: The participant's ID.
        observers: Objects that are told what happens during the session. See `Observer`.
        check: Whether to run the pre-flight check.
        **options: The keyword arguments of `plan_session`, such as `side`, `visit`, `settings` and
            `out`.

    Returns:
        The recording's path, metadata and quality.

    Raises:
        DeviceError: If the pre-flight check fails.
    """
    plan = plan_session(protocol, _loaded(rig), participant, **options)
    if failed := [c for c in (check_plan(plan) if check else []) if c.status == "fail"]:
        raise DeviceError("\n".join(f"{c.name}: {c.detail} {c.remedy}" for c in failed))
    return Session(plan, observers).run()


def record(
    rig: Rig | str | Path,
    out: str | Path,
    seconds: float,
    *,
    observers: Iterable[Observer] = (),
    overwrite: bool = False,
) -> Outcome:
    """Record a rig's devices, with sync pulses if it has a trigger box, and no protocol.

    Args:
        rig: A rig, or the path of a rig file.
        out: The recording to write.
        seconds: How long to record.
        observers: Objects that are told what happens during the session. See `Observer`.
        overwrite: Whether to replace existing output.

    Returns:
        The recording's path, metadata and quality.
    """
    return Session(plan_recording(_loaded(rig), out, seconds, overwrite), observers).run()


def _loaded(rig: Rig | str | Path) -> Rig:
    return rig if isinstance(rig, Rig) else load_rig(rig)
