"""Fu, Daly and Çavuşoğlu 2006: ERD by group and by dominant or non-dominant arm, and its peaks."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis import stats
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.result import Plot
from analysis.study import figures
from analysis.study.design import Entry, Key
from analysis.study.explore import follow
from analysis.study.presets.base import Claim, Preset
from analysis.study.section import Section, values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALIDATED, _PUBLISHED = Key("cross_validated_erd_percent"), Key("peak_erd_percent")
_ARMS = ("dominant", "non-dominant")
_CLAIM = Claim("Weaker ERD after stroke", -1, ["eeg_uv", "blinks_per_minute"])
_MIDLINE_M = 0.005


def _same_windows(settings: dict[str, Any]) -> dict[str, Any]:
    """By itself, `erd` gives each patient windows of their own, and healthy people fixed ones."""
    return {"planning": "fixed", **settings}


def _of_arm(section: Section, group: str, arm: str, key: Key) -> np.ndarray:
    return values([e for e in section.compared[group] if e.session.dominance == arm], key)


def _describe(section: Section) -> None:
    arms = {entry.session.dominance for own in section.compared.values() for entry in own}
    both_arms = set(_ARMS) <= arms
    # The paper found as large a difference between the arms as between the groups.
    covariates = ["dominance"] if both_arms and None not in arms else []
    _CLAIM.against_controls(section, _VALIDATED, covariates)
    keys = section.keys(*section.quantities)
    for key in keys:
        section.between("Between groups", key, stats.anova)
    if None in arms:
        section.warnings.append(
            "ERD differs between the dominant and the other arm, and not everybody's dominant "
            "side is known. Give the participants table a column called dominant_side."
        )

    for key in (_VALIDATED, _PUBLISHED) if both_arms else ():
        for pair, arm in ((pair, arm) for pair in section.sample.pairs() for arm in _ARMS):
            groups = {group: _of_arm(section, group, arm, key) for group in pair}
            comparison = f"{pair[1]} vs {pair[0]}, {arm} arm"
            section.add("By arm", key, comparison, partial(stats.anova, groups))
        for group in section.compared:
            by_arm = {arm: _of_arm(section, group, arm, key) for arm in _ARMS}
            section.add("By arm", key, f"{group}, between arms", partial(stats.anova, by_arm))

    figures.distributions(section, "groups", keys)
    if both_arms:
        caption = "Cross-validated ERD by the arm that was tested."
        section.plots.append(Plot("arms", caption, partial(_draw_arms, section)))
    _add_peaks(section)
    follow(section, _VALIDATED)


def _draw_arms(section: Section) -> Figure:
    figure, (panels,) = style.new_figure(1, 2, 3.0, sharey=True)
    colours = [figures.colour_of(section, group) for group in section.compared]
    for axes, arm in zip(panels, _ARMS, strict=True):
        groups = {group: _of_arm(section, group, arm, _VALIDATED) for group in section.compared}
        figures.boxes(axes, groups, colours)
        axes.set_title(f"{arm.capitalize()} arm")
    panels[0].set_ylabel(section.label(_VALIDATED))
    return figure


def _peak_position(entry: Entry) -> np.ndarray | None:
    """Mirrored, so that the hemisphere opposite the tested arm is on the left."""
    site = entry.measures[_PUBLISHED].site if _PUBLISHED in entry.measures else ""
    for curve in entry.curves:
        if entry.session.side and curve.positions is not None and site in curve.axes["channel"]:
            position = curve.positions[list(curve.axes["channel"]).index(site)]
            return position * [-1 if entry.session.side == "left" else 1, 1, 1]
    return None


def _add_peaks(section: Section) -> None:
    """The paper's Table I."""
    rows, positions = [], dict[str, list[np.ndarray]]()
    for group, entries in section.compared.items():
        for entry in (entry for entry in entries if _PUBLISHED in entry.measures):
            hemisphere = None
            if (position := _peak_position(entry)) is not None:
                positions.setdefault(group, []).append(position)
                hemisphere = "contralateral" if position[0] < 0 else "ipsilateral"
                hemisphere = "midline" if abs(position[0]) < _MIDLINE_M else hemisphere
            session, peak = entry.session, entry.measures[_PUBLISHED]
            who = (group, session.participant, session.dominance or session.side)
            rows.append(
                (*who, peak.site or None, hemisphere, entry.value(Key("mu_hz")), peak.value)
            )
    columns = [
        "group",
        "participant",
        "arm",
        "electrode",
        "hemisphere",
        "mu_hz",
        "peak_erd_percent",
    ]
    section.tables["peak_electrodes"] = "Peak electrodes", pd.DataFrame(rows, columns=columns)
    if positions:
        caption = (
            "Where each participant's ERD peaks, nose up, with the hemisphere opposite the tested "
            "arm on the left. Numbers count participants."
        )
        section.plots.append(
            Plot("peak_electrodes", caption, partial(_draw_peaks, section, positions))
        )


def _draw_peaks(section: Section, positions: dict[str, list[np.ndarray]]) -> Figure:
    figure, panels = style.new_panels(len(positions))
    figure.set_figwidth(min(style.WIDTH_IN, 2.4 * len(positions)))
    for axes, (group, own) in zip(panels, positions.items(), strict=True):
        # Mirrored electrodes of the template lie a few millimetres from their partners.
        near = np.linalg.norm(np.array(own)[:, np.newaxis] - own, axis=2) < 2 * _MIDLINE_M
        firsts, counts = np.unique(near.argmax(axis=1), return_counts=True)
        places = np.array(own)[firsts]
        scalp_map(axes, places, np.full(len(places), np.nan), (0, 1), dotted=range(len(places)))
        colour = figures.colour_of(section, group)
        for (x, y), count in zip(axes.lines[-3].get_xydata(), counts, strict=True):
            axes.plot(x, y, "o", markersize=11, color=colour)
            axes.text(x, y, str(count), ha="center", va="center_baseline", color="white", size=8)
        axes.set_title(f"{group} (n = {len(own)})")
    return figure


PRESET = Preset(
    "Desynchronisation before reaching (Fu, Daly and Çavuşoğlu 2006)",
    _describe,
    nuisances=dict.fromkeys((_VALIDATED.measure, _PUBLISHED.measure), _CLAIM.nuisances),
    complete=_same_windows,
)
