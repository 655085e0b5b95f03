"""From a recording to time-frequency EEG-EMG coherence and the behaviour that went with it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from analysis.ar_coherence import figures
from analysis.ar_coherence.declaration import METHOD, Settings
from analysis.ar_coherence.measure import ReachCoherence, measure
from analysis.ar_coherence.model import Floats
from analysis.ar_coherence.prepare import TrialData, choose_intervals, read_epochs
from analysis.ar_coherence.reaches import behaviour_values, reach_table, read_reaches
from analysis.ar_coherence.tables import curves, tidy_tables
from analysis.cleaning.cautions import examine
from analysis.report.words import list_text, muscle_text, muscle_title, p_cell, p_text, span_text
from analysis.request import Request
from analysis.result import MethodResult
from analysis.sensitivity import Detectable, possible
from analysis.steps import sides
from analysis.steps.chance import require_surrogates
from rig.dsp.spectra import in_band

__all__ = ["METHOD", "Settings", "run"]

_LEAST_PROMINENCE = 0.05  # of a hump's own height
_MOST_PLACES_SHOWN = 5


def run(request: Request[Settings]) -> MethodResult:
    settings = request.settings
    require_surrogates(settings.surrogates, settings.alpha)
    intervals, placed = choose_intervals(request)
    epochs = read_epochs(request, intervals, placed)
    request.epochs_chosen(len(epochs.eeg))
    found = measure(request, epochs)
    reaches = read_reaches(request, intervals)
    tables = tidy_tables(request, epochs, found) | {"reaches": reach_table(reaches)}

    values: dict[str, Any] = {"p_value": found.p_values.min()}
    for band in settings.bands_hz:
        values[band], values[f"{band}_hz"] = _band_values(request, epochs, found, band)
    regions = tables["regions"].astype(object)
    values |= {
        "regions": regions.where(regions.notna(), None).to_dict("records"),
        "behaviour": behaviour_values(request, tables["reaches"]),
        "order": found.order,
        "model_rate_hz": epochs.rate,
    }
    peaks = {
        band: (epochs.channels.names.index(peak["channel"]), epochs.muscles.index(peak["muscle"]))
        for band in settings.bands_hz
        if (peak := values[band]["peak"])
    }
    return MethodResult(
        title=METHOD.title,
        verdict=_verdict(settings, values),
        significant=bool(values["p_value"] <= settings.alpha),
        epochs_used=len(epochs.eeg),
        values=values,
        methods=_methods(settings, epochs, found, bool(reaches)),
        summary=_evidence(settings, tables) | _summary(settings, values, found, epochs.muscles),
        tables=tables,
        plots=figures.plots(settings, epochs, found, reaches, tables["reaches"], peaks),
        detectable=Detectable(possible(found.detectable), "a coherence of about {} over a band"),
        curves=list(curves(request.settings, epochs, found)),
    )


def _band_values(
    request: Request[Settings], epochs: TrialData, found: ReachCoherence, band: str
) -> tuple[dict[str, Any], float | None]:
    """A band's entry in results.json, and the frequency of its peak."""
    settings, channels = request.settings, epochs.channels
    column, count = list(settings.bands_hz).index(band), len(channels.names)
    coherence, p_values = found.bands[..., column], found.p_values[..., column]
    significant = bool(p_values.min() <= settings.alpha)
    # Overall means are over the regions, so that they do not depend on the size of the cap.
    overall = slice(count, None) if found.regions else slice(count)
    values: dict[str, Any] = {
        "coherence": coherence[overall].mean(),
        "chance_level": found.band_chance[overall, :, column].mean(),
        "p_value": p_values.min(),
        "significant": significant,
        "peak": None,
    }
    if not significant:
        request.null([f"{band}.peak", f"{band}_hz"], "the band is at chance", f"{band} peak")
        return values, None

    excess = (coherence - found.band_chance[..., column])[:count]
    passed = p_values[:count] <= settings.alpha
    best = np.where(passed, excess, -np.inf) if passed.any() else excess
    row, muscle = (int(index) for index in np.unravel_index(best.argmax(), best.shape))
    reader, band_hz = epochs.reader, settings.bands_hz[band]
    scalp, source = epochs.weights[row], reader.sources[muscle]
    examine(reader, epochs.intervals, scalp, source, band_hz, allows_for_amplitude=False)
    values["peak"] = {
        "channel": channels.names[row],
        "location": sides.describe(request, channels.hemisphere(row)),
        "muscle": epochs.muscles[muscle],
        "coherence": coherence[row, muscle],
        "chance_level": found.band_chance[row, muscle, column],
        "p_value": p_values[row, muscle],
    }
    summit_hz = _summit_hz(settings, band, found.frequencies_hz, found.spectra[row].mean(axis=0))
    if summit_hz is None:
        request.null(
            f"{band}_hz",
            "the band holds only the flank of a peak that lies outside it",
            f"peak frequency in {band}",
        )
    return values, summit_hz


def _summit_hz(
    settings: Settings, band: str, frequencies_hz: Floats, spectrum: Floats
) -> float | None:
    """The top of the band's own hump, which may lie just outside it but not in the other band.

    Ripples finer than a window resolves are smoothed away, and those on a flank do not count.
    """
    resolution_hz = 1 / settings.fit_window_s
    smooth = ndimage.gaussian_filter1d(spectrum, resolution_hz / settings.step_hz, mode="nearest")
    low_hz, high_hz = settings.bands_hz[band]
    near = in_band(frequencies_hz, (low_hz - resolution_hz, high_hz + resolution_hz))
    taken = np.any([in_band(frequencies_hz, edges) for edges in settings.bands_hz.values()], axis=0)
    allowed = in_band(frequencies_hz, (low_hz, high_hz)) | (near & ~taken)
    summits = signal.find_peaks(smooth, prominence=_LEAST_PROMINENCE * smooth)[0]
    summits = summits[allowed[summits]]
    return float(frequencies_hz[summits[smooth[summits].argmax()]]) if len(summits) else None


def _verdict(settings: Settings, values: dict[str, Any]) -> str:
    present, absent = [], []
    for band, edges_hz in settings.bands_hz.items():
        name, peak = f"{band} ({span_text(edges_hz)})", values[band]["peak"]
        if peak is None:
            absent.append(name)
            continue
        flank = "" if values[f"{band}_hz"] else ", though with no peak of its own"
        present.append(
            f"in {name}{flank}, most between {peak['channel']} ({peak['location']}) and the "
            f"{muscle_text(peak['muscle'])} ({peak['coherence']:.3f} against a chance level of "
            f"{peak['chance_level']:.3f}, {p_text(values[band]['p_value'])})"
        )
    if not present:
        return (
            f"EEG–EMG coherence was no stronger than chance in {' or '.join(absent)} "
            f"({p_text(values['p_value'])})."
        )
    but = "".join(f", but not beyond chance in {name}" for name in absent)
    return f"EEG and EMG are coherent {', and '.join(present)}{but}."


def _evidence(settings: Settings, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """What passed the test, or else came nearest. A region's mean can drown one electrode."""
    electrodes, regions = tables["electrodes"], tables["regions"]
    named = [electrodes.assign(place=electrodes["channel"] + " (" + electrodes["location"] + ")")]
    if len(regions):
        named.append(regions.assign(place=regions["region"] + " region"))
    places = pd.concat(named).assign(excess=lambda all_: all_["coherence"] - all_["chance_level"])
    places = places.sort_values(["p_value", "excess"], ascending=[True, False])
    rows = []
    for band in settings.bands_hz:
        own = places[places["band"] == band]
        passed = own["p_value"] <= settings.alpha
        shown = own[passed].head(_MOST_PLACES_SHOWN) if passed.any() else own.head(1)
        rows += [
            {
                "Band": band,
                "Where": one["place"],
                "Muscle": muscle_text(one["muscle"]),
                "Coherence": one["coherence"],
                "Chance level": one["chance_level"],
                "Corrected p": p_cell(one["p_value"]),
                "Above chance": bool(passed.any()),
            }
            for one in shown.to_dict("records")
        ]
    return {"The strongest places in each band": pd.DataFrame(rows)}


def _summary(
    settings: Settings, values: dict[str, Any], found: ReachCoherence, muscles: list[str]
) -> dict[str, pd.DataFrame]:
    summary = {}
    first = len(found.bands) - len(found.regions)
    for column, (band, edges_hz) in enumerate(settings.bands_hz.items()):
        rows = []
        for place, region in enumerate(found.regions, start=first):
            cells = {
                muscle_title(muscle): f"{coherence:.3f} ({p_text(p_value)})"
                for muscle, coherence, p_value in zip(
                    muscles,
                    found.bands[place, :, column],
                    found.p_values[place, :, column],
                    strict=True,
                )
            }
            chance = f"{found.band_chance[place, :, column].mean():.3f}"
            rows.append({"Region": region.label, **cells, "Chance level": chance})
        if rows:
            heading = (
                f"Averaged over the paper's regions: {band}, {span_text(edges_hz)} (corrected p)"
            )
            summary[heading] = pd.DataFrame(rows)
    if values["behaviour"]["reaches"]:
        headings = (
            "Reaches",
            "Arrived",
            "Duration (s)",
            "Lateral deviation (mm)",
            "Mean force (N)",
            "Peak force (N)",
        )
        summary["Behaviour"] = pd.DataFrame([list(values["behaviour"].values())], columns=headings)
    return summary


def _methods(
    settings: Settings, epochs: TrialData, found: ReachCoherence, has_reaches: bool
) -> str:
    chosen = "" if isinstance(settings.order, int) else f", chosen by {settings.order.upper()},"
    bands = list_text(f"{band} ({span_text(hz)})" for band, hz in settings.bands_hz.items())
    regions = f", and within {len(found.regions)} scalp regions" if found.regions else ""
    behaviour = (
        " Lateral deviation is the root-mean-square distance of the hand from the line between "
        "the start and the target, from onset until it arrived or time ran out. Force is the "
        "component along that line, relative to rest before the cue."
    )
    return (
        f"{epochs.methods} For each of {len(epochs.channels.names)} electrodes, each muscle, epoch "
        f"and boxcar window of {1000 * settings.fit_window_s:g} ms "
        f"({1000 * settings.fit_overlap_s:g} ms overlap), a bivariate autoregressive model of "
        f"order {found.order}{chosen} was fitted by least squares (Fang et al. 2009). Models that "
        "were unstable, or rang for longer than half a window, were damped. Auto- and "
        "cross-spectra were averaged over epochs, and magnitude-squared coherence was formed at "
        f"{span_text(settings.range_hz)} in steps of {settings.step_hz:g} Hz. It was averaged over "
        f"the windows centred from {span_text(settings.average_s, 's')}, over {bands}{regions}. "
        f"Chance was estimated from {settings.surrogates:,} random re-pairings of EEG and EMG "
        f"among blocks of about four consecutive epochs. Band means were tested at α = "
        f"{settings.alpha:g} against each re-pairing's largest standard score over electrodes, "
        "regions, muscles and bands; critical values in maps and spectra are uncorrected. Band "
        "power was taken from the Fourier transform of each epoch, scaled by its mean amplitude."
        + (behaviour if has_reaches else "")
    )
