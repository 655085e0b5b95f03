"""One model for the usual designs: a term between people, a term within people, and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from analysis.stats.reml import Array, fit_linear
from analysis.stats.result import CannotTestError

Pair = tuple[str, str]
"""Two levels of a factor. Their contrast is the second minus the first."""

SINGULAR = (
    "The fit is singular: the variance between people is estimated as zero, so the model treats "
    "one person's values as independent. This is common with few people or an unreliable measure."
)


@dataclass(frozen=True)
class Contrast:
    """An estimate in the measure's unit, with its own t test and interval."""

    estimate: float
    standard_error: float
    df: float

    @property
    def statistic(self) -> float:
        return self.estimate / self.standard_error

    @property
    def p_value(self) -> float:
        return float(2 * stats.t.sf(abs(self.statistic), self.df))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        half = float(stats.t.isf((1 - level) / 2, self.df)) * self.standard_error
        return self.estimate - half, self.estimate + half


@dataclass(frozen=True)
class Effect:
    """The type III F test of one term."""

    term: str
    statistic: float
    df: tuple[float, float]
    p_value: float

    def summary(self) -> str:
        df = ", ".join(f"{round(value, 1):g}" for value in self.df)
        return f"F({df}) = {self.statistic:.2f}, p = {self.p_value:.2g}"


@dataclass(frozen=True)
class _Term:
    """A factor has a column for each level. A number has a constant and its standardised self."""

    name: str | None
    columns: Array
    levels: tuple[str, ...] = ()
    sd: float = 1.0

    @classmethod
    def of(cls, table: pd.DataFrame, name: str | None) -> _Term:
        if name is None:
            return cls(None, np.ones((len(table), 1)))
        column = table[name]
        if column.nunique() < 2:
            raise CannotTestError(f"Every row that has a value has the same {name}.")
        if pd.api.types.is_numeric_dtype(column):
            numbers = column.to_numpy(dtype=float)
            scaled = (numbers - numbers.mean()) / numbers.std()
            return cls(name, np.column_stack([np.ones_like(scaled), scaled]), (), numbers.std())
        factor = pd.Categorical(column).remove_unused_categories()
        levels = tuple(map(str, factor.categories))
        return cls(name, np.eye(len(levels))[factor.codes], levels)

    def at(self, level: str | None = None) -> Array:
        """Without a level: every level with equal weight, or a number at its mean."""
        size = self.columns.shape[1]
        if level is None:
            return np.full(size, 1 / size) if self.levels else np.eye(size)[0]
        if level not in self.levels:
            raise CannotTestError(f"No row with {self.name} {level} has a value.")
        return np.eye(size)[self.levels.index(level)]

    def difference(self, pair: Pair | None = None) -> Array:
        if self.levels:
            first, second = pair or (self.levels[0], self.levels[-1])
            return self.at(second) - self.at(first)
        return np.array([0, 1 / self.sd]) if self.name else self.at()

    def differences(self) -> list[Array]:
        pairs = [self.difference((self.levels[0], level)) for level in self.levels[1:]]
        return pairs or [self.difference()]


class MixedModel:
    """value ~ between * within + covariates + (1 | participant), fitted by REML.

    A column of numbers enters as a slope, and any other as a factor; give a `pd.Categorical` to
    set the order of its levels. Rows with a missing cell are left out, and their person's other
    rows stay in. If nobody has two rows, this is an ordinary linear model.

    Args:
        table: one row for each participant and level of `within`.
        value: the column of the measure.
        participant: the column of IDs.
        between: the column in which people differ.
        within: the column in which one person's rows differ.
        covariates: the columns to adjust for.

    Raises:
        CannotTestError: if the data are too few, or the fit does not converge.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        value: str,
        participant: str = "participant",
        *,
        between: str | None = None,
        within: str | None = None,
        covariates: Sequence[str] = (),
    ) -> None:
        used = [name for name in (value, participant, between, within, *covariates) if name]
        self.rows = table[table[used].notna().all(axis=1) & np.isfinite(table[value])]
        if self.rows.empty:
            raise CannotTestError("No row has a value in every column of the model.")
        self._between, self._within = (_Term.of(self.rows, name) for name in (between, within))
        self._covariates = [_Term.of(self.rows, name) for name in covariates]
        cells = np.einsum("ri,rj->rij", self._between.columns, self._within.columns)
        columns = [cells.reshape(len(cells), -1), *(term.columns for term in self._covariates)]
        self._design, self._people = np.hstack(columns), pd.factorize(self.rows[participant])[0]
        self.fit = fit_linear(self._design, self.rows[value].to_numpy(dtype=float), self._people)

    def refitted(self, values: Array) -> MixedModel:
        """The same model on other values, one for each of `rows`, with NaN for a missing one.

        This is for simulations: it is faster than a new model, and leaves `rows` as they are.
        """
        known, other = np.isfinite(values), copy(self)
        people = np.unique(self._people[known], return_inverse=True)[1]
        other.fit = fit_linear(self._design[known], values[known], people)
        return other

    @property
    def between_levels(self) -> tuple[str, ...]:
        """The levels of the between-subject factor. Empty if it is absent or numeric."""
        return self._between.levels

    @property
    def within_levels(self) -> tuple[str, ...]:
        """The levels of the within-subject factor."""
        return self._within.levels

    @property
    def warnings(self) -> list[str]:
        """Problems of the fit, such as a singular fit."""
        return [SINGULAR] if self.fit.is_singular else []

    def contrast(self, between: Pair | None = None, within: Pair | None = None) -> Contrast:
        """Estimate the effect of the model's one term, or the interaction of its two terms.

        For a factor, the default is its last level minus its first. For a numeric term, the effect
        is the slope per unit. With no term, the result is the mean.

        Args:
            between: Two levels of the between-subject factor. The contrast is the second minus the
                first.
            within: Two levels of the within-subject factor, in the same way.
        """
        has_terms = self._between.name or self._within.name
        cells = self._between.difference(between), self._within.difference(within)
        return self._estimate(self._weights(*cells, is_mean=not has_terms))

    def change(self, between: str, within: Pair | None = None) -> Contrast:
        """Estimate the within-subject contrast in one group.

        Args:
            between: One level of the between-subject factor.
            within: Two levels of the within-subject factor. The contrast is the second minus the
                first.
        """
        cells = self._between.at(between), self._within.difference(within)
        return self._estimate(self._weights(*cells))

    def mean(self, between: str | None = None, within: str | None = None) -> Contrast:
        """The estimated marginal mean, with numeric covariates at their means.

        Args:
            between: A level of the between-subject factor.
            within: A level of the within-subject factor.
        """
        cells = self._between.at(between), self._within.at(within)
        return self._estimate(self._weights(*cells, is_mean=True))

    def effects(self) -> list[Effect]:
        """The type III tests of the terms and covariates. Those that cannot be made are absent."""
        between, within = self._between, self._within
        cells: dict[str, tuple[list[Array], list[Array]]] = {}
        if between.name:
            cells[between.name] = between.differences(), [within.at()]
        if within.name:
            cells[within.name] = [between.at()], within.differences()
        if between.name and within.name:
            cells[f"{between.name}:{within.name}"] = between.differences(), within.differences()
        tests = {
            term: [self._weights(*pair) for pair in product(*sides)]
            for term, sides in cells.items()
        }
        start = between.columns.shape[1] * within.columns.shape[1]
        for term in self._covariates:
            after = len(self.fit.basis) - start - term.columns.shape[1]
            tests[str(term.name)] = [np.pad(row, (start, after)) for row in term.differences()]
            start += term.columns.shape[1]
        return [
            Effect(term, *self.fit.f_test(np.array(rows)))
            for term, rows in tests.items()
            if all(map(self.fit.can_estimate, rows))
        ]

    def empty_cells(self) -> list[str]:
        """In words, each combination of the two factors' levels that has no value."""
        counts = self._between.columns.T @ self._within.columns
        return [
            f"{self._between.name} {first} at {self._within.name} {second}"
            for (i, first), (j, second) in product(
                enumerate(self._between.levels), enumerate(self._within.levels)
            )
            if not counts[i, j]
        ]

    def _weights(self, between: Array, within: Array, is_mean: bool = False) -> Array:
        covariates = [term.at() * is_mean for term in self._covariates]
        return np.concatenate([np.kron(between, within), *covariates])

    def _estimate(self, weights: Array) -> Contrast:
        if self.fit.can_estimate(weights):
            return Contrast(*self.fit.estimate(weights))
        if empty := self.empty_cells():
            raise CannotTestError(f"There is no value for {', or for '.join(empty)}.")
        if names := [str(term.name) for term in self._covariates]:
            raise CannotTestError(
                f"The effect cannot be separated from that of {' and '.join(names)}.",
                remedy="Leave out the covariate that follows from the design.",
            )
        raise CannotTestError("Too few people have a value at each level.")
