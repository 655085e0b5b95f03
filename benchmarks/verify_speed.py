"""`cortirig verify` on an hour of 64 channels at 2048 Hz, against a BDF file.

The recording starts later than the BDF file and loses one packet in silence, which must be found.
Needs 3.5 GB of temporary disk. Memory is the peak of a fresh process, libraries included.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from analysis_memory import peak_gb
from scipy import signal

from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.streams import Channel, StreamInfo

RATE, CHANNELS, LATE_S, LOST = 2048, 64, 7, 16
LIMIT_S, LIMIT_GB = 60, 1.0
NAMES = [f"{bank}{pin}" for bank in "AB" for pin in range(1, 33)]


def bdf_header(seconds: int) -> bytes:
    def fields(width: int, *values: object) -> str:
        return "".join(f"{value:<{width}}" for value in values)

    text = "BIOSEMI" + " " * 160 + fields(8, "01.01.26", "10.00.00", 256 * (CHANNELS + 1))
    text += fields(44, "24BIT") + fields(8, seconds, 1) + fields(4, CHANNELS) + fields(16, *NAMES)
    for width, value in (
        (80, ""),
        (8, "uV"),
        (8, -262144),
        (8, 262143),
        (8, -8388608),
        (8, 8388607),
        (80, ""),
        (8, RATE),
        (32, ""),
    ):
        text += fields(width, *[value] * CHANNELS)
    return b"\xff" + text.encode("ascii")


def write_pair(ours: Path, vendor: Path, seconds: int) -> None:
    random = np.random.default_rng(1)
    pool = signal.lfilter([1], [1, -0.98], random.normal(0, 60, (CHANNELS, 60 * RATE)))
    pool = (pool + random.uniform(-3e5, 3e5, (CHANNELS, 1))).astype(np.int32)
    info = StreamInfo(tuple(Channel(n, "eeg", "V", 1e-6 / 32) for n in NAMES), RATE, "int32")
    with vendor.open("wb") as bdf, RecordingWriter(ours, Meta()) as writer:
        bdf.write(bdf_header(seconds + LATE_S))
        stream = writer.add_stream("eeg", info)
        for second in range(seconds + LATE_S):
            at = second % 60 * RATE
            counts = pool[:, at : at + RATE] + random.integers(-150, 150, (CHANNELS, RATE), "i4")
            bdf.write(counts.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
            if second >= LATE_S:
                stream.append(counts.T[LOST * (second == seconds // 2) :])


def measure(ours: Path, vendor: Path) -> tuple[float, float, float, list[str]]:
    began = time.perf_counter()
    from rig.verify import verify

    findings = verify(ours, vendor).summary["findings"]
    faults = [each["text"] for each in findings if each["status"] == "fault"]
    return time.perf_counter() - began, time.process_time(), peak_gb(), faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        paths = Path(folder, "ours.h5"), Path(folder, "vendor.bdf")
        write_pair(*paths, 60 * minutes)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, cpu_s, gb, faults = pool.submit(measure, *paths).result()
    found = len(faults) == 1 and f": {LOST} at" in faults[0]
    met = found and seconds < LIMIT_S and gb < LIMIT_GB
    print(
        f"{minutes} min: {seconds:.1f} s ({cpu_s:.1f} s of CPU), {gb:.2f} GB; the loss was "
        f"{'found' if found else f'not found: {faults}'}. Target under {LIMIT_S} s and "
        f"{LIMIT_GB:g} GB: {'met' if met else 'missed'}"
    )
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
