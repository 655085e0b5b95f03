"""Run a method on the whole recording and on each condition, and complete what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

from analysis.analysed import AnalysisResult
from analysis.declared import declared_measures
from analysis.measures import POOLED, Measure
from analysis.methods import Method
from analysis.report.plain import InWords
from analysis.report.words import list_text
from analysis.request import AnalysisError, EpochsChosen, Request
from analysis.result import ConditionResult, MethodResult
from analysis.steps.conditions import task_conditions
from rig.errors import ConfigError, CortirigError

MakeRequest = Callable[[Any, Method], Request]
"""From settings and their method."""


def compute(method: Method, settings: Any, make_request: MakeRequest) -> AnalysisResult:
    request = make_request(settings, method)
    result = _completed(method, request)
    if request.condition:
        if request.condition not in request.conditions_met:
            cause = f"{method.name} does not choose its trials by condition."
            raise ConfigError(cause, remedy="Leave out --condition.")
        _label(result, request.condition)
        result.methods += f" Only the trials of the condition {request.condition} were used."
    elif names := _conditions(method, request) or _own_conditions(method, result):
        _label(result, POOLED)
        result.pooled_conditions = names
        if method.declaration.conditions == "each":
            _add_conditions(result, method, settings, make_request)
    cautions = "".join(f" Caution: {caution.text}" for caution in result.cautions)
    result.verdict = result.finding + cautions
    return result


def count(method: Method, settings: Any, make_request: MakeRequest) -> dict[str, int]:
    request = make_request(settings, method)
    counts = {"": count_epochs(method, request)}
    if method.declaration.conditions == "each" and not request.condition:
        counts |= _counts(method, settings, make_request, _conditions(method, request))[0]
    return counts


def count_epochs(method: Method, request: Request) -> int:
    """Run a method until it has chosen its epochs. The request then holds its rejections."""
    try:
        result = method.run(replace(request, stops_at_epochs=True))
    except EpochsChosen as chosen:
        return chosen.count
    request.rejections.extend(result.rejections)
    return int(result.epochs_used)


def _conditions(method: Method, request: Request) -> list[str]:
    """Those whose trials the method has asked for, if there are several."""
    names = [
        one for one in task_conditions(request.recording.trials) if one in request.conditions_met
    ]
    return names if len(names) > 1 and method.declaration.conditions != "none" else []


def _own_conditions(method: Method, result: MethodResult) -> list[str]:
    """Those that a method has told apart by something other than the trials, as by intensity."""
    names = list(dict.fromkeys(one.condition for one in result.measured if one.condition))
    return names if len(names) > 1 and method.declaration.conditions == "own" else []


def _counts(
    method: Method, settings: Any, make_request: MakeRequest, names: Iterable[str]
) -> tuple[dict[str, int], dict[str, str]]:
    """Each condition's usable epochs, and the reasons of those that cannot be analysed."""
    counts, problems = {}, {}
    for name in names:
        try:
            request = replace(make_request(settings, method), condition=name)
            counts[name] = count_epochs(method, request)
        except CortirigError as error:
            problems[name] = str(error)
    return counts, problems


def _add_conditions(
    result: AnalysisResult, method: Method, settings: Any, make_request: MakeRequest
) -> None:
    names, problems, equal = result.pooled_conditions, dict[str, str](), ""
    if setting := method.declaration.count_setting:
        counts, problems = _counts(method, settings, make_request, names)
        limits = [*counts.values(), settings.epochs_per_condition, getattr(settings, setting)]
        if counts:
            common = min(filter(None, limits))
            settings = settings.model_copy(update={setting: common})
            equal = f", with {setting} = {common} in each"
    whole, told = list(result.measured), InWords.of(result, {}).warnings
    for name in names:
        try:
            if name in problems:
                raise AnalysisError(problems[name])
            own = _completed(method, replace(make_request(settings, method), condition=name))
        except CortirigError as error:
            why = f"the condition could not be analysed. {error}".rstrip(".")
            result.warnings.append(f"The condition {name} could not be analysed. {error}")
            result.conditions.append(ConditionResult(name, why_missing=str(error)))
            result.measured += [_missing(one, name, why) for one in whole]
            continue
        _label(own, name)
        result.measured += own.measured
        result.curves += own.curves
        result.conditions.append(
            ConditionResult(
                name,
                int(own.epochs_used),
                own.finding,
                None if own.significant is None else bool(own.significant),
                [caution.text for caution in own.cautions],
                [text for text in InWords.of(own, {}).warnings if text not in told],
            )
        )
    result.finding += (
        f" This pools the conditions {list_text(names)}, which are also measured one by one."
    )
    result.methods += (
        f" The analysis was run on the conditions {list_text(names)} pooled, and then on each "
        f"alone{equal}."
    )


def _missing(measure: Measure, condition: str, why: str) -> Measure:
    return replace(
        measure, value=None, site="", condition=condition, test=None, epochs=0, why_missing=why
    )


def _label(result: MethodResult, condition: str) -> None:
    result.measured = [
        replace(one, condition=one.condition or condition) for one in result.measured
    ]
    result.curves = [replace(one, condition=one.condition or condition) for one in result.curves]


def _completed(method: Method, request: Request) -> AnalysisResult:
    """One run, with all that the request has noted on the way."""
    from analysis.cleaning.report import report_cleaning
    from analysis.steps.latency import latency_text
    from analysis.steps.marks import marks_text
    from analysis.steps.stimuli import stimulus_text

    given = method.run(request)
    result = AnalysisResult(**{one.name: getattr(given, one.name) for one in fields(MethodResult)})
    recording, declaration = request.recording, method.declaration
    result.method, result.about = method.name, declaration.about
    result.settings = request.settings.stored()
    result.quantities = {one.name: one for one in declaration.quantities}
    result.measured = declared_measures(declaration, result, request.absences)
    if declaration.is_cleaned and "cleaning" in result.values:
        result.values = {
            "own_cleaning" if k == "cleaning" else k: v for k, v in given.values.items()
        }
        request.warn(
            "The method's own value cleaning is under own_cleaning, as that name is taken."
        )
    if declaration.is_cleaned:
        report_cleaning(request, result)
    if declaration.is_cleaned and declaration.leaves_out_stimuli:
        result.methods += stimulus_text(request)
    result.methods += latency_text(recording) + marks_text(recording)
    result.marks = list(recording.eye_marks or ())
    result.source = _source(request)
    noted = [f"Noted in the recording: {text}" for text in dict.fromkeys(recording.meta.warnings)]
    result.warnings = [*request.warnings, *result.warnings, *noted]
    result.rejections = [*request.rejections, *result.rejections]
    result.cautions, result.wordings = request.cautions, request.wordings
    result.finding = result.verdict
    if result.detectable and result.significant is not None and not result.significant:
        result.values = result.values | result.detectable.values
        result.finding += result.detectable.sentence
    return result


def _source(request: Request) -> dict[str, Any]:
    meta = request.recording.meta
    return {
        "file": request.recording.path.name,
        "participant": meta.participant,
        "visit": meta.visit,
        "protocol": meta.protocol,
        "simulated": meta.emulated,
        "side": request.side,
        "lesion_side": request.lesion_side,
        "emg": list(request.emg),
        "event": request.event,
        "condition": request.condition,
        "delays_ms": meta.delays_ms,
    }
