"""Krauth et al. 2019: coherence over the visits, against controls and against the score."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from analysis import stats
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.result import Plot
from analysis.study import figures
from analysis.study.averages import MIRRORED, SITE_POSITIONS, at_common_sites
from analysis.study.design import Key, usual_visits
from analysis.study.explore import follow, with_scores
from analysis.study.presets.base import Claim, Preset
from analysis.study.section import ExploratoryTest, Section, by_visit
from rig.words import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PEAK = Key("equalised_peak")
_AS_PUBLISHED = ("published_peak_coherence", "significant_bins", "published_laterality_index")
_RISING = Claim("Coherence rises with recovery", +1)
_HIGHER = Claim("Higher coherence than in controls once recovered", +1)
_MOST_PATIENTS = 8  # in one figure


def _describe(section: Section) -> None:
    _RISING.over_visits(section, _PEAK)
    if not section.findings:
        _HIGHER.against_controls(section, _PEAK)
    published = section.keys(*_AS_PUBLISHED)
    for key in section.keys(*section.quantities):
        section.between("Between groups", key, stats.anova)
    figures.distributions(section, "groups", [_PEAK, *published])
    follow(section, _PEAK, *published[1:])
    for key in (_PEAK, *published, *section.scores):
        _friedman(section, key)
    for key in published[:1]:
        with_scores(section, key)
    _add_patients_maps(section)


def _friedman(section: Section, key: Key) -> None:
    """The paper's test and its follow-ups, which need every visit of a person."""
    for name, entries in section.followed().items():
        wide = by_visit(entries, key)[usual_visits(entries)]
        if wide.shape[1] < 3 or wide.isna().all(axis=None):
            continue
        run = partial(stats.friedman, {f"visit {visit}": wide[visit] for visit in wide})
        test = section.add("Across visits, as published", key, name, run)
        if test.result and (absent := list(wide.index[wide.isna().any(axis=1)])):
            test.result.warnings[0] += f" They are {listed(absent, 20)}."
        for result in test.result.related.values() if test.result else ():
            comparison = f"{name}: {result.groups[0].name} vs {result.groups[1].name}"
            follow_up = ExploratoryTest(
                "Follow-ups between visits", key, comparison, result, follow_up=True
            )
            follow_up.pools_visits = result.test == "rank-sum"
            follow_up.unequal_counts = test.unequal_counts
            section.tests.append(follow_up)


def _add_patients_maps(section: Section) -> None:
    maps: dict[str, dict[int, np.ndarray]] = {}
    for entries in section.followed().values():
        for entry in entries:
            for curve in (c for c in entry.curves if c.name == "scalp_beta" and c.is_whole):
                if np.isfinite(sites := at_common_sites(curve, entry.session)).any():
                    name = entry.session.participant + ", other arm" * entry.on_lesion_side
                    maps.setdefault(name, {})[entry.session.visit] = sites
    people = list(maps)
    for number, start in enumerate(range(0, len(people), _MOST_PATIENTS), start=1):
        own = {person: maps[person] for person in people[start : start + _MOST_PATIENTS]}
        caption = f"Mean beta coherence at each visit, on each participant's own scale. {MIRRORED}"
        section.plots.append(Plot(f"maps_by_patient_{number}", caption, partial(_draw_maps, own)))


def _draw_maps(maps: dict[str, dict[int, np.ndarray]]) -> Figure:
    visits = sorted({visit for own in maps.values() for visit in own})
    side_in = min(2.0, style.WIDTH_IN / len(maps))
    figure, grid = style.new_figure(len(visits), len(maps), 0.9 + side_in * len(visits))
    figure.set_figwidth(min(style.WIDTH_IN, 0.4 + side_in * len(maps)))
    for column, (person, own) in zip(grid.T, maps.items(), strict=True):
        limits = float(np.nanmin(list(own.values()))), float(np.nanmax(list(own.values())))
        for axes, visit in zip(column, visits, strict=True):
            if visit in own:
                image = scalp_map(axes, SITE_POSITIONS, own[visit], limits)
            else:
                axes.set_axis_off()
            axes.set_title(f"{person}\nvisit {visit}" + ": none" * (visit not in own), fontsize=9)
        bar = figure.colorbar(image, ax=column, location="bottom", shrink=0.8, aspect=10, pad=0.02)
        bar.set_ticks(limits, labels=[f"{limit:.2g}" for limit in limits], fontsize=8)
    return figure


PRESET = Preset(
    "Coherence in recovery (Krauth et al. 2019)",
    _describe,
    latest_visit=True,
    one_muscle=True,
    score_word="wrist",
)
