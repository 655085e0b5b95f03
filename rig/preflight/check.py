"""One line of the pre-flight table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    """A failure would cost the session or its numbers; a warning deserves a look."""

    name: str
    status: Status
    detail: str
    remedy: str = ""


def from_problem(name: str, status: Status, problem: str, remedy: str) -> Check:
    """From an error's text: a cause, then its own remedy, for want of which `remedy` serves."""
    cause, stop, own_remedy = " ".join(problem.split()).partition(". ")
    return Check(name, status, cause[:1].upper() + cause[1:] + stop.strip(), own_remedy or remedy)


def listed(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
