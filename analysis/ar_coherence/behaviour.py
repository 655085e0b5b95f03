"""How straight a reach was and how hard the hand pushed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from analysis.ar_coherence.model import Floats
from rig.errors import CortirigError


def lateral_deviation(path_m: ArrayLike, start_m: ArrayLike, target_m: ArrayLike) -> float:
    """Return the root-mean-square distance (m) of a path (samples, 2) from the straight line."""
    x, y = _direction(start_m, target_m)
    offsets = (np.asarray(path_m, dtype=float) - np.asarray(start_m, dtype=float)) @ [y, -x]
    return float(np.sqrt(np.mean(offsets**2)))


def force_along_path(force_n: ArrayLike, start_m: ArrayLike, target_m: ArrayLike) -> Floats:
    """Return the part of a force (samples, 2) that points from the start to the target (N)."""
    return np.asarray(force_n, dtype=float) @ _direction(start_m, target_m)


def _direction(start_m: ArrayLike, target_m: ArrayLike) -> Floats:
    line = np.asarray(target_m, dtype=float) - np.asarray(start_m, dtype=float)
    if not np.hypot(*line) > 0:
        raise CortirigError("The start and the target are the same point. Give two points.")
    return line / np.hypot(*line)
