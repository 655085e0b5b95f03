"""What a protocol is given, and where its output goes."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from rig.cues.values import Cue
from rig.protocol.live import LiveSignal
from rig.protocol.trials import Trial


class Outputs(Protocol):
    """Implemented by the session engine."""

    def show(self, cue: Cue, trigger: str | None, mark: str | None) -> None:
        """A new cue. Its trigger follows its flip, whose time goes to `Protocol.flipped`."""

    def update(self, cue: Cue) -> None:
        """New live values for the cue on the screen."""

    def trigger(self, name: str) -> None: ...

    def expect_trigger(self) -> None:
        """An urgent trigger may be moments away, so keep the lines free."""

    def state_changed(self, state: str, event: str) -> None: ...

    def store_trial(self, trial: Trial) -> None: ...

    def tell(self, text: str) -> None:
        """A line for the operator, which is kept in the recording too."""


@dataclass
class Context:
    outputs: Outputs
    seed: int = 0
    signals: dict[str, LiveSignal] = field(default_factory=dict)
    muscles: dict[str, LiveSignal] = field(default_factory=dict)
    """Raw EMG by muscle, for protocols that set `reads_emg`."""
    calibration: dict[str, Any] | None = None
    earlier_trials: list[Trial] = field(default_factory=list)
    """From the parts before a resume."""
