"""A linear model with a random intercept for each person, fitted by REML.

With one random intercept, the data split into each person's mean and the departures from it.
These are independent and their variances are known in closed form, so a fit is a search over one
number. Tests use Satterthwaite's degrees of freedom, computed as R's lmerTest computes them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from analysis.stats.result import CannotTestError

Array = NDArray[np.float64]

# The people's SD over the residual SD. A fit below the first is singular, as in lme4.
_SMALLEST_RATIO, _LARGEST_RATIO = 1e-4, 1e6
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class LinearFit:
    """A fitted model. Its contrasts are weights on the columns of the design matrix."""

    person_sd: float | None
    """None if nobody has two rows, in which case the model is ordinary least squares."""
    residual_sd: float
    coefficients: Array
    """In the coordinates of `basis`."""
    covariance: Array
    basis: Array
    """(columns, rank): the combinations of columns that the data can estimate."""
    covariance_slopes: Array
    """(variances, rank, rank): the derivative of `covariance` by each variance."""
    variance_covariance: Array
    """(variances, variances): the uncertainty of the estimated variances."""

    @property
    def is_singular(self) -> bool:
        return self.person_sd == 0

    def can_estimate(self, weights: Array) -> bool:
        lost = weights - weights @ self.basis @ self.basis.T
        return bool(np.abs(lost).max() <= 1e-6 * np.abs(weights).max())

    def estimate(self, weights: Array) -> tuple[float, float, float]:
        """The contrast's value, its standard error and its degrees of freedom."""
        row = weights @ self.basis
        error = np.sqrt(row @ self.covariance @ row)
        return float(row @ self.coefficients), float(error), self._df(row)

    def f_test(self, weights: Array) -> tuple[float, tuple[float, float], float]:
        """F, its degrees of freedom and p, for the hypothesis that all these contrasts are 0."""
        rows = weights @ self.basis
        variances, directions = np.linalg.eigh(rows @ self.covariance @ rows.T)
        independent = directions.T @ rows
        statistic = float(np.mean((independent @ self.coefficients) ** 2 / variances))
        each = np.array([self._df(row) for row in independent])
        if np.ptp(each) < 1e-8:
            df = float(each.mean())
        elif each.min() <= 2:
            df = 2.0
        else:  # the F distribution that has the same mean (Fai and Cornelius 1996)
            mean = np.sum(each / (each - 2))
            df = float(2 * mean / (mean - len(each)))
        return statistic, (float(len(each)), df), float(stats.f.sf(statistic, len(each), df))

    def _df(self, row: Array) -> float:
        slopes = self.covariance_slopes @ row @ row
        variance = row @ self.covariance @ row
        return float(2 * variance**2 / (slopes @ self.variance_covariance @ slopes))


def fit_linear(design: Array, values: Array, people: NDArray[np.intp]) -> LinearFit:
    """Fit the model.

    Args:
        design: (rows, columns), with columns of similar size. They need not be independent.
        values: (rows,), without missing values.
        people: (rows,), each row's person, numbered from 0 without gaps.

    Raises:
        CannotTestError: if the data leave nothing from which to estimate a variance.
    """
    _, sizes, directions = np.linalg.svd(design, full_matrices=False)
    basis = directions[sizes > _RANK_TOLERANCE * sizes[0]].T
    split = _Split(design @ basis, values, people)
    split.check()
    ratio = split.best_ratio() if split.within_df else 0.0
    return split.fit(ratio, basis)


class _Split:
    """The data as one row for each person's mean, followed by the departures from those means."""

    def __init__(self, design: Array, values: Array, people: NDArray[np.intp]) -> None:
        both, counts = np.column_stack([design, values]), np.bincount(people)
        means = np.zeros((len(counts), both.shape[1]))
        np.add.at(means, people, both / counts[people, np.newaxis])
        self.departures = both - means[people]
        rows = np.vstack([means * np.sqrt(counts)[:, np.newaxis], self.departures])
        self.design, self.values = rows[:, :-1], rows[:, -1]
        self.counts = np.concatenate([counts, np.zeros(len(values))])
        """How many times the people's variance enters each row's."""
        self.people, self.within_df = len(counts), len(values) - len(counts)
        self.residual_df = len(values) - design.shape[1]
        self.rounding = 1e-22 * float(values @ values)

    def check(self) -> None:
        design, values = self.departures[:, :-1], self.departures[:, -1]
        within_rank = np.linalg.matrix_rank(design, tol=_RANK_TOLERANCE)
        between_df = self.people - (design.shape[1] - within_rank)
        if between_df < 1 or (self.within_df and self.within_df <= within_rank):
            what = "people" if between_df < 1 else "people with repeated values"
            raise CannotTestError(
                f"There are too few {what} for a model with these terms.",
                remedy="Record more people, or use fewer covariates or levels.",
            )
        if self._solve(0.0)[2] <= self.rounding:
            raise CannotTestError(
                "The model fits every value exactly, so no uncertainty can be estimated."
            )
        if self.within_df:
            left = values - design @ np.linalg.lstsq(design, values, _RANK_TOLERANCE)[0]
            if left @ left <= self.rounding:
                raise _no_convergence()

    def best_ratio(self) -> float:
        """The people's SD over the residual SD. A coarse search first avoids a local minimum."""
        grid = np.linspace(np.log(_SMALLEST_RATIO), np.log(_LARGEST_RATIO), 24)
        best = int(np.argmin([self._deviance(np.exp(each)) for each in grid]))
        if best == len(grid) - 1:
            raise _no_convergence()
        found = optimize.minimize_scalar(
            lambda log: self._deviance(np.exp(log)),
            bounds=(grid[max(best - 1, 0)], grid[best + 1]),
            options={"xatol": 1e-8},
        )
        return float(np.exp(found.x)) if found.fun < self._deviance(0.0) - 1e-9 else 0.0

    def fit(self, ratio: float, basis: Array) -> LinearFit:
        information, coefficients, squares = self._solve(ratio)
        variance = squares / self.residual_df
        covariance = variance * np.linalg.inv(information)
        weights = 1 / (variance * (1 + self.counts * ratio**2))
        weighted = self.design * weights[:, np.newaxis]
        residuals = weights * (self.values - self.design @ coefficients)
        # A variance at its bound of 0 is not estimated, and costs no degrees of freedom.
        parts = [np.ones_like(weights), *([self.counts] if ratio else [])]
        # There is a row for each departure, but one of each person's follows from the others.
        multiplicity = np.where(self.counts, 1, self.within_df / (len(weights) - self.people))
        products = [covariance @ (weighted.T * part) @ weighted for part in parts]
        scores = [weighted.T @ (part * residuals) for part in parts]
        observed = np.empty((len(parts), len(parts)))
        for i, j in np.ndindex(observed.shape):
            both = parts[i] * parts[j] * weights
            trace = np.sum(multiplicity * both * weights) + np.trace(products[i] @ products[j])
            trace -= 2 * np.trace(covariance @ (weighted.T * both) @ weighted)
            observed[i, j] = both @ residuals**2 - scores[i] @ covariance @ scores[j] - trace / 2
        if np.diag(observed).min() <= 0 or np.linalg.slogdet(observed)[0] <= 0:
            raise CannotTestError(
                "The mixed model does not converge: these data cannot separate differences "
                "between people from differences within a person.",
                remedy="Record more people at every level, or use fewer covariates.",
            )
        return LinearFit(
            person_sd=float(ratio * np.sqrt(variance)) if self.within_df else None,
            residual_sd=float(np.sqrt(variance)),
            coefficients=coefficients,
            covariance=covariance,
            basis=basis,
            covariance_slopes=np.array([product @ covariance for product in products]),
            variance_covariance=np.linalg.inv(observed).astype(float),
        )

    def _solve(self, ratio: float) -> tuple[Array, Array, float]:
        """Weighted least squares: the normal matrix, the coefficients and the sum of squares."""
        weights = 1 / (1 + self.counts * ratio**2)
        weighted = self.design.T * weights
        information = weighted @ self.design
        coefficients = np.linalg.solve(information, weighted @ self.values)
        squares = weights @ (self.values - self.design @ coefficients) ** 2
        return information, coefficients, float(squares)

    def _deviance(self, ratio: float) -> float:
        """Minus twice the restricted log likelihood, without its constant."""
        information, _, squares = self._solve(ratio)
        spread = np.log1p(self.counts * ratio**2).sum() + np.linalg.slogdet(information)[1]
        return float(spread + self.residual_df * np.log(squares))


def _no_convergence() -> CannotTestError:
    return CannotTestError(
        "The mixed model does not converge, because everybody's values change by exactly the "
        "same amount, or not at all.",
        remedy="Check that no value was copied from one row to another.",
    )
