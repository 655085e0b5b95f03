"""The verdict, the summary tables and the Methods paragraph of an overlap analysis."""

from __future__ import annotations

from typing import Any

import pandas as pd

from analysis.overlap.behaviour import BEFORE_ONSET_S, EffortBehaviour
from analysis.overlap.declaration import Settings
from analysis.overlap.spectra import SITE_RADIUS_M, HoldSpectra, Scalp
from analysis.report.words import list_text, muscle_text, p_cell, p_text, span_text
from analysis.request import Request
from analysis.result import Answer
from analysis.steps.epochs import EMG_EVOKED_TEXT, artefacts_text
from analysis.steps.intervals import describe_intervals


def pair_text(pair: dict[str, Any]) -> str:
    return f"{muscle_text(pair['a'])} and {muscle_text(pair['b'])}"


def place_text(peak: dict[str, Any]) -> str:
    """Such as "near C3, on channel D19 (contralateral)": a pin's name may look like a site's."""
    channel, site = peak["channel"], peak["site"]
    words = [peak["relation"] or peak["hemisphere"], peak["lesion_relation"]]
    where = channel if channel == site else f"near {site}, on channel {channel}"
    return f"{where} ({', '.join(filter(None, words))})"


def answer(pair: dict[str, Any]) -> Answer:
    """Whether the two muscles overlap, which their being coupled does not settle."""
    if pair["p_value"] is None:
        return "unanswered" if pair["pattern_overlap"] is None else "untested"
    return "found" if pair["significant"] else "not-found"


def verdict(values: dict[str, Any]) -> str:
    pair = values["headline"]
    if pair["pattern_overlap"] is None:
        return _maps_verdict(values)
    pattern = (
        f"The pattern overlap of {pair_text(pair)} is {pair['pattern_overlap']:z.2f} ± "
        f"{pair['pattern_overlap_se']:.2f}, where 0 is unrelated and 1 the same source."
    )
    if pair["p_value"] is None:
        return (
            f"{pattern} It pools the whole band. At single frequencies the coupling is too weak "
            "to test their maps' overlap against chance."
        )
    return f"{_maps_verdict(values)} {pattern}"


def _maps_verdict(values: dict[str, Any]) -> str:
    peaks, pair = values["muscles"], values["headline"]
    coupled = sum(peak["significant"] for peak in peaks)
    if not coupled:
        return (
            "No muscle was found to be coherent with the sensorimotor EEG beyond chance "
            f"({p_text(values['p_value'])}), so the overlap of their maps means nothing."
        )
    coupling = (
        f"{coupled} of {len(peaks)} muscles {'is' if coupled == 1 else 'are'} coherent with the "
        f"sensorimotor EEG ({p_text(values['p_value'])})"
    )
    if pair["p_value"] is None:
        return f"{coupling}, but not both {pair_text(pair)}, so their overlap means nothing."
    return (
        f"The maps of {pair_text(pair)} overlap "
        f"{'more' if pair['significant'] else 'no more'} than by chance (index "
        f"{pair['overlap_index']:.4f} against {pair['overlap_index_chance']:.4f}, "
        f"{p_text(pair['p_value'])}); {coupling}."
    )


def summary(values: dict[str, Any], headline: tuple[str, str]) -> dict[str, pd.DataFrame]:
    pairs = [
        {
            "Pair": pair_text(pair),
            "Pattern overlap": pair["pattern_overlap"],
            "SE": pair["pattern_overlap_se"],
            "Index": pair["overlap_index"],
            "By chance": pair["overlap_index_chance"],
            "p": p_cell(pair["p_value"]),
            "Normalised": pair["normalised"],
            "Normalised, by chance": pair["normalised_chance"],
        }
        for pair in values["pairs"]
    ]
    peaks = [
        {
            "Muscle": muscle_text(peak["muscle"]),
            "Electrode": place_text(peak),
            "At (Hz)": peak["frequency_hz"],
            "Coherence": peak["coherence"],
            "Chance limit": values["limit"],
            "p": p_cell(peak["p_value"]),
        }
        for peak in values["muscles"]
    ]
    tables = {
        f"Overlap over {len(values['electrodes'])} sensorimotor electrodes": pd.DataFrame(pairs),
        "Each muscle's highest coherence": pd.DataFrame(peaks),
    }
    coupling = {
        "Elbow flexion (%MVT)": values["elbow_flexion_percent_mvt"],
        "Elbow flexion / abduction": values["elbow_flexion_per_abduction"],
        f"Co-activation, {' / '.join(map(muscle_text, headline))}": values["coactivation"],
    }
    if any(value is not None for value in coupling.values()):
        tables["Flexion synergy and co-activation"] = pd.DataFrame([coupling])
    return tables


def methods(
    request: Request[Settings],
    scalp: Scalp,
    spectra: HoldSpectra,
    behaviour: EffortBehaviour,
) -> str:
    settings = request.settings
    highpass = settings.emg_highpass_hz
    centred = f"high-passed at {highpass:g} Hz" if highpass else "centred"
    if behaviour.holds[0].trial:
        source = f"the last {settings.last_s:g} s of {spectra.holds} trials"
    else:
        source = describe_intervals(request, behaviour.holds)
    scaled = behaviour.emg_v.held and request.recording.meta.calibration
    half = "" if settings.hemisphere == "both" else f"{settings.hemisphere} or midline "
    changed = "re-paired the EEG segments with those of"
    changed = changed if settings.as_published else "gave each segment a random phase, in"
    sentences = [
        *_behaviour_sentences(settings, behaviour, centred),
        "Percentages refer to the participant's maximal voluntary efforts." if scaled else "",
        f"Coherence had steps of its own. {spectra.signals.text}",
        artefacts_text(settings),
        EMG_EVOKED_TEXT * spectra.evoked_removed,
        f"Magnitude-squared coherence was estimated by Welch's method from {len(spectra.eeg)} "
        f"segments of {settings.segment_s:g} s (Hamming taper, no overlap), cut from {source}. "
        f"With a and b the {span_text(settings.band_hz)} peaks of two muscles at the "
        f"{len(scalp.sensorimotor)} {half}electrodes within {100 * SITE_RADIUS_M:g} cm of "
        f"{list_text(settings.sites)}, the overlap index (Yao and Dewald 2006) was Σab / (Σa Σb), "
        "and its normalised form Σab / √(Σa² Σb²). Chance levels came from "
        f"{settings.surrogates:,} surrogates that {changed} all muscles "
        f"together. At α = {settings.alpha:g}, each muscle's highest coherence was tested against "
        "the maximum over frequencies, electrodes and muscles; where both muscles passed, their "
        "index had to exceed the maximum standardised index over pairs with both muscles "
        "replaced by surrogates, and with each alone.",
        "Pattern overlap was the squared cosine between two muscles' cross-spectra with those "
        "electrodes, each pooled over its own best band, lag and phase. Products were taken "
        "between different segments, and the jackknife gave the bias and the standard error. It "
        "was given only where both muscles passed a cross-validated test of canonical coherence.",
    ]
    return " ".join(filter(None, sentences))


def _behaviour_sentences(settings: Settings, behaviour: EffortBehaviour, centred: str) -> list[str]:
    sentences = []
    rest = f"at rest (until {1000 * BEFORE_ONSET_S:g} ms before the onset)"
    if behaviour.screened:
        others = list_text(map(muscle_text, behaviour.screened))
        sentences.append(
            f"Trials in which the other arm's EMG ({others}) exceeded "
            f"{settings.other_arm_factor:g} times its resting level were rejected."
        )
    if behaviour.torque_nm.held:
        sentences.append(
            f"Joint torques of {len(behaviour.torque_nm.held)} trials had their mean {rest} "
            f"removed, passed a {1000 * settings.torque_smoothing_s:g} ms moving mean, and were "
            f"averaged from the moment that the primary torque passed {settings.onset_nm:g} Nm."
        )
    if behaviour.emg_v.held:
        window_s = settings.spike_window_s
        spikes = f"values over mean + 3 SD in each {window_s} s were replaced by that mean, "
        spikes = spikes if window_s else ""
        sentences.append(
            f"For muscle activity, the EMG was {centred} and rectified, {spikes}its mean {rest} "
            f"was removed, and it was low-passed at {settings.envelope_hz:g} Hz (zero-phase "
            "Butterworth, order 6)."
        )
    return sentences
