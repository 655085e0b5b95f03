"""Whole commands as a user waits for them, each beside its reference in the same run.

python benchmarks/whole_commands.py [ROW ...] [--full]. Times are elapsed, from the process's start
to its end. Rests and breaks are shortened, and the reach and the 160 channels have half their
trials. That gives the references less to read and the fixed costs more weight; --full has the
papers' lengths.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from unittest.mock import patch

from counting_rig import CORTIRIG

from rig.config.template import rig_text
from rig.recording.reader import open_recording

SESSIONS = {
    "hold": ("abduction-hold", "rest_s=3"),
    "wrist": ("wrist-cued", "rest_s=2", "jitter_s=1"),
    "reach": ("reach", "trials=25", "rest_s=14", "break_s=14"),
    "160": ("abduction-hold", "trials=12", "rest_s=3"),
}
ANALYSIS_TARGETS = {"hold": 3, "wrist": 3, "reach": 6}
NO_REPORT_TARGETS = {"hold": 2, "wrist": 2}
MNE_TARGET, DECODING_TARGET = 0.7, 2
SIMULATION_TARGETS = {"hold": 50, "160": 20}
DEMO_TARGET_S = 60
ROWS = ("hold", "wrist", "reach", "mne", "decoding", "160", "demo")

ONLY_READING = """
import sys, h5py, matplotlib.pyplot, scipy.signal
with h5py.File(sys.argv[1], "r") as file:
    samples = [stream["raw"][()] for stream in file["streams"].values()]
"""


def timed(*command: object) -> float:
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stderr.decode('utf-8', 'replace')}")
    return time.perf_counter() - began


def eeg_seconds(path: Path, out: Path) -> tuple[float, float, float]:
    """Of a default analysis: the EEG in its epochs, and that which it decodes and cleans."""
    import h5py
    import numpy as np

    from analysis import analyze
    from analysis.cleaning.stage import Cleaning
    from analysis.steps.signals import Signals

    with open_recording(path) as recording:
        shape, rate = recording.reference.raw.shape, recording.reference.rate
    used, decoded, cleaned = np.zeros(shape[0], dtype=bool), [], []
    read, correct, cut = h5py.Dataset.__getitem__, Cleaning.correct, Signals.cut

    def counting_read(dataset, *arguments):
        values = read(dataset, *arguments)
        decoded.append(len(values) if dataset.shape == shape else 0)
        return values

    def counting_correct(cleaning, values, *arguments):
        cleaned.append(values.shape[1] * (len(values) > 1))
        correct(cleaning, values, *arguments)

    def counting_cut(signals, intervals, length_s, **options):
        for one in (cuts := cut(signals, intervals, length_s, **options)):
            stop_s = one.start_s + length_s if length_s else one.interval.stop_s
            first, stop = signals.reader.clock.samples_at([one.start_s, stop_s]).astype(int)
            used[first:stop] = True
        return cuts

    with (
        patch.object(h5py.Dataset, "__getitem__", counting_read),
        patch.object(Cleaning, "correct", counting_correct),
        patch.object(Signals, "cut", counting_cut),
    ):
        analyze(path, out, report=False)
    return used.sum() / rate, sum(decoded) / rate, sum(cleaned) / rate


def measure(rows: list[str], folder: Path, full: bool) -> Iterator[tuple[str, bool]]:
    """Each figure as a sentence, and whether it meets its target."""

    @cache
    def simulated(name: str) -> tuple[Path, float]:
        protocol, *shorter = SESSIONS[name]
        path, options = folder / f"{name}.h5", [] if full else [f"--set={one}" for one in shorter]
        if name == "160":
            (folder / "rig.toml").write_text(rig_text(six_axis=True), encoding="utf-8")
            options.append(f"--rig={folder / 'rig.toml'}")
        return path, timed(CORTIRIG, "simulate", protocol, "--out", path, *options)

    @cache
    def analysed(name: str) -> float:
        return timed(CORTIRIG, "analyze", simulated(name)[0], "--out", folder / name)

    # These two are only inputs, so they are made side by side before anything is timed.
    with ThreadPoolExecutor(2) as pool:
        list(
            pool.map(simulated, [one for one in ("wrist", "reach") if {one, "decoding"} & {*rows}])
        )
    for row in rows:
        if target := SIMULATION_TARGETS.get(row):
            path, took_s = simulated(row)
            with open_recording(path) as recording:
                length_s, values = recording.meta.parts[0]["stop"], recording.reference.raw.size
            speed, share = length_s / took_s, path.stat().st_size / (3 * values)
            text = f"{length_s:.0f} s in {took_s:.1f} s, {speed:.1f} times real time"
            yield f"simulate, {row}: {text} (target {target})", speed >= target
            yield f"Its file: {share:.2f} of the EEG's size as BDF (target 1)", share <= 1
        if target := ANALYSIS_TARGETS.get(row):
            reading_s = timed(sys.executable, "-c", ONLY_READING, simulated(row)[0])
            ratio = analysed(row) / reading_s
            text = f"{analysed(row):.1f} s, {ratio:.1f} times the {reading_s:.1f} s of only reading"
            yield f"analyze, {row}: {text} (target {target})", ratio <= target
        if target := NO_REPORT_TARGETS.get(row):
            out = folder / f"{row}-numbers"
            took_s = timed(CORTIRIG, "analyze", simulated(row)[0], "--out", out, "--no-report")
            ratio = took_s / reading_s
            text = f"{took_s:.1f} s, {ratio:.1f} times only reading (target {target})"
            yield f"analyze --no-report, {row}: {text}", ratio <= target
        for name in ANALYSIS_TARGETS if row == "decoding" else ():
            used, decoded, cleaned = eeg_seconds(simulated(name)[0], folder / f"{name}-counted")
            text = f"{decoded / used:.1f} s decoded and {cleaned / used:.1f} s cleaned"
            is_met = max(decoded, cleaned) / used <= DECODING_TARGET
            yield f"EEG, {name}: {text} for each of {used:.0f} s (target {DECODING_TARGET})", is_met
        if row == "mne":
            script = Path(__file__).with_name("plain_mne.py")
            plain_s = timed(sys.executable, script, simulated("hold")[0], folder)
            ratio = analysed("hold") / plain_s
            text = f"{ratio:.2f} times the {plain_s:.1f} s of a plain MNE script"
            yield f"analyze, hold: {text} (target {MNE_TARGET})", ratio <= MNE_TARGET
        if row == "demo":
            took_s = timed(CORTIRIG, "demo", "--out", folder / "demo")
            yield f"demo: {took_s:.0f} s (target {DEMO_TARGET_S})", took_s < DEMO_TARGET_S


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; default: all")
    parser.add_argument("--full", action="store_true", help="the papers' trials, rests and breaks")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(ROWS)}")
    missed = False
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        for text, met in measure(arguments.rows or list(ROWS), Path(folder), arguments.full):
            print(f"{text}: {'met' if met else 'missed'}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
