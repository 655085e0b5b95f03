"""Trials without feedback, from which the site, the band and the threshold are chosen."""

from pathlib import Path
from typing import Any

import numpy as np

from protocols import sham
from protocols.feedback.guards import FEWEST_WINDOWS, GuardedTrials, commonest
from protocols.feedback.settings import REACTION_S, FeedbackSettings
from rig.protocol import Coherence, Erd
from rig.protocol.context import Context
from rig.protocol.features.calibration import (
    SEARCHED_HZ,
    Calibrator,
    FeedbackCalibration,
    Surveyed,
)
from rig.protocol.features.kinds import WITHHELD, Reading, Survey


class CalibrationTrials(GuardedTrials):
    """Surveys all candidate sites and bands, and then watches the chosen one."""

    def __init__(self, settings: FeedbackSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._donor = Path(settings.sham_from) if settings.sham_from else None
        if self._donor and self._donor.is_dir():
            self._donor = sham.latest_real(self._donor, self.live.sources.meta)
        self._chosen: FeedbackCalibration | None = None
        self._unread = [f"{settings.feature}_instructions"]
        """The instructions that are still to be shown."""
        self._surveyed: dict[int, Surveyed] = {}

    @staticmethod
    def _survey(settings: FeedbackSettings) -> Survey:
        return Survey(
            both_hemispheres=settings.hemispheres == "both",
            band_hz=settings.band_hz or SEARCHED_HZ[settings.feature],
            muscle=settings.muscle if settings.feature == "coherence" else None,
        )

    def _survey_task(self, reading: Reading) -> None:
        since_cue_s = self.elapsed_s + (self.settings.onset_s if self.state == "task" else 0.0)
        if since_cue_s >= REACTION_S[self.settings.feature] + self.live["brain"].feature.window_s:
            self._in_task.append(reading)
            self._withheld.append(self._why_withheld())

    def _conclude_survey(self, attempt: int) -> None:
        def spectra(readings: list[Reading], problems: list[str]) -> np.ndarray:
            rows = [
                np.where(problem == "", np.asarray(reading.spectra), np.nan)
                for reading, problem in zip(readings, problems, strict=True)
            ]
            return np.array(rows) if rows else np.empty((0, 1, 1))

        at_rest: list[str] = [reading.problem for reading in self._at_rest]
        trial = Surveyed(spectra(self._at_rest, at_rest), spectra(self._in_task, self._withheld))
        rest, task = trial.usable_windows(self._feature().segments)
        is_erd = self.settings.feature == "erd"
        if min(rest if is_erd else task, task) >= FEWEST_WINDOWS:
            self._surveyed[attempt] = trial
            self.end_trial()
            return
        reason = commonest(self._withheld if task < FEWEST_WINDOWS else at_rest) or "gap"
        self.end_trial(reason, valid=False)
        self.tell(f"That calibration trial is repeated: {WITHHELD[reason]}.")

    def _go_on_calibrating(self) -> None:
        settings = self.settings
        trials = [self._surveyed[t.attempt] for t in self.book.valid if t.attempt in self._surveyed]
        cap = (
            settings.calibration_trials if settings.max_failures is None else settings.max_failures
        )
        if len(trials) >= settings.calibration_trials:
            self._calibrate(trials)
            self.fire("brief")
        elif self.book.failures > cap:
            self.tell(f"Gave up after {self.book.failures} failed attempts in the calibration.")
            self.finish("gave_up")
        else:
            self.fire("begin")

    def _calibrate(self, trials: list[Surveyed]) -> None:
        settings, survey = self.settings, self.live["brain"].feature
        calibrator = Calibrator(survey, self._feature().segments, settings.chance, settings.band_hz)
        is_erd = settings.feature == "erd"
        chosen = calibrator.erd(trials) if is_erd else calibrator.coherence(trials)
        self._use(chosen.model_copy(update={"donor": str(self._donor or "")}))
        self.keep_result()
        share = np.mean(np.array(chosen.values) >= chosen.threshold)
        is_clear = chosen.p_value < 0.05
        self.tell(
            f"Calibrated: {chosen.site}, {chosen.band_hz[0]:g}–{chosen.band_hz[1]:g} Hz, threshold "
            f"{f'{chosen.threshold:.0f} %' if is_erd else f'{chosen.threshold:.2f}'}. Held-out "
            f"trials passed it {share:.0%} of the time, against {settings.chance:.0%} by chance"
            + ("." if is_clear else ": no clear signal, so the choice may be arbitrary.")
        )

    def _use(self, chosen: FeedbackCalibration) -> None:
        self._chosen = chosen
        self._unread.append("feedback_instructions")
        self._surveyed.clear()
        self.live.watch("brain", self._feature(weights=chosen.weights, band_hz=chosen.band_hz))

    def _feature(self, **chosen: Any) -> Erd | Coherence:
        if self.settings.feature == "erd":
            return Erd(window_s=self.settings.span_s, **chosen)
        return Coherence(window_s=self.settings.span_s, muscle=self.settings.muscle, **chosen)
