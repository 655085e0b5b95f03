"""The operator of a simulated session, who arms the outputs that the protocol uses."""

from collections.abc import Callable

from rig.operator import Command
from rig.protocol.base import BUILT_IN_STATES
from rig.session.observer import Observer, Status

_REACTION_S = 1.0


class VirtualOperator(Observer):
    """Arms each output a second after the start, and a second after each pause or alarm."""

    def __init__(self) -> None:
        self._calm_since = 0.0

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def status(self, status: Status) -> None:
        waiting = [
            output.name
            for output in status.outputs
            if output.is_used and not output.armed and output.sent < output.max_pulses
        ]
        if status.alarms or status.state in BUILT_IN_STATES or not waiting:
            self._calm_since = status.elapsed_s
        elif status.elapsed_s - self._calm_since >= _REACTION_S:
            self._calm_since = status.elapsed_s
            for name in waiting:
                self._send(Command("arm_output", name))
