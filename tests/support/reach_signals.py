"""Signals with a known coherence or desynchronisation, made without the virtual participant."""

import numpy as np

from rig.alignment.timing import Gap, Timing
from rig.body.signals import SignalSpec
from support.recordings import analyse, stream, write_recording

ELECTRODES = [
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P3", "Pz", "P4",
    "Oz",
]  # fmt: skip
EEG_HZ = 250
EMG_HZ = 1000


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


class ReachSession:
    """A reach every 12 s, with the EMG and the hand on a second system whose clock is off.

    Over `site`, a 10.4 Hz rhythm loses `erd` of its power from 2.6 s before each onset, and a
    35 Hz rhythm drives the triceps from onset on. Cz falls by `potential_v` from 2.6 s before
    onset. Tests change `eeg`, `emg`, `trials` or `gap` and then call `run`.
    """

    def __init__(self, folder, site="C3", trials=16, erd=0.7, depth=0.4, potential_v=0.0, seed=0):
        self.path, self.gap = folder / "reach.h5", None
        self.rng = rng = np.random.default_rng(seed)
        self.onsets = 9.0 + 12 * np.arange(trials)
        self.times = times = np.arange((12 * trials + 4) * EEG_HZ) / EEG_HZ
        fine = np.arange(len(times) * EMG_HZ // EEG_HZ) / EMG_HZ
        noise = 8e-6 * background(rng, (len(ELECTRODES), len(times)), EEG_HZ)
        self.eeg = dict(zip(ELECTRODES, noise, strict=True))

        # A rhythm of constant amplitude, so that a few trials show the planted size.
        phase = 2 * np.pi * 10.4 * times + np.cumsum(rng.normal(0, 0.03, len(times)))
        kept = 1 - erd * self.course(times, [-2.8, -2.6, 2, 2.5], [0, 1, 1, 0])
        drive = rhythm(rng, fine.shape, EMG_HZ, 35)
        self.eeg[site] += 20e-6 * np.sqrt(kept) * np.sin(phase) + 2e-6 * drive[:: EMG_HZ // EEG_HZ]
        self.eeg["Cz"] += potential_v * self.course(times, [-2.6, 0, 1], [0, 1, 0])

        # The second system starts 0.3 s late and runs 400 ppm slow.
        emg_times = 0.3 + fine[:-1000] * 1.0004
        self.emg_timing = Timing(np.array([[0, 0.3], [len(emg_times) - 1, emg_times[-1]]]), "ttl")
        moving = self.course(emg_times, [-0.1, 0, 4, 4.1], [0, 1, 1, 0])
        modulation = 1 + depth * moving * np.interp(emg_times - 0.02, fine, drive)
        carriers = shaped_noise(rng, (2, len(emg_times)), EMG_HZ, lambda f: (f > 60) & (f < 300))
        ahead = self.course(emg_times, [0, 2, 2.5, 3.5], [0, 1, 1, 0])
        self.emg = {
            "EMG_biceps": 1e-4 * carriers[0],
            "EMG_triceps": 1e-4 * carriers[1] * modulation,
            "x": 0.5 + 0.01 * np.sin(np.pi * ahead),
            "y": 0.2 + 0.14 * ahead,
            "force_x": 3 + 9 * moving,
            "force_y": -2 + 5 * moving,
        }
        self.trials = [
            {
                "start": onset - 1,
                "cue_time": onset - 1,
                "onset_time": onset,
                "stop": onset + 2,
                "condition": "reach",
                "start_x_m": 0.5,
                "start_y_m": 0.2,
            }
            for onset in self.onsets
        ]

    def course(self, times, since_onset_s, values):
        """The same piecewise-linear course around every onset."""
        return np.interp((times - 9 + 6) % 12 - 6, since_onset_s, values)

    def during(self, trial, start_s, stop_s):
        """The EEG's samples in a span around one onset."""
        onset = self.onsets[trial - 1]
        return slice(round((onset + start_s) * EEG_HZ), round((onset + stop_s) * EEG_HZ))

    def blink(self, trial, at_s):
        for name in ("Fp1", "Fp2"):
            self.eeg[name][self.during(trial, at_s, at_s + 0.4)] += 150e-6 * np.hanning(100)

    def write(self, eeg_step=1, **meta):
        eeg, timing = {name: values[::eeg_step] for name, values in self.eeg.items()}, None
        if self.gap:
            eeg = {name: np.delete(values, self.gap) for name, values in eeg.items()}
            times, at = np.delete(self.times, self.gap), self.gap.start
            knots = [(sample, times[sample]) for sample in (0, at - 1, at, len(times) - 1)]
            timing = Timing(np.array(knots), "reference", (Gap(at, "lost"),))
        planar = {"position": ("x", "y"), "force": ("force_x", "force_y")}
        signals = {
            name: SignalSpec(
                stream="emg", channels=pair, matrix=((1, 0), (0, 1)), components=("x", "y"), unit=""
            )
            for name, pair in planar.items()
        }
        kinds = {channel: name for name, pair in planar.items() for channel in pair}
        streams = {
            "eeg": stream(eeg, EEG_HZ / eeg_step, timing=timing),
            "emg": stream(self.emg, EMG_HZ, kinds, self.emg_timing),
        }
        events = [{"time": onset, "name": "go"} for onset in self.onsets]
        meta = {"side": "right", "mains_hz": 50, "signals": signals} | meta
        return write_recording(self.path, streams, self.trials, events, **meta)

    def run(self, method, meta=None, event=None, **settings):
        return analyse(self.write(**meta or {}), method, settings, event=event)
