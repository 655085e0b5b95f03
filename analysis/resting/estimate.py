"""Symmetry and slowing, from power spectra. Arrays in, numbers out."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MIDLINE_M = 0.005
# Under half of the distance between neighbours in a cap of 256, so that no neighbour stands in.
_MIRROR_M = 0.008


def mirrored_pairs(positions: Floats) -> NDArray[np.intp]:
    """The rows (left, right) of the electrodes that have a mirror image, as (pairs, 2)."""
    apart_m = np.linalg.norm(positions[:, np.newaxis] * [-1, 1, 1] - positions, axis=2)
    images = apart_m.argmin(axis=1)
    pairs = [
        (row, image)
        for row, image in enumerate(images)
        if positions[row, 0] < -MIDLINE_M and images[image] == row
        if apart_m[row, image] < _MIRROR_M
    ]
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)


def asymmetry(left: Floats, right: Floats) -> Floats:
    """(right - left) / (right + left), for each pair and frequency."""
    return (right - left) / (right + left)


def chance_symmetry_index(segments: int) -> float:
    """The index of two hemispheres that are equal in power, but independent."""
    return float(1 / np.sqrt(np.pi * segments))


def band_power(density: Floats, frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """The area under (..., frequencies) within a band, whose edges may lie between two bins."""
    inside = (frequencies_hz > band_hz[0]) & (frequencies_hz < band_hz[1])
    points_hz = np.r_[band_hz[0], frequencies_hz[inside], band_hz[1]]
    values = np.apply_along_axis(lambda row: np.interp(points_hz, frequencies_hz, row), -1, density)
    return np.trapezoid(values, points_hz)
