"""Where the epochs lie: after cues, around EMG onsets, or end to end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.multitaper.declaration import Settings
from analysis.report.words import span_text
from analysis.request import Request
from analysis.steps.channels import Source
from analysis.steps.intervals import (
    NOT_THE_TASK,
    Interval,
    Moment,
    around,
    describe_intervals,
    event_moments,
    steady_intervals,
    trial_moments,
    without_overlap,
)
from analysis.steps.reading import Epoch, Reader, emg_preparation
from rig.dsp import filters, onsets
from rig.recording.review import with_bursts_corrected

FEWEST_EPOCHS = 8

_SHORTEST_SELF_PACED_S = 8.0
_BLOCK_S = 0.25
_SHOWN_S = 30.0


@dataclass(frozen=True)
class OnsetSearch:
    threshold: float
    times_s: NDArray[np.float64]
    example_times_s: NDArray[np.float64]
    example_energy: NDArray[np.float64]


@dataclass(frozen=True)
class EpochPlan:
    """With `consecutive`, each span holds many epochs; otherwise each span is one."""

    kind: Literal["cued", "onsets", "consecutive"]
    spans: list[Interval]
    words: str
    """Completes "Epochs of 2.048 s ..." in the Methods paragraph."""
    search: OnsetSearch | None = None


def plan_spans(request: Request[Settings]) -> EpochPlan:
    """What the trials or events say. A plan of kind onsets still has to go to `lock_to_onsets`."""
    settings, trials = request.settings, request.recording.trials
    has_cues = "cue_time" in trials and bool((trials["condition"] == "move").any())
    kind = settings.epoching
    if kind == "auto":
        kind = "cued" if request.event else _kind_of_trials(request) if has_cues else "consecutive"
    if kind == "cued":
        moving = None if trials.empty else set(trials["condition"]) - NOT_THE_TASK
        cues = trial_moments(request, "cue_time", moving)
        window_s = (settings.cue_delay_s, settings.cue_delay_s + settings.epoch_s)
        what = f"events ({request.event})" if request.event else "movement cues"
        words = f"began {settings.cue_delay_s:g} s after each of {len(cues)} {what}"
        return EpochPlan(kind, without_overlap(request, around(cues, window_s)), words)
    if has_cues and not request.event:
        spans = _parts_of_trials(request, trial_moments(request, "cue_time", ["move"]))
        where = f"{span_text(settings.movement_s, 's')} of {len(spans)} movement trials"
    else:
        spans = steady_intervals(request, settings.movement_s)
        where = describe_intervals(request, spans)
    return EpochPlan(
        kind, spans, f"were cut end to end from {where}" if kind != "onsets" else where
    )


def lock_to_onsets(request: Request[Settings], plan: EpochPlan, muscle: Source) -> EpochPlan:
    """Centre epochs on the muscle's bursts, or cut them end to end if it has too few."""
    settings = request.settings
    # Faults met here are met again, and reported, when the epochs themselves are read.
    quiet = replace(request, rejections=[])
    reader = Reader(quiet, None, [muscle], emg_preparation(False, None, request.mains_hz))
    reader.require_band(40.0)
    moving = list(_energies(reader, plan.spans))
    resting = list(_energies(reader, _rest_spans(quiet)))
    if not moving:
        return EpochPlan("consecutive", plan.spans, f"were cut end to end from {plan.words}")
    rest = np.concatenate([piece.crop(energy) for piece, energy in resting or moving])
    threshold = onsets.rest_threshold(rest, reader.rate, settings.onset_sd, bool(resting))

    half_s = settings.epoch_s / 2
    found, windows, free_from_s = [], [], -np.inf
    for piece, energy in moving:
        span, times = piece.interval, _times(reader, piece)
        bursts = onsets.find_onsets(
            energy, reader.rate, threshold, settings.onset_hold_s, settings.onset_smooth_s
        )
        end = len(energy) - piece.pad
        bursts_s = [float(times[at]) for at in bursts if piece.pad <= at < end]
        request.bursts_s.extend(bursts_s)
        within_s = piece.start_s, piece.start_s + (end - piece.pad) / reader.rate
        for time_s in with_bursts_corrected(request.recording, bursts_s, *within_s):
            found.append(time_s)
            # Data shared by two epochs would pass for independent evidence.
            if max(span.start_s, free_from_s) <= time_s - half_s <= span.stop_s - 2 * half_s:
                windows.append(Moment(f"{span.label}, onset at {time_s:.2f} s", time_s, span.trial))
                free_from_s = time_s + half_s
    piece, energy = moving[0]
    energy = filters.moving_mean(energy, round(settings.onset_smooth_s * reader.rate))
    shown = slice(round(_SHOWN_S * reader.rate))
    example = piece.crop(_times(reader, piece))[shown], piece.crop(energy)[shown]
    search = OnsetSearch(threshold, np.array(found), *example)

    if len(windows) < FEWEST_EPOCHS:
        request.warn(
            f"Only {len(windows)} EMG onsets gave a window, as happens with paralysis or an "
            "unbroken contraction, so the epochs were cut end to end instead."
        )
        return EpochPlan(
            "consecutive", plan.spans, f"were cut end to end from {plan.words}", search
        )
    words = (
        f"were centred on EMG onsets in {plan.words}. An onset was where the Teager-Kaiser energy, "
        f"smoothed over {settings.onset_smooth_s * 1e3:g} ms, stayed {settings.onset_sd:g} SD "
        f"above that of {'the rest trials' if resting else 'the quietest stretches'} for "
        f"{settings.onset_hold_s:g} s; {len(windows)} of {len(found)} onsets gave windows that "
        "lay within those times and did not overlap"
    )
    return EpochPlan("onsets", around(windows, (-half_s, half_s)), words, search)


def _kind_of_trials(request: Request) -> Literal["cued", "onsets"]:
    protocol, trials = request.recording.meta.protocol, request.recording.trials
    if protocol in ("wrist-cued", "wrist-self-paced"):
        return "cued" if protocol == "wrist-cued" else "onsets"
    length_s = (trials["stop"] - trials["cue_time"]).median()
    return "onsets" if length_s >= _SHORTEST_SELF_PACED_S else "cued"


def _parts_of_trials(request: Request[Settings], cues: Sequence[Moment]) -> list[Interval]:
    """`movement_s` after each cue, but never beyond the trial's end."""
    spans = []
    for span in around(cues, request.settings.movement_s):
        stop_s = min(span.stop_s, span.trial.get("stop", np.inf))
        if stop_s - span.start_s >= request.settings.epoch_s:
            spans.append(replace(span, stop_s=stop_s))
        else:
            request.reject("trial", span.label, "is too short for a window within movement_s")
    return spans


def _rest_spans(request: Request[Settings]) -> list[Interval]:
    if request.settings.rest_event:
        return _parts_of_trials(request, event_moments(request, request.settings.rest_event))
    trials = request.recording.trials
    if request.event or trials.empty or "cue_time" not in trials:
        return []
    return _parts_of_trials(request, trial_moments(request, "cue_time", ["rest"]))


def _energies(
    reader: Reader, spans: Sequence[Interval]
) -> Iterator[tuple[Epoch, NDArray[np.float64]]]:
    for piece, _ in reader.stretches(spans, round(_BLOCK_S * reader.rate), pad_s=1.5):
        yield piece, onsets.burst_energy(piece.emg[0], reader.rate)


def _times(reader: Reader, piece: Epoch) -> NDArray[np.float64]:
    first = round(float(reader.clock.samples_at(piece.start_s))) - piece.pad
    return reader.clock.times_of(first + np.arange(piece.emg.shape[-1]))
