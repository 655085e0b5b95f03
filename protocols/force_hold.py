"""Holds of any effort, at several levels or until failure."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from protocols.effort_hold import EffortHold
from rig.body.efforts import Target, percent
from rig.protocol import EffortSettings, Fraction

_Levels = Annotated[
    tuple[Fraction, ...],
    BeforeValidator(lambda value: (value,) if isinstance(value, int | float) else value),
    Field(min_length=1),
]


class ForceHold(EffortHold):
    """Hold a force or a torque at one or more fractions of its maximum, or until failure."""

    class Settings(EffortSettings):
        targets_mvt: _Levels = (0.2,)
        """The targets, as fractions of MVT. Each is a condition, and their order is shuffled."""
        trials: PositiveInt = 10
        """Good holds to collect at each target. With until_failure the default is 1."""
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.2
        """Half the band's height, as a fraction of the target."""
        hold_s: PositiveFloat = 10.0
        """Length of a hold, unless it lasts until failure."""
        rest_s: NonNegativeFloat = 30.0
        """From the end of a trial to the next tone, at least."""
        until_failure: bool = False
        """Hold for as long as possible, and mark that time as endurance_s."""
        max_hold_s: Annotated[PositiveFloat, Field(le=1800)] = 300.0
        """A hold until failure ends after this long in any case."""
        failure_s: PositiveFloat = 3.0
        """A hold until failure ends when the effort has been below the band for this long."""
        settle_s: NonNegativeFloat = 0.5
        """The target is reached after this long in the band, so that passing through is not."""
        rise_timeout_s: PositiveFloat = 15.0
        """An attempt fails when the target is not reached this long after the tone."""

        @model_validator(mode="after")
        def _consistent(self) -> Self:
            if len(set(map(percent, self.targets_mvt))) < len(self.targets_mvt):
                raise ValueError("targets_mvt has a target twice. Raise trials instead")
            if self.until_failure and "trials" not in self.model_fields_set:
                # Ten holds to exhaustion must never be what a forgotten setting asks of a patient.
                object.__setattr__(self, "trials", 1)
            return self

    name = "force-hold"

    _last_held = 0.0

    def plan(self) -> list[str]:
        """Each round has every target once, so that tiredness affects all of them alike."""
        names = [percent(level) for level in self.settings.targets_mvt]
        rounds = (self.random.permutation(names).tolist() for _ in range(self.settings.trials))
        return [name for one_round in rounds for name in one_round]

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        hold_s = settings.max_hold_s if settings.until_failure else settings.hold_s
        return cls.holds_s(settings, settings.trials * len(settings.targets_mvt), hold_s)

    def target_of(self, condition: str) -> Target:
        level = next(level for level in self.settings.targets_mvt if percent(level) == condition)
        return Target(level, level * self.settings.tolerance)

    def enter_instructions(self) -> None:
        is_endurance = self.settings.until_failure
        self.instruct("endurance_instructions" if is_endurance else "force_hold_instructions")

    def enter_hold(self) -> None:
        super().enter_hold()
        if self.settings.until_failure:
            self._last_held = self.now
            self.show(self._bar(caption="keep_breathing"))
            self.timeout(self.settings.max_hold_s)

    def during_hold(self) -> None:
        if not self.settings.until_failure:
            super().during_hold()
            return
        # No progress is shown: knowing the time left would change how long people hold on.
        self.update(self._bar(caption="keep_breathing"))
        if min(one.level() for one in self._at_work) >= self._target.level - self._target.tolerance:
            self._last_held = self.now
        elif self.now - self._last_held >= self.settings.failure_s:
            self.fire("timeout")

    def enter_completed(self) -> None:
        if self.settings.until_failure and (trial := self.book.current):
            has_failed = self.now - self._last_held >= self.settings.failure_s - 1e-9
            release = self._last_held if has_failed else self.now
            endurance_s = min(release - trial.values["hold_time"], self.settings.max_hold_s)
            self.mark(release_time=release, endurance_s=endurance_s)
            self.mark(reached_max_hold=not has_failed)
            ending = "" if has_failed else ", which is the longest time allowed"
            self.tell(f"The hold at {trial.condition} lasted {endurance_s:.1f} s{ending}.")
        super().enter_completed()
