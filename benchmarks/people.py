"""Real nulls: one person's EEG beside another person's EMG, with one trait of patients added.

The public files are looked for anywhere under one folder; docs/benchmarks.md says where they come
from. The people are split. Those in `CHOOSING` were used to choose the cleaning's thresholds, and
all others are kept for measuring. Amplitudes are in microvolts.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import io, signal

from rig.body.signals import Muscle
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.streams import Channel, StreamInfo

RATE_HZ = 500
CAP = [
    "Fp1",
    "Fp2",
    "F3",
    "F4",
    "F7",
    "F8",
    "T7",
    "T8",
    "C3",
    "C4",
    "P7",
    "P8",
    "P3",
    "P4",
    "O1",
    "O2",
    "Fz",
    "Cz",
    "Pz",
]
MUSCLES = ("deltoid", "biceps")
DELAY_MS = 20
PATTERNS = {
    "eeg": "Subject??_1.edf",
    "emg": "[0-9]*.mat",
    "patient": "subj*_srg_raw.fif",
    "tremor": "tremor_[pk]*.smr",
}
CHOOSING = {
    "eeg": [f"Subject{number:02}" for number in (0, 1, 3, 5, 7, 9, 11, 14, 15, 17, 28, 34)],
    "emg": ["4", "7", "9", "13", "15", "17", "19", "20"],
    "patient": ["subj10", "subj20"],
    "tremor": ["tremor_postural"],
}

_LONGEST_S, _TRIAL_S = 80, 3.0
_HALF_BEAT = RATE_HZ // 10


class People:
    """The files of one half of the split."""

    def __init__(self, folder: Path, choosing: bool) -> None:
        self.files = {}
        for kind, pattern in PATTERNS.items():
            self.files[kind] = [
                path
                for path in sorted(folder.rglob(pattern))
                if choosing == bool({path.stem, path.stem.split("_")[0]} & set(CHOOSING[kind]))
            ]
            if not self.files[kind]:
                raise SystemExit(f"{folder} holds no file like {pattern} for these people.")

    def pick(self, kind: str, turn: int) -> Path:
        return self.files[kind][turn % len(self.files[kind])]


def band(values: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    return signal.sosfiltfilt(
        signal.butter(2, (low_hz, high_hz), "band", fs=RATE_HZ, output="sos"), values
    )


def unit(values: np.ndarray) -> np.ndarray:
    return values / values.std(axis=-1, keepdims=True)


def field(**sites: float) -> np.ndarray:
    return np.array([[sites.get(name, 0.0)] for name in CAP])


@cache
def resting_eeg(path: Path) -> np.ndarray:
    """The electrodes of `CAP`, then the ECG."""
    raw = mne.io.read_raw_edf(path, verbose="error")
    return np.float32(1e6 * raw.get_data([*range(len(CAP)), len(CAP) + 1])[:, : -2 * RATE_HZ])


@cache
def leg_emg(path: Path) -> np.ndarray:
    """Four muscles. The first samples of these files are not EMG."""
    (block,) = (value for key, value in io.loadmat(path).items() if key.startswith("datablock1"))
    return signal.resample_poly(block[0, 0]["data"].T[:, 100:], 1, 2, axis=1, padtype="line")


@cache
def patient(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The electrodes of `CAP` and eight muscles, at rest."""
    raw = mne.io.read_raw_fif(path, verbose="error")
    return 1e6 * raw.get_data(CAP)[:, 200:-100], 1e6 * raw.get_data("emg")[:, 200:-100]


@cache
def tremor(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Two muscles, and the hand's acceleration."""
    from neo.io import Spike2IO

    segment = Spike2IO(str(path), try_signal_grouping=False).read_segment()
    found = {str(one.name): one.magnitude[:, 0].astype(float) for one in segment.analogsignals}
    emg = signal.resample_poly(signal.detrend([found["Flex"], found["Ext"]]), 1, 10, axis=1)
    shake = band(found["Accel"], 2, 100) if "Accel" in found else None
    if shake is None:
        shake = band(np.gradient(np.gradient(found["Angle"])), 2, 30)
    return unit(emg[:, : len(shake) - 1]), unit(shake[:-1])


class Pair:
    """A recording with no coupling. Each seed pairs other people, muscles and stretches."""

    def __init__(self, people: People, seed: int) -> None:
        self.people, self.seed = people, seed
        self.rng = rng = np.random.default_rng(seed)
        rest = resting_eeg(people.pick("eeg", seed))
        # The step keeps the same two people from meeting again.
        legs = leg_emg(people.pick("emg", seed + seed // len(people.files["eeg"])))
        samples = min(_LONGEST_S * RATE_HZ, rest.shape[1], legs.shape[1])
        first = rng.integers(rest.shape[1] - samples + 1)
        self.eeg = rest[:-1, first : first + samples].astype(float)
        self.ecg = band(rest[-1, first : first + samples], 5, 150)
        self.emg = legs[rng.permutation(4)[:2], :samples]
        self.other_arm: np.ndarray | None = None
        self.drive = 0.0
        """The size that `plant` gives a drive, as a share of C3's own 15-30 Hz."""

    @property
    def samples(self) -> int:
        return self.eeg.shape[1]

    def plant(self) -> None:
        """The first muscle's own 15-35 Hz, raw and rectified, 20 ms earlier under C3."""
        self.eeg += self.drive * self._source(self.emg[0]) * field(C3=1, F3=0.15, P3=0.15, Cz=0.15)

    def heart(self) -> None:
        """The person's own ECG reaches the muscles, as it already reaches the EEG."""
        self.plant()
        self._into_muscles(self.ecg)

    def uneven_heart(self) -> None:
        """The person's beats are moved: at random as in fibrillation, or early and wide."""
        self.plant()
        rng, (own, scalp) = self.rng, self._beats()
        if self.seed % 2:
            intervals_s, early = rng.uniform(0.4, 1.3, 250), np.zeros(250, bool)
        else:
            early = rng.random(250) < 0.15
            intervals_s = rng.uniform(0.7, 0.9) * (1 - 0.35 * early + 0.35 * np.roll(early, 1))
        moved = np.cumsum(intervals_s * RATE_HZ).astype(int)
        moved = moved[moved < self.samples - RATE_HZ]
        lags, ecg = np.arange(-_HALF_BEAT, _HALF_BEAT + 1), np.zeros(self.samples)
        self.eeg -= self._train(own, scalp)
        for at, source, is_early in zip(moved, np.resize(own, len(moved)), early, strict=False):
            shape = np.rint(lags / (1.7 if is_early else 1)).astype(int)
            taper = signal.windows.tukey(len(lags), 0.3) * (-1.2 if is_early else 1)
            ecg[at + lags] += taper * self.ecg[source + shape]
            self.eeg[:, at + lags] += taper * scalp[:, shape + _HALF_BEAT]
        self._into_muscles(ecg)

    def heart_in_eeg(self) -> None:
        """Three times its own size, and none in the muscles."""
        self.plant()
        self.eeg += 2 * self._train(*self._beats())

    def low_pass(self) -> None:
        """A heart in both signals, and an EEG with nothing above 45 Hz."""
        self.heart()
        taps = signal.firwin(331, 45, window="blackman", fs=RATE_HZ)
        self.eeg = signal.oaconvolve(self.eeg, taps[np.newaxis], "same")

    def pacemaker(self) -> None:
        """Even beats, each 40 ms after a spike that is three times as high."""
        self.plant()
        own, scalp = self._beats()
        paced = np.arange(1, self.samples / RATE_HZ - 1, 60 / self.rng.uniform(60, 80)) * RATE_HZ
        spikes = np.zeros(self.samples)
        for at in paced - 0.04 * RATE_HZ:
            near = int(at) + np.arange(-10, 11)
            spikes[near] += np.sinc(0.6 * (near - at)) * np.hanning(21)
        beat = self.ecg[own[:, np.newaxis] + np.arange(-_HALF_BEAT, _HALF_BEAT + 1)].mean(axis=0)
        paced, top = np.rint(paced).astype(int), np.abs(beat).argmax()
        self.eeg += self._train(paced, scalp) - self._train(own, scalp)
        self.eeg += 3 * np.outer(scalp[:, top], spikes)
        self._into_muscles(self._train(paced, beat[np.newaxis])[0] + 3 * beat[top] * spikes, 3)

    def tremor(self) -> None:
        """Real tremor EMG, whose own movement shakes the electrodes."""
        emg, shake = tremor(self.people.pick("tremor", self.seed))
        samples = min(self.samples, len(shake))
        self.eeg, self.emg = self.eeg[:, :samples], 40 * emg[:: (-1) ** self.seed, :samples]
        self.plant()
        self._shake(shake[:samples])

    def clonus(self) -> None:
        """For half of the time the muscles fire in bursts at 5-8 Hz, which shake the electrodes."""
        rng, times_s = self.rng, np.arange(self.samples) / RATE_HZ
        hz = rng.uniform(5, 8) + 0.2 * unit(band(rng.normal(size=self.samples), 0.1, 1))
        bursts = np.exp(4 * (np.cos(2 * np.pi * np.cumsum(hz) / RATE_HZ) - 1))
        during = np.clip(0.5 + 4 * np.sin(2 * np.pi * times_s / rng.uniform(8, 16)), 0, 1)
        self.emg = self.emg * (1 + during * (4 * bursts - 0.8))
        self.plant()
        self._shake(unit(np.roll(band(during * bursts, 2, 40), rng.integers(RATE_HZ // 10))))

    def skull_defect(self) -> None:
        self.plant()
        self.eeg[CAP.index("C3")] *= self.rng.uniform(3, 4)

    def rail(self) -> None:
        """Twice the first muscle sticks at 8.2 mV for 1-4 s, and then recovers."""
        self.plant()
        for first in self.rng.integers(0, self.samples - 5 * RATE_HZ, 2):
            stop = first + round(self.rng.uniform(1, 4) * RATE_HZ)
            self.emg[0, first:stop] = 8220 + np.rint(self.rng.normal(0, 1, stop - first))
            self.emg[0, stop : stop + 50] -= 8220 * np.exp(-np.arange(50) / 6)

    def reference(self) -> None:
        """The reference is C3, which is stored as zeros."""
        self.plant()
        self.eeg -= self.eeg[CAP.index("C3")].copy()

    def mirror(self) -> None:
        """The other arm works whenever the tested one does, under a drive of its own from C4."""
        self.plant()
        self.other_arm = 0.4 * self.emg[0].std() * self._in_step()
        self.eeg += 0.4 * self._source(self.other_arm) * field(C4=1, F4=0.15, P4=0.15, Cz=0.15)

    def jaw(self) -> None:
        """A third person's EMG lies over the temples whenever the tested arm works."""
        self.plant()
        size_uv = self.rng.uniform(10, 30)
        self.eeg += size_uv * self._in_step() * field(T7=1, F7=0.6, C3=0.3, F3=0.2, P7=0.3)
        self.eeg += size_uv * self._in_step() * field(T8=1, F8=0.6, C4=0.3, F4=0.2, P8=0.3)

    def patients(self) -> None:
        """About 19 s of two people from a stroke study, with their own hearts and filters."""
        files = self.people.files["patient"]
        first = files[self.seed % len(files)]
        others = [one for one in files if one.stem.split("_")[0] != first.stem.split("_")[0]]
        eeg, emg = patient(first)[0], patient(others[self.rng.integers(len(others))])[1]
        samples = min(eeg.shape[1], emg.shape[1])
        self.eeg, self.emg = eeg[:, :samples].copy(), emg[self.rng.permutation(8)[:2], :samples]
        self.plant()

    def write(self, path: Path) -> Path:
        """A recording of a right arm, with 50 Hz mains and an event named go every 3 s or so."""
        emg = dict(zip(MUSCLES, self.emg, strict=True))
        emg |= {} if self.other_arm is None else {"other_deltoid": self.other_arm}
        channels = [Channel(name, "eeg", "V", 1e-6) for name in CAP]
        channels += [Channel(name, "emg", "V", 1e-6) for name in emg]
        muscles = [
            Muscle(name=name, stream="eeg", channels=(name,), arm=arm)
            for name, arm in zip(emg, ("tested", "tested", "other"), strict=False)
        ]
        gaps_s = _TRIAL_S * np.random.default_rng(self.seed).uniform(1, 1.1, _LONGEST_S)
        at = np.rint((np.cumsum(gaps_s) - 1) * RATE_HZ).astype(int)
        at = at[at < self.samples - _TRIAL_S * RATE_HZ]
        events = {"time": at / RATE_HZ, "sample": at, "code": 1, "name": "go", "stream": "eeg"}
        meta = Meta(side="right", mains_hz=50, muscles=muscles)
        with RecordingWriter(path, meta, True) as writer:
            stream = writer.add_stream("eeg", StreamInfo(tuple(channels), RATE_HZ, "float32"))
            stream.append(np.vstack([self.eeg, *emg.values()], dtype=np.float32).T)
            writer.set_table("events", pd.DataFrame(events))
        return path

    def _source(self, emg: np.ndarray) -> np.ndarray:
        """As large as C3's own 15-30 Hz. The EMG is clipped so that its artefacts are no drive."""
        emg = band(emg, 10, 200)
        emg = emg.clip(*np.percentile(emg, (0.5, 99.5)))
        source = unit(band(np.array([emg, np.abs(emg)]), 15, 35)).sum(axis=0)
        # Above the amplifier's low-pass there is no EEG, so the least remnant would be found.
        taps = signal.firwin(331, 40, window="blackman", fs=RATE_HZ)
        source = unit(signal.oaconvolve(source, taps, "same"))
        own = band(self.eeg[CAP.index("C3")] - self.eeg.mean(axis=0), 15, 30)
        return own.std() * np.roll(source, -DELAY_MS * RATE_HZ // 1000)

    def _beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples of the person's R waves, and the mean beat on the scalp."""
        qrs = np.abs(band(self.ecg, 8, 30))
        at = signal.find_peaks(qrs, 0.45 * np.percentile(qrs, 99.5), distance=RATE_HZ / 3)[0][1:-1]
        whole = resting_eeg(self.people.pick("eeg", self.seed))
        qrs = np.abs(band(whole[-1], 8, 30))
        every = signal.find_peaks(qrs, 0.45 * np.percentile(qrs, 99.5), distance=RATE_HZ / 3)[0]
        lags = np.arange(-_HALF_BEAT, _HALF_BEAT + 1)
        scalp = signal.detrend(whole[:-1, every[1:-1, np.newaxis] + lags].mean(axis=1))
        return at, scalp * signal.windows.tukey(len(lags), 0.3)

    def _train(self, at: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        hits = np.bincount(at, minlength=self.samples).astype(float)
        return np.array([signal.oaconvolve(hits, shape, "same") for shape in shapes])

    def _into_muscles(self, ecg: np.ndarray, scale: float = 1.0) -> None:
        """Its R waves are 2 to 12 times the muscle's RMS: from hidden to dominant."""
        size = scale * np.exp(self.rng.uniform(np.log(2), np.log(12)))
        rms = np.minimum(self.emg.std(axis=1), 5 * np.median(np.abs(self.emg), axis=1))
        self.emg = self.emg + np.outer(size * rms, ecg / np.percentile(np.abs(ecg), 99.9))

    def _shake(self, movement: np.ndarray) -> None:
        self.eeg += np.outer(self.rng.normal(0, self.rng.uniform(2, 6), len(CAP)), movement)

    def _in_step(self) -> np.ndarray:
        """A third person's EMG, of unit size, with the slow envelope of the first muscle."""
        turn = self.seed + self.seed // len(self.people.files["eeg"]) + 1
        other = leg_emg(self.people.pick("emg", turn))[self.rng.integers(4)]
        both = band(np.array([np.resize(other, self.samples), self.emg[0]]), 15, 200)
        own, wanted = signal.oaconvolve(np.abs(both), np.hanning(RATE_HZ // 2)[np.newaxis], "same")
        return unit(both[0] / own * np.minimum(wanted, np.percentile(wanted, 95)))


TRAITS: dict[str, Callable[[Pair], None]] = {
    "none": Pair.plant,
    "heart": Pair.heart,
    "uneven-heart": Pair.uneven_heart,
    "heart-in-eeg": Pair.heart_in_eeg,
    "low-pass": Pair.low_pass,
    "tremor": Pair.tremor,
    "skull-defect": Pair.skull_defect,
    "rail": Pair.rail,
    "reference": Pair.reference,
    "clonus": Pair.clonus,
    "mirror": Pair.mirror,
    "jaw": Pair.jaw,
    "pacemaker": Pair.pacemaker,
    "patients": Pair.patients,
}
