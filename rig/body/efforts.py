"""Efforts, which are the forces and torques that a person makes, and their targets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from rig.body.sides import Side, opposite
from rig.body.signals import DIRECTIONS, SignalSpec
from rig.settings import Settings

ArmName = Literal["tested", "other", "left", "right"]
EffortUnit = Literal["N", "Nm"]
TargetShape = Literal["ramp", "sine"]


class EffortSpec(Settings):
    """A force or a torque that a person makes: `sign` × one component of a signal."""

    name: str
    signal: str
    """The signal that measures it: its own name, or "torque" for a direction of [torque]."""
    component: str
    sign: Literal[1, -1] = 1
    unit: EffortUnit
    arm: ArmName = "tested"
    muscle: str | None = None
    """The rig file's name for the muscle that makes it."""
    text: str = ""
    """The words that ask the participant for it, if the rig file gives any."""
    setup: tuple[float, ...] = ()
    """The factors from its own sensor's readings to its unit. An MVT is valid only with these."""

    @property
    def words(self) -> str:
        """Its name as it is written in a sentence."""
        return self.name.replace("_", " ")

    @property
    def quantity(self) -> Literal["force", "torque"]:
        return "force" if self.unit == "N" else "torque"

    def side(self, tested: Side | None) -> Side | None:
        """The arm that makes it, or None if that depends on a tested arm that is not known."""
        return arm_side(self.arm, tested)


def arm_side(arm: ArmName, tested: Side | None) -> Side | None:
    """Left or right, for an arm as the rig file names it."""
    if arm == "left" or arm == "right":
        return arm
    return tested if arm == "tested" or tested is None else opposite(tested)


def torque_efforts(components: tuple[str, ...]) -> dict[str, EffortSpec]:
    """The efforts that the [torque] table measures: both directions of each joint torque."""
    return {
        name: EffortSpec(
            name=name, signal="torque", component=joint, sign=1 if sign > 0 else -1, unit="Nm"
        )
        for name, (joint, sign) in DIRECTIONS.items()
        if joint in components
    }


def known_efforts(
    efforts: Mapping[str, EffortSpec], signals: Mapping[str, SignalSpec]
) -> dict[str, EffortSpec]:
    """`efforts`, with those of [torque] added for a recording that does not list them."""
    torque = torque_efforts(signals["torque"].components) if "torque" in signals else {}
    return {**efforts, **{name: one for name, one in torque.items() if name not in efforts}}


def percent(fraction: float) -> str:
    """A target as the name of a condition, such as 10% or 12.5%."""
    return f"{100 * fraction:.4g}%"


@dataclass(frozen=True)
class Target:
    """What an effort should be during one trial. All levels are fractions of MVT.

    Attributes:
        level: The target, or the middle of its range if it moves.
        tolerance: Half the height of the band around it.
        shape: None for a steady target. A moving one starts at its lowest point, and rises and
            falls once in each period: at a constant speed (ramp) or smoothly (sine).
        swing: How far a moving target goes above and below `level`.
        period_s: The time for one rise and fall.
    """

    level: float
    tolerance: float
    shape: TargetShape | None = None
    swing: float = 0.0
    period_s: float = math.inf

    def at(self, elapsed_s: ArrayLike) -> np.ndarray:
        """The target at these times after it began to move. Before that it is at its lowest."""
        phase = np.maximum(np.asarray(elapsed_s, dtype=float), 0.0) / self.period_s % 1.0
        wave = -np.cos(2 * np.pi * phase) if self.shape == "sine" else 1 - 4 * np.abs(phase - 0.5)
        return self.level + self.swing * wave

    @property
    def label(self) -> str:
        """Such as 20%, or 10%-30% for a moving target."""
        ends = (self.level - self.swing, self.level + self.swing) if self.shape else (self.level,)
        return "-".join(map(percent, ends))

    def columns(self, effort: str) -> dict[str, float]:
        """As a trial stores it."""
        columns = {f"target.{effort}": self.level, f"tolerance.{effort}": self.tolerance}
        if self.shape:
            columns |= {f"{self.shape}.{effort}": self.swing, f"period_s.{effort}": self.period_s}
        return columns

    @classmethod
    def of_trial(cls, trial: Mapping[str, Any], effort: str) -> Self | None:
        """Read it from a row of the trials table. None if the trial stored no target."""

        def stored(kind: str) -> float | None:
            value = trial.get(f"{kind}.{effort}")
            return float(value) if value is not None and math.isfinite(value) else None

        if (level := stored("target")) is None:
            return None
        tolerance = stored("tolerance") or 0.0
        shapes: tuple[TargetShape, ...] = ("ramp", "sine")
        for shape in shapes:
            if (swing := stored(shape)) is not None:
                return cls(level, tolerance, shape, swing, stored("period_s") or math.inf)
        return cls(level, tolerance)
