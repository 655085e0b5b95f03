"""What could make a muscle's amplitudes or latencies wrong. Each is raised only by its cause."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from analysis.mep.declaration import Settings
from analysis.mep.summary import SweepGroup, average_latency_ms
from analysis.report.words import list_text, muscle_text, p_text
from analysis.request import Request
from rig.dsp.evoked.presence import presence_p_value
from rig.words import count_of, listed

_USUAL_RATE_HZ = 1000.0
_LATE_MS = 2.0
_BEYOND_MS, _LARGER_BEYOND = 30.0, 1.25
_SHORTEST_USUAL_INTERVAL_S = 1.0


def examine(request: Request[Settings], whole: Sequence[SweepGroup]) -> None:
    """Add cautions and warnings to the request."""
    _check_markers(request, whole)
    for group in whole:
        _check_sweeps(request, group, len(whole))
        _check_average(request, group)
    intervals_s = [sweep.stimulus.since_previous_s for sweep in whole[0].sweeps]
    if np.median(intervals_s) < _SHORTEST_USUAL_INTERVAL_S:
        request.warn(
            f"Most stimuli follow the one before within {np.median(intervals_s):.2g} s, so the "
            "windows that they are compared with may not be free of its effects."
        )


def _check_markers(request: Request[Settings], whole: Sequence[SweepGroup]) -> None:
    if unseen := [muscle_text(one.name) for one in whole if one.muscle.timing.seen_in == "none"]:
        request.caution(
            "stimulus-artefact",
            f"No stimulus artefact shows in {list_text(unseen)} or on the other channels of that "
            "device, so the markers could not be checked. If they are early or late, or the EMG "
            "has a latency that --delay does not give, the latencies are wrong by as much.",
        )
    by_finding: dict[tuple[int, bool], list[str]] = {}
    for group in whole:
        timing = group.muscle.timing
        if not timing.agrees:
            finding = round(1000 * timing.offset_s), timing.is_corrected
            by_finding.setdefault(finding, []).append(muscle_text(group.name))
        elif timing.seen_in == "other channels" and group.is_found:
            request.warn(
                f"The stimulus artefact confirms the markers, but it does not show in "
                f"{muscle_text(group.name)} itself. If that input has a latency of its own, as a "
                "wireless sensor does, give it with --delay."
            )
        if lacking := timing.without_artefact:
            request.caution(
                "stimulus-artefact",
                f"{count_of(len(lacking), 'sweep')} (stimulus {listed(lacking)}) had no stimulus "
                "artefact at the marker, unlike the others. They were kept. If the stimulator did "
                "not fire, mark them as bad in cortirig view.",
            )
    for (offset_ms, is_corrected), names in by_finding.items():
        when = f"{abs(offset_ms)} ms {'after' if offset_ms > 0 else 'before'} the markers"
        request.caution(
            "stimulus-artefact",
            f"For {list_text(names)}, the stimulus artefact comes {when}, so times were counted "
            "from the artefact. To trust the markers instead, use --set time_from=marker."
            if is_corrected
            else f"For {list_text(names)}, a brief deflection like a stimulus artefact comes "
            f"{when}. Times were counted from the markers. If it is the artefact, the "
            "latencies are wrong by as much, and it may itself be mistaken for a response: "
            "correct it with --delay.",
        )


def _check_average(request: Request[Settings], group: SweepGroup) -> None:
    settings, name = request.settings, muscle_text(group.name)
    single_ms = group.latencies_ms[np.isfinite(group.latencies_ms)]
    average_ms = average_latency_ms(group) if group.is_active and len(single_ms) else None
    if average_ms and np.median(single_ms) > average_ms + _LATE_MS:
        request.caution(
            "background",
            f"The contraction hides the onset in single sweeps of {name}, so their latency is too "
            f"long. In their average, the response begins at {average_ms:.1f} ms.",
        )
    times_ms, traces_uv = group.traces
    typical_uv, (first_ms, last_ms) = np.nanmedian(traces_uv, axis=0), settings.window_ms
    inside_uv, wider_uv = (
        np.ptp(typical_uv[(first_ms <= times_ms) & (times_ms <= stop_ms)])
        for stop_ms in (last_ms, last_ms + _BEYOND_MS)
    )
    if wider_uv > max(_LARGER_BEYOND * inside_uv, settings.min_amplitude_uv, group.chance_uv):
        request.caution(
            "late-response",
            f"In {name}, a deflection continues beyond the window's end at {last_ms:g} ms. If it "
            f"is the response, use --set window_ms={first_ms:g},{last_ms + _BEYOND_MS:g}, or "
            "give the channel's latency with --delay.",
        )


def _check_sweeps(request: Request[Settings], group: SweepGroup, muscles: int) -> None:
    settings, name, count = request.settings, muscle_text(group.name), len(group.sweeps)
    measures = [sweep.measures for sweep in group.sweeps]
    if lasting := sum(one.artefact_lasts for one in measures):
        request.warn(
            f"In {lasting} of {count} sweeps of {name}, the stimulus artefact lasts into the "
            "response window. They were measured from where it ends."
        )
    if clipped := sum(sweep.is_clipped for sweep in group.sweeps):
        request.warn(
            f"{clipped} of {count} responses of {name} are clipped, so their amplitudes are too "
            "small. Lower the amplifier's gain."
        )
    active = int((group.backgrounds_uv > 2 * settings.active_uv).sum())
    if active and not group.is_active:
        request.warn(
            f"{name} was mostly at rest, but clearly active before {active} of {count} stimuli, "
            "which makes responses larger and earlier. To leave those out, use "
            f"--set max_background_uv={settings.active_uv:g}."
        )
    if (rate := group.muscle.source.stream.rate) < _USUAL_RATE_HZ:
        request.warn(
            f"{name} is sampled at {rate:g} Hz, so its latencies are good to {1000 / rate:.0f} ms "
            "only, and peaks between samples are missed."
        )
    if group.test and not group.is_found and settings.min_amplitude_uv:
        p_value = muscles * presence_p_value(measures, request.rng(), 0.0)
        if p_value <= settings.alpha / 5:  # A second look at the same data needs a stricter limit.
            request.warn(
                f"Deflections smaller than {settings.min_amplitude_uv:g} µV do follow the stimuli "
                f"in {name} ({p_text(p_value)}). See the average, and use --set "
                "min_amplitude_uv=0 if responses of any size are to count."
            )
