"""Maximum voluntary torque or force (Parmar et al. 2024; eight directions: Yao and Dewald 2006)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from protocols import efforts
from rig.body.efforts import EffortSpec
from rig.body.signals import DIRECTIONS, JOINT_TORQUES
from rig.cues.values import Effort, Instruction
from rig.protocol import Fraction, TareSettings, TorqueProtocol
from rig.protocol.base import LEAD_IN_S
from rig.protocol.context import Context
from rig.protocol.efforts import TARE_S, EffortNames, LiveEffort, split_names
from rig.protocol.trials import INTERRUPTIONS, Trial

_READY_S = 3.0
_NOISE_SDS = 5.0


class Mvt(TorqueProtocol):
    """Measure a maximum voluntary torque or force: maximal efforts until three in a row agree."""

    class Settings(TareSettings):
        effort: EffortNames = ""
        """One or more efforts of the rig file. By default the `directions` of [torque], or all
        efforts on a rig without [torque]."""
        directions: Literal["abduction", "all"] = "abduction"
        """Shoulder abduction alone, or all eight directions, which needs a six-axis cell."""
        effort_s: Annotated[float, Field(ge=0.5, le=20)] = 5.0
        """Length of an effort."""
        rest_s: NonNegativeFloat = 60.0
        """Rest between efforts."""
        agreement: Fraction = 0.05
        """The largest (max − min) / max of the last three peaks."""
        max_efforts: Annotated[int, Field(ge=efforts.AGREEING)] = 8
        """Efforts in one direction before the operator is asked to continue or accept."""
        decision_s: PositiveFloat = 300.0
        """With no answer from the operator after this long, the best three are accepted."""
        least_effort_nm: PositiveFloat = 0.5
        """A smaller peak does not count; nor does one within five SDs of the resting noise."""
        least_effort_n: PositiveFloat = 2.0
        """A smaller force does not count; nor does one within five SDs of the resting noise."""
        sets_targets: bool = True
        """False measures the maximum as an outcome only, for example after a tiring task."""

    name = "mvt"
    needs_mvt = False
    reads_emg = True
    more_follows = True
    triggers = {"effort": 1, "completed": 3, "failed": 4}
    transitions = [
        ("timeout", "instructions", "rest"),
        ("timeout", "rest", "relax"),
        ("no_agreement", "rest", "undecided"),
        ("relaxed", "relax", "ready"),
        ("not_relaxed", "relax", "rest"),
        ("timeout", "ready", "effort"),
        ("timeout", "effort", "judge"),
        ("judged", "judge", "rest"),
        ("continue", "undecided", "extended"),
        ("more_efforts", "extended", "rest"),
        ("accept", "undecided", "accepted"),
        ("timeout", "undecided", "accepted"),
        ("next_direction", "accepted", "rest"),
    ]

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        wanted = self.efforts
        joints = self.random.permutation(JOINT_TORQUES).tolist()
        self._order = [name for name in wanted if wanted[name].spec.signal != "torque"]
        self._order += [
            name
            for joint in joints
            for name, effort in wanted.items()
            if (effort.spec.signal, effort.spec.component) == ("torque", joint)
        ]
        self._allowed = dict.fromkeys(wanted, settings.max_efforts)
        self._accepted: set[str] = set()
        self._floor = self._best = 0.0

    def plan(self) -> list[str]:
        return []

    @classmethod
    def torque_directions(cls, settings: Any) -> tuple[str, ...]:
        return tuple(DIRECTIONS) if settings.directions == "all" else ("shoulder_abduction",)

    @classmethod
    def efforts_used(cls, settings: Any, available: Mapping[str, EffortSpec]) -> tuple[str, ...]:
        if settings.effort:
            return split_names(settings.effort)
        has_torque = any(spec.signal == "torque" for spec in available.values())
        if available and not has_torque and settings.directions != "all":
            return tuple(available)
        return cls.torque_directions(settings)

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        count = efforts.AGREEING * len(cls.efforts_used(settings, {}))
        working_s = count * (_READY_S + settings.effort_s)
        return settings.instructions_s + LEAD_IN_S + working_s + (count - 1) * settings.rest_s

    def enter_instructions(self) -> None:
        self.instruct("mvt_instructions")

    def enter_rest(self) -> None:
        due = [direction for direction in self._order if self._mvt(direction) is None]
        if not due:
            self.finish()
            return
        self.aim(due[0])
        if self._made() >= self._allowed[self.direction]:
            self.fire("no_agreement")
        else:
            self.countdown(self.rest_left_s(self.settings.rest_s))

    def enter_ready(self) -> None:
        _, least = self._aimed.setting(self.settings, "least_effort")
        self._floor = max(least, _NOISE_SDS * float(self._aimed.window(TARE_S).std()))
        self.show(Instruction(f"ready_{self.direction}"))
        self.timeout(_READY_S)

    def enter_effort(self) -> None:
        self._best = max(self._peaks(self.direction), default=0.0)
        self.begin_trial(self.direction)
        cue = Effort(self.direction, 0.0, self._best, unit=self._aimed.unit)
        self.show(cue, "effort", mark="cue_time")
        self.tone()
        self.timeout(self.settings.effort_s)

    def during_effort(self) -> None:
        value = float(self.torque.median(efforts.MEDIAN_S) @ self.axis)
        progress = min(self.elapsed_s / self.settings.effort_s, 1.0)
        self.update(Effort(self.direction, value, self._best, progress, self._aimed.unit))

    def enter_judge(self) -> None:
        if trial := self.book.current:
            self._judge(trial)
        self.fire("judged")

    def enter_undecided(self) -> None:
        best = efforts.best_mvt(self._peaks(self.direction))
        otherwise = (
            f"accept (a) the best three, {best:.1f} {self._aimed.unit}, flagged as not converged"
            if best
            else "end without a calibration (a), as fewer than three count"
        )
        self.tell(
            f"No agreement after {self._made()} efforts. Continue (c) with up to three more, or "
            f"{otherwise}. The second happens automatically in {self.settings.decision_s:g} s."
        )
        self.show(Instruction("wait"))
        self.timeout(self.settings.decision_s)

    def enter_extended(self) -> None:
        self._allowed[self.direction] = self._made() + efforts.AGREEING
        self.fire("more_efforts")

    def enter_accepted(self) -> None:
        if efforts.best_mvt(self._peaks(self.direction)) is None:
            self.tell(f"Gave up: fewer than three efforts in {self.direction} count.")
            self.finish("gave_up")
        else:
            self._accepted.add(self.direction)
            self.fire("next_direction")

    def result(self) -> dict[str, Any] | None:
        if any(self._mvt(name) is None for name in self.efforts):
            return None
        max_emg_v = {}
        for muscle in self.muscles:
            column = f"{muscle}_emg_v"
            if found := [t.values[column] for t in self.book.valid if column in t.values]:
                max_emg_v[muscle] = max(found)
        converged = {name: self._agreed(name) is not None for name in self.efforts}
        result: dict[str, Any] = {"converged": converged, "max_emg_v": max_emg_v}
        if not self.settings.sets_targets:
            result["sets_targets"] = False
        for name, effort in self.efforts.items():
            unit = effort.unit.lower()
            result.setdefault(f"mvt_{unit}", {})[name] = self._mvt(name)
            result.setdefault(f"peaks_{unit}", {})[name] = self._peaks(name)
        return result

    @property
    def _aimed(self) -> LiveEffort:
        return self.efforts[self.direction]

    def _peak_column(self, name: str) -> str:
        return f"peak_{self.efforts[name].unit.lower()}"

    def _judge(self, trial: Trial) -> None:
        length_s = self.now - trial.start
        trace = self.torque.window(length_s) @ self.axis
        outcome, peak = efforts.judge_effort(trace, self.torque.rate, self._floor)
        if self.torque.clipped_time >= trial.start:
            outcome = "clipped"
        envelopes = {
            f"{muscle}_emg_v": efforts.largest_envelope(emg.window(length_s)[:, 0], emg.rate)
            for muscle, emg in self.muscles.items()
            if emg.clipped_time < trial.start < emg.time
        }
        self.mark(**{self._peak_column(self.direction): peak}, **envelopes)
        valid = outcome == "completed"
        self.trigger("completed" if valid else "failed")
        self.end_trial(outcome, valid)
        refusal = f"does not count ({outcome.replace('_', ' ')})"
        verdict = f"{peak:.1f} {self._aimed.unit}" if valid else refusal
        self.tell(f"Effort {self._made()}, {self.direction.replace('_', ' ')}: {verdict}.")

    def _peaks(self, direction: str) -> list[float]:
        column = self._peak_column(direction)
        return [t.values[column] for t in self.book.valid if t.condition == direction]

    def _made(self) -> int:
        ours = [t for t in self.book.attempts if t.condition == self.direction]
        return sum(trial.outcome not in INTERRUPTIONS for trial in ours)

    def _agreed(self, direction: str) -> float | None:
        return efforts.agreed_mvt(self._peaks(direction), self.settings.agreement)

    def _mvt(self, direction: str) -> float | None:
        accepted = efforts.best_mvt(self._peaks(direction)) if direction in self._accepted else None
        return self._agreed(direction) or accepted

    def _reference_strength(self, effort: LiveEffort) -> float:
        """The largest peak so far on the same sensor."""
        names = [name for name, one in self.efforts.items() if one.signal is effort.signal]
        return max((peak for name in names for peak in self._peaks(name)), default=math.inf)
