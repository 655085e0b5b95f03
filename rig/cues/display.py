"""The interface between the session and whatever shows its cues."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from rig.cues.values import Cue
from rig.operator import Command


@dataclass(frozen=True)
class Shown:
    """A numbered cue reached the screen, or a numbered tone started."""

    number: int
    time: float
    """Of the flip, on the host clock."""


@dataclass(frozen=True)
class FramesDropped:
    count: int


@dataclass(frozen=True)
class Pointer:
    """The mouse, in metres from the window's centre, for practice without sensors."""

    x_m: float
    y_m: float


@dataclass(frozen=True)
class DisplayState:
    """The window crashed or froze (and why), or is back (no problem)."""

    problem: str


DisplayEvent = Shown | FramesDropped | Pointer | DisplayState | Command
Post = Callable[[DisplayEvent], None]
"""Safe to call from any thread; never blocks."""


class Display(Protocol):
    def open(self) -> None:
        """Return once it is ready; a missing display or sound device is a `CortirigError`."""

    def show(self, cue: Cue, number: int | None = None) -> None:
        """Never blocks. A numbered cue is answered with `Shown`; the others may be skipped."""

    def close(self) -> None: ...
