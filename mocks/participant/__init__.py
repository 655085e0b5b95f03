"""The virtual participant: sees cues, moves, and gives off EEG and EMG with known properties."""

from mocks.participant.behaviour import BEHAVIOURS
from mocks.participant.person import PROFILES
from mocks.participant.virtual import VirtualParticipant

__all__ = ["BEHAVIOURS", "PROFILES", "VirtualParticipant"]
