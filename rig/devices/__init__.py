"""The small interfaces that drivers implement, and the transports under them."""

from rig.devices.driver import Decoder, Driver, TriggerOutput, WireDriver

__all__ = ["Decoder", "Driver", "TriggerOutput", "WireDriver"]
