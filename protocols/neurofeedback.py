"""Feedback of the sensorimotor rhythm or of EEG–EMG coherence, with a sham. For research only.

The defaults are Cortirig's own, and not those of any published protocol.
"""

import math
from pathlib import Path
from typing import Any

from protocols import sham
from protocols.feedback.settings import RECOVERY_S, FeedbackSettings
from protocols.feedback.training import FeedbackTrials
from rig.cues.values import Fixation, Rating
from rig.protocol.base import LEAD_IN_S
from rig.protocol.context import Context
from rig.protocol.features.calibration import (
    FeedbackCalibration,
)
from rig.protocol.features.kinds import Feature

_CLEAR_LINE_S = 0.03


class Neurofeedback(FeedbackTrials):
    """Learn to raise ERD or EEG–EMG coherence from live feedback, or from a sham."""

    Settings = FeedbackSettings
    name = "neurofeedback"
    analyses = ("feedback",)
    triggers = {"rest": 1, "task": 2}
    skippable = ("instructions", "briefing", "break", "recover", "effort_rating", "fatigue_rating")
    transitions = [
        ("timeout", "instructions", "rest"),
        ("measure", "rest", "relax"),
        ("relaxed", "relax", "rest"),
        ("brief", "rest", "briefing"),
        ("timeout", "briefing", "briefed"),
        ("next", "briefed", "rest"),
        ("rate", "rest", "effort_rating"),
        ("timeout", "effort_rating", "fatigue_rating"),
        ("timeout", "fatigue_rating", "rest"),
        ("block_over", "rest", "break"),
        ("timeout", "break", "rest"),
        ("begin", "rest", "cross"),
        ("timeout", "cross", "onset"),
        ("timeout", "onset", "task"),
        ("timeout", "task", "done"),
        ("next", "done", "rest"),
    ]

    def __init__(self, settings: FeedbackSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rated = self._rested = 0
        if context.earlier_result:
            self._use(FeedbackCalibration(**context.earlier_result))
            self._rated = self._rested = self._done()

    def plan(self) -> list[str]:
        return ["feedback"] * self.settings.trials

    def result(self) -> dict[str, Any] | None:
        return self._chosen.model_dump(mode="json") if self._chosen else None

    @classmethod
    def live_features(cls, settings: Any) -> dict[str, Feature]:
        if settings.sham_from and not Path(settings.sham_from).is_dir():
            # Refused before anybody sits down, and in both arms alike.
            sham.donated(settings.sham_from, settings.feature)
        return {**super().live_features(settings), "brain": cls._survey(settings)}

    @classmethod
    def uses_reward_line(cls, settings: Any) -> bool:
        return settings.reward_ttl

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        trial_s = settings.rest_s + settings.onset_s + settings.trial_s
        breaks_s = (settings.trials - 1) // settings.block_trials * settings.break_s
        opening_s = 3 * settings.instructions_s + cls.measuring_s(settings)
        return opening_s + (settings.calibration_trials + settings.trials) * trial_s + breaks_s

    def without_maximum(self, rest_v: float) -> float | None:
        if (limits := self.settings.limits)[0]:
            return None
        self.tell(
            "No effort raised the EMG, so the muscle's range ends at twice its resting level."
        )
        return rest_v * math.sqrt(1 + 3 / limits[1] ** 2)

    def enter_instructions(self) -> None:
        if self.has_made_efforts:
            self.timeout(0)
        else:
            self.instruct("maximum_instructions")

    def enter_rest(self) -> None:
        settings, done = self.settings, self._done()
        ends_block = done % settings.block_trials == 0 or self.book.next_number is None
        if not self.is_measured:
            self.fire("measure")
        elif self._unread:
            self.fire("brief")
        elif not self._chosen:
            self._go_on_calibrating()
        elif settings.ratings and ends_block and done > self._rated:
            self._rated = done
            self.fire("rate")
        elif self.book.next_number is None:
            self.finish()
        elif ends_block and done > self._rested:
            self._rested = done
            self.fire("block_over")
        else:
            self.fire("begin")

    def enter_briefing(self) -> None:
        self.instruct(self._unread[0])

    def enter_briefed(self) -> None:
        del self._unread[0]
        self.fire("next")

    def enter_effort_rating(self) -> None:
        self.ask(Rating("rate_effort"))

    def enter_fatigue_rating(self) -> None:
        self.ask(Rating("rate_fatigue"))

    def enter_break(self) -> None:
        self.countdown(self.settings.break_s, "break")

    def enter_cross(self) -> None:
        trial = self.begin_trial(None if self._chosen else "calibration")
        self._at_rest, self._in_task, self._withheld = [], [], []
        if self._chosen:
            self._prepare_feedback(self._chosen, trial.number, trial.attempt)
        elif not self._surveyed:
            # Afresh, now that the signals show which electrodes work.
            self.live.watch("brain", self._survey(self.settings))
        self.show(Fixation(), "rest")
        self.timeout(max(self.settings.rest_s, LEAD_IN_S if self.rest_left_s(0) else 0.0))

    def during_cross(self) -> None:
        brain = self.live["brain"]
        if brain.fresh and self.elapsed_s >= RECOVERY_S + brain.feature.window_s:
            self._at_rest.append(brain.fresh)

    def enter_onset(self) -> None:
        self._shown = (0.0, False, "")
        self.show(self._cue(), "task", mark="cue_time")
        self.timeout(self.settings.onset_s)

    def during_onset(self) -> None:
        self._watch_muscle()
        brain = self.live["brain"]
        if brain.fresh and self._chosen:
            self._in_task.append(brain.fresh)
        elif brain.fresh:
            self._survey_task(brain.fresh)
        if self.emg.fresh:
            self.update(self._cue())

    def enter_task(self) -> None:
        self.mark(hold_time=self.now)
        self.timeout(self.settings.trial_s)

    def during_task(self) -> None:
        self._watch_muscle()
        brain = self.live["brain"]
        if brain.fresh and self._chosen:
            self._feed_back(brain.fresh, self._chosen.threshold)
        elif brain.fresh:
            self._survey_task(brain.fresh)
        elif self.settings.reward_ttl and self.now > brain.next_time - _CLEAR_LINE_S:
            self.expect_trigger()
        if brain.fresh or self.emg.fresh:
            self.update(self._cue())

    def enter_done(self) -> None:
        if self._chosen:
            self._conclude_feedback(self._chosen.threshold)
        elif self.book.current:
            self._conclude_survey(self.book.current.attempt)
        self.fire("next")
