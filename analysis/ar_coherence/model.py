"""Least-squares bivariate autoregressive fits of many EEG-EMG pairs at once, and their spectra.

The model of a pair z = (EEG, EMG) is ``z[t] = c + A1 z[t-1] + ... + Ap z[t-p] + e[t]``.

A channel's own lagged covariance is the same in every pair that it enters, so `lag_basis`
factors it once. What is left for each pair is one cross-covariance, taken for all pairs in one
matrix product, and a p x p solve.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from analysis.ar_coherence.poles import has_root_beyond, largest_radius
from rig.errors import CortirigError

Floats = NDArray[np.float64]

_BLOCK_VALUES = 24_000  # values per temporary array, so that the arithmetic stays in the cache


@dataclass(frozen=True)
class PairFits:
    """Fitted models, with leading axes (..., EEG channel, muscle). Index 0 is EEG, 1 is EMG.

    A pair that has no fit (a flat or non-finite channel, or one signal given twice) is NaN.
    """

    coefficients: Floats
    """(..., order, 2, 2): ``[k, i, j]`` weighs signal j, k + 1 samples ago, in signal i."""
    noise: Floats
    """(..., 2, 2): covariance of the residuals, corrected for the fitted parameters."""


@dataclass(frozen=True)
class LagBasis:
    """The lagged copies of each channel, made orthonormal. Rows run from lag p to lag 0."""

    rows: Floats  # (..., channels, order + 1, samples - order)
    whitener: Floats  # (..., channels, order + 1, order + 1): rows = whitener @ lagged copies

    def __getitem__(self, index: slice | NDArray[np.intp]) -> LagBasis:
        return LagBasis(self.rows[index], self.whitener[index])


def fewest_samples(order: int) -> int:
    """Return the shortest window that leaves a fit two residual degrees of freedom."""
    return 3 * order + 3


def fit_pairs(eeg: ArrayLike, emg: ArrayLike, order: int) -> PairFits:
    """Fit a bivariate autoregressive model to every pair of an EEG channel and a muscle.

    The fit is by least squares with an intercept. The result equals
    ``statsmodels.tsa.api.VAR(pair).fit(order)``.

    Args:
        eeg: (..., channels, samples).
        emg: (..., muscles, samples). The leading axes, such as trials, must match those of `eeg`.
        order: The order of the models.

    Returns:
        The coefficients and the noise covariance of each model.
    """
    x, y = np.asarray(eeg, dtype=float), np.asarray(emg, dtype=float)
    if x.ndim < 2 or y.ndim < 2 or x.shape[:-2] != y.shape[:-2] or x.shape[-1] != y.shape[-1]:
        raise CortirigError(
            f"EEG has shape {x.shape} and EMG {y.shape}. Give (..., channels, samples) arrays "
            "that differ only in the number of channels."
        )
    if x.ndim == 2 or x.size * (order + 1) < 20 * _BLOCK_VALUES:
        return fit_bases(lag_basis(x, order), lag_basis(y, order))
    parts = [fit_pairs(a, b, order) for a, b in zip(x, y, strict=True)]
    return PairFits(np.stack([p.coefficients for p in parts]), np.stack([p.noise for p in parts]))


def lag_basis(signals: Floats, order: int) -> LagBasis:
    """Factor the lagged covariance of each channel of `signals` (..., channels, samples)."""
    samples = signals.shape[-1]
    if order < 1 or samples < fewest_samples(order):
        raise CortirigError(
            f"A window of {samples} samples cannot hold an autoregressive model of order {order}. "
            f"Use an order from 1 to {samples // 3 - 1}, or a longer window."
        )
    usable = np.isfinite(signals).all(axis=-1, keepdims=True)
    signals = np.where(usable, signals - np.where(usable, signals[..., :1], 0.0), 0.0)
    lagged = sliding_window_view(signals, samples - order, axis=-1)
    lagged = lagged - lagged.mean(axis=-1, keepdims=True)
    covariance = lagged @ lagged.swapaxes(-1, -2)
    whitener = _invert_lower(_cholesky(covariance))
    return LagBasis(whitener @ lagged, whitener)


def fit_bases(eeg: LagBasis, emg: LagBasis) -> PairFits:
    """Fit every pair of two factored sets of channels; re-paired trials reuse the factors."""
    *lead, channels, size, rows = eeg.rows.shape
    muscles, order = emg.rows.shape[-3], size - 1
    cross = eeg.rows.reshape(*lead, -1, rows) @ emg.rows.reshape(*lead, -1, rows).swapaxes(-1, -2)
    cross = np.ascontiguousarray(
        cross.reshape(*lead, channels, size, muscles, size).swapaxes(-3, -2)
    )

    # The last row of a basis is what the channel's own past leaves unexplained. Regress both
    # such rows on both pasts, eliminating the EEG past, whose covariance is the identity.
    products = cross[..., :order, :].swapaxes(-1, -2) @ cross[..., :order, :]
    targets = np.stack([cross[..., order, :order], -products[..., :order, order]], axis=-1)
    on_emg = _solve(np.eye(order) - products[..., :order, :order], targets)
    on_eeg = -(cross[..., :order, :order] @ on_emg)
    on_eeg[..., 1] += cross[..., :order, order]
    explained = targets.swapaxes(-1, -2) @ on_emg
    noise = np.empty_like(explained)
    noise[..., 0, 0] = 1 - explained[..., 0, 0]
    noise[..., 1, 1] = 1 - explained[..., 1, 1] - products[..., order, order]
    noise[..., 0, 1] = noise[..., 1, 0] = cross[..., order, order] - explained[..., 0, 1]

    # Back from the orthonormal rows to lagged samples in the signals' own units.
    x, y = eeg.whitener[..., :, None, :, :], emg.whitener[..., None, :, :, :]
    from_eeg = x[..., :order, :order].swapaxes(-1, -2) @ on_eeg
    from_emg = y[..., :order, :order].swapaxes(-1, -2) @ on_emg
    from_eeg[..., 0] -= x[..., order, :order]
    from_emg[..., 1] -= y[..., order, :order]
    scale = 1 / np.stack(np.broadcast_arrays(x[..., order, order], y[..., order, order]), axis=-1)
    coefficients = np.stack([from_eeg, from_emg], axis=-1)[..., ::-1, :, :]
    coefficients = coefficients * scale[..., None, :, None]
    noise *= scale[..., :, None] * scale[..., None, :] / (rows - 2 * order - 1)
    return PairFits(coefficients, noise)


def stabilise(fits: PairFits, samples: int) -> PairFits:
    """Damp the models that are unstable, or that ring for longer than a window can show.

    If the EMG starts at the end of a window, least squares gives an unstable model. Such a model
    has no spectrum, and its sharp peaks would dominate the mean over trials. Let r be the radius of
    a model's largest pole, and limit = exp(-2 / samples). If r > limit, all its poles are scaled so
    that r becomes min(limit, 1 / r). Other models are not changed.

    Args:
        fits: The models, from `fit_pairs`.
        samples: The length of the window, in samples.
    """
    order = fits.coefficients.shape[-3]
    determinant = _determinant(_lag_polynomials(fits))
    limit = np.exp(-2 / samples)
    ringing = np.flatnonzero(has_root_beyond(determinant, limit))
    radius = largest_radius(determinant.take(ringing, axis=1), limit)
    damping = (np.minimum(limit, 1 / radius) / radius)[:, None] ** np.arange(1, order + 1)
    coefficients = fits.coefficients.reshape(-1, order, 2, 2).copy()
    coefficients[ringing] *= damping[..., None, None]
    return PairFits(coefficients.reshape(fits.coefficients.shape), fits.noise)


def pair_spectra(fits: PairFits, frequencies_hz: ArrayLike, rate: float) -> Floats:
    """Compute the one-sided spectral densities of fitted models.

    The values are real and additive, so they can be averaged over trials by a matrix product.

    Args:
        fits: The models, from `fit_pairs`.
        frequencies_hz: The frequencies to evaluate, (frequencies,).
        rate: The sampling rate in Hz.

    Returns:
        (..., 4, frequencies). The four rows are the EEG and EMG autospectra, and the real and
        imaginary parts of the cross-spectrum conj(EEG) x EMG, as in `scipy.signal.csd`.
    """
    *lead, order, _, _ = fits.coefficients.shape
    a = _lag_polynomials(fits)
    noise = fits.noise.reshape(-1, 2, 2) * (2 / rate)

    # S = G G^H / |det A|^2, where G = adj(A) L and L L^T is the noise covariance.
    l00 = np.sqrt(noise[:, 0, 0])
    l10 = noise[:, 1, 0] / l00
    l11 = np.sqrt(np.maximum(noise[:, 1, 1] - l10**2, 0))
    polynomials = np.stack(
        [
            a[1, 1] * l00 - a[0, 1] * l10,
            -a[0, 1] * l11,
            a[0, 0] * l10 - a[1, 0] * l00,
            a[0, 0] * l11,
        ]
    ).swapaxes(1, 2)
    determinant = _determinant(a)

    frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    delays = np.exp(-2j * np.pi * np.outer(np.arange(2 * order + 1), frequencies) / rate)
    cos, sin = np.ascontiguousarray(delays.real), np.ascontiguousarray(delays.imag)
    spectra = np.empty((a.shape[-1], 4, frequencies.size))
    step = max(1, _BLOCK_VALUES // (4 * frequencies.size))
    for start in range(0, len(spectra), step):
        block = slice(start, start + step)
        re, im = polynomials[:, block] @ cos[: order + 1], polynomials[:, block] @ sin[: order + 1]
        det = determinant[:, block].T
        gain = 1 / ((det @ cos) ** 2 + (det @ sin) ** 2)
        power = re * re + im * im
        in_phase = re[:2] * re[2:] + im[:2] * im[2:]
        quadrature = re[:2] * im[2:] - im[:2] * re[2:]
        for row, terms in enumerate((power[:2], power[2:], in_phase, quadrature)):
            np.multiply(terms[0] + terms[1], gain, out=spectra[block, row])
    return spectra.reshape(*lead, 4, frequencies.size)


def order_criteria(
    eeg: ArrayLike, emg: ArrayLike, max_order: int, criterion: Literal["bic", "fpe"] = "bic"
) -> Floats:
    """Return Schwarz's criterion, or the log final prediction error, for orders 1 to `max_order`.

    The shape is (max_order, ..., channels, muscles). Every order predicts the same samples, so
    that the values can be compared; the smallest is best.
    """
    x, y = np.asarray(eeg, dtype=float), np.asarray(emg, dtype=float)
    rows = x.shape[-1] - max_order
    values = []
    for order in range(max_order, 0, -1):
        skip, parameters = max_order - order, 2 * order + 1
        noise = fit_pairs(x[..., skip:], y[..., skip:], order).noise * (rows - parameters) / rows
        with np.errstate(invalid="ignore", divide="ignore"):
            misfit = np.log(noise[..., 0, 0] * noise[..., 1, 1] - noise[..., 0, 1] ** 2)
        if criterion == "bic":
            values.append(misfit + 2 * parameters * np.log(rows) / rows)
        else:
            values.append(misfit + 2 * np.log((rows + parameters) / (rows - parameters)))
    return np.stack(values[::-1])


def _lag_polynomials(fits: PairFits) -> Floats:
    """Return A(z) = I - A1 z - ... - Ap z^p as (2, 2, order + 1, models)."""
    order = fits.coefficients.shape[-3]
    lagged = fits.coefficients.reshape(-1, order, 2, 2).transpose(2, 3, 1, 0)
    a = np.empty((2, 2, order + 1, lagged.shape[-1]))
    a[:, :, 0] = np.eye(2)[..., None]
    a[:, :, 1:] = -lagged
    return a


def _determinant(a: Floats) -> Floats:
    size = a.shape[2]
    determinant = np.zeros((2 * size - 1, a.shape[-1]))
    for lag in range(size):
        determinant[lag : lag + size] += a[0, 0, lag] * a[1, 1] - a[0, 1, lag] * a[1, 0]
    return determinant


def _cholesky(matrices: Floats) -> Floats:
    """Factor a stack of covariances; a singular one gives NaN and does not fail the rest."""
    try:
        return np.asarray(np.linalg.cholesky(matrices), dtype=float)
    except np.linalg.LinAlgError:
        eigenvalues = np.linalg.eigvalsh(matrices)
        singular = eigenvalues[..., 0] <= 1e-13 * eigenvalues[..., -1]
        identity = np.eye(matrices.shape[-1])
        factors = np.linalg.cholesky(np.where(singular[..., None, None], identity, matrices))
        factors[singular] = np.nan
        return factors


def _invert_lower(factors: Floats) -> Floats:
    size = factors.shape[-1]
    inverse = np.zeros_like(factors)
    for row in range(size):
        known = factors[..., row : row + 1, :row] @ inverse[..., :row, :]
        inverse[..., row, :] = (np.eye(size)[row] - known[..., 0, :]) / factors[..., row, row, None]
    return inverse


def _solve(matrices: Floats, targets: Floats) -> Floats:
    """Solve a stack of systems whose diagonal is at most 1; a singular one gives NaN."""
    singular = ~(np.einsum("...ii->...i", matrices).min(axis=-1) > 1e-9)
    if singular.any():
        matrices = np.where(singular[..., None, None], np.eye(matrices.shape[-1]), matrices)
        targets = np.where(singular[..., None, None], np.nan, targets)
    return np.asarray(np.linalg.solve(matrices, targets), dtype=float)
