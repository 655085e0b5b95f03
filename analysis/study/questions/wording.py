"""An answer in words. Every number in a sentence belongs to the contrast that it names."""

from __future__ import annotations

import math

from analysis.measures import POOLED
from analysis.report.words import list_text, p_text
from analysis.stats.columns import label
from analysis.stats.mixed import Contrast
from analysis.study.people import LISTED
from analysis.study.questions.answer import ALPHA, Answer, changes_by_group
from analysis.study.questions.selection import Selection

_OF_ARMS = ("arm", "side", "dominance")
_IN_TIME = ("visit", "step")
_PREPOSITIONS = dict.fromkeys(_IN_TIME, "at") | dict.fromkeys(
    ("group", "condition", *_OF_ARMS), "in"
)


def column_text(name: str) -> str:
    if name == "fugl_meyer":
        return "Fugl-Meyer score"
    return name.removeprefix(LISTED).replace("_", " ")


def level_text(name: str, level: str) -> str:
    """Such as "visit 3", "group sham" or "the paretic arm"."""
    return f"the {level} arm" if name in _OF_ARMS else f"{column_text(name)} {level}"


def subject_text(selection: Selection) -> str:
    """The measure, with the region, muscle and condition and whatever else narrows it."""
    question, rows = selection.question, selection.rows
    parts = []
    for name in (name for name in ("region", "muscle", "condition") if name in rows):
        levels = rows[name].dropna().unique()
        if name not in question.columns and len(levels) == 1 and (level := levels[0]):
            words = f"condition {level}" if name == "condition" else level.replace("_", " ")
            parts.append("all conditions pooled" if level == POOLED else words)
    for name, chosen in question.where.items():
        is_said = name in ("region", "muscle", "condition") and name not in question.columns
        if not is_said and not (name in selection.pairs and len(chosen) == 2):
            parts.append(level_text(name, " or ".join(str(label(each)) for each in chosen)))
    return selection.quantity.label + (f" ({', '.join(parts)})" if parts else "")


def contrast_text(selection: Selection) -> str:
    between, within, pairs = selection.question.between, selection.question.within, selection.pairs

    def levels(name: str) -> list[str]:
        return [level_text(name, level) for level in pairs[name]]

    if not within:
        if not between:
            return "the mean"
        if between in pairs:
            return "{1} minus {0}".format(*levels(between))
        return f"the slope per unit of {column_text(between)}"
    inner = f"the slope per unit of {column_text(within)} within a person"
    if within in pairs:
        inner = "{1} minus {0}".format(*levels(within))
        if between and within in _IN_TIME:
            inner = "the change from {} to {}".format(*levels(within))
        elif between:
            inner = "the difference of {1} from {0}".format(*levels(within))
    if between in pairs:
        return "{0} in {2}, minus that in {1}".format(inner, *levels(between))
    return f"{inner}, per unit of {column_text(between)}" if between else inner


def unit_text(selection: Selection) -> str:
    """Of a difference."""
    unit = selection.quantity.unit
    is_difference = selection.question.between or selection.question.within
    return "percentage points" if unit == "%" and is_difference else unit


def number_text(value: float, like: Contrast) -> str:
    """To two significant digits of the contrast's standard error."""
    decimals = max(0, 1 - math.floor(math.log10(like.standard_error)))
    if decimals > 6:
        return f"{value:.3g}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def interval_text(contrast: Contrast, level: float = 0.95) -> str:
    return " to ".join(number_text(end, contrast) for end in contrast.interval(level))


def answer_text(answer: Answer, p_adjusted: float | None = None, questions: int = 1) -> str:
    """The estimate with its interval and p, and what follows from them."""
    selection, contrast = answer.selection, answer.contrast
    subject = subject_text(selection)
    if contrast is None:
        return f"{subject} could not be tested. {answer.reason}"
    unit = f" {unit_text(selection)}".rstrip()
    covariates = list_text(map(column_text, answer.question.covariates))
    tests = p_text(contrast.p_value)
    if p_adjusted is not None and questions > 1:
        tests += f", or {p_text(p_adjusted)} corrected for {questions} questions"
    text = (
        f"{subject}: {contrast_text(selection)} is {number_text(contrast.estimate, contrast)}{unit}"
        f"{f', adjusted for {covariates}' if covariates else ''} "
        f"(95 % CI {interval_text(contrast)}; {tests}; {len(answer.participants)} people). "
    )
    if changes := changes_by_group(answer):
        name = str(answer.question.between)
        each = (
            f"{number_text(own.estimate, contrast)} in {level_text(name, level)}"
            for level, own in changes.items()
        )
        text += f"The {_inner_word(selection)} is {list_text(each)}. "
    if (contrast.p_value if p_adjusted is None else p_adjusted) <= ALPHA:
        return text + _direction(selection, contrast.estimate > 0)
    what = finding_text(selection)
    if contrast.p_value <= ALPHA:
        wider = interval_text(contrast, 1 - ALPHA / questions)
        return (
            f"{text}After the correction, {what.lower()} is not shown: anything from {wider}{unit} "
            "is compatible with the data."
        )
    return (
        f"{text}{what} is not shown, but anything from {interval_text(contrast)}{unit} is "
        "compatible with the data."
    )


def finding_text(selection: Selection) -> str:
    """What the question can show."""
    terms = {selection.question.between, selection.question.within} - {None}
    if len(selection.pairs) < len(terms):
        return "An association"
    return "A difference" if terms else "A difference from 0"


def _inner_word(selection: Selection) -> str:
    """What an interaction compares between people."""
    within = selection.question.within
    return (
        "change" if within in _IN_TIME else "difference" if within in selection.pairs else "slope"
    )


def _direction(selection: Selection, is_positive: bool) -> str:
    between, within, pairs = selection.question.between, selection.question.within, selection.pairs
    relation = "higher" if is_positive else "lower"
    if between and within:
        if between not in pairs:
            return f"The {_inner_word(selection)} depends on {column_text(between)}."
        return "These two differ."
    if not (name := between or within):
        return f"The mean is {'above' if is_positive else 'below'} 0."
    if name not in pairs:
        return f"The measure is {relation} where {column_text(name)} is higher."
    at = _PREPOSITIONS.get(name, "with")
    first, second = (level_text(name, level) for level in pairs[name])
    return f"The measure is {relation} {at} {second} than {at} {first}."


def model_text(answer: Answer) -> str:
    """As R's lmer or lm would be given it."""
    question = answer.question
    terms = [" * ".join(filter(None, (question.between, question.within))) or "1"]
    terms += question.covariates
    if question.within and question.within not in answer.selection.pairs:
        terms.append(f"mean_{question.within}")
    return "value ~ " + " + ".join([*terms, *["(1 | participant)"] * bool(question.within)])
