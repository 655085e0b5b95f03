"""Where the rest and active intervals lie, which for patients the slow potential decides."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from analysis.erd.declaration import Settings
from analysis.erd.peak import FEWEST_TRIALS
from analysis.erd.potential import Potential, find_potential
from analysis.report.words import list_text, span_text
from analysis.request import Request
from analysis.steps.blinks import BlinkRule
from analysis.steps.channels import EegChannels, Reference, reference_weights
from analysis.steps.epochs import artefacts
from analysis.steps.intervals import Interval, Moment, around, event_moments, without_overlap
from analysis.steps.reading import Unusable, read_signal
from analysis.steps.signals import Signals

_POTENTIAL = "movement-related potential"
_POTENTIAL_SITES = ("FCz", "C1", "Cz", "C2", "CPz")
_POTENTIAL_WINDOW_S = (-7.0, 1.5)
_POTENTIAL_RATE_HZ = 40
_STILL_M = 0.01


@dataclass(frozen=True)
class ErdWindows:
    active_s: tuple[float, float]
    rest_s: tuple[float, float]
    source: str
    """What placed the active interval: fixed, potential or setting."""
    potential: Potential | None
    potential_sites: list[str]


def choose_timing(
    request: Request[Settings], eeg: EegChannels, onsets: Sequence[Moment]
) -> ErdWindows:
    settings = request.settings
    sites = eeg.rows(_POTENTIAL_SITES)
    potential = _measure_potential(request, eeg, onsets, list(sites.values()))
    active_s, source = (-settings.planning_s, 0.0), "fixed"
    by_hand = settings.active_s or settings.rest_s or "planning_s" in settings.model_fields_set
    patient = settings.planning == "auto" and request.lesion_side and not by_hand
    if settings.active_s:
        active_s, source = settings.active_s, "setting"
    elif settings.planning == "potential" or patient:
        if potential and potential.start_s is not None:
            active_s, source = (potential.start_s, 0.0), "potential"
        else:
            request.warn(
                f"Planning was taken to last {settings.planning_s:g} s, because no "
                "movement-related potential was found. To set it by eye, use --set planning_s=3."
            )

    length_s = active_s[1] - active_s[0]
    if settings.rest_event:
        start_s = max(active_s[0], 0.0)
    else:
        start_s = min(active_s[0], 0.0) - settings.rest_gap_s - length_s
    rest_s = settings.rest_s or (round(start_s, 6), round(start_s + length_s, 6))
    return ErdWindows(active_s, rest_s, source, potential, list(sites))


def place_intervals(
    request: Request[Settings], timing: ErdWindows, onsets: Sequence[Moment]
) -> tuple[list[Interval], list[Interval]]:
    """Rest and active intervals. Without `rest_event`, those of one trial share a label."""
    rest_event = request.settings.rest_event
    active = around(onsets, timing.active_s)
    rest = around(event_moments(request, rest_event) if rest_event else onsets, timing.rest_s)
    if rest_event:
        rest = [replace(interval, label=f"rest {interval.label}") for interval in rest]

    moving = [(one.start_s, one.stop_s) for one in active]
    moving += [(onset.time_s, onset.trial.get("stop", onset.time_s)) for onset in onsets]
    if request.condition and "onset_time" in (trials := request.recording.trials):
        moving += zip(trials["onset_time"], trials["stop"], strict=True)
    begins, ends = np.array(moving).T
    quiet = []
    for interval in rest:
        if np.any((begins < interval.stop_s - 1e-3) & (interval.start_s + 1e-3 < ends)):
            request.reject("trial", interval.label, "its rest interval overlaps a movement")
        elif _hand_moves(request, interval):
            request.reject("trial", interval.label, "the hand moved during its rest interval")
        else:
            quiet.append(interval)
    return without_overlap(request, quiet), without_overlap(request, active)


def timing_text(request: Request[Settings], timing: ErdWindows) -> str:
    anchor = f"the event {request.event}" if request.event else "movement onset"
    rest_event = request.settings.rest_event
    rest_anchor = f" around the event {rest_event}" if rest_event else ""
    detected = (
        ", beginning with the movement-related potential (the corner of a level-then-falling line "
        f"fitted to the 0.1–1 Hz mean of {list_text(timing.potential_sites)})"
    )
    return (
        f"The active interval was {span_text(timing.active_s, 's')} around {anchor}"
        f"{detected if timing.source == 'potential' else ''}, and rest was "
        f"{span_text(timing.rest_s, 's')}{rest_anchor}."
    )


def _measure_potential(
    request: Request[Settings],
    eeg: EegChannels,
    onsets: Sequence[Moment],
    rows: list[int],
) -> Potential | None:
    settings = request.settings
    if not rows:
        request.null("potential", f"none of {', '.join(_POTENTIAL_SITES)} is usable", _POTENTIAL)
        return None
    # A Laplacian would remove so wide a field.
    reference: Reference = "recorded" if settings.reference == "recorded" else "average"
    weights = reference_weights(request, eeg, reference)[0][rows].mean(axis=0)
    blinks = BlinkRule(request, eeg, settings.blink_uv)
    # What is rejected here is lost to the potential only, so it is kept out of the result's log.
    signals = Signals(replace(request, rejections=[], places={}), eeg).combine(weights[np.newaxis])
    signals, windows = signals.decimate(_POTENTIAL_RATE_HZ), around(onsets, _POTENTIAL_WINDOW_S)
    cuts = signals.cut(
        windows, None, pad_s=0, reduce=lambda one: (one.data[0], blinks.finds(one.piece))
    )
    reasons = artefacts(settings, [cut.ranges_v for cut in cuts])
    kept = [cut.data[0] for cut, why in zip(cuts, reasons, strict=True) if not (why or cut.data[1])]
    if len(kept) < FEWEST_TRIALS:
        request.null(
            "potential",
            f"it takes {FEWEST_TRIALS} trials free of blinks, gaps and artefacts from "
            f"{span_text(_POTENTIAL_WINDOW_S, 's')}, and there are {len(kept)}",
            _POTENTIAL,
        )
        return None
    rate = signals.rate
    potential = find_potential(kept, _POTENTIAL_WINDOW_S[0] + np.arange(len(kept[0])) / rate, rate)
    if potential.start_s is None:
        request.null("potential", "the trials do not agree on a slow fall before onset", _POTENTIAL)
    return potential


def _hand_moves(request: Request[Settings], interval: Interval) -> bool:
    """The return from the reach before is not a trial, but is no rest either."""
    if position := request.recording.signals.get("position"):
        with suppress(Unusable):
            path_m = read_signal(position, np.linspace(interval.start_s, interval.stop_s, 100))
            return bool(np.ptp(path_m, axis=1).max() > _STILL_M)
    return False
