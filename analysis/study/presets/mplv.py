"""Parmar et al. 2024: t tests on the delay and the locking of each hemisphere."""

from __future__ import annotations

from functools import partial

from analysis import stats
from analysis.study import figures
from analysis.study.design import Key
from analysis.study.explore import follow
from analysis.study.presets.base import Claim, Preset
from analysis.study.section import Section, values
from analysis.study.table import HEMISPHERES

_DELAY, _LOCKING = Key("delay_ms", "contralateral"), Key("coherence", "contralateral")
_OWN = ("delay_ms", "coherence", "laterality_index")
_PUBLISHED = ("published_delay_ms", "published_percent_above", "published_area_above")
_CLAIM = Claim("A longer delay after stroke", +1, ["heart_emg_uv"])


def _describe(section: Section) -> None:
    _CLAIM.against_controls(section, _DELAY)
    for key in section.keys(*_OWN):
        section.between("Between groups", key)
    for key in section.keys(*_PUBLISHED):
        section.between("Between groups, as published", key)
    for name, entries in section.compared.items():
        for measure in ("coherence", "published_percent_above"):
            sides = {side: values(entries, Key(measure, side)) for side in HEMISPHERES[::-1]}
            section.add("Between hemispheres", Key(measure), name, partial(stats.paired_t, sides))
    figures.distributions(section, "groups", [_DELAY, *section.keys(*_OWN[1:], *_PUBLISHED[1:])])
    follow(section, _DELAY, _LOCKING)


PRESET = Preset(
    "Phase locking and delay (Parmar et al. 2024)",
    _describe,
    one_muscle=True,
    nuisances={"delay_ms": _CLAIM.nuisances},
)
