"""The verdict, the summary tables and the Methods paragraph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.measures import Measure
from analysis.mep.declaration import METHOD, Settings
from analysis.mep.summary import SweepGroup
from analysis.report.words import list_text, muscle_text, p_cell, p_text, span_text
from analysis.request import Request
from rig.dsp.evoked.presence import DRAWS
from rig.words import count_of

_MOST_TOLD = 3


def measures_of(group: SweepGroup, measured: Sequence[Measure]) -> dict[str, Measure]:
    return {m.name: m for m in measured if (m.muscle, m.condition) == (group.name, group.condition)}


def verdict(whole: Sequence[SweepGroup], measured: Sequence[Measure], unit: str) -> str:
    found = [group for group in whole if group.is_found]
    sentences = [_response_text(one, measures_of(one, measured)) for one in found[:_MOST_TOLD]]
    if others := [muscle_text(group.name) for group in found[_MOST_TOLD:]]:
        sentences.append(f"There are also responses in {list_text(others)}.")
    intensities = np.unique(np.concatenate([group.intensities for group in whole]))
    if found and len(intensities) > 1:
        sentences.append("These medians pool several intensities; the table has each by itself.")
    if absent := [group for group in whole if group.test and not group.is_found]:
        least_uv = max(absent[0].settings.min_amplitude_uv, *(one.chance_uv for one in absent))
        known = intensities[np.isfinite(intensities)]
        strongest = f" of up to {known.max():g} {unit}" if len(known) else ""
        lowest_p = min(group.test.p_value for group in absent if group.test)
        sentences.append(
            f"No response was found in {list_text(muscle_text(one.name) for one in absent)} after "
            f"{max(len(one.sweeps) for one in absent)} stimuli{strongest} ({p_text(lowest_p)}). "
            f"Responses below about {least_uv:.0f} µV, or to stronger stimuli, are not ruled out."
        )
    if untested := [muscle_text(group.name) for group in whole if group.test is None]:
        sentences.append(
            f"There are too few sweeps of {list_text(untested)} to test for a response."
        )
    return " ".join(sentences)


def _response_text(group: SweepGroup, measures: dict[str, Measure]) -> str:
    assert group.test
    parts = [
        text.format(measure.value, measure.unit)
        for name, text in (
            ("amplitude_uv", "median amplitude {:.0f} µV"),
            ("latency_ms", "latency {:.1f} ms"),
            ("silent_period_ms", "silent period {:.0f} ms"),
            ("threshold", "threshold {:g} {}"),
        )
        if (measure := measures.get(name)) and measure.value is not None
    ]
    return (
        f"There is a response in {muscle_text(group.name)} after {group.responds.sum()} of "
        f"{len(group.sweeps)} stimuli ({p_text(group.test.p_value)})"
        f"{': ' * bool(parts)}{', '.join(parts)}."
    )


def muscle_values(group: SweepGroup, measured: Sequence[Measure]) -> dict[str, Any]:
    """One entry of `muscles` in results.json."""
    timing = group.muscle.timing
    return {
        "muscle": group.name,
        "significant": group.test and group.test.significant,
        "p_value": group.test and group.test.p_value,
        "sweeps": len(group.sweeps),
        "responses": int(group.responds.sum()),
        "contracting": group.is_active,
        "chance_uv": group.chance_uv,
        "artefact_seen_in": timing.seen_in,
        "artefact_ms": None if timing.seen_in == "none" else 1000 * timing.offset_s,
        "timed_from": "artefact" if timing.is_corrected else "marker",
        **{name: measure.value for name, measure in measures_of(group, measured).items()},
    }


def summary(
    whole: Sequence[SweepGroup],
    parts: Sequence[SweepGroup],
    series: Sequence[SweepGroup],
    measured: Sequence[Measure],
) -> dict[str, pd.DataFrame]:
    def row(group: SweepGroup, names: Sequence[str]) -> dict[str, Any]:
        measures, cells = measures_of(group, measured), {}
        for name in names:
            quantity, measure = METHOD.quantity(name), measures.get(name)
            assert quantity
            unit = measure.unit if measure and measure.unit else quantity.unit
            cells[f"{quantity.label} ({unit})"] = measure and measure.value
        return {"Muscle": muscle_text(group.name), "Condition": group.condition or None, **cells}

    def responses(group: SweepGroup) -> dict[str, Any]:
        return {
            **row(group, ("amplitude_uv", "latency_ms", "background_uv", "silent_period_ms")),
            "Responses": f"{group.responds.sum()} of {len(group.sweeps)}",
            "p": p_cell(group.test.p_value if group.test else None),
        }

    order = [group.name for group in whole]
    groups = sorted(parts or whole, key=lambda group: order.index(group.name))
    tables = {"Responses (medians over the sweeps)": pd.DataFrame(map(responses, groups))}
    if series:
        names = ("threshold", "plateau_uv", "midpoint", "slope")
        tables["Recruitment"] = pd.DataFrame(row(group, names) for group in series)
    return tables


def methods(
    request: Request[Settings], event: str, whole: Sequence[SweepGroup], has_series: bool
) -> str:
    settings = request.settings
    rates = list_text(dict.fromkeys(f"{group.muscle.source.stream.rate:g}" for group in whole))
    sweeps = [sweep for group in whole for sweep in group.sweeps]
    text = (
        f"Sweeps of the EMG of {list_text(muscle_text(group.name) for group in whole)} were cut "
        f"around {max(len(group.sweeps) for group in whole)} stimuli (the event {event}), at "
        f"{rates} Hz and without filtering. "
    )
    if humming := sum(sweep.measures.hum_v > 0 for sweep in sweeps):
        text += (
            f"In {count_of(humming, 'sweep')} of {len(sweeps)}, mains hum outweighed the EMG; it "
            "was fitted to the 200 ms before the stimulus and subtracted. "
        )
    for group in whole:
        if (timing := group.muscle.timing).is_corrected:
            text += (
                f"Times in {muscle_text(group.name)} were counted from the stimulus artefact, "
                f"{1000 * timing.offset_s:+.1f} ms from the marker. "
            )
    text += (
        f"The amplitude is peak to peak at {span_text(settings.window_ms, 'ms')}, and the "
        "background is the RMS of up to 100 ms before the stimulus. The latency is where the "
        "response first exceeds three times the background for 2 ms. A sweep has a response if its "
        f"amplitude is at least {settings.min_amplitude_uv:g} µV and, relative to its background, "
        f"exceeds {100 * (1 - settings.alpha):g} % of the stimulus-free windows, of which up to 20 "
        "were taken before each stimulus and treated alike. Whether a muscle responds was tested "
        f"by exchanging the windows within each sweep {DRAWS} times, for both their size and "
        "their size relative to the background; the larger p is given"
        f"{', with Holm’s correction for the muscles' * (len(whole) > 1)}. Amplitudes are medians "
        "over all sweeps, and latencies over those with a response."
    )
    if any(group.is_active for group in whole):
        text += (
            " The silent period runs from the stimulus until the rectified EMG returns to half of "
            "its earlier level and stays there."
        )
    if has_series:
        text += (
            " The threshold is the lowest intensity at which at least half of the stimuli, and at "
            f"least five, gave a response (of {settings.active_threshold_uv:g} µV or more in a "
            "contracting muscle). With five or more intensities, a sigmoid was fitted to the "
            "logarithms of the amplitudes."
        )
    return text
