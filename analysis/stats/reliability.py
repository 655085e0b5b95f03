"""How well a measure repeats: the intraclass correlation, and the error of one measurement."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from analysis.stats.result import CannotTestError, Group, Groups, describe, matched, require_spread
from rig.system.plain import strict

Interval = tuple[float, float]
_Z = 1.96  # as the field's formulas print it


@dataclass(frozen=True)
class Agreement:
    """Bland and Altman's analysis of the last visit minus the first, in the measure's unit."""

    bias: float
    bias_ci: Interval
    limits: Interval
    """The bias ± 1.96 SD of the differences."""


@dataclass(frozen=True, kw_only=True)
class Reliability:
    """Test-retest reliability. All intervals are 95 %."""

    estimate: float
    """ICC(A,1): two-way random effects, absolute agreement, single measure."""
    estimate_ci: Interval
    consistency: float
    """ICC(C,1), which ignores a shift that everybody shares."""
    consistency_ci: Interval
    sem: float
    """The standard error of measurement: the SD of all values × √(1 − ICC)."""
    smallest_detectable_change: float
    """1.96 × √2 × SEM: one person's change must be larger to be more than noise."""
    statistic: float
    """F, of the hypothesis that the ICC is 0."""
    df: tuple[float, float]
    p_value: float
    agreement: Agreement
    groups: list[Group]
    warnings: list[str] = field(default_factory=list)
    test: str = "icc"

    def summary(self) -> str:
        low, high = self.estimate_ci
        return (
            f"ICC(A,1) = {self.estimate:.2f}, 95 % CI {low:.2f} to {high:.2f}, SEM = "
            f"{self.sem:.3g}, smallest detectable change = {self.smallest_detectable_change:.3g}"
        )

    def to_json(self) -> dict[str, Any]:
        return strict(asdict(self))


def icc(visits: Groups) -> Reliability:
    """The reliability of a measure over two or more visits of the same people.

    The intervals are those of McGraw and Wong (1996).

    Args:
        visits: each visit's values, with the people in the same order. Anybody with a NaN is
            left out.
    """
    samples, warnings = matched(visits, "The ICC", fewest=3)
    table = np.column_stack(list(samples.values()))
    require_spread("The ICC", table)
    n, k = table.shape
    centred = table - table.mean()
    by_person, by_visit = centred.mean(axis=1, keepdims=True), centred.mean(axis=0)
    people, occasions = k * by_person.var(ddof=1), n * by_visit.var(ddof=1)
    df = (n - 1.0, (n - 1.0) * (k - 1))
    error = np.sum((centred - by_person - by_visit) ** 2) / df[1]
    if error <= 1e-20 * centred.var():
        raise CannotTestError(
            "The ICC cannot be estimated, because everybody's values change by exactly the same "
            "amount, or not at all.",
            remedy="Check that no value was copied from one visit to another.",
        )
    estimate = (people - error) / (people + (k - 1) * error + k * (occasions - error) / n)

    a = k * estimate / (n * (1 - estimate))
    b = 1 + a * (n - 1)
    spread = (a * occasions) ** 2 / (k - 1) + (b * error) ** 2 / df[1]
    mixed_df = max((a * occasions + b * error) ** 2 / spread, 1.0)
    noise = k * occasions + (k * n - k - n) * error
    low, high = (
        float(n * (people - f * error) / (f * noise + n * people))
        for f in stats.f.isf([0.025, 0.975], n - 1, mixed_df)
    )
    ratios = people / error / np.array([1, *stats.f.isf([0.025, 0.975], *df)])
    consistency, *consistency_ci = map(float, (ratios - 1) / (ratios + k - 1))
    # A negative ICC is an estimate of 0: the error cannot be more than all the variation.
    sem = float(table.std(ddof=1) * math.sqrt(1 - max(estimate, 0)))
    agreement = _agreement(table[:, -1] - table[:, 0])
    if agreement.bias_ci[0] > 0 or agreement.bias_ci[1] < 0:
        first, *_, last = samples
        warnings.append(
            f"The values shift by {agreement.bias:.3g} on average from {first} to {last}, which "
            "lowers the ICC. If people really changed, this is not a retest."
        )
    return Reliability(
        estimate=float(estimate),
        estimate_ci=(low, high),
        consistency=consistency,
        consistency_ci=(consistency_ci[0], consistency_ci[1]),
        sem=sem,
        smallest_detectable_change=_Z * math.sqrt(2) * sem,
        statistic=float(ratios[0]),
        df=df,
        p_value=float(stats.f.sf(ratios[0], *df)),
        agreement=agreement,
        groups=describe(samples),
        warnings=warnings,
    )


def _agreement(differences: np.ndarray) -> Agreement:
    bias, sd, n = float(differences.mean()), float(differences.std(ddof=1)), len(differences)
    half = float(stats.t.isf(0.025, n - 1)) * sd / math.sqrt(n)
    return Agreement(bias, (bias - half, bias + half), (bias - _Z * sd, bias + _Z * sd))


def times_needed(reliability: float, wanted: float) -> float:
    """How many times as much data give the `wanted` reliability, by Spearman and Brown."""
    return wanted * (1 - reliability) / (reliability * (1 - wanted))
