"""A stimulator whose trigger output is recorded: the rig file's [stimulator] table."""

import math
import re
from typing import Annotated

from pydantic import Field

from rig.settings import Settings

STIMULATOR = "stimulator"
"""The name of the event that its trigger makes."""
# "Stimulus" and "trigger" are not here: vendors' programs call any marker that.
USUAL_NAMES = re.compile(r"(?i)(?<![a-z])(tms|stimulator)(?![a-z])")
"""Events whose name says by itself that they are stimuli."""
EXPORTED_PULSE = "output/"
"""In an export, this and its name mark each pulse of an output whose name does not say so."""
SAME_STIMULUS_S = 0.05
"""Markers closer than this belong to one stimulus. Some stimulators send two for each pulse."""
STIMULUS_SPAN_S = (-0.05, 0.5)
"""Around a stimulus: its artefact, the response and the silent period."""


class Stimulator(Settings):
    bit: Annotated[int, Field(ge=0, le=7, strict=True)]
    """The line of the amplifier's trigger input that it is wired to, counted from 0."""
    intensity_unit: str = "%MSO"
    """Per cent of the maximum stimulator output, or for example mA."""

    @property
    def mask(self) -> int:
        return 1 << self.bit


def parse_intensity(text: str) -> float | None:
    """An intensity as an operator types it, such as "55", "55 %" or "7,5"; None if it is none."""
    try:
        value = float(text.strip().removesuffix("%").replace(",", "."))
    except ValueError:
        return None
    return value if 0 <= value < math.inf else None
