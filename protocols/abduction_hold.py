"""Sustained shoulder abduction with live feedback (Parmar et al. 2024)."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from protocols.effort_hold import EffortHold
from rig.body.efforts import Target
from rig.protocol import Fraction, TorqueProtocol, TorqueSettings


class AbductionHold(EffortHold, TorqueProtocol):
    """Hold a fraction of maximum abduction torque, with live feedback."""

    class Settings(TorqueSettings):
        trials: PositiveInt = 25
        """Good holds to collect."""
        target_mvt: Fraction = 0.20
        """The target, as a fraction of MVT."""
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.10
        """The error that discards a hold, as a fraction of the target."""
        hold_s: PositiveFloat = 10.0
        """Length of a hold."""
        rest_s: NonNegativeFloat = 60.0
        """From the end of a trial to the next tone, at least."""
        settle_s: NonNegativeFloat = 0.5
        """The target is reached after this long in the band, so that passing through is not."""
        rise_timeout_s: PositiveFloat = 15.0
        """An attempt fails when the target is not reached this long after the tone."""

    name = "abduction-hold"

    def enter_instructions(self) -> None:
        self.instruct("hold_instructions")

    def target_of(self, condition: str) -> Target:
        level = self.settings.target_mvt
        return Target(level, level * self.settings.tolerance)
