"""Cortirig's shared core: recordings, configuration, protocols and the session engine."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rig.errors import CortirigError

if TYPE_CHECKING:
    from rig.recording.reader import Recording, open_recording

__all__ = ["CortirigError", "Recording", "open_recording"]

# Loaded on first use, so that `cortirig --help` imports nothing heavy.
_HOMES = {"Recording": "rig.recording.reader", "open_recording": "rig.recording.reader"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rig' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def software_version() -> str:
    from importlib.metadata import version

    return version("cortirig")
