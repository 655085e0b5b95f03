"""Keep the screen saver from covering the cues. Drawing alone does not."""

import ctypes
import sys
from typing import Any

_MOUSE_MOVED = 0x0001


def reset_idle_time(window: Any) -> None:
    """Call it every few seconds, with pyglet's window. No setting is changed that could stay so.

    On macOS, PsychoPy itself keeps the display awake.
    """
    if sys.platform == "win32":
        # Asking Windows to keep the display on does not stop its screen saver. Input does.
        ctypes.windll.user32.mouse_event(_MOUSE_MOVED, 0, 0, 0, 0)
    elif sys.platform == "linux":
        from pyglet.libs.x11 import xlib

        xlib.XResetScreenSaver(window.display._display)
