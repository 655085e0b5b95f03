"""Run sessions from Python, as the commands and the console do."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rig.session.engine import Outcome, Session
    from rig.session.observer import Observer
    from rig.session.plan import plan_session
    from rig.session.shortcuts import record, run

__all__ = ["Observer", "Outcome", "Session", "plan_session", "record", "run"]

# Loaded on first use: the pre-flight and the observers need parts of this package, not the engine.
_MODULES = {
    "Observer": "observer",
    "Outcome": "engine",
    "Session": "engine",
    "plan_session": "plan",
    "record": "shortcuts",
    "run": "shortcuts",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
