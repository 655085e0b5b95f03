"""Errors that a user can act on: each names the thing, what was found and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

from rig.words import listed


class CortirigError(Exception):
    """A problem with input, equipment or settings. Commands print it without a traceback.

    Args:
        *cause: What is wrong.
        remedy: What the user can do about it.
    """

    def __init__(self, *cause: object, remedy: str = "") -> None:
        super().__init__(*cause)
        self.remedy = remedy

    @property
    def cause(self) -> str:
        """What is wrong, without the remedy."""
        return super().__str__()

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}" if self.remedy else self.cause


class ConfigError(CortirigError):
    """A rig file, address or setting is wrong."""


class DeviceError(CortirigError):
    """A device is unreachable, was lost, or sent something it should not."""


class RecordingError(CortirigError):
    """A recording or vendor file cannot be read or written."""


class ProtocolError(CortirigError):
    """A protocol is malformed, or does not fit the rig."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the right name for a misspelt one.

    Args:
        wrong: The name that was given.
        known: The valid names.
    """
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    close = get_close_matches(wrong.lower(), by_lower, n=1, cutoff=0.7)
    if close:
        return f"Did you mean {by_lower[close[0]]}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {listed(names, 24)}."
