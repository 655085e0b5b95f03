"""What passes between a session and its cue window: one line of JSON for each message."""

import json
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from rig.cues import display
from rig.cues.values import Cue, Tone, cue_from_json
from rig.operator import Command


@dataclass(frozen=True)
class Alive:
    """The window is open, and its loop is turning."""


@dataclass(frozen=True)
class Failed:
    """The window's last message."""

    problem: str


Report = display.DisplayEvent | Alive | Failed
_REPORTS = {
    kind.__name__: kind
    for kind in (display.Shown, display.FramesDropped, display.Pointer, Command, Alive, Failed)
}


class Request(NamedTuple):
    cue: Cue
    number: int | None
    time: float


def enqueue(queue: deque[Request], request: Request) -> None:
    """A picture replaces an unnumbered one that is still waiting, so no backlog builds up."""
    last = queue[-1] if queue else None
    if last and last.number is None and Tone not in (type(last.cue), type(request.cue)):
        queue.pop()
    queue.append(request)


def encode_request(request: Request) -> bytes:
    return _line([request.cue.to_json(), request.number, request.time])


def decode_request(line: bytes) -> Request:
    cue, number, time = json.loads(line)
    return Request(cue_from_json(cue), number, time)


def encode_report(report: Report) -> bytes:
    return _line([type(report).__name__, vars(report)])


def decode_report(line: bytes) -> Report:
    kind, fields = json.loads(line)
    return _REPORTS[kind](**fields)


def _line(value: Any) -> bytes:
    # A lab's protocol may put NumPy values in a cue.
    return json.dumps(value, default=lambda other: other.tolist()).encode("ascii") + b"\n"
