"""How straight a reach was and how hard the hand pushed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from analysis.ar_coherence.model import Floats
from rig.errors import CortirigError


def lateral_deviation(path_m: ArrayLike, start_m: ArrayLike, target_m: ArrayLike) -> float:
    """Measure how far a reach is from the straight line to its target.

    Args:
        path_m: The hand's positions in m, (samples, 2).
        start_m: The start position in m, (2,).
        target_m: The target position in m, (2,).

    Returns:
        The root-mean-square distance from the line, in m.
    """
    x, y = _direction(start_m, target_m)
    offsets = (np.asarray(path_m, dtype=float) - np.asarray(start_m, dtype=float)) @ [y, -x]
    return float(np.sqrt(np.mean(offsets**2)))


def force_along_path(force_n: ArrayLike, start_m: ArrayLike, target_m: ArrayLike) -> Floats:
    """Project a force onto the direction from the start to the target.

    Args:
        force_n: The force in N, (samples, 2).
        start_m: The start position in m, (2,).
        target_m: The target position in m, (2,).

    Returns:
        The force towards the target in N, (samples,).
    """
    return np.asarray(force_n, dtype=float) @ _direction(start_m, target_m)


def _direction(start_m: ArrayLike, target_m: ArrayLike) -> Floats:
    line = np.asarray(target_m, dtype=float) - np.asarray(start_m, dtype=float)
    if not np.hypot(*line) > 0:
        raise CortirigError("The start and the target are the same point. Give two points.")
    return line / np.hypot(*line)
