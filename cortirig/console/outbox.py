"""Collect what a session reports, and turn it into frames on another thread."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from cortirig.console.messages import (
    KEPT_SWEEPS,
    Chunk,
    CueShown,
    Layout,
    Message,
    Triggered,
    Working,
)
from cortirig.console.wire import frame
from rig.acquisition.block import Block
from rig.cues.display import Snapshot
from rig.cues.values import Cue, Heard
from rig.operator import Command
from rig.protocol.sweeps import Sweep
from rig.protocol.trials import Trial
from rig.recording.meta import Meta
from rig.session.observer import Observer, Status
from rig.streams import StreamInfo

_MOST_WAITING = 4096
_REMEMBERED_LINES = 200


class Outbox(Observer):
    """The session's thread only appends to bounded queues; `drain` does the work."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque(maxlen=_MOST_WAITING)
        self._news: deque[Message | Cue] = deque(maxlen=_MOST_WAITING)
        self.post = self._news.append
        self._standing: dict[object, bytes] = {}
        self._lines: deque[bytes] = deque(maxlen=_REMEMBERED_LINES)

    def started(self, path: Path | None, meta: Meta) -> None:
        self.post(meta.model_copy(update={"protocol_source": None}))

    def stream(self, device: str, info: StreamInfo) -> None:
        self.post(Layout(device, info))

    def samples(self, block: Block) -> None:
        self._blocks.append(block)

    def event(self, time: float, name: str, code: int) -> None:
        if code:
            self.post(Triggered(time, name))

    def obeyed(self, command: Command) -> None:
        self.post(command)

    def cue(self, cue: Cue) -> None:
        if not isinstance(cue, Heard):
            self.post(cue)

    def snapshot(self, snapshot: Snapshot) -> None:
        self.post(snapshot)

    def trial(self, trial: Trial) -> None:
        self.post(replace(trial, values=dict(trial.values)))

    def sweep(self, sweep: Sweep) -> None:
        self.post(sweep)

    def status(self, status: Status) -> None:
        self.post(status)

    def message(self, text: str) -> None:
        self.post(text)

    def history(self) -> bytes:
        """What a console that attaches now has missed, less the samples."""
        return b"".join([*self._standing.values(), *self._lines])

    def drain(self, essentials_only: bool = False) -> bytes:
        """The frames since the last call. Essential is whatever is not soon out of date."""
        blocks, news = _emptied(self._blocks), _emptied(self._news)
        frames = []
        for message, following in zip_longest(news, news[1:]):
            if isinstance(message, Cue):
                if type(message) is type(following):
                    continue
                message = CueShown(message.to_json())
            self._remember(message, data := frame(message))
            is_fleeting = isinstance(message, CueShown | Snapshot | Status | Triggered | Working)
            frames += [] if essentials_only and is_fleeting else [data]
        return b"".join([*frames, *(() if essentials_only else _sample_frames(blocks))])

    def _remember(self, message: Message, data: bytes) -> None:
        match message:
            case Command("bad_channel" | "good_channel", key) | Layout(key) | Trial(key):
                self._standing[type(message), key] = data
            case Sweep(number):
                self._standing.pop((Sweep, number - KEPT_SWEEPS), None)
                self._standing[Sweep, number] = data
            case Command() | str():
                self._lines.append(data)
            case _ if not isinstance(message, Triggered):
                self._standing[type(message)] = data


def _emptied(queue: deque[Any]) -> list[Any]:
    return [queue.popleft() for _ in range(len(queue))]


def _sample_frames(blocks: list[Block]) -> Iterator[bytes]:
    """One for each device. What came before a gap is of no more use to a display."""
    runs: dict[str, list[Block]] = {}
    for block in blocks:
        run = runs.setdefault(block.device, [])
        if run and (block.after_gap or block.first != run[-1].first + len(run[-1].raw)):
            run.clear()
        run.append(block)
    for device, run in runs.items():
        if rate := run[0].info.rate:
            origin = min(block.arrival - (block.first + len(block.raw)) / rate for block in run)
            raw = np.concatenate([block.raw for block in run]).tobytes()
            yield frame(Chunk(device, run[0].first, origin, run[0].after_gap, raw))
