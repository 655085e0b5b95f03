"""The PsychoPy window: it draws shapes, and knows nothing of cues."""

import statistics
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Any

from rig.cues.availability import require_psychopy
from rig.cues.config import DisplayConfig
from rig.cues.keys import Keyboard
from rig.cues.lettering import Lettering
from rig.cues.scene import BACKGROUND
from rig.cues.screen_saver import reset_idle_time
from rig.cues.shapes import Polygon, Shape, Text
from rig.errors import CortirigError

TITLE = "Cortirig cues"
_USUAL_FRAME_S = 1 / 60


def check_screen(config: DisplayConfig) -> None:
    """Quick, unlike importing PsychoPy, which would also take another screen without asking."""
    require_psychopy()
    import pyglet

    pyglet.options["debug_gl"] = False
    try:
        count = len(pyglet.canvas.get_display().get_screens())
    except Exception as error:  # Each platform raises its own.
        raise CortirigError(
            f"There is no display for the cue window ({error}). Run this on the desktop of the "
            "computer with the participant's screen; on Linux, DISPLAY must name that screen."
        ) from None
    if config.screen >= count and not _is_x_screen(config.screen):
        raise CortirigError(
            f"There is no screen {config.screen}: this computer has {count}, numbered from 0. "
            "Connect the participant's monitor and extend the desktop to it, or change screen "
            "under [display] in rig.toml."
        )


def _is_x_screen(number: int) -> bool:
    """X11 may offer a monitor as a screen of its own rather than as a part of the desktop."""
    if sys.platform != "linux":
        return False
    from pyglet.canvas.xlib import NoSuchDisplayException, XlibDisplay

    try:
        XlibDisplay(x_screen=number)
    except NoSuchDisplayException:
        return False
    return True


class Canvas:
    def __init__(
        self, config: DisplayConfig, keyboard: Keyboard, pointed: Callable[[float, float], None]
    ) -> None:
        self.lettering = Lettering(config.font)
        self.text_problems: list[str] = []
        """Of the texts that were drawn with letters missing."""
        try:
            from psychopy import logging, visual

            logging.console.setLevel(logging.ERROR)
            self._window = visual.Window(
                config.size_px,
                screen=config.screen,
                fullscr=config.fullscreen,
                units="height",
                color=BACKGROUND,
                colorSpace="hex",
                allowGUI=not config.fullscreen,
                winType="pyglet",
                checkTiming=False,
                gammaErrorPolicy="ignore",
                autoLog=False,
            )
        except Exception as error:  # PsychoPy raises bare ones.
            raise CortirigError(
                f"PsychoPy cannot open the cue window ({error}). It needs OpenGL 2: update the "
                "graphics driver, or on Linux install libglu1-mesa and libgl1-mesa-dri."
            ) from None
        self._visual = visual
        self._handle = self._window.winHandle
        self._handle.set_caption(TITLE)
        # Only pyglet's Windows window knows this before the first change.
        self.has_keyboard: bool = getattr(self._handle, "_has_focus", True)
        self._metres_per_px = config.width_m / self._handle.screen.width
        self._polygons: list[tuple[Polygon, Any]] = []
        self._thumbnail: Any = None
        self._text = lru_cache(maxsize=32)(self._make_text)
        self.frame_s = self._measure_frame_s()
        self._listen(keyboard, pointed)
        if config.fullscreen and len(self._handle.display.get_screens()) == 1:
            # Opening leaves the hidden mouse in a corner, where practice could not start.
            self._handle.set_mouse_position(self._handle.width // 2, self._handle.height // 2)

    @property
    def size_m(self) -> tuple[float, float]:
        return self._handle.width * self._metres_per_px, self._handle.height * self._metres_per_px

    def prepare(self, shapes: list[Shape]) -> None:
        """Draw unseen: the first drawing of a font or a polygon takes several frames."""
        self._draw(shapes)
        self._window.clearBuffer()

    @property
    def window(self) -> Any:
        """PsychoPy's own, for a lab to draw in."""
        return self._window

    def prepare_snapshots(self) -> None:
        # OpenGL 2 may lack what this needs; a mirror then only names the cue.
        with suppress(Exception):
            from rig.cues.snapshot import Thumbnail

            self._thumbnail = Thumbnail(*self._window.frameBufferSize)

    def snapshot(self) -> str:
        """Of the last picture that was shown with `keep`; empty if that cannot be done."""
        return self._thumbnail.read() if self._thumbnail else ""

    def show(self, shapes: list[Shape], keep: bool = False) -> float:
        """Draw, wait for the screen's refresh, and return its time."""
        self._draw(shapes)
        if keep and self._thumbnail:
            self._thumbnail.copy(*self._window.frameBufferSize)
        times: list[float] = []
        self._window.callOnFlip(lambda: times.append(time.perf_counter()))
        self._window.flip()
        return times[0]

    def poll(self) -> None:
        self._handle.dispatch_events()

    def stay_awake(self) -> None:
        reset_idle_time(self._handle)

    def _draw(self, shapes: list[Shape]) -> None:
        for place, shape in enumerate(s for s in shapes if isinstance(s, Polygon)):
            self._polygon(place, shape).draw()
        for text in (shape for shape in shapes if isinstance(shape, Text)):
            self._text(text).draw(self._window.size)

    def _polygon(self, place: int, shape: Polygon) -> Any:
        # Changing a stimulus is much quicker than making one.
        if place == len(self._polygons):
            made = self._visual.shape.BaseShapeStim(self._window, lineColor=None, autoLog=False)
            self._polygons.append((Polygon((), ""), made))
        drawn, stimulus = self._polygons[place]
        if drawn.points != shape.points:
            stimulus.vertices = shape.points
        if drawn.colour != shape.colour:
            stimulus.fillColor = shape.colour
        self._polygons[place] = shape, stimulus
        return stimulus

    def _make_text(self, shape: Text) -> Any:
        from rig.cues.text_line import TextLine  # Importing pyglet's OpenGL needs a display.

        if problem := self.lettering.problem(shape.text):
            self.text_problems.append(problem)
        height_px = self._window.size[1]
        ink = self.lettering.picture(shape.text, shape.size * height_px, shape.widest * height_px)
        x, y = (round(place * height_px) for place in shape.position)
        return TextLine(ink, shape.colour, (x, y))

    def _listen(self, keyboard: Keyboard, pointed: Callable[[float, float], None]) -> None:
        from pyglet.window import key, mouse

        # Each returns True, which keeps the event from PsychoPy's own handlers.
        def on_key_press(symbol: int, modifiers: int) -> bool:
            # Windows reports AltGr as Ctrl with Alt. It types a letter, and is never a command.
            if modifiers & key.MOD_ALT:
                keyboard.press("alt")
            else:
                keyboard.press(key.symbol_string(symbol).lower(), bool(modifiers & key.MOD_CTRL))
            return True

        def on_activate() -> None:
            self.has_keyboard = True

        def on_deactivate() -> None:
            self.has_keyboard = False

        def on_text(characters: str) -> bool:
            keyboard.text(characters)
            return True

        def on_mouse_press(x: int, y: int, button: int, modifiers: int) -> bool:
            keyboard.press(f"mouse_{mouse.buttons_string(button).lower()}")
            return True

        def on_close() -> bool:
            keyboard.press("c", control=True)
            return True

        def on_mouse_motion(x: int, y: int, *_: int) -> bool:
            width_m, height_m = self.size_m
            pointed(x * self._metres_per_px - width_m / 2, y * self._metres_per_px - height_m / 2)
            return True

        self._handle.push_handlers(on_key_press, on_text, on_activate, on_deactivate, on_close)
        self._handle.push_handlers(on_mouse_press, on_mouse_motion, on_mouse_drag=on_mouse_motion)

    def _measure_frame_s(self) -> float:
        """A screen whose flips are not steady has no refresh to wait for."""
        intervals = [b - a for a, b in pairwise(self.show([]) for _ in range(16))]
        low, median, high = statistics.quantiles(intervals)
        steady = 1 / 400 < median < 1 / 20 and high - low < 0.03 * median
        return median if steady else _USUAL_FRAME_S
