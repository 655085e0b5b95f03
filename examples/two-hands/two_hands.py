import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from rig.cues.values import EffortBars, Result
from rig.protocol import EffortProtocol, Fraction, TareSettings, TrialSettings


class TwoHands(EffortProtocol):
    """Grip with both hands at once, at equal or unequal fractions of each hand's maximum."""

    class Settings(TareSettings, TrialSettings):
        target_mvt: Fraction = 0.20
        """The tested hand's target. The other hand's is the same, or half of it."""
        tolerance_mvt: Fraction = 0.04
        hold_s: PositiveFloat = 8.0
        rest_s: NonNegativeFloat = 20.0

    needs = ("grip", "other_grip")
    analyses = ("coherence",)
    triggers = {"go": 1, "hold": 2}
    transitions = [
        ("timeout", "instructions", "rest"),
        ("timeout", "rest", "relax"),
        ("relaxed", "relax", "rise"),
        ("not_relaxed", "relax", "rest"),
        ("on_target", "rise", "hold"),
        ("timeout", "rise", "missed"),
        ("timeout", "hold", "done"),
        ("timeout", "missed", "rest"),
        ("timeout", "done", "rest"),
    ]

    def plan(self):
        return self.random.permutation(["equal", "unequal"] * self.settings.trials).tolist()

    def enter_instructions(self):
        self.instruct("Squeeze both handles.\nHold each bar between its lines.")

    def enter_rest(self):
        if not self.finish_if_done():
            self.countdown(self.rest_left_s(self.settings.rest_s))

    def enter_rise(self):
        share = 1.0 if self.begin_trial().condition == "equal" else 0.5
        self.targets = (self.settings.target_mvt, share * self.settings.target_mvt)
        self.show(self.bars(), "go")
        self.timeout(15)

    def during_rise(self):
        self.update(bars := self.bars())
        error = np.abs(np.subtract(bars.values, bars.targets)).max()
        if self.in_band(error, 0.0, bars.tolerance, for_s=0.5):
            self.fire("on_target")

    def enter_hold(self):
        self.trigger("hold")
        self.mark(hold_time=self.now)
        self.timeout(self.settings.hold_s)

    def during_hold(self):
        self.update(self.bars(progress=self.elapsed_s / self.settings.hold_s))

    def enter_done(self):
        tested, other = (hand.window(self.settings.hold_s) for hand in self.efforts.values())
        self.mark(hand_correlation=np.corrcoef(tested, other)[0, 1])
        self.end_trial()
        self.show(Result("completed", True))
        self.timeout(2)

    def enter_missed(self):
        self.end_trial("not_reached", valid=False)
        self.show(Result("not_reached", False))
        self.timeout(2)

    def bars(self, progress=None):
        levels = tuple(hand.level() for hand in self.efforts.values())
        return EffortBars(self.needs, levels, self.targets, self.settings.tolerance_mvt, progress)
