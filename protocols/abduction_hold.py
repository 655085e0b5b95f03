"""Sustained shoulder abduction with live feedback (Parmar et al. 2024)."""

from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rig.cues.values import Result, TorqueBar
from rig.protocol import Fraction, TorqueProtocol, TorqueSettings
from rig.protocol.base import LEAD_IN_S

_RESULT_S = 2.0
_USUAL_RISE_S = 2.5


class AbductionHold(TorqueProtocol):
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
    analyses = ("mplv", "coherence")
    triggers = {"tone": 1, "hold": 2, "completed": 3, "failed": 4}
    transitions = [
        ("timeout", "instructions", "rest"),
        ("timeout", "rest", "relax"),
        ("relaxed", "relax", "rise"),
        ("not_relaxed", "relax", "rest"),
        ("in_band", "rise", "hold"),
        ("timeout", "rise", "not_reached"),
        ("left_band", "hold", "off_target"),
        ("timeout", "hold", "completed"),
        ("timeout", "not_reached", "rest"),
        ("timeout", "off_target", "rest"),
        ("timeout", "completed", "rest"),
    ]

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        holds_s = settings.trials * (_USUAL_RISE_S + settings.hold_s)
        rests_s = (settings.trials - 1) * max(settings.rest_s, _RESULT_S)
        return settings.instructions_s + LEAD_IN_S + holds_s + rests_s + _RESULT_S

    def enter_instructions(self) -> None:
        self.instruct("hold_instructions")

    def enter_rest(self) -> None:
        if not self.finish_if_done():
            self.countdown(self.rest_left_s(self.settings.rest_s))

    def enter_rise(self) -> None:
        self.begin_trial()
        self.tone("tone")
        self.show(self._bar())
        self.timeout(self.settings.rise_timeout_s)

    def during_rise(self) -> None:
        self.update(bar := self._bar())
        if self.in_band(bar.value, bar.target, bar.tolerance, self.settings.settle_s):
            self.fire("in_band")

    def enter_hold(self) -> None:
        self.trigger("hold")
        self.mark(hold_time=self.now)
        self.timeout(self.settings.hold_s)

    def during_hold(self) -> None:
        self.update(bar := self._bar(min(self.elapsed_s / self.settings.hold_s, 1.0)))
        if not self.in_band(bar.value, bar.target, bar.tolerance):
            self.fire("left_band")

    def enter_completed(self) -> None:
        self._conclude("completed")

    def enter_not_reached(self) -> None:
        self._conclude("not_reached")

    def enter_off_target(self) -> None:
        self._conclude("off_target")

    def plan(self) -> list[str]:
        return ["hold"] * self.settings.trials

    def _bar(self, progress: float | None = None) -> TorqueBar:
        target = self.settings.target_mvt
        return TorqueBar(self.torque_mvt(), target, target * self.settings.tolerance, progress)

    def _conclude(self, outcome: str) -> None:
        good = outcome == "completed"
        self.trigger("completed" if good else "failed")
        self.end_trial(outcome, valid=good)
        self.show(Result(outcome, good))
        self.timeout(_RESULT_S)
