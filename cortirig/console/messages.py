"""What the console and its child processes tell each other."""

from pathlib import Path
from typing import Any, NamedTuple

from rig.cues.display import Pressed, Snapshot
from rig.operator import Command
from rig.preflight.check import Check
from rig.preflight.check import Status as Grade
from rig.protocol.sweeps import Sweep
from rig.protocol.trials import Trial
from rig.recording.meta import Meta
from rig.session.observer import Status
from rig.streams import StreamInfo

KEPT_SWEEPS = 20
"""The console draws this many."""


class Hello(NamedTuple):
    """The console's first word, and from then on its sign of life."""

    token: str = ""


class Layout(NamedTuple):
    device: str
    info: StreamInfo


class Chunk(NamedTuple):
    device: str
    first: int
    origin: float
    after_gap: bool
    raw: bytes = b""


class Triggered(NamedTuple):
    time: float
    name: str


class CueShown(NamedTuple):
    values: dict[str, Any]


class Working(NamedTuple):
    stage: str
    percent: int


class Checked(NamedTuple):
    checks: list[Check]


class Saved(NamedTuple):
    path: Path
    meta: Meta
    status: Grade
    verdict: str


class Analysed(NamedTuple):
    verdict: str
    folder: Path


class Written(NamedTuple):
    page: Path


class Failed(NamedTuple):
    text: str
    lost: bool = False
    """The process went without a word; `text` is the last that it printed."""


Ending = Checked | Saved | Analysed | Written | Failed
# Meta says that the session has started, and text is a line for the operator.
_News = Meta | Layout | Chunk | Triggered | CueShown | Snapshot | Trial | Status | str | Working
Message = Hello | Command | Sweep | Pressed | _News | Ending
