"""The demo as a user starts it, and how much faster than real time its session is simulated."""

import subprocess
import tempfile
import time
from pathlib import Path

from counting_rig import CORTIRIG

from mocks.simulation import simulate
from rig.session import Observer

DEMO_TARGET_S, SPEED_TARGET = 60, 30


class Stopwatch(Observer):
    """Starts with the session, after the calibration, which has simulated time of its own."""

    def attached(self, send: object) -> None:
        self.began = time.perf_counter()


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        began = time.perf_counter()
        subprocess.run([CORTIRIG, "demo", "--out", folder], check=True, capture_output=True)
        demo_s, stopwatch = time.perf_counter() - began, Stopwatch()
        outcome = simulate(
            "abduction-hold", Path(folder, "s.h5"), settings={"rest_s": 3}, observers=[stopwatch]
        )
        speed = outcome.meta.parts[0]["stop"] / (time.perf_counter() - stopwatch.began)
        eeg = outcome.quality.streams[0]
        bdf_share = outcome.path.stat().st_size / (3 * eeg.samples * eeg.channels)
    results = {
        f"Demo: {demo_s:.0f} s (target {DEMO_TARGET_S})": demo_s < DEMO_TARGET_S,
        f"Its session, until the file is finished: {speed:.0f} times real time "
        f"(target {SPEED_TARGET})": speed >= SPEED_TARGET,
        f"Its file, with the load cell: {bdf_share:.2f} of the EEG's size as BDF": bdf_share <= 1,
    }
    for text, met in results.items():
        print(f"{text}: {'met' if met else 'missed'}")
    return int(not all(results.values()))


if __name__ == "__main__":
    raise SystemExit(main())
