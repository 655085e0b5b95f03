"""How many participants the next study needs."""

from __future__ import annotations

from contextlib import suppress

import pandas as pd

from analysis import stats
from analysis.study.design import Key, usual_visits
from analysis.study.section import FUGL_MEYER, Section, by_visit, values

_DROPOUT = 0.2


def plan_sample_sizes(section: Section, key: Key) -> None:
    """For a difference between groups, a change, a trial that improves on it, and a correlation."""
    effects: list[tuple[str, str, float, float | None]] = []
    for pair in section.sample.pairs():
        with suppress(stats.CannotTestError):
            found = stats.student_t(section.by_group(key, pair))
            if found.estimate and found.effect_size:
                size, sd = found.estimate, found.estimate / found.effect_size
                effects.append((f"{pair[1]} vs {pair[0]}, as seen here", "groups", size, sd))
                effects.append((f"{pair[1]} vs {pair[0]}, half of that", "groups", size / 2, sd))
    for name, entries in section.followed().items():
        visits, wide = usual_visits(entries), by_visit(entries, key)
        change = (wide[visits[-1]] - wide[visits[0]]).dropna()
        if len(change) > 1 and (sd := float(change.std())) > 1e-6 * change.abs().max():
            what = f"the change in {name} from visit {visits[0]} to {visits[-1]}"
            adding = f"a treatment that adds to {what}"
            effects.append((f"{what}, as seen here", "paired", change.mean(), sd))
            effects.append((f"{adding} one SD of that change", "interaction", sd, sd))
            effects.append((f"{adding} half of its mean", "interaction", change.mean() / 2, sd))
    for name in section.scored():
        with suppress(stats.CannotTestError):
            own = section.compared[name]
            r = stats.pearson(values(own, FUGL_MEYER), values(own, key)).statistic
            what = f"the correlation with the Fugl-Meyer score in {name}, as seen here"
            effects.append((what, "correlation", r, None))
    rows = []
    for what, design, size, spread in effects:
        with suppress(stats.CannotTestError):
            sizes = [
                stats.sample_size(size / (spread or 1), design=design, dropout=dropout)
                for dropout in (0, _DROPOUT)
            ]
            rows.append((what, size, spread, *sizes, design))
    if rows:
        heading = (
            f"Sample size for 80 % power at α = 0.05: {section.label(key)}. A small study tends "
            "to overstate an effect"
        )
        columns = ["to_detect", "difference", "sd", "participants_per_group"]
        columns += ["with_20_percent_dropout", "design"]
        section.tables["sample_size"] = heading, pd.DataFrame(rows, columns=columns)
