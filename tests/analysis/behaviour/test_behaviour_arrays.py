import numpy as np
import pytest

from analysis.behaviour import force_cv, sparc
from analysis.behaviour.estimate import find_movement


def minimum_jerk(times_s, duration_s):
    share = np.clip(times_s / duration_s, 0, 1)
    return 10 * share**3 - 15 * share**4 + 6 * share**5


def test_sparc_has_its_published_values():
    times_s = np.arange(-1, 1, 0.01)
    assert sparc(np.exp(-5 * times_s**2), 100) == pytest.approx(-1.41403, abs=1e-5)
    for duration_s in (0.5, 1, 2):
        share = np.arange(0, duration_s, 0.01) / duration_s
        assert sparc(share**2 * (1 - share) ** 2, 100) == pytest.approx(-1.4058, abs=2e-3)


def test_a_reach_is_followed_beyond_the_edge_of_its_target():
    times_s = np.arange(-0.5, 2, 1 / 200)
    path_m = np.outer(0.14 * minimum_jerk(times_s, 1), [0, 1])
    onset, enters = np.searchsorted(path_m[:, 1], [0.005, 0.125])
    movement = find_movement(path_m, 200, onset, enters, 10)
    assert movement.speed_m_s.max() == pytest.approx(1.875 * 0.14, rel=1e-3)
    assert sparc(movement.speed_m_s, 200) == pytest.approx(-1.4058, abs=0.02)
    assert (movement.speed_peaks, movement.path_ratio) == (1, pytest.approx(1))


def test_a_reach_in_two_parts_is_less_smooth_and_longer():
    times_s = np.arange(-0.5, 3, 1 / 200)
    path_m = 0.1 * np.column_stack([minimum_jerk(times_s, 0.8), minimum_jerk(times_s - 0.8, 0.8)])
    movement = find_movement(path_m, 200, 130, 390, 10)
    assert sparc(movement.speed_m_s, 200) < -1.7
    assert (movement.speed_peaks, movement.path_ratio) == (2, pytest.approx(2**0.5, rel=0.01))


def test_steadiness_ignores_a_drift_and_needs_a_positive_force():
    times_s = np.arange(5000) / 500
    force_n = 50 + 0.8 * (times_s - 5) + 2 * np.cos(2 * np.pi * 3 * times_s)
    assert force_cv(force_n) == pytest.approx(2 / np.sqrt(2) / 50, rel=1e-3)
    assert np.isnan(force_cv(-force_n))
