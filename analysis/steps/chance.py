"""Pieces shared by the permutation tests."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.errors import ConfigError


def pairings(count: int, surrogates: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Random orders of `count` epochs, one to a row: (surrogates, count)."""
    orders = np.tile(np.arange(count, dtype=np.intp), (surrogates, 1))
    return rng.permuted(orders, axis=1, out=orders)


def permutation_p(observed: float, null: ArrayLike) -> float:
    """The share of surrogates at least as large, counting the observation itself (never 0).

    Values within rounding error of the observation count as ties.
    """
    values = np.asarray(null)
    if not (np.isfinite(observed) and np.isfinite(values).all()):
        return float("nan")
    return float((1 + np.sum(values >= observed - 1e-6 * abs(observed))) / (1 + values.size))


def laterality(contralateral: float, ipsilateral: float) -> float | None:
    """(contra - ipsi) / (contra + ipsi), or None when both are zero."""
    total = contralateral + ipsilateral
    return float((contralateral - ipsilateral) / total) if total > 0 else None


def require_surrogates(surrogates: int, alpha: float) -> None:
    """Refuse a test that could never pass."""
    if (surrogates + 1) * alpha < 1:
        raise ConfigError(
            f"With {surrogates} surrogates, p cannot fall to alpha = {alpha:g}. "
            f"Use at least {int(np.ceil(1 / alpha)) - 1}."
        )
