"""Wrist sessions with a known linear coupling, wired as in Krauth et al. 2019."""

import numpy as np

from analysis.multitaper.declaration import MOTOR_SITES
from rig.body.electrodes import site_position
from rig.body.signals import Muscle
from rig.dsp.filters import band_pass
from support.recordings import stream, write_recording

RATE = 250.0
SCALP = [*MOTOR_SITES, "Fpz", "AF3", "AF4", "F3", "Fz", "F4", "T7", "T8", "P3", "Pz", "P4", "Oz"]
POSITIONS = np.array([site_position(name) for name in SCALP])
MUSCLES = [
    Muscle(name="right_wrist_extensor", arm="right", stream="eeg", channels=("Fp1", "Fp2")),
    Muscle(name="left_wrist_extensor", arm="left", stream="eeg", channels=("AF7", "AF8")),
]


def spread(position, width_m):
    return np.exp(-np.linalg.norm(POSITIONS - position, axis=1) / width_m)


def cued_trials(count=44):
    return [
        {"start": t, "cue_time": t, "stop": t + 3.5, "condition": "move"}
        for t in 1 + 3.5 * np.arange(count)
    ]


def self_paced_trials(pairs=4):
    return [
        {"start": t, "cue_time": t, "stop": t + 20, "condition": ["move", "rest"][k % 2]}
        for k, t in enumerate(1 + 20.0 * np.arange(2 * pairs))
    ]


def wrist_signals(trials, arm="right", coupling=1.0, seed=0, blinks=True, activity=None):
    """Channel name to volts. A 19-23 Hz drive under the opposite hand area reaches the EMG."""
    rng = np.random.default_rng(seed)
    times = np.arange(int((trials[-1]["stop"] + 2) * RATE)) / RATE
    drive = band_pass(rng.normal(size=len(times)), RATE, 19, 23)
    background = band_pass(rng.normal(size=(len(SCALP), len(times))), RATE, None, 15, order=1)
    eeg = 2e-5 * np.array([spread(at, 0.025) for at in POSITIONS]) @ background
    eeg += 2e-5 * np.outer(spread(site_position("C3" if arm == "right" else "C4"), 0.02), drive)
    if blinks:
        lids = sum(np.exp(-(((times - t) / 0.07) ** 2)) for t in rng.uniform(0, times[-1], 40))
        eeg += 4e-4 * np.outer(spread([0, 0.1, 0.0], 0.05), lids)
    gain = 1.0 if activity is None else activity(times)
    muscle = 5e-5 * gain * (rng.normal(size=len(times)) + coupling * np.roll(drive, 5))
    leads = 2e-6 * rng.normal(size=(4, len(times)))
    leads[0 if arm == "right" else 2] += muscle
    signals = dict(zip([*SCALP, "Fp1", "Fp2", "AF7", "AF8"], [*eeg, *leads], strict=True))
    return {name: x + 5e-6 * np.sin(2 * np.pi * 50 * times) for name, x in signals.items()}


def write_wrist(path, signals, trials, rate=RATE, timing=None, **meta):
    usual = {"side": "right", "muscles": MUSCLES, "mains_hz": 50.0}
    return write_recording(
        path, {"eeg": stream(signals, rate, timing=timing)}, trials, **(usual | meta)
    )
