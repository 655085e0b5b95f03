"""The words and figures of `behaviour`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from analysis.behaviour.declaration import Settings
from analysis.behaviour.estimate import AT_REST, PEAK_PROMINENCE
from analysis.behaviour.outcomes import TrialCurve, TrialMeasure, TrialRows
from analysis.measures import Measure
from analysis.report.words import list_text
from analysis.request import Request
from rig.words import count_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_POINTS_IN_A_TRACE = 400


def verdict(
    measured: Sequence[Measure],
    trials: int,
    conditions: Sequence[str],
    marked: Sequence[TrialMeasure],
) -> str:
    """The main outcome, for each condition where there are several."""
    names = ("endurance_s", "force_cv", "force_error_mvt", "sparc", "mvt")
    for name in (*names, *(outcome.name for outcome in marked)):
        found = [one for one in measured if one.name == name and one.value is not None]
        if found := [one for one in found if not one.is_whole] or found:
            values = [
                f"{one.value:.3g} {one.unit}".strip() + f" in {one.condition}" * bool(one.condition)
                for one in found
            ]
            return f"{found[0].label}: {list_text(values)}, from {count_of(trials, 'trial')}."
    return f"{count_of(trials, 'trial')} counted. The task has no force, reach or marked number."


def summary(measured: Sequence[Measure]) -> pd.DataFrame:
    """One row for each measure, and one column for each condition."""
    rows: dict[str, dict[str, str]] = {}
    is_split = not all(one.is_whole for one in measured)
    for one in sorted(measured, key=lambda one: one.is_whole):
        heading = f"{one.label} ({one.unit})" if one.unit else one.label
        cell = f"none: {one.why_missing}" if one.value is None else f"{one.value:.3g}"
        if one.interval:
            cell += " ({:.3g} to {:.3g})".format(*one.interval)
        column = one.condition or ("All trials, pooled" if is_split else "Value")
        rows.setdefault(one.name, {"Measure": heading})[column] = cell
    return pd.DataFrame(rows.values()).fillna("")


def methods(
    request: Request[Settings],
    outcomes: Sequence[TrialMeasure],
    marked: Sequence[TrialMeasure],
    trials: int,
) -> str:
    names = {outcome.name for outcome in outcomes}
    sentences = []
    if "force_cv" in names:
        sentences.append(
            "The resting value was subtracted from the unfiltered force or torque. For each hold, "
            "variability was the SD about a fitted straight line divided by the mean, and error "
            "was the root mean square distance from the target, as a fraction of MVT."
        )
    if "sparc" in names:
        sentences.append(
            f"The hand's position was low-pass filtered at {request.settings.lowpass_hz:g} Hz "
            "(second-order Butterworth, forwards and backwards) and differentiated. A reach began "
            f"and ended where its speed was {100 * AT_REST:g} % of the peak. Smoothness was the "
            "spectral arc length (SPARC) of the speed up to 10 Hz, with an amplitude threshold of "
            f"0.05. A speed peak had a prominence of {100 * PEAK_PROMINENCE:g} % of the highest."
        )
    if marked:
        sentences.append(f"The protocol itself measured {list_text(o.name for o in marked)}.")
    sentences.append(
        f"Outcomes are means over {count_of(trials, 'valid trial')}, or over those of one "
        "condition, with 95 % confidence intervals from the t distribution."
    )
    return " ".join(sentences)


def _colour(condition: str, conditions: Sequence[str]) -> str:
    from analysis.report.style import CHANCE, COLOURS

    if condition not in conditions:
        return CHANCE if conditions else COLOURS[0]
    return COLOURS[conditions.index(condition) % len(COLOURS)]


def draw_traces(traces: Sequence[TrialCurve], conditions: Sequence[str]) -> Figure:
    from analysis.report.style import WIDTH_IN, new_panels

    titles = list(dict.fromkeys(trace.title for trace in traces))
    figure, panels = new_panels(len(titles), widest=2)
    figure.set_figwidth(WIDTH_IN)
    for trace in traces:
        axes = panels[titles.index(trace.title)]
        every = slice(None, None, max(len(trace.values) // _POINTS_IN_A_TRACE, 1))
        times_s, colour = trace.times_s[every], _colour(trace.condition, conditions)
        axes.plot(times_s, trace.values[every], color=colour, lw=0.7, label=trace.condition)
        if trace.target is not None:
            axes.plot(times_s, trace.target[every], "k--", lw=0.8, zorder=3)
        axes.set(title=trace.title.capitalize(), xlabel="Time (s)", ylabel=trace.axis)
    for axes in panels:
        axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    _add_legend(figure, conditions)
    return figure


def draw_outcomes(
    outcomes: Sequence[TrialMeasure], trials: TrialRows, conditions: Sequence[str]
) -> Figure:
    from matplotlib.ticker import MaxNLocator

    from analysis.report.style import new_panels

    shown = outcomes[:_MOST_PANELS]
    figure, panels = new_panels(len(shown), widest=3)
    for axes, outcome in zip(panels, shown, strict=True):
        for condition in dict.fromkeys(trial["condition_label"] for trial in trials):
            points = [
                (number, outcome.by_trial[trial["label"]])
                for number, trial in enumerate(trials, 1)
                if trial["condition_label"] == condition and trial["label"] in outcome.by_trial
            ]
            if points:
                colour = _colour(condition, conditions)
                axes.plot(*zip(*points, strict=True), "o", ms=4, color=colour, label=condition)
        axes.set(title=outcome.label.replace(", ", "\n"), xlabel="Valid trial", ylabel=outcome.unit)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    _add_legend(figure, conditions)
    return figure


def _add_legend(figure: Figure, conditions: Sequence[str]) -> None:
    lines = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if len(lines) > 1:
        labels = [*(name for name in conditions if name in lines), *lines.keys() - set(conditions)]
        handles = [lines[label] for label in labels]
        figure.legend(handles, labels, loc="outside upper right", ncols=min(len(labels), 6))
