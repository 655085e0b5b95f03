"""Open a recording and read one epoch: two hours against two minutes."""

import statistics
import tempfile
import time
from pathlib import Path

from mocks.runtime import VirtualRuntime
from mocks.simulation import Simulation
from mocks.wire import build_wires
from rig import open_recording
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.session.engine import Session
from rig.session.plan import plan_recording

TARGET = 2.0


def record(path: Path, seconds: float) -> None:
    rig = parse_rig(rig_text())
    world, _ = Simulation().inhabit(rig, 0.0)
    Session(plan_recording(rig, path, seconds), runtime=VirtualRuntime(build_wires(world))).run()


def open_and_read_s(path: Path, at_s: float) -> float:
    began = time.perf_counter()
    with open_recording(path) as recording:
        eeg = recording.streams["eeg"]
        first = int(eeg.samples_at(at_s))
        assert eeg.data[first : first + 2048].shape == (len(eeg.times[first : first + 2048]), 41)
    return time.perf_counter() - began


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        paths = {seconds: Path(folder, f"{seconds}.h5") for seconds in (120, 7200)}
        for seconds, path in paths.items():
            record(path, seconds)
        rounds = [[open_and_read_s(p, s * k / 52) for s, p in paths.items()] for k in range(1, 51)]
    short_s, long_s = map(statistics.median, zip(*rounds, strict=True))
    met = long_s <= TARGET * short_s
    print(
        f"Two minutes: {1000 * short_s:.1f} ms; two hours: {1000 * long_s:.1f} ms; ratio "
        f"{long_s / short_s:.2f} (target {TARGET:g}): {'met' if met else 'missed'}"
    )
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
