"""A whole study in one process and in two, and its memory with few and many sessions.

Each session is a paper-sized hold (32 electrodes at 2048 Hz, 250 epochs) under `mplv` with its
default settings. Each run is a fresh process, timed from its start to the finished group report.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPEED_UP = 1.6
MEMORY_SLACK = 1.1
FEW = 4


def make_study(folder: Path, recording: Path, sessions: int) -> Path:
    rows = ["id,group"]
    for number in range(sessions):
        rows.append(f"P{number},{('control', 'stroke')[number % 2]}")
        (folder / "data" / f"P{number}").mkdir(parents=True)
        os.link(recording, folder / "data" / f"P{number}" / "hold.h5")
    (folder / "participants.csv").write_text("\n".join(rows), encoding="utf-8")
    return folder


def analyse(study: Path, jobs: int) -> None:
    from analysis_memory import peak_gb

    from analysis.study import analyze_study

    results = analyze_study(study, study / f"results{jobs}", "mplv", jobs=jobs)
    if results["problems"]:
        raise SystemExit(str(results["problems"]))
    print(peak_gb())


def measure(study: Path, jobs: int) -> tuple[float, float]:
    started = time.perf_counter()
    command = [sys.executable, __file__, "--analyse", str(study), str(jobs)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    return time.perf_counter() - started, float(printed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", type=int, default=20)
    parser.add_argument("--analyse", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.analyse:
        analyse(Path(arguments.analyse[0]), int(arguments.analyse[1]))
        return 0
    from cases.mplv import write_paper_size

    count = arguments.sessions
    with tempfile.TemporaryDirectory() as temporary:
        recording = Path(temporary, "hold.h5")
        write_paper_size(recording, 1)
        _, few_gb = measure(make_study(Path(temporary, "few"), recording, FEW), 1)
        study = make_study(Path(temporary, "many"), recording, count)
        (one_s, many_gb), (two_s, _) = measure(study, 1), measure(study, 2)
        again_s, _ = measure(study, 2)
        same = len({(study / f"results{jobs}/measures.csv").read_bytes() for jobs in (1, 2)}) == 1
    fast, flat = one_s / two_s >= SPEED_UP, many_gb <= MEMORY_SLACK * few_gb
    word = {True: "met", False: "missed"}
    print(f"{count} sessions: {one_s:.1f} s in one process, {two_s:.1f} s in two")
    print(f"  {one_s / two_s:.2f} times faster, target {SPEED_UP}: {word[fast]}")
    print(f"  identical tables: {word[same]}; again with nothing changed: {again_s:.1f} s")
    print(f"peak memory: {few_gb:.2f} GB for {FEW} sessions, {many_gb:.2f} GB for {count}")
    print(f"  target at most {MEMORY_SLACK} times as much: {word[flat]}")
    return 0 if fast and flat and same else 1


if __name__ == "__main__":
    raise SystemExit(main())
