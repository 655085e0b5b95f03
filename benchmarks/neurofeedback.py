"""Who is rewarded by neurofeedback, and who learns from it: whole sessions with default settings.

python benchmarks/neurofeedback.py [SEEDS]. The rig has 32 channels at 250 Hz, to save time.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from analysis.run import run_method
from mocks.simulation import simulate
from rig import open_recording
from rig.config.load import parse_rig
from rig.config.template import rig_text

CHANCE, AT_MOST = 0.05, 0.08
SETTINGS = {"instructions_s": 0, "efforts": 1, "effort_rest_s": 1, "break_s": 1}
CASES = {
    "real": ("control", "normal", False, 40),
    "sham": ("control", "normal", True, 40),
    "null": ("null", "normal", False, 20),
    "clenches": ("control", "clenches", False, 20),
    "pushes": ("control", "pushes", False, 5),
}


def measure(folder: Path, feature: str, case: str, seed: int) -> list[float]:
    profile, behaviour, sham, trials = CASES[case]
    rig = parse_rig(rig_text("neurofeedback", "brainproducts").replace("rate = 1000", "rate = 250"))
    outcome = simulate(
        "neurofeedback",
        folder / "s.h5",
        profile=profile,
        behaviour=behaviour,
        seed=seed,
        rig=rig,
        settings={**SETTINGS, "feature": feature, "sham": sham, "trials": trials},
        overwrite=True,
    )
    with open_recording(outcome.path) as recording:
        table, result = recording.feedback, run_method(recording, "feedback")
    first, last = (table["reward"][part].mean() for part in np.array_split(table.index, 4)[::3])
    skill = (outcome.meta.truth or {})["skill"]
    return [table["reward"].mean(), first, last, skill, bool(result.significant)]


def main(seeds: int) -> int:
    missed = False
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        for feature in ("erd", "coherence"):
            for case in CASES:
                found = np.array(
                    [measure(Path(folder), feature, case, s + 1) for s in range(seeds)]
                )
                share, first, last, skill, significant = found.mean(axis=0)
                met = {"real": skill > 0.3, "sham": skill < 0.15}.get(case, share <= AT_MOST)
                missed |= not met
                print(
                    f"{feature}, {case}: {share:.1%} rewarded (at most {found[:, 0].max():.1%}; "
                    f"chance {CHANCE:.0%}), {first:.1%} in the first quarter and {last:.1%} in the "
                    f"last; skill {skill:.2f}; {significant * seeds:.0f} of {seeds} significant: "
                    f"{'met' if met else 'missed'}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main(int(sys.argv[1]) if sys.argv[1:] else 3))
