"""The base of protocols on the joint torques of the rig's [torque] table."""

from typing import ClassVar

from rig.protocol.base import ProtocolSettings, TrialSettings
from rig.protocol.context import Context
from rig.protocol.efforts import SMOOTHING_S, TARE_S, EffortProtocol, TareSettings

__all__ = ["SMOOTHING_S", "TARE_S", "TareSettings", "TorqueProtocol", "TorqueSettings"]


class TorqueSettings(TareSettings, TrialSettings):
    """Base of the settings of a `TorqueProtocol`."""


class TorqueProtocol(EffortProtocol):
    """An `EffortProtocol` that works in one direction at a time, by default shoulder abduction.

    Args:
        settings: The protocol's settings.
        context: The signals, the calibration and the outputs. The session provides both arguments.
    """

    Settings: ClassVar[type[ProtocolSettings]] = TorqueSettings
    needs = ("torque",)

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.aim(self._efforts_in_use[0].name)

    def aim(self, direction: str) -> None:
        """Choose the direction, or the effort, that is measured from now on."""
        effort = self._live_effort(direction)
        self._at_work = [effort]
        self.direction, self.torque, self.axis = direction, effort.signal, effort.axis

    def torque_mvt(self, over_s: float = SMOOTHING_S) -> float:
        """The mean of the latest torque, as a fraction of MVT."""
        return float(self.torque.mean(over_s) @ self.axis) / self.mvt_nm(self.direction)
