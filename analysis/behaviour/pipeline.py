"""From a recording's trials to the mean of each outcome, for each condition."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from analysis.behaviour import present
from analysis.behaviour.declaration import METHOD as METHOD
from analysis.behaviour.declaration import Settings as Settings
from analysis.behaviour.outcomes import (
    TrialCurve,
    TrialMeasure,
    TrialRows,
    declared,
    effort_outcomes,
    marked_outcomes,
    reach_outcomes,
)
from analysis.measures import Measure
from analysis.request import AnalysisError, Request
from analysis.result import MethodResult, Plot
from analysis.steps.conditions import NOT_THE_TASK, condition_labels, task_conditions
from analysis.steps.intervals import valid_trials
from analysis.steps.stimuli import stimulus_text
from rig.protocol.trials import INTERRUPTIONS
from rig.recording.calibration import Calibration
from rig.recording.review import BY_EYE
from rig.recording.task import task_efforts


def run(request: Request[Settings]) -> MethodResult:
    if request.recording.trials.empty:
        raise AnalysisError(
            "This file has no trials, so there is no behaviour to measure. The method behaviour "
            "needs a session that one of Cortirig's protocols recorded."
        )
    valid = valid_trials(request)
    request.require(len(valid), 1, "trials", "Record the session again.")
    trials = [trial for trial in valid if trial["condition"] not in NOT_THE_TASK] or valid
    traces: list[TrialCurve] = []
    outcomes = effort_outcomes(request, trials, traces) + reach_outcomes(request, trials, traces)
    taken = {"mvt", "success_rate", *(outcome.name for outcome in outcomes)}
    marked = marked_outcomes(request, valid, taken)

    met = {trial["condition_label"] for trial in trials}
    conditions = [name for name in task_conditions(request.recording.trials) if name in met]
    groups: dict[str, TrialRows] = {"": trials}
    if len(conditions) > 1:
        groups |= {c: [one for one in trials if one["condition_label"] == c] for c in conditions}
    measured = [m for outcome in (*outcomes, *marked) for m in _means(outcome, groups, valid)]
    measured += [*_success_rates(request, groups), *_ratings(request), *_maxima(request)]
    if censored := sum(trial.get("reached_max_hold") == 1 for trial in trials):
        request.warn(
            f"{censored} of {len(trials)} holds lasted the longest time allowed. For these, the "
            "true endurance time is longer than the one given."
        )

    shown = [outcome for outcome in (*outcomes, *marked) if outcome.by_trial]
    plots = []
    if traces:
        draw = partial(present.draw_traces, traces, conditions)
        target = " A dashed line is its target." * any(one.target is not None for one in traces)
        plots.append(Plot("traces", f"Each line is one trial.{target}", draw))
    if varying := [one for one in (*marked, *outcomes) if len(set(one.by_trial.values())) > 1]:
        draw = partial(present.draw_outcomes, varying, valid, conditions)
        plots.append(Plot("trials", "Each point is one trial, in the order of the session.", draw))
    return MethodResult(
        title=METHOD.title,
        verdict=present.verdict(measured, len(trials), conditions, marked),
        significant=None,
        answer="measured",
        epochs_used=len(trials),
        values={one.name: one.value for one in measured if one.is_whole},
        methods=present.methods(request, outcomes, marked, len(trials)) + stimulus_text(request),
        summary={"Means, with 95 % confidence intervals": present.summary(measured)},
        tables={"trials": _trial_table(shown, valid)},
        plots=plots,
        measured=measured,
    )


def _means(
    outcome: TrialMeasure, groups: dict[str, TrialRows], valid: TrialRows
) -> Iterator[Measure]:
    # A number that is marked only outside the task, as in training, is taken from there.
    if outcome.by_trial and not any(trial["label"] in outcome.by_trial for trial in groups[""]):
        groups = {"": valid}
    for condition, trials in groups.items():
        values = [outcome.by_trial[t["label"]] for t in trials if t["label"] in outcome.by_trial]
        yield _mean(outcome, values, condition)


def _mean(outcome: TrialMeasure, values: Sequence[float], condition: str = "") -> Measure:
    from scipy.special import stdtrit

    count, interval = len(values), None
    mean = float(np.mean(values)) if count else None
    if mean is not None and count > 1:
        half = stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count)
        interval = mean - half, mean + half
    return Measure(
        outcome.name,
        mean,
        muscle=outcome.muscle,
        condition=condition,
        interval=interval,
        epochs=count,
        why_missing=outcome.why_missing,
        unit=outcome.unit,
        label=outcome.label,
    )


def _success_rates(request: Request[Settings], groups: dict[str, TrialRows]) -> Iterator[Measure]:
    """Pauses and faults are not the participant's doing, and count as no attempt."""
    trials = request.recording.trials
    labels = np.array(condition_labels(trials))
    is_attempt = ~trials["outcome"].isin([*INTERRUPTIONS, BY_EYE]).to_numpy()
    for condition, members in groups.items():
        own = is_attempt & np.isin(labels, [trial["condition_label"] for trial in members])
        rate, label = trials["valid"][own].mean(), declared("success_rate").label
        yield Measure("success_rate", rate, condition=condition, epochs=own.sum(), label=label)


def _ratings(request: Request[Settings]) -> Iterator[Measure]:
    responses = request.recording.responses
    if responses.empty or "question" not in responses:
        return
    for question, rows in responses[responses["question"].fillna("") != ""].groupby("question"):
        if str(question).isidentifier():
            outcome = TrialMeasure(str(question), f"Rating: {str(question).removeprefix('rate_')}")
            outcome.why_missing = "the question was not answered"
            yield _mean(outcome, rows["value"].dropna().tolist())


def _maxima(request: Request[Settings]) -> Iterator[Measure]:
    meta = request.recording.meta
    calibration = Calibration.of(meta)
    # One from an earlier visit still sets the target, but says nothing about today's strength.
    is_older = None not in (calibration.visit, meta.visit) and calibration.visit != meta.visit
    for place, effort in enumerate(task_efforts(meta)):
        outcome = declared("mvt", effort, not place)
        outcome.unit = effort.unit
        outcome.why_missing = (
            f"it was measured at visit {calibration.visit}" if is_older else "none was measured"
        )
        value = None if is_older else calibration.mvt.get(effort.name)
        yield _mean(outcome, [] if value is None else [value])


def _trial_table(outcomes: Sequence[TrialMeasure], trials: TrialRows) -> pd.DataFrame:
    table = pd.DataFrame(
        [(one["label"], one["condition_label"], one["outcome"], one["start"]) for one in trials],
        columns=["trial", "condition", "outcome", "start_s"],
    )
    return table.assign(**{one.name: table["trial"].map(one.by_trial) for one in outcomes})
