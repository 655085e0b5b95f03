"""Whether this installation can draw cues, which only some Pythons can."""

import sys
from importlib.util import find_spec

from rig.errors import CortirigError


def require_psychopy() -> None:
    """Quick, unlike importing it."""
    if find_spec("psychopy") and find_spec("pyglet"):
        return
    newest, python = (11, "py -3.11") if sys.platform == "win32" else (12, "python3.12")
    remedy = 'Install Cortirig with its lab extra: pip install -e ".[lab]" in its folder.'
    if sys.version_info[:2] > (3, newest):
        pythons = "3.11" if newest == 11 else "3.11 or 3.12"
        remedy = (
            f"It needs Python {pythons} here, and this is 3.{sys.version_info[1]}. Make an "
            f"environment with {python} -m venv, and install Cortirig there with its lab extra. "
            "Simulation and analysis work without it."
        )
    raise CortirigError("PsychoPy, which draws the cues, is not installed.", remedy=remedy)
