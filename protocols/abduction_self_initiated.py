"""Self-initiated shoulder abduction without live feedback (Yao and Dewald 2006)."""

from typing import Any, Self

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from rig.cues.values import Instruction, Result, SelfInitiated
from rig.protocol import EffortSettings, Fraction, TorqueProtocol, TorqueSettings
from rig.protocol.base import LEAD_IN_S
from rig.protocol.efforts import TARE_S, EffortNames, split_names

_ABDUCTION = "shoulder_abduction"
_RESULT_S = 3.0
_USUAL_RISE_S = 1.0
_NOISE_SDS = 5.0


class AbductionSelfInitiated(TorqueProtocol):
    """Keep still after a tone, then abduct unprompted to a fraction of maximum torque."""

    class Settings(EffortSettings, TorqueSettings):
        effort: EffortNames = ""
        """Another effort of the rig file, in place of shoulder abduction."""
        trials: PositiveInt = 100
        """Good trials to collect, after the training."""
        training_trials: NonNegativeInt = 5
        """Good trials with live feedback that come first."""
        target_mvt: Fraction = 0.25
        """The target, as a fraction of MVT."""
        tolerance_mvt: Fraction = 0.0875
        """Half the band's height, as a fraction of MVT."""
        still_s: tuple[NonNegativeFloat, PositiveFloat] = (5.0, 7.0)
        """The stillness asked for after the tone. Starting before the first value fails."""
        late_s: PositiveFloat = 8.0
        """An attempt fails when there is no onset this long after the stillness."""
        onset_nm: PositiveFloat = 0.15
        """The torque above rest that marks the onset."""
        onset_n: PositiveFloat = 0.6
        """The force above rest that marks the onset."""
        settle_s: NonNegativeFloat = 0.25
        """The target is reached after this long in the band."""
        rise_timeout_s: PositiveFloat = 5.0
        """An attempt fails when the target is not reached this long after the onset."""
        hold_s: PositiveFloat = 2.0
        """Length of the hold."""
        rest_s: NonNegativeFloat = 15.0
        """From the end of a trial to the next tone, at least."""
        block_trials: PositiveInt = 25
        """Good trials between breaks."""
        break_s: NonNegativeFloat = 1200.0
        """Between blocks."""

        @model_validator(mode="after")
        def _possible(self) -> Self:
            if len(split_names(self.effort)) > 1:
                raise ValueError("this task takes one effort")
            if self.still_s[0] > self.still_s[1]:
                raise ValueError("still_s must be shortest,longest, such as 5,7")
            if self.tolerance_mvt >= self.target_mvt:
                raise ValueError("a resting arm would be on target; lower tolerance_mvt")
            return self

    name = "abduction-self-initiated"
    analyses = ("overlap",)
    skippable = ("instructions", "rest", "break", "trained")
    triggers = {"tone": 1, "hold": 2, "completed": 3, "failed": 4, "onset": 5, "training_tone": 6}
    transitions = [
        ("timeout", "instructions", "rest"),
        ("timeout", "rest", "relax"),
        ("training_done", "rest", "trained"),
        ("timeout", "trained", "rest"),
        ("block_done", "rest", "break"),
        ("timeout", "break", "relax"),
        ("relaxed", "relax", "still"),
        ("not_relaxed", "relax", "rest"),
        ("onset", "still", "rise"),
        ("early_onset", "still", "too_early"),
        ("timeout", "still", "no_movement"),
        ("in_band", "rise", "hold"),
        ("timeout", "rise", "not_reached"),
        ("left_band", "hold", "off_target"),
        ("timeout", "hold", "completed"),
        ("timeout", "too_early", "rest"),
        ("timeout", "no_movement", "rest"),
        ("timeout", "not_reached", "rest"),
        ("timeout", "off_target", "rest"),
        ("timeout", "completed", "rest"),
    ]

    _training = False
    _told_of_noise = False
    _told_of_no_feedback = False

    def plan(self) -> list[str]:
        settings = self.settings
        task = "abduction" if settings.effort in ("", _ABDUCTION) else settings.effort
        return ["training"] * settings.training_trials + [task] * settings.trials

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        count = settings.training_trials + settings.trials
        breaks = (settings.trials - 1) // settings.block_trials
        trial_s = sum(settings.still_s) / 2 + _USUAL_RISE_S + settings.hold_s
        rests_s = (count - 1 - breaks) * max(settings.rest_s, _RESULT_S) + breaks * settings.break_s
        return settings.instructions_s + LEAD_IN_S + count * trial_s + rests_s + _RESULT_S

    def enter_instructions(self) -> None:
        prefix = "" if self.direction == _ABDUCTION else "effort_"
        self.instruct(f"{prefix}self_initiated_instructions")

    def enter_rest(self) -> None:
        if self.finish_if_done():
            return
        done = len(self.book.valid) - self.settings.training_trials
        if done == 0 and self.settings.training_trials and not self._told_of_no_feedback:
            self.fire("training_done")
        elif self.break_due(max(done, 0), self.settings.block_trials):
            self.fire("block_done")
        else:
            self.countdown(self.rest_left_s(self.settings.rest_s))

    def enter_trained(self) -> None:
        self._told_of_no_feedback = True
        self.show(Instruction("training_done"))
        self.timeout(self.settings.instructions_s)

    def enter_break(self) -> None:
        self.forget_zero()
        self.countdown(self.rest_left_s(self.settings.break_s), "break")

    def enter_still(self) -> None:
        self._training = self.begin_trial().condition == "training"
        self.tone("training_tone" if self._training else "tone")
        self.show(self._cue(0.0))
        self.timeout(self.settings.still_s[1] + self.settings.late_s)
        self._check_noise()

    def during_still(self) -> None:
        _, threshold = self.effort.setting(self.settings, "onset")
        onset = self.crossing(self.torque, self.effort.fresh, threshold)
        if onset is not None:
            self.trigger("onset")
            self.mark(onset_time=onset)
            self.fire("early_onset" if onset - self.entered < self.settings.still_s[0] else "onset")
        elif self._training:
            self.update(self._cue(self.torque_mvt()))

    def enter_rise(self) -> None:
        self.timeout(self.settings.rise_timeout_s)

    def during_rise(self) -> None:
        if self._on_target(self.settings.settle_s):
            self.fire("in_band")

    def enter_hold(self) -> None:
        self.trigger("hold")
        self.mark(hold_time=self.now)
        self.timeout(self.settings.hold_s)

    def during_hold(self) -> None:
        if not self._on_target():
            self.fire("left_band")

    def enter_completed(self) -> None:
        self._conclude("completed", self.torque_mvt(self.settings.hold_s))

    def enter_too_early(self) -> None:
        self._conclude("too_early")

    def enter_no_movement(self) -> None:
        self._conclude("no_movement")

    def enter_not_reached(self) -> None:
        self._conclude("not_reached", self.torque_mvt())

    def enter_off_target(self) -> None:
        self._conclude("off_target", self.torque_mvt())

    def _cue(self, value: float) -> SelfInitiated:
        s = self.settings
        shown = value if self._training else None
        return SelfInitiated(s.target_mvt, s.tolerance_mvt, s.still_s, shown, self.direction)

    def _on_target(self, for_s: float = 0.0) -> bool:
        value = self.torque_mvt()
        if self._training:
            self.update(self._cue(value))
        return self.in_band(value, self.settings.target_mvt, self.settings.tolerance_mvt, for_s)

    def _conclude(self, outcome: str, value: float | None = None) -> None:
        good = outcome == "completed"
        self.trigger("completed" if good else "failed")
        if value is not None:
            self.mark(torque_mvt=value)
        self.end_trial(outcome, valid=good)
        s = self.settings
        self.show(Result(outcome, good, value, s.target_mvt, s.tolerance_mvt))
        self.timeout(_RESULT_S)

    def _check_noise(self) -> None:
        effort = self.effort
        noise = float(effort.window(TARE_S).std())
        setting, threshold = effort.setting(self.settings, "onset")
        if _NOISE_SDS * noise > threshold and not self._told_of_noise:
            self._told_of_noise = True
            self.tell(
                f"The resting {effort.spec.quantity}'s SD is {noise:.3f} {effort.unit}, so noise "
                f"may pass the onset threshold of {threshold:g} {effort.unit}. Check the sensor, "
                f"or raise {setting}."
            )
