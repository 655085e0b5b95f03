"""A recording's events, trials and gaps, placed on the samples of its reference stream."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rig.body.stimulator import EXPORTED_PULSE, USUAL_NAMES, parse_intensity
from rig.recording.contents import Contents
from rig.recording.entries import IS_DURATION
from rig.recording.marks_file import BURST
from rig.recording.review import BY_EYE, is_burst
from rig.recording.stream import Stream
from rig.triggers.outputs import REWARD

GAP, JOINT = "BAD_gap", "EDGE boundary"
BAD_INTERVAL = r"(?:Comment/)?(?:[Bb][Aa][Dd][_ ]|BAD\b)"
"""How the name of a bad interval starts. In BrainVision files, MNE writes them as comments."""
NOTE_STREAMS = ("operator", "session")

_SENT_TO_RECEIVED_S = 0.25
_BETWEEN_DEVICES_S = 0.02


@dataclass(frozen=True)
class Mark:
    """`start` and `stop` are fractional samples of the reference stream."""

    start: float
    stop: float
    text: str
    code: int = 0
    details: dict[str, Any] = field(default_factory=dict)
    """A trial's other columns, or the seconds lost at a joint."""


def marks(recording: Contents, labels: dict[str, str], without_notes: bool = False) -> list[Mark]:
    """Everything that lies within the reference stream, in order. `labels` names the streams."""
    length = len(recording.reference)
    found = [*_events(recording, without_notes), *_trials(recording), *_gaps(recording, labels)]
    found += _marked_by_eye(recording)
    inside = [
        replace(m, start=float(np.clip(m.start, 0, length - 1)), stop=np.clip(m.stop, 0, length))
        for m in found
        if m.stop > -1 and m.start <= length
    ]
    return sorted(inside, key=lambda mark: mark.start)


def covered(stream: Stream, first: int, end: int, reference: Stream) -> tuple[int, int]:
    """The reference's samples that lie within one segment of a stream, to a sample."""
    early, late = stream.times_of([first, end - 1]) + np.array([-0.999, 0.999]) / stream.rate
    start, stop = np.clip(np.ceil(reference.samples_at([early, late])), 0, len(reference))
    return int(start), int(stop)


def _events(recording: Contents, without_notes: bool) -> Iterator[Mark]:
    events = _once_each(recording)
    if recording.reference.timing.gaps:  # an imported file's own marks for them
        events = events[~events["name"].isin([GAP, JOINT, f"Bad Interval/{GAP}", "New Segment/"])]
    if without_notes:
        is_intensity = events["name"].map(_is_intensity).astype(bool)
        events = events[~events["stream"].isin(NOTE_STREAMS) | is_intensity]
        # A vendor's file does not tell a typed remark from a label, but only labels recur.
        recurs = events.groupby("name")["name"].transform("size") > 2
        is_kept = (events["code"] > 0) | (events["stream"] == "protocol") | recurs
        events = events[is_kept | is_intensity[events.index]]
    outputs = set(recording.pulses["output"]) - {REWARD}
    durations_s = events["duration"].fillna(0.0) if "duration" in events else 0.0
    starts, stops = (
        np.round(recording.reference.samples_at(times), 6)
        for times in (events["time"], events["time"] + durations_s)
    )
    for event, start, stop in zip(events.to_dict("records"), starts, stops, strict=True):
        text = event["name"] or str(event["code"])
        if event["stream"] in NOTE_STREAMS:  # MNE would reject data under "bad_channel"
            text = f"{event['stream']}/{text}"
        yield Mark(start, stop, text, int(event["code"]))
        if text in outputs and not USUAL_NAMES.search(text):  # An export has no table of pulses.
            yield Mark(start, stop, EXPORTED_PULSE + text)


def _is_intensity(name: str) -> bool:
    """A stimulator's intensity is entered like a note, but it is data and identifies nobody."""
    before, _, value = name.rpartition("intensity: ")
    return before in ("", "operator/", "Comment/operator/") and (
        value != name and parse_intensity(value) is not None
    )


def _once_each(recording: Contents) -> pd.DataFrame:
    """One row per trigger: as the reference received it, else another device, else as sent."""
    events = recording.events.sort_values("time", kind="stable")
    order = [recording.reference.name, *recording.streams, *events["stream"]]
    kept: dict[Any, list[float]] = {}
    rows = []
    for name in dict.fromkeys(order):
        slack_s = _SENT_TO_RECEIVED_S
        if name in recording.streams:
            slack_s = _BETWEEN_DEVICES_S + (recording.streams[name].timing.uncertainty_s or 0.0)
        own = events[events["stream"] == name]
        keys = [code or text for code, text in zip(own["code"], own["name"], strict=True)]
        earlier = {key: np.array(kept.get(key, [])) for key in set(keys)}
        for row, time_s, key in zip(own.index, own["time"], keys, strict=True):
            apart_s = np.abs(earlier[key] - time_s)
            if len(apart_s) and apart_s.min() <= slack_s:
                earlier[key][apart_s.argmin()] = np.inf  # each row answers for one copy only
            else:
                rows.append(row)
                kept.setdefault(key, []).append(time_s)
    return events.loc[rows]


def _trials(recording: Contents) -> Iterator[Mark]:
    reference = recording.reference
    for trial in recording.trials.to_dict("records"):
        start, stop = reference.samples_at([trial.pop("start"), trial.pop("stop")])
        valid = trial.pop("valid")
        text = f"trial/{trial['condition']}" if valid else f"BAD_trial/{trial['outcome']}"
        details = {str(key): value for key, value in trial.items() if not pd.isna(value)}
        for key, value in details.items():
            is_moment = key.endswith("_time") and key + IS_DURATION not in details
            if is_moment and not isinstance(value, str):
                details[key] = float(reference.samples_at(value)) / reference.rate
        yield Mark(start, stop, text, details=details)


def _marked_by_eye(recording: Contents) -> Iterator[Mark]:
    """Channels, trials and onsets need nothing here: a reviewed recording's tables have them."""
    at = recording.reference.samples_at
    for mark in recording.eye_marks or ():
        if mark.kind == "bad_stretch":
            start, stop = at(np.array([mark.start_s, mark.stop_s]))
            yield Mark(start, stop, f"BAD_stretch/{mark.name}".rstrip("/"))
        elif mark.kind == "bad_trial" and mark.start_s is not None:
            start = float(at(mark.start_s))
            yield Mark(start - 1, start + 1, f"BAD_trial/{BY_EYE}")
        elif is_burst(mark) and mark.onset_s is not None:
            yield Mark(float(at(mark.onset_s)), float(at(mark.onset_s)), BURST)


def _gaps(recording: Contents, labels: dict[str, str]) -> Iterator[Mark]:
    reference = recording.reference
    for gap in reference.timing.gaps:
        before_s, after_s = reference.times_of([gap.sample - 1, gap.sample])
        lost_s = max(float(after_s - before_s) - 1 / reference.rate, 0.0)
        yield Mark(gap.sample - 1, gap.sample + 1, GAP)
        yield Mark(gap.sample, gap.sample, JOINT, details={"lost_s": lost_s})  # filters stop here
    for stream in recording.streams.values():
        if stream is reference or not len(stream):
            continue
        spans = [covered(stream, *segment, reference) for segment in stream.segments]
        ends, begins = [0, *(s[1] for s in spans)], [*(s[0] for s in spans), len(reference)]
        for index, (start, stop) in enumerate(zip(ends, begins, strict=True)):
            is_inner = 0 < index < len(spans) and stop > 0 and start < len(reference)
            if stop > start or is_inner:
                yield Mark(min(start, stop), max(start + 1, stop), f"{GAP}/{labels[stream.name]}")
