"""The movements that the participant can make, each written into the plan."""

import math
from collections.abc import Mapping

import numpy as np

from mocks.participant.efforts import Exhaustion, abilities
from mocks.participant.person import MUSCLES, Person
from mocks.participant.plan import MotorPlan
from rig.body.efforts import EffortSpec
from rig.body.signals import DIRECTIONS, JOINT_TORQUES

ONSET_NM = 0.15
"""An effort's true onset is when its torque passes this."""
ONSET_DEG = 0.5
"""A reach's true onset is when the elbow has turned by this."""
ELBOW_DEG_PER_M = 300.0
EMG_LEAD_S = 0.05
"""The electromechanical delay."""

_ONSET_STEP_S = 0.001
_RECOVERY_S = 40.0
_REACHING = np.array([0.12, 0.28, 0.05, 0.12, 0.06, 0.2, 0.04, 0.04])
_RETURNING = np.array([0.08, 0.12, 0.15, 0.15, 0.1, 0.1, 0.04, 0.04])
_WRIST_UP = np.array([name == "wrist_extensor" for name in MUSCLES]) * 0.45


class Arm:
    def __init__(
        self,
        person: Person,
        plan: MotorPlan,
        random: np.random.Generator,
        efforts: Mapping[str, EffortSpec] | None = None,
        exhaustion: Exhaustion | None = None,
    ) -> None:
        self.abilities = abilities(person, efforts or {})
        self.exhaustion = exhaustion or Exhaustion()
        self.latest_effort = ""
        self._meant: dict[str, float] = {}
        """The efforts that are being made, each as a fraction of its maximum."""
        self.person = person
        self.plan = plan
        self.random = random
        self._fatigue = 0.0
        self._fatigue_time = -math.inf

    def fatigue(self, time: float) -> float:
        """The fraction of strength that is lost."""
        return self._fatigue * math.exp(min(self._fatigue_time - time, 0) / _RECOVERY_S)

    def tire(self, time: float, amount: float) -> None:
        self._fatigue = min(self.fatigue(time) + amount, 0.15)
        self._fatigue_time = time

    def exerted(self, effort: str, times: np.ndarray) -> np.ndarray:
        """An effort as it is planned for these times, in its unit."""
        if (direction := self.abilities[effort].direction) is None:
            return self.plan.efforts[effort](times)[:, 0]
        joint, sign = DIRECTIONS[direction]
        return sign * self.plan.torque(times)[:, JOINT_TORQUES.index(joint)]

    def push(self, start: float, duration_s: float, effort: str, amount: float) -> None:
        """Bring one effort to an amount in its unit. Any others that are being made go on."""
        ability, lost = self.abilities[effort], self.exhaustion.lost(effort, start)
        self._meant[effort] = min(max(amount / ability.maximum, 0.0), 1.05 * (1 - lost))
        self.latest_effort = effort if ability.is_tested else self.latest_effort or effort
        if ability.direction:
            self.plan.torque.move(start, duration_s, self._joint_torques())
        else:
            reached = self._meant[effort] * ability.maximum
            self.plan.efforts[effort].move(start, duration_s, reached)
        # A tired muscle needs more drive for the same force.
        levels = sum(
            fraction
            / (1 - max(self.fatigue(start), self.exhaustion.lost(name, start)))
            * self.abilities[name].activation
            for name, fraction in self._meant.items()
            if self.abilities[name].is_tested == ability.is_tested
        )
        muscles = self.plan.activation if ability.is_tested else self.plan.other_activation
        muscles.move(start - EMG_LEAD_S, duration_s, levels)
        self.plan.tiredness.move(start, duration_s, lost)

    def begin_push(self, start: float, duration_s: float, effort: str, amount: float) -> None:
        """A push from rest, whose onset is noted."""
        self.push(start, duration_s, effort, amount)
        if len(self._meant) == 1:
            times = np.arange(start, start + duration_s, _ONSET_STEP_S)
            self._note_onset(times, self.exerted(effort, times) >= ONSET_NM)

    def end_task(self) -> None:
        self._meant.clear()
        self.exhaustion.rest()

    def _joint_torques(self) -> np.ndarray:
        person, torque = self.person, np.zeros(len(JOINT_TORQUES))
        for name, fraction in self._meant.items():
            if (direction := self.abilities[name].direction) is None:
                continue
            joint, sign = DIRECTIONS[direction]
            torque[JOINT_TORQUES.index(joint)] += sign * fraction * person.mvt_nm[direction]
            if direction == "shoulder_abduction":
                for other, share in (
                    ("elbow_flexion", person.synergy),
                    ("shoulder_external_rotation", 0.1 + 0.3 * person.synergy),
                ):
                    # Someone who watches that joint's own bar corrects for the synergy.
                    if other not in self._meant:
                        coupled_nm = share * fraction * person.mvt_nm[other]
                        torque[JOINT_TORQUES.index(other)] += coupled_nm
        return torque

    def begin_reach(self, start: float, duration_s: float, to_m: np.ndarray) -> float:
        """A reach from rest, whose onset is noted and returned."""
        self.reach(start, duration_s, to_m, outward=True)
        times = np.arange(start, start + duration_s, _ONSET_STEP_S)
        ahead_m = self.plan.hand(times)[:, 1]
        return self._note_onset(times, ELBOW_DEG_PER_M * abs(ahead_m - ahead_m[0]) >= ONSET_DEG)

    def twitch(self, start: float) -> None:
        """The hand sets off a few millimetres, and falls back."""
        rest_m = self.plan.hand.at(start)
        onset = self.begin_reach(start, 0.3, rest_m + np.array([0, 0.005]))
        self.reach(start + 0.3, 0.4, rest_m, outward=False)
        self.plan.note("false_starts", onset)

    def _note_onset(self, times: np.ndarray, passed: np.ndarray) -> float:
        if passed.any() and not passed[0]:
            self.plan.note("onsets", times[passed.argmax()])
        return float(times[passed.argmax()])

    def prepare(self, now: float, onset: float) -> None:
        """The cortex gets ready for a movement of its own choosing, if there is time."""
        lead_s = self.person.preparation_s
        start = max(onset - lead_s, now)
        self.plan.potential.move(start, onset + 0.1 - start, 1, linear=True)
        self.plan.potential.move(onset + 0.2, 1.2, 0)
        self.plan.desynchronisation.move(max(onset - lead_s - 0.3, now), 1.0, 1)

    def reach(self, start: float, duration_s: float, to_m: np.ndarray, outward: bool) -> None:
        person, plan = self.person, self.plan
        path = to_m - plan.hand.at(start)
        along = path / max(float(np.hypot(*path)), 1e-6)
        plan.hand.move(start, duration_s, to_m)
        # Flexors pull the hand towards the body's midline.
        inward = np.array([-along[1], along[0]]) * (1 if person.side == "right" else -1)
        bow_m = person.bow_m * self.random.normal(1, 0.25) * min(np.hypot(*path) / 0.14, 1)
        bow_s = 0.45 * duration_s
        plan.bow.pulse(start + 0.05 * duration_s, bow_s, 0, bow_s, inward * bow_m)
        force_n = self.random.normal(6, 0.6) * person.mvt_nm["elbow_extension"] ** 0.1
        plan.force.pulse(start, 0.4 * duration_s, 0, 0.6 * duration_s, along * force_n)
        levels = (_REACHING if outward else _RETURNING) * self.random.normal(1, 0.08)
        plan.activation.move(start - 3 * EMG_LEAD_S, 0.35, levels)
        plan.reaching.move(start - 3 * EMG_LEAD_S, 0.35, 1)
        if not outward:
            plan.activation.move(start + duration_s - 0.2, 0.5, 0)
            plan.reaching.move(start + duration_s - 0.2, 0.5, 0)

    def extend_wrist(self, start: float, stay_s: float, strength: float) -> None:
        level = _WRIST_UP * strength * self.person.wrist_strength * self.random.normal(1, 0.1)
        self.plan.activation.pulse(start, 0.15, stay_s, 0.25, level)
        self.plan.note("onsets", start)

    def relax(self, start: float) -> None:
        plan = self.plan
        for track in (plan.torque, *plan.efforts.values()):
            track.move(start + EMG_LEAD_S, 0.6, 0)
        plan.other_activation.move(start, 0.5, 0)
        for track in (plan.activation, plan.other_arm, plan.bow, plan.force, plan.reaching):
            track.move(start, 0.5, 0)
        plan.extra_drive.move(start, 0.5, 0)
        plan.hand.cancel(start)
        plan.potential.move(start, 1.0, 0)
        plan.desynchronisation.move(start, 1.5, 0)
