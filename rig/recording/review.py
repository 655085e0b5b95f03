"""A recording as it stands after review by eye. The file itself never changes."""

import re
from collections.abc import Sequence
from copy import copy
from typing import TypeVar

import numpy as np
import pandas as pd

from rig.errors import CortirigError, suggest
from rig.recording.contents import Contents
from rig.recording.marks_file import BURST, EyeMark, read_marks

BY_EYE = "marked_by_eye"
"""The outcome of a trial that was marked bad, and the column that says so of an event."""
MARKED_BAD = "was marked bad by eye"
ONSET_BY_EYE = "onset_by_eye"
"""The trials' column that says whether onset_time was corrected."""

SAME_BURST_S = 0.25
"""Another setting moves a detected EMG onset a little, and it is still the same one."""

_TYPED_WITHIN_S = 0.011
_COPIES_WITHIN_S = 0.05
_R = TypeVar("_R", bound=Contents)


def reviewed(recording: _R, marks: Sequence[EyeMark] | None = None) -> _R:
    """Return a view of a recording with marks applied. The file is not changed.

    Args:
        recording: An open recording.
        marks: The marks to apply. By default, those in the recording's marks file, unless marks
            were applied already.
    """
    if marks is None:
        marks = () if recording.eye_marks is not None else read_marks(recording.path)
        if not marks:
            return recording
    view = copy(recording)
    view.eye_marks = tuple(marks)
    view.meta = recording.meta.model_copy(deep=True)
    view.trials, view.events = recording.trials.copy(), recording.events.copy()
    decided: dict[object, EyeMark] = {}

    def once(target: object, mark: EyeMark) -> None:
        other = decided.setdefault((target, mark.kind == "onset"), mark)
        if (other.kind, other.onset_s) != (mark.kind, mark.onset_s):
            cause = f"{mark.where} contradicts an earlier row, by which {other.text}."
            raise CortirigError(cause, remedy="Delete one of the two.")

    for mark in marks:
        _check_times(recording, mark)
        if mark.kind == "bad_stretch":
            channels_of(recording, mark)
        elif mark.kind in ("bad_channel", "good_channel"):
            for stream, channel in channels_of(recording, mark):
                once((stream, channel), mark)
                others = [c for c in view.meta.bad_channels.get(stream, []) if c != channel]
                view.meta.bad_channels[stream] = others + [channel] * (mark.kind == "bad_channel")
        elif is_burst(mark):
            if mark.start_s is None and mark.onset_s is None:
                raise CortirigError(f"{mark.where} has no start_s.", remedy="Say which onset.")
            once((BURST, burst_time(mark)), mark)
        elif (row := trial_of(recording, mark)) is not None:
            once(row, mark)
            _change_trial(recording, view, row, mark)
        else:
            rows = events_of(recording, mark)
            once(min(rows) + 0.5, mark)
            if mark.onset_s is None:
                view.events[BY_EYE] = view.events.get(BY_EYE, False) | view.events.index.isin(rows)
            else:
                _move_events(view, rows, mark.onset_s - recording.events.at[rows[0], "time"])
    return view


def trial_labels(trials: pd.DataFrame) -> list[str]:
    """As reports and marks name them. A trial that was repeated shares its number."""
    if "number" in trials and not trials["number"].duplicated().any():
        return [f"trial {number}" for number in trials["number"]]
    return [f"attempt {attempt}" for attempt in range(1, len(trials) + 1)]


def is_burst(mark: EyeMark) -> bool:
    is_about_trials = mark.kind in ("onset", "bad_trial")
    return is_about_trials and mark.name.casefold() == BURST.casefold()


def channels_of(recording: Contents, mark: EyeMark) -> list[tuple[str, str]]:
    """(stream, channel) of the muscle, channel or STREAM/CHANNEL that a mark names."""
    if not (wanted := mark.name.casefold()):
        return []
    streams = recording.streams
    for muscle in recording.meta.muscles:
        if muscle.name.casefold() == wanted and muscle.stream in streams:
            info = streams[muscle.stream].info
            return [(muscle.stream, info.names[info.index(name)]) for name in muscle.channels]
    known = [
        (name, channel) for name, stream in streams.items() for channel in stream.info.channels
    ]
    for found in (
        [(s, c.name) for s, c in known if mark.name in (c.name, f"{s}/{c.name}")],
        [
            (s, c.name)
            for s, c in known
            if wanted in (c.name.casefold(), f"{s}/{c.name}".casefold())
        ],
        [(s, c.name) for s, c in known if wanted in map(str.casefold, c.all_names)],
    ):
        if len(found) > 1:
            choices = ", ".join(map("/".join, found))
            cause = f"{mark.where}: {mark.name} could be any of {choices}."
            raise CortirigError(cause, remedy="Name it that way.")
        if found:
            return found
    names = [*(muscle.name for muscle in recording.meta.muscles), *(c.name for _, c in known)]
    cause = f"{mark.where}: there is no channel {mark.name}."
    raise CortirigError(cause, remedy=suggest(mark.name, names))


def trial_of(recording: Contents, mark: EyeMark) -> int | None:
    """The row of the trial that a mark names, or None if it is about an event."""
    trials, named = recording.trials, re.fullmatch(r"(?i)(trial|attempt)?[ _#]*(\d+)", mark.name)
    if mark.start_s is not None and not (named and named[1] and len(trials)):
        return None
    labels, rows = trial_labels(trials), []
    if named and (named[1] or "").lower() == "attempt":
        rows = [row for row in range(len(trials)) if row + 1 == int(named[2])]
    elif named and len(trials):
        rows = np.flatnonzero(trials["number"] == int(named[2])).tolist()
        if labels[0].startswith("attempt") and (len(rows) > 1 or not named[1]):
            raise CortirigError(
                f"{mark.where}: {mark.name} is ambiguous, because some trials were repeated.",
                remedy="Name the attempt as the report and cortirig view do, such as attempt 3.",
            )
    if not rows:
        there = f"It has {labels[0]} to {labels[-1]}. " if labels else ""
        raise CortirigError(
            f"{mark.where}: the recording has no trial called {mark.name}.",
            remedy=f"{there}For an event, give its name, and its time as start_s.",
        )
    return int(rows[0])


def events_of(recording: Contents, mark: EyeMark) -> list[int]:
    """The rows of the event that a mark names: the nearest first, then its copies."""
    events = recording.events
    assert mark.start_s is not None
    squeezed = ["".join(name.casefold().split()) for name in (mark.name, *events["name"])]
    own = events[np.array([name == squeezed[0] for name in squeezed[1:]], bool)]
    if own.empty and mark.name.isdecimal():
        own = events[events["code"] == int(mark.name)]
    apart_s = (own["time"] - mark.start_s).abs()
    if own.empty or apart_s.min() > _TYPED_WITHIN_S:
        remedy = suggest(mark.name, dict.fromkeys(events["name"]))
        if len(own):
            remedy = f"The nearest is at {own.at[apart_s.idxmin(), 'time']:.4f} s."
        cause = f"{mark.where}: there is no event {mark.name} at {mark.start_s:.3f} s."
        raise CortirigError(cause, remedy=remedy)
    near = own.loc[apart_s[apart_s <= _COPIES_WITHIN_S].sort_values(kind="stable").index]
    return [int(row) for row in near.drop_duplicates("stream").index]


def _check_times(recording: Contents, mark: EyeMark) -> None:
    filled = [stream for stream in recording.streams.values() if len(stream)]
    first_s = min((float(stream.times_of(0)) for stream in filled), default=0.0)
    last_s = max((float(stream.times_of(len(stream))) for stream in filled), default=0.0)
    spans = [(mark.onset_s, mark.onset_s), (mark.start_s, mark.stop_s)]
    if any(a is not None and b is not None and (a > last_s or b < first_s) for a, b in spans):
        raise CortirigError(
            f"{mark.where} lies outside the recording, which runs from {first_s:.1f} to "
            f"{last_s:.1f} s.",
            remedy="Give times in seconds, and check that the marks belong to this recording.",
        )


def _change_trial(recording: Contents, view: Contents, row: int, mark: EyeMark) -> None:
    trial, trials = recording.trials.iloc[row], view.trials
    if mark.kind == "bad_trial" and trial["valid"]:
        trials.loc[row, ["valid", "outcome"]] = [False, BY_EYE]
    elif mark.kind == "good_trial":
        trials.loc[row, "valid"] = True
    elif mark.onset_s is not None:
        if "onset_time" not in trials:
            cause = f"{mark.where}: the trials of this recording have no onsets."
            raise CortirigError(cause, remedy="Delete the row, or name an event and its start_s.")
        if not trial["start"] <= mark.onset_s <= trial["stop"]:
            raise CortirigError(
                f"{mark.where}: {mark.onset_s:.3f} s is outside {mark.name}, which runs from "
                f"{trial['start']:.3f} to {trial['stop']:.3f} s.",
                remedy="Give the onset on the recording's clock, not from the trial's start.",
            )
        trials.loc[row, "onset_time"] = mark.onset_s
        trials[ONSET_BY_EYE] = trials.get(ONSET_BY_EYE, False) | (trials.index == row)
        events = recording.events
        within = events["time"].between(trial["start"], trial["stop"] + _COPIES_WITHIN_S)
        for at in events.index[within & (events["name"] == "onset")]:
            _move_events(view, [at], mark.onset_s - events.at[at, "time"])


def _move_events(view: Contents, rows: list[int], by_s: float) -> None:
    events = view.events
    for row in rows:
        events.at[row, "time"] += by_s
        if events.at[row, "sample"] >= 0 and (stream := view.streams.get(events.at[row, "stream"])):
            events.at[row, "sample"] = round(float(stream.samples_at(events.at[row, "time"])))


def with_bursts_corrected(
    recording: Contents, found_s: Sequence[float], first_s: float, last_s: float
) -> list[float]:
    """The EMG onsets that were found between two times, as moved, added and dropped by eye."""
    marks = list(filter(is_burst, recording.eye_marks or ()))
    named_s = [burst_time(mark) for mark in marks]
    dropped_s = [burst_time(mark) for mark in marks if mark.kind == "bad_trial"]
    kept = [at for at in found_s if all(abs(at - other) > SAME_BURST_S for other in named_s)]
    kept += [
        mark.onset_s
        for mark in marks
        if mark.onset_s is not None
        and first_s <= mark.onset_s < last_s
        and burst_time(mark) not in dropped_s
    ]
    return sorted(kept)


def burst_time(mark: EyeMark) -> float:
    """Where it was found, or else where it was added."""
    return (mark.onset_s if mark.start_s is None else mark.start_s) or 0.0


def bad_stretches(recording: Contents) -> list[EyeMark]:
    return [mark for mark in recording.eye_marks or () if mark.kind == "bad_stretch"]
