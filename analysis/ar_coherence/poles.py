"""The size of the largest root of many monic polynomials, each a column of (degree + 1, models)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BISECTIONS = 26
_NEAR, _FAR = 1.02, 1.3  # Most roots just ring, and those at an EMG onset explode.
_DIRECTIONS = np.exp(1j * np.pi * (np.arange(64) + 0.5) / 64)
_NEWTON_STEPS = 6
_MODELS_AT_ONCE = 2048  # so that the arithmetic stays in the cache


def has_root_beyond(polynomials: Floats, radius: float | Floats) -> NDArray[np.bool_]:
    """The Schur-Cohn test: far cheaper than finding the roots."""
    rest, shrink = polynomials[1:].copy(), 1 / radius
    scale = shrink
    for row in rest:
        row *= scale
        scale = scale * shrink
    beyond, mirrored = np.zeros(rest.shape[1], dtype=bool), np.empty_like(rest)
    for last in reversed(range(len(rest))):
        beyond |= np.abs(rest[last]) >= 1
        reflection, rest = np.where(beyond, 0.0, rest[last]), rest[:last]
        rest -= np.multiply(reflection, rest[::-1], out=mirrored[:last])
        rest /= 1 - reflection**2
    return beyond


def largest_radius(polynomials: Floats, least: float) -> Floats:
    """By bisection, for polynomials that have a root beyond `least`.

    A guess answers the bisection's questions, and two tests prove the bracket that it ends in.
    Where they fail a dearer guess is made, and in the end each question is put to the test.
    """
    roots = np.abs(polynomials[1:]) ** (1 / np.arange(1, len(polynomials)))[:, None]
    most = 2 * roots.max(axis=0)  # Fujiwara's bound
    radius = np.full(len(most), np.nan)
    guesses: list[Callable[[Floats], Floats]] = [
        partial(_newton, starts=n, radius=r) for n, r in ((1, _NEAR), (2, _FAR), (4, _NEAR))
    ]
    for guess in [*guesses, _eigenvalues]:
        sought = np.flatnonzero(np.isnan(radius))
        for first in range(0, len(sought), _MODELS_AT_ONCE):
            part = sought[first : first + _MODELS_AT_ONCE]
            some = polynomials.take(part, axis=1)
            low, high = _bisect(partial(np.greater, guess(some)), least, most[part])
            proven = has_root_beyond(some, low) & ~has_root_beyond(some, high)
            radius[part] = np.where(proven, (low + high) / 2, np.nan)
    if (unproven := np.isnan(radius)).any():
        test = partial(has_root_beyond, np.ascontiguousarray(polynomials[:, unproven]))
        radius[unproven] = np.add(*_bisect(test, least, most[unproven])) / 2
    return radius


def _bisect(
    is_beyond: Callable[[Floats], NDArray[np.bool_]], least: float, high: Floats
) -> tuple[Floats, Floats]:
    low = np.full(len(high), least)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        beyond = is_beyond(middle)
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return low, high


def _newton(polynomials: Floats, starts: int, radius: float) -> Floats:
    """Newton's method, from the points on a circle that roots are nearest to."""
    powers, points = np.arange(len(polynomials))[::-1, None], radius * _DIRECTIONS
    basis = (points**powers).astype(np.complex64)
    # Without the pull of the other roots, which lie around the origin.
    slope_basis = ((powers - powers[0] / 2) * basis).astype(np.complex64)
    with np.errstate(all="ignore"):  # A wrong guess costs only time.
        single = polynomials.T.astype(np.float32)
        value, slope = ((single @ b.view("f4")).view("c8") for b in (basis, slope_basis))
        far = np.abs(value) / np.abs(slope)
        best = far.argmin(axis=1)[None] if starts == 1 else far.argsort(axis=1)[:, :starts].T
        at = np.arange(len(far)), best
        z = points[best] * (1 - value[at] / slope[at])
        for _ in range(_NEWTON_STEPS):
            value, slope = np.ones_like(z), np.zeros_like(z)
            for coefficient in polynomials[1:]:
                slope *= z
                slope += value
                value *= z
                value.real += coefficient
            z -= (step := value / (slope - powers[0] / 2 * value / z))
        return np.where(np.abs(step) < 1e-4, np.abs(z), 0).max(axis=0)


def _eigenvalues(polynomials: Floats) -> Floats:
    companions = np.tile(np.eye(len(polynomials) - 1, k=-1), (polynomials.shape[1], 1, 1))
    companions[:, 0] = -np.nan_to_num(polynomials[1:].T, posinf=0, neginf=0)
    return np.abs(np.linalg.eigvals(companions)).max(axis=1)
