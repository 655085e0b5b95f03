"""Delay recovery through the whole simulated chain: wire bytes, drivers, alignment, M-PLV.

Each seed is a virtual participant who makes 25 holds, with short rests, on alternating arms. The
planted delay is read from the recording's truth, which the analysis never sees. The figures do
not depend on the machine.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

from joblib import Parallel, delayed

import mocks
from analysis.run import run_method
from rig import open_recording

MEDIAN_ERROR_MS = 3.0
SILENT_SHARE = 17 / 20


def analyse(profile: str, seed: int) -> tuple[float | None, dict]:
    """The planted delay, and the result's values."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "session.h5"
        side = "right" if seed % 2 else "left"
        mocks.simulate(
            "abduction-hold", path, profile=profile, seed=seed, side=side, settings={"rest_s": 3}
        )
        with open_recording(path) as recording:
            values = run_method(recording, "mplv").values
            return recording.meta.truth["contralateral"]["delay_ms"], values


def judge_null(runs: list[tuple[float | None, dict]]) -> tuple[bool, str]:
    sides = ("contralateral", "ipsilateral")
    silent = sum(all(values[side]["delay_ms"] is None for side in sides) for _, values in runs)
    text = f"{silent} of {len(runs)} get no delay on either side, target {SILENT_SHARE:.0%}"
    return silent >= SILENT_SHARE * len(runs), text


def judge_planted(runs: list[tuple[float | None, dict]]) -> tuple[bool, str]:
    errors, covered = [], 0
    for planted, values in runs:
        found = values["contralateral"]
        if found["delay_ms"] is None:  # a missed delay counts against the median
            errors.append(float("inf"))
            continue
        errors.append(abs(found["delay_ms"] - planted))
        covered += found["delay_ci_ms"][0] <= planted <= found["delay_ci_ms"][1]
    median = statistics.median(errors)
    return median <= MEDIAN_ERROR_MS, (
        f"largest error {max(errors):.1f} ms, {covered} of {len(runs)} intervals hold the truth, "
        f"median error {median:.1f} ms, target {MEDIAN_ERROR_MS:g} ms"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", nargs="*", default=["control", "null"], help="or stroke")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    arguments = parser.parse_args()
    all_met = True
    for profile in arguments.profiles:
        seeds = range(1, arguments.seeds + 1)
        runs = Parallel(arguments.jobs)(delayed(analyse)(profile, seed) for seed in seeds)
        met, text = (judge_null if profile == "null" else judge_planted)(runs)
        all_met &= met
        print(f"{profile}: {text}: {'met' if met else 'missed'}", flush=True)
    return 0 if all_met else 1


if __name__ == "__main__":
    raise SystemExit(main())
