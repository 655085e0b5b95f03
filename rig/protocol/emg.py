"""What protocols on EMG share: the muscle's maximum and resting level, measured as they begin."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rig.advice import advice
from rig.cues.values import Instruction, MuscleBar
from rig.protocol.base import Protocol, ProtocolSettings, TrialSettings
from rig.protocol.context import Context
from rig.protocol.features.kinds import PROBLEMS, Envelope, Feature
from rig.protocol.trials import INTERRUPTIONS, Trial
from rig.settings import Fraction

_QUIET_S = 3.0
_LEAST_MAXIMUM_PER_REST = 3.0
_FIRST_EFFORT_V = 200e-6
_MEASURING = [
    ("unmeasured", "relax", "quiet"),
    ("timeout", "quiet", "maximum"),
    ("timeout", "maximum", "recover"),
    ("timeout", "recover", "relax"),
]


class MuscleSettings(TrialSettings):
    """Base of the settings of an `EmgProtocol`."""

    muscle: str = ""
    """Its name in the rig file; by default the first of the tested arm."""
    efforts: PositiveInt = 3
    """Maximal efforts, of which the largest EMG is the maximum."""
    effort_s: Annotated[float, Field(ge=1.5, le=20)] = 4.0
    """Length of an effort."""
    effort_rest_s: NonNegativeFloat = 20.0
    """Rest after each effort."""
    relaxed_emg: Fraction = 0.05
    """The muscle is relaxed below this fraction of its maximum."""
    relax_timeout_s: PositiveFloat = 15.0
    """An attempt fails when the muscle is not relaxed after this long."""


class EmgProtocol(Protocol):
    """The base class of a task that uses a muscle's EMG.

    It provides the state "relax", which fires "relaxed" when the muscle has been measured and is at
    rest. `self.emg` is the muscle's live envelope.
    """

    Settings: ClassVar[type[ProtocolSettings]] = MuscleSettings
    skippable = (*Protocol.skippable, "recover")

    def __init_subclass__(cls) -> None:
        if isinstance(own := cls.transitions, list) and own:
            rows = [*_MEASURING, ("not_relaxed", "relax", cls.rest_state)]
            taken = [row[:2] for row in own if isinstance(row, tuple)]
            cls.transitions = [*own, *(row for row in rows if row[:2] not in taken)]

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.emg = self.live["emg"]
        self.is_measured = False
        self._rest_v = self._best_v = math.nan
        self._problem = ""

    @classmethod
    def live_features(cls, settings: Any) -> dict[str, Feature]:
        return {"emg": Envelope(muscle=settings.muscle), **super().live_features(settings)}

    @classmethod
    def measuring_s(cls, settings: Any) -> float:
        return settings.efforts * (_QUIET_S + settings.effort_s + settings.effort_rest_s)

    @property
    def has_made_efforts(self) -> bool:
        return len(self._efforts()) >= self.settings.efforts

    def emg_share(self, over_s: float = 0.25) -> float:
        """Return the recent EMG level as a fraction of its maximum, or NaN if it is unusable.

        Args:
            over_s: How many seconds to average.
        """
        return self.emg.mean(over_s) / 100 if self.emg.usable else math.nan

    def without_maximum(self, rest_v: float) -> float | None:
        """What to take for the maximum when no effort rose above rest. None gives up."""
        return None

    def enter_relax(self) -> None:
        if not (self.is_measured or self.has_made_efforts):
            self.fire("unmeasured")
        elif not (self.is_measured or self._take_maximum()):
            self.finish("gave_up")
        elif self.emg_share() < self.settings.relaxed_emg:
            self.fire("relaxed")
        else:
            self.show(Instruction("relax"))

    def during_relax(self) -> None:
        if (share := self.emg_share()) < self.settings.relaxed_emg:
            self.fire("relaxed")
        elif self.elapsed_s >= self.settings.relax_timeout_s:
            found = PROBLEMS.get(self.emg.problem) or f"its EMG is {share:.0%} of the maximum"
            self.tell(f"The muscle did not come to rest: {found}.")
            self.begin_trial(None if self.book.plan else "relax")
            self.end_trial("not_relaxed", valid=False)
            self.fire("not_relaxed")

    def enter_quiet(self) -> None:
        self.show(Instruction("relax"))
        self.timeout(_QUIET_S)

    def enter_maximum(self) -> None:
        resting = self.emg.levels(_QUIET_S - 1)
        self._rest_v = float(np.median(resting)) if len(resting) else math.nan
        self._problem = "" if len(resting) else self.emg.problem or "gap"
        peaks = [trial.values["emg_v"] for trial in self._efforts() if trial.valid]
        self._best_v = max(peaks, default=_FIRST_EFFORT_V)
        self.begin_trial("maximum")
        self.show(MuscleBar(0.0, progress=0.0), mark="cue_time")
        self.timeout(self.settings.effort_s)

    def during_maximum(self) -> None:
        if reading := self.emg.fresh:
            if reading.problem != "uncalibrated":
                self._problem = self._problem or reading.problem
            progress = self.elapsed_s / self.settings.effort_s
            self.update(MuscleBar(reading.level / self._best_v, progress=progress))

    def enter_recover(self) -> None:
        levels = self.emg.levels(self.settings.effort_s)
        if problem := self._problem or ("" if len(levels) else "gap"):
            self.end_trial(problem, valid=False)
            self.tell(f"Effort {len(self._efforts())} does not count: {PROBLEMS[problem]}.")
        else:
            self.mark(emg_v=levels.max(), rest_v=self._rest_v)
            self.end_trial()
            self.tell(
                f"Effort {len(self._efforts())}: {1e6 * levels.max():.0f} µV, and "
                f"{1e6 * self._rest_v:.1f} µV at rest."
            )
        self.countdown(self.settings.effort_rest_s)

    def _efforts(self) -> list[Trial]:
        ours = [trial for trial in self.book.attempts if trial.condition == "maximum"]
        return [trial for trial in ours if trial.outcome not in INTERRUPTIONS]

    def _take_maximum(self) -> bool:
        muscle = self.emg.feature.muscle
        if not (efforts := [trial.values for trial in self._efforts() if trial.valid]):
            self.tell(f"Gave up: no effort counts. Check the electrodes and the gain of {muscle}.")
            return False
        rest_v = min(effort["rest_v"] for effort in efforts)
        maximum_v: float | None = max(effort["emg_v"] for effort in efforts)
        if (maximum_v or 0.0) < _LEAST_MAXIMUM_PER_REST * rest_v:
            maximum_v = self.without_maximum(rest_v)
        if maximum_v is None:
            self.tell(
                f"Gave up: no effort raised the EMG of {muscle} to three times its resting level. "
                "Check its electrodes, or choose another "
                + advice("with --set muscle=NAME.", "in the protocol's setting Muscle.")
            )
            return False
        self.emg.rescale(maximum_v=maximum_v, rest_v=rest_v)
        self.is_measured = True
        return True
