"""The three properties of a safe session, over many seeds.

outputs: no pulse while disarmed, paused or within the interval, under random commands and faults.
faults:  a session that is called usable gets a result from its default analyses.
console: random actions in the real widgets never record under another person, and never send a
         pulse after Stop or Pause.
"""

import argparse
import os
import sys
import traceback
from collections import Counter
from importlib import import_module
from pathlib import Path

from rig.system.files import scratch_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
_WALKS = {"outputs": "output_walk", "faults": "fault_walk", "console": "console_walk"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("property", choices=list(_WALKS))
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    walk = import_module(f"support.{_WALKS[options.property]}").walk
    counts, failed = Counter[str](), []
    for seed in range(options.first_seed, options.first_seed + options.sequences):
        with scratch_folder() as folder:
            try:
                counts += walk(folder, seed)
            except Exception:
                failed.append(seed)
                print(f"Seed {seed}: {traceback.format_exc(limit=-3)}", flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))
    print(f"{options.sequences} sequences; failed: {failed or 'none'} (target none)")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
