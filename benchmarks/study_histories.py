"""Random histories of a study's folder.

With `--kind files`, files are renamed, damaged and copied back: no safe sample is lost, and no
target is another person's. With `--kind commands`, every command that reads or writes the folder
runs among edits of the table and the plan: all agree on person, arm, visit, allocation and marks.
"""

import argparse
import sys
import traceback
from collections import Counter
from pathlib import Path

from rig.system.files import scratch_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import command_walk, study_walk

WALKS = {"files": (study_walk.walk, 2000, 12), "commands": (command_walk.walk, 100, 30)}
"""Each with its usual number of histories, and their steps."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", choices=WALKS, default="files")
    parser.add_argument("--sequences", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    walk, usual, steps = WALKS[options.kind]
    options.sequences = options.sequences or usual
    counts, failed = Counter[str](), []
    for done, seed in enumerate(range(options.first_seed, options.first_seed + options.sequences)):
        with scratch_folder() as folder:
            try:
                counts += walk(folder, seed, steps)
            except Exception:
                failed.append(seed)
                print(f"Seed {seed}: {traceback.format_exc(limit=-4)}", flush=True)
        if done % 50 == 49:
            print(f"{done + 1} sequences, {len(failed)} failed", flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))
    print(
        f"{options.sequences} sequences of {steps} steps; failed: {failed or 'none'} (target none)"
    )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
