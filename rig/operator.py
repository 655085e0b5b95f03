"""What the operator can ask of a running session."""

from dataclasses import dataclass
from typing import Literal

CommandName = Literal[
    "pause", "continue", "discard", "skip", "accept", "note", "bad_channel", "stop"
]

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
    """`skip` shortens a rest or break; `accept` takes MVT efforts that did not agree."""

    name: CommandName
    text: str = ""
    """A note's words, or a bad channel as device.channel."""
