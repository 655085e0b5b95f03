"""Everything that a protocol file needs."""

from rig.protocol.base import Protocol, ProtocolSettings, TrialSettings
from rig.protocol.efforts import EffortProtocol, EffortSettings, TareSettings
from rig.protocol.emg import EmgProtocol, MuscleSettings
from rig.protocol.features.kinds import BandPower, Coherence, Envelope, Erd
from rig.protocol.sweeps import Sweeps
from rig.protocol.torque import TorqueProtocol, TorqueSettings
from rig.settings import Fraction

__all__ = [
    "BandPower",
    "Coherence",
    "EffortProtocol",
    "EffortSettings",
    "EmgProtocol",
    "Envelope",
    "Erd",
    "Fraction",
    "MuscleSettings",
    "Protocol",
    "ProtocolSettings",
    "Sweeps",
    "TareSettings",
    "TorqueProtocol",
    "TorqueSettings",
    "TrialSettings",
]
