"""Pieces shared by the permutation tests."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.dsp.coherence import Spectra, unit_power
from rig.errors import ConfigError
from rig.system.progress import Progress, no_progress

_BATCH_VALUES = 2**18
FEWEST_FOR_EVOKED = 8


def pairings(count: int, surrogates: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Random orders of `count` epochs, one to a row: (surrogates, count)."""
    orders = np.tile(np.arange(count, dtype=np.intp), (surrogates, 1))
    return rng.permuted(orders, axis=1, out=orders)


def shuffled_peaks(
    eeg: Spectra,
    emg: Spectra,
    surrogates: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    rotate: bool = False,
) -> NDArray[np.float64]:
    """Peak coherence with whole epochs re-paired at random: (surrogates, muscles, electrodes).

    Each signal keeps its spectrum, its bursts and whatever is locked to the cue. With `rotate`
    epochs keep their partners and are turned instead, as in `rotated_maxima`.
    """
    scalp, arm = (unit_power(one).astype(np.complex64) for one in (eeg.conj(), emg))
    peaks = np.zeros((emg.shape[1], surrogates, eeg.shape[1]))
    batch = max(1, _BATCH_VALUES // arm[0].size)
    for first in range(0, surrogates, batch):
        part = peaks[:, first : first + batch]
        orders = pairings(len(eeg), part.shape[1], rng)
        turns = _turns(rng, orders.shape)[..., np.newaxis] if rotate else None
        for x, y in zip(scalp, arm, strict=True):
            changed = y.take(orders, axis=1) if turns is None else y[:, np.newaxis] * turns
            cross = changed.reshape(-1, x[0].size) @ x.reshape(len(x), -1).T
            np.fmax(part, np.abs(cross).reshape(part.shape), out=part)
        progress("Testing against re-paired epochs", min(1, (first + batch) / surrogates))
    return peaks.transpose(1, 0, 2) ** 2


def rotated_maxima(
    products: NDArray[np.complexfloating], surrogates: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """The largest magnitude of the sums of (epochs, tests), each epoch turned by a random phase.

    Re-pairing parts the loud epochs of one signal from the loud epochs of the other, and so makes
    chance too small when both are loud together. Turning keeps them together.
    """
    values, maxima = np.asarray(products, dtype=np.complex64), []
    batch = max(16, _BATCH_VALUES // max(values.shape))
    for done in range(0, surrogates, batch):
        turns = _turns(rng, (min(batch, surrogates - done), len(values)))
        maxima.append(np.abs(turns @ values).max(axis=1))
    return np.concatenate(maxima).astype(float)


def _turns(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    angles = 2 * np.pi * rng.random(shape, np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


def without_evoked(values: NDArray, positions: ArrayLike) -> tuple[NDArray, int]:
    """Take from each of (epochs, ...) the mean of those at its position after the trigger.

    Also returns how many means were taken: each costs an epoch's worth of evidence. Positions that
    few epochs share are left alone.
    """
    left, places = np.array(values), np.asarray(positions)
    shared = [at for at in np.unique(places) if np.sum(places == at) >= FEWEST_FOR_EVOKED]
    for at in shared:
        left[places == at] -= left[places == at].mean(axis=0)
    return left, len(shared)


def permutation_p(observed: float, null: ArrayLike) -> float:
    """The share of surrogates at least as large, counting the observation itself (never 0).

    Values within rounding error of the observation count as ties.
    """
    values = np.asarray(null)
    if not (np.isfinite(observed) and np.isfinite(values).all()):
        return float("nan")
    return float((1 + np.sum(values >= observed - 1e-6 * abs(observed))) / (1 + values.size))


def critical_value(null: NDArray[np.floating], alpha: float) -> NDArray[np.float64]:
    """What must be exceeded for a `permutation_p` of at most alpha. Surrogates are on axis 0."""
    above = int(alpha * (len(null) + 1) + 1e-9)
    return np.partition(null, -above, axis=0)[-above].astype(float)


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
