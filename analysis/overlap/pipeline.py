"""From a recording to the overlap of every pair of muscles, with torque and co-activation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.cleaning.cautions import around_peak, examine
from analysis.measures import Curve
from analysis.overlap import figures, levels, wording
from analysis.overlap.behaviour import read_behaviour
from analysis.overlap.declaration import METHOD, Settings
from analysis.overlap.index import OverlapEstimate, coherence_maps, estimate_overlap
from analysis.overlap.patterns import PatternOverlap, pattern_overlaps
from analysis.overlap.spectra import Scalp, plan_scalp, read_spectra
from analysis.report.words import list_text, muscle_text, span_text
from analysis.request import AnalysisError, Request
from analysis.result import MethodResult
from analysis.sensitivity import detectable_coherence
from analysis.steps import channels, sides
from analysis.steps.chance import require_surrogates
from analysis.steps.channels import Source
from analysis.steps.intervals import Interval, steady_intervals
from rig.advice import to_analyse_otherwise
from rig.dsp.spectra import in_band, near_mains
from rig.errors import ConfigError, suggest

__all__ = ["METHOD", "Settings", "run"]


def run(request: Request[Settings]) -> MethodResult:
    settings = request.settings
    require_surrogates(settings.surrogates, settings.alpha)
    holds = _holds(request)
    request.require(len(holds), 1, "trials or events")
    muscles, others = _muscles(request, holds)
    eeg = channels.choose_eeg(request, holds, without=others)
    scalp = plan_scalp(request, eeg)
    others = [other for other in others if _is_sound(request, other, holds)]

    behaviour = read_behaviour(request, holds, muscles, others)
    remedy = "If the other arm was active throughout, try --set other_arm_factor=none."
    request.require(len(behaviour.holds), 1, "trials", remedy if behaviour.screened else "")
    if behaviour.emg_v.held and settings.other_arm_factor and not others:
        request.warn("The other arm was not checked for activity: it has no usable EMG.")
    spectra = read_spectra(request, behaviour.holds, eeg, scalp, muscles)
    request.epochs_chosen(len(spectra.eeg))

    hz = spectra.frequencies_hz
    band = in_band(hz, settings.band_hz) & ~near_mains(hz, request.mains_hz, 2 / settings.segment_s)
    if not band.any():
        raise AnalysisError(
            f"The band {span_text(settings.band_hz)} holds no frequency apart from the mains. "
            "Widen band_hz or lengthen segment_s."
        )
    coherence = coherence_maps(spectra.eeg, spectra.emg)
    estimate = estimate_overlap(
        spectra.eeg[:, scalp.sensorimotor][..., band],
        spectra.emg[..., band],
        settings.surrogates,
        settings.alpha,
        settings.seed,
        request.progress,
        rotate=not settings.as_published,
    )
    names = [muscle.name for muscle in muscles]
    peaks = _peaks(request, names, scalp, coherence[..., band], hz[band], estimate)
    for peak, muscle in zip(peaks, muscles, strict=True):
        if peak["significant"]:
            weights = scalp.weights[scalp.names.index(peak["channel"])]
            near_hz = around_peak(peak["frequency_hz"], spectra.signals.reader.rate)
            examine(spectra.signals.reader, behaviour.holds, weights, muscle, near_hz)
    patterns = pattern_overlaps(
        spectra.eeg[:, scalp.sensorimotor][..., band],
        spectra.emg[..., band],
        hz[band],
        settings.surrogates,
        settings.alpha,
        settings.seed,
    )
    pairs = _pairs(request, peaks, estimate, patterns)
    headline = _headline(request, pairs)
    torque, emg = levels.scale_behaviour(request, behaviour)
    values = {
        "estimator": "Welch magnitude-squared coherence of the Hjorth Laplacian",
        "p_value": estimate.muscle_p_values.min(),
        "limit": estimate.limit,
        "trials_used": spectra.holds,
        "electrodes": [scalp.names[row] for row in scalp.sensorimotor],
        "electrode_count": len(scalp.sensorimotor),
        "headline": headline,
        "muscles": peaks,
        "pairs": pairs,
        **levels.behaviour_values(request, torque, emg),
    }

    maps = coherence[..., band].max(axis=2)
    at_peaks = coherence[range(len(names)), [scalp.names.index(one["channel"]) for one in peaks]]
    tables = {
        "overlap": pd.DataFrame(pairs),
        "muscles": pd.DataFrame(peaks),
        "maps": _map_table(names, scalp, maps),
        "spectra": pd.concat(
            pd.DataFrame({"frequency_hz": hz, "coherence": row}).assign(
                muscle=peak["muscle"], channel=peak["channel"]
            )
            for peak, row in zip(peaks, at_peaks, strict=True)
        ),
    }
    is_coupled, curves = any(peak["significant"] for peak in peaks), []
    for peak, spectrum, row in zip(peaks, at_peaks, maps, strict=True):
        about = {"label": "Coherence", "muscle": peak["muscle"]}
        curves.append(
            Curve("spectrum", spectrum, {"frequency_hz": hz}, site=peak["channel"], **about)
        )
        curves.append(Curve.over_scalp("scalp", row, scalp.names, scalp.positions, **about))
    return MethodResult(
        title=METHOD.title,
        verdict=wording.verdict(values),
        significant=is_coupled,
        answer=wording.answer(headline),
        epochs_used=len(spectra.eeg),
        values=values,
        methods=wording.methods(request, scalp, spectra, behaviour),
        summary=wording.summary(values, settings.headline) | levels.behaviour_summary(torque, emg),
        tables=tables | levels.behaviour_tables(behaviour, torque, emg),
        plots=[
            *figures.coherence_plots(values, scalp, maps, hz, at_peaks, settings.band_hz),
            *figures.behaviour_plots(torque, emg),
        ],
        curves=curves,
        detectable=None if is_coupled else detectable_coherence(len(spectra.eeg), estimate.limit),
    )


def _holds(request: Request[Settings]) -> list[Interval]:
    """The stretches for coherence, each with its marked onset as the anchor if there is one."""
    intervals = steady_intervals(request, request.settings.window_s)
    if request.event or request.recording.trials.empty:
        return intervals
    holds = []
    for interval in intervals:
        onset_s = interval.trial.get("onset_time")
        start_s = interval.stop_s - request.settings.last_s
        if onset_s is not None and not np.isfinite(onset_s):
            request.reject("trial", interval.label, "has no onset_time")
        elif start_s < (interval.trial["start"] if onset_s is None else onset_s):
            request.reject("trial", interval.label, "the effort is shorter than last_s")
        else:
            holds.append(replace(interval, start_s=start_s, anchor_s=onset_s))
    return holds


def _muscles(
    request: Request[Settings], holds: list[Interval]
) -> tuple[list[Source], list[Source]]:
    """The tested arm's usable muscles, and all of the other arm's."""
    muscles = channels.choose_muscles(request, holds)
    names = [muscle.name for muscle in muscles]
    if len(set(names)) < max(2, len(names)):
        lost = [f" {one.name} {one.reason}." for one in request.rejections if one.kind == "channel"]
        raise AnalysisError(
            f"Overlap needs two or more different muscles, and has {list_text(names)}."
            f"{''.join(lost)}",
            remedy=to_analyse_otherwise("Name each with its own --emg."),
        )
    if "headline" in request.settings.model_fields_set:
        for name in set(request.settings.headline) - set(names):
            raise ConfigError(f"headline: there is no usable muscle {name}. {suggest(name, names)}")
    named = [channels.find_source(request, text, True) for text in request.settings.other_emg]
    others = named or channels.declared_muscles(request, "other")
    return muscles, [other for other in others if other.name not in names]


def _is_sound(request: Request[Settings], other: Source, holds: list[Interval]) -> bool:
    if fault := channels.source_fault(request, other, holds):
        request.reject("channel", other.name, fault)
    return not fault


def _peaks(
    request: Request[Settings],
    names: list[str],
    scalp: Scalp,
    coherence: np.ndarray,
    frequencies_hz: np.ndarray,
    estimate: OverlapEstimate,
) -> list[dict[str, Any]]:
    """Each muscle's highest coherence among the sensorimotor electrodes."""
    if request.side is None:
        request.null("each muscle's relation", sides.UNKNOWN_SIDE, sides.RELATION)
    peaks = []
    for index, name in enumerate(names):
        row = scalp.sensorimotor[estimate.maps[index].argmax()]
        p_value = estimate.muscle_p_values[index]
        peaks.append(
            {
                "muscle": name,
                "channel": scalp.names[row],
                "site": scalp.sites[row],
                "hemisphere": scalp.hemispheres[row] or "midline",
                "relation": sides.relation(request, scalp.hemispheres[row]),
                "lesion_relation": sides.lesion_relation(request, scalp.hemispheres[row]),
                "frequency_hz": float(frequencies_hz[coherence[index, row].argmax()]),
                "coherence": float(coherence[index, row].max()),
                "p_value": float(p_value),
                "significant": bool(p_value <= request.settings.alpha),
            }
        )
    return peaks


def _pairs(
    request: Request[Settings],
    peaks: list[dict[str, Any]],
    estimate: OverlapEstimate,
    patterns: list[PatternOverlap | None],
) -> list[dict[str, Any]]:
    if idle := [peak["muscle"] for peak in peaks if not peak["significant"]]:
        request.null(
            f"p_value of the pairs with {list_text(idle)}",
            "a map that is nowhere beyond chance is noise, and so is its overlap with any other",
            f"test of the overlaps with {list_text(map(muscle_text, idle))}",
        )
    pairs = []
    for index, (a, b) in enumerate(estimate.pairs):
        pair = {"a": peaks[a]["muscle"], "b": peaks[b]["muscle"]}
        pattern = patterns[index]
        pair["pattern_overlap"] = pattern and pattern.value
        pair["pattern_overlap_se"] = pattern and pattern.error
        if pattern is None:
            request.null(
                "pattern_overlap of some pairs",
                "a muscle's pattern is mostly noise",
                "pattern overlap for some pairs",
            )
        for key, form in (
            ("overlap_index", estimate.published),
            ("normalised", estimate.normalised),
        ):
            pair[key] = float(form.value[index])
            pair[f"{key}_chance"] = float(form.chance[index])
            pair[f"{key}_chance_low"], pair[f"{key}_chance_high"] = form.chance_range[:, index]
        coupled = peaks[a]["significant"] and peaks[b]["significant"]
        pair["p_value"] = float(estimate.pair_p_values[index]) if coupled else None
        pair["significant"] = coupled and pair["p_value"] <= request.settings.alpha
        pairs.append(pair)
    return pairs


def _headline(request: Request[Settings], pairs: list[dict[str, Any]]) -> dict[str, Any]:
    """The pair that the setting names, or else the first: never one picked for its result."""
    wanted = set(request.settings.headline)
    return next((pair for pair in pairs if {pair["a"], pair["b"]} == wanted), pairs[0])


def _map_table(names: list[str], scalp: Scalp, maps: np.ndarray) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([names, scalp.names], names=["muscle", "channel"])
    inside = np.isin(np.arange(len(scalp.names)), scalp.sensorimotor)
    columns = {"sensorimotor": np.tile(inside, len(names)), "peak_coherence": maps.ravel()}
    return pd.DataFrame(columns, rows).reset_index()
