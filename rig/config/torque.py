"""The [torque] table: from load-cell channels to joint torques."""

from pathlib import Path

from pydantic import PositiveFloat

from rig.config.channels import ChannelRef, one_device
from rig.settings import Settings
from rig.signals import Side, SignalSpec


class TorqueConfig(Settings):
    channel: ChannelRef
    """A single-axis cell, calibrated in force (with a lever arm) or in torque."""
    lever_arm_m: PositiveFloat | None = None

    @property
    def references(self) -> tuple[str, ...]:
        return (self.channel,)

    @property
    def input_unit(self) -> str | None:
        """The unit in which its channels must be calibrated, or None for plain volts."""
        return "N" if self.lever_arm_m else "Nm"

    def spec(self, side: Side | None, folder: Path) -> SignalSpec | None:
        """The formula for this arm; None if it depends on an arm that is not known."""
        stream, channels = one_device(self.references)
        return SignalSpec(
            stream=stream,
            channels=channels,
            matrix=((self.lever_arm_m or 1.0,),),
            components=("shoulder_abduction",),
            unit="Nm",
        )
