"""The figures of grand averages."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import muscle_text
from analysis.result import Plot
from analysis.stats.clusters import Cluster
from analysis.study.averages import (
    MIRRORED,
    MIRRORED_BY_ARM,
    SITE_POSITIONS,
    Average,
    Cell,
    grand_averages,
)
from analysis.study.figures import colour_of, legend_above
from analysis.study.questions.answer import ALPHA
from analysis.study.section import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"hz": "Hz", "s": "s", "ms": "ms"}
_LINES = (":", "--", "-.", "-")
_MOST_MAPS_IN_A_ROW = 6


# The names that these figures were released under.
_STEMS = {
    ("mplv", "delay_curve"): "delay_curves",
    ("erd", "erd_curve"): "curves",
    ("ar-coherence", "spectrum"): "spectra",
    ("multitaper", "scalp_beta"): "scalp_maps",
}


def add_averages(section: Section) -> None:
    """One figure for each curve, and for each factor that the study repeats."""
    averages, cells = grand_averages(section)
    factors = list(dict.fromkeys(cell.factor for cell in cells if cell.factor)) or [""]
    for name in dict.fromkeys(average.example.name for average in averages):
        own = [average for average in averages if average.example.name == name]
        for factor in factors:
            divided = {cell.group for cell in cells if cell.factor == factor}
            if Cell("", factor).is_of_one_arm:  # the non-paretic arms are a group as well
                divided |= {
                    n for n, own in section.compared.items() if own and own[0].on_lesion_side
                }
            shown = [
                cell
                for cell in cells
                if any(cell in average.values for average in own)
                and (cell.factor == factor or not (cell.factor or cell.group in divided))
            ]
            if shown:
                draw = draw_maps if own[0].axis == "channel" else draw_curves
                stem = _STEMS.get((section.sample.method, name), name)
                stem += f"_by_{factor}" * (factor != factors[0])
                plot = partial(draw, section, own, shown)
                section.plots.append(Plot(stem, caption_of(own, shown), plot))


def caption_of(averages: Sequence[Average], cells: Sequence[Cell]) -> str:
    is_map, example = averages[0].axis == "channel", averages[0].example
    text = f"{example.label or example.name}: grand averages"
    mirroring = MIRRORED_BY_ARM if any(cell.is_of_one_arm for cell in cells) else MIRRORED
    text += f". {mirroring}" if is_map else ", with standard errors."
    if example.site and not example.region:
        text += " Each person's curve is from their own best electrode, which flatters it."
    tests = [test for average in averages for test in _tests(average, cells)]
    made: dict[str, bool] = {}
    for first, second, clusters in tests:
        if not isinstance(clusters, str):
            name = f"{second.text} against {first.text}"
            made[name] = made.get(name, False) or any(each.p_value <= ALPHA for each in clusters)
    if differing := [name for name, differs in made.items() if differs]:
        mark = "Rings mark" if is_map else "Bars at the foot mark"
        text += f" {mark} the clusters with p ≤ 0.05 by permutation: {'; '.join(differing)}."
    if alike := [name for name, differs in made.items() if not differs]:
        text += f" No cluster has p ≤ 0.05 for {'; '.join(alike)}."
    return f"{text} {tests[0][2]}" if tests and not made else text


def _tests(average: Average, cells: Sequence[Cell]) -> list[tuple[Cell, Cell, list[Cluster] | str]]:
    return [(*pair, own) for pair, own in average.clusters.items() if set(pair) <= set(cells)]


def _passed(average: Average, cells: Sequence[Cell]) -> Iterator[tuple[Cell, Cluster]]:
    for _, second, clusters in _tests(average, cells):
        if not isinstance(clusters, str):
            yield from ((second, each) for each in clusters if each.p_value <= ALPHA)


def _heading(average: Average) -> str:
    curve = average.example
    return (curve.label or curve.name) + f" ({curve.unit})" * bool(curve.unit)


def _place(average: Average) -> str:
    return ", ".join(filter(None, (average.example.region, muscle_text(average.example.muscle))))


def _panels(averages: Sequence[Average]) -> tuple[Figure, list[Any]]:
    """Muscles in rows and regions in columns, if there are several of both."""
    regions = list(dict.fromkeys(average.example.region for average in averages))
    muscles = list(dict.fromkeys(average.example.muscle for average in averages))
    if len(averages) > 4 and len(averages) == len(regions) * len(muscles) and regions[1:]:
        height_in = 1.0 + 1.6 * len(muscles)
        figure, grid = style.new_figure(len(muscles), len(regions), height_in, sharey=True)
        places = (
            (muscles.index(a.example.muscle), regions.index(a.example.region)) for a in averages
        )
        return figure, [grid[place] for place in places]
    figure, panels = style.new_panels(len(averages), 5 if len(averages) > 8 else 3, sharey=True)
    return figure, panels


def draw_curves(section: Section, averages: Sequence[Average], cells: Sequence[Cell]) -> Figure:
    from matplotlib.colors import to_rgb

    figure, panels = _panels(averages)
    lines: dict[Cell, tuple[Any, set[int]]] = {}
    for axes, average in zip(panels, averages, strict=True):
        x = average.points
        for cell in (cell for cell in cells if cell in average.values):
            own, mean, colour = (
                average.values[cell],
                average.mean(cell),
                colour_of(section, cell.group),
            )
            levels = [each for each in cells if each.group == cell.group]
            line = _LINES[(levels.index(cell) - len(levels)) % len(_LINES)]
            paleness = 0.55 * (len(levels) - 1 - levels.index(cell)) / max(1, len(levels) - 1)
            shade = (1 - paleness) * np.array(to_rgb(colour)) + paleness
            error = own.sem().fillna(0).to_numpy()
            axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.1, linewidth=0)
            (drawn,) = axes.plot(x, mean, line, color=shade, linewidth=1.2)
            lines.setdefault(cell, (drawn, set()))[1].add(len(own))
        for cell, cluster in _passed(average, cells):
            ends = x[cluster.points][[0, -1]]
            height = 0.02 + 0.025 * cells.index(cell)
            foot = {
                "transform": axes.get_xaxis_transform(),
                "color": colour_of(section, cell.group),
            }
            axes.plot(ends, [height] * 2, linewidth=3, **foot)
        axes.set_title(textwrap.fill(_place(average), 18 if len(panels) > 4 else 40))
    *words, unit = averages[0].axis.split("_")
    name = f"{' '.join(words)} ({_UNITS[unit]})" if unit in _UNITS else " ".join([*words, unit])
    figure.supxlabel(name[:1].upper() + name[1:], fontsize=10)
    figure.supylabel(_heading(averages[0]), fontsize=10)
    labels = [
        f"{cell.text} (n = {'–'.join(map(str, sorted({min(sizes), max(sizes)})))})"
        for cell, (_, sizes) in lines.items()
    ]
    legend_above(figure, [line for line, _ in lines.values()], labels)
    return figure


def draw_maps(section: Section, averages: Sequence[Average], cells: Sequence[Cell]) -> Figure:
    if len(averages) > len(cells):
        order = [(average, cell) for cell in cells for average in averages]
        columns = min(len(averages), _MOST_MAPS_IN_A_ROW)
    else:
        order = [(average, cell) for average in averages for cell in cells]
        columns = min(len(cells), _MOST_MAPS_IN_A_ROW)
    rows, side_in = -(-len(order) // columns), min(2.1, 8.5 / columns)
    figure, grid = style.new_figure(rows, columns, rows * (side_in + 0.6))
    figure.set_figwidth(1.0 + side_in * columns)
    means = np.array([average.mean(cell) for average, cell in order if cell in average.values])
    known = means[np.isfinite(means)]
    limits = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
    # A scale that began at the lowest value would make a pattern of mere noise.
    limits = (min(0.0, limits[0]), max(0.0, limits[1])) if known.size else (0.0, 1.0)
    colours = style.SEQUENTIAL
    if limits[0] < 0 < limits[1]:
        colours, limits = style.DIVERGING, (-float(np.abs(known).max()), float(np.abs(known).max()))
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, (average, cell) in zip(grid.flat, order, strict=False):
        if cell in average.values:
            marked = [p for own, c in _passed(average, cells) if own == cell for p in c.points]
            image = scalp_map(axes, SITE_POSITIONS, average.mean(cell), limits, colours, marked)
            title = (
                f"{textwrap.fill(cell.text, int(13 * side_in))}\nn = {len(average.values[cell])}"
            )
            axes.set_title(f"{_place(average)}\n{title}".strip(), fontsize=9)
    label = textwrap.fill(_heading(averages[0]), 28 * rows)
    figure.colorbar(image, ax=grid, label=label, shrink=0.8 if rows < 3 else 0.4)
    return figure
