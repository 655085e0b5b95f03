"""Kill `cortirig record` at seeded moments, recover, and count what is missing.

Half of the kills come while recording and half while the file is being finished. What is missing
is measured against the emulator's own clock, so it includes samples that were still on their way.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from counting_rig import CORTIRIG, breaks_in_count, free_port, serving

from mocks.world import Feed
from rig import open_recording
from rig.config.load import rig_from_urls
from rig.recording.finish import recover
from rig.recording.paths import journal_path

TARGET_MS = 250
SECONDS, RATE = 0.75, 2048


def kill_once(url: str, feed: Feed, path: Path, seed: int) -> tuple[str, float]:
    """When the kill came, and the milliseconds lost."""
    random = np.random.default_rng(seed)
    draft = path.with_name(path.name + ".partial")
    command = [CORTIRIG, "record", url, "--seconds", str(SECONDS), "--out", str(path)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        assert process.stdout and process.stdout.readline().startswith(b"Recording")
        while seed % 2 and not (draft.exists() or path.exists()):
            time.sleep(0.001)
        time.sleep(random.uniform(0, 0.06 if seed % 2 else SECONDS))
        process.kill()
        taken = min(feed.clock.count_at(time.perf_counter()) - feed.starts[-1], SECONDS * RATE)
    when = "after finishing" if path.exists() else "finishing" if draft.exists() else "recording"
    if journal_path(path).exists():
        recover(path)
    with open_recording(path) as recording:
        eeg = recording.streams.get("eeg")
        assert not (eeg and (breaks_in_count(eeg) or eeg.timing.gaps)), f"seed {seed}: a hole"
        stored = len(eeg) if eeg else 0
        assert stored == SECONDS * RATE or recording.meta.warnings, f"seed {seed}: loss not stated"
    return when, 1000 * (taken - stored) / RATE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills = parser.parse_args().kills
    url = f"biosemi://127.0.0.1:{free_port()}?cap=64&rate={RATE}"
    with serving(rig_from_urls([url])) as world, tempfile.TemporaryDirectory() as folder:
        feed = world.feeds["eeg"]
        found = [kill_once(url, feed, Path(folder, f"{seed}.h5"), seed) for seed in range(kills)]
    for when in ("recording", "finishing", "after finishing"):
        if lost := [ms for moment, ms in found if moment == when]:
            print(
                f"{len(lost)} kills {when}: median {np.median(lost):.0f} ms lost, "
                f"at most {max(lost):.0f}"
            )
    met = max(ms for _, ms in found) <= TARGET_MS
    print(f"All {kills} files are valid. Target {TARGET_MS} ms: {'met' if met else 'missed'}")
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
