"""What multitaper coherence would be if the EEG and EMG were unrelated."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.multitaper.estimate import mean_over_draws, tapered_spectra
from analysis.steps.chance import shuffled_peaks
from rig.dsp.coherence import Spectra
from rig.system.progress import Progress, no_progress

_PERMUTATIONS_AT_ONCE = 20


def random_start_null(
    eeg: Spectra,
    emg_epochs: ArrayLike,
    counts: ArrayLike,
    rng: np.random.Generator,
    *,
    rate_hz: float,
    band_hz: tuple[float, float],
    time_half_bandwidth: float = 2.0,
    permutations: int = 100,
    progress: Progress = no_progress,
) -> NDArray[np.float64]:
    """Compute the paper's null distribution of coherence.

    The EMG epochs are joined end to end, and cut again from a random start at least one epoch away.
    Each permutation is averaged over the same `counts` as the estimate. An epoch that is drawn
    twice raises coherence, so a null without such repeats would make nearly every bin significant.

    Args:
        eeg: Spectra within `band_hz`, (epochs, channels, tapers, frequencies).
        emg_epochs: One muscle, (epochs, samples).
        counts: The selections of epochs from `draw_counts`, (draws, epochs).
        rng: The random number generator.
        rate_hz: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band.
        time_half_bandwidth: The time-half-bandwidth product of the tapers.
        permutations: The number of random starts.
        progress: Called as `progress(stage, fraction)` while the work runs.

    Returns:
        Coherence, (permutations, EEG channels, frequencies).
    """
    emg = np.asarray(emg_epochs, dtype=float)
    emg = emg - emg.mean(axis=-1, keepdims=True)
    samples = emg.shape[-1]
    starts = rng.integers(samples, emg.size - samples, permutations, endpoint=True)
    null = []
    for first in range(0, permutations, _PERMUTATIONS_AT_ONCE):
        progress("Permuting", first / permutations)
        shifted = [
            tapered_spectra(np.roll(emg, -start), rate_hz, time_half_bandwidth, band_hz)[1]
            for start in starts[first : first + _PERMUTATIONS_AT_ONCE]
        ]
        null.append(mean_over_draws(eeg, np.stack(shifted, axis=1), counts))
    progress("Permuting", 1.0)
    return np.concatenate(null, axis=1).transpose(1, 0, 2)


def repaired_maxima(
    eeg: Spectra, emg: Spectra, surrogates: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Compute the largest coherence for random pairings of EEG and EMG epochs.

    Args:
        eeg: Spectra, (epochs, channels, tapers, frequencies).
        emg: Spectra, (epochs, muscles, tapers, frequencies).
        surrogates: The number of random pairings.
        rng: The random number generator.

    Returns:
        The largest coherence over channels and frequencies, (surrogates,).
    """
    return shuffled_peaks(eeg, emg, surrogates, rng).max(axis=(1, 2))
