"""What each method says of hearts, artefacts and evoked responses, with and without coupling.

Every seed is a body of its own (see `bodies`), with each size drawn between 0.6 and 1.6 times the
typical one. The counts do not depend on the machine. To fit the time the tests use 99 surrogates,
`multitaper` 20 draws and no ICA, and `ar-coherence` 39 surrogates and 8 electrodes.
"""

import argparse
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bodies import CAP, Body
from joblib import Parallel, delayed

from analysis.run import run_method
from rig import open_recording

TARGET_PERCENT = 10
DELAY_MS = 20.0

CONFOUNDS: dict[str, Callable[[Body, float], None]] = {
    "none": lambda body, size: None,
    "heart": Body.heart,
    "efforts": lambda body, size: body.efforts(4 * size),
    "evoked": Body.evoked,
    "knocks": Body.knocks,
    "line": Body.line,
    "tremor": Body.tremor,
    "cross-talk": lambda body, size: body.cross_talk(2.5 * size),
    "blinks": Body.blinks,
    "electrode": lambda body, size: body.noisy_electrode("FC1", size),
}
_FEW = ("Fp1", "Fp2", "Fz", "FC1", "C3", "Cz", "C4", "Pz")
SETTINGS: dict[str, dict[str, Any]] = {
    "coherence": {},
    "mplv": {"surrogates": 99, "bootstraps": 200},
    "multitaper": {"surrogates": 99, "draws": 20, "permutations": 19, "remove_blinks": False},
    "overlap": {"surrogates": 99},
    "coupling": {"surrogates": 99},
    "ar-coherence": {
        "surrogates": 39,
        "step_hz": 1,
        "exclude": [name for name in CAP if name not in _FEW],
    },
    "erd": {"surrogates": 99, "repeats": 1},
}
# How each is pointed at the triggers. Elsewhere it takes the whole file, as it does a vendor's.
LOCKED: dict[str, dict[str, Any]] = {
    "coherence": {"window_s": (0, 4)},
    "mplv": {"window_s": (0, 4)},
    "coupling": {"window_s": (0, 4)},
    "multitaper": {"cue_delay_s": 0},
    "overlap": {"window_s": (0.01, 4.01)},
}
# Rows that are about one method.
SPECIAL = {
    "feedback": "mplv",
    "paper-size": "mplv",
    "late": "ar-coherence",
    "visual-alpha": "erd",
    "mu": "erd",
}


def methods_of(row: str) -> list[str]:
    if row in SPECIAL:
        return [SPECIAL[row]]
    return [method for method in SETTINGS if method != "erd" or row == "blinks"]


def make_body(row: str, coupled: bool, seed: int) -> Body:
    size, strength = np.exp(np.random.default_rng([seed, 1]).uniform(-0.5, 0.47, 2))
    body = Body(seed, 248, 2, emg_uv=15 * strength if row == "heart" else 50)
    if row in CONFOUNDS:
        if coupled:
            body.couple(4 * strength**0.5, 0.22, DELAY_MS, band_hz=(18, 28))
        CONFOUNDS[row](body, size)
    elif row == "feedback":
        body.couple(3 * strength**0.5, 0.18, DELAY_MS)
        body.feed_back(1.5 * size, depth=0.18)
    elif row == "paper-size":
        body.couple(1.5 * strength**0.5, 0.11, DELAY_MS)
    elif row == "late":
        body.couple(4 * strength**0.5, 0.22, 91.0, band_hz=(20, 30))
    else:
        body = Body(seed, 248, trial_s=10)
        site = "POz" if row == "visual-alpha" else "C3"
        body.desynchronise(site, size, row == "mu" and seed % 2 == 1)
    return body


def outcomes(
    row: str, coupled: bool, seed: int, methods: list[str], extra: dict[str, str]
) -> list[dict[str, Any]]:
    body, found = make_body(row, coupled, seed), []
    with (
        tempfile.TemporaryDirectory() as folder,
        open_recording(body.write(Path(folder) / "body.h5"), reread=True) as recording,
    ):
        for method in methods:
            locked = method not in LOCKED or (row == "evoked" and seed % 2 == 0)
            result = run_method(
                recording,
                method,
                event="go" if locked else None,
                emg=None if method in ("overlap", "erd") else "deltoid",
                settings=SETTINGS[method] | (LOCKED.get(method, {}) if locked else {}) | extra,
            )
            delay_ms = (result.values.get("contralateral") or result.values).get("delay_ms")
            found.append(
                {
                    "row": row,
                    "coupled": coupled,
                    "seed": seed,
                    "method": method,
                    "positive": bool(result.significant),
                    "cautions": [caution.kind for caution in result.cautions],
                    "delay_error_ms": None if delay_ms is None else abs(delay_ms - DELAY_MS),
                    "kept": result.epochs_used / len(body.triggers),
                }
            )
    return found


def report(table: pd.DataFrame) -> int:
    """Print the shares in percent, and return how many targets were missed."""
    table["cautioned"] = table["cautions"].map(bool)
    table["unflagged"] = table["positive"] & ~table["cautioned"]
    usual = table[table["row"].isin(CONFOUNDS)]
    null, coupled = usual[~usual["coupled"]], usual[usual["coupled"]]

    def show(title: str, part: pd.DataFrame, column: str, how: str = "mean") -> pd.DataFrame:
        cells = part.pivot_table(column, "row", "method", how, sort=False).astype(float)
        cells = cells * (100 if how == "mean" else 1)
        if len(cells):
            print(f"\n{title}\n{cells.round(1).to_string(na_rep='')}")
        return cells

    show("No coupling: seeds", null, "seed", "nunique")
    false = show("No coupling: positive with no caution (%)", null, "unflagged")
    show("No coupling: with a caution (%)", null, "cautioned")
    show("Coupling: seeds", coupled, "seed", "nunique")
    show("Coupling: found (%)", coupled, "positive")
    cautioned = show("Coupling: with a caution (%)", coupled, "cautioned")
    show("Coupling: median error of the delay (ms)", coupled, "delay_error_ms", "median")
    reaches = usual[(usual["row"] == "blinks") & (usual["method"] == "ar-coherence")]
    show("Reaches kept (%)", reaches, "kept")
    special = table[table["row"].isin(SPECIAL)]
    show("Seeds", special, "seed", "nunique")
    show("Found (%)", special, "positive")
    show("With a caution (%)", special, "cautioned")
    misses = false > TARGET_PERCENT, cautioned.filter(["none"], axis=0) > TARGET_PERCENT
    return sum(int(part.to_numpy().sum()) for part in misses)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join([*CONFOUNDS, *SPECIAL]))
    parser.add_argument("--methods", nargs="+", default=list(SETTINGS))
    parser.add_argument("--seeds", type=int, default=100, help="for each row")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=("null", "coupled"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--log", type=Path, help="keep the outcomes here, and go on from them")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    arguments = parser.parse_args()
    extra = dict(text.split("=", 1) for text in arguments.set)
    kinds = {"null": [False], "coupled": [True], None: [False, True]}[arguments.only]
    found = []
    if arguments.log and arguments.log.exists():
        found = [json.loads(line) for line in arguments.log.read_text("utf-8").splitlines()]
    done = {(one["row"], one["coupled"], one["seed"], one["method"]) for one in found}

    def due(row: str, coupled: bool, seed: int) -> list[str]:
        wanted = (method for method in methods_of(row) if method in arguments.methods)
        return [method for method in wanted if (row, coupled, seed, method) not in done]

    runs = (
        delayed(outcomes)(row, coupled, seed, methods, extra)
        for seed in range(arguments.first, arguments.first + arguments.seeds)
        for row in arguments.rows or [*CONFOUNDS, *SPECIAL]
        for coupled in (kinds if row in CONFOUNDS else [True])
        if (methods := due(row, coupled, seed))
    )
    for some in Parallel(arguments.jobs, return_as="generator")(runs):
        found += some
        if arguments.log:
            with arguments.log.open("a", encoding="utf-8") as file:
                file.writelines(json.dumps(one) + "\n" for one in some)
    missed = report(pd.DataFrame(found).astype({"delay_error_ms": float}))
    print(f"\nAt most {TARGET_PERCENT} % unflagged, and cautioned when clean: {missed} missed")
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
