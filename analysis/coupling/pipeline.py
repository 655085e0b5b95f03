"""From a recording to each muscle's coupling with the cortex, wherever its source lies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.cleaning.cautions import around_peak, examine
from analysis.coupling import present
from analysis.coupling.declaration import AT_CHANCE, METHOD, Settings
from analysis.coupling.measure import MuscleCoupling, detectable, is_bounded, measure
from analysis.coupling.segments import Segments, read_segments
from analysis.measures import Curve
from analysis.report.words import muscle_text
from analysis.request import Request
from analysis.result import MethodResult
from analysis.steps import sides
from analysis.steps.chance import require_surrogates
from analysis.steps.channels import EegChannels, choose_eeg, choose_muscles, reference_weights
from analysis.steps.intervals import steady_intervals
from analysis.steps.latency import caution_unknown_latency
from analysis.steps.signals import Signals
from rig.dsp.direction import Lag

__all__ = ["METHOD", "Settings", "run"]


def run(request: Request[Settings]) -> MethodResult:
    settings = request.settings
    require_surrogates(settings.surrogates, settings.alpha)
    intervals = steady_intervals(request, settings.window_s)
    request.require(len(intervals), 1, "trials or events")
    muscles = choose_muscles(request, intervals)
    eeg = choose_eeg(request, intervals)
    weights, referencing = reference_weights(request, eeg, "average")
    signals = Signals(request, eeg, muscles)
    signals = signals.prepare_emg(settings.rectify, settings.emg_highpass_hz, notch=True)
    data, reader = read_segments(signals, intervals, weights, referencing), signals.reader
    found = measure(request, data, [muscle.name for muscle in muscles])

    rows = [_values(request, eeg, data, one) for one in found]
    best, values = min(
        zip(found, rows, strict=True), key=lambda both: (both[0].p_value, -both[1]["coherence"])
    )
    _explain_nulls(request, best, values)
    for one, row, muscle in zip(found, rows, muscles, strict=True):
        artefacts = []
        if one.timing:
            band_hz = around_peak(row["peak_hz"], reader.rate)
            scalp = one.filter.weights @ weights
            artefacts = examine(reader, intervals, scalp, muscle, band_hz, one.levelled)
            caution_unknown_latency(request, eeg.stream, muscle)
        if one.levelled:
            request.warn(
                f"The coupling of {muscle_text(one.muscle)} is clearest when segments of low and "
                "high amplitude count equally, so its values were computed that way. Check that "
                "the low-amplitude segments are contractions too, or choose the time with "
                "--event."
            )
        if one.direction in ("both", "ascending") and not artefacts:
            request.caution("feedback", _feedback_text(one))
    return MethodResult(
        title=METHOD.title,
        verdict=present.verdict(values, rows, settings.band_hz),
        significant=values["significant"],
        epochs_used=len(data.eeg),
        values=values | {"muscles": rows},
        methods=present.methods(request, intervals, data, found),
        summary=present.summary(rows),
        tables=_tables(eeg, data, found, rows, weights),
        plots=present.plots(eeg, data, best, found, settings),
        detectable=detectable(
            len(data.eeg) * settings.segment_s, len(eeg.names), settings.alpha / len(found)
        ),
        curves=[curve for one in found for curve in _curves(eeg, data, one)],
    )


def _curves(eeg: EegChannels, data: Segments, one: MuscleCoupling) -> Iterator[Curve]:
    axes = {"frequency_hz": data.frequencies_hz}
    yield Curve("spectrum", one.spectrum, axes, "Held-out coherence", muscle=one.muscle)
    # A pattern's sign is arbitrary, so only its size can be averaged over people.
    size, label = np.abs(_scaled(one.filter.pattern)), "Size of the source's pattern"
    yield Curve.over_scalp(
        "scalp_pattern", size, eeg.names, eeg.positions, label=label, muscle=one.muscle
    )


def _values(
    request: Request[Settings], eeg: EegChannels, data: Segments, one: MuscleCoupling
) -> dict[str, Any]:
    timing, row = one.timing, int(np.abs(one.correlation).argmax())
    hemisphere = eeg.hemisphere(row)
    bounded = timing and is_bounded(timing.net, request.settings.max_delay_ms / 1000)
    when_coupled = {
        "peak_channel": eeg.names[row],
        "relation": sides.relation(request, hemisphere),
        "lesion_relation": sides.lesion_relation(request, hemisphere),
        "forward_share": timing and timing.shares.forward,
        "reverse_share": timing and timing.shares.reverse,
        "zero_lag_share": timing and timing.shares.zero_lag,
        "direction": one.direction,
        **_lag_values("delay", one.delay),
        **_lag_values("net_lag", timing.net if timing and bounded else None),
    }
    return {
        "muscle": one.muscle,
        "significant": timing is not None,
        "p_value": one.p_value,
        "levelled": one.levelled,
        "coherence": float(one.spectrum[one.peak]),
        "peak_hz": float(data.frequencies_hz[one.peak]),
        "band_coherence": float(np.mean((one.spectrum - one.chance)[data.searched])),
        **(when_coupled if timing else dict.fromkeys(when_coupled)),
    }


def _lag_values(name: str, lag: Lag | None) -> dict[str, Any]:
    ms = lag and [round(1000 * each, 1) for each in lag]
    return {f"{name}_ms": ms and ms[0], f"{name}_ci_ms": ms and ms[1:]}


def _explain_nulls(request: Request[Settings], one: MuscleCoupling, values: dict[str, Any]) -> None:
    if one.timing is None:
        request.null(
            ["peak_channel", "forward_share", "direction", "delay_ms", "what goes with them"],
            AT_CHANCE,
            "place, direction or delay",
        )
        return
    if request.side is None:
        request.null("relation", sides.UNKNOWN_SIDE, sides.RELATION)
    if one.direction is None:
        request.null("direction", "the lag's interval fits more than one", "direction")
    if values["net_lag_ms"] is None:
        request.null(
            "net_lag_ms", "its interval is too wide, or it lies at max_delay_ms", "net lag"
        )
    if one.delay is None:
        request.null("delay_ms", "no descending path could be timed by itself", "descending delay")


def _feedback_text(one: MuscleCoupling) -> str:
    muscle = muscle_text(one.muscle)
    if one.direction == "ascending":
        return (
            f"Feedback from {muscle} is the strongest coupling, and can hide a descending path "
            "from another source."
        )
    if one.delay:
        return (
            f"Feedback from {muscle} reaches the cortex too, so the delay is based on a model of "
            "two opposite paths."
        )
    return (
        f"The lag of {muscle} is not a conduction delay. Feedback offsets the descending path, "
        "or both signals pick up one source."
    )


def _tables(
    eeg: EegChannels,
    data: Segments,
    found: list[MuscleCoupling],
    rows: list[dict[str, Any]],
    reference: np.ndarray,
) -> dict[str, pd.DataFrame]:
    summary = pd.DataFrame(rows)
    for name in ("delay", "net_lag"):
        ends = [interval or (None, None) for interval in summary.pop(f"{name}_ci_ms")]
        summary[[f"{name}_low_ms", f"{name}_high_ms"]] = ends
    patterns = [
        {
            "muscle": one.muscle,
            "channel": eeg.names,
            "correlation": one.correlation,
            "pattern": _scaled(one.filter.pattern),
            "weight": _scaled(one.filter.weights @ reference),
        }
        for one in found
    ]
    spectra = [
        {"muscle": one.muscle, "frequency_hz": data.frequencies_hz, "coherence": one.spectrum}
        for one in found
    ]
    return {
        "summary": summary,
        "patterns": pd.concat(map(pd.DataFrame, patterns)),
        "spectra": pd.concat(map(pd.DataFrame, spectra)),
    }


def _scaled(values: np.ndarray) -> np.ndarray:
    return values / np.abs(values).max()
