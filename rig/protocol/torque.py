"""What protocols on torque share: a tare that waits for a resting arm, and torque in MVT."""

import math
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from rig.cues.values import Instruction
from rig.protocol.base import Protocol, ProtocolSettings, TrialSettings
from rig.protocol.context import Context
from rig.settings import Fraction

TARE_S = 1.0
SMOOTHING_S = 0.25
_LOOK_EVERY_S = 0.1


class TareSettings(ProtocolSettings):
    still_nm: PositiveFloat = 0.2
    """The arm is still when its torque has varied by less than this for a second."""
    relaxed_mvt: Fraction = 0.05
    """The arm is relaxed when its torque is this near to the first zero."""
    relax_timeout_s: PositiveFloat = 15.0
    """An attempt fails when the arm is not still and relaxed after this long."""


class TorqueSettings(TareSettings, TrialSettings):
    """Base of the settings of a `TorqueProtocol`."""


class TorqueProtocol(Protocol):
    """Brings the state "relax", which tares and fires "relaxed", or else fires "not_relaxed"."""

    Settings: ClassVar[type[ProtocolSettings]] = TorqueSettings
    needs = ("torque",)
    needs_mvt = True

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.torque = self.signals["torque"]
        self.aim(self.torque_directions(settings)[0])
        self._first_zero: np.ndarray | None = None
        self._looked = -math.inf
        self._in_band_since = math.inf

    def aim(self, direction: str) -> None:
        """Choose the direction in which torque is measured."""
        self.direction = direction
        self.axis = self.torque.axis(direction)

    def torque_mvt(self, over_s: float = SMOOTHING_S) -> float:
        """The mean of the latest torque, as a fraction of MVT."""
        return float(self.torque.mean(over_s) @ self.axis) / self.mvt_nm(self.direction)

    def in_band(self, value: float, target: float, tolerance: float, for_s: float = 0.0) -> bool:
        """Whether `value` has been on target for so long in this state. Clipped input never is."""
        if abs(value - target) > tolerance or self.torque.clipped_time > self.now - SMOOTHING_S:
            self._in_band_since = math.inf
            return False
        self._in_band_since = max(min(self._in_band_since, self.now), self.entered)
        return self.now - self._in_band_since >= for_s

    def forget_zero(self) -> None:
        """Accept any steady torque as the next zero, as the arm may have been moved."""
        self._first_zero = None

    def enter_paused(self) -> None:
        self.forget_zero()
        super().enter_paused()

    def enter_relax(self) -> None:
        self._in_band_since = math.inf
        if not self._tare_if_resting():
            self.show(Instruction("relax"))

    def during_relax(self) -> None:
        if self.now - self._looked < _LOOK_EVERY_S or self._tare_if_resting():
            return
        if self.elapsed_s >= self.settings.relax_timeout_s:
            self.tell(f"The arm did not come to rest: {self._unrest()}")
            self.begin_trial(None if self.book.plan else self.direction)
            self.end_trial("not_relaxed", valid=False)
            self.fire("not_relaxed")

    def _strength_nm(self) -> float:
        return self.mvt_nm(self.direction)

    def _tare_if_resting(self) -> bool:
        self._looked = self.now
        if self._unrest():
            return False
        self.torque.tare(TARE_S)
        if self._first_zero is None:
            self._first_zero = self.torque.zero
        self.fire("relaxed")
        return True

    def _unrest(self) -> str:
        """Why the torque cannot be taken as zero now; empty if it can."""
        sway_nm = self.torque.sway(TARE_S).max()
        if self.now - self.torque.time > TARE_S or sway_nm == math.inf:
            return "no torque is arriving. Check the sensor."
        if self.torque.clipped_time > self.now - TARE_S:
            return "the torque sensor is clipping. Check its load and its gain."
        if sway_nm > self.settings.still_nm:
            return (
                f"its torque varies by {sway_nm:.2f} Nm. If it cannot be stiller, raise still_nm."
            )
        if self._first_zero is None:
            return ""
        # Against the first zero, so that a slowly rising tone cannot creep in tare by tare.
        level = self.torque.median(TARE_S) + self.torque.zero - self._first_zero
        shift_nm = float(level @ self.axis)
        allowed_nm = max(self.settings.relaxed_mvt * self._strength_nm(), self.settings.still_nm)
        if abs(shift_nm) > allowed_nm:
            return (
                f"its torque is {shift_nm:+.2f} Nm from the first zero. If the arm is relaxed, "
                "pause and continue to take a new zero."
            )
        return ""
