from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats as scipy_stats
from statsmodels.formula.api import ols

from analysis import stats
from rig.errors import CortirigError

REFERENCE = Path(__file__).parent / "lmertest"
TABLES = pd.read_csv(REFERENCE / "tables.csv", encoding="utf-8")
EXPECTED = pd.read_csv(REFERENCE / "expected.csv", encoding="utf-8").groupby(["table", "model"])


def table(name):
    return TABLES[TABLES["table"] == name].copy()


def mixed(rows, group="group", **options):
    return stats.compare(rows, "value", group, within="visit", test="mixed", **options)


@pytest.mark.parametrize(("name", "model"), list(EXPECTED.groups))
def test_every_test_agrees_with_lmertest(name, model):
    expected = EXPECTED.get_group((name, model)).set_index("term")
    found = mixed(
        table(name), "group" if "group" in model else None, covariate=model.split(" + ")[1:]
    )
    ours = {each.term: (each.statistic, each.df[1], each.p_value) for each in found.effects}
    ours["contrast"] = (found.statistic, found.df[0], found.p_value)
    assert ours.keys() == set(expected.index)
    for term, row in expected.iterrows():
        assert ours[term] == pytest.approx((row.statistic, row.df, row.p_value), rel=1e-4), term
    assert found.estimate == pytest.approx(expected.estimate["contrast"], rel=1e-5)
    assert found.singular == expected.singular.all() == ("singular" in " ".join(found.warnings))


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e6, 0), (1, 1e5)])
def test_the_unit_does_not_matter(scale, offset):
    rows = table("missing")
    scaled = rows.assign(value=rows.value * scale + offset, age=rows.age * scale)
    usual, found = (mixed(each, covariate="age") for each in (rows, scaled))
    assert (found.estimate / scale, found.p_value) == pytest.approx(
        (usual.estimate, usual.p_value), rel=1e-4
    )


def test_two_complete_visits_give_the_paired_t_test_and_its_interval():
    rows = table("balanced").query("visit < 3")
    wide = rows.pivot(index="id", columns="visit", values="value")
    expected, found = scipy_stats.ttest_rel(wide[2], wide[1]), mixed(rows, None)
    assert (found.p_value, *found.estimate_ci) == pytest.approx(
        (expected.pvalue, *expected.confidence_interval()), rel=1e-5
    )


def test_one_row_each_gives_an_ordinary_regression():
    rows = table("three_groups").query("visit == 1")
    found = stats.MixedModel(rows, "value", "id", between="age", covariates=["group"]).contrast()
    expected = ols("value ~ age + group", rows).fit()
    assert (found.estimate, found.p_value, *found.interval()) == pytest.approx(
        (expected.params["age"], expected.pvalues["age"], *expected.conf_int().loc["age"])
    )


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda t: t.assign(value=t.age + t.visit), {}, "does not converge"),
        (lambda t: t.assign(value=3.0), {}, "fits every value exactly"),
        (lambda t: t.query("group == 'a' or visit < 3"), {}, "no value for group b at visit 3"),
        (lambda t: t.query("id in ['P01', 'P06']"), {}, "too few people"),
        (lambda t: t.assign(id=np.arange(len(t))), {}, "Nobody has a value at more than one"),
        (lambda t: pd.concat([t, t[:1]], ignore_index=True), {}, "P01 has a second row"),
        (lambda t: t.assign(age=[*t.age[1:], "6o"]), {"covariate": "age"}, "column age"),
        (lambda t: t, {"covariate": "visit"}, "named twice"),
    ],
)
def test_tables_that_cannot_be_fitted_say_why(change, options, words):
    with pytest.raises(CortirigError, match=words):
        mixed(change(table("balanced")), **options)


def test_people_without_a_covariate_are_named():
    rows = table("balanced")
    found = mixed(rows.assign(age=rows.age.where(rows.id != "P03")), covariate="age")
    assert "P03" not in found.participants
    assert found.warnings == ["Rows without age are left out, of P03."]


def test_the_icc_of_shrout_and_fleiss():
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    found = stats.icc(dict(zip("abcd", np.transpose(ratings), strict=True)))
    assert (found.estimate, *found.estimate_ci) == pytest.approx((0.290, 0.02, 0.76), abs=0.005)
    assert (found.consistency, *found.consistency_ci) == pytest.approx(
        (0.715, 0.34, 0.95), abs=0.005
    )
    sem = np.std(ratings, ddof=1) * np.sqrt(1 - 0.2898)
    assert (found.sem, found.smallest_detectable_change) == pytest.approx(
        (sem, 2.772 * sem), rel=1e-3
    )
    assert found.agreement.limits == pytest.approx((-1 - 1.96 * 2.8**0.5, -1 + 1.96 * 2.8**0.5))


# Cohen's tables, as R's pwr package computes them.
@pytest.mark.parametrize(
    ("effect", "options", "size"),
    [
        (0.5, {}, 64),
        (0.5, {"dropout": 0.2}, 80),
        (0.5, {"design": "paired"}, 34),
        (0.5, {"design": "interaction", "correlation": 0.875}, 17),
        (0.3, {"design": "correlation"}, 85),
        (0.5, {"design": "correlation"}, 29),
    ],
)
def test_sample_sizes(effect, options, size):
    assert stats.sample_size(effect, **options) == size
