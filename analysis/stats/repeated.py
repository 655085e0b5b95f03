"""The result of `compare --test mixed`: a mixed model's tests, its contrast and its means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

import pandas as pd

from analysis.stats.mixed import Effect, MixedModel
from analysis.stats.result import CannotTestError
from rig.system.plain import strict


@dataclass(frozen=True)
class CellMean:
    """An estimated marginal mean, with its 95 % interval."""

    group: str | None
    within: str
    n: int
    estimate: float
    estimate_ci: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class MixedResult:
    """`estimate`, `estimate_ci`, `statistic`, `df` and `p_value` all belong to `contrast`."""

    effects: list[Effect]
    contrast: str
    estimate: float
    estimate_ci: tuple[float, float]
    statistic: float
    df: tuple[float]
    p_value: float
    means: list[CellMean]
    person_sd: float | None
    residual_sd: float
    singular: bool
    participants: list[str]
    warnings: list[str]
    test: str = "mixed"

    def summary(self) -> str:
        low, high = self.estimate_ci
        return (
            f"{self.contrast} = {self.estimate:.4g}, 95 % CI {low:.4g} to {high:.4g}, "
            f"t({round(self.df[0], 1):g}) = {self.statistic:.2f}, p = {self.p_value:.2g}"
        )

    def to_json(self) -> dict[str, Any]:
        return strict(asdict(self))


def mixed_test(
    table: pd.DataFrame,
    value: str,
    participant: str,
    group: str | None,
    within: str,
    covariates: Sequence[str],
) -> MixedResult:
    """The arguments name columns, as for `MixedModel`. `group` and `within` are factors."""
    model = MixedModel(
        table, value, participant, between=group, within=within, covariates=covariates
    )
    rows = model.rows
    if model.fit.person_sd is None:
        raise CannotTestError(
            f"Nobody has a value at more than one {within}.",
            remedy="Check the IDs, or compare independent groups with --group.",
        )
    if empty := model.empty_cells():
        raise CannotTestError(
            f"There is no value for {', or for '.join(empty)}, so type III tests cannot be made.",
            remedy=f"Leave that {group} or {within} out with --where.",
        )
    contrast, effects = model.contrast(), model.effects()
    words = f"{within} {model.within_levels[-1]} − {model.within_levels[0]}"
    if group:
        words = f"({words}) in {model.between_levels[-1]} − the same in {model.between_levels[0]}"
    warnings = model.warnings
    terms = [name for name in (group, within, *covariates) if name]
    if untested := [name for name in terms if name not in {each.term for each in effects}]:
        warnings.append(f"The effects of {' and '.join(untested)} cannot be separated.")
    means = []
    for name, level in product(model.between_levels or [None], model.within_levels):
        try:
            mean = model.mean(name, level)
        except CannotTestError:  # a covariate follows from the group, as the warning says
            continue
        count = ((rows[within] == level) & (rows[group] == name if group else True)).sum()
        means.append(CellMean(name, level, int(count), mean.estimate, mean.interval()))
    return MixedResult(
        effects=effects,
        contrast=words,
        estimate=contrast.estimate,
        estimate_ci=contrast.interval(),
        statistic=contrast.statistic,
        df=(contrast.df,),
        p_value=contrast.p_value,
        means=means,
        person_sd=model.fit.person_sd,
        residual_sd=model.fit.residual_sd,
        singular=model.fit.is_singular,
        participants=list(rows[participant].unique()),
        warnings=warnings,
    )
