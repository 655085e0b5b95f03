"""What a test returns, and the checks on what it is given."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rig.errors import CortirigError
from rig.system.plain import strict

Groups = Mapping[str, ArrayLike]


class CannotTestError(CortirigError):
    """The data are too few, or too uniform, for the test."""


@dataclass(frozen=True)
class Group:
    """Descriptive statistics of one group, in the unit of its values.

    Attributes:
        name: The group's name.
        n: The number of values.
        mean: Their mean.
        sd: Their standard deviation, or None for a single value.
        median: Their median.
    """

    name: str
    n: int
    mean: float
    sd: float | None
    median: float


@dataclass(frozen=True)
class StatResult:
    """The result of a test. Differences and signed effects are the second group minus the first.

    Attributes:
        test: The test's name, such as "welch".
        statistic_name: The name of the statistic, such as "t" or "F".
        statistic: Its value.
        p_value: The p value, without correction.
        groups: Descriptive statistics of each group.
        df: The degrees of freedom, if the test has any.
        effect_name: The name of the effect size, such as "Cohen's d".
        effect_size: Its value.
        estimate: The difference between two means, the typical shift of a rank test, or a
            correlation.
        estimate_ci: Its 95 % confidence interval.
        p_adjusted: For a follow-up test, the p value after Holm's correction over the follow-ups of
            its kind.
        related: Checks of the test's assumptions, and follow-ups between pairs.
        warnings: Values that were left out, and assumptions that do not hold.
    """

    test: str
    statistic_name: str
    statistic: float
    p_value: float
    groups: list[Group]
    df: tuple[float, ...] = ()
    effect_name: str | None = None
    effect_size: float | None = None
    estimate: float | None = None
    estimate_ci: tuple[float, float] | None = None
    p_adjusted: float | None = None
    related: dict[str, "StatResult"] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """The result as a paper prints it: "t(16) = 2.35, p = 0.032, Cohen's d = 1.11"."""
        df = f"({', '.join(f'{round(value, 1):g}' for value in self.df)})" if self.df else ""
        parts = [f"{self.statistic_name}{df} = {self.statistic:.2f}", f"p = {self.p_value:.2g}"]
        if self.p_adjusted is not None:
            parts.append(f"corrected p = {self.p_adjusted:.2g}")
        if self.effect_size is not None:
            parts.append(f"{self.effect_name} = {self.effect_size:.2f}")
        return ", ".join(parts)

    def to_json(self) -> dict[str, Any]:
        """Return the result as a dictionary that can be saved as JSON."""
        return strict(asdict(self))


def describe(samples: Mapping[str, np.ndarray]) -> list[Group]:
    return [
        Group(
            str(name),
            len(values),
            float(values.mean()),
            float(values.std(ddof=1)) if len(values) > 1 else None,
            float(np.median(values)),
        )
        for name, values in samples.items()
    ]


def independent(
    groups: Groups, test: str, *, two: bool = False, fewest: int = 2
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each group without its missing values, and a warning for those."""
    _check_count(groups, test, two)
    samples, warnings = {}, []
    for name, given in groups.items():
        values = np.asarray(given, dtype=float).ravel()
        samples[name] = values[np.isfinite(values)]
        if missing := len(values) - len(samples[name]):
            warnings.append(f"{name}: {missing} of {len(values)} values are missing and left out.")
        if len(samples[name]) < fewest:
            raise CannotTestError(
                f"{test} needs at least {fewest} values in each group, and {name} has "
                f"{len(samples[name])}.",
                remedy="Check the group's spelling, or leave it out.",
            )
    return samples, warnings


def matched(
    groups: Groups, test: str, *, two: bool = False, fewest: int = 2
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The participants who have a value in every group; position i is the same one in each."""
    _check_count(groups, test, two)
    columns = [np.asarray(values, dtype=float).ravel() for values in groups.values()]
    if len({len(column) for column in columns}) > 1:
        raise CannotTestError(
            f"{test} needs the same participants in each of {', '.join(map(str, groups))}.",
            remedy="Give NaN for a missing value.",
        )
    whole = np.isfinite(columns).all(axis=0)
    if whole.sum() < fewest:
        raise CannotTestError(
            f"{test} needs at least {fewest} participants with a value for "
            f"{' and '.join(map(str, groups))}, and has {whole.sum()}."
        )
    lost = f"{(~whole).sum()} of {len(columns[0])} participants lack a value and are left out."
    samples = {name: column[whole] for name, column in zip(groups, columns, strict=True)}
    return samples, [] if whole.all() else [lost]


def require_spread(test: str, *samples: np.ndarray) -> None:
    """Refuse values that differ by no more than rounding, whose p would be 0 or undefined."""
    if all(np.ptp(values) <= 1e-12 * np.abs(values).max() for values in samples):
        raise CannotTestError(f"{test} needs values that vary, and these do not.")


def _check_count(groups: Groups, test: str, two: bool) -> None:
    if len(groups) < 2 or (two and len(groups) > 2):
        remedy = "Choose two, or use ANOVA or Friedman's test." if len(groups) > 2 else ""
        raise CannotTestError(
            f"{test} compares {'two' if two else 'two or more'} groups, and there are "
            f"{len(groups)}: {', '.join(map(str, list(groups)[:12])) or 'none'}.",
            remedy=remedy,
        )
