"""The conditions of a recording's task. Trials with unlike targets count as unlike conditions."""

from __future__ import annotations

import pandas as pd

from analysis.measures import POOLED

NOT_THE_TASK = frozenset({"rest", "training", "maximum"})
"""Conditions of trials that estimates leave out, unless `--condition` names one."""


def condition_labels(trials: pd.DataFrame) -> list[str]:
    """Each trial's condition, with its target added where that condition had several."""
    names = [f"{name} trials" if name == POOLED else str(name) for name in trials["condition"]]
    if "target_mvt" not in trials:
        return names
    targets = [
        "" if pd.isna(target) else f"{100 * target:.4g}%"
        for target in pd.to_numeric(trials["target_mvt"], errors="coerce")
    ]
    met: dict[str, set[str]] = {}
    for name, target, valid in zip(names, targets, trials["valid"], strict=True):
        met.setdefault(name, set()).update([target] if valid and target else [])
    return [
        f"{name} at {target}" if target and len(met[name]) > 1 else name
        for name, target in zip(names, targets, strict=True)
    ]


def task_conditions(trials: pd.DataFrame) -> list[str]:
    """The labels of the task's valid trials: by rising target, and else as they first came."""
    used = trials.assign(label=condition_labels(trials))
    used = used[used["valid"] & ~used["condition"].isin(NOT_THE_TASK)]
    if "target_mvt" in used:
        used = used.sort_values("target_mvt", kind="stable")
    return list(dict.fromkeys(used["label"]))
