"""The figures of an overlap analysis."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from analysis.overlap.levels import Levels, standard_error
from analysis.overlap.spectra import Scalp
from analysis.overlap.wording import pair_text
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import muscle_text, span_text
from analysis.result import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values = NDArray[np.float64]

_MAPS_PER_ROW = 3
_UNTESTED = "#b7c0cc"


def coherence_plots(
    values: dict[str, Any],
    scalp: Scalp,
    maps: Values,
    frequencies_hz: Values,
    at_peaks: Values,
    band_hz: tuple[float, float],
) -> list[Plot]:
    return [
        Plot(
            "maps",
            f"Each muscle's peak coherence at {span_text(band_hz)}, nose up. White dots are the "
            "sensorimotor electrodes; a ring marks the highest of them if it is beyond chance.",
            partial(_draw_maps, values, scalp, maps),
        ),
        Plot(
            "overlap",
            "Overlap of each pair (dots), and the central 95 % of what chance gives "
            "(bars). Hollow dots involve a muscle whose map is noise. Two separate foci score "
            "below chance on the normalised index, because maps of noise are flat and so alike.",
            partial(_draw_pairs, values["pairs"]),
        ),
        Plot(
            "spectra",
            "Coherence at each muscle's best sensorimotor electrode. The dashed limit allows for "
            "the search over electrodes, muscles and the shaded band.",
            partial(_draw_spectra, values, frequencies_hz, at_peaks, band_hz),
        ),
    ]


def behaviour_plots(torque: Levels | None, emg: Levels | None) -> list[Plot]:
    layout = "Left: the average trial. Right: mean and standard error during the hold."
    plots = []
    if torque:
        caption = f"Joint torques above rest; negative is the opposite direction. {layout}"
        plots.append(Plot("torque", caption, partial(_draw_levels, torque, "Torque", "%MVT")))
    if emg:
        draw = partial(_draw_levels, emg, "EMG", "% of maximum")
        plots.append(Plot("emg", f"Muscle activity above rest. {layout}", draw))
    return plots


def _draw_maps(values: dict[str, Any], scalp: Scalp, maps: Values) -> Figure:
    figure, grid = style.new_panels(len(maps), _MAPS_PER_ROW)
    # A scale that ended below the limit would make noise look like a focus.
    limits = 0, max(maps.max(), 1.5 * values["limit"])
    for axes, peak, row in zip(grid, values["muscles"], maps, strict=True):
        marked = [scalp.names.index(peak["channel"])] if peak["significant"] else []
        image = scalp_map(
            axes, scalp.positions, row, limits, marked=marked, dotted=scalp.sensorimotor.tolist()
        )
        axes.set_title(muscle_text(peak["muscle"]))
    bar = figure.colorbar(image, ax=grid, label="Coherence (line: chance limit)", shrink=0.7)
    bar.ax.axhline(values["limit"], color="white", linewidth=1.5)
    return figure


def _draw_pairs(pairs: list[dict[str, Any]]) -> Figure:
    figure, [panels] = style.new_figure(1, 2, 0.9 + 0.28 * len(pairs), sharey=True)
    places = np.arange(len(pairs))
    faces = ["white" if pair["p_value"] is None else style.COLOURS[0] for pair in pairs]
    titles = {"overlap_index": "Overlap index", "normalised": "Normalised index"}
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        low, high = ([pair[f"{key}_chance_{end}"] for pair in pairs] for end in ("low", "high"))
        axes.hlines(places, low, high, color=_UNTESTED, linewidth=7)
        found = [pair[key] for pair in pairs]
        axes.scatter(found, places, facecolors=faces, edgecolors=style.COLOURS[0], zorder=3)
        axes.set_xlabel(title)
        axes.locator_params("x", nbins=5)
    panels[0].set_yticks(places, [pair_text(pair) for pair in pairs])
    panels[0].set_ylim(len(pairs) - 0.4, -0.6)
    return figure


def _draw_spectra(
    values: dict[str, Any], frequencies_hz: Values, at_peaks: Values, band_hz: tuple[float, float]
) -> Figure:
    figure, [[axes]] = style.new_figure()
    axes.axvspan(*band_hz, color=style.SHADE, linewidth=0)
    for peak, spectrum in zip(values["muscles"], at_peaks, strict=True):
        label = f"{muscle_text(peak['muscle'])}, {peak['channel']}"
        axes.plot(frequencies_hz, spectrum, label=label)
    axes.axhline(values["limit"], color=style.CHANCE, linestyle="--", linewidth=1)
    axes.set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, None), xmargin=0)
    figure.legend(loc="outside right upper")
    return figure


def _draw_levels(levels: Levels, quantity: str, share: str) -> Figure:
    """In percent if every signal has a maximum, and otherwise all in absolute units."""
    figure, [[left, right]] = style.new_figure(1, 2, sharey=True)
    scaled = np.isfinite(levels.maxima).all()
    gains = 100 / levels.maxima if scaled else np.full(len(levels.maxima), levels.per_si)
    held = levels.percent if scaled else levels.absolute
    times_s, mean = levels.traces.average()
    colours = [left.plot(times_s, row)[0].get_color() for row in mean * gains[:, np.newaxis]]
    names = [muscle_text(name).replace(" ", "\n") for name in levels.traces.names]
    errors = np.nan_to_num(standard_error(held))
    right.bar(names, held.mean(axis=0), yerr=errors, color=colours, capsize=3)
    right.tick_params("x", labelsize=8)
    for axes in (left, right):
        axes.axhline(0, color=style.CHANCE, linewidth=0.6)
    unit = share if scaled else levels.unit
    left.set(xlabel="Time from the onset (s)", ylabel=f"{quantity} ({unit})", xmargin=0)
    return figure
