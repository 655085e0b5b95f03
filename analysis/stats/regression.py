"""Tests that involve a second measure."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from analysis.stats.result import (
    CannotTestError,
    Group,
    Groups,
    StatResult,
    describe,
    independent,
    matched,
    require_spread,
)


def pearson(x: ArrayLike, y: ArrayLike, names: tuple[str, str] = ("x", "y")) -> StatResult:
    """Pearson's correlation between two measures, with Fisher's interval.

    Args:
        x: The first measure, (participants,).
        y: The second measure, in the same order.
        names: What the two measures are called in the result.
    """
    samples, warnings = matched(dict(zip(names, (x, y), strict=True)), "A correlation", fewest=3)
    for values in samples.values():
        require_spread("A correlation", values)
    first, second = (values - values.mean() for values in samples.values())
    found = stats.pearsonr(first, second)
    low, high = found.confidence_interval()
    r = float(found.statistic)
    return StatResult(
        test="pearson",
        statistic_name="r",
        statistic=r,
        p_value=float(found.pvalue),
        groups=describe(samples),
        df=(len(first) - 2.0,),
        effect_name="r²",
        effect_size=r**2,
        estimate=r,
        estimate_ci=(float(low), float(high)),
        warnings=warnings,
    )


def within_correlation(x: ArrayLike, y: ArrayLike) -> StatResult:
    """The repeated-measures correlation: what is left once each person's own mean is removed.

    Both are (participants, visits), with NaN for a missing value.
    """
    pairs = np.array([x, y], dtype=float)
    both = np.isfinite(pairs).all(axis=0)
    people = [
        own[:, has] for own, has in zip(pairs.swapaxes(0, 1), both, strict=True) if has.sum() > 1
    ]
    df = float(sum(own.shape[1] - 1 for own in people) - 1)
    if df < 2:
        raise CannotTestError("Too few visits have both a score and a value.")
    r = pearson(*np.hstack([own - own.mean(axis=1, keepdims=True) for own in people])).statistic
    r = float(np.clip(r, -1 + 1e-15, 1 - 1e-15))
    low, high = np.tanh(np.arctanh(r) + stats.norm.ppf([0.025, 0.975]) / np.sqrt(df - 1))
    p_value = float(2 * stats.t.sf(abs(r) * np.sqrt(df / (1 - r**2)), df))
    return StatResult(
        test="repeated-measures",
        statistic_name="r",
        statistic=r,
        p_value=p_value,
        groups=[],
        df=(df,),
        effect_name="r²",
        effect_size=r**2,
        estimate=r,
        estimate_ci=(float(low), float(high)),
    )


def ancova(groups: Groups, covariates: Groups) -> StatResult:
    """One-way ANCOVA: do the groups differ at equal values of a covariate?

    ``related["interaction"]`` tests whether the slopes differ between groups, and
    ``related["covariate"]`` tests the common slope. With two groups, `estimate` is the adjusted
    difference.

    Args:
        groups: The values of each group, by name, with one value per participant.
        covariates: The covariate, with the same names and order as `groups`.
    """
    from statsmodels.regression.linear_model import OLS

    given = {
        name: np.where(np.isfinite(np.asarray(covariates[name], float)), values, np.nan)
        for name, values in groups.items()
    }
    samples, warnings = independent(given, "ANCOVA", fewest=3)
    require_spread("ANCOVA", *samples.values())
    within = [np.asarray(covariates[name], float)[np.isfinite(given[name])] for name in samples]
    require_spread("ANCOVA's covariate", *within)

    y, x = np.concatenate(list(samples.values())), np.concatenate(within)
    x = ((x - x.mean()) / x.std())[:, None]  # a power in V² is too small for the rank test
    member = np.repeat(np.eye(len(samples)), [len(each) for each in within], axis=0)[:, 1:]
    constant = np.ones_like(x)
    full = OLS(y, np.hstack([constant, member, x])).fit()
    if full.ssr <= 1e-20 * full.centered_tss:
        raise CannotTestError(
            "The covariate determines the value exactly.", remedy="Choose another one."
        )
    summary = describe(samples)

    def f_test(
        test: str, larger: Any, smaller: Any, described: list[Group], **more: Any
    ) -> StatResult:
        statistic, p_value, df = map(float, larger.compare_f_test(smaller))
        effect = float(1 - larger.ssr / smaller.ssr)
        return StatResult(
            test=test,
            statistic_name="F",
            statistic=statistic,
            p_value=p_value,
            groups=described,
            df=(df, float(larger.df_resid)),
            effect_name="partial η²",
            effect_size=effect,
            **more,
        )

    related = {
        "covariate": f_test("covariate", full, OLS(y, np.hstack([constant, member])).fit(), [])
    }
    if all(np.ptp(each) for each in within):
        slopes = OLS(y, np.hstack([constant, member, x, member * x])).fit()
        related["interaction"] = f_test("interaction", slopes, full, [])
        if related["interaction"].p_value <= 0.05:
            warnings.append(
                f"The slopes differ between groups (p = {related['interaction'].p_value:.2g}), so "
                "the group difference depends on the covariate's value."
            )
    two = len(samples) == 2
    return f_test(
        "ancova",
        full,
        OLS(y, np.hstack([constant, x])).fit(),
        summary,
        estimate=float(full.params[1]) if two else None,
        estimate_ci=tuple(full.conf_int()[1].tolist()) if two else None,
        related=related,
        warnings=warnings,
    )
