"""A robust, smooth map from one clock to another that keeps jumps as jumps.

The offset between the clocks is a penalised spline plus one free step per discontinuity. Rate and
wander are shared across a step (a lost block does not change a crystal), so even a piece with two
points is placed well. Stiffness is chosen by cross-validation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.ndimage import median_filter
from scipy.sparse.linalg import SuperLU, splu

from rig.alignment.refusal import CannotAlignError

_KNOT_SPACING_S = 5.0
_MOST_KNOTS = 3000
_SMOOTHING_S = (8.0, 16.0, 32.0, 64.0)
_RATE_PRIOR = 500e-6  # matters only when the points span a few seconds
_RATE_CHANGE = 50e-6  # how far wander may take the rate from its median
_JUMP_SIGMAS = 5.0
_OUTLIER_SIGMAS = 4.0
_MOST_SMALL_JUMPS = 30


@dataclass(frozen=True)
class Jump:
    """The second clock gained `size_s` on the first, somewhere between `after` and `before`."""

    after: float
    before: float
    size_s: float


@dataclass(frozen=True)
class ClockFit:
    """Maps seconds on the first clock to seconds on the second.

    `knots` and `values` are the smooth, piecewise-linear part, continued straight beyond the ends.
    Each of `steps` adds to it; `jumps` are those among them that the caller did not announce.
    """

    knots: np.ndarray
    values: np.ndarray
    steps: tuple[Jump, ...]
    jumps: tuple[Jump, ...]
    residual_s: float  # RMS, outliers excluded
    uncertainty_s: float  # two standard errors at the worse end
    points: int

    def smooth(self, x: ArrayLike) -> np.ndarray:
        """The map without its steps."""
        return interpolate(x, self.knots, self.values)

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """The whole map, with each step midway between the points that bracket it."""
        places = [(step.after + step.before) / 2 for step in self.steps]
        gained = np.cumsum([0.0, *(step.size_s for step in self.steps)])
        return self.smooth(x) + gained[np.searchsorted(places, np.asarray(x, dtype=float))]


def interpolate(x: ArrayLike, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation that continues the end slopes; NaN passes through."""
    at = np.asarray(x, dtype=float)
    k = np.clip(np.searchsorted(knots, at) - 1, 0, len(knots) - 2)
    slopes = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
    return np.asarray(values[k] + slopes * (at - knots[k]))


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def fit_clock(
    x: ArrayLike,
    y: ArrayLike,
    *,
    noise_s: float = 1e-4,
    min_jump_s: float = 5e-4,
    seams: Sequence[float] = (),
    rate_ratio: float = 1.0,
) -> ClockFit:
    """Fit a mapping from one clock to another.

    Args:
        x: Times on the first clock in seconds, (points,).
        y: The same moments on the second clock in seconds, (points,).
        noise_s: The smallest scatter to assume.
        min_jump_s: The smallest step that is reported as a jump.
        seams: Values of `x` at which a step is allowed without further evidence.
        rate_ratio: The slope to assume if there are too few points to fit it.

    Returns:
        The fit. Call it with times on the first clock to get times on the second.
    """
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    finite = np.isfinite(xs) & np.isfinite(ys)
    xs, first = np.unique(xs[finite], return_index=True)
    ys = ys[finite][first]
    if not len(xs):
        raise CannotAlignError("the two clocks have no moment in common")

    slope = _median_slope(xs, ys) if len(xs) >= 20 else rate_ratio
    line = ys[0] + slope * (xs - xs[0])
    offsets = ys - line
    noise_s = max(noise_s, robust_sd(np.diff(offsets)) / np.sqrt(2) if len(xs) >= 8 else 0.0, 1e-7)
    model = _Model(xs, offsets, noise_s)
    # A cut is the index of the first point after a step.
    given = {int(k) for k in np.searchsorted(xs, seams) if 0 < k < len(xs)}
    found = model.large_jumps(min_jump_s) - given
    model.solve(given | found)
    found = model.prune(given, found, min_jump_s)
    # Small jumps are sought with a stiff curve, which cannot bend round them, and must then
    # survive on the curve that the data choose, which follows real wander.
    refuted: set[int] = set()
    for _ in range(_MOST_SMALL_JUMPS):
        cut = model.likeliest_small_jump(refuted)
        if cut is None:
            break
        found = model.prune(given, found | {cut}, min_jump_s)
        if cut not in found:
            refuted.add(cut)
    model.choose_stiffness()
    found = model.prune(given, found, min_jump_s)

    steps = {
        cut: Jump(float(xs[cut - 1]), float(xs[cut]), float(size))
        for cut, size in zip(model.cuts, model.step_sizes, strict=True)
    }
    kept_residuals = model.residuals[model.weights > 0.5]
    return ClockFit(
        knots=model.knots,
        values=ys[0] + slope * (model.knots - xs[0]) + model.solution[: len(model.knots)],
        steps=tuple(steps.values()),
        jumps=tuple(steps[cut] for cut in sorted(found)),
        residual_s=float(np.sqrt(np.mean(kept_residuals**2))) if len(kept_residuals) else noise_s,
        uncertainty_s=2 * max(model.error_at(0), model.error_at(len(xs) - 1)),
        points=len(xs),
    )


def _median_slope(x: np.ndarray, y: np.ndarray) -> float:
    lag = int(np.clip(len(x) // 8, 1, 60))  # short enough that few chords cross a jump
    return float(np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag])))


class _Model:
    """Penalised least squares for the offsets: knot values first, then one unknown per cut."""

    def __init__(self, x: np.ndarray, offsets: np.ndarray, noise_s: float) -> None:
        self.x, self.offsets, self.noise_s = x, offsets, noise_s
        span = max(float(x[-1] - x[0]), 1.0)
        intervals = int(np.clip(span // _KNOT_SPACING_S, 1, _MOST_KNOTS))
        spacing = span / intervals
        self.knots = x[0] + spacing * np.arange(intervals + 1)
        place = (x - x[0]) / spacing
        left = np.minimum(place.astype(int), intervals - 1)
        rows = np.tile(np.arange(len(x)), 2)
        self.basis = sparse.csr_matrix(
            (np.r_[1 - (place - left), place - left], (rows, np.r_[left, left + 1])),
            shape=(len(x), intervals + 1),
        )
        identity = sparse.identity(intervals + 1, format="csr")
        slopes = identity[1:] - identity[:-1]
        bends = slopes[1:] - slopes[:-1]
        points_per_s = 1 / float(np.median(np.diff(x))) if len(x) > 1 else 1.0
        self.bending = bends.T @ bends * (min(points_per_s, 4.0) / spacing**3)
        self.tilting = slopes.T @ slopes * ((noise_s / _RATE_PRIOR) ** 2 / (spacing * span))
        self.smoothing_s = _SMOOTHING_S[2]
        self.level = median_filter(offsets, 5, mode="mirror") if len(x) >= 5 else offsets

    def large_jumps(self, min_jump_s: float) -> set[int]:
        """Steps that stand out between neighbouring points; a running median hides outliers."""
        limit = max(min_jump_s, 4 * self.noise_s) + _RATE_CHANGE * np.diff(self.x)
        cuts = set()
        for k in np.flatnonzero(np.abs(np.diff(self.level)) > limit) + 1:
            # An outlier beside the step moves the running median's edge by a point.
            low, high = max(int(k) - 3, 0), min(int(k) + 3, len(self.x))
            near = self.offsets[low:high]
            cost = np.cumsum(np.abs(near - self.level[k - 1]) - np.abs(near - self.level[k]))
            cuts.add(int(low + np.argmin(cost[:-1]) + 1))
        return cuts

    def solve(self, cuts: set[int]) -> None:
        """Fit with steps at `cuts`, taking the weight off outliers."""
        self.cuts = sorted(cuts)
        n = len(self.x)
        # One column per later piece keeps the design sparse however many cuts there are.
        piece = np.searchsorted(self.cuts, np.arange(n), side="right")
        pieces = sparse.csr_matrix((np.ones(n), (np.arange(n), piece)))[:, 1:]
        self.design = sparse.hstack([self.basis, pieces], format="csr")
        self.residuals = np.concatenate(
            [
                part - (median_filter(part, 5, mode="mirror") if len(part) > 4 else np.median(part))
                for part in np.split(self.offsets, self.cuts)
            ]
        )
        for _ in range(3):
            scale = _OUTLIER_SIGMAS * max(self.noise_s, robust_sd(self.residuals))
            self.weights = np.maximum(1 / (1 + (self.residuals / scale) ** 6), 1e-6)
            self.factor, self.solution = self._least_squares(self.weights, self.smoothing_s)
            self.residuals = self.offsets - self.design @ self.solution
        self.step_sizes = np.diff(np.r_[0.0, self.solution[len(self.knots) :]])

    def _least_squares(self, weights: np.ndarray, smoothing_s: float) -> tuple[SuperLU, np.ndarray]:
        penalty = (self.bending * smoothing_s**4 + self.tilting).tocsr()
        size = self.design.shape[1]
        penalty.resize((size, size))
        weighted = self.design.T.multiply(weights).tocsr()
        factor = splu((weighted @ self.design + penalty).tocsc())
        return factor, factor.solve(weighted @ self.offsets)

    def choose_stiffness(self) -> None:
        if len(self.x) < 40:
            return
        odd = np.arange(len(self.x)) % 2 == 1
        errors = np.zeros((len(_SMOOTHING_S), len(self.x)))
        for row, smoothing_s in zip(errors, _SMOOTHING_S, strict=True):
            for held_out in (odd, ~odd):
                weights = np.where(held_out, 1e-9, 2 * self.weights)
                solution = self._least_squares(weights, smoothing_s)[1]
                row[held_out] = (self.offsets - self.design @ solution)[held_out]
        scores = np.minimum(errors**2, (_OUTLIER_SIGMAS * self.noise_s) ** 2).sum(axis=1)
        self.smoothing_s = _SMOOTHING_S[int(np.argmin(scores))]
        self.solve(set(self.cuts))

    def _error_of(self, contrast: np.ndarray) -> float:
        return self.noise_s * float(np.sqrt(max(contrast @ self.factor.solve(contrast), 0.0)))

    def error_at(self, point: int) -> float:
        return self._error_of(self.design[point].toarray().ravel())

    def prune(self, given: set[int], found: set[int], min_jump_s: float) -> set[int]:
        """Refit, dropping the least convincing of the `found` cuts until all are proved."""
        found = set(found)
        while True:
            if set(self.cuts) != given | found:
                self.solve(given | found)
            proof = {}
            for k, cut in enumerate(self.cuts):
                if cut in found:
                    contrast = np.zeros(len(self.solution))
                    contrast[len(self.knots) + k] = 1.0
                    if k:
                        contrast[len(self.knots) + k - 1] = -1.0
                    needed = max(min_jump_s, _JUMP_SIGMAS * self._error_of(contrast))
                    # One stray point is an outlier, however far off it lies.
                    lone = min(cut, len(self.x) - cut) < 2
                    proof[cut] = 0.0 if lone else abs(self.step_sizes[k]) / needed
            unproved = sorted((cut for cut in proof if proof[cut] < 1), key=proof.__getitem__)
            if not unproved:
                return found
            found -= set(unproved[: 1 + len(unproved) // 4])

    def likeliest_small_jump(self, refuted: set[int]) -> int | None:
        """Where the residuals' mean changes most: smoothing over a step leaves a sawtooth."""
        n = len(self.x)
        if n < 8:
            return None
        clip = _OUTLIER_SIGMAS * self.noise_s
        total = np.r_[0.0, np.cumsum(np.clip(self.residuals, -clip, clip))]
        cuts = np.arange(3, n - 2)
        scores = np.zeros(len(cuts))
        for width in (4, 10, 24):
            before, after = np.minimum(cuts, width), np.minimum(n - cuts, width)
            change = (total[cuts + after] - total[cuts]) / after
            change -= (total[cuts] - total[cuts - before]) / before
            scores = np.maximum(scores, np.abs(change) / np.sqrt(1 / before + 1 / after))
        for cut in refuted:
            scores[np.abs(cuts - cut) <= 12] = 0.0
        for cut in self.cuts:
            scores[np.abs(cuts - cut) <= 2] = 0.0
        return int(cuts[np.argmax(scores)]) if scores.max() > 3.5 * self.noise_s else None
