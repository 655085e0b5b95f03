"""Tests on means and variances."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any
from warnings import catch_warnings

import numpy as np
from scipy import stats

from analysis.stats.result import (
    CannotTestError,
    Groups,
    StatResult,
    describe,
    independent,
    matched,
    require_spread,
)


def student_t(groups: Groups) -> StatResult:
    """Student's t test of two independent groups, with Cohen's d from the pooled SD.

    Args:
        groups: The values of two groups, by name, with one value per participant.
    """
    return _independent_t(groups, "student", "Student's t test")


def welch_t(groups: Groups) -> StatResult:
    """Welch's t test, which allows unequal variances. Cohen's d is as in `student_t`.

    Args:
        groups: The values of two groups, by name, with one value per participant.
    """
    return _independent_t(groups, "welch", "Welch's t test")


def _independent_t(groups: Groups, test: str, title: str) -> StatResult:
    samples, warnings = independent(groups, title, two=True)
    first, second = samples.values()
    require_spread(title, first, second)
    pooled = np.average(
        [first.var(ddof=1), second.var(ddof=1)], weights=[len(first) - 1, len(second) - 1]
    )
    with catch_warnings(action="ignore"):  # of a group whose values are all the same
        found = stats.ttest_ind(second, first, equal_var=test == "student")
    return _t_result(test, found, samples, "Cohen's d", math.sqrt(pooled), warnings)


def paired_t(groups: Groups) -> StatResult:
    """The paired t test of two measurements of the same participants.

    The effect size, d_z, is the mean difference over the SD of the differences.

    Args:
        groups: The two measurements, by name. The participants must be in the same order in both.
    """
    samples, warnings = matched(groups, "The paired t test", two=True)
    first, second = samples.values()
    change = second - first
    require_spread("The paired t test", change)
    found = stats.ttest_1samp(change, 0)
    return _t_result("paired", found, samples, "Cohen's d_z", change.std(ddof=1), warnings)


def _t_result(
    test: str, found: Any, samples: dict[str, np.ndarray], effect: str, sd: float, notes: list[str]
) -> StatResult:
    first, second = groups = describe(samples)
    difference, (low, high) = second.mean - first.mean, found.confidence_interval()
    return StatResult(
        test=test,
        statistic_name="t",
        statistic=float(found.statistic),
        p_value=float(found.pvalue),
        groups=groups,
        df=(float(found.df),),
        effect_name=effect,
        effect_size=float(difference / sd),
        estimate=difference,
        estimate_ci=(float(low), float(high)),
        warnings=notes,
    )


def levene(groups: Groups) -> StatResult:
    """Levene's test of equal variances, about each group's mean (as SPSS computes it).

    Args:
        groups: The values of each group, by name, with one value per participant.
    """
    samples, warnings = independent(groups, "Levene's test")
    distances = {name: np.abs(values - values.mean()) for name, values in samples.items()}
    require_spread("Levene's test", *distances.values())
    statistic, p_value, df = _f_test(list(distances.values()))
    return StatResult("levene", "F", statistic, p_value, describe(samples), df, warnings=warnings)


def anova(groups: Groups) -> StatResult:
    """One-way ANOVA with η², and Levene's test of its assumption under ``related["levene"]``.

    Args:
        groups: The values of each group, by name, with one value per participant.
    """
    samples, warnings = independent(groups, "ANOVA")
    require_spread("ANOVA", *samples.values())
    statistic, p_value, df = _f_test(list(samples.values()))
    related = {}
    with suppress(CannotTestError):  # two values are always equally far from their mean
        related["levene"] = levene(samples)
    if related and related["levene"].p_value <= 0.05:
        warnings.append(
            f"The variances differ (Levene's p = {related['levene'].p_value:.2g}), which ANOVA "
            "assumes they do not. Use Welch's t test or the rank-sum test."
        )
    eta_squared = statistic * df[0] / (statistic * df[0] + df[1])
    result = StatResult(
        test="anova",
        statistic_name="F",
        statistic=statistic,
        p_value=p_value,
        groups=describe(samples),
        df=df,
        effect_name="η²",
        effect_size=eta_squared,
    )
    if len(samples) == 2:  # then it is Student's test
        same = student_t(samples)
        result = replace(result, estimate=same.estimate, estimate_ci=same.estimate_ci)
    return replace(result, related=related, warnings=warnings)


def _f_test(samples: list[np.ndarray]) -> tuple[float, float, tuple[float, float]]:
    statistic, p_value = stats.f_oneway(*samples)
    df = (len(samples) - 1.0, float(sum(map(len, samples)) - len(samples)))
    return float(statistic), float(p_value), df
