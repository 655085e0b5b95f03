"""Withhold a value while the muscle is out of its range or a signal is unusable."""

import math
from collections import Counter

from protocols.feedback.settings import FeedbackSettings
from rig.protocol import EmgProtocol
from rig.protocol.context import Context
from rig.protocol.features.kinds import Reading

FEWEST_WINDOWS = 4
"""A rest or a task with fewer usable windows tells nothing."""


class GuardedTrials(EmgProtocol):
    """Collects one trial's readings, each with the reason that it is withheld, if any."""

    settings: FeedbackSettings

    def __init__(self, settings: FeedbackSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._at_rest: list[Reading] = []
        self._in_task: list[Reading] = []
        self._withheld: list[str] = []
        self._strayed = (-math.inf, "")
        """When the muscle was last out of its range, and in which way."""

    def _watch_muscle(self) -> None:
        if not (self.emg.fresh or self.live["brain"].fresh):
            return
        (low, high), share = self.settings.limits, self.emg_share()
        if not low <= share <= high:
            side = "effort_high" if share > high else "effort_low"
            self._strayed = self.now, "emg" if math.isnan(share) else side

    def _why_withheld(self) -> str:
        """A value rests on its whole window, so the muscle must have kept its range all through."""
        brain, (when, reason) = self.live["brain"], self._strayed
        return reason if self.now - when <= brain.feature.window_s else brain.problem


def commonest(reasons: list[str]) -> str:
    """The most frequent reason for withholding, or "" if there was none."""
    return next((reason for reason, _ in Counter(filter(None, reasons)).most_common(1)), "")
