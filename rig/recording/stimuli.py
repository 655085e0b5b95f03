"""Which of a recording's events say by themselves that a stimulator fired."""

import re

from rig.body.stimulator import EXPORTED_PULSE, STIMULATOR, USUAL_NAMES
from rig.recording.annotations import NOTE_STREAMS
from rig.recording.contents import Contents
from rig.triggers.outputs import REWARD

_EXPORTED_PULSE = re.compile(rf"(Comment/)?{EXPORTED_PULSE}")
_EXPORTED_NOTE = re.compile(rf"(Comment/)?({'|'.join(NOTE_STREAMS)})/")


def stimulus_events(recording: Contents) -> list[str]:
    """The names of the stimulator's trigger, of named outputs, and those with the word TMS."""
    events = recording.events
    events = events[~events["stream"].isin(NOTE_STREAMS)]
    outputs = set(recording.pulses["output"]) - {REWARD}
    names = (name for name in set(events["name"]) if not _EXPORTED_NOTE.match(name))
    found = [
        name
        for name in names
        if name in outputs or USUAL_NAMES.search(name) or _EXPORTED_PULSE.match(name)
    ]
    return sorted(found, key=lambda name: (name != STIMULATOR, name))
