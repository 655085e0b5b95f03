"""Cut one muscle's sweeps from the raw samples, check their timing, and measure them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.mep.declaration import Settings
from analysis.mep.stimuli import Stimulus
from analysis.request import Rejection, Request
from analysis.steps.channels import Source
from analysis.steps.marks import marked_faults
from analysis.steps.reading import NOT_RECORDED
from rig.dsp.evoked.artefact import SEARCH_S, agrees_with_marker, artefact_sizes, find_artefact
from rig.dsp.evoked.faults import CLIPPED, finite_part, sweep_fault
from rig.dsp.evoked.presence import responding
from rig.dsp.evoked.silent_period import AFTER_S, silent_period_end_s
from rig.dsp.evoked.sweep import (
    BACKGROUND_S,
    LEAST_BEFORE_S,
    SweepMeasures,
    free_before_s,
    measure_sweep,
)
from rig.recording.stream import Stream

_KEPT_SHARE = 0.8
_ABSENT_SHARE = 0.1  # Of the usual artefact, whose size also follows the intensity.
_MOST_SWEEPS_SEARCHED = 40


@dataclass(frozen=True)
class MeasuredSweep:
    stimulus: Stimulus
    measures: SweepMeasures
    zero: int
    """The index of the stimulus in `measures.trace_v`."""
    is_clipped: bool
    silent_period_s: float | None
    """None at rest or without a silence; infinite if the EMG had not returned."""


@dataclass(frozen=True)
class MarkerTiming:
    """How the markers compare with the stimulus artefact."""

    seen_in: Literal["muscle", "other channels", "none"] = "none"
    offset_s: float = 0.0
    """From the marker to the artefact."""
    is_corrected: bool = False
    without_artefact: tuple[int, ...] = ()
    """The numbers of the stimuli that lack the artefact which the others have."""
    agrees: bool = True


@dataclass(frozen=True)
class MuscleSweeps:
    source: Source
    sweeps: list[MeasuredSweep]
    responds: NDArray[np.bool_]
    timing: MarkerTiming


def read_muscle(
    request: Request[Settings], source: Source, stimuli: Sequence[Stimulus]
) -> MuscleSweeps:
    """The usable sweeps of one muscle. The others are rejected."""
    rate, settings = source.stream.rate, request.settings
    seen_in, offset_s, lacking = _find_artefact(source, stimuli)
    agrees, is_corrected = agrees_with_marker(offset_s, rate), False
    sweeps, rejected, responds = _measure_all(request, source, stimuli, 0.0)
    if not agrees and settings.time_from == "artefact":
        moved = _measure_all(request, source, stimuli, offset_s)
        # Something else can pass for the artefact, and moving the markers to it would lose the
        # responses. But a late artefact in the window is itself counted as one before the move.
        needed = max(len(sweeps) / 4, 1) if offset_s > 0 else _KEPT_SHARE * responds.sum()
        if is_corrected := bool(moved[0] and moved[2].sum() >= needed):
            sweeps, rejected, responds = moved
    request.rejections.extend(rejected)
    timing = MarkerTiming(seen_in, offset_s, is_corrected, lacking, agrees)
    return MuscleSweeps(source, sweeps, responds, timing)


def _measure_all(
    request: Request[Settings], source: Source, stimuli: Sequence[Stimulus], shift_s: float
) -> tuple[list[MeasuredSweep], list[Rejection], NDArray[np.bool_]]:
    sweeps, rejected, settings = [], [], request.settings
    for stimulus in stimuli:
        found = _measure(request, source, stimulus, shift_s)
        if isinstance(found, str):
            rejected.append(Rejection("epoch", stimulus.label, f"{source.name} {found}"))
        else:
            sweeps.append(found)
    measures = [sweep.measures for sweep in sweeps]
    return sweeps, rejected, responding(measures, settings.min_amplitude_uv / 1e6, settings.alpha)


def _measure(
    request: Request[Settings], source: Source, stimulus: Stimulus, shift_s: float
) -> MeasuredSweep | str:
    """The sweep, or why it cannot be used."""
    stream, rate, settings = source.stream, source.stream.rate, request.settings
    before_s = free_before_s(stimulus.since_previous_s)
    if before_s < LEAST_BEFORE_S or stimulus.until_next_s <= settings.window_s[1]:
        return "was stimulated again too soon"
    at, low, high = _place(stream, stimulus.time_s)
    at += round(shift_s * rate)
    window_stop = at + round(settings.window_s[1] * rate) + 1
    first = max(low, at - round(before_s * rate))
    stop = min(high, max(at + int(min(AFTER_S, stimulus.until_next_s) * rate) - 1, window_stop))
    if at - first < LEAST_BEFORE_S * rate or stop < window_stop:
        return NOT_RECORDED
    inputs_v = stream.read_rows(first, stop, source.channels)
    zero = at - first
    for mark in marked_faults(request.recording, stream, first, stop, source.channels):
        if mark.first < window_stop - first and zero - BACKGROUND_S * rate < mark.stop:
            return mark.reason
        inputs_v[:, mark.first : mark.stop] = np.nan
    if (fault := sweep_fault(inputs_v, zero, rate, settings.window_s)) not in ("", CLIPPED):
        return fault
    emg_v = np.subtract.reduce(inputs_v)
    part = finite_part(emg_v, zero)
    zero -= part.start
    found = measure_sweep(emg_v[part], zero, rate, settings.window_s, request.mains_hz)
    if settings.max_background_uv and 1e6 * found.background_v > settings.max_background_uv:
        return f"has a background above {settings.max_background_uv:g} µV"
    is_active = 1e6 * found.background_v > settings.active_uv
    silent_s = silent_period_end_s(found.trace_v, zero, rate) if is_active else None
    return MeasuredSweep(stimulus, found, zero, fault == CLIPPED, silent_s)


def _place(stream: Stream, time_s: float) -> tuple[int, int, int]:
    """The sample at a time, and the first and stop of its segment, which is empty in a gap."""
    at = round(float(stream.samples_at(time_s)))
    if abs(float(stream.times_of(at)) - time_s) <= 1 / stream.rate:
        for low, high in stream.segments:
            if low <= at < high:
                return at, low, high
    return at, at, at


def _find_artefact(
    source: Source, stimuli: Sequence[Stimulus]
) -> tuple[Literal["muscle", "other channels", "none"], float, tuple[int, ...]]:
    """Where it shows, how long after the markers, and the stimuli that lack it."""
    stream, rate = source.stream, source.stream.rate
    places = {one.number: _place(stream, one.time_s) for one in stimuli}
    places = {number: place for number, place in places.items() if place[2] > place[1]}
    if not places:
        return "none", 0.0, ()
    # A file of cut sweeps may hold less around each marker than is usually searched.
    room = np.median([(at - low, high - at) for at, low, high in places.values()], axis=0)
    before, after = np.minimum(room, np.abs(SEARCH_S) * rate).astype(int).tolist()
    starts = {
        number: at - before
        for number, (at, low, high) in places.items()
        if low <= at - before and at + after <= high
    }
    if not starts or before < LEAST_BEFORE_S * rate:
        return "none", 0.0, ()

    def sweeps_of(channels: Sequence[str], firsts: Sequence[int]) -> NDArray[np.float64]:
        rows = [stream.read_rows(first, first + before + after, channels) for first in firsts]
        return np.nan_to_num(np.stack(rows, axis=1))

    own_v = np.subtract.reduce(sweeps_of(source.channels, list(starts.values())))
    if (offset_s := find_artefact(own_v, before, rate)) is not None:
        sizes_v = artefact_sizes(own_v, before + round(offset_s * rate), rate)
        is_absent = sizes_v < _ABSENT_SHARE * np.median(sizes_v)
        return "muscle", offset_s, tuple(np.array(list(starts))[is_absent].tolist())
    others = [
        channel.name
        for channel in stream.info.channels
        if channel.unit == "V" and channel.kind in ("eeg", "emg", "eog", "misc")
    ]
    some = list(starts.values())[:: -(-len(starts) // _MOST_SWEEPS_SEARCHED)]
    found = [find_artefact(one, before, rate) for one in sweeps_of(others, some)] if others else []
    if offsets_s := [offset_s for offset_s in found if offset_s is not None]:
        return "other channels", min(offsets_s, key=abs), ()
    return "none", 0.0, ()
