"""Scalp maps, seen from above with the nose up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.report.style import SEQUENTIAL
from rig.dsp.spatial import flatten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEAD_RADIUS = 0.1  # MNE draws in metres
_RIM = 1.25  # puts the head's outline at the level of the ears, below the ring through T7
_FARTHEST = 0.45  # of the head's radius


def scalp_map(
    axes: Axes,
    positions: NDArray[np.float64],
    values: ArrayLike,
    limits: tuple[float, float] | None = None,
    colours: str = SEQUENTIAL,
    marked: Sequence[int] = (),
    dotted: Sequence[int] = (),
) -> Any:
    """Draw one value per electrode and return the image, for `figure.colorbar`.

    Colour stays near the electrodes unless they cover the head, and those with NaN are left out.
    `marked` rows get a ring, and `dotted` ones a white dot.
    """
    from mne.viz import plot_topomap

    data = np.asarray(values, dtype=float)
    points = flatten(positions) * _HEAD_RADIUS / _RIM
    known = np.isfinite(data)
    low, high = limits or (np.min(data[known], initial=0), np.max(data[known], initial=0))
    spread = points[known] - points[known][:1]
    if known.sum() >= 4 and np.linalg.matrix_rank(spread, tol=1e-3) == 2:
        image, _ = plot_topomap(
            data[known],
            points[known],
            axes=axes,
            show=False,
            contours=0,
            cmap=colours,
            vlim=(low, high),
            sphere=_HEAD_RADIUS,
            res=96,
            extrapolate="head" if _covers_head(points[known]) else "local",
        )
    else:  # too few to interpolate between
        turn = np.linspace(0, 2 * np.pi, 100)
        axes.plot(_HEAD_RADIUS * np.cos(turn), _HEAD_RADIUS * np.sin(turn), "k", linewidth=1)
        axes.plot(
            *np.array([[-0.15, 0, 0.15], [0.99, 1.15, 0.99]]) * _HEAD_RADIUS, "k", linewidth=1
        )
        x, y = points[known].T
        image = axes.scatter(x, y, c=data[known], s=160, cmap=colours, vmin=low, vmax=high)
        axes.set_aspect("equal")
        axes.set_axis_off()
    axes.plot(*points[list(dotted)].T, ".", markersize=2.5, color="white")
    for colour, width in (("white", 2.2), ("black", 0.9)):  # visible on any colour
        axes.plot(
            *points[list(marked)].T,
            "o",
            markersize=7,
            color=colour,
            fillstyle="none",
            markeredgewidth=width,
        )
    return image


def _covers_head(points: NDArray[np.float64]) -> bool:
    """Whether no part of the outline is so far from an electrode that its colour is a guess."""
    turn = np.linspace(0, 2 * np.pi, 36, endpoint=False)
    ring = np.column_stack([np.cos(turn), np.sin(turn)])
    probes = _HEAD_RADIUS * np.vstack([ring, 0.6 * ring, 0.25 * ring])
    nearest = np.linalg.norm(probes[:, np.newaxis] - points, axis=2).min(axis=1)
    return bool(nearest.max() < _FARTHEST * _HEAD_RADIUS)
