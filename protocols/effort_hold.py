"""A sustained force or torque with live feedback, on one effort or on several at once."""

from protocols.hold import Hold
from rig.body.efforts import Target
from rig.cues.values import Cue, EffortBars, TorqueBar
from rig.protocol import EffortProtocol


class EffortHold(Hold, EffortProtocol):
    """A subclass gives each trial's target. Every effort has it, as a fraction of its own MVT."""

    _target: Target

    def target_of(self, condition: str) -> Target:
        raise NotImplementedError

    def enter_rise(self) -> None:
        self._target = self.target_of(self.book.next_condition)
        super().enter_rise()

    def during_rise(self) -> None:
        self.update(self._bar())
        if self._on_target(0.0, self.settings.settle_s):
            self.fire("in_band")

    def during_hold(self) -> None:
        self.update(self._bar(min(self.elapsed_s / self.settings.hold_s, 1.0)))
        if not self._on_target(self.elapsed_s):
            self.fire("left_band")

    def _on_target(self, elapsed_s: float, for_s: float = 0.0) -> bool:
        """Whether all efforts have been in the band for so long."""
        target = self._target
        level = float(target.at(elapsed_s)) if target.shape else target.level
        worst = max((one.level() for one in self._at_work), key=lambda value: abs(value - level))
        return self.in_band(worst, level, target.tolerance, for_s)

    def _trial_columns(self) -> dict[str, float]:
        columns = super()._trial_columns()
        for effort in self._at_work if self.state == "rise" else ():
            columns |= self._target.columns(effort.name)
        return columns

    def _bar(self, progress: float | None = None, caption: str = "") -> Cue:
        level, tolerance = self._target.level, self._target.tolerance
        efforts = self._at_work
        names, values = tuple(one.name for one in efforts), tuple(one.level() for one in efforts)
        if len(efforts) == 1:
            return TorqueBar(values[0], level, tolerance, progress, names[0], caption=caption)
        return EffortBars(names, values, (level,) * len(names), tolerance, progress, caption)
