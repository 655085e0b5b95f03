import numpy as np
import pytest

from rig.alignment import CannotAlignError, fit_clock
from support.clocks import pulse_times


def true_map(x):
    return 500 + x * (1 + 200e-6) + 0.002 * np.sin(x / 150)


def points(seed, seconds=900, noise_s=0.0003):
    rng = np.random.default_rng(seed)
    x = pulse_times(rng, seconds)
    return rng, x, true_map(x) + rng.normal(0, noise_s, len(x))


def test_wander_is_followed_and_outliers_are_ignored():
    rng, x, y = points(0)
    y[rng.choice(len(x), 40, replace=False)] += rng.uniform(0.003, 0.5, 40)
    y[[0, -1]] += 0.2
    fit = fit_clock(x, y)
    assert fit.jumps == ()
    assert np.abs(fit(x) - true_map(x)).max() < 0.0002
    assert fit.residual_s == pytest.approx(0.0003, rel=0.15)


@pytest.mark.parametrize("size_s", [0.001, -0.002, 0.05, 30.0])
def test_a_jump_is_found_and_not_smoothed_over(size_s):
    _, x, y = points(1)
    fit = fit_clock(x, y + size_s * (x > 400))
    (jump,) = fit.jumps
    assert jump.size_s == pytest.approx(size_s, abs=0.0003)
    assert jump.after - 1.5 < 400 < jump.before + 1.5
    away = np.abs(x - 400) > 2
    assert np.abs(fit(x) - true_map(x) - size_s * (x > 400))[away].max() < 0.0002


def test_many_jumps_are_each_found():
    _, x, y = points(2)
    fit = fit_clock(x, y + 0.016 * (x // 45))
    assert [round(jump.size_s, 3) for jump in fit.jumps] == [0.016] * 19


def test_a_stretch_without_points_is_not_a_jump():
    _, x, y = points(3)
    kept = (x < 300) | (x > 600)
    assert fit_clock(x[kept], y[kept]).jumps == ()


def test_the_quick_wander_of_a_ceramic_resonator_is_not_a_jump():
    _, x, y = points(4)
    wander = 0.004 * np.sin(x / 30)
    fit = fit_clock(x, y + wander)
    assert fit.jumps == ()
    assert np.abs(fit(x) - true_map(x) - wander).max() < 0.0005


def test_one_point_gives_an_offset_and_none_is_refused():
    assert fit_clock([2.0], [12.0])([0.0, 5.0]) == pytest.approx([10.0, 15.0])
    with pytest.raises(CannotAlignError):
        fit_clock([np.nan], [1.0])
