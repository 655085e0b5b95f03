"""When a stimulator fired, for the method that measures responses and for those that avoid them."""

from __future__ import annotations

from bisect import bisect, insort
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from analysis.request import Request
from analysis.steps.intervals import events_named
from rig.body.stimulator import SAME_STIMULUS_S
from rig.recording.stimuli import stimulus_events

NEAR_STIMULUS = "is close to a stimulus"
"""The reason that is given for what other methods leave out."""


def stimulus_times(request: Request, names: str | None = None) -> NDArray[np.float64]:
    """The rising times of all stimuli, in seconds on the common clock.

    Those of discarded trials and test pulses are included, because they disturb the signals too.

    Args:
        request: gives the recording, and the setting `stimulus_event`.
        names: events that mark a stimulus, joined by commas, in place of that setting. Without
            either, these are the stimulator's own trigger, the pulses of the rig's named outputs,
            and events with the word TMS in their name.
    """
    kept: list[float] = []
    for name in stimulus_names(request, names):
        for time_s in sorted(events_named(request, name)["time"]):
            at = bisect(kept, time_s)
            neighbours = kept[max(at - 1, 0) : at + 1]
            if all(abs(time_s - other) >= SAME_STIMULUS_S for other in neighbours):
                insort(kept, time_s)
    return np.array(kept, dtype=float)


def stimulus_names(request: Request, names: str | None = None) -> list[str]:
    """The events that mark stimuli, the best timed first. See `stimulus_times`."""
    names = names or request.settings.stimulus_event
    if names is None:
        return stimulus_events(request.recording)
    if names.strip().casefold() == "ignore":
        return []
    if (request.recording.events["name"] == names).any():
        return [names]
    return [name.strip() for name in names.split(",")]


def stimulus_spans(request: Request) -> NDArray[np.float64]:
    """Start and stop, shaped (stimuli, 2), of the stretches that other methods leave out."""
    return stimulus_times(request)[:, None] + np.array(request.settings.stimulus_span_s)


def away_from_stimuli(request: Request) -> Callable[[NDArray[np.float64]], NDArray[np.bool_]]:
    """A function that says which of some times lie outside all `stimulus_spans`."""
    starts_s, stops_s = stimulus_spans(request).T
    return lambda times_s: starts_s.searchsorted(times_s) == stops_s.searchsorted(times_s)


def stimulus_text(request: Request) -> str:
    """A sentence for the Methods paragraph of a method that leaves stimuli out, or nothing."""
    if not (count := len(stimulus_times(request))):
        return ""
    start_s, stop_s = request.settings.stimulus_span_s
    return (
        f" The time from {start_s:g} to {stop_s:g} s around each stimulus was left out "
        f"({count} in the recording, marked by {', '.join(stimulus_names(request))})."
    )
