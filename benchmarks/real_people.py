"""What each EEG-EMG method says of real people, with and without a planted drive.

    python benchmarks/real_people.py FOLDER --log outcomes.jsonl
    python benchmarks/real_people.py FOLDER --nulls 200 --drives 100 --log outcomes.jsonl

FOLDER holds the public files that `people` reads. The counts do not depend on the machine. To fit
the time the tests use 99 surrogates, `multitaper` 20 draws and no ICA, and `ar-coherence` 39
surrogates, 8 electrodes and epochs of 3 s.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any, get_args

import pandas as pd
from joblib import Parallel, delayed
from people import CAP, MUSCLES, TRAITS, Pair, People
from scipy import stats

from analysis.run import run_method
from analysis.settings import Artefact
from rig import open_recording
from rig.errors import CortirigError

TARGET_PERCENT = 10
DRIVE = 0.3
"""As a share of C3's own 15-30 Hz: small enough that a loss of power shows."""
CONFOUNDED = ("heart", "uneven-heart", "low-pass", "tremor", "clonus", "jaw", "pacemaker", "mirror")
"""The traits beside which a caution can be right."""

_FEW = ("Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "Pz")
SETTINGS: dict[str, dict[str, Any]] = {
    "coherence": {},
    "mplv": {"surrogates": 99, "bootstraps": 200},
    "multitaper": {"surrogates": 99, "draws": 20, "permutations": 19, "remove_blinks": False},
    "coupling": {"surrogates": 99},
    "overlap": {"surrogates": 99},
    "ar-coherence": {
        "surrogates": 39,
        "step_hz": 1,
        "window_s": (-0.5, 2.5),
        "average_s": (-0.2, 2.2),
        "exclude": [name for name in CAP if name not in _FEW],
    },
}


def outcomes(
    people: People, trait: str, drive: float, seed: int, methods: list[str]
) -> list[dict[str, Any]]:
    """One row for each method. With a drive, it is also run without the cleaning."""
    pair, rows = Pair(people, seed), []
    pair.drive = drive
    TRAITS[trait](pair)
    with (
        tempfile.TemporaryDirectory() as folder,
        open_recording(pair.write(Path(folder) / "pair.h5"), reread=True) as recording,
    ):

        def run(method: str, **settings: object) -> Any:
            return run_method(
                recording,
                method,
                event="go" if method == "ar-coherence" else None,
                emg=None if method == "overlap" else MUSCLES[0],
                settings=SETTINGS[method] | settings,
            )

        for method in methods:
            if (trait, method) == ("patients", "ar-coherence"):
                continue  # Those recordings are too short for its eight epochs.
            row = {"trait": trait, "drive": drive, "seed": seed, "method": method}
            try:
                result = run(method)
                removed = result.values["cleaning"]["removed"]
                plain = run(method, keep=get_args(Artefact)) if drive and removed else result
            except CortirigError as error:
                rows.append(row | {"refused": str(error)})
                continue
            row |= {"positive": bool(result.significant), "removed": removed}
            row |= {"cautions": [caution.kind for caution in result.cautions]}
            rows.append(row | {"positive_uncleaned": bool(plain.significant)})
    return rows


def report(table: pd.DataFrame) -> int:
    """Print the counts, and return how many targets were missed."""
    if "refused" in table:
        refused = table[table["refused"].notna()]
        print(f"Refused, and not counted:\n{refused.groupby(['trait', 'method']).size()}")
        table = table.drop(refused.index)
    table = table.astype({"positive": bool, "positive_uncleaned": bool})
    table["cautioned"] = table["positive"] & table["cautions"].map(bool)
    table["uncautioned"] = table["positive"] & ~table["cautioned"]
    table["runs"] = 1
    nulls, drives = table[table["drive"] == 0], table[table["drive"] > 0]

    def count(part: pd.DataFrame, column: str) -> pd.DataFrame:
        return part.pivot_table(column, "trait", "method", "sum", margins=True, sort=False)

    def show(title: str, part: pd.DataFrame, *columns: str) -> None:
        first, second, runs = (
            count(part, column).fillna(0).astype(int).astype(str) for column in columns
        )
        print(f"\n{title}\n{(first + ' (' + second + ') / ' + runs).to_string()}")

    missed = 0
    if len(nulls):
        title = "Nulls: positive with no caution (with one) / runs"
        show(title, nulls, "uncautioned", "cautioned", "runs")
        rates = 100 * count(nulls, "uncautioned") / count(nulls, "runs")
        over = (rates.iloc[:-1, :-1] > TARGET_PERCENT).to_numpy()
        runs = count(nulls, "runs").iloc[:-1, :-1].fillna(0).to_numpy()
        expected = stats.binom.sf(runs * TARGET_PERCENT // 100, runs, 0.05).sum()
        print(f"Over the target: {over.sum()} cells. A true rate of 5 % would give {expected:.1f}.")
        missed += over.sum()
    if len(drives):
        title = "Drives: found (found without the cleaning) / runs"
        show(title, drives, "positive", "positive_uncleaned", "runs")
        show("Drives: cautioned (found) / runs", drives, "cautioned", "positive", "runs")
    if len(clear := drives[~drives["trait"].isin(CONFOUNDED)]):
        # Beside a confound, a finding without the cleaning may be the confound's.
        totals = clear.groupby("method", sort=False)[
            ["runs", "positive", "positive_uncleaned", "cautioned"]
        ].sum()
        print(f"\nDrives with no confound\n{totals.to_string()}")
        missed += (totals["positive"] < totals["positive_uncleaned"]).sum()
        missed += (100 * totals["cautioned"] > TARGET_PERCENT * totals["positive"]).sum()
    return int(missed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the public recordings")
    parser.add_argument("traits", nargs="*", help=", ".join(TRAITS))
    parser.add_argument("--methods", nargs="+", default=list(SETTINGS))
    parser.add_argument("--nulls", type=int, default=24, help="for each trait")
    parser.add_argument("--drives", type=int, default=10, help="for each trait")
    parser.add_argument("--choosing", action="store_true", help="the people who chose thresholds")
    parser.add_argument("--log", type=Path, help="keep the outcomes here, and go on from them")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    arguments = parser.parse_args()
    people, traits = People(arguments.folder, arguments.choosing), arguments.traits or list(TRAITS)
    found = []
    if arguments.log and arguments.log.exists():
        found = [json.loads(line) for line in arguments.log.read_text("utf-8").splitlines()]
    done = {(one["trait"], one["drive"], one["seed"], one["method"]) for one in found}
    # Each trait starts at another seed, so that one unlucky pair does not count in every row.
    runs = (
        delayed(outcomes)(people, trait, drive, seed, methods)
        for turn in range(max(arguments.nulls, arguments.drives))
        for trait in traits
        for drive, wanted in ((0, arguments.nulls), (DRIVE, arguments.drives))
        for seed in [1001 * list(TRAITS).index(trait) + turn]
        if turn < wanted
        if (methods := [m for m in arguments.methods if (trait, drive, seed, m) not in done])
    )
    for some in Parallel(arguments.jobs, return_as="generator")(runs):
        found += some
        if arguments.log:
            with arguments.log.open("a", encoding="utf-8") as file:
                file.writelines(json.dumps(one) + "\n" for one in some)
    missed = report(pd.DataFrame(found))
    print(f"\nTargets missed: {missed}")
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
