"""Trials with feedback: what the bar shows, what is rewarded, and what each trial stores."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from protocols import sham
from protocols.feedback.calibration import CalibrationTrials
from protocols.feedback.guards import FEWEST_WINDOWS, commonest
from protocols.feedback.settings import FeedbackSettings
from rig.cues.values import Feedback
from rig.protocol.context import Context
from rig.protocol.features.calibration import (
    MOST_MISMATCHES,
    FeedbackCalibration,
    clean_windows,
    mismatched,
    without_muscle,
)
from rig.protocol.features.kinds import WITHHELD, Reading

_RESTS_IN_REFERENCE = 8
_HINTS = {
    "effort_high": "muscle_high",
    "effort_low": "muscle_low",
    "muscle": "relax_face",
    "movement": "keep_head_still",
}


class FeedbackTrials(CalibrationTrials):
    """Shows the participant's own values, or the sham's."""

    def __init__(self, settings: FeedbackSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._seed = context.seed
        self._donated = sham.donated(self._donor, settings.feature) if self._donor else None
        self._earlier: deque[np.ndarray] = deque(maxlen=MOST_MISMATCHES)
        self._replay: Iterator[float] = iter(())
        self._shown: tuple[float, bool, str] = (0.0, False, "")

    def _done(self) -> int:
        return sum(trial.condition == "feedback" for trial in self.book.valid)

    def _prepare_feedback(self, chosen: FeedbackCalibration, number: int, attempt: int) -> None:
        if self._donated is None:
            self._replay = sham.replay(chosen.values, sham.spread(self._seed, attempt))
        else:
            start = (number - 1) / self.settings.trials
            self._replay = sham.replay(self._donated * chosen.threshold, start)
        if self.settings.feature == "erd":
            # Resting power drifts. This trial's own rest is left out, to be its fair control.
            rests = [(rest_uv2, 0.0) for rest_uv2 in chosen.rests_uv2] + [
                (trial.values["rest_uv2"], trial.values.get("rest_muscle_uv2", 0.0))
                for trial in self.book.valid
                if "rest_uv2" in trial.values
            ]
            latest, excess = np.transpose(rests[-_RESTS_IN_REFERENCE:])
            reference = min(np.median(latest), np.median(without_muscle(latest, excess)))
            self.live["brain"].rescale(rest_uv2=float(reference))

    def _feed_back(self, reading: Reading, threshold: float) -> None:
        settings, withheld = self.settings, self._why_withheld()
        replayed = next(self._replay)
        shown = 0.0 if withheld else replayed if settings.sham else reading.value
        reward = not withheld and shown >= threshold
        pulsed = reward and settings.reward_ttl and self.reward(settings.refractory_s)
        self._shown = (shown, reward, withheld)
        self._in_task.append(reading)
        self._withheld.append(withheld)
        self.store_feedback(
            reading.value,
            shown,
            reward,
            threshold=threshold,
            problem=withheld,
            muscle=self.emg.mean(settings.span_s) / 100,
            ttl=pulsed,
            sample=reading.sample,
        )

    def _conclude_feedback(self, threshold: float) -> None:
        clean = [reading for reading in self._at_rest if not reading.problem]
        if self.settings.feature == "erd" and len(clean) >= FEWEST_WINDOWS:
            values = np.array([reading.value for reading in clean])
            self.mark(
                rest_uv2=float(np.mean([reading.level for reading in clean])),
                rest_value=values.mean(),
                rest_passed=(values >= threshold).mean(),
            )
            in_task = self._in_task[len(self._in_task) - len(self._withheld) :]
            if relaxed := [reading.muscle_uv2 for reading in in_task if not reading.problem]:
                tense = np.mean([reading.muscle_uv2 for reading in clean])
                self.mark(rest_muscle_uv2=float(tense - np.mean(relaxed)))
        elif self.settings.feature == "coherence":
            self._mark_chance(threshold)
        self.end_trial()
        if 2 * self._withheld.count("") < len(self._withheld):
            self.tell(f"Feedback was mostly withheld: {WITHHELD[commonest(self._withheld)]}.")

    def _mark_chance(self, threshold: float) -> None:
        """Chance moves as the signals change, and the calibration only estimated it."""
        segments = self._feature().segments
        spectra = np.array([reading.spectra for reading in self._in_task])
        ends = range(len(spectra) - len(self._withheld), len(spectra))
        windows = [
            clean_windows(spectra[end + 1 - segments : end + 1], segments)
            for end, withheld in zip(ends, self._withheld, strict=True)
            if not withheld and end + 1 >= segments
        ]
        if len(windows) < FEWEST_WINDOWS:
            return
        own = np.concatenate(windows)
        if self._earlier:
            self.mark(mismatched_passed=(mismatched(own, self._earlier) >= threshold).mean())
        self._earlier.append(own)

    def _cue(self) -> Feedback:
        (low, high), (shown, reward, withheld) = self.settings.limits, self._shown
        text, muscle = "hold_gently" if low else "imagine", self.emg_share()
        if not self._chosen:
            return Feedback(text, None, 0.0, muscle, (low, high))
        threshold = self._chosen.threshold
        full = 100.0 if self.settings.feature == "erd" else min(2 * threshold, 1.0)
        hint = _HINTS.get(withheld, "wait") if withheld else ""
        return Feedback(
            text=text,
            value=shown / full,
            threshold=threshold / full,
            muscle=muscle,
            muscle_range=(low, high),
            reward=reward,
            hint=hint,
        )
