"""The interface between the session and whatever shows its cues."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from rig.cues.own import CueKit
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


@dataclass(frozen=True)
class Pressed:
    """The participant pressed a key or a button: one of `rig.cues.keys.RESPONSES`."""

    key: str
    time: float


@dataclass(frozen=True)
class Focus:
    """The window got or lost the keyboard, and with it the participant's buttons."""

    has_keyboard: bool


@dataclass(frozen=True)
class CueFailed:
    """A lab's text, picture, sound or drawing could not be shown. The window itself is well."""

    problem: str


@dataclass(frozen=True)
class Snapshot:
    """The screen with a lab's own cue on it, small: a JPEG in base 64."""

    jpeg: str


CueReport = Shown | FramesDropped | Pressed | Focus | CueFailed | Snapshot
"""What the window tells whoever runs the protocol."""
DisplayEvent = CueReport | Pointer | DisplayState | Command
Post = Callable[[DisplayEvent], None]
"""Safe to call from any thread; never blocks."""


class Display(Protocol):
    def open(self) -> None:
        """Return once it is ready; a missing display or sound device is a `CortirigError`."""

    def show(self, cue: Cue, number: int | None = None) -> None:
        """Never blocks. A numbered cue is answered with `Shown`; the others may be skipped."""

    def load(self, kit: CueKit) -> None:
        """Before `open`, and only for a protocol with cues or files of its own."""

    def close(self) -> None: ...
