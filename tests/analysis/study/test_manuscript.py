"""What a study writes beside its answers, from sessions whose values are given."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import cortirig
from analysis.measures import Curve
from analysis.stats import compare
from analysis.study.average_figures import add_averages
from analysis.study.design import Key
from analysis.study.manuscript import figures
from analysis.study.manuscript.methods import merged
from analysis.study.output import write_study
from analysis.study.reliability import add_split_halves
from rig.body.electrodes import site_position
from rig.system.progress import no_progress
from support.studies import OPPOSITE, described, draw_nothing, entry, studied

PEAK = Key("equalised_peak")
SITES = ["FC3", "C3", "CP3", "C5", "Cz", "FC4", "C4", "CP4", "C6"]
PLAN = (
    'retest = [1, 2]\n[[questions]]\nmeasure = "multitaper.equalised_peak"\nbetween = "group"\n'
    'within = "visit"\ncovariates = ["age"]\n'
)


def study_in(folder, shift=0.0):
    """Five controls and five patients, twice. Patients have less over the lesioned hemisphere."""
    rng, entries = np.random.default_rng(0), []
    table = "id,visit,group,age,fma_wrist,name\nX,1,stroke,99,,Secret\n"
    for n in range(10):
        group, side = ("control", "stroke")[n // 5], ("left", "right")[n % 2]
        is_opposite = np.array([s[-1] in ("35" if side == "right" else "46") for s in SITES])
        for visit in (1, 2):
            values = rng.normal(0.2, 0.01, len(SITES)) - 0.1 * is_opposite * (group == "stroke")
            curves = [
                Curve.over_scalp(
                    "scalp_beta", values, SITES, np.array([*map(site_position, SITES)])
                ),
                Curve("spectrum", rng.normal(size=9), {"frequency_hz": np.arange(9.0)}),
            ]
            peak = {PEAK: 0.1 + n / 50 + rng.normal(0, 0.01) + shift}
            lesion = OPPOSITE[side] if group == "stroke" else None
            entries.append(entry(f"P{n}", group, peak, visit, side, 50, curves, lesion_side=lesion))
            table += (
                f"P{n},{visit},{group},{50 + n * n % 7},{n + visit**2 + n % 3 * visit},Secret\n"
            )
    return studied(folder, entries, PLAN, table, "multitaper")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manuscript")
    study = study_in(folder)
    with pytest.MonkeyPatch.context() as patch:
        draw_nothing(patch)
        return study, folder, write_study(study, folder, no_progress)


def read(folder, name):
    return pd.read_csv(folder / name, encoding="utf-8-sig")


def test_everybody_is_in_the_flow_and_only_wanted_columns_are_shown(written):
    _, folder, content = written
    assert [(row["enrolled"], row["analysed"]) for row in content["flow"]] == [(5, 5), (6, 5)]
    lost = read(folder, "manuscript/flow.csv").dropna(subset="reason")
    assert lost[["participant", "reason"]].to_numpy().tolist() == [["X", "There is no recording."]]
    ages = read(folder, "manuscript/participants.csv").query("characteristic == 'age'")
    assert ages["mean"].tolist() == pytest.approx([51.8, 52.0])
    texts = (path.read_text("utf-8") for path in folder.rglob("*.*") if path.stem != "participants")
    assert not any("Secret" in text for text in texts)


def test_maps_are_mirrored_before_they_are_averaged_and_tested(written):
    _, folder, _ = written
    means = read(folder, "tables/multitaper_averages.csv").query("group == 'stroke' and level == 2")
    means = means.set_index("site")["mean"]
    assert (means["C3"], means["C4"]) == pytest.approx((0.1, 0.2), abs=0.015)
    found = read(folder, "tables/multitaper_clusters.csv").query("p_value <= 0.05")
    assert [set(sites.split()) for sites in found["sites"]] == [set(SITES[:4])]


def test_reliability_is_of_each_group_alone_and_the_wrist_score_is_followed(written):
    _, folder, content = written
    where = ["measure=equalised_peak", "group=stroke"]
    expected = compare(folder / "measures.csv", "value", within="visit", test="icc", where=where)
    control, stroke = content["reliability"]
    assert (control["n"], stroke["icc"]) == (5, pytest.approx(expected.estimate))
    assert content["analyses"]["multitaper"]["findings"][0]["applies"] is False  # it is a retest
    assert "Correlation with the fma wrist" in {test["family"] for test in content["tests"]}
    assert all(test["estimate_low"] is not None for test in content["tests"] if test["p_value"])


def test_a_rerun_keeps_the_earlier_record_and_removes_stale_files(tmp_path, monkeypatch):
    draw_nothing(monkeypatch)
    monkeypatch.setattr("analysis.study.results.add_averages", lambda section: None)
    study = study_in(tmp_path)
    first = write_study(study, tmp_path, no_progress)
    before = (tmp_path / "measures.csv").read_bytes()
    assert write_study(study, tmp_path, no_progress)["record"] == first["record"]
    study = study_in(tmp_path, shift=1)
    study.questions, study.reliability = [], []
    second = write_study(study, tmp_path, no_progress)
    assert [each["record"][:11] for each in (first, second)] == ["records/001", "records/002"]
    assert (tmp_path / first["record"] / "measures.csv").read_bytes() == before
    record = json.loads((tmp_path / first["record"] / "record.json").read_text("utf-8"))
    assert record["questions"] == first["questions"] and "numpy" in record["versions"]
    assert not any((tmp_path / name).exists() for name in {*first["files"]} - {*second["files"]})
    assert cortirig.load_study(tmp_path).measures["value"].min() > 1


def test_split_halves_say_how_many_trials_are_needed():
    """One trial's noise has the variance of the people, so n trials give an ICC of n / (n + 1)."""
    rng, entries = np.random.default_rng(0), [entry(f"P{n}", "a", {PEAK: 1}) for n in range(300)]
    section, halves = described("multitaper", entries), {}
    for each, own in zip(entries, rng.normal(size=300), strict=True):
        rows = [(n, half, own + rng.normal() / n**0.5) for n in (1, 4) for half in (0, 1)]
        halves[each] = {"values": [[n, half, *PEAK[:3], value] for n, half, value in rows]}
    add_split_halves(section, halves, [PEAK], one_muscle=True)
    table = section.tables["split_half"][1]
    assert table["icc"].tolist() == pytest.approx([0.5, 0.8], abs=0.07)
    assert table["trials_needed"].tolist() == pytest.approx([4, 4], abs=1)


def test_figures_have_a_journals_width(written):
    plots = {plot.name: plot for plot in written[0].sections[0].plots}
    for name in ("bland_altman", "spectrum"):
        figure = figures.render(plots[name], 1, "a.svg")
        in_pdf = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", figure.pdf)[1]
        in_svg = re.search(rb'width="([\d.]+)pt"', figure.drawing.svg)[1]
        assert figure.width_mm in (85, 130, 180)
        assert [float(in_pdf), float(in_svg)] == pytest.approx([figure.width_mm / 25.4 * 72] * 2)


def test_the_sessions_methods_become_one_text():
    texts = [
        f"We follow Fu et al. 2006 at C3. Of {n} epochs of 0.5 s, 40 were used.{more} It ends."
        for n, more in ((44, ""), (120, " Blinks were removed."), (50, ""))
    ]
    assert merged(texts) == (
        "We follow Fu et al. 2006 at C3. Of [44 to 120] epochs of 0.5 s, 40 were used. Blinks "
        "were removed [in 1 of 3 sessions]. It ends."
    )


def test_two_arms_that_work_alike_do_not_get_different_maps():
    rng, entries, positions = np.random.default_rng(2), [], np.array([*map(site_position, SITES)])
    for n in range(8):
        for side in ("left", "right"):
            is_opposite = np.array([s[-1] in ("35" if side == "right" else "46") for s in SITES])
            values = rng.normal(0.1, 0.01, len(SITES)) + 0.2 * is_opposite
            curves = [Curve.over_scalp("scalp_beta", values, SITES, positions)]
            facts = {"curves": curves, "lesion_side": ("left", "right")[n % 2]}
            entries.append(entry(f"P{n}", "stroke", {PEAK: rng.normal()}, side=side, **facts))
    section = described("multitaper", entries)
    add_averages(section)
    means = section.tables["averages"][1].query("site == 'C3' and factor == 'arm'")
    assert means["mean"].tolist() == pytest.approx([0.3, 0.3], abs=0.015)
    assert "opposite the tested arm is on the left" in section.plots[-1].caption
    assert section.tables["clusters"][1]["p_value"].min() > 0.05


def test_a_score_that_is_asked_about_has_its_reliability(tmp_path):
    scores = {"P1": (20, 22), "P2": (31, 30), "P3": (44, 47), "P4": (12, 12)}
    table = "id,visit,ARAT\n" + "".join(
        f"{person},{visit},{value}\n"
        for person, own in scores.items()
        for visit, value in zip(("baseline", "pre"), own, strict=True)
    )
    plan = 'retest = [1, 2]\n[[questions]]\nmeasure = "ARAT"\nwithin = "visit"\n'
    (row,) = studied(tmp_path, [entry("P1", None, {PEAK: 1.0})], plan, table).reliability
    expected = compare(tmp_path / "participants.csv", "arat", within="visit", test="icc")
    assert (row["icc"], row["bias"]) == pytest.approx((expected.estimate, 1.0))
    assert row["text"].startswith("ARAT, in all: ICC")
