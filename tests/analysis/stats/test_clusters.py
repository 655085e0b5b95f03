import numpy as np
import pytest

from analysis.stats import CannotTestError
from analysis.stats.clusters import cluster_test


@pytest.mark.parametrize("paired", [False, True])
def test_a_planted_stretch_is_found_around_points_that_somebody_lacks(paired):
    first, second = np.random.default_rng(0).normal(size=(2, 8, 40))
    second[:, 20:30] -= 4
    first[0, :5] = np.nan
    (found,) = (each for each in cluster_test(first, second, paired) if each.p_value <= 0.05)
    assert found.mass < 0 and set(range(20, 30)) <= set(found.points) <= set(range(18, 32))


def test_three_against_three_is_not_called_a_test():
    with pytest.raises(CannotTestError, match="too few"):
        cluster_test(*np.random.default_rng(0).normal(size=(2, 3, 10)), paired=False)
