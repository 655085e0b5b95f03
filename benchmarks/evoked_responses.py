"""The method mep on real responses, and on invented stimuli in real EMG.

    python benchmarks/evoked_responses.py DATA [DRAWS]

DATA has the folders mep (the reference sweeps of MEPFeatX, University of Eastern Finland, with
their authors' values) and people (real EMG without stimuli). docs/benchmarks.md has the sources.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.io import loadmat

from analysis.result import MethodResult
from analysis.run import run_method
from rig import open_recording
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.streams import Channel, StreamInfo

TARGET_AMPLITUDE, TARGET_LATENCY_MS, TARGET_FALSE = 0.02, 1.0, 0.07
SWEEP_RATE_HZ, SWEEP_ZERO = 3000.0, 150
STIMULI = 15


def analysed(path: Path, emg_v: np.ndarray, rate_hz: float, samples: np.ndarray) -> MethodResult:
    with RecordingWriter(path, Meta(), overwrite=True) as writer:
        info = StreamInfo((Channel("EMG", "emg", "V"),), rate_hz, "float64")
        writer.add_stream("emg", info).append(emg_v[:, None])
        events = {"time": samples / rate_hz, "stream": "emg", "sample": samples, "code": 1}
        writer.set_table("events", pd.DataFrame(events | {"name": "pulse"}))
    with open_recording(path) as recording:
        return run_method(recording, "mep", event="pulse")


def report(text: str, met: bool) -> bool:
    print(f"{text}: {'met' if met else 'missed'}", flush=True)
    return met


def real_responses(folder: Path, path: Path) -> Iterator[bool]:
    for name in ("ID01", "ID10_1"):
        sweeps_v = loadmat(folder / f"{name}.mat")["meps"].T / 1e6
        theirs = pd.read_csv(folder / f"{name}_features.csv")
        samples = SWEEP_ZERO + sweeps_v.shape[1] * np.arange(len(sweeps_v))
        ours = analysed(path, sweeps_v.ravel(), SWEEP_RATE_HZ, samples).tables["sweeps"]
        has = theirs["Amplitude"] > 0
        error = (ours["amplitude_uv"] / theirs["Amplitude"] - 1)[has].abs().max()
        late_ms = ours["latency_ms"][has].median() - theirs["Latency"][has].median()
        near = ((ours["latency_ms"] - theirs["Latency"])[has].abs() <= 1).mean()
        yield report(
            f"{name}: {ours['response'][has].sum()} of {has.sum()} responses found, and "
            f"{ours['response'][~has].sum()} in the {(~has).sum()} other sweeps; amplitudes within "
            f"{error:.2%}; median latency {late_ms:+.2f} ms, and {near:.0%} within 1 ms",
            ours["response"].equals(has)
            and error <= TARGET_AMPLITUDE
            and abs(late_ms) <= TARGET_LATENCY_MS,
        )


def real_emg(folder: Path) -> Iterator[tuple[str, np.ndarray, float]]:
    with np.load(folder / "leg_press.npz") as people:
        for key in sorted(set(people) - {"rate"}):
            yield from (("leg presses", row / 1e6, 1000.0) for row in people[key])
    with np.load(folder / "bursts.npz") as bursts:
        yield "bursts", bursts["counts"].ravel() * 3000 / 65536 / 1e6, 1000.0
    with np.load(folder / "motor_units.npz") as units:
        yield "steady contraction", units["bipolar_uv"].ravel() / 1e6, 2048.0
    for file in sorted(folder.glob("*.fif")):
        raw = mne.io.read_raw_fif(file, verbose="error")
        for name in ("emg1", "emg8"):
            yield "rest", raw.get_data(name)[0], raw.info["sfreq"]


def hum_v(count: int, rate_hz: float, random: np.random.Generator) -> np.ndarray:
    """50 or 60 Hz with harmonics, 30 to 500 µV high, whose frequency and size wander."""
    times_s = np.arange(count) / rate_hz
    wander = np.sin(2 * np.pi * times_s / random.uniform(5, 30))
    phase = 2 * np.pi * np.cumsum(random.choice([50, 60]) + 0.05 * wander) / rate_hz
    waves = sum(size * np.sin(k * phase + k) for k, size in ((1, 1), (2, 0.2), (3, 0.4)))
    return np.exp(random.uniform(np.log(30e-6), np.log(500e-6))) * (1 + 0.2 * wander) * waves


def false_responses(folder: Path, path: Path, draws: int) -> Iterator[bool]:
    signals, random = list(real_emg(folder)), np.random.default_rng(2)
    for with_hum in (False, True):
        rows = []
        for kind, emg_v, rate_hz in signals * draws:
            times_s = random.uniform(0.5, 3) + np.cumsum(random.uniform(1.5, 6, STIMULI))
            samples = np.round(times_s[times_s < len(emg_v) / rate_hz - 1] * rate_hz).astype(int)
            emg_v = emg_v + hum_v(len(emg_v), rate_hz, random) if with_hum else emg_v
            result = analysed(path, emg_v.astype(float), rate_hz, samples)
            sweeps = result.tables["sweeps"]
            counts = sweeps["response"].sum(), (sweeps["amplitude_uv"] >= 50).sum(), len(sweeps)
            rows.append((kind, bool(result.significant), *counts))
        table = pd.DataFrame(rows, columns=["kind", "verdicts", "responses", "large", "sweeps"])
        verdicts, sweeps = (
            table["verdicts"].mean(),
            table["responses"].sum() / table["sweeps"].sum(),
        )
        for kind, own in table.groupby("kind"):
            print(
                f"  {kind}: {own['verdicts'].sum()} of {len(own)} verdicts, "
                f"{own['responses'].sum()} of {own['sweeps'].sum()} sweeps"
            )
        yield report(
            f"Invented stimuli {'with' if with_hum else 'without'} added hum: false responses in "
            f"{verdicts:.1%} of {len(table)} verdicts and {sweeps:.1%} of {table['sweeps'].sum()} "
            f"sweeps, where {table['large'].sum() / table['sweeps'].sum():.0%} exceed 50 µV "
            f"(target: {TARGET_FALSE:.0%})",
            max(verdicts, sweeps) <= TARGET_FALSE,
        )


def main(data: str, draws: str = "10") -> int:
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        path = Path(folder, "sweeps.h5")
        real = list(real_responses(Path(data, "mep"), path))
        return int(not all([*real, *false_responses(Path(data, "people"), path, int(draws))]))


if __name__ == "__main__":
    raise SystemExit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
