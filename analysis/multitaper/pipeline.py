"""The multitaper method: EEG-EMG coherence over the motor cortex, after Krauth et al. 2019."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.cleaning.cautions import around_peak, examine
from analysis.measures import Curve
from analysis.multitaper import figures
from analysis.multitaper.declaration import METHOD, Settings
from analysis.multitaper.measure import TaperedCoherence, measure
from analysis.multitaper.prepare import Prepared, prepare
from analysis.report.words import list_text, muscle_text, p_text, span_text
from analysis.request import Request
from analysis.result import MethodResult
from analysis.sensitivity import detectable_coherence
from analysis.steps import sides
from analysis.steps.chance import laterality

__all__ = ["METHOD", "Settings", "run"]


def run(request: Request[Settings]) -> MethodResult:
    data = prepare(request)
    found = measure(request, data)
    significant = found.p_value <= request.settings.alpha
    peak = _describe(request, data, found, *found.peak)
    if significant:
        band_hz = around_peak(peak["frequency_hz"], data.rate_hz)
        examine(data.reader, data.plan.spans, data.weights[found.peak[0]], data.muscle, band_hz)
    estimates = (len(data.labels) - data.evoked) * data.eeg_spectra.shape[2]
    by_side = _peaks_by_side(request, data, found)
    values = {
        "muscle": data.muscle.name,
        "peak": peak,
        "equalised_peak": found.equalised_peak,
        "p_value": found.p_value,
        "corrected_limit": found.corrected_limit,
        "significant_bins": int(found.passed.sum()),
        "significant_bins_by_chance": found.bins_by_chance,
        "significant_bins_corrected": int(found.passed_corrected.sum()),
        "bins_tested": found.passed.size,
        **by_side,
        **_laterality(request, data, found, by_side, significant),
        "epoching": data.plan.kind,
        "epochs_per_draw": found.epochs_per_draw,
        "blink_components_removed": len(data.blinks.components) if data.blinks else 0,
    }
    return MethodResult(
        title=METHOD.title,
        verdict=_verdict(request, data, found, peak, significant),
        significant=significant,
        epochs_used=len(data.labels),
        values=values,
        methods=_methods(request, data, found),
        summary=_summary(values),
        tables=_tables(request, data, found),
        plots=figures.plots(request, data, found),
        detectable=None if significant else detectable_coherence(estimates, found.corrected_limit),
        curves=list(_curves(request, data, found)),
    )


def _curves(request: Request, data: Prepared, found: TaperedCoherence) -> Iterator[Curve]:
    """Spectra are the mean of a hemisphere's searched sites: its best one would flatter it."""
    eeg, muscle, axes = data.eeg, data.muscle.name, {"frequency_hz": data.frequencies_hz}
    searched = np.where(found.at_mains, np.nan, found.drawn[list(found.sites.values())])
    for region, side in (sides.hemispheres(request) or {"left": "left", "right": "right"}).items():
        if (within := _rows_in(data, found, side)).any():
            mean = searched[within].mean(axis=0)
            yield Curve("spectrum", mean, axes, "Coherence", region=region, muscle=muscle)
    for band, (_, means) in figures.band_means(data, found).items():
        label = f"Mean {band} coherence"
        yield Curve.over_scalp(
            f"scalp_{band}", means, eeg.names, eeg.positions, label=label, muscle=muscle
        )


def _describe(
    request: Request, data: Prepared, found: TaperedCoherence, row: int, column: int
) -> dict[str, Any]:
    hemisphere = data.eeg.hemisphere(row)
    return {
        "channel": data.eeg.names[row],
        "site": next(site for site, its_row in found.sites.items() if its_row == row),
        "frequency_hz": data.frequencies_hz[column],
        "coherence": found.drawn[row, column],
        "coherence_all_epochs": found.whole[row, column],
        "location": sides.describe(request, hemisphere),
    }


def _rows_in(data: Prepared, found: TaperedCoherence, hemisphere: str) -> np.ndarray:
    """Which of the searched sites lie in a hemisphere; the midline is in neither."""
    return np.array([data.eeg.hemisphere(row) == hemisphere for row in found.sites.values()])


def _peaks_by_side(request: Request, data: Prepared, found: TaperedCoherence) -> dict[str, Any]:
    peaks: dict[str, Any] = {"contralateral": None, "ipsilateral": None}
    rows = list(found.sites.values())
    for relation in peaks:
        hemisphere = sides.hemispheres(request).get(relation)
        if hemisphere is None:
            request.null(relation, sides.UNKNOWN_SIDE, sides.RELATION)
            continue
        within = _rows_in(data, found, hemisphere)
        if not within.any():
            request.null(
                relation, "no searched electrode lies in that hemisphere", f"{relation} peak"
            )
            continue
        values = np.where(within[:, np.newaxis], found.searched(found.drawn), -1.0)
        site, column = np.unravel_index(np.argmax(values), values.shape)
        peaks[relation] = _describe(request, data, found, rows[site], found.bins[column]) | {
            "significant": bool(found.passed_corrected[site, column]),
            "significant_bins": int(found.passed[within].sum()),
        }
    return peaks


def _laterality(
    request: Request,
    data: Prepared,
    found: TaperedCoherence,
    by_side: dict[str, Any],
    significant: bool,
) -> dict[str, Any]:
    """Ours, from each side's maximum; and the paper's, with the bins that fail set to zero."""
    kept = np.where(found.passed, found.searched(found.drawn), 0.0)
    ours = published = None
    if None in by_side.values():
        why = sides.UNKNOWN_SIDE if request.side is None else "it takes both sides"
        request.null("laterality_index", why, "laterality index")
    else:
        hemispheres = sides.hemispheres(request).values()
        published = laterality(*(kept[_rows_in(data, found, one)].max() for one in hemispheres))
        if published is None:
            request.null(
                "published.laterality_index",
                "no bin passes on either side",
                "laterality index as published",
            )
        if significant:
            ours = laterality(*(peak["coherence"] for peak in by_side.values()))
        else:
            request.null(
                "laterality_index",
                "no coherence above chance was found to compare",
                "laterality index",
            )
    return {
        "laterality_index": ours,
        "published": {
            "peak_coherence": kept.max(),
            "significant_bins": int(found.passed.sum()),
            "laterality_index": published,
        },
    }


def _verdict(
    request: Request[Settings],
    data: Prepared,
    found: TaperedCoherence,
    peak: dict,
    significant: bool,
) -> str:
    muscle, band = muscle_text(data.muscle.name), span_text(request.settings.band_hz)
    where = f"{peak['site']} ({peak['location']}) and {peak['frequency_hz']:.1f} Hz"
    test = f"{p_text(found.p_value)}, corrected for {found.passed.size} bins"
    if significant:
        return f"Coherence with {muscle} peaks at {peak['coherence']:.3f} at {where}; {test}."
    return (
        f"No coherence with {muscle} above chance was found in {band}: the largest value, "
        f"{peak['coherence']:.3f} at {where}, has {test}."
    )


def _methods(request: Request[Settings], data: Prepared, found: TaperedCoherence) -> str:
    settings = request.settings
    samples, tapers = data.emg_epochs.shape[1], data.eeg_spectra.shape[2]
    smoothing_hz = settings.time_half_bandwidth / settings.epoch_s
    null = "surrogates in which each epoch was shifted by a random phase"
    null = ("random pairings of EEG and EMG epochs") if settings.as_published else null
    return (
        f"Epochs of {settings.epoch_s:g} s ({samples} samples at {data.rate_hz:g} Hz) "
        f"{data.plan.words}. {data.words} Magnitude-squared coherence between each electrode and "
        f"the EMG of {muscle_text(data.muscle.name)} was estimated with {tapers} Slepian tapers "
        f"(±{smoothing_hz:.2f} Hz, in steps of {data.rate_hz / samples:.2f} Hz) and averaged over "
        f"{settings.draws} draws of {found.epochs_per_draw} epochs "
        f"{'with' if settings.with_replacement else 'without'} replacement, after Krauth et al. "
        f"(2019). The search covered {span_text(settings.band_hz)} ({len(found.bins)} bins) at "
        f"{list_text(found.sites)}. A bin was counted as significant, without correction, above "
        f"{100 * (1 - settings.alpha):g} % of {settings.permutations} permutations in which the "
        "EMG was cut from a random starting point and averaged over the same draws. The peak was "
        f"tested at α = {settings.alpha:g} by comparing its coherence over all epochs with the "
        f"maximum over all searched bins in {settings.surrogates} {null}. "
        "For comparing sessions, each draw's own peak was also averaged, over draws "
        "without replacement. Laterality was (contralateral − ipsilateral) / (contralateral + "
        "ipsilateral) of each hemisphere's maximum, leaving out the midline."
    )


def _summary(values: dict[str, Any]) -> dict[str, pd.DataFrame]:
    peaks = [values[side] for side in ("contralateral", "ipsilateral") if values[side]]
    if all(peak["channel"] != values["peak"]["channel"] for peak in peaks):
        above = values["peak"]["coherence_all_epochs"] > values["corrected_limit"]
        peaks.insert(0, values["peak"] | {"significant": bool(above)})
    headings = {
        "location": "Where",
        "channel": "Electrode",
        "frequency_hz": "Frequency (Hz)",
        "coherence": "Coherence, mean of draws",
        "coherence_all_epochs": "Over all epochs",
        "significant": "Above the corrected limit",
    }
    extent = {
        "Bins tested": values["bins_tested"],
        "Significant, uncorrected": values["significant_bins"],
        "Expected by chance": round(values["significant_bins_by_chance"]),
        "Significant, corrected": values["significant_bins_corrected"],
        "Laterality index": values["laterality_index"],
        "Equalised peak": values["equalised_peak"],
    }
    return {
        "Peaks": pd.DataFrame(peaks)[list(headings)].rename(columns=headings),
        "Extent and side": pd.DataFrame([extent]),
    }


def _tables(request: Request, data: Prepared, found: TaperedCoherence) -> dict[str, pd.DataFrame]:
    names, frequencies = np.array(data.eeg.names), data.frequencies_hz
    rows = list(found.sites.values())
    locations = [sides.describe(request, data.eeg.hemisphere(row)) for row in rows]
    spectra = {
        "channel": np.repeat(names, len(frequencies)),
        "frequency_hz": np.tile(frequencies, len(names)),
        "coherence": found.drawn.ravel(),
        "coherence_all_epochs": found.whole.ravel(),
    }
    tested = {
        "site": np.repeat(list(found.sites), len(found.bins)),
        "channel": np.repeat(names[rows], len(found.bins)),
        "location": np.repeat(locations, len(found.bins)),
        "frequency_hz": np.tile(frequencies[found.bins], len(rows)),
        "coherence": found.searched(found.drawn).ravel(),
        "limit": found.bin_limits.ravel(),
        "significant": found.passed.ravel(),
        "coherence_all_epochs": found.searched(found.whole).ravel(),
        "significant_corrected": found.passed_corrected.ravel(),
    }
    places = dict(zip(("x_m", "y_m", "z_m"), data.eeg.positions.round(5).T, strict=True))
    bands = [
        pd.DataFrame({"band": band, "channel": names, "coherence": means} | places)
        for band, (_, means) in figures.band_means(data, found).items()
    ]
    tables = {
        "coherence": pd.DataFrame(spectra),
        "tested_bins": pd.DataFrame(tested),
        "epochs": pd.DataFrame({"epoch": data.labels}),
    }
    if bands:
        tables["bands"] = pd.concat(bands, ignore_index=True)
    if data.plan.search:
        tables["onsets"] = pd.DataFrame({"time_s": data.plan.search.times_s})
    return tables
