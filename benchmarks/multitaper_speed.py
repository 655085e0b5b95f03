"""Multitaper coherence at the size of Krauth et al. 2019, side by side with mne-connectivity.

60 x 2 channels, 120 epochs of 1024 samples at 500 Hz, 3-200 Hz; then 5,000 draws of 41 epochs.
Both of our timings start from the raw epochs.
"""

import argparse
import time

import numpy as np
from mne_connectivity import spectral_connectivity_epochs

from analysis.multitaper import coherence, draw_counts, mean_over_draws, tapered_spectra

RATE_HZ, SAMPLES, EEG, EMG, EPOCHS, PER_DRAW = 500.0, 1024, 60, 2, 120, 41
BAND_HZ = (3.0, 200.0)  # mne-connectivity wants five cycles in an epoch
TOLERANCE = 1e-6


def theirs(epochs: np.ndarray) -> np.ndarray:
    pairs = np.repeat(np.arange(EEG), EMG), np.tile(EEG + np.arange(EMG), EEG)
    result = spectral_connectivity_epochs(
        epochs,
        method="coh",
        indices=pairs,
        sfreq=RATE_HZ,
        mode="multitaper",
        fmin=BAND_HZ[0],
        fmax=BAND_HZ[1],
        mt_bandwidth=4 * RATE_HZ / SAMPLES,
        verbose="error",
    )
    return result.get_data().reshape(EEG, EMG, -1) ** 2


def ours(epochs: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    eeg, emg = (
        tapered_spectra(part, RATE_HZ, band_hz=BAND_HZ)[1] for part in np.split(epochs, [EEG], 1)
    )
    return coherence(eeg, emg) if counts is None else mean_over_draws(eeg, emg, counts)


def timed(function, *arguments, repeats=1):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments)
        times.append(time.perf_counter() - started)
    return min(times), result


def report(what: str, ours_s: float, theirs_s: float, target: float, error: float) -> bool:
    fast, right = theirs_s / ours_s >= target, error <= TOLERANCE
    print(f"{what}: cortirig {ours_s:.3f} s, mne-connectivity {theirs_s:.3f} s")
    print(f"  {theirs_s / ours_s:.1f} times faster, target {target}: {'met' if fast else 'missed'}")
    print(f"  largest difference {error:.1e}, target {TOLERANCE}: {'met' if right else 'missed'}")
    return fast and right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="1,000 draws, 3 of them timed in MNE")
    draws, sampled, repeats = (1000, 3, 2) if parser.parse_args().quick else (5000, 25, 5)

    rng = np.random.default_rng(0)
    epochs = 1e-5 * rng.normal(size=(EPOCHS, EEG + EMG, SAMPLES))
    epochs[:, :10] += 0.3 * np.roll(epochs[:, -1:], -10, axis=-1)
    theirs_s, expected = timed(theirs, epochs, repeats=repeats)
    ours_s, found = timed(ours, epochs, repeats=repeats)
    met = report("one estimate", ours_s, theirs_s, 3, np.abs(found - expected).max())

    counts = draw_counts(EPOCHS, PER_DRAW, draws, rng)
    ours_s, _ = timed(ours, epochs, counts)
    calls = [timed(theirs, np.repeat(epochs, row.astype(int), axis=0)) for row in counts[:sampled]]
    expected = np.mean([result for _, result in calls], axis=0)
    error = np.abs(ours(epochs, counts[:sampled]) - expected).max()
    theirs_s = draws * float(np.median([seconds for seconds, _ in calls]))
    met &= report(f"{draws} draws (theirs scaled from {sampled})", ours_s, theirs_s, 100, error)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
