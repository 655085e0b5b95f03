"""The rig file's [outputs.NAME] tables: trigger lines that act on the participant."""

import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field

from rig.settings import Settings

SHORTEST_INTERVAL_S = 2.0
"""Single pulses only. Faster ones are repetitive stimulation, which has other safety rules."""
_RESERVED_NAMES = ("reward", "sync")


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


_Whole = Annotated[int, BeforeValidator(_not_a_flag)]


class OutputConfig(Settings):
    bit: Annotated[_Whole, Field(ge=0, le=7)]
    """Its line of the trigger box, counted from 0. Nothing else may use that line."""
    min_interval_s: Annotated[float, Field(ge=SHORTEST_INTERVAL_S, le=3600)] = 4.0
    """The shortest time from one pulse to the next."""
    max_pulses: Annotated[_Whole, Field(ge=1)] = 200
    """The most pulses in one session, with its test pulses and all its resumed parts."""


def check_output_lines(
    outputs: Mapping[str, OutputConfig], lines: int, sync_bit: int, reward_bit: int | None
) -> None:
    """Raise ValueError unless each output has a usable name and a wired line of its own."""
    taken = {reward_bit: "reward_bit", sync_bit: "the sync pulses (sync_bit)"}
    for name, output in outputs.items():
        if name.lower() in _RESERVED_NAMES or not re.fullmatch(r"\w[\w-]*", name):
            raise ValueError(
                f"an output cannot be called {name!r}. Use one word other than reward and sync, "
                "as in [outputs.tms]"
            )
        if output.bit >= lines:
            raise ValueError(
                f"[outputs.{name}] has bit = {output.bit}, which is not among the {lines} wired "
                "lines of [triggers]. Choose a wired line, counted from 0"
            )
        if output.bit in taken:
            raise ValueError(
                f"[outputs.{name}] has bit = {output.bit}, but that line is used by "
                f"{taken[output.bit]}. Give each output a line of its own"
            )
        taken[output.bit] = f"[outputs.{name}]"
