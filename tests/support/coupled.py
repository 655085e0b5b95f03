"""EEG and EMG with a known delay between them, built without the mocks."""

import numpy as np
from scipy import signal

from support.recordings import CAP_32

RATE_HZ = 500.0


def beta(rng, samples, rate_hz=RATE_HZ):
    sections = signal.butter(2, (13, 30), "bandpass", fs=rate_hz, output="sos")
    rhythm = signal.sosfilt(sections, rng.standard_normal(samples))
    return rhythm / rhythm.std()


def coupled_signals(seconds=60, site="C3", delay_ms=40, depth=0.6, seed=0, cap=CAP_32):
    """Channel name to volts. A rhythm at `site` modulates the broadband EMG `delay_ms` later."""
    rng = np.random.default_rng(seed)
    samples = round(seconds * RATE_HZ)
    drive = beta(rng, samples)
    signals = {name: 1e-5 * rng.standard_normal(samples) for name in cap}
    signals[site] += 1e-5 * drive
    envelope = np.maximum(1 + depth * np.roll(drive, round(delay_ms * RATE_HZ / 1000)), 0)
    return signals | {"EMG": 1e-4 * envelope * rng.standard_normal(samples)}
