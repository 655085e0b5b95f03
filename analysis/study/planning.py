"""How many participants the next study needs."""

from __future__ import annotations

from contextlib import suppress

import pandas as pd

from analysis import stats
from analysis.study.design import Key, usual_visits
from analysis.study.section import Section, by_visit


def plan_sample_sizes(section: Section, key: Key) -> None:
    """For the difference between groups, and for a trial that improves on the change over time."""
    effects: list[tuple[str, float, float]] = []
    for pair in section.sample.pairs():
        with suppress(stats.CannotTestError):
            found = stats.student_t(section.by_group(key, pair))
            if found.estimate and found.effect_size:
                difference, sd = found.estimate, found.estimate / found.effect_size
                effects.append((f"{pair[1]} vs {pair[0]}, as seen here", difference, sd))
                effects.append((f"{pair[1]} vs {pair[0]}, half of that", difference / 2, sd))
    for name, entries in section.followed().items():
        visits, wide = usual_visits(entries), by_visit(entries, key)
        change = (wide[visits[-1]] - wide[visits[0]]).dropna()
        if len(change) > 1 and (sd := float(change.std())) > 1e-6 * change.abs().max():
            what = f"a treatment that adds to the change in {name} from visit {visits[0]} to "
            effects.append((f"{what}{visits[-1]} one SD of that change", sd, sd))
            effects.append((f"{what}{visits[-1]} half of its mean", change.mean() / 2, sd))
    rows = []
    for what, difference, sd in effects:
        with suppress(stats.CannotTestError):
            rows.append((what, difference, sd, stats.sample_size(difference / sd)))
    if rows:
        heading = f"Sample size for 80 % power at α = 0.05: {section.label(key)}"
        columns = ["to_detect", "difference", "sd", "participants_per_group"]
        section.tables["sample_size"] = heading, pd.DataFrame(rows, columns=columns)
