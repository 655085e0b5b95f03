"""Which times to analyse: from `--event` if given, else from the trials, else the whole file."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from analysis.request import AnalysisError, Request
from analysis.steps.conditions import NOT_THE_TASK as NOT_THE_TASK
from analysis.steps.conditions import condition_labels
from rig.errors import suggest
from rig.recording.review import BY_EYE, MARKED_BAD, trial_labels
from rig.recording.task import analysed_span

T = TypeVar("T")
_TRIGGER_SLACK_S = 0.05  # between a trial's own times and the arrival of its triggers


@dataclass(frozen=True)
class Moment:
    """A time on the common clock that an epoch is locked to."""

    label: str
    time_s: float
    trial: Mapping[str, Any] = field(default_factory=dict)
    """The row of `recording.trials`; empty for an event."""


@dataclass(frozen=True)
class Interval:
    label: str
    start_s: float
    stop_s: float
    trial: Mapping[str, Any] = field(default_factory=dict)
    anchor_s: float | None = None
    """The moment that it was placed around, if any."""


def around(moments: Iterable[Moment], window_s: tuple[float, float]) -> list[Interval]:
    """Intervals from window_s[0] to window_s[1] relative to each moment."""
    return [
        Interval(at.label, at.time_s + window_s[0], at.time_s + window_s[1], at.trial, at.time_s)
        for at in moments
    ]


def without_overlap(request: Request, spans: Sequence[Interval]) -> list[Interval]:
    """Reject each interval that starts within the last one kept: data must not count twice."""
    kept: list[Interval] = []
    for span in spans:
        if kept and span.start_s < kept[-1].stop_s - 1e-6:
            request.places[span.label] = span.start_s, span.stop_s
            request.reject("epoch", span.label, "overlaps the epoch before it")
        else:
            kept.append(span)
    return kept


def valid_trials(
    request: Request, conditions: Collection[str] | None = None, columns: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Rows of the valid trials in `conditions` that have a time in each of `columns`.

    The others of those conditions are rejected with their reason. Each row gains a "label" and a
    "condition_label". Where the request names a condition, trials of the task's others are
    passed over.
    """
    trials = request.recording.trials
    kept = []
    rows = zip(
        trial_labels(trials), condition_labels(trials), trials.to_dict("records"), strict=True
    )
    for label, condition, row in rows:
        trial: dict[str, Any] = {str(key): value for key, value in row.items()}
        if conditions is not None and trial["condition"] not in conditions:
            continue
        is_baseline = conditions is not None and trial["condition"] in NOT_THE_TASK
        if request.condition not in (None, condition) and not is_baseline:
            continue
        if not _in_range(request, trial["start"], trial["stop"]):
            continue
        request.conditions_met.add(condition)
        trial |= {"label": label, "condition_label": condition}
        absent = [name for name in columns if not math.isfinite(trial.get(name, math.nan))]
        if not trial["valid"]:
            request.reject("trial", trial["label"], _discarded(trial["outcome"]))
        elif absent:
            request.reject("trial", trial["label"], f"has no {absent[0]}")
        else:
            kept.append(trial)
    return _half(request, kept, [trial["condition_label"] for trial in kept])


def _half(request: Request, items: list[T], conditions: Sequence[str | None]) -> list[T]:
    """All of them, or with the setting `split_half` every other one of each condition."""
    if not (half := request.settings.split_half):
        return items
    places = [conditions[:index].count(name) for index, name in enumerate(conditions)]
    return [
        item for item, place in zip(items, places, strict=True) if place % 2 == (half == "even")
    ]


def event_moments(request: Request, names: str | None = None) -> list[Moment]:
    """The events with a name or code (default: `--event`); several are joined by commas.

    An event is listed once as sent and once per device that received it. The copy on the
    reference stream is used, because it is the one timed by the EEG's own samples. Events
    of trials that were discarded while recording are rejected, unless there are no others.
    """
    is_baseline, names = bool(names), names or request.event or ""
    events = request.recording.events
    wanted = [names] if (events["name"] == names).any() else names.split(",")
    chosen = pd.concat([events_named(request, name.strip()) for name in wanted])
    times = sorted(time for time in set(chosen["time"]) if _in_range(request, time, time))
    if not is_baseline:
        labels = condition_labels(request.recording.trials)
        own = {t: None if (row := _trial_at(request, t)) is None else labels[row] for t in times}
        times = [time for time in times if request.condition in (None, own[time])]
        request.conditions_met.update(filter(None, map(own.get, times)))
        times = _half(request, times, [own[time] for time in times])
    moments = [Moment(f"event at {time:.2f} s", float(time)) for time in times]
    outcomes = [_discarded_outcome(request, time) for time in times]
    marked = set(chosen.loc[chosen[BY_EYE], "time"]) if BY_EYE in chosen else set()
    if all(outcomes):
        outcomes = [outcome if outcome == MARKED_BAD else None for outcome in outcomes]
    outcomes = [MARKED_BAD if t in marked else why for t, why in zip(times, outcomes, strict=True)]
    for moment, outcome in zip(moments, outcomes, strict=True):
        if outcome:
            request.reject("trial", moment.label, outcome)
    return [moment for moment, outcome in zip(moments, outcomes, strict=True) if not outcome]


def trial_moments(
    request: Request, column: str, conditions: Collection[str] | None = None
) -> list[Moment]:
    """The times of `--event`, or else a time column (such as onset_time) of the valid trials."""
    if request.event:
        return event_moments(request)
    if column not in request.recording.trials or request.recording.trials.empty:
        moment = column.removesuffix("_time")
        raise AnalysisError(
            f"This file has no trials with a marked {moment}, so --event must say where to cut "
            "epochs. " + _event_choices(request, "")
        )
    trials = valid_trials(request, conditions, [column])
    return [Moment(trial["label"], trial[column], trial) for trial in trials]


def steady_intervals(request: Request, event_window_s: tuple[float, float]) -> list[Interval]:
    """Find the periods of steady contraction.

    With `--event`, these are windows around the events. Otherwise they are the trials' holds, or
    the whole file if it has no trials. A trial without a hold is used from start to stop. Rest,
    training and maximal efforts are not used.

    Args:
        request: The method's input, as given to its `run`.
        event_window_s: The start and end of the window, in seconds from each event.

    Returns:
        The intervals, in seconds on the common clock.
    """
    if request.event:
        return around(event_moments(request), event_window_s)
    trials = request.recording.trials
    if trials.empty:
        if request.settings.split_half:
            raise AnalysisError("split_half needs trials or events. Name the events with --event.")
        return [whole_file(request)]
    first = "hold_time" if "hold_time" in trials else "start"
    conditions = None if request.condition else set(trials["condition"]) - NOT_THE_TASK
    return [
        Interval(trial["label"], *analysed_span(trial), trial)
        for trial in valid_trials(request, conditions, [first, "stop"])
    ]


def whole_file(request: Request) -> Interval:
    """Everything between the settings start_s and stop_s."""
    streams = [stream for stream in request.recording.streams.values() if len(stream)]
    if not streams:
        raise AnalysisError("The file holds no samples. See `cortirig info` for why.")
    first = min(float(stream.times_of(0)) for stream in streams)
    last = max(float(stream.times_of(len(stream))) for stream in streams)
    start_s, stop_s = request.settings.start_s, request.settings.stop_s
    start_s = first if start_s is None else max(first, start_s)
    stop_s = last if stop_s is None else min(last, stop_s)
    if start_s >= stop_s:
        raise AnalysisError(
            f"The file runs from {first:.1f} to {last:.1f} s, and start_s and stop_s leave none "
            "of it. Choose times within it."
        )
    return Interval("file", start_s, stop_s)


def describe_intervals(request: Request, intervals: Sequence[Interval]) -> str:
    """For a Methods paragraph: "25 holds", "the whole recording" and so on."""
    if request.event and intervals and intervals[0].anchor_s is not None:
        one = intervals[0]
        start_s, stop_s = (at - (one.anchor_s or 0.0) for at in (one.start_s, one.stop_s))
        return f"{start_s:.3g} to {stop_s:.3g} s around {len(intervals)} events ({request.event})"
    if intervals and intervals[0].label == "file":
        return f"the recording from {intervals[0].start_s:.1f} to {intervals[0].stop_s:.1f} s"
    holds = bool(intervals) and "hold_time" in intervals[0].trial
    return f"{len(intervals)} {'holds' if holds else 'trials'}"


def _in_range(request: Request, start_s: float, stop_s: float) -> bool:
    earliest, latest = request.settings.start_s, request.settings.stop_s
    return (earliest is None or start_s >= earliest) and (latest is None or stop_s <= latest)


def _discarded(outcome: str) -> str:
    if outcome == BY_EYE:
        return MARKED_BAD
    return f"discarded while recording ({outcome.replace('_', ' ')})"


def _discarded_outcome(request: Request, time_s: float) -> str | None:
    """Why the trial that a trigger belongs to was discarded, if it was."""
    if (row := _trial_at(request, time_s)) is None:
        return None
    trial = request.recording.trials.iloc[row]
    return None if trial["valid"] else _discarded(trial["outcome"])


def _trial_at(request: Request, time_s: float) -> int | None:
    """The row of the trial that a trigger belongs to."""
    trials = request.recording.trials
    begun = (trials["start"].to_numpy() <= time_s + _TRIGGER_SLACK_S).nonzero()[0]
    if not len(begun) or time_s > trials["stop"].iloc[begun[-1]] + _TRIGGER_SLACK_S:
        return None
    return int(begun[-1])


def events_named(request: Request, name: str) -> pd.DataFrame:
    events = request.recording.events
    loose = [_loosely(text) for text in events["name"]]
    tests = (
        events["name"] == name,
        [text == _loosely(name) for text in loose],
        [_loosely(text) == _loosely(name) for text in _with_source(events)],
        [_loosely(text) == _loosely(name) for text in events["stream"] + "/" + events["name"]],
        [text.rpartition("/")[2] == _loosely(name) for text in loose],
        events["code"] == (int(name) if name.isdecimal() and int(name) else math.nan),
    )
    for matches in tests:
        if name and any(matches):
            found = events.loc[matches]
            received = found.loc[found["sample"] >= 0, "stream"].tolist()
            streams = [request.recording.reference.name, *received, *found["stream"]]
            best = next(stream for stream in streams if stream in set(found["stream"]))
            if "source" in found:
                _check_streams_agree(found, best, name)
            return _of_one_kind(found.loc[found["stream"] == best], name)
    if "type" in events:  # asking for a type pools its events on purpose
        found = events.loc[events["type"].fillna("").str.casefold() == name.casefold()]
        if name and len(found):
            own = found.loc[found["stream"] == request.recording.reference.name]
            return own if len(own) else found.loc[found["stream"] == found["stream"].iloc[0]]
    raise AnalysisError(f"There is no event {name}. {_event_choices(request, name)}")


def _with_source(events: pd.DataFrame) -> list[str]:
    """Each name, after that of the marker stream or channel that an imported file has it on."""
    sources = events["source"].fillna("") if "source" in events else [""] * len(events)
    return [
        name if not source or name.startswith(source) else f"{source}/{name}"
        for source, name in zip(sources, events["name"], strict=True)
    ]


def _check_streams_agree(found: pd.DataFrame, best: str, name: str) -> None:
    """In imported files, one name on two streams need not be one trigger that both received."""
    times = found.loc[found["stream"] == best, "time"].to_numpy()
    for stream, own in found.groupby("stream"):
        apart_s = np.abs(own["time"].to_numpy()[:500, None] - times).min(axis=1)
        if not (apart_s <= _TRIGGER_SLACK_S).any():
            names = found.groupby("stream")["name"].first()
            choices = (f'"{each}/{names[each]}"' for each in (best, stream))
            raise AnalysisError(
                f"The event {name} could be {' or '.join(choices)}, which come at different "
                "times. Name one, or several joined by commas."
            )


def _of_one_kind(found: pd.DataFrame, name: str) -> pd.DataFrame:
    """Refuse to pool events that only share a code or the end of a name."""
    labels = pd.Series([text for text in _with_source(found) if text and text != name], dtype=str)
    counts = labels.groupby(labels.map(_loosely)).agg(["first", "size"])
    if len(counts) > 1:
        choices = [f'"{text}" ({count} times)' for text, count in counts.to_numpy()]
        raise AnalysisError(
            f"The event {name} could be {' or '.join(choices)}. Name one, or several joined by "
            "commas."
        )
    return found


def _loosely(name: str) -> str:
    return "".join(name.casefold().split())


def _event_choices(request: Request, wrong: str) -> str:
    events = request.recording.events
    if events.empty:
        return "The file has no events."
    pairs = zip(events["name"], events["code"], strict=True)
    return suggest(wrong, dict.fromkeys(name or str(code) for name, code in pairs))
