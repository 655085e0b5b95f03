"""BioSemi's USB trigger interface: biosemi-usb://PORT."""

from pydantic import PositiveInt

from drivers.triggers.serial_box import SerialBox
from rig.settings import Settings


class BioSemiUsb(SerialBox):
    class Options(Settings):
        baud: PositiveInt = 115200

    remedy = "Check that the BioSemi USB trigger interface is plugged in, and its port's name."
    own_pulse_s = 0.008
