"""What was marked by eye, as the steps of an analysis need it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rig.dsp.artefacts import Fault
from rig.recording.annotations import BAD_INTERVAL
from rig.recording.contents import Contents
from rig.recording.marks_file import EyeMark
from rig.recording.review import MARKED_BAD, bad_stretches, channels_of
from rig.recording.stream import Stream

_FILE = "The file's own mark"
_COUNTED = {
    "bad_channel": "{} channel{} left out",
    "bad_stretch": "{} stretch{} left out",
    "bad_trial": "{} trial{} left out",
    "good_channel": "{} channel{} taken back",
    "good_trial": "{} discarded trial{} taken back",
    "onset": "{} onset{} corrected",
}


def marked_faults(
    recording: Contents, stream: Stream, first: int, stop: int, channels: Sequence[str]
) -> list[Fault]:
    """The bad stretches within these samples, counted from `first`. Rows follow `channels`."""
    marks, faults = [*bad_stretches(recording), *_stored_stretches(recording)], []
    times_s = np.array([(mark.start_s, mark.stop_s) for mark in marks], float).reshape(-1, 2)
    at = np.ceil(stream.samples_at(times_s.ravel()).round(6))
    spans = at.reshape(-1, 2).clip(first, stop) - first
    for mark, (since, until) in zip(marks, spans.astype(int).tolist(), strict=True):
        if until > since:
            named = channels_of(recording, mark)
            reason = f"is marked {mark.note} in the file" if mark.where == _FILE else MARKED_BAD
            faults += [
                Fault(row, since, until, reason)
                for row, channel in enumerate(channels)
                if not named or (stream.name, stream.channels[stream.info.index(channel)]) in named
            ]
    return faults


def _stored_stretches(recording: Contents) -> list[EyeMark]:
    """What MNE, Analyzer or our own export marked bad in a file that was imported."""
    events = recording.events
    if not recording.meta.sources or "duration" not in events:
        return []
    events = events[events["duration"] > 0]
    # A discarded trial may hold another's rest, and a gap is known from the samples.
    is_known = events["name"].str.contains("bad_trial|bad_gap", case=False)
    bad = events[events["name"].str.match(BAD_INTERVAL) & ~is_known]
    return [
        EyeMark("bad_stretch", "", time_s, time_s + duration_s, note=name, where=_FILE)
        for name, time_s, duration_s in zip(bad["name"], bad["time"], bad["duration"], strict=True)
    ]


def marked_channels(recording: Contents, stream: Stream) -> dict[str, str]:
    """Each with its reason."""
    marks = (mark for mark in recording.eye_marks or () if mark.kind == "bad_channel")
    named = (one for mark in marks for one in channels_of(recording, mark))
    return {channel: MARKED_BAD for name, channel in named if name == stream.name}


def marks_text(recording: Contents) -> str:
    """A sentence for a Methods paragraph; empty if nothing was marked."""
    counts = Counter(str(mark.kind) for mark in recording.eye_marks or ())
    parts = [
        text.format(count, "" if count == 1 else "es" if kind == "bad_stretch" else "s")
        for kind, text in _COUNTED.items()
        if (count := counts[kind])
    ]
    return f" The data were reviewed by eye, with {', '.join(parts)}." if parts else ""
