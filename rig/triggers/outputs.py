"""The words for outputs that act on a person: why a pulse is refused, and an output's state."""

from dataclasses import dataclass
from typing import Literal

REWARD = "reward"
"""The name of the output on the rig's `reward_bit`."""

Refusal = Literal[
    "", "no_line", "paused", "alarm", "cap", "disarmed", "interval", "stale", "trigger_box", "lost"
]

REFUSALS: dict[Refusal, str] = {
    "no_line": "the rig file has no such output",
    "paused": "the session was paused or ending",
    "alarm": "there was an alarm",
    "cap": "the session's limit of pulses was reached",
    "disarmed": "the output was not armed",
    "interval": "it was too soon after the previous pulse",
    "stale": "the newest samples were too old",
    "trigger_box": "the trigger box had failed or was busy",
    "lost": "the trigger box failed at that moment, so the pulse may or may not have gone out",
}


def arming_question(name: str) -> str:
    """What the operator confirms in order to arm an output."""
    return (
        f"Arm {name}? The protocol can then set off its device. Confirm that the participant has "
        "passed your lab's screening and is ready, and that the device's intensity is set."
    )


@dataclass(frozen=True)
class OutputStatus:
    """One named output of a running session.

    Attributes:
        sent: The pulses that count towards `max_pulses`, with test pulses and earlier parts.
        refused: The pulses that were asked for and not sent in this run.
        is_used: Whether the protocol says that it uses this output.
    """

    name: str
    armed: bool
    sent: int
    refused: int
    max_pulses: int
    min_interval_s: float
    is_used: bool

    def __str__(self) -> str:
        state = "ARMED" if self.armed else "disarmed"
        return f"{self.name}: {state}, {self.sent} of {self.max_pulses} pulses"
