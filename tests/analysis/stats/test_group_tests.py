import numpy as np
import pandas as pd
import pytest
from scipy import stats as scipy_stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.power import TTestIndPower

from analysis import stats

A = np.array([4.1, 5.3, 6.0, 4.4, 5.9, 5.2])
B = np.array([6.5, 9.8, 5.1, 8.4, 12.0, 7.7])


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        (stats.student_t, scipy_stats.ttest_ind(B[:5], A)),
        (stats.welch_t, scipy_stats.ttest_ind(B[:5], A, equal_var=False)),
        (stats.paired_t, scipy_stats.ttest_rel(B[:5], A[:5])),
    ],
)
def test_t_tests_agree_with_scipy_and_count_what_is_missing(test, expected):
    result = test({"a": A, "b": [*B[:5], np.nan]})
    assert (result.statistic, result.p_value) == pytest.approx(tuple(expected))
    assert result.df == pytest.approx((expected.df,))
    assert result.estimate_ci == pytest.approx(tuple(expected.confidence_interval()))
    assert "1 of 6" in result.warnings[0]


def test_effect_sizes_of_a_worked_example():
    groups = {"a": [1, 2, 3], "b": [3, 4, 5]}
    assert stats.student_t(groups).effect_size == pytest.approx(2)
    assert stats.anova(groups).effect_size == pytest.approx(6 / 10)
    assert stats.paired_t({"a": [0, 0, 0], "b": [1, 2, 3]}).effect_size == pytest.approx(2)


def test_anova_warns_when_levene_finds_unequal_variances():
    groups = {"a": np.tile(A, 2), "b": np.tile(B, 2)}
    result = stats.anova(groups)
    expected = scipy_stats.levene(*groups.values(), center="mean")
    assert result.related["levene"].p_value == pytest.approx(expected.pvalue)
    assert result.p_value == pytest.approx(stats.student_t(groups).p_value)
    assert "variances differ" in result.warnings[0]


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_ancova_agrees_with_a_type_two_table_in_any_unit(scale):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"g": np.repeat(["a", "b", "c"], [7, 9, 8]), "x": rng.normal(size=24)})
    frame["y"] = frame.x + (frame.g == "b") + rng.normal(size=24)
    main = anova_lm(ols("y ~ g + x", frame).fit(), typ=2)["PR(>F)"]
    crossed = anova_lm(ols("y ~ g * x", frame).fit(), typ=2)["PR(>F)"]
    result = stats.compare(frame.assign(x=frame.x * scale), "y", "g", test="ancova", covariate="x")
    assert result.p_value == pytest.approx(main["g"])
    assert result.related["covariate"].p_value == pytest.approx(main["x"])
    assert result.related["interaction"].p_value == pytest.approx(crossed["g:x"])


def test_four_patients_who_all_improve_give_krauths_figures():
    result = stats.friedman({"1": [4, 4, 20, 26], "2": [22, 30, 45, 50], "3": [55, 58, 60, 65]})
    assert result.summary() == "χ²(2) = 8.00, p = 0.018, Kendall's W = 1.00"
    assert result.related["1 vs 3, rank-sum"].p_value == pytest.approx(2 / 70)
    assert result.related["1 vs 3, signed-rank"].p_value == pytest.approx(2 / 16)
    assert result.related["1 vs 3, signed-rank"].p_adjusted == pytest.approx(3 * 2 / 16)


def test_pearson_follows_its_formula():
    result = stats.pearson([1, 2, 3, 4, np.nan], [1, 3, 2, 4, 9])
    assert (result.statistic, result.p_value) == pytest.approx((0.8, 0.2))


def test_an_effect_of_one_sd_needs_17_per_group():
    assert stats.sample_size(1.0) == 17
    for effect, power in [(0.2, 0.8), (0.5, 0.9), (2.0, 0.95)]:
        expected = TTestIndPower().solve_power(effect, alpha=0.05, power=power)
        assert stats.sample_size(-effect, power) == np.ceil(expected)
    assert stats.sample_size(50) == 2


def test_benjamini_hochberg_of_a_worked_example():
    q = stats.benjamini_hochberg([[0.01, 0.04], [0.03, np.nan]])
    np.testing.assert_allclose(q, [[0.03, 0.04], [0.04, np.nan]])


def test_pixelwise_tests_find_a_patch_and_little_else():
    rng = np.random.default_rng(2)
    first, second = rng.normal(size=(8, 30, 40)), rng.normal(size=(21, 30, 40))
    assert not stats.pixelwise_t(first, second).significant.any()
    second[:, :5, :10] += 3
    expected = scipy_stats.ttest_ind(second, first)
    first[:, -1, 0], second[:, -1, 0], first[:, -1, 1] = 0.1, 0.1, np.nan
    result = stats.pixelwise_t(first, second)
    np.testing.assert_allclose(result.p_values[:-1], expected.pvalue[:-1])
    assert np.isnan(result.t[-1, :2]).all()
    assert result.significant[:5, :10].all()
    assert result.significant.sum() <= 56


@pytest.mark.parametrize(
    ("test", "groups", "message"),
    [
        (stats.student_t, {"a": A, "b": [1.0]}, "b has 1"),
        (stats.student_t, {"a": A, "b": B, "c": B}, "there are 3: a, b, c"),
        (stats.welch_t, {"a": [0.1] * 3, "b": [0.2] * 3}, "values that vary"),
        (stats.paired_t, {"a": A, "b": A + 1}, "values that vary"),
        (stats.paired_t, {"a": A, "b": B[:3]}, "the same participants"),
        (stats.friedman, {"a": A, "b": B}, "three or more"),
        (stats.friedman, {"a": A, "b": A, "c": A}, "values that vary"),
        (stats.anova, {"a": A}, "there are 1"),
    ],
)
def test_data_that_cannot_support_a_test_are_refused(test, groups, message):
    with pytest.raises(stats.CannotTestError, match=message):
        test(groups)


def test_rank_tests_give_the_shift_and_interval_of_rs_wilcox_test():
    groups = {
        "a": [1.1, 2.7, 3.2, 4.9, 5.3, 6.05, 9.4],
        "b": [2.2, 6.9, 4.4, 9.35, 8.1, 12.3, 8.95],
    }
    expected = {stats.rank_sum: (3.2, -1, 6.65), stats.signed_rank: (2.7875, 0.375, 5.225)}
    for test, values in expected.items():
        assert (test(groups).estimate, *test(groups).estimate_ci) == pytest.approx(values)
        assert test({name: own[:3] for name, own in groups.items()}).estimate_ci is None
