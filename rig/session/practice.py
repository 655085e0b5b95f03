"""Practice: a protocol with its real cues, the mouse for force or position, and no recording."""

import os
import queue
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np

from rig.acquisition.block import Block
from rig.body.efforts import EffortSpec, torque_efforts
from rig.body.signals import DIRECTIONS, JOINT_TORQUES, Muscle, SignalSpec
from rig.cues.config import DisplayConfig
from rig.cues.display import CueReport, DisplayEvent, DisplayState, Pointer
from rig.cues.values import Countdown, Cue, Fixation, Heard, Instruction, Reach, Result
from rig.devices.runtime import Runtime
from rig.operator import Command
from rig.protocol.loading import load_protocol
from rig.protocol.needs import muscles_read, signals_read
from rig.recording.calibration import Calibration
from rig.recording.meta import Meta
from rig.session.observer import Observer
from rig.session.outputs import OutputGuard
from rig.session.reporter import Reporter
from rig.session.runner import ProtocolRunner
from rig.session.supervisor import Supervisor
from rig.streams import Channel, StreamInfo
from rig.system.interrupts import stop_on_interrupt

_RATE_HZ = 200
_MVT_NM = 40.0
_RESTING_EMG_V, _FULL_EMG_V = 2e-6, 400e-6
_MVT_PER_M = 2.0
"""A 20 % hold then takes 10 cm of the pointer's travel."""
_AT_REST = (Instruction, Fixation, Countdown, Result)
_HINTS = {
    "torque": "Move the mouse up to push. Pull it back between trials.",
    "position": "The mouse moves the cursor.",
}
_DEGREES_PER_M = 200.0
_NEWTONS_PER_M = 100.0
_COMPONENTS = {
    "torque": JOINT_TORQUES,
    "angle": ("angle",),
    "position": ("x", "y"),
    "force": ("x", "y"),
}
_MOUSE = StreamInfo(
    (
        *(Channel(f"{name}_{part}") for name, parts in _COMPONENTS.items() for part in parts),
        Channel("push"),
        Channel("emg", "emg", "V"),
    ),
    _RATE_HZ,
    "float64",
)


class Practice(Observer):
    """Moving the mouse up makes torque in whichever direction the cue asks for.

    The pointer is hidden, so nobody could find a zero again. Torque therefore counts from the
    lowest point since the trial's cue appeared, and the arm relaxes by itself between trials.
    """

    def __init__(
        self,
        protocol: str | os.PathLike[str],
        display: DisplayConfig,
        settings: Mapping[str, Any] | None = None,
        observers: Iterable[Observer] = (),
        runtime: Runtime | None = None,
    ) -> None:
        self._cls = load_protocol(protocol).cls
        # A start where the mouse happens to lie could put the target off the screen.
        start = {"start_m": (0.0, 0.0)} if "start_m" in self._cls.Settings.model_fields else {}
        self._settings = self._cls.Settings.parse({**(settings or {}), **start}, self._cls.name)
        self._runtime = runtime or Runtime()
        self._reporter = Reporter(self._runtime, None, [self, *observers])
        self._inbox: queue.SimpleQueue[DisplayEvent] = queue.SimpleQueue()
        self._display = self._runtime.make_display(display, self._inbox.put)
        self._pointer = Pointer(0.0, 0.0)
        self._direction = "shoulder_abduction"
        self._resting = True
        self._lowest_m = 0.0
        self._target_m = (0.0, 0.0)

    def command(self, command: Command) -> None:
        self._inbox.put(command)

    def cue(self, cue: Cue) -> None:
        self._direction = getattr(cue, "directions", (getattr(cue, "direction", self._direction),))[
            0
        ]
        if isinstance(cue, Reach):
            self._target_m = cue.target_m
        if not isinstance(cue, Heard):
            self._resting = isinstance(cue, _AT_REST)

    def run(self) -> None:
        runtime, reporter = self._runtime, self._reporter
        features = self._cls.live_features(self._settings).values()
        muscles = {getattr(feature, "muscle", None) or "mouse" for feature in features}
        # Whatever the protocol reads, the mouse stands in for it.
        named = self._cls.efforts_used(self._settings, {})
        read = signals_read(self._cls, self._settings, torque_efforts(JOINT_TORQUES))
        own = [
            name
            for name in dict.fromkeys((*named, *read))
            if name not in (*DIRECTIONS, *_COMPONENTS)
        ]
        efforts = {
            name: EffortSpec(name=name, signal=name, component=name, unit="Nm") for name in own
        }
        efforts |= torque_efforts(JOINT_TORQUES)
        muscles |= set(muscles_read(self._cls, self._settings))
        meta = Meta(
            efforts=efforts,
            muscles=[Muscle(name=name, stream="mouse", channels=("emg",)) for name in muscles],
            protocol=self._cls.name,
            settings=self._settings.model_dump(mode="json"),
            calibration=Calibration(mvt_nm=dict.fromkeys(efforts, _MVT_NM)).stored(),
            signals={name: _spec(name) for name in (*_COMPONENTS, *own)},
        )
        with stop_on_interrupt(lambda: self.command(Command("stop"))), closing(self._display):
            if self._cls.cue_kit:
                self._display.load(self._cls.cue_kit)
            self._display.open()
            try:
                reporter.notify("attached", self.command)
                reporter.notify("started", None, meta)
                for hint in filter(None, map(_HINTS.get, ["torque"] if own else read)):
                    reporter.notify("message", hint)
                outputs = OutputGuard(None, runtime.now, reporter)
                runner = ProtocolRunner(runtime, self._display, None, reporter, outputs)
                runner.start(self._cls, self._settings, meta, {"mouse": _MOUSE}, [])
                supervisor = Supervisor(runner.protocol, {}, set(), {}, reporter, outputs)
                supervisor.adjuster = runner.adjuster
                self._play(runner, supervisor)
            finally:
                reporter.notify("close")
                reporter.deliver()

    def _play(self, runner: ProtocolRunner, supervisor: Supervisor) -> None:
        began, made = self._runtime.now(), 0
        before = self._readings()
        while not runner.protocol.finished:
            self._reporter.deliver()
            self._runtime.sleep(0.01)
            now = self._runtime.now()
            with suppress(queue.Empty):
                while event := self._inbox.get_nowait():
                    if isinstance(event, Pointer):
                        self._pointer = event
                    elif isinstance(event, Command):
                        supervisor.obey(event, now)
                    elif isinstance(event, CueReport):
                        runner.take(event)
                    elif isinstance(event, DisplayState) and event.problem:
                        self._reporter.notify("message", event.problem)
            due = int((now - began) * _RATE_HZ)
            # Only the newest sample has moved, or an onset would seem to have been seen late.
            raw = np.tile(before, (due - made, 1))
            raw[-1:] = before = self._readings()
            raw[:, -1] *= (-1.0) ** np.arange(made, due)
            runner.take(Block("mouse", _MOUSE, made, raw, now, []))
            runner.tick()
            runner.compute()
            made = due

    def _readings(self) -> list[float]:
        x, y = self._pointer.x_m, self._pointer.y_m
        self._lowest_m = y if self._resting else min(self._lowest_m, y)
        joint, sign = DIRECTIONS.get(self._direction, ("", 1))
        push_nm = (y - self._lowest_m) * _MVT_PER_M * _MVT_NM
        torques = [(name == joint) * sign * push_nm for name in JOINT_TORQUES]
        emg_v = _RESTING_EMG_V + _FULL_EMG_V * (y - self._lowest_m) * _MVT_PER_M
        # The screen's centre is halfway from the start to the target.
        x, y = x + self._target_m[0] / 2, y + self._target_m[1] / 2
        forces_n = x * _NEWTONS_PER_M, y * _NEWTONS_PER_M
        return [*torques, y * _DEGREES_PER_M, x, y, *forces_n, push_nm, emg_v]


def _spec(name: str) -> SignalSpec:
    if name not in _COMPONENTS:
        return SignalSpec(
            stream="mouse", channels=("push",), matrix=((1.0,),), components=(name,), unit=""
        )
    parts = _COMPONENTS[name]
    return SignalSpec(
        stream="mouse",
        channels=tuple(f"{name}_{part}" for part in parts),
        matrix=np.eye(len(parts)).tolist(),
        components=parts,
        unit="",
    )
