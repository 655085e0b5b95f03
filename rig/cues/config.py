"""The [display] table: the participant's screen and sound."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, field_validator

from rig.cues.keys import RESPONSES
from rig.cues.texts import EFFORT_PREFIX, TEXTS
from rig.errors import suggest
from rig.operator import KEYS
from rig.settings import Fraction, Settings

_Pixels = Annotated[int, Field(ge=100, le=16384)]
_WIDTHS_M = (0.1, 5.0)


class DisplayConfig(Settings):
    screen: NonNegativeInt = 0
    fullscreen: bool = True
    size_px: tuple[_Pixels, _Pixels] = (1280, 720)
    """Of the window, when it is not full screen."""
    width_m: float = 0.53
    """Of the screen's picture, so that reaches are drawn at true scale."""
    shift: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """Moves every cue towards the side that the participant sees: -1 far left, 1 far right."""
    photodiode: Literal["top-left", "top-right", "bottom-left", "bottom-right"] | None = None
    """The corner of a patch that changes between black and white with every new cue."""
    sound: bool = True
    volume: Fraction = 0.5
    font: str = ""
    """An installed font. Letters that it lacks are taken from other installed fonts."""
    texts: dict[str, str] = {}
    """Replacements for the words in `rig.cues.texts`, by key."""
    other_texts: tuple[str, ...] = ()
    """Further texts that the window tries as it opens. A session adds its protocol's."""
    buttons: dict[str, str] = {}
    """For a button box that acts as a keyboard: the response that each of its keys stands for."""

    @field_validator("buttons")
    @classmethod
    def _known_responses(cls, buttons: dict[str, str]) -> dict[str, str]:
        for key, response in buttons.items():
            if response not in RESPONSES:
                raise ValueError(f"there is no response {response}. {suggest(response, RESPONSES)}")
            if KEYS.get(key.lower()) in ("pause", "stop"):
                raise ValueError(f"the operator needs the key {key}. Set the box to send another")
        return {key.lower(): response for key, response in buttons.items()}

    @field_validator("width_m")
    @classmethod
    def _in_metres(cls, width_m: float) -> float:
        if not _WIDTHS_M[0] <= width_m <= _WIDTHS_M[1]:
            raise ValueError("give the picture's width in metres, such as 0.53 for 53 cm")
        return width_m

    @field_validator("texts")
    @classmethod
    def _known_texts(cls, texts: dict[str, str]) -> dict[str, str]:
        for key in texts:
            if key not in TEXTS and not key.startswith(EFFORT_PREFIX):
                raise ValueError(f"there is no text {key}. {suggest(key, TEXTS)}")
        return texts
