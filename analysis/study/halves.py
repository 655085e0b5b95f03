"""Analyse the odd and the even trials of one session apart, for ever more trials."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from typing import Any

import pandas as pd

from analysis.analysed import AnalysisResult
from analysis.analyzer import Analyzer
from analysis.methods import Method
from analysis.steps.conditions import NOT_THE_TASK, condition_labels
from analysis.steps.intervals import event_moments
from rig.errors import CortirigError
from rig.recording.reader import Recording

_MOST_AMOUNTS = 4


class _Part(Analyzer):
    """Of a recording whose marks and latencies have been applied, and must not be again."""

    def __init__(self, part: Recording, **options: Any) -> None:
        self.__dict__["recording"] = part
        super().__init__(part, follow_plan=False, jobs=1, **options)


def analyse_halves(
    analyzer: Analyzer, method: Method, settings: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    """Under "values", rows of trials, half (0 or 1), measure, region, muscle and value.

    The trials are counted in each condition.
    """
    if options["event"]:
        return _by_event(analyzer, method, settings, options["event"])
    whole = analyzer.recording
    trials = whole.trials
    is_task = trials["valid"] & ~trials["condition"].isin(NOT_THE_TASK)
    conditions = pd.Series(condition_labels(trials), trials.index)[is_task]
    if conditions.empty or (most := conditions.value_counts().min() // 2) < 1:
        raise CortirigError("Split halves need a recording with two or more trials, or --event.")
    places = conditions.groupby(conditions).cumcount().reindex(trials.index)
    amounts = sorted({int(most), *(2**power for power in range(int(most).bit_length()))})
    rows = []
    for amount in amounts[-_MOST_AMOUNTS:]:
        for half in (0, 1):
            part = copy(whole)
            chosen = (places % 2 == half) & (places < 2 * amount)
            part.trials = trials.assign(valid=trials["valid"] & (chosen | ~is_task))
            # A method refuses a part that is too short for it, and a longer one may do.
            with suppress(CortirigError), _Part(part, **options) as own:
                rows += _rows(own.compute(method, **settings), amount, half)
    return {"values": rows}


def _by_event(analyzer: Analyzer, method: Method, settings: dict[str, Any], event: str) -> dict:
    """Without trials, there are only the two whole halves."""
    amount = len(event_moments(analyzer.request(method.parse(settings), method), event)) // 2
    results = [analyzer.compute(method, **settings | {"split_half": x}) for x in ("odd", "even")]
    return {"values": [row for half in (0, 1) for row in _rows(results[half], amount, half)]}


def _rows(result: AnalysisResult, amount: int, half: int) -> list[list]:
    whole = (each for each in result.measured if each.is_whole)
    return [[amount, half, each.name, each.region, each.muscle, each.value] for each in whole]
