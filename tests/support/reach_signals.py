"""Signals with a known coherence or desynchronisation, made without the virtual participant."""

import numpy as np


def shaped_noise(rng, shape, rate, gain):
    """Gaussian noise of unit variance whose amplitude spectrum is `gain(frequencies)`."""
    frequencies = np.fft.rfftfreq(shape[-1], 1 / rate)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=shape)) * gain(frequencies), shape[-1])
    return noise / noise.std()


def background(rng, shape, rate):
    """1/f noise."""
    return shaped_noise(rng, shape, rate, lambda f: 1 / np.sqrt(np.maximum(f, 0.2)))


def rhythm(rng, shape, rate, centre_hz, sd_hz=2.0):
    return shaped_noise(rng, shape, rate, lambda f: np.exp(-0.5 * ((f - centre_hz) / sd_hz) ** 2))


def coupled_pair(rng, shape, rate, peaks_hz, depth=0.2):
    """EEG that holds a drive, and unrectified EMG whose amplitude follows it 20 ms later."""
    drive = sum((rhythm(rng, shape, rate, peak) for peak in peaks_hz), np.zeros(shape))
    eeg = background(rng, shape, rate) + 0.5 * rhythm(rng, shape, rate, 10, 1) + 0.2 * drive
    carrier = shaped_noise(rng, shape, rate, lambda f: (f > 60) & (f < 300))
    return eeg, carrier * (1 + depth * np.roll(drive, round(0.02 * rate), axis=-1))
