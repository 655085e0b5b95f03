"""From a recording to the desynchronisation of the mu rhythm before or during a movement."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.erd import figures
from analysis.erd.declaration import METHOD, Settings
from analysis.erd.peak import Peak, cross_validate, desynchronisation_test, find_peak
from analysis.erd.posterior import caution_posterior
from analysis.erd.power import erd_percent, periodogram
from analysis.erd.prepare import SHOWN_S, Trials, read_trials
from analysis.erd.timing import ErdWindows, choose_timing, place_intervals, timing_text
from analysis.measures import Curve
from analysis.report.words import p_cell, p_text, span_text
from analysis.request import Request
from analysis.result import MethodResult
from analysis.sensitivity import Detectable
from analysis.steps import sides
from analysis.steps.chance import require_surrogates
from analysis.steps.channels import EegChannels, choose_eeg
from analysis.steps.intervals import around, trial_moments
from analysis.steps.reading import Reader

__all__ = ["METHOD", "Settings", "run"]

_PEAK_KEYS = (
    "peak_channel",
    "mu_hz",
    "peak_erd_percent",
    "peak_site",
    "peak_side",
    "peak_lesion_relation",
    "peak_time_s",
    "mean_erd_percent",
    "mu_band_erd_percent",
    "beta_band_erd_percent",
)


def run(request: Request[Settings]) -> MethodResult:
    settings = request.settings
    require_surrogates(settings.surrogates, settings.alpha)
    onsets = trial_moments(request, "onset_time")
    request.require(len(onsets), settings.min_epochs, "trials", "Record more, or name more events.")
    eeg = choose_eeg(request, around(onsets, settings.active_s or (-settings.planning_s, 0.0)))
    reader = Reader(request, eeg)
    reader.require_band(max(settings.band_hz[1] + settings.half_width_hz, settings.beta_band_hz[1]))
    timing = choose_timing(request, eeg, onsets)
    trials = read_trials(request, reader, eeg, *place_intervals(request, timing, onsets))
    request.epochs_chosen(len(trials.active.epochs))

    search = (trials.rest, trials.active, trials.rate, settings.band_hz, settings.half_width_hz)
    peak = find_peak(*search)
    p_value, detectable_percent = desynchronisation_test(
        *search,
        paired=trials.paired,
        permutations=settings.surrogates,
        seed=settings.seed,
        alpha=settings.alpha,
    )
    significant = peak is not None and p_value <= settings.alpha
    electrodes = _electrode_table(request, eeg, trials)
    found = _peak_values(request, eeg, trials, timing, peak, electrodes) if peak else {}
    values: dict[str, Any] = {
        **{key: found.get(key) for key in _PEAK_KEYS},
        "cross_validated_erd_percent": cross_validate(
            *search, settings.folds, settings.repeats, settings.seed
        ),
        "p_value": p_value,
        "active_s": timing.active_s,
        "rest_s": timing.rest_s,
        "active_from": timing.source,
        "rest_epochs_used": len(trials.rest.epochs),
        "potential": _potential_values(timing),
    }
    _warn(request, values, significant)
    if peak and significant:
        fall = trials.rest_power[:, 0] - trials.active_power[:, 0]
        caution_posterior(reader, trials.used, fall, list(trials.sites.values())[peak.electrode])
    rhythm = "An alpha" if any(one.kind == "posterior" for one in request.cautions) else "The mu"

    tables = {"electrodes": electrodes}
    if peak:
        tables |= _peak_tables(settings, trials, timing, peak, found["peak_channel"])
    if timing.potential:
        course = {
            "time_s": timing.potential.times_s,
            "potential_uv": 1e6 * timing.potential.average_v,
        }
        tables["potential"] = pd.DataFrame(course)
    tables["epochs"] = pd.DataFrame(
        [(one.label, kind, one.start_s, one.stop_s) for kind, one in trials.used],
        columns=["epoch", "interval", "start_s", "stop_s"],
    )
    return MethodResult(
        title=METHOD.title,
        verdict=_verdict(settings, values, found["location"] if significant else None, rhythm),
        significant=significant,
        epochs_used=len(trials.active.epochs),
        values=values,
        methods=_methods(request, trials, timing),
        summary=_summary(settings, eeg, values, electrodes, significant),
        tables=tables,
        plots=figures.plots(settings, eeg, timing, values, tables, significant),
        detectable=Detectable(detectable_percent, "a lasting ERD of {} at one electrode", "%"),
        curves=list(_curves(eeg, tables)),
    )


def _curves(eeg: EegChannels, tables: dict[str, pd.DataFrame]) -> Iterator[Curve]:
    if (table := tables.get("curve")) is not None:
        percent, site = table["erd_percent"].to_numpy(), table["channel"].iloc[0]
        yield Curve("erd_curve", percent, {"time_s": table["time_s"]}, "ERD", "%", site)
    if (table := tables.get("potential")) is not None:
        course_uv = table["potential_uv"].to_numpy()
        yield Curve("potential", course_uv, {"time_s": table["time_s"]}, "Potential", "µV")
    for band, rows in tables["electrodes"].groupby("band", sort=False):
        scalp = rows["erd_percent"], eeg.names, eeg.positions
        yield Curve.over_scalp(f"scalp_{band}", *scalp, label=f"ERD of the {band} band", unit="%")


def _electrode_table(request: Request[Settings], eeg: EegChannels, trials: Trials) -> pd.DataFrame:
    settings = request.settings
    rows = []
    for column, (band, hz) in enumerate(
        (("mu", settings.band_hz), ("beta", settings.beta_band_hz))
    ):
        rest, active = trials.rest_power[:, column], trials.active_power[:, column]
        if (stop := settings.bandstop_hz) and stop[0] < hz[1] and hz[0] < stop[1]:
            request.warn(f"The {band} band lacks {span_text(stop)}, which bandstop_hz removed.")
        part = {
            "channel": eeg.names,
            "location": [sides.describe(request, eeg.hemisphere(r)) for r in range(len(eeg.names))],
            "band": band,
            "rest_power_uv2": 1e12 * rest,
            "active_power_uv2": 1e12 * active,
            "erd_percent": erd_percent(rest, active),
        }
        rows.append(pd.DataFrame(part))
    return pd.concat(rows, ignore_index=True)


def _peak_values(
    request: Request[Settings],
    eeg: EegChannels,
    trials: Trials,
    timing: ErdWindows,
    peak: Peak,
    electrodes: pd.DataFrame,
) -> dict[str, Any]:
    site, row = list(trials.sites.items())[peak.electrode]
    hemisphere = eeg.hemisphere(row)
    mu, beta = electrodes.loc[electrodes["channel"] == eeg.names[row], "erd_percent"]
    offset_s = (peak.sample - trials.active.inside.start) / trials.rate
    return {
        "peak_channel": eeg.names[row],
        "mu_hz": peak.frequency_hz,
        "peak_erd_percent": peak.erd_percent,
        "peak_site": site,
        "peak_side": sides.relation(request, hemisphere) if hemisphere else "midline",
        "peak_lesion_relation": sides.lesion_relation(request, hemisphere),
        "peak_time_s": round(timing.active_s[0] + offset_s, 3),
        "mean_erd_percent": peak.mean_erd_percent,
        "mu_band_erd_percent": mu,
        "beta_band_erd_percent": beta,
        "location": sides.describe(request, hemisphere),
    }


def _potential_values(timing: ErdWindows) -> dict[str, float] | None:
    if timing.potential is None or timing.potential.start_s is None:
        return None
    return {"onset_s": timing.potential.start_s, "amplitude_uv": 1e6 * timing.potential.amplitude_v}


def _warn(request: Request[Settings], values: dict[str, Any], significant: bool) -> None:
    if values["peak_channel"] is None:
        request.null(
            ["peak_channel", "mu_hz", "peak_erd_percent", "the other values at the peak"],
            "the band's power fell at no electrode",
            "peak of ERD",
        )
    elif values["peak_side"] is None:
        request.null("peak_side", sides.UNKNOWN_SIDE, sides.RELATION)
    if significant:
        if values["mu_hz"] in request.settings.band_hz:
            request.warn(
                "mu_hz is at the edge of band_hz, so the rhythm may lie outside the band.",
                f"The rhythm was found at {values['mu_hz']:g} Hz, the edge of the band searched, "
                "so it may lie outside. The setting band_hz widens the search.",
            )
        return
    if values["peak_channel"]:
        request.warn(
            "peak_channel, mu_hz and peak_erd_percent describe a fall that is within chance: the "
            "paper's search finds such a peak in noise too. See cross_validated_erd_percent.",
            "The peak ERD, with its electrode and frequency, is within chance: the paper's search "
            "finds such a peak in noise too. Go by the cross-validated ERD.",
        )
    if request.event and not request.settings.active_s:
        request.warn(
            "The event was assumed to be a movement's onset, with planning before it and rest "
            "before that. For a cue, place the intervals, as in --set active_s=1,4 --set "
            "rest_event=NAME."
        )


def _peak_tables(
    settings: Settings, trials: Trials, timing: ErdWindows, peak: Peak, channel: str
) -> dict[str, pd.DataFrame]:
    samples = np.arange(len(peak.curve_percent)) - trials.active.inside.start
    times_s = np.round(timing.active_s[0] + samples / trials.rate, 6)
    shown = (times_s >= timing.active_s[0] - SHOWN_S) & (times_s <= timing.active_s[1] + SHOWN_S)
    curve = {"time_s": times_s[shown], "erd_percent": peak.curve_percent[shown]}
    top_hz = max(settings.band_hz[1], settings.beta_band_hz[1])
    frequencies = np.arange(round(5 * settings.band_hz[0]), round(10 * top_hz) + 1) / 10
    spectra = {
        f"{name}_uv2_per_hz": 1e12
        * periodogram(part.data[:, peak.electrode], trials.rate, frequencies).mean(axis=0)
        for name, part in (("rest", trials.rest), ("active", trials.active))
    }
    return {
        "curve": pd.DataFrame({"channel": channel, **curve}),
        "spectra": pd.DataFrame({"channel": channel, "frequency_hz": frequencies, **spectra}),
    }


def _verdict(settings: Settings, values: dict[str, Any], location: str | None, rhythm: str) -> str:
    p_value = p_text(values["p_value"])
    if location is None:
        return (
            f"No desynchronisation was found: power at {span_text(settings.band_hz)} fell from "
            f"rest by no more than chance ({p_value})."
        )
    return (
        f"{rhythm} rhythm ({values['mu_hz']:.1f} Hz) desynchronises, most at "
        f"{values['peak_channel']} ({location}): its power falls by "
        f"{values['peak_erd_percent']:.0f} % at the peak, and by "
        f"{values['cross_validated_erd_percent']:.0f} % when cross-validated ({p_value})."
    )


def _summary(
    settings: Settings,
    eeg: EegChannels,
    values: dict[str, Any],
    electrodes: pd.DataFrame,
    passed: bool,
) -> dict[str, pd.DataFrame]:
    central = [eeg.names[row] for row in eeg.rows(("C3", "Cz", "C4")).values()]
    peak = {
        "Electrode": values["peak_channel"],
        "Mu (Hz)": values["mu_hz"],
        "Peak ERD (%)": values["peak_erd_percent"],
        "Cross-validated (%)": values["cross_validated_erd_percent"],
        "p": p_cell(values["p_value"]),
        "Active": span_text(values["active_s"], "s"),
        "Rest": span_text(values["rest_s"], "s"),
    }
    heading = "Result"
    if values["peak_channel"] and not passed:
        heading = "As published, for comparison only: noise has such a peak too"
    summary = {heading: pd.DataFrame([peak])}
    rows = []
    for channel in dict.fromkeys(filter(None, [values["peak_channel"], *central])):
        mu, beta = electrodes[electrodes["channel"] == channel].to_dict("records")
        rows.append(
            {
                "Electrode": f"{channel} ({mu['location']})",
                f"Mu, {span_text(settings.band_hz)}": mu["erd_percent"],
                f"Beta, {span_text(settings.beta_band_hz)}": beta["erd_percent"],
            }
        )
    if rows:
        summary["ERD (%) over whole bands and the whole active interval"] = pd.DataFrame(rows)
    return summary


def _methods(request: Request[Settings], trials: Trials, timing: ErdWindows) -> str:
    settings = request.settings
    rest, active = len(trials.rest.epochs), len(trials.active.epochs)
    used = f"{active} trials" if trials.paired else f"{active} active and {rest} rest intervals"
    swaps = "swaps of rest and active within trials" if trials.paired else "relabellings"
    return (
        f"{trials.methods} {timing_text(request, timing)} From {used}, the electrode with the "
        f"largest fall in {span_text(settings.band_hz)} periodogram power was chosen among "
        f"{len(trials.sites)}, and then its frequency of largest fall (Fu, Daly and Çavuşoğlu "
        f"2006). Power at that frequency ± {settings.half_width_hz:g} Hz (zero-phase second-order "
        "Butterworth filter, Hilbert envelope) was averaged over trials, and the peak of "
        "ERD % = 100 (rest − active) / rest was taken within the active interval. Because that "
        f"choice inflates the peak, it was also cross-validated ({settings.folds} folds, "
        f"{settings.repeats} repeats): electrode, frequency and moment were chosen on other trials "
        "than those measured. "
        "The largest t statistic of log power over electrodes and frequencies was "
        f"tested, one-sided at α = {settings.alpha:g}, against {settings.surrogates:,} random "
        f"{swaps}. ERD over whole bands used Welch's method (Hann windows of up to 1 s, half "
        "overlapping)."
    )
