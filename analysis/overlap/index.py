"""The overlap index and its chance level, on plain arrays.

Spectra are (segments, channels, frequencies), as from `rig.dsp.spectra.segment_spectra`,
cut down to the band in which peaks are sought.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.steps.chance import permutation_p, shuffled_peaks
from rig.dsp.coherence import Spectra, coherence
from rig.errors import CortirigError
from rig.system.progress import Progress, no_progress

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Index:
    """One form of the index, with a value for each pair of muscles."""

    value: Values
    chance: Values
    """The mean over re-paired segments."""
    chance_range: Values
    """(2, pairs): the central 95 % of those."""


@dataclass(frozen=True)
class OverlapEstimate:
    """The coherence maps of several muscles, and their overlap.

    Attributes:
        maps: Peak coherence, (muscles, electrodes).
        limit: The coherence that chance exceeds with probability alpha, anywhere in any map.
        muscle_p_values: The p value of each map's highest value, corrected for frequencies,
            electrodes and muscles.
        pairs: The indices of the two muscles in each pair.
        published: The paper's overlap index of each pair, with its chance level.
        normalised: The normalised index of each pair, with its chance level.
        pair_p_values: The p value of each pair's published index, corrected for the number of
            pairs. It is the largest of three tests, which shuffle either muscle or both.
    """

    maps: Values
    limit: float
    muscle_p_values: Values
    pairs: list[tuple[int, int]]
    published: Index
    normalised: Index
    pair_p_values: Values


def coherence_maps(eeg: Spectra, emg: Spectra) -> Values:
    """Compute the magnitude-squared coherence of each muscle with each electrode.

    Args:
        eeg: Spectra, (segments, electrodes, frequencies).
        emg: Spectra, (segments, muscles, frequencies).

    Returns:
        (muscles, electrodes, frequencies). It is NaN for a flat channel.
    """
    return coherence(emg, eeg)


def overlap_index(a: ArrayLike, b: ArrayLike, normalised: bool = False) -> Values:
    """Compute the overlap of two maps, sum(a b) / (sum(a) sum(b)).

    For flat maps over K electrodes the index is 1 / K, so it cannot be compared between caps.

    Args:
        a: The first map, (..., electrodes).
        b: The second map, with the same shape.
        normalised: Use sum(a b) / sqrt(sum(a²) sum(b²)), which is 1 for maps of the same shape.

    Returns:
        The index, with the shape of the maps without their last axis.
    """
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    shared = np.sum(first * second, axis=-1)
    if normalised:
        return shared / np.sqrt(np.sum(first**2, axis=-1) * np.sum(second**2, axis=-1))
    return shared / (first.sum(axis=-1) * second.sum(axis=-1))


def estimate_overlap(
    eeg: Spectra,
    emg: Spectra,
    surrogates: int = 1000,
    alpha: float = 0.05,
    seed: int = 0,
    progress: Progress = no_progress,
    rotate: bool = False,
) -> OverlapEstimate:
    """Compute both overlap indices for every pair of muscles, with their chance levels.

    The segments of all muscles are shuffled together. Muscles that are coherent with each other
    have similar maps even without any EEG coupling, so the chance level keeps that similarity.

    Args:
        eeg: Spectra, (segments, electrodes, frequencies).
        emg: Spectra, (segments, muscles, frequencies).
        surrogates: The number of random pairings of the segments.
        alpha: The significance level.
        seed: The seed of the random number generator.
        progress: Called as `progress(stage, fraction)` while the work runs.
        rotate: Give each segment a random phase instead of shuffling. This stays valid when the
            amplitudes of EEG and EMG rise together.
    """
    if len(eeg) != len(emg) or eeg.shape[2] != emg.shape[2] or min(emg.shape[:2]) < 2:
        raise CortirigError(
            f"The spectra have shapes {eeg.shape} and {emg.shape}. Give the same segments and "
            "frequencies of both, with at least two segments and two muscles."
        )
    maps = coherence_maps(eeg, emg).max(axis=2)
    if not np.isfinite(maps).all():
        raise CortirigError("A channel is flat or has missing values (NaN). Leave it out.")
    null = shuffled_peaks(eeg, emg, surrogates, np.random.default_rng(seed), progress, rotate)
    highest = null.max(axis=(1, 2))
    a, b = np.triu_indices(len(maps), 1)

    def index(normalised: bool) -> Index:
        chance = overlap_index(null[:, a], null[:, b], normalised)
        value = overlap_index(maps[a], maps[b], normalised)
        return Index(value, chance.mean(axis=0), np.quantile(chance, [0.025, 0.975], axis=0))

    # A true focus magnifies the noise of the other map beneath it, so two separate foci often
    # beat two maps of noise. The index must also beat each true map paired with a map of noise.
    published = index(False)
    nulls = ((null[:, a], null[:, b]), (maps[a], null[:, b]), (null[:, a], maps[b]))
    p_values = [_pair_p_values(published.value, overlap_index(*both)) for both in nulls]
    return OverlapEstimate(
        maps=maps,
        limit=float(np.quantile(highest, 1 - alpha)),
        muscle_p_values=np.array([permutation_p(peak, highest) for peak in maps.max(axis=1)]),
        pairs=list(zip(a.tolist(), b.tolist(), strict=True)),
        published=published,
        normalised=index(True),
        pair_p_values=np.max(p_values, axis=0),
    )


def _pair_p_values(observed: Values, null: Values) -> list[float]:
    """Pairs differ in their chance level, so they are standardised before taking the maximum."""
    scores = np.vstack([observed, null])
    z = (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), 1e-12)
    return [permutation_p(score, z[1:].max(axis=1)) for score in z[0]]
