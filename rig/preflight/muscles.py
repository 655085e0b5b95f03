"""A test of each muscle's electrodes: rest, then the movement that should fire it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rig.body.sides import Side, opposite
from rig.body.signals import Muscle
from rig.dsp.filters import band_pass, notch
from rig.dsp.heart import heart_share
from rig.preflight.check import Check

REST_S, ACTIVE_S = 8.0, 3.0
_RESPONDS = 3.0
"""Times the level at rest: about 10 dB."""
_FAINT = 1.5
_CLEARLY_MORE = 1.3
_MUCH_HEART = 0.5
_BAND_HZ = (10.0, 450.0)


class MuscleMovement(NamedTuple):
    words: str
    direction: str | None = None
    """Of the torque, where it makes one."""


# By what labs call the muscles. The first that fits counts.
_MOVEMENTS = {
    r"(ant|front).*delt|delt.*\bant|\badl?\b": MuscleMovement(
        "Lift your arm forwards", "shoulder_flexion"
    ),
    r"(post|rear).*delt|delt.*post|\bpdl?\b": MuscleMovement(
        "Push your elbow backwards", "shoulder_extension"
    ),
    r"delt|\bmdl?\b": MuscleMovement("Lift your arm sideways", "shoulder_abduction"),
    r"\bpe[ck]": MuscleMovement("Press your arm to your side", "shoulder_adduction"),
    r"\btri|\btb\b|elbow ext": MuscleMovement(
        "Straighten your elbow against my hand", "elbow_extension"
    ),
    r"\bbi[cz]|\bbrachi(al|o)|\b(bb|brd?)\b|elbow flex": MuscleMovement(
        "Bend your elbow against my hand", "elbow_flexion"
    ),
    r"extensor|wrist ext|\b(ecr|ecu|edc)": MuscleMovement("Lift the back of your hand"),
    r"flexor|wrist flex|\b(fcr|fcu|fds)": MuscleMovement("Make a fist"),
}


def movement_of(muscle: Muscle) -> MuscleMovement:
    name = re.sub("[^a-z]+", " ", muscle.name.lower())
    known = (one for called, one in _MOVEMENTS.items() if re.search(called, name))
    return next(known, MuscleMovement(f"Tense your {_words(muscle)}"))


def arm_of(muscle: Muscle, tested: Side | None) -> str:
    """Left or right, where that can be known."""
    if tested and muscle.arm in ("tested", "other"):
        return tested if muscle.arm == "tested" else opposite(tested)
    return muscle.arm


@dataclass(frozen=True)
class MuscleResponse:
    """One muscle's signal during one test: RMS above 10 Hz, without mains and heart."""

    rest_v: float
    active_v: float
    heart_at_rest: float
    heart_when_active: float
    """The heart's share of the power."""

    @property
    def ratio(self) -> float:
        return self.active_v / self.rest_v if self.rest_v > 0 else 0.0


def measure(
    rest: np.ndarray, active: np.ndarray, rate_hz: float, mains_hz: float | None
) -> MuscleResponse:
    """From a muscle's volts. Beats are sought at rest, where activity cannot hide them."""

    if not (np.ptp(rest) > 0 and np.ptp(active) > 0):
        return MuscleResponse(0.0, 0.0, 0.0, 0.0)

    def passed(volts: np.ndarray) -> np.ndarray:
        quiet = notch(volts - volts.mean(), rate_hz, mains_hz or (50, 60), harmonics=3)
        ringing = round(0.4 * rate_hz)
        top_hz = min(_BAND_HZ[1], 0.45 * rate_hz)
        return band_pass(quiet, rate_hz, _BAND_HZ[0], top_hz)[ringing:-ringing]

    def level(volts: np.ndarray) -> float:
        """Of the median tenth of a second, on which no heartbeat falls."""
        size = round(0.1 * rate_hz)
        return float(np.median(volts[: len(volts) // size * size].reshape(-1, size).std(axis=1)))

    rest, active = passed(rest), passed(active)
    heart = heart_share(rest, rate_hz)
    diluted = float(min(rest.var() / active.var(), 1))
    return MuscleResponse(level(rest), level(active), heart, heart * diluted)


Tests = Mapping[str, Mapping[str, MuscleResponse]]
"""By the muscle that was asked for, and then by the muscle that was heard."""


def judge(muscle: Muscle, muscles: Sequence[Muscle], tests: Tests, side: Side | None) -> Check:
    """Neighbours and synergists fire together, so only both their tests can show them swapped."""
    name, heard = muscle.name, tests[muscle.name]
    own = heard[name]
    others = [one for one in muscles if one.name != name and one.name in heard]
    firing = sorted(
        (one for one in others if heard[one.name].ratio >= _RESPONDS),
        key=lambda one: -heard[one.name].ratio,
    )
    across = [one for one in firing if arm_of(one, side) != arm_of(muscle, side)]
    for other in firing:
        if name in (theirs := tests.get(other.name, {})) and (
            other in across or movement_of(other) != movement_of(muscle)
        ):
            mine_more = theirs[name].ratio > max(_CLEARLY_MORE * own.ratio, _RESPONDS)
            if mine_more and heard[other.name].ratio > _CLEARLY_MORE * theirs[other.name].ratio:
                found = (
                    f"It is swapped with {_words(other)}: each responds to the other's movement."
                )
                return Check(name, "fail", found, "Swap their leads, and test both again.")
    if not own.rest_v:
        return Check(name, "fail", "Its signal is flat.", "Check its leads and electrodes.")
    if firing and own.ratio < _RESPONDS:
        rival = (across or firing)[0]
        found = f"It hardly responds, but {_words(rival)} does: their leads may be swapped."
        return Check(name, "fail", found, f"Follow the leads, or test {_words(rival)} to be sure.")
    if own.ratio < _RESPONDS:
        return Check(
            name,
            "warn" if own.ratio >= _FAINT else "fail",
            "It answers faintly." if own.ratio >= _FAINT else "It does not answer.",
            "Check that it was relaxed at first, and check the position and contact of the "
            "electrodes. A paralysed muscle gives no response.",
        )
    if across and heard[across[0].name].ratio > own.ratio / 2:
        found = f"On the other arm, {_words(across[0])} responds too."
        return Check(name, "warn", found, "If that arm was still, one lead of each is swapped.")
    if own.heart_at_rest > _MUCH_HEART and own.heart_when_active > 0.02:
        return Check(
            name,
            "warn",
            "It contains a strong ECG signal, which can be mistaken for coupling with the EEG.",
            "Bring its electrodes closer together, and further from the chest.",
        )
    return Check(name, "pass", "It answers.")


def _words(muscle: Muscle) -> str:
    return muscle.name.replace("_", " ")
