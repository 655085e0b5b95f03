"""Plant the effect that a result says it could have found, and count how often it is found.

python benchmarks/detectable.py [METHOD ...] [--runs N]. The promise is 80 %. The methods that test
single frequencies use the exact distribution of coherence, which a test holds.
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np

from analysis.ar_coherence import Windows, repair_trials
from analysis.coupling.measure import DETECTABLE_WIDTH_HZ, detectable
from analysis.erd.peak import Intervals, desynchronisation_test
from analysis.mplv.pooled import pooled_locking
from analysis.sensitivity import detectable_length
from analysis.steps.chance import permutation_p
from rig.dsp import filters
from rig.dsp.canonical import BandSearch

ALPHA, SURROGATES, LEAST_POWER = 0.05, 99, 0.7
Trial = Callable[[np.random.Generator, float], tuple[float, float]]
"""From a planted size to the p value and the size that is said to be detectable."""


def coupling(segments: int, electrodes: int) -> Trial:
    hz = np.arange(13.0, 36.0)

    def trial(rng: np.random.Generator, coherence: float) -> tuple[float, float]:
        noise = rng.normal(size=(segments, electrodes + 1, len(hz), 2)) @ [1, 1j]
        eeg, emg = noise[:, 1:], noise[:, 0]
        shared = coherence * ((hz >= 18) & (hz < 18 + DETECTABLE_WIDTH_HZ))
        emg = np.sqrt(1 - shared) * emg + np.sqrt(shared) * eeg[:, 0] * np.exp(-0.05j * np.pi * hz)
        signs = rng.choice([-1.0, 1.0], (SURROGATES, segments))
        scores, _ = BandSearch(eeg, hz, 0.15).cross_validate(emg, np.arange(segments) % 5, signs)
        said = detectable(segments, electrodes, ALPHA).value or 1.0
        return permutation_p(scores[0], scores[1:]), said

    return trial


def ar_coherence(trials: int, electrodes: int) -> Trial:
    rate, samples, bands_hz = 125, 500, [(20, 30), (30, 40)]

    def trial(rng: np.random.Generator, coherence: float) -> tuple[float, float]:
        noise = np.fft.rfft(rng.normal(size=(trials, electrodes + 1, samples)))
        hz = np.fft.rfftfreq(samples, 1 / rate)
        shared = coherence * ((hz >= 20) & (hz <= 30))
        drive = noise[:, 1] * np.exp(-0.05j * np.pi * hz)
        noise[:, 0] = np.sqrt(1 - shared) * noise[:, 0] + np.sqrt(shared) * drive
        emg, eeg = np.split(np.fft.irfft(noise), [1], axis=1)
        chance = repair_trials(
            eeg,
            emg,
            rate,
            np.arange(20, 41),
            bands_hz=bands_hz,
            order=12,
            windows=Windows.sliding(samples, rate),
            surrogates=SURROGATES,
            seed=int(rng.integers(2**31)),
        )
        return chance.p_values.min(), chance.detectable

    return trial


def mplv(epochs: int) -> Trial:
    rate, history = 250, 30

    def trial(rng: np.random.Generator, locking: float) -> tuple[float, float]:
        coherency = 4 * locking / np.pi  # for Gaussian signals that are weakly coupled
        eeg = rng.normal(size=(3, epochs * (rate + history)))
        eeg[2] = np.sqrt(1 - coherency**2) * eeg[2] + coherency * np.roll(eeg[0], 6)
        phasors = np.exp(1j * np.angle(filters.analytic(filters.band_pass(eeg, rate, 15, 25))))
        *sides, emg = phasors.reshape(3, epochs, -1)
        found = pooled_locking(np.array(sides), emg, history, rate, 10, 499, 1, ALPHA, rng)[0]
        return found.p_value, detectable_length(found.noise, found.threshold)

    return trial


def erd(trials: int, paired: bool) -> Trial:
    def trial(rng: np.random.Generator, percent: float) -> tuple[float, float]:
        rest, active = rng.normal(size=(2, trials, 21, 200))
        spectrum = np.fft.rfft(active[:, 0])
        spectrum[:, 18:23] *= np.sqrt(1 - percent / 100)  # 9 to 11 Hz
        active[:, 0] = np.fft.irfft(spectrum)
        both = (Intervals(one, slice(None)) for one in (rest, active))
        seed = int(rng.integers(2**31))
        return desynchronisation_test(
            *both, 100, (8, 12), 1, paired=paired, permutations=499, seed=seed
        )

    return trial


CASES: dict[str, dict[str, Trial]] = {
    "coupling": {
        f"{segments} s, {count} electrodes": coupling(segments, count)
        for segments, count in ((50, 8), (50, 32), (200, 20), (120, 64))
    },
    "ar-coherence": {
        f"{trials} trials, {count} electrodes": ar_coherence(trials, count)
        for trials, count in ((12, 8), (24, 16))
    },
    "mplv": {f"{epochs} epochs": mplv(epochs) for epochs in (30, 250)},
    "erd": {"15 pairs": erd(15, True), "30 unpaired": erd(30, False)},
}


def measure(methods: list[str], runs: int) -> Iterator[tuple[str, float]]:
    for method in methods:
        for name, trial in CASES[method].items():
            rng = np.random.default_rng(2)
            said = float(np.mean([trial(rng, 0.0)[1] for _ in range(3)]))
            power = float(np.mean([trial(rng, said)[0] <= ALPHA for _ in range(runs)]))
            yield f"{method}, {name}: {said:.3g} was found in {100 * power:.0f} % of {runs}", power


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    missed = False
    for text, power in measure(arguments.methods or list(CASES), arguments.runs):
        print(text, flush=True)
        missed |= power < LEAST_POWER
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
