"""Everything that a protocol file needs."""

from rig.protocol.base import Protocol, ProtocolSettings, TrialSettings
from rig.protocol.torque import TareSettings, TorqueProtocol, TorqueSettings
from rig.settings import Fraction

__all__ = [
    "Fraction",
    "Protocol",
    "ProtocolSettings",
    "TareSettings",
    "TorqueProtocol",
    "TorqueSettings",
    "TrialSettings",
]
