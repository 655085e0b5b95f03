"""Record the heaviest rigs in real time over loopback: no sample lost, and memory flat.

The reference is a bare loop that copies the same socket to a file. Memory is the resident size of
the `cortirig record` process, finishing included.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from counting_rig import CORTIRIG, breaks_in_count, free_port, serving

from rig import open_recording
from rig.config.load import load_rig

TARGET_MB = 300
CASES = {
    "280 channels at 2048 Hz": ("cap=256&ex=8&sensors=1&jazz=1&rate=2048", 600),
    "128 channels at 16,384 Hz": ("cap=128&ex=0&rate=16384", 120),
}
RIG = """
mains_hz = 50
devices.eeg.url = "biosemi://127.0.0.1:{0}?{3}"
devices.load_cell.url = "serial://127.0.0.1:{1}?rate=500&columns=force,counter,sync"
triggers.url = "biosemi-usb://127.0.0.1:{2}"
"""
BARE = """
import socket, sys, time
source = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
with open(sys.argv[2], "wb") as file:
    end = time.monotonic() + 10
    while time.monotonic() < end:
        file.write(source.recv(2**18))
"""


def watch(command: list[str]) -> np.ndarray:
    """Seconds, resident megabytes and CPU seconds, five times a second until it ends."""
    began, rows = time.monotonic(), []
    with psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            used = process.cpu_times()
            rows.append(
                (time.monotonic() - began, process.memory_info().rss / 1e6, used.user + used.system)
            )
            time.sleep(0.2)
        assert process.returncode == 0
    return np.array(rows)


def cpu_percent(rows: np.ndarray, start_s: float, stop_s: float) -> float:
    first, last = np.interp([start_s, stop_s], rows[:, 0], rows[:, 2])
    return 100 * (last - first) / (stop_s - start_s)


def measure(label: str, query: str, seconds: float, folder: Path) -> bool:
    ports = [free_port() for _ in range(3)]
    (folder / "rig.toml").write_text(RIG.format(*ports, query), encoding="utf-8")
    path = folder / "heavy.h5"
    with serving(load_rig(folder)):
        bare = watch([sys.executable, "-c", BARE, str(ports[0]), str(folder / "bare.bin")])
        ours = watch(
            [
                CORTIRIG,
                "record",
                "--rig",
                str(folder),
                "--seconds",
                str(seconds),
                "--out",
                str(path),
            ]
        )
    with open_recording(path) as recording:
        streams = recording.streams.values()
        lost = sum(round(seconds * s.rate) - len(s) + breaks_in_count(s) for s in streams)
        bdf_share = path.stat().st_size / (3 * recording.streams["eeg"].raw.size)
    early, late = (
        np.median(ours[(ours[:, 0] > a * seconds) & (ours[:, 0] < b * seconds), 1])
        for a, b in ((0.2, 0.3), (0.9, 1.0))
    )
    met = not lost and ours[:, 1].max() < TARGET_MB and late < 1.1 * early
    print(
        f"{label} and a load cell, {seconds:g} s: {lost} samples lost; {early:.0f} MB early, "
        f"{late:.0f} MB late, {ours[:, 1].max():.0f} MB at most (target {TARGET_MB}): "
        f"{'met' if met else 'missed'}\n"
        f"  CPU {cpu_percent(ours, 0.2 * seconds, seconds):.0f} % of a core (bare copy "
        f"{cpu_percent(bare, 1, 9):.1f} %); finished {ours[-1, 0] - seconds:.0f} s later, at "
        f"{bdf_share:.2f} of the size as BDF",
        flush=True,
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the full durations")
    fraction, met = parser.parse_args().fraction, []
    for label, (query, seconds) in CASES.items():
        with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
            met.append(measure(label, query, seconds * fraction, Path(folder)))
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
