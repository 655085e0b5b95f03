"""Which stimuli to analyse, and the intensity and condition of each."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from analysis.mep.declaration import Settings
from analysis.request import AnalysisError, Request
from analysis.steps.conditions import condition_labels
from analysis.steps.intervals import event_moments
from analysis.steps.stimuli import stimulus_names, stimulus_times
from rig.body.stimulator import SAME_STIMULUS_S, STIMULATOR, parse_intensity
from rig.errors import suggest
from rig.recording.annotations import NOTE_STREAMS
from rig.recording.reader import Recording

_SENT_TO_RECEIVED_S = 0.25
_ENTERED = r"^(?:[^:]*/)?operator/intensity: (.*)"


@dataclass(frozen=True)
class Stimulus:
    number: int
    """Among all in the file, from 1."""
    label: str
    time_s: float
    since_previous_s: float
    until_next_s: float
    intensity: float | None
    task: str
    """The condition of the trial that it came in; empty outside trials."""


def marking_event(request: Request[Settings]) -> str:
    """The name of the event that marks the stimuli."""
    if request.event:
        return request.event
    names, recording = stimulus_names(request), request.recording
    if request.settings.stimulus_event and names:
        return request.settings.stimulus_event
    if own := [
        name for name in (STIMULATOR, recording.meta.settings.get("output")) if name in names
    ]:
        return own[0]
    if len(names) == 1:
        return names[0]
    if recording.meta.protocol == "mep":
        raise AnalysisError(
            "No stimulus was recorded in this session. Check that the stimulator's trigger output "
            "is wired to the line that [stimulator] in the rig file names."
        )
    events = recording.events[~recording.events["stream"].isin(NOTE_STREAMS)]
    known = names or [name or str(code) for name, code in events[["name", "code"]].to_numpy()]
    raise AnalysisError(
        "The file does not say which events are the stimuli. Name them with --event. "
        + (suggest("", dict.fromkeys(known)) if known else "The file has no events.")
    )


def choose_stimuli(request: Request[Settings], event: str) -> list[Stimulus]:
    """Those of valid trials, or all of a file without trials. The others are rejected."""
    recording = request.recording
    times_s = stimulus_times(request, event)
    intensities = _intensities(request, times_s)
    moments = {moment.time_s: moment for moment in event_moments(request, event)}
    if doubled := len(set(moments) - set(times_s.tolist())):
        request.warn(
            f"{doubled} markers came within {1000 * SAME_STIMULUS_S:g} ms of another, and were "
            "treated as the same stimulus. Paired pulses cannot be analysed."
        )
    every_s = np.r_[-np.inf, np.union1d(times_s, stimulus_times(request)), np.inf]
    tests_s = recording.pulses.loc[recording.pulses["test"], "time"].to_numpy()
    trials = recording.trials.assign(task=condition_labels(recording.trials))
    trials = trials[trials["valid"]]
    chosen = []
    for number, (time_s, intensity) in enumerate(zip(times_s, intensities, strict=True), 1):
        if (moment := moments.get(time_s)) is None:
            continue
        within = trials[(trials["start"] <= time_s) & (time_s <= trials["stop"])]
        task = str(within["task"].iloc[0]) if len(within) else ""
        request.places[moment.label] = time_s - 0.1, time_s + 0.1
        if (np.abs(tests_s - time_s) < _SENT_TO_RECEIVED_S).any():
            request.reject("trial", moment.label, "was a test pulse")
        elif recording.meta.protocol == "mep" and within.empty:
            request.reject("trial", moment.label, "came outside a trial, as during a pause")
        else:
            earlier_s = every_s[every_s <= time_s - SAME_STIMULUS_S][-1]
            later_s = every_s[every_s >= time_s + SAME_STIMULUS_S][0]
            gaps_s = (float(time_s - earlier_s), float(later_s - time_s))
            chosen.append(Stimulus(number, moment.label, float(time_s), *gaps_s, intensity, task))
    half = request.settings.split_half
    counts: Counter[tuple[str, float | None]] = Counter()
    kept = []
    for one in chosen:
        counts[one.task, one.intensity] += 1
        if not half or counts[one.task, one.intensity] % 2 == (half == "odd"):
            kept.append(one)
    return kept


def intensity_unit(request: Request[Settings]) -> str:
    stimulator = request.recording.meta.stimulator
    return request.settings.intensity_unit or (stimulator.intensity_unit if stimulator else "%MSO")


def _intensities(request: Request[Settings], times_s: np.ndarray) -> list[float | None]:
    if given := request.settings.intensities:
        if len(given) not in (1, len(times_s)):
            raise AnalysisError(
                f"The setting intensities has {len(given)} values, but the file has "
                f"{len(times_s)} stimuli. Give one value for each stimulus, or one for all."
            )
        return list(given) if len(given) > 1 else [given[0]] * len(times_s)
    entered = _entered(request.recording)
    return [
        next(value for at_s, value in reversed(entered) if at_s <= time_s) for time_s in times_s
    ]


def _entered(recording: Recording) -> list[tuple[float, float | None]]:
    """When the operator entered each intensity. A resumed session begins without one."""
    events, states = recording.events, recording.states
    # An exported file has the stream in the name.
    typed = (events["stream"] + "/" + events["name"]).str.extract(_ENTERED)[0].dropna()
    entered: list[tuple[float, float | None]] = [(-math.inf, None)]
    entered += [(time_s, None) for time_s in states.loc[states["event"] == "start", "time"]]
    entered += [
        (time_s, parse_intensity(text))
        for time_s, text in zip(events["time"][typed.index], typed, strict=True)
    ]
    return sorted(entered, key=lambda entry: entry[0])
