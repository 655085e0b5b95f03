"""An hour through the emulators, drivers, journal and finished file, against the true clocks.

The amplifier runs 100 ppm fast and the others up to 100 ppm slow, all wandering. Each trigger input
misses its own 10 % of the pulses and sees false ones. `emg` has no trigger input, only a goniometer
that the amplifier records too.
"""

import argparse
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np

from mocks.clock import DriftingClock
from mocks.runtime import VirtualRuntime
from mocks.ttl import TtlCable
from mocks.wire import build_wires
from mocks.world import Feed, Sampler, World
from rig import open_recording
from rig.config.load import parse_rig
from rig.session.engine import Session
from rig.session.plan import plan_recording
from rig.streams import StreamInfo

TARGET_MS = 0.5
MISSING, SPURIOUS = 0.10, 0.05
DRIFT_PPM = {"eeg": 100, "daq": -100, "cell": -40, "emg": -100}
METHODS = {"daq": "ttl", "cell": "ttl", "emg": "shared_channel"}
NOISE_DEG = 0.05
VOLTS_PER_DEG = {"EXG1": 5e-5, "ai1": 0.02}
RIG = """
mains_hz = 50
triggers.url = "triggerbox://COM3"

[devices]
eeg.url = "biosemi://127.0.0.1:8888?cap=32&ex=8&rate=1024"
daq.url = "nidaq://Dev1/ai0?rate=1000&sync=ai7&latency_ms=100&emulator=127.0.0.1:8890"
cell.url = "serial://COM4?baud=460800&rate=1000&columns=counter,force,sync&latency_ms=100"
emg.url = "nidaq://Dev2/ai1?rate=1000&latency_ms=100&emulator=127.0.0.1:8891"
emg.sync = false
emg.shared_channel = ["ai1", "eeg.EXG1"]
"""


class Goniometer:
    """A reach of 20 to 50 degrees every 8 to 16 s. Every other channel is silent."""

    def __init__(self, seconds: float, random: np.random.Generator) -> None:
        self._random = random
        self._starts = np.cumsum([-10, *random.uniform(8, 16, int(seconds / 8) + 4)])
        self._sizes = random.uniform(20, 50, len(self._starts))
        self._lengths = random.uniform(1.5, 3, len(self._starts))

    def sampler(self, device: str, layout: StreamInfo) -> Sampler:
        def sample(first: int, times: np.ndarray) -> np.ndarray:
            values = np.zeros((len(times), len(layout.channels)), np.float32)
            for name in VOLTS_PER_DEG.keys() & layout.names:
                reach = self._starts.searchsorted(times) - 1
                phase = np.minimum((times - self._starts[reach]) / self._lengths[reach], 1)
                angle = self._sizes[reach] * np.sin(np.pi * phase) ** 2
                angle += self._random.normal(0, NOISE_DEG, len(times))
                values[:, layout.index(name)] = angle * VOLTS_PER_DEG[name]
            return values

        return sample


class PoorCable(TtlCable):
    """Feeds a branch for each device, each with faults of its own."""

    def __init__(self, random: np.random.Generator) -> None:
        super().__init__()
        self._random = random
        self.branches = {name: TtlCable() for name in DRIFT_PPM}

    def set(self, time: float, code: int) -> None:
        for branch in self.branches.values():
            if not code or self._random.random() >= MISSING:
                branch.set(time, code)
            if not code and self._random.random() < SPURIOUS:
                glitch = time + self._random.uniform(0.01, 0.28)
                branch.set(glitch, 128)
                branch.set(glitch + 0.005, 0)


class ExtremeClock(DriftingClock):
    def __init__(self, rate: float, drift_ppm: float, random: np.random.Generator) -> None:
        super().__init__(rate, 0.0, random)
        self.drift_ppm, self._stretch = drift_ppm, 1 / (1 + drift_ppm * 1e-6)


class HardWorld(World):
    cable: PoorCable

    def feed(self, device: str, layout: StreamInfo) -> Feed:
        clock = ExtremeClock(layout.rate, DRIFT_PPM[device], self.random(f"clock {device}"))
        sampler = self.subject.sampler(device, layout)
        self.feeds[device] = Feed(clock, sampler, self.cable.branches[device])
        return self.feeds[device]


def disagreements_ms(seconds: float, seed: int, folder: Path) -> dict[tuple[str, str], float]:
    """For each two streams, the most by which one true instant differs between their times."""
    rig = parse_rig(RIG)
    world = HardWorld(rig, Goniometer(seconds, np.random.default_rng(seed)), seed)
    world.cable = PoorCable(world.random("cable"))
    plan = plan_recording(rig, folder / "hour.h5", seconds, False)
    plan.meta.seed = seed
    outcome = Session(plan, runtime=VirtualRuntime(build_wires(world))).run()

    instants, common = np.arange(0.5, seconds - 0.5, 0.25), {}
    with open_recording(outcome.path) as recording:
        for name, stream in recording.streams.items():
            timing, feed = stream.timing, world.feeds[name]
            if timing.gaps or timing.method != METHODS.get(name, timing.method):
                raise SystemExit(
                    f"{name} rests on {timing.method}, with gaps {timing.gaps}: missed"
                )
            times = stream.times[:]
            true = feed.clock.times_of(feed.starts[0] + np.arange(len(times)))
            common[name] = np.interp(instants, true, times)
    pairs = combinations(common, 2)
    return {(a, b): float(np.abs(common[a] - common[b]).max() * 1e3) for a, b in pairs}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        found = disagreements_ms(options.minutes * 60, options.seed, Path(folder))

    print(f"Worst disagreement of two streams in {options.minutes:g} min (target {TARGET_MS} ms):")
    for label, shared in (("sync pulses", False), ("shared channel", True)):
        pair = max((pair for pair in found if ("emg" in pair) == shared), key=found.__getitem__)
        verdict = "met" if found[pair] <= TARGET_MS else "missed"
        print(f"  by {label}: {found[pair]:.3f} ms ({' and '.join(pair)}), {verdict}")
    return int(max(found.values()) > TARGET_MS)


if __name__ == "__main__":
    raise SystemExit(main())
