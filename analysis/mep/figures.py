"""The figures of the method `mep`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from analysis.measures import Measure
from analysis.mep.present import measures_of
from analysis.mep.summary import SweepGroup
from analysis.report.words import muscle_title
from analysis.result import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 60
_SMALLEST_RANGE_UV = 60.0
_ARTEFACT_MS = 5.0


def plots(
    whole: Sequence[SweepGroup],
    series: Sequence[SweepGroup],
    measured: Sequence[Measure],
    unit: str,
) -> list[Plot]:
    found = [
        Plot(
            "sweeps",
            f"Single sweeps (grey, at most {_MOST_DRAWN}) and the average of all (blue). The "
            "response window is shaded, and the dashed line is the median latency. The stimulus "
            "artefact may run off the scale.",
            partial(_sweeps, whole, measured),
        ),
        Plot(
            "amplitudes",
            "Each sweep's amplitude, in the order of the stimuli. Filled points are responses. "
            "Most stimulus-free windows stay below the dashed line.",
            partial(_amplitudes, whole),
        ),
    ]
    if any(group.is_active for group in whole):
        caption = (
            "The mean rectified EMG of each contracting muscle. The dashed line is the median end "
            "of the silent period."
        )
        active = [group for group in whole if group.is_active]
        found.append(Plot("silent_period", caption, partial(_silence, active, measured)))
    if series:
        caption = (
            "Amplitude against intensity: single sweeps, their medians (orange) and the fitted "
            "curve, which is dotted if it has no plateau. The dashed line is the threshold."
        )
        found.append(Plot("recruitment", caption, partial(_recruitment, series, measured, unit)))
    return found


def _title(group: SweepGroup) -> str:
    return ", ".join(filter(None, [muscle_title(group.name), group.condition]))


def _value(group: SweepGroup, measured: Sequence[Measure], name: str) -> float | None:
    measure = measures_of(group, measured).get(name)
    return measure.value if measure else None


def _sweeps(groups: Sequence[SweepGroup], measured: Sequence[Measure]) -> Figure:
    from analysis.report import style

    figure, panels = style.new_panels(len(groups), widest=3)
    for axes, group in zip(panels, groups, strict=True):
        times_ms, traces_uv = group.traces
        shown = (times_ms >= -30) & (times_ms <= max(100, group.settings.window_ms[1] + 20))
        times_ms, traces_uv = times_ms[shown], traces_uv[:, shown]
        some = traces_uv[:: -(-len(traces_uv) // _MOST_DRAWN)]
        axes.axvspan(*group.settings.window_ms, color=style.SHADE)
        axes.plot(times_ms, some.T, color=style.CHANCE, linewidth=0.5, alpha=0.4)
        axes.plot(times_ms, np.nanmean(traces_uv, axis=0), color=style.COLOURS[0])
        if (latency_ms := _value(group, measured, "latency_ms")) is not None:
            axes.axvline(latency_ms, color=style.COLOURS[1], linestyle="--", linewidth=1)
        reach_uv = np.nanmax(np.abs(some[:, np.abs(times_ms) > _ARTEFACT_MS]))
        reach_uv = 1.1 * max(reach_uv, _SMALLEST_RANGE_UV)
        axes.set(title=_title(group), ylim=(-reach_uv, reach_uv), xlim=times_ms[[0, -1]])
        axes.set(xlabel="Time from the stimulus (ms)", ylabel="EMG (µV)")
    return figure


def _amplitudes(groups: Sequence[SweepGroup]) -> Figure:
    from matplotlib.ticker import MaxNLocator

    from analysis.report import style

    figure, panels = style.new_panels(len(groups), widest=3)
    for axes, group in zip(panels, groups, strict=True):
        numbers = [sweep.stimulus.number for sweep in group.sweeps]
        faces = [style.COLOURS[0] if responds else "none" for responds in group.responds]
        axes.scatter(numbers, group.amplitudes_uv, 18, faces, edgecolors=style.COLOURS[0])
        axes.axhline(group.chance_uv, color=style.CHANCE, linestyle="--", linewidth=1)
        axes.set(title=_title(group), xlabel="Stimulus", ylabel="Amplitude (µV)")
        axes.set_ylim(0, 1.1 * max(group.amplitudes_uv.max(), group.chance_uv, _SMALLEST_RANGE_UV))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _silence(groups: Sequence[SweepGroup], measured: Sequence[Measure]) -> Figure:
    from analysis.report import style

    figure, panels = style.new_panels(len(groups), widest=3)
    for axes, group in zip(panels, groups, strict=True):
        times_ms, traces_uv = group.traces
        rectified_uv = np.nanmean(np.abs(traces_uv), axis=0)
        axes.plot(times_ms, rectified_uv, linewidth=0.8)
        if (end_ms := _value(group, measured, "silent_period_ms")) is not None:
            axes.axvline(end_ms, color=style.COLOURS[1], linestyle="--", linewidth=1)
        axes.set_ylim(0, 1.1 * rectified_uv[np.abs(times_ms) > _ARTEFACT_MS].max())
        axes.set(title=_title(group), xlabel="Time from the stimulus (ms)")
        axes.set_ylabel("Rectified EMG (µV)")
    return figure


def _recruitment(groups: Sequence[SweepGroup], measured: Sequence[Measure], unit: str) -> Figure:
    from analysis.report import style

    figure, panels = style.new_panels(len(groups), widest=3)
    for axes, group in zip(panels, groups, strict=True):
        intensities, amplitudes_uv = group.intensities, group.amplitudes_uv
        levels = np.unique(intensities[np.isfinite(intensities)])
        axes.scatter(intensities, amplitudes_uv, 10, style.CHANCE, alpha=0.5, linewidths=0)
        medians_uv = [np.median(amplitudes_uv[intensities == level]) for level in levels]
        axes.scatter(levels, medians_uv, 30, style.COLOURS[1], zorder=3)
        if curve := group.recruitment:
            grid = np.linspace(levels[0], levels[-1], 100)
            axes.plot(grid, 1e6 * curve(grid), linestyle="-" if curve.has_plateau else ":")
        if (threshold := _value(group, measured, "threshold")) is not None:
            axes.axvline(threshold, color=style.CHANCE, linestyle="--", linewidth=1)
        axes.set(title=_title(group), xlabel=f"Intensity ({unit})", ylabel="Amplitude (µV)")
        axes.set_ylim(0, 1.1 * max(amplitudes_uv.max(), _SMALLEST_RANGE_UV))
    return figure
