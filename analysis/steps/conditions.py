"""The conditions of a recording's task. Trials with unlike targets count as unlike conditions."""

from __future__ import annotations

import re

import pandas as pd

from analysis.measures import POOLED
from rig.recording import task

NOT_THE_TASK = frozenset({"rest", "training", "maximum"})
"""Conditions of trials that estimates leave out, unless `--condition` names one."""


def condition_labels(trials: pd.DataFrame) -> list[str]:
    """Each trial's condition, with its target added where that condition had several."""
    return [f"{one} trials" if one == POOLED else one for one in task.condition_labels(trials)]


def task_conditions(trials: pd.DataFrame) -> list[str]:
    """The labels of the task's valid trials, in order of their names: 5% comes before 10%."""
    used = trials["valid"] & ~trials["condition"].isin(NOT_THE_TASK)
    labels = {
        label for label, is_used in zip(condition_labels(trials), used, strict=True) if is_used
    }
    return sorted(
        labels, key=lambda label: re.sub(r"(?<![\d.])\d+", lambda n: n[0].zfill(9), label)
    )
