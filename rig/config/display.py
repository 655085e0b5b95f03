"""The [display] table: the participant's screen and sound."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from rig.settings import Settings


class DisplayConfig(Settings):
    screen: NonNegativeInt = 0
    fullscreen: bool = True
    size_px: tuple[PositiveInt, PositiveInt] = (1280, 720)
    """Of the window, when it is not full screen."""
    width_m: PositiveFloat = 0.53
    """Of the screen's picture, so that reaches are drawn at true scale."""
    sound: bool = True
    mirror: str | None = None
    """A loopback HOST:PORT that gets a copy of every cue; `emulate` watches it."""
