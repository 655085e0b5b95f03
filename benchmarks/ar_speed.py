"""Autoregressive fits at the size of Fang et al. 2009, side by side with statsmodels.

64 x 3 pairs, 50 trials and 15 windows of 512 samples at order 7: 144,000 fits.
"""

import argparse
import time

import numpy as np
from statsmodels.tsa.api import VAR

from analysis.ar_coherence.coherence import Windows
from analysis.ar_coherence.model import fit_pairs

TARGET_RATIO = 20
TOLERANCE = 1e-6
ORDER = 7


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 trials instead of 50")
    trials, sampled = (2, 100) if parser.parse_args().quick else (50, 2880)

    rng = np.random.default_rng(0)
    eeg = rng.normal(size=(trials, 64, 6000)).cumsum(axis=-1)
    emg = np.abs(rng.normal(size=(trials, 3, 6000)))
    windows = Windows.sliding(6000, 1000).slices()

    started = time.perf_counter()
    fits = [fit_pairs(eeg[..., window], emg[..., window], ORDER) for window in windows]
    ours_s = time.perf_counter() - started

    shape = (len(windows), trials, 64, 3)
    total = int(np.prod(shape))
    baseline_s = error = 0.0
    for index in rng.choice(total, sampled, replace=False):
        window, trial, channel, muscle = np.unravel_index(index, shape)
        pair = np.c_[eeg[trial, channel, windows[window]], emg[trial, muscle, windows[window]]]
        started = time.perf_counter()
        expected = VAR(pair).fit(ORDER).coefs
        baseline_s += (time.perf_counter() - started) * total / sampled
        ours = fits[window].coefficients[trial, channel, muscle]
        error = max(error, float(np.abs(ours - expected).max()))

    ratio = baseline_s / ours_s
    fast, right = ratio >= TARGET_RATIO, error <= TOLERANCE
    print(f"{total:,} fits: cortirig {ours_s:.2f} s")
    print(f"statsmodels {baseline_s:.1f} s, scaled from a random {sampled / total:.1%} of the fits")
    print(f"speed: {ratio:.0f} times faster, target {TARGET_RATIO}: {'met' if fast else 'missed'}")
    print(f"coefficient error: {error:.1e}, target {TOLERANCE}: {'met' if right else 'missed'}")
    return 0 if fast and right else 1


if __name__ == "__main__":
    raise SystemExit(main())
