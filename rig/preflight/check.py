"""One line of the pre-flight table."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from rig import words

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    """The result of one pre-flight check.

    Attributes:
        name: What was checked.
        status: "pass", "warn" or "fail". A failure would make the session or its results unusable.
        detail: What was found.
        remedy: What the operator can do about it.
    """

    name: str
    status: Status
    detail: str
    remedy: str = ""


def from_problem(name: str, status: Status, problem: str, remedy: str) -> Check:
    """A problem is worded to follow a device's name; here it stands alone."""
    return Check(name, status, problem[:1].upper() + " ".join(problem.split())[1:], remedy)


listed = partial(words.listed, most=12)
