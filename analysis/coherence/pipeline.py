"""From a recording to the coherence of a named pair, or of the pairs that it obviously has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.cleaning.cautions import around_peak, examine
from analysis.coherence import elsewhere, present
from analysis.coherence.declaration import METHOD, Settings, place_of
from analysis.coherence.pairs import PairPlan, plan_pairs
from analysis.measures import Curve
from analysis.report.words import list_text, muscle_text, span_text, untested_text
from analysis.request import AnalysisError, Request
from analysis.result import Result
from analysis.sensitivity import Detectable, detectable_coherence
from analysis.steps.chance import without_evoked
from analysis.steps.epochs import EVOKED_TEXT, Window, artefacts_text, trigger_positions
from analysis.steps.intervals import Interval, describe_intervals, steady_intervals
from analysis.steps.reading import Reader
from analysis.steps.signals import Signals
from rig.dsp import filters
from rig.dsp.coherence import (
    CrossSpectrum,
    RunningCoherence,
    chance_inflation,
    coherence,
    effective_segments,
)
from rig.dsp.spectra import coherence_limit, coherence_p, in_band, near_mains, segment_spectra

__all__ = ["METHOD", "Settings", "run"]

_DRIFT_HZ = 2.0
_BATCH = 64
_FEW_LOUD = 4.0


def run(request: Request[Settings]) -> Result:
    settings = request.settings
    intervals = steady_intervals(request, settings.window_s)
    request.require(len(intervals), 1, "trials or events")
    plan = plan_pairs(request, intervals, settings.sites, settings.reference)
    signals = _signals(request, plan)
    reader = signals.reader
    band_hz = _search_band(request, reader)

    spectra, inflations, mapped, evoked = _read_spectra(signals, plan, intervals)
    frequencies = spectra[0].frequencies_hz
    resolution_hz = frequencies[1]
    # A taper spreads a line over its neighbours, and mains wanders by a tenth of a hertz.
    mains = near_mains(frequencies, request.mains_hz, max(2 * resolution_hz, 0.5))
    searched = in_band(frequencies, band_hz) & ~mains
    searched[[0, -1]] = False  # real-valued bins follow another distribution
    if not searched.any():
        raise AnalysisError(
            f"The band {span_text(band_hz)} holds no frequency apart from the mains at a "
            f"resolution of {resolution_hz:g} Hz. Widen band_hz or lengthen segment_s."
        )

    tests = int(searched.sum()) * len(spectra)
    findings = [
        _judge(request, plan, *each, searched, mains, tests)
        for each in zip(plan.pairs, spectra, inflations, strict=True)
    ]
    passed = [finding for finding in findings if finding.significant]
    best = min(findings, key=lambda finding: (finding.p_value, -finding.peak_coherence))
    best = max(passed, key=lambda finding: finding.peak_coherence, default=best)
    looks_further = mapped and not (request.pair or settings.as_published)
    if best.significant:
        _examine(reader, plan, intervals, best)
    elif looks_further and (hint := elsewhere.hint(plan, *mapped)):
        request.warn(hint)
    scalp = coherence(*mapped).mean(axis=2) if mapped else None
    untested = "" if best.significant else untested_text(plan.untested)
    pairs = [_pair_values(finding, plan, settings.alpha) for finding in findings]
    return Result(
        title=METHOD.title,
        verdict=present.verdict(best, len(findings), band_hz) + untested,
        significant=best.significant,
        epochs_used=spectra[0].segments,
        values={
            "estimator": "Welch magnitude-squared coherence",
            "p_value": best.p_value,
            "band_hz": band_hz,
            "pairs": pairs,
        },
        methods=_methods(signals, plan, intervals, best, band_hz, tests, evoked),
        summary=present.summary(findings),
        tables=present.tables(findings, plan, scalp, settings.alpha),
        plots=present.plots(findings, plan, scalp, band_hz, settings.map_band_hz, settings.alpha),
        detectable=None if best.significant else _detectable(best, searched, settings.alpha, tests),
        curves=_curves(plan, pairs, scalp, band_hz[1]),
    )


def _detectable(
    best: present.PairCoherence, searched: NDArray[np.bool_], alpha: float, tests: int
) -> Detectable:
    """At the typical limit, which is higher where the signals' amplitudes rise together."""
    limit = float(np.median(best.corrected_limits[searched]))
    segments = 1 + np.log(1 - (1 - alpha) ** (1 / tests)) / np.log1p(-limit)
    return detectable_coherence(segments, limit)


def _curves(
    plan: PairPlan, pairs: list[dict[str, Any]], scalp: NDArray | None, top_hz: float
) -> list[Curve]:
    hz = pairs[0]["frequencies_hz"]
    shown = (hz > 0) & (hz <= top_hz)
    axes = {"frequency_hz": hz[shown]}
    curves = [
        Curve("spectrum", pair["coherence"][shown], axes, "Coherence", **place_of(pair))
        for pair in pairs
    ]
    if scalp is not None and (eeg := plan.eeg):
        curves += [
            Curve.over_scalp(
                "scalp", column, eeg.names, eeg.positions, label="Mean coherence", muscle=one.name
            )
            for one, column in zip(plan.sources, scalp.T, strict=True)
        ]
    return curves


def _signals(request: Request[Settings], plan: PairPlan) -> Signals:
    """The re-referenced electrodes, then the sources: the rows that `plan` counts in."""
    settings, signals = request.settings, Signals(request, plan.eeg, plan.sources)
    if plan.weights is not None:
        signals = signals.combine(plan.weights, plan.referencing)
    signals = signals.prepare_emg(settings.rectify, settings.emg_highpass_hz).judge(plan.eeg_rows)
    prepare = signals.preparation
    assert prepare is not None

    def prepare_and_watch_drift(emg: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
        if settings.rectify and not settings.emg_highpass_hz:
            drift = filters.moving_mean(emg, round(rate_hz / _DRIFT_HZ))
            if drift.var() > 0.5 * emg.var():
                request.warn(
                    "The EMG's slow drift is larger than its activity, which defeats "
                    "rectification. Remove it with --set emg_highpass_hz=10."
                )
        return prepare(emg, rate_hz)

    return replace(signals, preparation=prepare_and_watch_drift)


def _search_band(request: Request[Settings], reader: Reader) -> tuple[float, float]:
    low_hz, high_hz = request.settings.band_hz
    if "band_hz" not in request.settings.model_fields_set:
        slowest_hz = min([reader.rate, *(source.stream.rate for source in reader.sources)])
        high_hz = max(min(high_hz, 0.45 * slowest_hz), low_hz)
    reader.require_band(high_hz)
    return low_hz, high_hz


def _read_spectra(
    source: Signals, plan: PairPlan, intervals: list[Interval]
) -> tuple[list[CrossSpectrum], list[NDArray[np.float64]], list[NDArray], bool]:
    """Each pair's cross-spectrum and `chance_inflation`, the electrodes' and the sources' spectra
    in the map's band if there is a map, and whether a mean response was taken out."""
    request, rate = source.request, source.rate
    settings: Settings = request.settings
    estimates = [
        RunningCoherence(rate, settings.segment_s, settings.overlap, settings.taper)
        for _ in plan.pairs
    ]
    samples, step = estimates[0].samples, estimates[0].step
    hz = np.fft.rfftfreq(samples, 1 / rate)
    mapped = in_band(hz, settings.map_band_hz) & ~near_mains(hz, request.mains_hz, 1)

    def reduce(window: Window) -> tuple[dict[int, NDArray], NDArray]:
        signals = window.data
        paired = {row: signals[row].copy() for row in plan.paired_rows}
        return paired, segment_spectra(signals, rate, settings.taper)[1][:, mapped]

    pad_s = 1.0 if settings.emg_highpass_hz else 0.0
    cuts = source.screened(intervals, samples / rate, pad_s=pad_s, step=step, reduce=reduce)
    effective = effective_segments(len(cuts), samples, step, settings.taper) if cuts else 0
    request.require(round(effective), settings.min_epochs, "independent segments")
    request.epochs_chosen(len(cuts))
    paired, scalp = zip(*(cut.data for cut in cuts), strict=True)
    positions = trigger_positions(request, cuts)
    whole_scalp, means = without_evoked(np.array(scalp), positions)
    signals, powers = {}, {}
    for row in plan.paired_rows:
        signals[row] = without_evoked(np.array([one.pop(row) for one in paired]), positions)[0]
        powers[row] = np.abs(segment_spectra(signals[row], rate, settings.taper)[1]) ** 2
    spectra, inflations = [], []
    for estimate, (a, b) in zip(estimates, plan.pairs, strict=True):
        for first in range(0, len(cuts), _BATCH):
            estimate.add(signals[a][first : first + _BATCH], signals[b][first : first + _BATCH])
        spectrum = estimate.spectrum()
        spectra.append(replace(spectrum, effective_segments=effective * (1 - means / len(cuts))))
        shared = chance_inflation(powers[a], powers[b], spectrum.coherence)
        inflations.append(np.ones_like(shared) if settings.as_published else shared)
    if plan.eeg is None or not mapped.any():
        return spectra, inflations, [], bool(means)
    return spectra, inflations, np.split(whole_scalp, [len(plan.eeg.names)], axis=1), bool(means)


def _examine(
    reader: Reader, plan: PairPlan, intervals: list[Interval], best: present.PairCoherence
) -> None:
    """Only an electrode with a muscle is examined: two muscles share much by nature."""
    first = len(plan.names) - len(plan.sources)
    a, b = sorted(best.pair, key=lambda row: row not in plan.eeg_rows)
    if a in plan.eeg_rows and b >= first and plan.sources[b - first].is_emg:
        scalp = plan.sources[a] if plan.weights is None else plan.weights[a]
        band_hz = around_peak(best.peak_hz, reader.rate)
        examine(reader, intervals, scalp, plan.sources[b - first], band_hz)


def _judge(
    request: Request[Settings],
    plan: PairPlan,
    pair: tuple[int, int],
    spectrum: CrossSpectrum,
    inflation: NDArray[np.float64],
    searched: NDArray[np.bool_],
    mains: NDArray[np.bool_],
    tests: int,
) -> present.PairCoherence:
    alpha = request.settings.alpha
    a, b = (plan.labels[row] for row in pair)
    coherence, frequencies = spectrum.coherence, spectrum.frequencies_hz
    if not np.isfinite(coherence[searched]).all():
        raise AnalysisError(f"{a} or {b} has no power in the band. Choose other channels.")
    segments = np.maximum(
        spectrum.effective_segments / inflation, min(2, spectrum.effective_segments)
    )
    limits = np.array([coherence_limit(count, alpha, tests) for count in segments])
    # The highest bin beyond chance, or else the one that comes nearest to it.
    evidence = (segments - 1) * -np.log1p(-np.minimum(coherence, 1 - 1e-16))
    passed = searched & (coherence > limits)
    ranked = np.where(passed, coherence, -1) if passed.any() else np.where(searched, evidence, -1)
    corrected_limit = float(limits[peak := int(ranked.argmax())])
    plain_limit = coherence_limit(spectrum.effective_segments, alpha, tests)
    if not passed.any() and coherence[peak] > plain_limit and inflation[peak] > _FEW_LOUD:
        request.warn(
            f"The chance limit of {a} and {b} is high because both have a high amplitude in the "
            f"same few moments: their {spectrum.segments} segments count as only "
            f"{segments[peak]:.0f}. Analyse a steady contraction, with --event or --set "
            "start_s=S --set stop_s=S."
        )
    lines = [
        float(line)
        for mains_hz in request.mains_hz
        for line in np.arange(mains_hz, min(frequencies[-1], 3.5 * mains_hz), mains_hz)
        if _stands_out(coherence, np.abs(frequencies - line), mains, corrected_limit)
    ]
    if lines:
        request.warn(
            f"The peak of {a} and {b} at {list_text(f'{line:g}' for line in sorted(lines))} Hz is "
            "mains interference, not physiology. It is left out of the verdict."
        )
    if np.median(coherence[searched]) > max(0.5, corrected_limit):
        request.warn(
            f"{a} and {b} are strongly coherent at most frequencies, which points to cross-talk, "
            "a shared reference or one signal recorded twice."
        )
    return present.PairCoherence(
        pair=pair,
        a=a,
        b=b,
        spectrum=spectrum,
        mains=mains,
        mains_peaks_hz=sorted(lines),
        peak_hz=float(frequencies[peak]),
        peak_coherence=float(coherence[peak]),
        corrected_limit=corrected_limit,
        p_value=coherence_p(coherence[peak], segments[peak], tests),
        corrected_limits=limits,
    )


def _stands_out(
    coherence: NDArray[np.float64],
    distance_hz: NDArray[np.float64],
    mains: NDArray[np.bool_],
    limit: float,
) -> bool:
    """Whether the bin at a mains line is over the limit, and well over the bins around it."""
    order = np.argsort(distance_hz)
    around = coherence[order[~mains[order]][:8]]
    level = np.median(around) if len(around) else 0.0
    return bool(coherence[order[0]] > level + limit * (1 - level))


def _pair_values(finding: present.PairCoherence, plan: PairPlan, alpha: float) -> dict[str, Any]:
    spectrum = finding.spectrum
    lags_ms, cumulant, cumulant_limit = finding.cumulant(alpha)
    return {
        "a": plan.names[finding.pair[0]],
        "b": plan.names[finding.pair[1]],
        **plan.relations[finding.pair[0]],
        "between_muscles": all(map(plan.is_muscle, finding.pair)),
        "segments": spectrum.segments,
        "limit": spectrum.limit(alpha),
        "peak": {
            "frequency_hz": finding.peak_hz,
            "coherence": finding.peak_coherence,
            "limit": finding.corrected_limit,
            "p_value": finding.p_value,
            "significant": finding.significant,
        },
        "mains_peaks_hz": finding.mains_peaks_hz,
        "frequencies_hz": spectrum.frequencies_hz,
        "coherence": spectrum.coherence,
        "phase_deg": spectrum.phase_deg,
        "cumulant": {"lags_ms": lags_ms, "values": cumulant, "limit": cumulant_limit},
    }


def _methods(
    signals: Signals,
    plan: PairPlan,
    intervals: list[Interval],
    best: present.PairCoherence,
    band_hz: tuple[float, float],
    tests: int,
    evoked: bool,
) -> str:
    request, settings, spectrum = signals.request, signals.request.settings, best.spectrum
    recorded = "The EEG was left with its recorded reference."
    sentences = [recorded] if plan.eeg_rows and plan.weights is None else []
    sentences += filter(None, [signals.text])
    overlap = f"{100 * settings.overlap:g} % overlap" if settings.overlap else "no overlap"
    # Sorted, so that left and right arms give one sentence in a study's Methods.
    named = sorted(f"{plan.names[a]} and {plan.names[b]}" for a, b in plan.pairs)
    pairs = "; ".join(map(muscle_text, named))
    sentences.append(
        f"Magnitude-squared coherence, phase and cumulant density ({pairs}) were estimated at "
        f"{spectrum.rate_hz:g} Hz by Welch's method from {spectrum.segments} segments of "
        f"{settings.segment_s:g} s ({settings.taper.capitalize()} taper, {overlap}, mean removed), "
        f"cut from {describe_intervals(request, intervals)}."
    )
    if plan.eeg_rows and (rule := artefacts_text(settings)):
        sentences.append(rule)
    sentences += [EVOKED_TEXT] if evoked else []
    sentences.append(
        f"The limit for one frequency at α = {settings.alpha:g} was 1 − α^(1/(L−1)) = "
        f"{spectrum.limit(settings.alpha):.4f}, with L = {spectrum.effective_segments:.4g}. The "
        f"peak at {span_text(band_hz)}, leaving out multiples of "
        f"{list_text(f'{hz:g}' for hz in request.mains_hz)} Hz, was compared with "
        f"{best.corrected_limit:.4f}, the Šidák-corrected limit for {tests} tests."
    )
    if not settings.as_published:
        sentences.append(
            "Where the power of both signals rose and fell together across segments, L was divided "
            "by the mean product of their powers over the product of their means."
        )
    return " ".join(sentences)
