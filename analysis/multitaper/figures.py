"""The figures of the multitaper report."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from analysis.multitaper.declaration import Settings
from analysis.multitaper.epochs import EpochPlan, OnsetSearch
from analysis.multitaper.measure import TaperedCoherence
from analysis.multitaper.prepare import Prepared, RemovedBlinks
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import span_text
from analysis.request import Request
from analysis.result import Plot
from analysis.steps import sides
from rig.body.sides import Side
from rig.dsp.spectra import in_band

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BANDS_HZ = {"alpha": (8.0, 12.0), "beta": (12.0, 30.0), "gamma": (30.0, 40.0)}

BandMeans = dict[str, tuple[tuple[float, float], NDArray[np.float64]]]


def band_means(data: Prepared, found: TaperedCoherence) -> BandMeans:
    """Edges and each electrode's mean coherence, for the bands that the spectra cover."""
    frequencies, step_hz = data.frequencies_hz, data.rate_hz / data.emg_epochs.shape[1]
    means = {}
    for name, edges in BANDS_HZ.items():
        bins = in_band(frequencies, edges) & ~found.at_mains
        covered = frequencies[0] - step_hz <= edges[0] and edges[1] <= frequencies[-1] + step_hz
        if covered and bins.any():
            means[name] = edges, found.drawn[:, bins].mean(axis=1)
    return means


def plots(request: Request[Settings], data: Prepared, found: TaperedCoherence) -> list[Plot]:
    result = [
        Plot(
            "spectra",
            "Coherence at the best electrode of each hemisphere; the searched band is shaded. "
            "Left: the published estimate, with each bin's uncorrected limit (dotted). Right: all "
            "epochs at once, with the limit for the whole search, which gives the verdict.",
            partial(_spectra, request, data, found),
        ),
        Plot(
            "tested_bins",
            f"Every searched bin. Dots pass the uncorrected test, as about "
            f"{found.bins_by_chance:.0f} would by chance; rings pass the corrected one.",
            partial(_tested_bins, data, found),
        ),
    ]
    if means := band_means(data, found):
        caption = (
            "Mean coherence in each band on one scale, nose up and left on the left. No threshold "
            "is applied. The ring marks the peak's electrode."
        )
        result.append(Plot("scalp_maps", caption, partial(_scalp_maps, data, found, means)))
    if data.blinks:
        caption = "What ICA removed: each component's scalp map, and one epoch before and after."
        result.append(Plot("blinks", caption, partial(_blinks, data, data.blinks)))
    if data.plan.search:
        caption = "The first stretch searched for EMG onsets. Shaded windows became epochs."
        result.append(Plot("onsets", caption, partial(_onsets, data.plan, data.plan.search)))
    return result


def _spectra(request: Request[Settings], data: Prepared, found: TaperedCoherence) -> Figure:
    figure, ((left, right),) = style.new_figure(1, 2, 3.6, sharey=True)
    rows, best = list(found.sites.values()), found.searched(found.drawn).max(axis=1)
    shown: dict[Side | None, int] = {}
    for site in np.argsort(-best).tolist():
        hemisphere = data.eeg.hemisphere(rows[site])
        if hemisphere not in shown and (hemisphere or not shown):
            shown[hemisphere] = int(site)
    frequencies = data.frequencies_hz
    for hemisphere, site in shown.items():
        first = sides.hemispheres(request).get("contralateral", "left")
        colour = style.CONTRALATERAL if hemisphere == first else style.IPSILATERAL
        colour = colour if hemisphere else style.COLOURS[2]
        label = f"{list(found.sites)[site]} ({sides.describe(request, hemisphere)})"
        for axes, values in ((left, found.drawn), (right, found.whole)):
            curve = np.where(found.at_mains, np.nan, values[rows[site]])
            axes.plot(frequencies, curve, color=colour, label=label if axes is right else None)
        limits = np.full(len(frequencies), np.nan)
        limits[found.bins] = found.bin_limits[site]
        left.plot(frequencies, limits, ":", color=colour, linewidth=1.2)
    band_hz = request.settings.band_hz
    right.hlines(found.corrected_limit, *band_hz, style.CHANCE, "dashed", label="corrected limit")
    left.set(title=f"Mean of draws of {found.epochs_per_draw} epochs", ylabel="Coherence (squared)")
    right.set(title=f"All {len(data.labels)} epochs", ylim=(0, None))
    for axes in (left, right):
        axes.axvspan(*band_hz, color=style.SHADE, zorder=0)
        axes.set(xlabel="Frequency (Hz)", xlim=(0, frequencies[-1] + 0.5))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _tested_bins(data: Prepared, found: TaperedCoherence) -> Figure:
    figure, ((axes,),) = style.new_figure(height_in=1.2 + 0.17 * len(found.sites))
    columns = np.arange(found.bins[0], found.bins[-1] + 1)
    values = np.where(
        found.at_mains[columns], np.nan, found.drawn[list(found.sites.values())][:, columns]
    )
    half_hz = data.rate_hz / data.emg_epochs.shape[1] / 2
    low_hz, high_hz = data.frequencies_hz[columns[[0, -1]]]
    extent = (low_hz - half_hz, high_hz + half_hz, len(values) - 0.5, -0.5)
    image = axes.imshow(values, aspect="auto", extent=extent, vmin=0, interpolation="nearest")
    for passed, marker, size in ((found.passed, ".", 3), (found.passed_corrected, "o", 7)):
        sites, bins = np.nonzero(passed)
        axes.plot(
            data.frequencies_hz[found.bins[bins]],
            sites,
            marker,
            markersize=size,
            color="white",
            fillstyle="none" if marker == "o" else "full",
        )
    axes.set_yticks(range(len(found.sites)), list(found.sites), fontsize=8)
    axes.set_xlabel("Frequency (Hz)")
    figure.colorbar(image, label="Coherence (squared)")
    return figure


def _scalp_maps(data: Prepared, found: TaperedCoherence, means: BandMeans) -> Figure:
    figure, (row,) = style.new_figure(1, len(means), 3.0)
    everything = np.array([values for _, values in means.values()])
    limits = float(np.nanmin(everything)), float(np.nanmax(everything))
    for axes, (name, (edges, values)) in zip(row, means.items(), strict=True):
        image = scalp_map(axes, data.eeg.positions, values, limits, marked=[found.peak[0]])
        axes.set_title(f"{name.capitalize()}, {span_text(edges)}")
    figure.colorbar(image, ax=row, label="Mean coherence", shrink=0.8)
    return figure


def _blinks(data: Prepared, blinks: RemovedBlinks) -> Figure:
    count = len(blinks.components)
    figure, ((*maps, trace),) = style.new_figure(1, count + 1, 2.8, width_ratios=[1] * count + [2])
    for number, (axes, component) in enumerate(zip(maps, blinks.components, strict=True), start=1):
        pattern_uv = component.pattern * 1e6
        largest = float(np.abs(pattern_uv).max())
        image = scalp_map(
            axes, data.eeg.positions, pattern_uv, (-largest, largest), style.DIVERGING
        )
        axes.set_title(f"Blink {number} (kurtosis {component.kurtosis:.0f})")
        figure.colorbar(image, ax=axes, label="µV per SD", shrink=0.7)
    trace.plot(blinks.times_s, blinks.before_v * 1e6, color=style.COLOURS[1], label="before")
    trace.plot(blinks.times_s, blinks.after_v * 1e6, color=style.COLOURS[0], label="after")
    trace.set(xlabel="Time in the epoch (s)", ylabel=f"{blinks.electrode} (µV)")
    trace.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def _onsets(plan: EpochPlan, search: OnsetSearch) -> Figure:
    figure, ((axes,),) = style.new_figure(height_in=2.8)
    times = search.example_times_s
    energy = np.where(search.example_energy > 0, search.example_energy * 1e12, np.nan)
    step = max(1, len(times) // 3000)
    axes.semilogy(times[::step], energy[::step], linewidth=0.8, label="smoothed energy")
    axes.axhline(search.threshold * 1e12, color=style.CHANCE, linestyle="--", label="threshold")
    shown = search.times_s[(search.times_s >= times[0]) & (search.times_s <= times[-1])]
    level = np.full(len(shown), search.threshold * 1e12)
    axes.plot(shown, level, "o", color=style.COLOURS[1], label="onset")
    for span in plan.spans if plan.kind == "onsets" else ():
        if span.start_s < times[-1]:
            axes.axvspan(span.start_s, span.stop_s, facecolor=style.SHADE, edgecolor="w", zorder=0)
    axes.set(xlabel="Time (s)", ylabel="Teager–Kaiser energy (µV²)", xlim=times[[0, -1]])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure
