"""Tables and figures made from measures and curves alone, with the conditions side by side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.measures import POOLED, Curve, Measure
from analysis.report import style
from analysis.report.highlights import measure_title, value_text
from analysis.report.scalp import scalp_map
from analysis.report.words import muscle_text, p_text
from analysis.result import MethodResult, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_AXES = {"frequency_hz": "Frequency (Hz)", "time_s": "Time (s)", "lag_ms": "Lag (ms)"}


def side_by_side(result: MethodResult, measures: Sequence[Measure]) -> pd.DataFrame:
    """A row for each measure and a column for each condition, with the pooled one last."""
    rows: dict[str, dict[str, str]] = {}
    for measure in measures:
        text = value_text(result, measure) or "–"
        if measure.test and measure.value is not None:
            text += f", {p_text(measure.test.p_value)}"
        rows.setdefault(measure_title(measure), {})[measure.condition] = text
    if result.conditions:
        counts = {one.condition: str(one.epochs_used) for one in result.conditions}
        rows["Epochs"] = counts | {POOLED: str(result.epochs_used)}
    names = dict.fromkeys(name for row in rows.values() for name in row)
    ordered = [name for name in dict.fromkeys([*result.pooled_conditions, *names]) if name in names]
    headings = {POOLED: "Pooled", "": "Value"}
    columns = {
        headings.get(name, name): [row.get(name, "–") for row in rows.values()] for name in ordered
    }
    return pd.DataFrame({"Measure": list(rows)} | columns)


def condition_plots(result: MethodResult) -> list[Plot]:
    """The method's first line and first scalp map, for each condition."""
    own = [curve for curve in result.curves if not curve.is_whole] if result.conditions else []
    firsts: dict[bool, str] = {}
    for curve in (curve for curve in own if curve.values.ndim == 1):
        firsts.setdefault(curve.positions is None, curve.name)
    chosen = [curve for curve in own if curve.name in firsts.values()]
    return [
        Plot(f"conditions_{plot.name}", f"Each condition alone. {plot.caption}", plot.draw)
        for plot in curve_plots(chosen)
    ]


def curve_plots(curves: Sequence[Curve]) -> list[Plot]:
    """One figure for the curves of each name."""
    plots = []
    for name in dict.fromkeys(curve.name for curve in curves if curve.values.ndim in (1, 2)):
        own = [curve for curve in curves if curve.name == name]
        is_line = own[0].positions is None and own[0].values.ndim == 1
        caption = f"{_heading(own[0])}{'' if own[0].positions is None else ', nose up'}."
        plots.append(Plot(name, caption, partial(_draw_lines if is_line else _draw_maps, own)))
    return plots


def _heading(curve: Curve) -> str:
    label = curve.label or curve.name
    return f"{label} ({curve.unit})" if curve.unit else label


def _place(curve: Curve) -> str:
    return ", ".join(filter(None, [curve.region.replace("_", " "), muscle_text(curve.muscle)]))


def _draw_lines(curves: Sequence[Curve]) -> Figure:
    places = list(dict.fromkeys(map(_place, curves)))[:_MOST_PANELS]
    conditions = list(dict.fromkeys(curve.condition for curve in curves))
    figure, panels = style.new_panels(len(places), 3, sharey=True)
    lines = {}
    for axes, place in zip(panels, places, strict=True):
        for curve in (curve for curve in curves if _place(curve) == place):
            [(axis, at)] = curve.axes.items()
            colour = style.COLOURS[conditions.index(curve.condition) % len(style.COLOURS)]
            [lines[curve.condition]] = axes.plot(at, curve.values, color=colour)
        axes.set(title=place, xlabel=_AXES.get(axis, axis), xmargin=0)
    panels[0].set_ylabel(_heading(curves[0]))
    if any(conditions):
        figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=4)
    return figure


def _draw_maps(curves: Sequence[Curve]) -> Figure:
    places = list(dict.fromkeys(map(_place, curves)))
    curves = sorted(curves, key=lambda curve: places.index(_place(curve)))[:_MOST_PANELS]
    everything = np.nan_to_num(np.concatenate([curve.values.ravel() for curve in curves]))
    top, is_signed = float(np.abs(everything).max()), everything.min() < 0
    low, colours = (-top, style.DIVERGING) if is_signed else (0.0, style.SEQUENTIAL)
    figure, panels = style.new_panels(len(curves))
    for axes, curve in zip(panels, curves, strict=True):
        if curve.positions is not None:
            image = scalp_map(axes, curve.positions, curve.values, (low, top), colours)
        else:
            image = axes.pcolormesh(
                *curve.axes.values(),
                curve.values.T,
                vmin=low,
                vmax=top,
                cmap=colours,
                rasterized=True,
            )
            x, y = (_AXES.get(axis, axis) for axis in curve.axes)
            axes.set(xlabel=x, ylabel=y)
        axes.set_title("\n".join(filter(None, [_place(curve), curve.condition])))
    figure.colorbar(image, ax=panels, label=_heading(curves[0]), shrink=0.8)
    return figure
