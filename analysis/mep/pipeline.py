"""From a recording to each muscle's responses to the stimuli."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from analysis.mep import cautions, figures, present
from analysis.mep.declaration import METHOD, Settings
from analysis.mep.stimuli import Stimulus, choose_stimuli, intensity_unit, marking_event
from analysis.mep.summary import (
    BETWEEN_TRIALS,
    SweepGroup,
    average_curve,
    condition_namer,
    make_groups,
    recruitment_measures,
    response_measures,
)
from analysis.mep.sweeps import MuscleSweeps, read_muscle
from analysis.request import AnalysisError, Request
from analysis.result import MethodResult
from analysis.steps.channels import choose_muscles
from analysis.steps.reading import require_one_latency
from rig.errors import suggest

__all__ = ["METHOD", "Settings", "run"]

_LOWEST_RATE_HZ = 250.0


def run(request: Request[Settings]) -> MethodResult:
    event, unit = marking_event(request), intensity_unit(request)
    stimuli = choose_stimuli(request, event)
    stimuli = _of_condition(request, stimuli, unit)
    name_of = condition_namer(stimuli, unit)
    request.require(len(stimuli), 1, "stimuli", "Check --event.")
    muscles = _read_muscles(request, stimuli)
    used = len({sweep.stimulus.number for one in muscles for sweep in one.sweeps})
    request.epochs_chosen(used)

    whole = make_groups(request, muscles, lambda one: "")
    parts = [group for group in make_groups(request, muscles, name_of) if group.condition]
    series = _intensity_series(request, muscles, stimuli, whole)
    measured = [one for group in [*whole, *parts] for one in response_measures(group, unit)]
    measured += [one for group in series for one in recruitment_measures(group, unit)]
    cautions.examine(request, whole)
    tests = [group.test for group in whole if group.test]
    return MethodResult(
        title=METHOD.title,
        verdict=present.verdict(whole, measured, unit),
        significant=any(test.significant for test in tests) if tests else None,
        epochs_used=used,
        values={
            "stimulus_event": event,
            "intensity_unit": unit,
            "target_mvt": request.recording.meta.settings.get("target_mvt"),
            "muscles": [present.muscle_values(group, measured) for group in whole],
        },
        methods=present.methods(request, event, whole, bool(series)),
        summary=present.summary(whole, parts, series, measured),
        tables=_tables(whole, parts, name_of),
        plots=figures.plots(whole, series, measured, unit),
        measured=measured,
        curves=[average_curve(group) for group in [*whole, *parts]],
    )


def _of_condition(request: Request[Settings], stimuli: list[Stimulus], unit: str) -> list[Stimulus]:
    """Those that `--condition` names, by their task or by their whole condition."""
    if not (wanted := request.condition):
        return stimuli
    name_of = condition_namer(stimuli, unit)
    known = dict.fromkeys(name for one in stimuli for name in (one.task, name_of(one)) if name)
    if wanted not in known:
        raise AnalysisError(f"No stimulus has the condition {wanted}. {suggest(wanted, known)}")
    request.conditions_met.add(wanted)
    return [one for one in stimuli if wanted in (one.task, name_of(one))]


def _read_muscles(request: Request[Settings], stimuli: Sequence[Stimulus]) -> list[MuscleSweeps]:
    # Each sweep is judged by itself, so the channels are not surveyed over any interval.
    sources, muscles = choose_muscles(request, []), []
    for done, source in enumerate(sources):
        request.progress("Measuring sweeps", done / len(sources))
        require_one_latency(request, source)
        channel = source.stream.info.channels[source.stream.info.index(source.channels[0])]
        if channel.unit != "V":
            raise AnalysisError(
                f"{source.name} is not in volts ({channel.unit or 'it has no unit'}), so its "
                "amplitudes would mean nothing. Choose an EMG channel, or give the file's unit "
                "with --unit."
            )
        if source.stream.rate < _LOWEST_RATE_HZ:
            raise AnalysisError(
                f"{source.name} is sampled at {source.stream.rate:g} Hz, which cannot show a "
                "response. Record at 1000 Hz or more."
            )
        if (muscle := read_muscle(request, source, stimuli)).sweeps:
            muscles.append(muscle)
        else:
            request.reject("channel", source.name, "has no usable sweep")
            request.warn(f"{source.name} has no usable sweep, so nothing is known of its response.")
    request.progress("Measuring sweeps", 1.0)
    request.require(len(muscles), 1, "sweeps", "Check --emg and --event.")
    return muscles


def _intensity_series(
    request: Request[Settings],
    muscles: Sequence[MuscleSweeps],
    stimuli: Sequence[Stimulus],
    whole: list[SweepGroup],
) -> list[SweepGroup]:
    """The groups that have several intensities. Rest and a contraction never share a curve."""
    groups = whole
    if len({one.task for one in stimuli}) > 1:
        groups = make_groups(request, muscles, lambda one: one.task or BETWEEN_TRIALS)
    return [one for one in groups if len(set(one.intensities[np.isfinite(one.intensities)])) > 1]


def _tables(
    whole: Sequence[SweepGroup],
    parts: Sequence[SweepGroup],
    name_of: Callable[[Stimulus], str],
) -> dict[str, pd.DataFrame]:
    sweeps = [
        {
            "muscle": group.name,
            "stimulus": [sweep.stimulus.number for sweep in group.sweeps],
            "time_s": [sweep.stimulus.time_s for sweep in group.sweeps],
            "condition": [name_of(sweep.stimulus) for sweep in group.sweeps],
            "intensity": group.intensities,
            "response": group.responds,
            "amplitude_uv": group.amplitudes_uv,
            "latency_ms": group.latencies_ms,
            "background_uv": group.backgrounds_uv,
            "silent_period_ms": [_finite_ms(sweep.silent_period_s) for sweep in group.sweeps],
            "hum_uv": [1e6 * sweep.measures.hum_v for sweep in group.sweeps],
            "clipped": [sweep.is_clipped for sweep in group.sweeps],
        }
        for group in whole
    ]
    averages = [
        {
            "muscle": curve.muscle,
            "condition": curve.condition,
            "time_ms": curve.axes["time_ms"],
            "emg_uv": curve.values,
        }
        for curve in map(average_curve, parts or whole)
    ]
    return {
        "sweeps": pd.concat(map(pd.DataFrame, sweeps), ignore_index=True),
        "average": pd.concat(map(pd.DataFrame, averages), ignore_index=True),
    }


def _finite_ms(seconds: float | None) -> float:
    return 1000 * seconds if seconds is not None and np.isfinite(seconds) else np.nan
