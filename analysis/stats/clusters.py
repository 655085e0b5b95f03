"""Cluster-based permutation tests of curves and scalp maps (Maris and Oostenveld 2007), by MNE."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any
from warnings import catch_warnings

import numpy as np
from scipy import stats

from analysis.stats.result import CannotTestError

PERMUTATIONS = 1024
_ALPHA = 0.05


@dataclass(frozen=True)
class Cluster:
    """Neighbouring points at which t passes 0.05. The test does not prove where its edges are."""

    points: np.ndarray
    mass: float
    """The sum of t. It is positive where the second set is higher."""
    p_value: float
    """Corrected over the whole curve or map."""


def cluster_test(
    first: np.ndarray, second: np.ndarray, paired: bool, neighbours: np.ndarray | None = None
) -> list[Cluster]:
    """Compare two sets of curves or maps, two-sided, and return every cluster.

    Args:
        first: (participants, points). Points with a NaN are left out.
        second: the other set, with the same points.
        paired: whether each row is the same person in both.
        neighbours: (points, points), true where two adjoin. By default they lie along a line.
    """
    import mne.stats
    from scipy.sparse import coo_array

    n, m = len(first), len(second)
    orders = 2 ** (n - 1) if paired else math.comb(n + m, n) / (2 if n == m else 1)
    if min(n, m) < 2 or orders * _ALPHA < 1:
        raise CannotTestError("There are too few people for a permutation test to reach p = 0.05.")
    sets = [second - first] if paired else [second, first]
    spread = np.sum([own.std(axis=0) for own in sets], axis=0)
    used = np.flatnonzero(np.isfinite(spread) & (spread > 0))
    if not len(used):
        raise CannotTestError("There is no point at which everybody has a value.")
    if neighbours is None:
        neighbours = np.eye(len(spread), k=1, dtype=bool)
    options: dict[str, Any] = {
        "threshold": stats.t.isf(_ALPHA / 2, n - 1 if paired else n + m - 2),
        "n_permutations": PERMUTATIONS,
        "tail": 0,
        "adjacency": coo_array((neighbours | neighbours.T)[np.ix_(used, used)]),
        "rng": 0,
        "out_type": "indices",
        "verbose": "error",
    }
    run = partial(mne.stats.permutation_cluster_test, stat_fun=mne.stats.ttest_ind_no_p)
    with catch_warnings(action="ignore"):  # that there is no cluster
        if paired:
            found = mne.stats.permutation_cluster_1samp_test(sets[0][:, used], **options)
        else:
            found = run([own[:, used] for own in sets], **options)
    t, clusters, p_values, _ = found
    return [
        Cluster(used[points], float(t[points].sum()), float(p_value))
        for (points,), p_value in zip(clusters, p_values, strict=True)
    ]
