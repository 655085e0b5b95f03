"""Wrist extension to arrows (Krauth et al. 2019). Neither form waits for any movement."""

from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from rig.cues.values import Arrow, Fixation
from rig.protocol import Protocol, ProtocolSettings
from rig.protocol.base import LEAD_IN_S


class _Wrist(Protocol):
    analyses = ("multitaper",)
    triggers = {"move": 1, "rest": 2}
    transitions = [
        ("timeout", "instructions", "rest"),
        ("timeout", "rest", "arrow"),
        ("timeout", "arrow", "done"),
        ("next", "done", "rest"),
    ]

    _up = False

    def enter_rest(self) -> None:
        if self.finish_if_done():
            return
        if left_s := self.rest_left_s(self._interval_s()):
            self.show(Fixation())
        self.timeout(left_s)

    def enter_arrow(self) -> None:
        self._up = self.begin_trial().condition == "move"
        self.show(self._arrow(), "move" if self._up else "rest", mark="cue_time")
        self.timeout(self.settings.cue_s)

    def enter_done(self) -> None:
        self.end_trial()
        self.fire("next")

    def _interval_s(self) -> float:
        return self.settings.rest_s

    def _arrow(self) -> Arrow:
        return Arrow(self._up)


class WristSelfPaced(_Wrist):
    """Extend the wrist again and again during an up arrow, and rest during a down arrow."""

    class Settings(ProtocolSettings):
        trials: PositiveInt = 16
        """Of each condition; movement and rest alternate."""
        cue_s: PositiveFloat = 20.0
        """How long an arrow is shown."""
        rest_s: NonNegativeFloat = 0.0
        """A cross between arrows; the paper has none."""

    name = "wrist-self-paced"

    def plan(self) -> list[str]:
        return ["move", "rest"] * self.settings.trials

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        trials_s = 2 * settings.trials * (settings.cue_s + settings.rest_s) - settings.rest_s
        return settings.instructions_s + LEAD_IN_S + trials_s

    def enter_instructions(self) -> None:
        self.instruct("wrist_self_paced_instructions")


class WristCued(_Wrist):
    """Extend the wrist, or try to, once for each up arrow, and rest for a down arrow."""

    class Settings(ProtocolSettings):
        trials: PositiveInt = 60
        """Of each condition, shuffled."""
        cue_s: PositiveFloat = 4.0
        """How long an arrow is shown, while its bar travels."""
        rest_s: NonNegativeFloat = 3.0
        """The shortest time between arrows."""
        jitter_s: NonNegativeFloat = 2.0
        """Up to this much is added to each rest, at random."""

    name = "wrist-cued"

    def plan(self) -> list[str]:
        return self.random.permutation(["move", "rest"] * self.settings.trials).tolist()

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        rest_s = settings.rest_s + settings.jitter_s / 2
        trials_s = 2 * settings.trials * (settings.cue_s + rest_s) - rest_s
        return settings.instructions_s + LEAD_IN_S + trials_s

    def enter_instructions(self) -> None:
        self.instruct("wrist_cued_instructions")

    def during_arrow(self) -> None:
        self.update(self._arrow())

    def _interval_s(self) -> float:
        return self.settings.rest_s + self.random.uniform(0, self.settings.jitter_s)

    def _arrow(self) -> Arrow:
        return Arrow(self._up, min(self.elapsed_s / self.settings.cue_s, 1.0))
