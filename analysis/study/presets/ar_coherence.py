"""Fang et al. 2009: band coherence by region and muscle, pixelwise maps, ANCOVA and behaviour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis import stats
from analysis.report import style
from analysis.report.words import muscle_text, span_text
from analysis.result import Plot
from analysis.study import figures
from analysis.study.design import Entry, Key
from analysis.study.explore import follow
from analysis.study.presets.base import Claim, Preset
from analysis.study.questions.answer import ALPHA
from analysis.study.section import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BANDS = ("gamma", "beta")
_UNLIKE_CHANCE = 1.33
_CLAIM = Claim("Less gamma coherence after stroke", -1)

Place = tuple[str, str]
"""Region and muscle."""


@dataclass(frozen=True)
class _Maps:
    """Of one group, by place."""

    coherence: dict[Place, np.ndarray]
    """(participants, times, frequencies)."""
    share_above: dict[Place, np.ndarray]
    chance_by_time: np.ndarray
    """The median critical value, over participants, places and frequencies."""


def _describe(section: Section) -> None:
    overall = [Key(f"{band}_coherence") for band in _BANDS]
    behaviour = section.keys(*(name for name, q in section.quantities.items() if q.is_behaviour))
    _CLAIM.against_controls(section, overall[0])
    for key in (*overall, *behaviour):
        section.between("Between groups", key)
    figures.distributions(section, "groups", [*overall, *behaviour])
    for band in _BANDS:
        keys = [key for key in section.keys(f"{band}_coherence") if key.region]
        for key in keys:
            section.between("Coherence by region and muscle", key)
            power = Key(f"{band}_eeg_power", key.region)
            section.between("ANCOVA: coherence at equal EEG power", key, stats.ancova, power)
        figures.bars(section, band, keys)
        for key in section.keys(f"{band}_eeg_power", f"{band}_emg_power"):
            section.between("Power", key)
    _add_maps(section)
    follow(section, *overall)


def _add_maps(section: Section) -> None:
    groups = {name: entries for name, entries in section.compared.items() if entries}
    entries = [entry for own in groups.values() for entry in own]
    curves = [c for e in entries for c in e.curves if c.name == "time_frequency" and c.is_whole]
    if not (places := list(dict.fromkeys((c.region, c.muscle) for c in curves if c.region))):
        return
    times, frequencies = curves[0].axes["time_s"], curves[0].axes["frequency_hz"]
    maps = {name: _read_maps(own, places, times, frequencies) for name, own in groups.items()}
    draw = partial(_draw_maps, times, frequencies)
    for number, (name, own) in enumerate(maps.items(), start=1):
        caption = f"{name.capitalize()}: the share of participants above their own critical value."
        plot = partial(draw, own.share_above, None)
        section.plots.append(Plot(f"time_frequency_{number}", caption, plot))

    gamma_hz = entries[0].settings["gamma_band_hz"]
    in_gamma = (frequencies >= gamma_hz[0]) & (frequencies <= gamma_hz[1])
    rows = []
    for number, (first, second) in enumerate(section.sample.pairs(), start=1):
        if min(len(groups.get(name, ())) for name in (first, second)) < 2:
            continue
        comparison = f"{second} vs {first}"
        ratios = maps[first].chance_by_time / maps[second].chance_by_time
        if len(unlike := times[np.maximum(ratios, 1 / ratios) > _UNLIKE_CHANCE]):
            section.warnings.append(
                f"In the maps of {comparison}, chance itself differs by over a third at "
                f"{', '.join(f'{time:.2f}' for time in unlike)} s, as it does where one group's "
                "EMG sets in more abruptly. A difference there need not be one of coupling."
            )
        pair = [np.stack(list(maps[name].coherence.values()), axis=1) for name in (first, second)]
        tests = [
            stats.pixelwise_t(pair[0][:, at], pair[1][:, at], ALPHA) for at in range(len(places))
        ]
        # The paper's count is of the gamma band alone, corrected over all places together.
        gamma = stats.pixelwise_t(pair[0][..., in_gamma], pair[1][..., in_gamma], ALPHA)
        counts = np.array(_count(gamma.t, gamma.significant)).T
        for place, test, of_gamma in zip(places, tests, counts, strict=True):
            rows.append((comparison, *place, *_count(test.t, test.significant), *of_gamma))
        caption = (
            f"Student's t at each pixel, {comparison}; blue is lower in {second}. Pixels in full "
            "colour pass Benjamini-Hochberg at 0.05 within their map; the rest are pale."
        )
        t_maps = {place: test.t for place, test in zip(places, tests, strict=True)}
        passed = {place: test.significant for place, test in zip(places, tests, strict=True)}
        section.plots.append(Plot(f"differences_{number}", caption, partial(draw, t_maps, passed)))
        caption = (
            f"Pixels of the gamma band ({span_text(gamma_hz)}) at which coherence is lower in "
            f"{second} than in {first}, of {counts[:, 0].max()} in each map. Benjamini-Hochberg at "
            f"0.05 is applied over all maps together. It is higher at {counts[:, 2].sum()} pixels."
        )
        lower = dict(zip(places, counts[:, 1], strict=True))
        section.plots.append(Plot(f"gamma_pixels_{number}", caption, partial(_draw_counts, lower)))
    if rows:
        kinds = ("pixels", "lower", "higher")
        columns = ["comparison", "region", "muscle", *kinds, *(f"gamma_{kind}" for kind in kinds)]
        heading = "Pixels that differ: in each whole map, and in the gamma band of all maps"
        section.tables["pixels"] = heading, pd.DataFrame(rows, columns=columns)


def _count(t: np.ndarray, passed: np.ndarray) -> list[np.ndarray]:
    """In each map: the pixels that were tested, and those that are lower and higher."""
    return [
        each.sum(axis=(-2, -1)) for each in (np.isfinite(t), passed & (t < 0), passed & (t > 0))
    ]


def _read_maps(
    entries: Sequence[Entry], places: Sequence[Place], times: np.ndarray, frequencies: np.ndarray
) -> _Maps:
    shape = len(entries), len(places), len(times), len(frequencies)
    stacks = {
        name: np.full(shape, np.nan) for name in ("time_frequency", "time_frequency_critical")
    }
    pixels = pd.MultiIndex.from_product([times, frequencies])
    for row, entry in enumerate(entries):
        for curve in entry.curves:
            place = curve.region, curve.muscle
            if curve.name in stacks and curve.is_whole and place in places:
                own = curve.to_series().reorder_levels(["time_s", "frequency_hz"]).reindex(pixels)
                stacks[curve.name][row, places.index(place)] = own.to_numpy().reshape(shape[2:])
    coherence, critical = stacks.values()
    counted = np.isfinite(coherence).sum(axis=0)
    shares = (coherence > critical).sum(axis=0) / np.where(counted, counted, np.nan)
    chance = pd.DataFrame(np.moveaxis(critical, 2, -1).reshape(-1, len(times))).median()
    return _Maps(
        dict(zip(places, coherence.swapaxes(0, 1), strict=True)),
        dict(zip(places, shares, strict=True)),
        chance.to_numpy(),
    )


def _draw_maps(
    times: np.ndarray,
    frequencies: np.ndarray,
    maps: dict[Place, np.ndarray],
    passed: dict[Place, np.ndarray] | None,
) -> Figure:
    regions, muscles = (list(dict.fromkeys(names)) for names in zip(*maps, strict=True))
    figure, grid = style.new_figure(
        len(muscles), len(regions), 0.8 + 1.3 * len(muscles), sharex=True, sharey=True
    )
    half_s = np.diff(times).mean() / 2 if len(times) > 1 else 0.25
    extent = (times[0] - half_s, times[-1] + half_s, frequencies[0], frequencies[-1])
    for (region, muscle), values in maps.items():
        axes = grid[muscles.index(muscle), regions.index(region)]
        show = partial(
            axes.imshow, origin="lower", aspect="auto", extent=extent, interpolation="none"
        )
        if passed is None:
            image = show(100 * values.T, vmin=0, vmax=100)
            continue
        colours = {"cmap": style.DIVERGING, "vmin": -8, "vmax": 8}
        show(values.T, alpha=0.3, **colours)
        image = show(np.where(passed[region, muscle], values, np.nan).T, **colours)
    for axes, region in zip(grid[0], regions, strict=True):
        axes.set_title(region)
    for axes, muscle in zip(grid[:, 0], muscles, strict=True):
        axes.set_ylabel(f"{muscle_text(muscle)}\n(Hz)", fontsize=9)
    figure.supxlabel("Time from movement onset (s)", fontsize=10)
    figure.colorbar(image, ax=grid, label="Participants (%)" if passed is None else "t", shrink=0.8)
    return figure


def _draw_counts(counts: dict[Place, int]) -> Figure:
    regions, muscles = (list(dict.fromkeys(names)) for names in zip(*counts, strict=True))
    figure, ((axes,),) = style.new_figure(height_in=3.0)
    width = 0.8 / len(muscles)
    for number, muscle in enumerate(muscles):
        places = np.arange(len(regions)) - 0.4 + (number + 0.5) * width
        heights = [counts.get((region, muscle), 0) for region in regions]
        colour = style.COLOURS[(number + 2) % len(style.COLOURS)]  # the first two are the groups'
        axes.bar_label(axes.bar(places, heights, width, label=muscle_text(muscle), color=colour))
    axes.set_xticks(range(len(regions)), regions)
    axes.set(ylabel="Pixels with lower coherence", ylim=(0, 1.15 * max(*counts.values(), 5)))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


PRESET = Preset("Coherence in reaching (Fang et al. 2009)", _describe)
