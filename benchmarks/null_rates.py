"""How often each method's verdict is positive on data with nothing planted, at alpha = 0.05.

Every data set is a recording of its own (see `cases`), run through the whole pipeline. The rates
do not depend on the machine, and the seeds are fixed.
"""

import argparse
import os
import tempfile
from pathlib import Path

from cases import load_case, methods_with_cases
from joblib import Parallel, delayed

from analysis.run import run_method
from rig import open_recording

TARGET_PERCENT = (2, 9)


def is_positive(method: str, seed: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "null.h5"
        options = load_case(method).write_null(path, seed)
        with open_recording(path) as recording:
            significant = run_method(recording, method, **options).significant
    if significant is None:
        raise RuntimeError(f"{method} gave no verdict for seed {seed}")
    return bool(significant)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help=", ".join(methods_with_cases()))
    parser.add_argument("--sets", type=int, default=200, help="data sets per method")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    arguments = parser.parse_args()
    low, high = TARGET_PERCENT
    missed = 0
    for method in methods_with_cases(arguments.methods):
        runs = (delayed(is_positive)(method, seed) for seed in range(arguments.sets))
        positive = sum(Parallel(arguments.jobs)(runs))
        percent = 100 * positive / arguments.sets
        met = low <= percent <= high
        missed += not met
        print(
            f"{method}: {positive} of {arguments.sets} positive ({percent:.1f} %), "
            f"target {low}-{high} %: {'met' if met else 'missed'}",
            flush=True,
        )
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
