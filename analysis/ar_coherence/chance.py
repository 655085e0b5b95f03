"""What autoregressive coherence is by chance: the same estimate with the trials re-paired.

A re-paired trial needs a new fit, so trials exchange partners only within blocks of about four
neighbours. Each block's 16 pairings are fitted once, and every surrogate is a sum of some of
them: one matrix product. The rearrangements form a group that holds the true pairing, so the test
is exact; and since partners are close in time, fatigue and drift stay in the null.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.ar_coherence.coherence import (
    Windows,
    check_epochs,
    check_frequencies,
    normalise,
)
from analysis.ar_coherence.model import (
    Floats,
    LagBasis,
    PairFits,
    fit_bases,
    lag_basis,
    pair_spectra,
    stabilise,
)
from analysis.sensitivity import POWER_Z
from rig.dsp.spectra import in_band
from rig.errors import CortirigError
from rig.system.cores import spread
from rig.system.progress import Progress, no_progress

BLOCK_TRIALS = 4
FEWEST_TRIALS = 2 * BLOCK_TRIALS  # 24 x 24 rearrangements
_UNPAIRED_DRAWS = 24
# A surrogate keeps a quarter of the true pairs, so coupling raises chance too. From simulations:
# benchmarks/detectable.py measures the power again.
_LOST_TO_BLOCKS = 2.0
_PAIRS_AT_ONCE = 2_400


@dataclass(frozen=True)
class Chance:
    """The outcome of re-pairing. A *site* is a weighted mean of EEG channels, such as a region."""

    p_values: Floats
    """(channels + sites, muscles, bands): band means, corrected for the search over all of them."""
    band_level: Floats
    """(channels + sites, muscles, bands): the mean that is left when no trial keeps its partner."""
    pixel_critical: Floats
    """(sites, muscles, windows, frequencies): exceeded by chance with probability alpha."""
    spectrum_critical: Floats
    """(sites, muscles, frequencies): the same for the mean over the averaged windows."""
    detectable: float
    """The true mean coherence in a band, at a typical electrode, that has 80 % power."""


def repair_trials(
    eeg: ArrayLike,
    emg: ArrayLike,
    rate: float,
    frequencies_hz: ArrayLike,
    *,
    bands_hz: Sequence[tuple[float, float]],
    sites: ArrayLike | None = None,
    order: int = 7,
    windows: Windows | None = None,
    averaged: ArrayLike | None = None,
    surrogates: int = 499,
    alpha: float = 0.05,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Chance:
    """Test `ar_coherence` against chance, by pairing the EEG with the EMG of other trials.

    Args:
        eeg: (trials, channels, samples). The trials must be in the order of recording.
        emg: (trials, muscles, samples).
        rate: The sampling rate in Hz.
        frequencies_hz: The frequencies to evaluate. Model spectra are smooth, so steps of 1 Hz are
            enough.
        bands_hz: The lower and upper edge of each band to test.
        sites: Weights that average channels into regions, (sites, channels). Each row sums to 1.
        order: The order of the autoregressive models.
        windows: The windows within each trial. By default, `Windows.sliding`.
        averaged: Which windows enter the band means, (windows,). By default, all.
        surrogates: The number of random pairings.
        alpha: The significance level.
        seed: The seed of the random number generator.
        progress: Called as `progress(stage, fraction)` while the work runs.

    Returns:
        The chance levels and the test results.
    """
    x, y = check_epochs(eeg, emg)
    frequencies = check_frequencies(frequencies_hz, rate)
    if len(x) < FEWEST_TRIALS:
        raise CortirigError(
            f"Re-pairing needs at least {FEWEST_TRIALS} trials, but there are {len(x)}."
        )
    windows = windows or Windows.sliding(x.shape[-1], rate)
    count, channels, muscles = len(windows.starts), x.shape[1], y.shape[1]
    weights = np.asarray(np.empty((0, channels)) if sites is None else sites, dtype=np.float32)
    share = np.ones(count) if averaged is None else np.asarray(averaged, dtype=float)
    bands = np.stack([in_band(frequencies, band) for band in bands_hz], axis=-1).astype(np.float32)
    if not (share.any() and bands.any(axis=0).all()):
        raise CortirigError("Every band must hold a frequency, and the averaged time a window.")
    share, bands = share / share.sum(), bands / bands.sum(axis=0)

    shifts = _shifts(len(x))
    choices = _choices(len(x), shifts, surrogates, np.random.default_rng(seed))
    tested = slice(0, surrogates + 1)  # the true pairing and the surrogates
    band_means = np.zeros((len(choices), channels, muscles, len(bands_hz)))
    site_spectra = np.zeros((len(choices), len(weights), muscles, frequencies.size))
    pixel_critical = np.empty((len(weights), muscles, count, frequencies.size))
    step = max(1, _PAIRS_AT_ONCE // (len(x) * muscles))

    def in_window(window: slice) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        means = np.empty(band_means.shape, dtype=np.float32)
        emg_basis = lag_basis(y[..., window], order)
        site_map = np.zeros(site_spectra.shape, dtype=np.float32)
        for first in range(0, channels, step):
            part = slice(first, first + step)
            table = _table(
                lag_basis(x[:, part, window], order), emg_basis, shifts, frequencies, rate
            )
            sums = choices @ table.reshape(len(table), -1)
            coherence = normalise(sums.reshape(len(choices), *table.shape[1:]))
            means[:, part] = coherence @ bands
            by_channel = coherence.reshape(*coherence.shape[:2], -1)
            site_map += (weights[:, part] @ by_channel).reshape(site_map.shape)
        return means, site_map

    for index, (means, site_map) in enumerate(spread(in_window, windows.slices())):
        band_means += share[index] * means
        pixel_critical[:, :, index] = _critical(site_map[tested], alpha)
        site_spectra += share[index] * site_map
        progress("Re-pairing trials", (index + 1) / count)

    band_means = np.concatenate([band_means, np.einsum("sc,dcmb->dsmb", weights, band_means)], 1)
    return Chance(
        p_values=_corrected_p_values(band_means[tested]),
        band_level=band_means[tested.stop :].mean(axis=0),
        pixel_critical=pixel_critical,
        spectrum_critical=_critical(site_spectra[tested], alpha),
        detectable=_detectable(band_means[tested], channels, alpha),
    )


def _blocks(trials: int) -> list[NDArray[np.intp]]:
    return np.array_split(np.arange(trials), trials // BLOCK_TRIALS)


def _shifts(trials: int) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """List every pairing within a block once, as (EEG trials, EMG trials) per circular shift."""
    blocks = _blocks(trials)
    shifts = []
    for shift in range(len(blocks[0])):  # the longest blocks come first
        long_enough = [block for block in blocks if len(block) > shift]
        partners = [np.roll(block, -shift) for block in long_enough]
        shifts.append((np.concatenate(long_enough), np.concatenate(partners)))
    return shifts


def _choices(
    trials: int,
    shifts: list[tuple[NDArray[np.intp], NDArray[np.intp]]],
    surrogates: int,
    rng: np.random.Generator,
) -> NDArray[np.float32]:
    """Mark the pairings in each sum: the true one, the surrogates, then draws with no true pair."""
    partners = np.tile(np.arange(trials), (1 + surrogates + _UNPAIRED_DRAWS, 1))
    for block in _blocks(trials):
        shuffled = partners[1 : 1 + surrogates, block]
        partners[1 : 1 + surrogates, block] = rng.permuted(shuffled, axis=1)
        moved = rng.integers(1, len(block), (_UNPAIRED_DRAWS, 1)) + np.arange(len(block))
        partners[1 + surrogates :, block] = block[moved % len(block)]
    eeg_trial, emg_trial = (np.concatenate(side) for side in zip(*shifts, strict=True))
    return np.asarray(partners[:, eeg_trial] == emg_trial, dtype=np.float32)


def _table(
    eeg: LagBasis,
    emg: LagBasis,
    shifts: list[tuple[NDArray[np.intp], NDArray[np.intp]]],
    frequencies: Floats,
    rate: float,
) -> NDArray[np.float32]:
    """Return the spectra of every pairing, scaled so that single precision is enough."""
    fits = [fit_bases(eeg[: len(a)], emg[b]) for a, b in shifts]
    joined = PairFits(
        np.concatenate([part.coefficients for part in fits]),
        np.concatenate([part.noise for part in fits]),
    )
    samples = eeg.rows.shape[-1] + eeg.rows.shape[-2] - 1
    table = pair_spectra(stabilise(joined, samples), frequencies, rate)
    power = table[..., :2, :].mean(axis=0)
    cross = np.sqrt(power.prod(axis=-2, keepdims=True))
    table /= np.concatenate([power, cross, cross], axis=-2)
    if not np.isfinite(table).all():
        raise CortirigError(
            "An EEG-EMG pair could not be fitted: in one window a channel is flat or not finite, "
            "or the same signal is given as EEG and as EMG. Leave that channel or trial out."
        )
    return table.astype(np.float32)


def _critical(draws: NDArray[np.floating], alpha: float) -> Floats:
    """Return the value that the first draw must exceed for its p-value to be at most alpha."""
    above = int(alpha * len(draws) + 1e-9)
    return np.partition(draws, -above - 1, axis=0)[-above - 1].astype(float)


def _corrected_p_values(draws: Floats) -> Floats:
    """Compare the first draw with the largest standard score anywhere in each draw.

    Regions vary less than single electrodes, hence the scores. Square roots shorten the tail
    that one sharply tuned fit can give to a band mean.
    """
    roots = np.sqrt(draws)
    scores = (roots - roots.mean(axis=0)) / roots.std(axis=0)
    largest = np.sort(scores.reshape(len(scores), -1).max(axis=1))
    return 1 - np.searchsorted(largest, scores[0] - 1e-4) / len(largest)


def _detectable(draws: Floats, channels: int, alpha: float) -> float:
    """The root of a band mean is about normal, and with coupling scatters √2 times as widely."""
    roots = np.sqrt(draws)
    mean, spread = roots.mean(axis=0), roots.std(axis=0)
    largest = ((roots - mean) / spread).reshape(len(roots), -1).max(axis=1)
    needed = mean + spread * (np.quantile(largest, 1 - alpha) + np.sqrt(2) * POWER_Z)
    return _LOST_TO_BLOCKS * float(np.median((needed**2 - mean**2)[:channels]))
