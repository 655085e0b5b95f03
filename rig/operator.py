"""What the operator can ask of a running session, and what the operator is told."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

CommandName = Literal[
    "pause",
    "continue",
    "discard",
    "skip",
    "accept",
    "note",
    "bad_channel",
    "good_channel",
    "stop",
    "adjust",
    "arm_output",
    "disarm_output",
    "test_pulse",
    "intensity",
]
BEFORE_STOP = "to ask whether to stop"
"""The text of the pause that a console sends while the operator confirms Stop."""
OUTPUT_COMMANDS = ("arm_output", "disarm_output", "test_pulse")
_ASSIGNMENT = re.compile(r"\s*([A-Za-z][\w-]*)\s*=\s*(\S*(?:(?<=,)\s+[\d.]\S*)*)")

ADJUST_KEY = "m"
"""In the terminal and the console. The cue window has no room to show the settings."""
KEYS: dict[str, CommandName] = {
    "p": "pause",
    "c": "continue",
    "d": "discard",
    "s": "skip",
    "a": "accept",
    "n": "note",
    "escape": "stop",
}


@dataclass(frozen=True)
class Command:
    """A command from the operator to a running session.

    Attributes:
        name: What to do, such as "pause", "continue" or "stop". "skip" shortens a rest or break,
            and "accept" accepts MVT efforts that did not agree.
        text: The words of a note, the name of an output, or the device.channel to mark bad or good.
            For "adjust", the new values and then the reason, as in "target_mvt=0.15 rest_s=90 too
            tired".
    """

    name: CommandName
    text: str = ""


def adjustment_text(values: Mapping[str, object], reason: str) -> str:
    """The text of a command `adjust`. A value is written as for `--set`."""
    pairs = (f"{name}={''.join(str(value).split())}" for name, value in values.items())
    return f"{' '.join(pairs)} : {reason}"


def parse_adjustment(text: str) -> tuple[dict[str, str], str]:
    """The values and the reason in the text of a command `adjust`."""
    values = {}
    while found := _ASSIGNMENT.match(text):
        values[found[1].replace("-", "_")], text = found[2].rstrip(",;:"), text[found.end() :]
    return values, text.strip().lstrip(",;:").strip()


@dataclass(frozen=True)
class Notice:
    """A message for the operator, for example about a low battery.

    Attributes:
        topic: What it is about. Code tells notices apart by this, never by their words.
        text: What was found; empty once a device's condition is over.
        remedy: What the operator can do about it.
        kind: "info", "warning" or "alarm". During an alarm the samples cannot be trusted, and the
            protocol pauses.
    """

    topic: str
    text: str
    remedy: str = ""
    kind: Literal["info", "warning", "alarm"] = "warning"

    @property
    def line(self) -> str:
        """As a terminal shows it, and as the recording's events keep it."""
        return {"info": "", "warning": "Warning: ", "alarm": "ALARM: "}[self.kind] + str(self)

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}".strip()
