"""How often `study` reports a difference between groups that differ only in a nuisance.

Analysing every cohort afresh would take days. So each person of a pool (see `bodies`) is analysed
once under each condition, and cohorts of 5 to 8 a group are drawn from the pool, with nobody in
both groups. Cohorts share people, so the percentages are less certain than their number suggests.
The tests use 39 to 99 surrogates. The counts do not depend on the machine.
"""

import argparse
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
from bodies import CAP, Body

from analysis.analysed import AnalysisResult, load_result
from analysis.analyzer import Analyzer
from analysis.methods import load_method
from analysis.study.design import Entry, Sample, choose_entries
from analysis.study.jobs import session_levels
from analysis.study.presets import PRESETS
from analysis.study.section import GroupFinding, Section
from analysis.study.sessions import StudySession
from analysis.study.work import read_result
from rig.errors import CortirigError

SECONDS = 150
TARGET_PERCENT, POWER_PERCENT = 10, 80
_CENTRAL = ("Fp1", "Fp2", "Fz", "FC1", "FC2", "FC5", "C3", "Cz", "C4", "CP1", "CP2", "CP5", "Pz")
# Epochs are capped at what the shorter recordings hold, before any is rejected.
OPTIONS = {
    "mplv": (["deltoid"], None, {"surrogates": 99, "bootstraps": 40, "max_epochs": 140}),
    "overlap": ([], None, {"surrogates": 99, "max_epochs": 140}),
    "ar-coherence": (
        ["deltoid"],
        "go",
        {"surrogates": 39, "step_hz": 1, "max_epochs": 16, "exclude": sorted({*CAP} - {*_CENTRAL})},
    ),
    "erd": ([], "go", {"surrogates": 39, "repeats": 2, "max_epochs": 16}),
    "multitaper": (
        ["deltoid"],
        None,
        {"surrogates": 39, "draws": 20, "permutations": 19, "rectify": True},
    ),
}
# Weaker coupling is a nuisance only where the finding is not about its strength.
CONDITIONS = {
    **dict.fromkeys(("none", "eeg-noise", "emg-size", "heart", "blinks", "trials"), tuple(OPTIONS)),
    "weaker": ("mplv", "overlap"),
    "much-weaker": ("mplv", "overlap"),
    "weaker-and-shared": ("overlap",),
}


def make_body(condition: str, person: int) -> Body:
    """Two separate foci, a gamma drive and a mu rhythm, each of the person's own size."""
    rng = np.random.default_rng([person, 7])
    eeg, emg, source, drive, mu, nuisance = rng.lognormal(0, 0.15, 6)
    body = Body(
        person,
        SECONDS * (2 if condition == "trials" else 1),
        2,
        emg_uv=emg * (10 if condition == "emg-size" else 50),
        eeg_uv=eeg * (36 if condition == "eeg-noise" else 20),
        trial_s=8,
    )
    depth = drive * {"weaker": 0.15, "much-weaker": 0.08, "weaker-and-shared": 0.15}.get(
        condition, 0.25
    )
    delay_ms = rng.normal(25, 4)
    body.couple(4 * source, depth, delay_ms)
    body.couple(4 * source, depth, delay_ms, "C3" if "shared" in condition else "FC1", muscle=1)
    body.couple(3 * source, 0.2 * drive, delay_ms, band_hz=(32, 38))
    body.desynchronise("C3", 0.6 * mu)
    if condition in ("heart", "blinks"):
        getattr(body, condition)(nuisance)
    return body


def analyse(
    condition: str, person: int, methods: list[str], folder: Path
) -> dict[str, AnalysisResult | None]:
    """Each method's result, or None where it refused. They are kept in `folder`."""
    homes = {method: folder / f"{method}_{condition}_{person}" for method in methods}
    if missing := [method for method in methods if not homes[method].exists()]:
        path = make_body(condition, person).write(folder / "body.h5")
        for method in missing:
            emg, event, settings = OPTIONS[method]
            with Analyzer(path, emg=emg, event=event, side="right") as analyzer:
                try:
                    result = analyzer.compute(method, **settings)
                    result.values["levels"] = session_levels(
                        analyzer, load_method(method), settings
                    )
                    result.save(homes[method], report=False)
                except CortirigError as error:
                    print(f"{method}, {condition}, person {person}: {error}")
                    homes[method].mkdir()
    return {
        name: load_result(home) if any(home.iterdir()) else None for name, home in homes.items()
    }


def finding_of(method: str, groups: dict[str, list[AnalysisResult | None]]) -> GroupFinding:
    declaration, entries = load_method(method).declaration, []
    for group, own in groups.items():
        for number, result in enumerate(filter(None, own)):
            name = f"{group}{number}"
            session = StudySession(
                path=Path(),
                name=name,
                participant=name,
                group=group,
                visit=1,
                protocol=None,
                side="right",
                dominant_side="right",
            )
            entries.append(Entry(session, method, Path()))
            read_result(entries[-1], result, declaration)
    sample = Sample(method, method, entries)
    choose_entries(sample, None)
    section = Section.of(sample, method, declaration, None, False)
    # Each preset begins with its finding. Everything after that is tables and figures.
    with patch.object(Section, "between", side_effect=StopIteration), suppress(StopIteration):
        PRESETS[method].describe(section)
    return section.findings[0]


def report(method: str, condition: str, usual: list, other: list, cohorts: int) -> bool:
    rng, found = np.random.default_rng(0), []
    for _ in range(cohorts):
        size, people = rng.integers(5, 9), rng.permutation(len(usual))
        size = min(size, len(people) // 2)
        groups = {"control": [usual[n] for n in people[:size]]}
        found.append(finding_of(method, groups | {"stroke": [other[n] for n in people[-size:]]}))
    differ = [one for one in found if one.p_value is not None and one.p_value <= 0.05]
    unflagged = 100 * sum(not one.cautions for one in differ) / cohorts
    if "shared" in condition:
        shown = 100 * sum(bool(one.shown) for one in found) / cohorts
        met, text = shown >= POWER_PERCENT, f"shown in {shown:.0f} % (target {POWER_PERCENT})"
    else:
        met = unflagged <= TARGET_PERCENT
        text = f"unflagged in {unflagged:.0f} % (target {TARGET_PERCENT})"
    print(
        f"{method}, {condition}: a difference in {100 * len(differ) / cohorts:.0f} %, {text}: "
        f"{'met' if met else 'missed'}",
        flush=True,
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", action="append", choices=list(OPTIONS))
    parser.add_argument("--people", type=int, default=16, help="in the pool")
    parser.add_argument("--cohorts", type=int, default=100)
    parser.add_argument("--keep", type=Path, help="a folder to keep the analyses in, and reuse")
    arguments, pools, met = parser.parse_args(), {}, []
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        for condition, suited in CONDITIONS.items():
            methods = [method for method in suited if method in (arguments.method or OPTIONS)]
            people = range(arguments.people)
            pools[condition] = [analyse(condition, person, methods, folder) for person in people]
            for method in methods:
                usual, other = ([one[method] for one in pools[c]] for c in ("none", condition))
                met.append(report(method, condition, usual, other, arguments.cohorts))
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
