"""Put every stream on one clock. Arrays in, `Timing` out; nothing here reads or writes a file."""

from rig.alignment.analog import match_signals
from rig.alignment.evidence import Break, Shared, StreamEvidence
from rig.alignment.fit import fit_clock
from rig.alignment.pulses import match_pulses
from rig.alignment.refusal import CannotAlignError
from rig.alignment.session import SessionAlignment, align_session

__all__ = [
    "Break",
    "CannotAlignError",
    "SessionAlignment",
    "Shared",
    "StreamEvidence",
    "align_session",
    "fit_clock",
    "match_pulses",
    "match_signals",
]
