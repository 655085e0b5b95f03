"""Simulate a cohort and a null cohort, analyse both, and list which papers' findings they show.

Every sample passes through the emulators, drivers, session engine and recording file. The figures
do not depend on the computer's load. With five findings tested at 0.05, about one null cohort in
five shows a difference by chance, and half of those go the paper's way.
"""

import argparse
import tempfile
from pathlib import Path

from analysis.study import analyze_study
from mocks.cohort import DEFAULT_STUDIES, STUDIES, simulate_cohort


def check(folder: Path, arguments: argparse.Namespace, null: bool) -> bool:
    studies = arguments.study or DEFAULT_STUDIES
    simulate_cohort(folder, studies, size=arguments.size, null=null, seed=arguments.seed)
    results = analyze_study(folder)
    met = not results["problems"]
    print(f"{folder.name}: {len(results['problems'])} sessions failed")
    for name, analysis in results["analyses"].items():
        if not analysis["findings"]:  # behaviour has no paper
            continue
        (finding,) = analysis["findings"]
        right = bool(finding["shown"]) != null
        met &= right
        passed = [row["significant"] for row in results["sessions"] if row["analysis"] == name]
        print(f"  {finding['claim']}, target {'absent' if null else 'shown'}: ", end="")
        print(
            f"{'met' if right else 'missed'} ({sum(passed)} of {len(passed)} sessions above chance)"
        )
        print(f"    {finding['text']}", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=list(STUDIES))
    parser.add_argument("--size", type=int, default=6)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder to keep both cohorts in, and reuse")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        home = arguments.keep or Path(temporary)
        met = [check(home / name, arguments, name == "null") for name in ("planted", "null")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
