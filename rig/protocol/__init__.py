"""Everything that a protocol file needs."""

from rig.protocol.base import Protocol, ProtocolSettings, TrialSettings
from rig.settings import Fraction

__all__ = ["Fraction", "Protocol", "ProtocolSettings", "TrialSettings"]
