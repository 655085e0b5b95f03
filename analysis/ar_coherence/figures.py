"""The figures of Fang et al. 2009, for one session."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.ar_coherence.declaration import Settings
from analysis.ar_coherence.measure import ReachCoherence
from analysis.ar_coherence.prepare import TrialData
from analysis.ar_coherence.reaches import MeasuredReach
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import muscle_text, span_text
from analysis.result import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_COLOURS = style.COLOURS[4], style.COLOURS[2]


def plots(
    settings: Settings,
    epochs: TrialData,
    found: ReachCoherence,
    reaches: list[MeasuredReach],
    table: pd.DataFrame,
    peaks: Mapping[str, tuple[int, int]],
) -> list[Plot]:
    """`peaks` has the verdict's electrode and muscle for each band that is above chance."""
    evidence = Plot(
        "evidence",
        "The electrode and muscle that the verdict names. Left: the band's coherence over the "
        "scalp, nose up, with rings where it passes the corrected test. Right: that electrode's "
        "spectrum. The test is of its mean over the shaded band.",
        partial(_draw_evidence, settings, epochs, found, peaks),
    )
    level = f"{100 * settings.alpha:g} %"
    by_region = [
        Plot(
            "time_frequency",
            "Coherence of each scalp region with each muscle, moment by moment, which is far "
            "noisier than the band means that are tested. White outlines enclose what exceeds "
            f"the critical value; by chance alone they enclose {level} of a map.",
            partial(_draw_maps, epochs.muscles, found),
        ),
        Plot(
            "spectra",
            f"Coherence averaged from {span_text(settings.average_s, 's')}. The dashed line is the "
            f"uncorrected {level} critical value. Beta and gamma are shaded.",
            partial(_draw_spectra, settings, epochs.muscles, found),
        ),
    ]
    scalp = Plot(
        "scalp",
        "Band means at every electrode, nose up. Rings mark those that pass the corrected test.",
        partial(_draw_scalp, settings, epochs, found),
    )
    power = Plot(
        "band_power",
        "Mean spectral density in each band, after scaling every epoch by its mean amplitude.",
        partial(_draw_power, settings, epochs.muscles, found),
    )
    behaviour = Plot(
        "reaches",
        "The hand's paths (sideways distances are stretched), each reach's deviation from the "
        "dashed straight path, and the force along it. Reaches that ran out of time are red.",
        partial(_draw_reaches, reaches, table),
    )
    return [
        *[evidence] * bool(peaks),
        scalp,
        *by_region * bool(found.regions),
        power,
        *[behaviour] * bool(reaches),
    ]


def _draw_evidence(
    settings: Settings,
    epochs: TrialData,
    found: ReachCoherence,
    peaks: Mapping[str, tuple[int, int]],
) -> Figure:
    figure, grid = style.new_figure(len(peaks), 2, 3.0 * len(peaks), width_ratios=[1, 2])
    names = epochs.channels.names
    for (name, (row, muscle)), (head, axes) in zip(peaks.items(), grid, strict=True):
        band, edges_hz = list(settings.bands_hz).index(name), settings.bands_hz[name]
        coherence, chance = (
            found.bands[: len(names), muscle, band],
            found.band_chance[row, muscle, band],
        )
        passed = np.flatnonzero(found.p_values[: len(names), muscle, band] <= settings.alpha)
        limits = 0, max(coherence.max(), 2 * chance)
        image = scalp_map(head, epochs.channels.positions, coherence, limits, marked=list(passed))
        figure.colorbar(image, ax=head, shrink=0.8)
        head.set_title(f"{name.capitalize()}, {span_text(edges_hz)}")
        axes.axvspan(*edges_hz, color=_BAND_COLOURS[band], alpha=0.12, linewidth=0)
        axes.plot(found.frequencies_hz, found.spectra[row, muscle], color=style.COLOURS[0])
        axes.hlines(coherence[row], *edges_hz, "black", label="mean of the band")
        axes.hlines(chance, *edges_hz, style.CHANCE, "--", label="its chance level")
        axes.set(
            title=f"{names[row]} and the {muscle_text(epochs.muscles[muscle])}",
            xlabel="Frequency (Hz)",
            ylabel="Coherence",
            xlim=settings.range_hz,
            ylim=(0, 1.25 * found.spectra[row, muscle].max()),
        )
        axes.legend(loc="upper center", ncols=2)
    return figure


def _region_grid(
    muscles: list[str], found: ReachCoherence, row_in: float
) -> tuple[Figure, np.ndarray]:
    height_in = 0.9 + row_in * len(muscles)
    figure, grid = style.new_figure(
        len(muscles), len(found.regions), height_in, sharex=True, sharey=True
    )
    for axes, region in zip(grid[0], found.regions, strict=True):
        axes.set_title(region.label.replace(" ", "\n"))
    for axes, muscle in zip(grid[:, 0], muscles, strict=True):
        axes.set_ylabel(muscle_text(muscle))
    return figure, grid


def _draw_maps(muscles: list[str], found: ReachCoherence) -> Figure:
    figure, grid = _region_grid(muscles, found, 1.6)
    # A floor under the scale keeps noise dark.
    top = max(np.percentile(found.maps, 99.8), 2 * np.median(found.map_critical))
    times_s, frequencies = found.times_s, found.frequencies_hz
    for (muscle, region), axes in np.ndenumerate(grid):
        values = found.maps[region, muscle].T
        image = axes.pcolormesh(times_s, frequencies, values, vmin=0, vmax=top, rasterized=True)
        excess = values - found.map_critical[region, muscle].T
        if len(times_s) > 1 and excess.min() < 0 < excess.max():
            axes.contour(times_s, frequencies, excess, [0], colors="white", linewidths=0.5)
        if times_s[0] < 0 < times_s[-1]:
            axes.axvline(0, color="white", linestyle=":", linewidth=0.8)
    figure.colorbar(image, ax=grid, label="Coherence", shrink=0.8, pad=0.015, extend="max")
    figure.supxlabel("Time from onset (s)", fontsize="medium")
    figure.supylabel("Frequency (Hz)", fontsize="medium")
    return figure


def _draw_spectra(settings: Settings, muscles: list[str], found: ReachCoherence) -> Figure:
    figure, grid = _region_grid(muscles, found, 1.3)
    spectra = found.spectra[-len(found.regions) :]
    for (muscle, region), axes in np.ndenumerate(grid):
        for edges_hz, colour in zip(settings.bands_hz.values(), _BAND_COLOURS, strict=True):
            axes.axvspan(*edges_hz, color=colour, alpha=0.12, linewidth=0)
        critical = found.spectrum_critical[region, muscle]
        axes.plot(found.frequencies_hz, critical, "--", color=style.CHANCE, linewidth=1)
        axes.plot(found.frequencies_hz, spectra[region, muscle], color=style.COLOURS[0])
    top = 1.1 * max(spectra.max(), 1.5 * found.spectrum_critical.max())
    grid[0, 0].set(xlim=settings.range_hz, ylim=(0, top))
    figure.supxlabel("Frequency (Hz)", fontsize="medium")
    figure.supylabel("Coherence", fontsize="medium")
    return figure


def _draw_scalp(settings: Settings, epochs: TrialData, found: ReachCoherence) -> Figure:
    figure, grid = style.new_figure(len(settings.bands_hz), len(epochs.muscles), 4.8)
    count = len(epochs.channels.names)
    for band, (name, row) in enumerate(zip(settings.bands_hz, grid, strict=True)):
        coherence = found.bands[:count, :, band]
        top = max(coherence.max(), 3 * found.band_chance[..., band].mean())
        for muscle, axes in enumerate(row):
            passed = np.flatnonzero(found.p_values[:count, muscle, band] <= settings.alpha)
            image = scalp_map(
                axes, epochs.channels.positions, coherence[:, muscle], (0, top), marked=list(passed)
            )
            axes.set_title(f"{muscle_text(epochs.muscles[muscle])}, {name}")
        figure.colorbar(image, ax=row, label="Coherence", shrink=0.8)
    return figure


def _draw_power(settings: Settings, muscles: list[str], found: ReachCoherence) -> Figure:
    panels = [("EMG", [muscle_text(muscle) for muscle in muscles], found.emg_power)]
    if found.regions:
        names = [region.name for region in found.regions]
        panels.insert(0, ("EEG", names, found.eeg_power[-len(names) :]))
    ratios = [len(names) + 1 for _, names, _ in panels]
    figure, [row] = style.new_figure(1, len(panels), 2.6, width_ratios=ratios)
    for axes, (title, names, power) in zip(row, panels, strict=True):
        at = np.arange(len(names))
        for column, band in enumerate(settings.bands_hz):
            colour = _BAND_COLOURS[column]
            axes.bar(at + 0.36 * column - 0.18, power[:, column], 0.36, color=colour, label=band)
        axes.set_xticks(at, [name.replace(" ", "\n") for name in names])
        axes.set_ylabel(f"Scaled {title} power (1/Hz)")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _draw_reaches(reaches: list[MeasuredReach], table: pd.DataFrame) -> Figure:
    pushed = any(reach.force_n is not None for reach in reaches)
    figure, [row] = style.new_figure(1, 2 + pushed, 3.4)
    colours = [style.COLOURS[reach.outcome != "completed"] for reach in reaches]
    for reach, colour in zip(reaches, colours, strict=True):
        line = {"color": colour, "alpha": 0.45, "linewidth": 0.8}
        if reach.path_m is not None:
            row[0].plot(*(100 * reach.path_m[::4].T), **line)
        if reach.force_n is not None:
            row[2].plot(reach.times_s[::4], reach.force_n[::4], **line)
    row[0].axvline(0, color=style.CHANCE, linestyle="--", linewidth=1)
    half_cm = max(4, *np.abs(row[0].get_xlim()))
    row[0].set(xlabel="To the right (cm)", ylabel="Ahead (cm)", xlim=(-half_cm, half_cm))
    row[1].scatter(np.arange(len(table)) + 1, table["lateral_deviation_mm"], 14, colours)
    row[1].set(xlabel="Reach", ylabel="Lateral deviation (mm)")
    row[1].set_ylim(0, 1.1 * row[1].get_ylim()[1])
    row[1].locator_params(axis="x", integer=True)
    if pushed:
        row[2].set(xlabel="Time from onset (s)", ylabel="Force towards the target (N)")
    return figure
