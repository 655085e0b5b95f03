"""Tests on ranks. Small groups get exact p values, ties included."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from analysis.stats.result import (
    CannotTestError,
    Groups,
    StatResult,
    describe,
    independent,
    matched,
    require_spread,
)

_MOST_ARRANGEMENTS = 50_000
_MOST_EXACT = 50
POOLED_VISITS = (
    "The rank-sum follow-ups treat a participant's visits as independent; the signed-rank "
    "ones do not."
)


def rank_sum(groups: Groups) -> StatResult:
    """Wilcoxon's rank-sum (Mann-Whitney) test of two independent groups.

    Args:
        groups: The values of two groups, by name, with one value per participant.
    """
    samples, warnings = independent(groups, "The rank-sum test", two=True)
    first, second = samples.values()
    pooled = np.concatenate([first, second])
    require_spread("The rank-sum test", pooled)
    method = "exact" if len(pooled) <= _MOST_EXACT else "asymptotic"
    if len(np.unique(pooled)) < len(pooled):
        few = math.comb(len(pooled), len(first)) <= _MOST_ARRANGEMENTS
        method = stats.PermutationMethod(n_resamples=_MOST_ARRANGEMENTS) if few else "asymptotic"
    statistic, p_value = map(float, stats.mannwhitneyu(second, first, method=method))
    effect = 2 * statistic / (len(first) * len(second)) - 1
    result = StatResult("rank-sum", "U", statistic, p_value, describe(samples), warnings=warnings)
    shifts = np.subtract.outer(second, first).ravel()
    return _with_shift(result, effect, shifts, _rank_sum_null(len(first), len(second)))


def signed_rank(groups: Groups) -> StatResult:
    """Wilcoxon's signed-rank test of two measurements of the same participants.

    Args:
        groups: The two measurements, by name. The participants must be in the same order in both.
    """
    samples, warnings = matched(groups, "The signed-rank test", two=True)
    first, second = samples.values()
    # Rounding keeps 0.3 − 0.2 and 0.2 − 0.1 tied.
    change = np.array([float(f"{value:.10g}") for value in (second - first) if value])
    if len(change) < 2:
        raise CannotTestError("The signed-rank test needs at least 2 participants who changed.")
    statistic, p_value = map(float, stats.wilcoxon(change))
    ranks = stats.rankdata(np.abs(change))
    effect = float(np.sum(np.sign(change) * ranks) / ranks.sum())
    result = StatResult(
        "signed-rank", "W", statistic, p_value, describe(samples), warnings=warnings
    )
    shifts = (np.add.outer(change, change) / 2)[np.triu_indices(len(change))]
    return _with_shift(result, effect, shifts, _signed_rank_null(len(change)))


def _with_shift(
    result: StatResult, effect: float, shifts: np.ndarray, null: np.ndarray
) -> StatResult:
    """With Hodges and Lehmann's estimate, and its interval if there are values enough for 95 %.

    `null` is the chance of each value of the test's statistic, from 0 upwards.
    """
    shifts, outside = np.sort(shifts), int(np.sum(np.cumsum(null) <= 0.025))
    return replace(
        result,
        effect_name="rank-biserial r",
        effect_size=effect,
        estimate=float(np.median(shifts)),
        estimate_ci=(float(shifts[outside - 1]), float(shifts[-outside])) if outside else None,
    )


def _signed_rank_null(n: int) -> np.ndarray:
    if n > _MOST_EXACT:
        return _normal_null(n * (n + 1) // 2, n * (n + 1) * (2 * n + 1) / 24)
    chances = np.ones(1)
    for rank in range(1, n + 1):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return chances


def _rank_sum_null(m: int, n: int) -> np.ndarray:
    if m + n > _MOST_EXACT:
        return _normal_null(m * n, m * n * (m + n + 1) / 12)
    ways = np.zeros((m + 1, m * n + m * (m + 1) // 2 + 1))  # by the ranks' number and their sum
    ways[0, 0] = 1
    for rank in range(1, m + n + 1):
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    return ways[m, m * (m + 1) // 2 :] / math.comb(m + n, m)


def _normal_null(largest: int, variance: float) -> np.ndarray:
    return stats.norm.pdf(np.arange(largest + 1), largest / 2, math.sqrt(variance))


def friedman(visits: Groups) -> StatResult:
    """Friedman's test across three or more visits of the same participants, with Kendall's W.

    `related` holds two follow-ups for each pair of visits: "1 vs 2, rank-sum", as Krauth et al.
    published it, and "1 vs 2, signed-rank", which respects that the participants are the same.

    Args:
        visits: The values of each visit, by name. The participants must be in the same order in
            all.
    """
    samples, warnings = matched(visits, "Friedman's test")
    if len(samples) < 3:
        raise CannotTestError(
            "Friedman's test needs three or more visits.",
            remedy="For two, use the paired t test or the signed-rank test.",
        )
    table = np.column_stack(list(samples.values()))
    require_spread("Friedman's test", *table)
    statistic, p_value = map(float, stats.friedmanchisquare(*table.T))
    related = {}
    for test in (rank_sum, signed_rank):
        pairs = {}
        for first, second in combinations(samples, 2):
            with suppress(CannotTestError):  # two visits with the same values
                result = test({first: samples[first], second: samples[second]})
                pairs[f"{first} vs {second}, {result.test}"] = result
        raw = [result.p_value for result in pairs.values()]
        adjusted = multipletests(raw, method="holm")[1] if raw else []
        for (name, result), p_adjusted in zip(pairs.items(), adjusted, strict=True):
            related[name] = replace(result, p_adjusted=float(p_adjusted))
    warnings.append(POOLED_VISITS)
    df = len(samples) - 1.0
    return StatResult(
        test="friedman",
        statistic_name="χ²",
        statistic=statistic,
        p_value=p_value,
        groups=describe(samples),
        df=(df,),
        effect_name="Kendall's W",
        effect_size=statistic / (len(table) * df),
        related=related,
        warnings=warnings,
    )
