"""EMG with stimuli and responses of known size and time, made without the mocks."""

import numpy as np

RATE = 2000.0


def wave(after_s, latency_s=0.022, amplitude_v=1e-3, lasts_s=0.012):
    """One cycle of a sine, `amplitude_v` peak to peak."""
    since_s = after_s - latency_s
    return (
        amplitude_v
        / 2
        * np.sin(2 * np.pi * since_s / lasts_s)
        * (abs(since_s / lasts_s - 0.5) < 0.5)
    )


def artefact(after_s, size_v=2e-3, decay_s=0.0005):
    return size_v * (after_s >= -1e-9) * np.exp(-np.maximum(after_s, 0) / decay_s)


def hum(times_s, hz=60.0, size_v=100e-6):
    return size_v * (np.sin(2 * np.pi * hz * times_s + 1) + 0.4 * np.sin(6 * np.pi * hz * times_s))


def stimulated(times_s, *shapes, noise_v=3e-6, seed=0):
    """Noise, plus each shape (a function of the time since a stimulus) at each stimulus."""
    clock_s = np.arange(round((max(times_s) + 1) * RATE)) / RATE
    emg_v = np.random.default_rng(seed).normal(0, noise_v, len(clock_s))
    for time_s in times_s:
        near = slice(round((time_s - 0.1) * RATE), round((time_s + 0.6) * RATE))
        for shape in shapes:
            emg_v[near] += shape(clock_s[near] - time_s)
    return emg_v
