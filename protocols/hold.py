"""The course of a sustained contraction, whatever its bar shows."""

from typing import Any

from rig.cues.values import Cue, Result
from rig.protocol import Protocol
from rig.protocol.base import LEAD_IN_S

_RESULT_S = 2.0
_USUAL_RISE_S = 2.5


class Hold(Protocol):
    """Beside a base that brings "relax". A subclass fires "in_band" and "left_band"."""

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

    def plan(self) -> list[str]:
        return ["hold"] * self.settings.trials

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        return cls.holds_s(settings, settings.trials, settings.hold_s)

    @classmethod
    def holds_s(cls, settings: Any, count: int, hold_s: float) -> float:
        """Roughly how long a session with so many holds takes."""
        holds_s = count * (_USUAL_RISE_S + hold_s)
        rests_s = (count - 1) * max(settings.rest_s, _RESULT_S)
        return settings.instructions_s + LEAD_IN_S + holds_s + rests_s + _RESULT_S

    def enter_rest(self) -> None:
        if not self.finish_if_done():
            self.countdown(self.rest_left_s(self.settings.rest_s))

    def enter_rise(self) -> None:
        self.begin_trial()
        self.tone("tone")
        self.show(self._bar())
        self.timeout(self.settings.rise_timeout_s)

    def enter_hold(self) -> None:
        self.trigger("hold")
        self.mark(hold_time=self.now)
        self.timeout(self.settings.hold_s)

    def enter_completed(self) -> None:
        self._conclude("completed")

    def enter_not_reached(self) -> None:
        self._conclude("not_reached")

    def enter_off_target(self) -> None:
        self._conclude("off_target")

    def _bar(self, progress: float | None = None) -> Cue:
        raise NotImplementedError

    def _conclude(self, outcome: str) -> None:
        good = outcome == "completed"
        self.trigger("completed" if good else "failed")
        self.end_trial(outcome, valid=good)
        self.show(Result(outcome, good))
        self.timeout(_RESULT_S)
