"""Following a target that rises and falls, with any effort."""

from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from protocols.effort_hold import EffortHold
from rig.body.efforts import Target, TargetShape
from rig.cues.values import Trace
from rig.protocol import EffortSettings, Fraction

_STEP_S = 0.2
_STEPS = 15
"""The screen shows this many steps of the target ahead, and of the effort behind."""
_SMOOTHING_S = 0.1
"""Shorter than for a hold, because a dot that lags would add to the tracking error."""


class ForceTracking(EffortHold):
    """Follow a ramp or a sine with a force or a torque, on a scrolling trace."""

    class Settings(EffortSettings):
        shape: TargetShape = "ramp"
        """A ramp rises and falls at a constant speed, and a sine does so smoothly."""
        trials: PositiveInt = 10
        """Trials to collect. A trial counts however large its error is."""
        low_mvt: Fraction = 0.1
        """Where the target starts and ends, as a fraction of MVT."""
        high_mvt: Fraction = 0.3
        """The target's highest point."""
        tolerance_mvt: Fraction = 0.03
        """Half the path's height."""
        period_s: PositiveFloat = 8.0
        """The time for one rise and fall."""
        cycles: PositiveInt = 2
        """Rises and falls in one trial."""
        rest_s: NonNegativeFloat = 30.0
        """From the end of a trial to the next tone, at least."""
        settle_s: NonNegativeFloat = 0.5
        """The target starts to move when the effort has been on the path for this long."""
        rise_timeout_s: PositiveFloat = 15.0
        """An attempt fails when the path is not reached this long after the tone."""

        @property
        def hold_s(self) -> float:
            return self.cycles * self.period_s

        @model_validator(mode="after")
        def _possible(self) -> Self:
            if self.high_mvt <= self.low_mvt:
                raise ValueError("high_mvt must be above low_mvt")
            if self.tolerance_mvt >= self.low_mvt:
                raise ValueError("a resting arm would be on the path; lower tolerance_mvt")
            return self

    name = "force-tracking"
    adjustable = ("low_mvt", "high_mvt", "tolerance_mvt", "rest_s", "trials")

    _on_path_s = _looked_s = 0.0

    def plan(self) -> list[str]:
        return [self.settings.shape] * self.settings.trials

    def target_of(self, condition: str) -> Target:
        settings = self.settings
        swing = (settings.high_mvt - settings.low_mvt) / 2
        middle = settings.low_mvt + swing
        return Target(middle, settings.tolerance_mvt, settings.shape, swing, settings.period_s)

    def enter_instructions(self) -> None:
        self.instruct("tracking_instructions")

    def enter_hold(self) -> None:
        super().enter_hold()
        self._on_path_s = self._looked_s = 0.0

    def during_hold(self) -> None:
        cue = self._bar(min(self.elapsed_s / self.settings.hold_s, 1.0))
        self.update(cue)
        if all(abs(value - cue.ahead[0]) <= cue.tolerance for value in cue.values):
            self._on_path_s += self.elapsed_s - self._looked_s
        self._looked_s = self.elapsed_s
        if max(one.signal.clipped_time for one in self._at_work) >= self.entered:
            self.tell("The sensor clipped, so the trial is repeated. Check its gain.")
            self.fire("left_band")

    def enter_completed(self) -> None:
        self.mark(in_band=self._on_path_s / (self._looked_s or 1.0))
        super().enter_completed()

    def _bar(self, progress: float | None = None, caption: str = "") -> Trace:
        target = self._target
        efforts = sorted(self._at_work, key=lambda effort: self._is_on_the_right(effort.name))
        times_s = _STEP_S * np.arange(_STEPS + 1) + (0.0 if progress is None else self.elapsed_s)
        first, per_step = efforts[0], max(round(_STEP_S * efforts[0].signal.rate), 1)
        behind = first.window((_STEPS + 1) * _STEP_S)[::-per_step][1:] / first.mvt
        return Trace(
            directions=tuple(one.name for one in efforts),
            values=tuple(one.level(_SMOOTHING_S) for one in efforts),
            ahead=tuple(target.at(np.minimum(times_s, self.settings.hold_s)).tolist()),
            tolerance=target.tolerance,
            full_scale=1.2 * (target.level + target.swing + target.tolerance),
            behind=tuple(behind.tolist()),
            step_s=_STEP_S,
            progress=progress,
        )
