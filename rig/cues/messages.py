"""What passes between a session and its cue window: one line of JSON for each message."""

import json
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

from rig.cues import display
from rig.cues.config import DisplayConfig
from rig.cues.own import CueKit
from rig.cues.values import Cue, Heard, cue_from_json, from_plain


@dataclass(frozen=True)
class Alive:
    """The window is open, and its loop is turning."""


@dataclass(frozen=True)
class WindowFailed:
    """The window's last message."""

    problem: str


Report = display.DisplayEvent | Alive | WindowFailed
_REPORTS = {kind.__name__: kind for kind in get_args(Report)}


class CueRequest(NamedTuple):
    cue: Cue
    number: int | None
    time: float


def enqueue(queue: deque[CueRequest], request: CueRequest) -> None:
    """A picture replaces an unnumbered one that is still waiting, so no backlog builds up."""
    last = queue[-1] if queue else None
    if last and last.number is None and not any(isinstance(r.cue, Heard) for r in (last, request)):
        queue.pop()
    queue.append(request)


def encode_opening(config: DisplayConfig, kit: CueKit | None) -> bytes:
    return _line([config.model_dump(mode="json"), kit and vars(kit)])


def decode_opening(line: bytes) -> tuple[DisplayConfig, CueKit | None]:
    config, kit = json.loads(line)
    return DisplayConfig.model_validate(config), kit and CueKit(**from_plain(kit))


def encode_request(request: CueRequest) -> bytes:
    return _line([request.cue.to_json(), request.number, request.time])


def decode_request(line: bytes) -> CueRequest:
    cue, number, time = json.loads(line)
    return CueRequest(cue_from_json(cue), number, time)


def encode_report(report: Report) -> bytes:
    return _line([type(report).__name__, vars(report)])


def decode_report(line: bytes) -> Report:
    kind, fields = json.loads(line)
    return _REPORTS[kind](**fields)


def _line(value: Any) -> bytes:
    # A lab's protocol may put NumPy values in a cue.
    return json.dumps(value, default=lambda other: other.tolist()).encode("ascii") + b"\n"
