"""Improbable epochs, blink components and current source density.

Positions are (electrodes, 3) in metres on the template sphere of `rig.body.electrodes`.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, stats

from rig.body.electrodes import HEAD_CENTRE_M, HEAD_RADIUS_M

Matrix = NDArray[np.float64]

_HISTOGRAM_BINS = 1000
_MOST_COMPONENTS = 20
_MOST_ICA_SAMPLES = 20_000
_MOST_BLINK_COMPONENTS = 2
_EYES_M = np.array([[-0.032, 0.075, 0.0], [0.032, 0.075, 0.0]])
_SLOW_HZ = 8.0
LEAST_LIKENESS, LEAST_KURTOSIS, LEAST_SLOW_SHARE = 0.7, 1.5, 0.6


def improbability(epochs: ArrayLike) -> NDArray[np.float64]:
    """Score how unusual each epoch is, by its joint probability.

    An epoch's joint log probability comes from each channel's own histogram of amplitudes. The
    score is the largest of the single channels' and that of all channels together.

    Args:
        epochs: (epochs, channels, samples).

    Returns:
        The scores in standard deviations over the epochs, (epochs,).
    """
    data = np.asarray(epochs)
    surprise = np.zeros(data.shape[:2])
    for channel in range(data.shape[1]):
        values = data[:, channel].astype(float)
        if span := np.ptp(values):
            bins = ((values - values.min()) * ((_HISTOGRAM_BINS - 1) / span)).astype(np.intp)
            surprise[:, channel] = -np.log(np.bincount(bins.ravel())[bins] / bins.size).sum(axis=1)
    surprise = np.c_[surprise, surprise.sum(axis=1)]
    spread = surprise.std(axis=0, ddof=1)
    return np.abs((surprise - surprise.mean(axis=0)) / np.where(spread > 0, spread, 1)).max(axis=1)


@dataclass(frozen=True)
class Component:
    """An independent component. Its share of the data is ``outer(pattern, unmixing @ data)``."""

    pattern: Matrix
    unmixing: Matrix
    likeness: float
    """Correlation of its scalp map with a field that falls away from both eyes."""
    kurtosis: float
    """Excess kurtosis: blinks are rare and large."""
    slow_share: float
    """The share of its power below 8 Hz."""

    @property
    def is_blink(self) -> bool:
        return (
            self.likeness >= LEAST_LIKENESS
            and self.kurtosis >= LEAST_KURTOSIS
            and self.slow_share >= LEAST_SLOW_SHARE
        )


def find_blinks(
    epochs: ArrayLike, rate_hz: float, positions: Matrix, seed: int = 0
) -> list[Component]:
    """Find the independent components that are blinks.

    A blink component must be frontal with the same polarity over both eyes, rare, and slow.

    Args:
        epochs: High-pass filtered EEG in volts, (epochs, electrodes, samples).
        rate_hz: The sampling rate in Hz.
        positions: The electrode positions in metres, (electrodes, 3).
        seed: The seed of the random number generator.

    Returns:
        The blink components. The list is empty if there are none.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    data = np.asarray(epochs)
    step = int(np.ceil(len(data) * data.shape[-1] / _MOST_ICA_SAMPLES))
    data = data[::step].astype(float)
    joined = data.transpose(0, 2, 1).reshape(-1, data.shape[1])
    joined = joined - joined.mean(axis=0)
    variances, axes = np.linalg.eigh(joined.T @ joined / len(joined))
    count = min(_MOST_COMPONENTS, int(np.sum(variances > 1e-8 * variances[-1])))
    if count < 2:
        return []
    sizes, axes = np.sqrt(variances[-count:]), axes[:, -count:]
    ica = FastICA(whiten=False, max_iter=60, tol=1e-3, random_state=seed % 2**32)
    with warnings.catch_warnings():
        # Near-Gaussian background has no preferred rotation, so it never settles; a blink does
        # within a few iterations, and only components that pass the tests below are used.
        warnings.simplefilter("ignore", ConvergenceWarning)
        rotation = ica.fit((joined @ (axes / sizes)).astype(np.float32)).components_.astype(float)
    unmixing, patterns = rotation @ (axes / sizes).T, np.linalg.inv(rotation).T @ (axes * sizes).T

    eye_field = (np.linalg.norm(positions[:, np.newaxis] - _EYES_M, axis=2) ** -2.0).sum(axis=1)
    slow = fft.rfftfreq(data.shape[-1], 1 / rate_hz) < _SLOW_HZ
    components = []
    for pattern, weights in zip(patterns, unmixing, strict=True):
        likeness = float(np.corrcoef(pattern, eye_field)[0, 1]) if np.ptp(pattern) else 0.0
        source, sign = weights @ data, np.copysign(1.0, likeness)
        spectrum = (np.abs(fft.rfft(source)) ** 2).sum(axis=0)
        kurtosis = float(stats.kurtosis(source, axis=None))
        share = float(spectrum[slow].sum() / spectrum.sum())
        components.append(Component(sign * pattern, sign * weights, abs(likeness), kurtosis, share))
    blinks = [component for component in components if component.is_blink]
    return sorted(blinks, key=lambda one: -np.linalg.norm(one.pattern))[:_MOST_BLINK_COMPONENTS]


def removal_matrix(components: list[Component], electrodes: int) -> Matrix:
    """Weights that take the components out of (electrodes, time) and leave all else."""
    shares = (np.outer(one.pattern, one.unmixing) for one in components)
    return np.eye(electrodes) - sum(shares, np.zeros((electrodes, electrodes)))


def csd_matrix(positions: Matrix, stiffness: float = 4.0, smoothing: float = 1e-5) -> Matrix:
    """Compute the weights of the spherical-spline current source density (CSD).

    Args:
        positions: The electrode positions in metres, (electrodes, 3).
        stiffness: The stiffness of the spline.
        smoothing: The regularisation parameter, lambda.

    Returns:
        (electrodes, electrodes). Multiply it with EEG in V, (electrodes, samples), to get the CSD
        in V/m².
    """
    import mne

    names = [str(row) for row in range(len(positions))]
    info = mne.create_info(names, 1.0, "eeg")
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:3] = position
    # The transform is linear, so applying it to the identity gives its matrix.
    identity = mne.EvokedArray(np.eye(len(names)), info, verbose="error")
    return mne.preprocessing.compute_current_source_density(
        identity, (*HEAD_CENTRE_M, HEAD_RADIUS_M), smoothing, stiffness, verbose="error"
    ).data
