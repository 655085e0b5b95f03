import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

from analysis.measures import Curve
from analysis.study.averages import SITES, at_common_sites
from analysis.study.design import Key
from rig.body.electrodes import site_position
from support.studies import described, entry, result_of

DELAY, PEAK = Key("delay_ms", "contralateral"), Key("equalised_peak")
BETWEEN = "stroke vs control"


def test_the_published_delays_give_the_published_p_however_often_people_came(shared_data):
    rows = pd.read_csv(shared_data / "published" / "mplv.tsv", sep="\t", encoding="utf-8")
    entries = [
        entry(f"P{row.Index}", row.group, {DELAY: row.delay_ms + visit - 1}, visit)
        for row in rows.itertuples()
        for visit in (1, 2, 3)
    ]
    (finding,) = described("mplv", entries).findings
    assert finding.shown
    assert finding.p_value == pytest.approx(0.00005, abs=0.00001)


@pytest.mark.parametrize(
    ("groups", "delays", "shown", "words"),
    [
        (("control", "stroke"), (80, 82, 30, 33), False, "opposite to the paper"),
        (("control", "stroke"), (30, 80, 33, 82), False, "is compatible with the data"),
        (("control", "stroke"), (30, 32, None, 80), None, "could not be tested"),
        (("sham", "therapy"), (30, 32, 80, 83), None, "not a test of the paper's finding"),
    ],
)
def test_only_the_papers_difference_counts_as_its_finding(groups, delays, shown, words):
    entries = [entry(f"P{n}", groups[n // 2], {DELAY: delay}) for n, delay in enumerate(delays)]
    (finding,) = described("mplv", entries).findings
    assert finding.shown is shown
    assert words in finding.text


def test_the_published_erd_table_gives_all_five_published_anovas(shared_data):
    rows = pd.read_csv(shared_data / "published" / "erd.tsv", sep="\t", encoding="utf-8")
    keys = Key("peak_erd_percent"), Key("cross_validated_erd_percent")
    entries = [
        entry(
            f"P{row.Index}",
            row.group,
            dict.fromkeys(keys, row.peak_erd_percent),
            side="right" if row.arm == "dominant" else "left",
        )
        for row in rows.itertuples()
    ]
    section = described("erd", entries)
    published = {
        BETWEEN: 0.044,
        f"{BETWEEN}, dominant arm": 0.094,
        f"{BETWEEN}, non-dominant arm": 0.023,
        "control, between arms": 0.008,
        "stroke, between arms": 0.019,
    }
    found = {name: result_of(section, keys[0], name).p_value for name in published}
    assert found == pytest.approx(published, abs=0.001)
    two_way = ols("peak_erd_percent ~ group + arm", rows).fit().pvalues["group[T.stroke]"]
    assert (section.findings[0].shown, section.findings[0].p_value) == (
        True,
        pytest.approx(two_way),
    )


@pytest.fixture(scope="module")
def recovering():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        [(f"S{n}", v) for n in range(4) for v in (1, 2, 3)], columns=["id", "visit"]
    )
    rows["score"] = 15 * rows["visit"] + rng.normal(0, 4, 12)
    rows["peak"] = 0.04 * rows["visit"] + rng.normal(0, 0.01, 12)
    entries = [
        entry(row.id, "stroke", {PEAK: row.peak}, row.visit, fugl_meyer=row.score)
        for row in rows.itertuples()
    ]
    controls = [0.05, 0.07, 0.06]
    entries += [entry(f"C{n}", "control", {PEAK: peak}) for n, peak in enumerate(controls)]
    return rows, controls, described("multitaper", entries)


def test_recovery_is_tested_as_krauth_did_and_controls_meet_only_the_last_visit(recovering):
    rows, controls, section = recovering
    assert section.findings[0].shown
    means = rows.groupby("visit")["peak"].mean()
    assert section.findings[0].estimate == pytest.approx(means[3] - means[1])
    friedman = result_of(section, PEAK, "stroke", "friedman")
    assert friedman.p_value == pytest.approx(0.018, abs=0.001)  # the paper's χ² of 8
    follow_up = result_of(section, PEAK, "stroke: visit 1 vs visit 3", "rank-sum")
    assert follow_up.p_value == pytest.approx(0.029, abs=0.001)
    expected = stats.f_oneway(controls, rows.query("visit == 3")["peak"])
    assert result_of(section, PEAK, BETWEEN).p_value == pytest.approx(expected.pvalue)
    sizes = section.tables["sample_size"][1]
    assert sizes["participants_per_group"][sizes["to_detect"].str.contains("one SD")].item() == 17


def test_every_test_that_pools_visits_says_so_and_has_one_beside_it_that_does_not(recovering):
    rows, _, section = recovering
    pooled = result_of(section, PEAK, "stroke, all visits pooled")
    assert pooled.statistic == pytest.approx(stats.pearsonr(rows["score"], rows["peak"]).statistic)
    within = result_of(section, PEAK, "stroke, within participants")
    fit = ols("peak ~ id + score", rows).fit()
    assert (within.p_value, *within.df) == pytest.approx((fit.pvalues["score"], fit.df_resid))
    for test in (test for test in section.tests if test.result):
        largest = max((group.n for group in test.result.groups), default=0)
        assert test.pools_visits == (largest > 4 or test.result.test == "rank-sum")


@pytest.mark.parametrize(
    ("group", "side", "lesion", "expected"),
    [
        ("stroke", "left", "right", "C3"),
        ("stroke", "right", "left", "C4"),
        ("stroke", "right", "right", "C3"),
        ("control", "left", None, "C3"),
        ("control", "right", None, "C4"),
    ],
)
def test_scalp_maps_are_mirrored_by_the_lesion_and_else_by_the_arm(group, side, lesion, expected):
    sites = ["C3", "Cz", "C4"]
    curve = Curve.over_scalp("scalp", [0, 0, 1], sites, np.array([*map(site_position, sites)]))
    session = entry("P", group, side=side, lesion_side=lesion).session
    found = pd.Series(at_common_sites(curve, session), SITES).dropna()
    assert found.to_dict() == {site: float(site == expected) for site in ("C3", "Cz", "C4")}


def test_pixels_are_counted_where_a_loss_was_planted_and_ancova_matches_statsmodels():
    rng, key = np.random.default_rng(0), Key("gamma_coherence", "central", "biceps")
    axes = {"time_s": [0.0, 0.4, 0.8], "frequency_hz": np.arange(20.0, 40)}
    planted = {"central": (axes["frequency_hz"] >= 35) | (axes["frequency_hz"] < 22), "frontal": 0}
    people = pd.DataFrame({"group": ["control", "stroke"] * 6, "power": rng.uniform(1, 2, 12)})
    people["gamma"] = 0.1 * people["power"] + 0.1 * (people["group"] == "control")
    people["gamma"] += rng.normal(0, 0.02, 12)
    entries = []
    for row in people.itertuples():
        curves, critical = [], np.full((3, 20), 0.15)
        critical[0] = 0.07 if row.group == "control" else 0.15
        for region, lost in planted.items():
            values = rng.normal(0.1, 0.01, (3, 20)) + 0.1 * lost * (row.group == "control")
            for name, own in (("time_frequency", values), ("time_frequency_critical", critical)):
                curves.append(Curve(name, own, axes, region=region, muscle="biceps"))
        keys = key, key._replace(region="frontal"), Key("gamma_coherence")
        own = dict.fromkeys(keys, row.gamma) | {Key("gamma_eeg_power", "central"): row.power}
        entries.append(entry(f"P{row.Index}", row.group, own, curves=curves))
        entries[-1].settings = {"gamma_band_hz": [30, 40]}
    section = described("ar-coherence", entries)
    central, frontal = section.tables["pixels"][1].to_dict("records")
    (warning,) = (text for text in section.warnings if "chance itself differs" in text)
    assert "a third at 0.00 s," in warning
    assert 21 <= central["lower"] <= 23
    assert 15 <= central["gamma_lower"] <= 17 and central["gamma_pixels"] == 30
    assert (central["pixels"], frontal["lower"], frontal["higher"]) == (60, 0, 0)
    expected = ols("gamma ~ group + power", people).fit().pvalues["group[T.stroke]"]
    assert result_of(section, key, BETWEEN, "ancova").p_value == pytest.approx(expected)
    assert section.findings[0].shown


def test_overlap_is_tested_by_welch_on_the_pair_that_most_sessions_have():
    usual, other = (Key("headline_overlap", "", pair) for pair in ("a + b", "a + c"))
    values = [0.1, 0.12, 0.15, 0.11, 0.5, 0.9, 0.7]
    entries = [entry("X", "stroke", {other: 0.0})]
    entries += [
        entry(f"P{n}", ["control", "stroke"][n > 3], {usual: v}) for n, v in enumerate(values)
    ]
    (finding,) = described("overlap", entries).findings
    expected = stats.ttest_ind(values[4:], values[:4], equal_var=False)
    assert finding.shown and finding.estimate_ci == pytest.approx(expected.confidence_interval())
