"""Brain Products' TriggerBox, or any box that holds each byte on its lines: triggerbox://PORT."""

from pydantic import PositiveInt

from drivers.triggers.serial_box import SerialBox
from rig.settings import Settings


class TriggerBox(SerialBox):
    class Options(Settings):
        baud: PositiveInt = 2_000_000
        """What the TriggerBox Plus needs; the original ignores it."""

    remedy = "Check that the TriggerBox is plugged in, and its port's name."
