"""The operator of a simulated session, who arms outputs and decides about faulty channels."""

from collections.abc import Callable, Sequence

from mocks.faults import SimulatedFault
from rig.operator import Command
from rig.protocol.base import BUILT_IN_STATES
from rig.session.observer import Observer, Status

_REACTION_S = 1.0
_DECISION_S = 10.0
_LONGEST_REPAIR_S = 300.0


class VirtualOperator(Observer):
    """Does what a session would otherwise wait for without end.

    Args:
        arms_outputs: Whether to arm the protocol's outputs, a second after the start and after
            each pause or alarm.
        faults: Those of the simulation. An electrode's fault that ends within five minutes is
            waited for. With any other faulty channel, the operator chooses to go on.
    """

    def __init__(self, arms_outputs: bool, faults: Sequence[SimulatedFault]) -> None:
        self._arms_outputs = arms_outputs
        self._repairs = [f for f in faults if f.channel and f.duration_s <= _LONGEST_REPAIR_S]
        self._calm_since = self._hopeful_at = 0.0

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def status(self, status: Status) -> None:
        if self._arms_outputs:
            self._arm(status)
        now = status.elapsed_s
        is_being_repaired = any(0 <= now - f.at_s <= f.duration_s for f in self._repairs)
        if is_being_repaired or not status.faulty_channels:
            self._hopeful_at = now
        elif now - self._hopeful_at >= _DECISION_S:
            self._hopeful_at = now
            self._send(Command("accept"))

    def _arm(self, status: Status) -> None:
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
