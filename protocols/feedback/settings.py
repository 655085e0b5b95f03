"""The settings of the neurofeedback protocol."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from rig.protocol import MuscleSettings
from rig.protocol.features.calibration import (
    FeedbackKind,
)
from rig.protocol.features.kinds import MUSCLE_RANGES
from rig.protocol.features.trackers import band_bins

_WINDOW_S = {"erd": 1.5, "coherence": 3.0}
REACTION_S = {"erd": 1.0, "coherence": 2.0}
RECOVERY_S = 2.0
"""Of each rest is left out, while the rhythm comes back."""

_Share = Annotated[float, Field(ge=0, le=1)]
_Hz = Annotated[float, Field(ge=2, le=45)]


class FeedbackSettings(MuscleSettings):
    trials: PositiveInt = 60
    """Trials with feedback."""
    feature: FeedbackKind = "erd"
    """ERD while imagining a movement, or coherence while holding a gentle contraction."""
    sham: bool = False
    """Replay other values in place of the participant's own."""
    sham_from: str = ""
    """A recording for the sham to replay, or a folder whose latest real session it takes.
    By default it replays this session's calibration."""
    block_trials: PositiveInt = 15
    """Trials between breaks."""
    trial_s: Annotated[float, Field(ge=2, le=30)] = 6.0
    """Length of a trial's feedback, which begins once the window has filled."""
    rest_s: Annotated[float, Field(ge=0, le=30)] = 7.0
    """The cross before each trial. ERD is measured against all but its first 2 s."""
    break_s: NonNegativeFloat = 60.0
    """Length of a break."""
    calibration_trials: Annotated[int, Field(ge=6, le=60)] = 16
    """Trials without feedback, from which the site, the band and the threshold are chosen."""
    max_failures: NonNegativeInt | None = None
    """Calibration trials that are repeated before giving up; by default as many as it needs."""
    chance: Annotated[float, Field(ge=0.01, le=0.3)] = 0.05
    """The share of updates that pass the threshold by chance."""
    hemispheres: Literal["both", "contralateral"] = "both"
    """Where the site may lie."""
    band_hz: tuple[_Hz, _Hz] | None = None
    """A band in place of the one that the calibration would choose."""
    window_s: Annotated[float, Field(ge=0.5, le=10)] | None = None
    """What each value rests on; by default 1.5 s for erd and 3 s for coherence."""
    muscle_range: tuple[_Share, _Share] | None = None
    """In fractions of maximum EMG; by default 0,0.1 for erd and 0.05,0.2 for coherence."""
    reward_ttl: bool = False
    """Whether a reward raises the rig's reward_bit."""
    refractory_s: Annotated[PositiveFloat, Field(ge=0.1)] = 2.0
    """The shortest time between two such pulses."""
    ratings: bool = False
    """Ask for effort and fatigue after each block."""

    @property
    def span_s(self) -> float:
        return self.window_s or _WINDOW_S[self.feature]

    @property
    def onset_s(self) -> float:
        return REACTION_S[self.feature] + self.span_s

    @property
    def limits(self) -> tuple[float, float]:
        return self.muscle_range or MUSCLE_RANGES[self.feature]

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.limits[0] >= self.limits[1]:
            raise ValueError("muscle_range: give the lower fraction first")
        if self.feature == "coherence" and (self.span_s < 1 or not self.limits[0]):
            raise ValueError("coherence needs a window_s of 1 or more, and a muscle_range above 0")
        if self.feature == "erd" and self.rest_s < (least_s := RECOVERY_S + self.span_s + 1):
            raise ValueError(f"ERD is measured against rest, so rest_s must be {least_s:g} or more")
        if self.band_hz:
            band_bins(self.band_hz)
        return self
