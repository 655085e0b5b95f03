"""Yao and Dewald 2006: the overlap of cortical maps, torque coupling and EMG."""

from __future__ import annotations

from analysis import stats
from analysis.study import figures
from analysis.study.explore import follow
from analysis.study.presets.base import Claim, Preset
from analysis.study.section import Section

_COUPLING = ("elbow_flexion_percent_mvt", "elbow_flexion_per_abduction", "coactivation")
_CLAIM = Claim("Greater overlap after stroke", +1, ["heart_emg_uv"])


def _describe(section: Section) -> None:
    # A session that lost a muscle names another pair, which must not take the study's place.
    counted = section.sample.counted
    headline = max(
        section.keys("headline_overlap"), key=lambda key: sum(key in e.measures for e in counted)
    )
    # Weaker coupling leaves the mean where it is, but widens the spread.
    _CLAIM.against_controls(section, headline, welch=True)
    section.between("Between groups", headline, stats.welch_t)
    for key in section.keys(*_COUPLING):
        section.between("Between groups", key, stats.anova)
    figures.distributions(section, "groups", [headline, *section.keys(*_COUPLING)])
    for key in section.keys("pattern_overlap"):
        section.between("Pattern overlap of every pair", key, stats.welch_t)
    figures.bars(section, "pattern_overlap", section.keys("pattern_overlap"))
    for measure in ("normalised_overlap", "overlap_index", "torque_percent_mvt", "emg_percent_max"):
        for key in section.keys(measure):
            section.between(section.quantity(key).heading, key, stats.anova)
        figures.bars(section, measure, section.keys(measure))
    follow(section, headline)


PRESET = Preset(
    "Overlap of cortical maps (Yao and Dewald 2006)",
    _describe,
    nuisances=dict.fromkeys(("headline_overlap", "pattern_overlap"), _CLAIM.nuisances),
)
