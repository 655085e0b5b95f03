"""Damage a real journal at random: recovery gives a valid file or a message, never a crash."""

import argparse
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from mocks.simulation import simulate
from rig.errors import RecordingError
from rig.recording.finish import recover
from rig.recording.paths import journal_path
from rig.session.engine import outcome_of
from rig.session.observer import Observer, Status


class _Copier(Observer):
    data = b""

    def __init__(self, path: Path) -> None:
        self._journal = journal_path(path)

    def status(self, status: Status) -> None:
        if status.elapsed_s > 8 and not self.data:
            self.data = self._journal.read_bytes()


def damaged(original: bytes, random: np.random.Generator) -> bytes:
    data = bytearray(original)
    for _ in range(random.integers(1, 12)):
        # Mostly near the start, where the session describes itself.
        at, length = int(len(data) * random.random() ** 3), int(2 ** random.uniform(0, 14))
        source = int(random.integers(len(data) + 1))
        fillings = (b"", bytes(length), random.bytes(length), data[source : source + length])
        data[at : at + length] = fillings[random.integers(4)]
    return bytes(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500)
    endings: Counter[str] = Counter()
    slowest_s = 0.0
    with tempfile.TemporaryDirectory(prefix="cortirig-") as name:
        copier = _Copier(Path(name, "whole.h5"))
        settings = {"trials": 1, "hold_s": 3, "instructions_s": 0}
        simulate(
            "abduction-hold",
            Path(name, "whole.h5"),
            amplifier="brainproducts",
            settings=settings,
            observers=[copier],
        )
        for seed in range(parser.parse_args().cases):
            path = Path(name, str(seed), "s.h5")
            path.parent.mkdir()
            journal_path(path).write_bytes(damaged(copier.data, np.random.default_rng(seed)))
            began = time.process_time()
            try:
                outcome_of(recover(path))
                endings["recovered"] += 1
            except RecordingError:
                assert journal_path(path).exists()
                endings["refused, with the journal kept"] += 1
            slowest_s = max(slowest_s, time.process_time() - began)
            shutil.rmtree(path.parent)
    print(f"No crash: {dict(endings)}; the slowest took {slowest_s:.2f} s of CPU")


if __name__ == "__main__":
    main()
