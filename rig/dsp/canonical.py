"""Canonical coherence: the weighted sum of electrodes that is most coherent with a muscle.

Spectra are (segments, electrodes, frequencies) and (segments, frequencies), as from
`rig.dsp.spectra.segment_spectra`. Weights are real, so `weights @ eeg` filters samples too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.errors import CortirigError
from rig.system.cores import spread

Real = NDArray[np.float64]
Complex = NDArray[np.complexfloating]

MOST_COMPONENTS = 40
BELL_HZ = 3.0
"""The standard deviation of the bell under which frequencies are pooled."""

_BATCH_VALUES = 2**19


@dataclass(frozen=True)
class SpatialFilter:
    weights: Real
    """Per electrode. The output has unit power."""
    pattern: Real
    """How the source that the filter picks out appears at each electrode."""
    coherence: float
    """Squared, on the data that were fitted, and so too high."""


def whitener(covariance: Real, most: int | None = None) -> Real:
    """(components, electrodes): the strongest components, each scaled to unit power."""
    powers, components = np.linalg.eigh(covariance)
    if not powers[-1] > 0:
        raise CortirigError("The EEG is flat or has missing values (NaN). Leave those parts out.")
    kept = np.flatnonzero(powers > 1e-9 * powers[-1])[-(most or 0) :]
    return (components[:, kept] / np.sqrt(powers[kept])).T


def canonical_coherence(
    eeg_cross: Complex | Real, cross: Complex, emg_power: float, most: int | None = None
) -> SpatialFilter:
    """The filter of Vidaurre et al. (2019) for one muscle, at one frequency or for one band.

    Args:
        eeg_cross: The cross-spectral matrix, (electrodes, electrodes).
        cross: Each electrode's cross-spectrum with the muscle, (electrodes,).
        emg_power: The muscle's power, on the same scale.
        most: Use only this many principal components, which limits overfitting.

    Returns:
        The filter's weights, its scalp pattern and the coherence that it reaches.
    """
    covariance = eeg_cross.real.astype(float)
    whiten = whitener(covariance, most)
    direction = _best_direction(whiten @ cross)[0]
    weights = direction @ whiten
    coherence = abs(weights @ cross) ** 2 / emg_power
    return SpatialFilter(weights, covariance @ weights, float(coherence))


class BandSearch:
    """Canonical coherence pooled over neighbouring frequencies.

    One frequency has too little data to fit weights for 32 electrodes. The cross-spectra are
    therefore corrected for a lag and summed with bell-shaped weights over frequency. The weights
    and lag with the highest coherence give the spatial filter.

    Args:
        eeg: Spectra, (segments, electrodes, frequencies).
        frequencies_hz: Their frequencies, (frequencies,).
        max_lag_s: The largest lag to try, in either direction.
    """

    def __init__(self, eeg: Complex, frequencies_hz: Real, max_lag_s: float) -> None:
        self._eeg = eeg / _level(eeg, (0, 1))
        self._covariance = _covariance(self._eeg)
        self._templates = _templates(frequencies_hz, max_lag_s)

    def template(self, emg: Complex) -> Complex:
        """The best bell and lag, as a weight for each frequency."""
        whiten = whitener(self._covariance, MOST_COMPONENTS)
        pooled = self._templates @ (whiten @ self._products(emg).mean(axis=0)).T
        return self._templates[_strength(pooled).argmax()]

    def fit(self, emg: Complex) -> SpatialFilter:
        """From all segments, with the pattern's largest value positive."""
        template = self.template(emg)
        cross = self._products(emg).mean(axis=0) @ template / np.abs(template).sum()
        found = canonical_coherence(self._covariance, cross, 1.0, MOST_COMPONENTS)
        sign = np.sign(found.pattern[np.abs(found.pattern).argmax()])
        return SpatialFilter(sign * found.weights, sign * found.pattern, found.coherence)

    def pattern_terms(self, emg: Complex) -> Real:
        """(segments, electrodes), whose mean is the pattern: cross-spectra at the best phase."""
        terms = self._products(emg) @ self.template(emg)
        whitened = whitener(self._covariance, MOST_COMPONENTS) @ terms.mean(axis=0)
        return (terms * _best_direction(whitened)[1]).real

    def correlation(self, fitted: SpatialFilter) -> Real:
        """Of the filter's output with each electrode. Unlike the pattern, noisy ones score low."""
        return fitted.pattern / np.sqrt(np.diag(self._covariance))

    def cross_validate(
        self, emg: Complex, folds: NDArray[np.intp], signs: Real
    ) -> tuple[Real, Real]:
        """Fit without each fold and score on it, as recorded and under each row of `signs`.

        Flipping segments keeps every amplitude where it was, so chance allows for bursts that
        EEG and EMG share. The folds' scores depend on each other, so each surrogate refits.

        Returns:
            The scores, the recorded one first; and each fold's weights, all with one polarity.
        """
        products = np.ascontiguousarray(self._products(emg).transpose(0, 2, 1), np.complex64)
        signs = np.vstack([np.ones(len(emg)), signs]).astype(np.float32)
        members = [folds == fold for fold in range(folds.max() + 1)]
        parts = [products[own].reshape(own.sum(), -1).view(np.float32) for own in members]
        whiteners = [whitener(_covariance(self._eeg[~own]), MOST_COMPONENTS) for own in members]
        templates = self._templates.astype(np.complex64)
        batch = max(1, _BATCH_VALUES // (len(templates) * products.shape[2]))

        def score(rows: Real) -> tuple[Real, Real]:
            scores, weights = np.zeros(len(rows)), np.zeros((len(members), products.shape[2]))
            sums = [
                (rows[:, own] @ part).view(np.complex64).reshape(len(rows), *products.shape[1:])
                for own, part in zip(members, parts, strict=True)
            ]
            total, each = sum(sums), np.arange(len(rows))
            for fold, (held, whiten) in enumerate(zip(sums, whiteners, strict=True)):
                pooled = templates @ ((total - held) @ whiten.T.astype(np.complex64))
                best = _strength(pooled).argmax(axis=1)
                direction, turn = _best_direction(pooled[each, best])
                fitted = direction @ whiten
                tested = np.einsum("nf,nfe,ne->n", templates[best], held, fitted)
                scores += (tested * turn).real
                weights[fold] = fitted[0]
            return scores, weights

        batches = list(spread(score, np.split(signs, range(batch, len(signs), batch))))
        scores, weights = np.concatenate([some for some, _ in batches]), batches[0][1]
        agree = weights @ self.fit(emg).pattern >= 0
        return scores / len(emg), np.where(agree[:, np.newaxis], weights, -weights)

    def _products(self, emg: Complex) -> Complex:
        return self._eeg.conj() * (emg / _level(emg, (0,)))[:, np.newaxis]


def loudness(spectra: Complex) -> Real:
    """Each segment's power, in which all spatial components and frequencies count alike."""
    even = spectra / _level(spectra, (0, 1))
    return np.mean(np.abs(whitener(_covariance(even), MOST_COMPONENTS) @ even) ** 2, axis=(1, 2))


def bells(frequencies_hz: Real, centres_hz: ArrayLike, widths_hz: ArrayLike) -> Real:
    """A Gaussian of unit length for each centre and standard deviation: (bells, frequencies)."""
    offsets = frequencies_hz - np.reshape(centres_hz, (-1, 1, 1))
    shapes = np.exp(-0.5 * (offsets / np.reshape(widths_hz, (-1, 1))) ** 2)
    shapes = shapes.reshape(-1, len(frequencies_hz))
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def _templates(frequencies_hz: Real, max_lag_s: float) -> Complex:
    """(candidates, frequencies), each of unit length."""
    low, high = frequencies_hz[0], frequencies_hz[-1]
    edges = np.linspace(low, high, round((high - low) / BELL_HZ) + 2)
    shapes = bells(frequencies_hz, (edges[1:] + edges[:-1]) / 2, [BELL_HZ])
    lags_s = np.linspace(-max_lag_s, max_lag_s, 2 * int(np.ceil(10 * BELL_HZ * max_lag_s)) + 1)
    turns = np.exp(2j * np.pi * lags_s[:, np.newaxis] * frequencies_hz)
    return np.multiply(shapes[:, np.newaxis], turns).reshape(-1, len(frequencies_hz))


def _strength(whitened: Complex) -> Real:
    """Twice the largest squared length of Re(v exp(-i phi)) over phi."""
    flat = whitened.view(whitened.real.dtype)
    power = np.einsum("...e,...e->...", flat, flat)
    return power + np.abs(np.einsum("...e,...e->...", whitened, whitened))


def _best_direction(whitened: Complex) -> tuple[Real, Complex]:
    """The unit vector Re(v exp(-i phi)) at the best phi, and exp(-i phi)."""
    turn = np.exp(-0.5j * np.angle(np.sum(whitened**2, axis=-1)))
    direction = (whitened * turn[..., np.newaxis]).real
    return direction / np.linalg.norm(direction, axis=-1, keepdims=True), turn


def _covariance(eeg: Complex) -> Real:
    rows = eeg.transpose(1, 0, 2).reshape(eeg.shape[1], -1).astype(complex)
    return (rows @ rows.conj().T).real / rows.shape[1]


def _level(spectra: Complex, axes: tuple[int, ...]) -> Real:
    level = np.sqrt(np.mean(np.abs(spectra) ** 2, axis=axes))
    if not (level > 0).all():
        raise CortirigError("A signal is flat or has missing values (NaN). Leave it out.")
    return level
