"""What a protocol is given, and where its output goes."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from rig.body.efforts import EffortSpec
from rig.cues.values import Cue
from rig.protocol.features.live import LiveFeatures
from rig.protocol.features.sources import Sources
from rig.protocol.live import LiveSignal
from rig.protocol.sweeps import LiveSweeps
from rig.protocol.trials import Trial
from rig.recording.entries import FedBack, Responded
from rig.recording.meta import Meta
from rig.triggers.outputs import Refusal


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

    def store(self, entry: FedBack | Responded) -> None: ...

    def store_result(self, result: dict[str, Any] | None) -> None: ...

    def reward(self, refractory_s: float) -> bool:
        """Whether the reward line was raised."""

    def pulse(self, output: str) -> bool:
        """Whether a pulse was sent on this named output."""

    def pulse_refusal(self, output: str) -> Refusal:
        """Why a pulse would be refused now, or "" if it would be sent."""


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
    earlier_result: dict[str, Any] | None = None
    live: LiveFeatures = field(
        default_factory=lambda: LiveFeatures(Sources(Meta(), {}), lambda change: None)
    )
    sweeps: LiveSweeps = field(default_factory=LiveSweeps)
    efforts: dict[str, EffortSpec] = field(default_factory=dict)
    """All that the rig measures. Those of the signal "torque" need not be listed."""
