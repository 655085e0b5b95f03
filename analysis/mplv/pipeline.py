"""From a recording to the M-PLV, delay and laterality of one muscle."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from analysis.cleaning.cautions import examine
from analysis.mplv import present
from analysis.mplv.declaration import METHOD, Settings
from analysis.mplv.delay import DelayEstimate, estimate_delays
from analysis.mplv.estimate import Phasors, chance_level, published_threshold
from analysis.mplv.pooled import Pooled, pooled_locking
from analysis.report.words import delay_text, list_text, muscle_text, untested_text
from analysis.request import AnalysisError, Request
from analysis.result import Result
from analysis.sensitivity import POWER_Z, Detectable, detectable_length, possible
from analysis.steps import sides
from analysis.steps.chance import laterality, require_surrogates, without_evoked
from analysis.steps.channels import (
    EegChannels,
    choose_eeg,
    choose_muscle,
    reference_weights,
)
from analysis.steps.epochs import EVOKED_TEXT, artefacts_text, trigger_positions
from analysis.steps.intervals import Interval, describe_intervals, steady_intervals
from analysis.steps.latency import caution_unknown_latency
from analysis.steps.signals import Signals
from rig.advice import to_analyse_otherwise
from rig.body.sides import Side, opposite
from rig.dsp import filters
from rig.errors import ConfigError, CortirigError

__all__ = ["METHOD", "Settings", "run"]

_WIDEST_SHARE = 0.5  # of the search; a wider interval says nothing of the delay
_IMPOSSIBLE_DESCENT_MS, _SHORTEST_DESCENT_MS, _USUAL_DESCENT_MS = 6.0, 12.0, 19.0


def run(request: Request[Settings]) -> Result:
    settings = request.settings
    require_surrogates(settings.surrogates, settings.alpha)
    intervals = steady_intervals(request, settings.window_s)
    request.require(len(intervals), 1, "trials or events")
    muscle = choose_muscle(request, intervals, preferred="middle_deltoid")
    eeg = choose_eeg(request, intervals)
    weights, referencing = reference_weights(request, eeg, settings.reference)
    rows = _electrode_rows(request, eeg, weights)
    derivations = weights[list(rows.values())]
    signals = Signals(request, eeg, [muscle]).combine(derivations, referencing).notch("eeg").judge()
    signals = signals.prepare_emg(settings.rectify, settings.emg_highpass_hz, notch=True)
    signals.reader.require_band(settings.band_hz[1])
    signals = signals.filter(*settings.band_hz, settings.filter_order).apply(_unit_phasors)
    reader = signals.reader
    phasors, history, positions = _read_phasors(signals, intervals)
    epochs, samples = phasors[-1, :, history:].shape
    request.progress("Testing against chance", 0.0)
    search = (reader.rate, settings.band_hz[1] - settings.band_hz[0], settings.surrogates)
    # Otherwise the delay and its interval come from the pooled test below.
    bootstraps = settings.bootstraps if settings.as_published else 1
    estimates = estimate_delays(
        phasors[:-1],
        phasors[-1, :, history:],
        *search,
        bootstraps,
        settings.alpha,
        settings.seed,
    )
    pooled: list[Pooled | None] = [None] * len(estimates)
    left, means = without_evoked(phasors.swapaxes(0, 1), positions)
    if not settings.as_published:
        pooled[:] = tested = pooled_locking(
            left[:, :-1].swapaxes(0, 1),
            left[:, -1],
            history,
            *search,
            settings.bootstraps,
            settings.alpha,
            request.rng(1),
            np.sqrt(epochs / (epochs - means)),
        )
        estimates = [_judged_by(settings, *both) for both in zip(estimates, tested, strict=True)]
    request.progress("Testing against chance", 1.0)

    published = published_threshold(epochs, samples, settings.alpha)
    findings = [
        present.Locking(
            key=sides.relation(request, hemisphere) or f"{hemisphere}_hemisphere",
            channel=eeg.names[row],
            site=sides.site_in(settings.site, hemisphere),
            hemisphere=hemisphere,
            description=sides.describe(request, hemisphere),
            estimate=estimate,
            published=_published(estimate, published),
            pooled=test,
        )
        for (hemisphere, row), estimate, test in zip(rows.items(), estimates, pooled, strict=True)
    ]
    for finding, derivation in zip(findings, derivations, strict=True):
        if finding.estimate.significant:
            examine(reader, intervals, derivation, muscle, settings.band_hz)
    _caution_feedback(request, findings)
    if any(estimate.delay_ms is not None for estimate in estimates):
        caution_unknown_latency(request, eeg.stream, muscle)
    values = _values(request, findings)
    values |= {"muscle": muscle.name, "chance_level": chance_level(epochs)}
    significant = any(estimate.significant for estimate in estimates)
    verdict = present.verdict(findings, muscle_text(muscle.name), settings.band_hz)
    if not significant:
        untested = [opposite(side) for side in rows if opposite(side) not in rows]
        verdict += untested_text([sides.site_in(settings.site, side) for side in untested])
    return Result(
        title=METHOD.title,
        verdict=verdict,
        significant=significant,
        epochs_used=epochs,
        values=values,
        methods=_methods(signals, intervals, findings, epochs, bool(means)),
        summary=present.summary(findings, values["laterality_index"]),
        tables=present.tables(findings, reader.rate),
        plots=present.plots(findings, chance_level(epochs), reader.rate),
        detectable=_detectable(findings[0]),
        curves=[finding.curve(muscle.name) for finding in findings],
    )


def _detectable(finding: present.Locking) -> Detectable:
    if pooled := finding.pooled:
        locking = detectable_length(pooled.noise, pooled.threshold)
        return Detectable(possible(locking), "a pooled phase locking of {}")
    # With locking, M-PLV scatters as a normal variable does, and without it as a Rayleigh one.
    spread = finding.estimate.surrogates.std() * np.sqrt(2 / (4 - np.pi))
    return Detectable(possible(finding.estimate.threshold + POWER_Z * spread), "an M-PLV of {}")


def _electrode_rows(
    request: Request[Settings], eeg: EegChannels, weights: np.ndarray
) -> dict[Side, int]:
    """The row over each hemisphere that has a usable one, contralateral first."""
    site = request.settings.site
    if sides.site_in(site, "left") == sides.site_in(site, "right"):
        raise ConfigError(f"site = {site} has no mirror image. Give a site such as C3 or FC1.")
    rows, problems = {}, []
    order: list[Side] = list(sides.hemispheres(request).values()) or ["left", "right"]
    for hemisphere in order:
        try:
            rows[hemisphere] = eeg.row(sides.site_in(site, hemisphere), weights)
        except CortirigError as error:
            key = sides.relation(request, hemisphere) or f"{hemisphere}_hemisphere"
            request.warn(
                f"The values of {key} are null. {error}",
                f"The {hemisphere} hemisphere could not be analysed. {error}",
            )
            problems.append(str(error))
    if not rows:
        raise AnalysisError(
            " ".join(problems),
            remedy=to_analyse_otherwise("Another can be named as in --set site=FC1."),
        )
    return rows


def _unit_phasors(banded: np.ndarray) -> Phasors:
    return np.exp(1j * np.angle(filters.analytic(banded)).astype(np.float32))


def _read_phasors(signals: Signals, intervals: list[Interval]) -> tuple[Phasors, int, list[int]]:
    """Phasors as (electrodes and muscle, epochs, history + samples), history, and positions."""
    request, settings = signals.request, signals.request.settings
    history = int(settings.max_delay_ms * signals.rate / 1000)
    pad_s = max(1.0, 8 / (settings.band_hz[1] - settings.band_hz[0]))
    cuts = signals.screened(intervals, settings.epoch_s, pad_s=pad_s, history=history)
    request.require(len(cuts), settings.min_epochs)
    request.epochs_chosen(len(cuts))
    return np.stack([cut.data for cut in cuts], axis=1), history, trigger_positions(request, cuts)


def _judged_by(settings: Settings, estimate: DelayEstimate, pooled: Pooled) -> DelayEstimate:
    """The M-PLV with the pooled test's verdict, and its delay if that is worth giving."""
    (low, high), longest = pooled.lag_ci_ms, pooled.lags_ms[-1]
    passed = pooled.p_value <= settings.alpha
    given = passed and 0 < pooled.lag_ms < longest and high - low <= _WIDEST_SHARE * longest
    return replace(
        estimate,
        p_value=pooled.p_value,
        significant=passed,
        delay_ms=pooled.lag_ms if given else None,
        delay_ci_ms=(max(low, 0.0), high) if given else None,
    )


def _caution_feedback(request: Request[Settings], findings: list[present.Locking]) -> None:
    """Coupling that ascends as well pulls the lag towards zero, or past it."""
    locked = [one for one in findings if one.estimate.significant and one.pooled]
    best = max(locked, key=lambda one: one.estimate.coherence, default=None)
    if not (best and best.pooled) or request.cautions:  # An artefact's lag says nothing of nerves.
        return
    lag_ms, (_, high_ms) = best.pooled.lag_ms, best.pooled.lag_ci_ms
    # However wide its interval, a delay that no nerve allows is not printed without a word.
    impossible = best.estimate.delay_ms is not None and lag_ms <= _IMPOSSIBLE_DESCENT_MS
    if impossible or (lag_ms < _SHORTEST_DESCENT_MS and high_ms < _USUAL_DESCENT_MS):
        request.caution(
            "feedback",
            f"The lag at {best.site}, {delay_text(best.pooled.lag_ms, best.pooled.lag_ci_ms)}, is "
            "too short for conduction down to the muscle alone. Sensory feedback shortens it, so "
            "read it as a net lag.",
        )


def _published(estimate: DelayEstimate, threshold: float) -> dict[str, Any]:
    excess = np.clip(estimate.time_course - threshold, 0, None)
    return {
        "threshold": threshold,
        "significant": estimate.coherence > threshold,
        "delay_ms": estimate.best_lag_ms,
        "percent_above": float(100 * np.mean(excess > 0)),
        # The paper sums over 2048 samples; scaling to that count makes other rates comparable.
        "area_above": float(2048 * excess.mean()),
    }


def _values(request: Request[Settings], findings: list[present.Locking]) -> dict[str, Any]:
    keys = (
        "channel",
        "hemisphere",
        "lesion_relation",
        "coherence",
        "threshold",
        "p_value",
        "significant",
        "delay_ms",
        "delay_ci_ms",
        "published",
    )
    values: dict[str, Any] = {key: dict.fromkeys(keys) for key in ("contralateral", "ipsilateral")}
    for finding in findings:
        estimate = finding.estimate
        row = (
            finding.channel,
            finding.hemisphere,
            sides.lesion_relation(request, finding.hemisphere),
            estimate.coherence,
            estimate.threshold,
            estimate.p_value,
            estimate.significant,
            estimate.delay_ms,
            estimate.delay_ci_ms,
            finding.published,
        )
        values[finding.key] = dict(zip(keys, row, strict=True))
        if pooled := finding.pooled:
            values[finding.key]["pooled"] = {"plv": pooled.locking, "threshold": pooled.threshold}
        if estimate.delay_ms is None:
            where = finding.key.removesuffix("_hemisphere")
            request.null(
                f"{finding.key}.delay_ms",
                _why_no_delay(finding),
                f"delay for the {where} hemisphere",
            )

    both = values["contralateral"]["coherence"], values["ipsilateral"]["coherence"]
    values["laterality_index"] = None if None in both else laterality(*both)
    if request.side is None:
        request.warn(
            "contralateral, ipsilateral and laterality_index are null because "
            f"{sides.UNKNOWN_SIDE}. The values are under left_hemisphere and right_hemisphere.",
            f"The hemispheres are only named left and right, because {sides.UNKNOWN_SIDE}.",
        )
    elif None in both:
        request.null("laterality_index", "it needs both hemispheres", "laterality index")
    elif not any(finding.estimate.significant for finding in findings):
        request.warn(
            "laterality_index compares two values that are both at chance.",
            "The laterality index compares two values that are both at chance.",
        )
    return values


def _why_no_delay(finding: present.Locking) -> str:
    estimate = finding.estimate
    lag_ms = finding.pooled.lag_ms if finding.pooled else estimate.best_lag_ms
    if not estimate.significant:
        return "the locking is no stronger than chance"
    if lag_ms >= estimate.lags_ms[-1]:
        return "the curve is still rising at the longest lag; raise max_delay_ms"
    if lag_ms > 0 and finding.pooled:
        low, high = finding.pooled.lag_ci_ms
        return f"its 95 % interval, {low:.0f} to {high:.0f} ms, spans most of the search"
    return (
        "the curve peaks at or before 0 ms, as it does with cross-talk, a shared artefact or a "
        "muscle that leads the cortex"
    )


def _methods(
    signals: Signals,
    intervals: list[Interval],
    findings: list[present.Locking],
    epochs: int,
    evoked: bool,
) -> str:
    request, settings = signals.request, signals.request.settings
    rejection = f" {artefacts_text(settings)}".rstrip()
    if settings.as_published:
        test = "Its largest value", ("random pairings of whole epochs")
    else:
        test = (
            f"{EVOKED_TEXT + ' ' if evoked else ''}For the test and the delay, phase differences "
            "were pooled over time as well as epochs. The largest pooled locking value",
            "surrogates in which each epoch was shifted by a random phase",
        )
    return (
        f"{signals.text} Their Hilbert phases, sampled at {signals.rate:g} Hz, were cut into "
        f"{settings.epoch_s:g} s epochs from {describe_intervals(request, intervals)}.{rejection} "
        f"The multi-phase locking value (Parmar et al. 2024) across {epochs} epochs was computed "
        f"between {list_text(finding.label for finding in findings)} and the EMG at lags of 0–"
        f"{settings.max_delay_ms:g} ms in one-sample steps, and averaged over the epoch. "
        f"{test[0]} was tested at α = {settings.alpha:g} against {settings.surrogates:,} "
        f"{test[1]}, each contributing its maximum over lags and "
        "electrodes. Where the test passed, the lag of the maximum was taken as the delay, with a "
        f"95 % percentile interval from {settings.bootstraps:,} bootstrap resamples of the epochs."
    )
