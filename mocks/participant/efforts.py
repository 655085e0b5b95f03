"""How strong the participant is in each of a rig's efforts, and which muscles make them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mocks.participant.noise import generator
from mocks.participant.person import MUSCLES, Person, muscle_named
from rig.body.efforts import EffortSpec, torque_efforts
from rig.body.signals import DIRECTIONS, JOINT_TORQUES

# By what an effort is called: a healthy adult's maximum in N and in Nm, and its main muscles.
_USUAL = {
    r"pinch|finger|thumb|key": (75, 3, {"finger_flexors": 1.0, "wrist_extensor": 0.3}),
    r"grip|grasp|squeeze|hand": (340, 12, {"finger_flexors": 1.0, "wrist_extensor": 0.5}),
    r"wrist": (130, 11, {"wrist_extensor": 1.0, "finger_flexors": 0.2}),
    r"elbow": (230, 55, {"biceps": 1.0, "brachioradialis": 1.0}),
    r"": (200, 45, {"middle_deltoid": 1.0, "anterior_deltoid": 0.7}),
}
_LEVER_M = 0.25
"""For a joint torque that the rig measures as a force."""
_AVERAGE_ABDUCTION_NM = 52.0
_UNAFFECTED_STRENGTH = 0.92

_FRESH_FOR_S = 12.0
"""A shorter contraction leaves only the quick fatigue of `Arm.tire`."""
_ENDURANCE_AT_MVT_S, _ENDURANCE_POWER = 18.0, -2.0
"""Endurance time is a power of the level: 72 s at half of MVT, and 28 s at 80 %."""
_RECOVERY_S = 300.0


@dataclass(frozen=True)
class Ability:
    """One effort, as this person makes it."""

    maximum: float
    """In the effort's unit."""
    activation: np.ndarray
    """Of each of MUSCLES, at the maximum."""
    is_tested: bool
    direction: str | None
    """Its direction in [torque]. None if it has a sensor of its own."""


def abilities(person: Person, efforts: Mapping[str, EffortSpec]) -> dict[str, Ability]:
    """For the rig's efforts, and for every direction of [torque], measured or not."""
    specs = {**torque_efforts(JOINT_TORQUES), **efforts}
    return {name: _ability(person, spec) for name, spec in specs.items()}


def _ability(person: Person, spec: EffortSpec) -> Ability:
    is_tested = spec.side(person.side) == person.side
    by_joint = {joint: name for name, joint in DIRECTIONS.items()}
    direction = by_joint[spec.component, spec.sign] if spec.signal == "torque" else None
    if (known := direction or spec.name) in DIRECTIONS:
        maximum = person.mvt_nm[known] / (_LEVER_M if spec.unit == "N" else 1.0)
        activation = person.activation(known)
    else:
        newtons, newton_metres, muscles = next(
            usual for called, usual in _USUAL.items() if re.search(called, spec.name.lower())
        )
        strength = person.mvt_nm["shoulder_abduction"] / _AVERAGE_ABDUCTION_NM
        maximum = strength * (newtons if spec.unit == "N" else newton_metres)
        activation = np.array([muscles.get(name, 0.04) for name in MUSCLES])
    if not is_tested:
        maximum *= generator(person.beta_hz, spec.name).uniform(0.9, 1.05)
        maximum *= _UNAFFECTED_STRENGTH / 0.55 if person.profile == "stroke" else 1.0
    if spec.muscle:
        activation[muscle_named(spec.muscle)] = 1.0
    return Ability(maximum, activation, is_tested, direction)


class Exhaustion:
    """The strength that long contractions use up, by effort. It comes back over minutes."""

    def __init__(self) -> None:
        self._lost: dict[str, tuple[float, float]] = {}
        """By effort: the fraction lost, and when."""
        self._since: dict[str, float] = {}

    def lost(self, effort: str, time: float) -> float:
        """The fraction of the maximum that is not available at this time."""
        amount, then = self._lost.get(effort, (0.0, time))
        if effort in self._since:
            return amount
        return amount * math.exp(min(then - time, 0.0) / _RECOVERY_S)

    def work(self, effort: str, time: float, level: float) -> None:
        """The effort has been at about this fraction of MVT since the last call."""
        amount, then = self.lost(effort, time), self._lost.get(effort, (0.0, time))[1]
        working_s = time - max(self._since.setdefault(effort, time) + _FRESH_FOR_S, then)
        if working_s > 0 and level > 0:
            endurance_s = _ENDURANCE_AT_MVT_S * level**_ENDURANCE_POWER
            amount = min(amount + (1 - 0.8 * level) * working_s / endurance_s, 0.95)
        self._lost[effort] = amount, time

    def rest(self) -> None:
        self._since.clear()

    def move_clock(self, by_s: float) -> None:
        """For a next session, whose clock starts again."""
        self.rest()
        self._lost = {name: (lost, then + by_s) for name, (lost, then) in self._lost.items()}
