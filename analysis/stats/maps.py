"""Group differences at every pixel of a map, with the false discovery rate controlled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from analysis.stats.result import CannotTestError


@dataclass(frozen=True)
class PixelwiseResult:
    """The tests of all pixels. Each array has the map's shape.

    A pixel that could not be tested is NaN, or False in `significant`.

    Attributes:
        t: The t statistics, which are positive where the second group is higher.
        p_values: The uncorrected two-sided p values.
        q_values: The p values after the Benjamini-Hochberg correction.
        significant: Whether each pixel is significant after the correction.
    """

    t: np.ndarray
    p_values: np.ndarray
    q_values: np.ndarray
    significant: np.ndarray


def benjamini_hochberg(p_values: ArrayLike) -> np.ndarray:
    """Correct p values for the false discovery rate.

    Args:
        p_values: An array of any shape. NaNs are not counted.

    Returns:
        The q values, with the same shape. Each is the false discovery rate at which its p value
        would just be significant.
    """
    p = np.asarray(p_values, dtype=float)
    q = np.full(p.shape, np.nan)
    q[np.isfinite(p)] = stats.false_discovery_control(p[np.isfinite(p)])
    return q


def pixelwise_t(first: ArrayLike, second: ArrayLike, fdr: float = 0.05) -> PixelwiseResult:
    """Student's t test at each pixel, with Benjamini-Hochberg over the whole map.

    Args:
        first: The first group's maps, (participants, ...), such as (participants, times,
            frequencies). NaN leaves a participant out of that pixel.
        second: The second group's maps.
        fdr: The false discovery rate.
    """
    groups = [np.ma.masked_invalid(np.asarray(group, dtype=float)) for group in (first, second)]
    if groups[0].shape[1:] != groups[1].shape[1:] or min(map(len, groups)) < 2:
        raise CannotTestError(
            "A pixelwise test needs at least 2 maps of one shape in each group, and there are "
            + " and ".join(f"{len(group)} of shape {group.shape[1:]}" for group in groups)
            + "."
        )
    n_first, n_second = (np.where((n := group.count(axis=0)) > 1, n, np.nan) for group in groups)
    means = [np.ma.filled(group.mean(axis=0), np.nan) for group in groups]
    squares = sum(
        np.ma.filled(((group - mean) ** 2).sum(axis=0), np.nan)
        for group, mean in zip(groups, means, strict=True)
    )
    df = n_first + n_second - 2
    error = np.sqrt(squares / df * (1 / n_first + 1 / n_second))
    t = (means[1] - means[0]) / np.where(error > 1e-12 * np.abs(means[0]), error, np.nan)
    p_values = 2 * stats.t.sf(np.abs(t), df)
    q_values = benjamini_hochberg(p_values)
    return PixelwiseResult(t, p_values, q_values, q_values <= fdr)
