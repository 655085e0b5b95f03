"""Send one test pulse on a named output before a session, under a session's own rules."""

from collections.abc import Callable

from rig.config.model import Rig
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, suggest
from rig.operator import Command
from rig.preflight.check import Check
from rig.recording.reader import Recording, open_recording
from rig.session.engine import Session
from rig.session.observer import Observer, Status
from rig.session.plan import plan_recording
from rig.system.files import scratch_folder
from rig.triggers.outputs import REFUSALS
from rig.words import listed

_AFTER_S = 2.0


class _Tester(Observer):
    def __init__(self, name: str, at_s: float) -> None:
        self._name, self._at_s, self._is_done = name, at_s, False

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def status(self, status: Status) -> None:
        if status.elapsed_s > self._at_s and not self._is_done:
            self._is_done = True
            self._send(Command("arm_output", self._name))
            self._send(Command("test_pulse", self._name))


def require_output(rig: Rig, name: str) -> None:
    if name not in rig.outputs:
        remedy = suggest(name, rig.outputs) if rig.outputs else "Add that table first."
        raise ConfigError(f"{rig.label} has no [outputs.{name}].", remedy=remedy)


def try_output(rig: Rig, name: str, runtime: Runtime | None = None) -> Check:
    """Pulse an output once, after its shortest interval, and see which devices record the pulse.

    Calling this arms the output, so the caller must have asked the operator.
    """
    require_output(rig, name)
    at_s = rig.outputs[name].min_interval_s
    with scratch_folder() as folder:
        plan = plan_recording(rig, folder / "test.h5", at_s + _AFTER_S)
        outcome = Session(plan, [_Tester(name, at_s)], runtime).run()
        with open_recording(outcome.path) as recording:
            return _judge(recording, name)


def _judge(recording: Recording, name: str) -> Check:
    title, pulses, events = f"output {name}: test pulse", recording.pulses, recording.events
    if not pulses.sent.any():
        reasons = [text for key, text in REFUSALS.items() if key in set(pulses.reason)]
        why = reasons[0] if reasons else "the test was stopped"
        return Check(title, "fail", f"No pulse was sent: {why}.", "Fix the cause and try again.")
    received = events[(events.name == name) & events.stream.isin(list(recording.streams))]
    if received.empty:
        return Check(
            title,
            "warn",
            "One pulse was sent, but no device recorded it.",
            "Wire this line to the amplifier's trigger input too, so that each pulse is timed by "
            "the amplifier's own samples.",
        )
    devices = listed(list(dict.fromkeys(received.stream)))
    return Check(title, "pass", f"One pulse was sent, and {devices} recorded it.")
