"""Practice: a protocol with its real cues, the mouse for force or position, and no recording."""

import os
import queue
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np

from rig.config.display import DisplayConfig
from rig.cues.display import DisplayEvent, FramesDropped, Pointer, Shown
from rig.cues.values import Cue
from rig.operator import Command
from rig.protocol.loading import load_protocol
from rig.recording.meta import Meta
from rig.runtime import Runtime
from rig.session.conductor import Conductor
from rig.session.interrupts import stop_on_interrupt
from rig.session.observer import Block, Observer
from rig.session.reporter import Reporter
from rig.session.supervisor import Supervisor
from rig.signals import DIRECTIONS, JOINT_TORQUES, SignalSpec
from rig.streams import Channel, StreamInfo

_RATE_HZ = 200
_MVT_NM = 40.0
_MVT_PER_M = 2.0
"""A 20 % hold is then 10 cm up the screen."""
_DEGREES_PER_M = 200.0
_NEWTONS_PER_M = 100.0
_COMPONENTS = {
    "torque": JOINT_TORQUES, "angle": ("angle",), "position": ("x", "y"), "force": ("x", "y"),
}  # fmt: skip
_MOUSE = StreamInfo(
    tuple(Channel(f"{name}_{part}") for name, parts in _COMPONENTS.items() for part in parts),
    _RATE_HZ,
    "float64",
)


class Practice(Observer):
    """Moving the mouse up makes torque in whichever direction the cue asks for."""

    def __init__(
        self,
        protocol: str | os.PathLike[str],
        display: DisplayConfig,
        settings: Mapping[str, Any] | None = None,
        observers: Iterable[Observer] = (),
        runtime: Runtime | None = None,
    ) -> None:
        self._cls = load_protocol(protocol).cls
        self._settings = self._cls.Settings.parse(settings, self._cls.name)
        self._runtime = runtime or Runtime()
        self._reporter = Reporter(self._runtime, None, [self, *observers])
        self._inbox: queue.SimpleQueue[DisplayEvent] = queue.SimpleQueue()
        self._display = self._runtime.make_display(display, self._inbox.put)
        self._pointer = Pointer(0.0, 0.0)
        self._direction = "shoulder_abduction"

    def command(self, command: Command) -> None:
        self._inbox.put(command)

    def cue(self, cue: Cue) -> None:
        self._direction = getattr(cue, "direction", self._direction)

    def run(self) -> None:
        runtime, reporter = self._runtime, self._reporter
        meta = Meta(
            protocol=self._cls.name,
            calibration={"mvt_nm": dict.fromkeys(DIRECTIONS, _MVT_NM)},
            signals={name: _spec(name) for name in _COMPONENTS},
        )
        with stop_on_interrupt(lambda: self.command(Command("stop"))), closing(self._display):
            self._display.open()
            try:
                reporter.notify("attached", self.command)
                reporter.notify("started", None, meta)
                conductor = Conductor(runtime, self._display, None, reporter)
                conductor.start(self._cls, self._settings, meta, {"mouse": _MOUSE}, [])
                self._play(conductor, Supervisor(conductor.protocol, {}, set(), {}, reporter))
            finally:
                reporter.notify("close")

    def _play(self, conductor: Conductor, supervisor: Supervisor) -> None:
        began, made = self._runtime.now(), 0
        while not conductor.protocol.finished:
            self._runtime.sleep(0.01)
            now = self._runtime.now()
            with suppress(queue.Empty):
                while event := self._inbox.get_nowait():
                    if isinstance(event, Pointer):
                        self._pointer = event
                    elif isinstance(event, Command):
                        supervisor.obey(event, now)
                    elif isinstance(event, Shown | FramesDropped):
                        conductor.take(event)
            due = int((now - began) * _RATE_HZ)
            raw = np.tile(self._readings(), (due - made, 1))
            conductor.take(Block("mouse", _MOUSE, made, raw, now, []))
            conductor.tick()
            made = due

    def _readings(self) -> list[float]:
        x, y = self._pointer.x_m, self._pointer.y_m
        joint, sign = DIRECTIONS[self._direction]
        torques = [(name == joint) * sign * y * _MVT_PER_M * _MVT_NM for name in JOINT_TORQUES]
        return [*torques, y * _DEGREES_PER_M, x, y, x * _NEWTONS_PER_M, y * _NEWTONS_PER_M]


def _spec(name: str) -> SignalSpec:
    parts = _COMPONENTS[name]
    return SignalSpec(
        stream="mouse", channels=tuple(f"{name}_{part}" for part in parts),
        matrix=np.eye(len(parts)).tolist(), components=parts, unit="",
    )  # fmt: skip
