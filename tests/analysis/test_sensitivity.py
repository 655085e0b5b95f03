import numpy as np
import pytest

from analysis.sensitivity import coherence_power, detectable_coherence, detectable_length


@pytest.mark.parametrize(
    ("coherence", "segments", "tests"),
    [(0.01, 480, 1), (0.05, 94, 1), (0.02, 417, 16), (0.1, 80, 16)],
)
def test_the_detectable_coherence_is_that_of_the_exact_tables(coherence, segments, tests):
    limit = 1 - (0.05 / tests) ** (1 / (segments - 1))
    assert detectable_coherence(segments, limit).value == pytest.approx(coherence, rel=0.015)


def test_what_is_said_to_be_detectable_is_found_four_times_in_five():
    rng, limit = np.random.default_rng(0), 0.3
    coherence = detectable_coherence(20, limit).value
    x, noise = rng.normal(size=(2, 5000, 20, 2)) @ [1, 1j]
    y = np.sqrt(coherence) * x + np.sqrt(1 - coherence) * noise
    estimates = abs((x * y.conj()).sum(1)) ** 2 / (abs(x) ** 2).sum(1) / (abs(y) ** 2).sum(1)
    assert np.mean(estimates > limit) == pytest.approx(0.8, abs=0.02)
    assert np.mean(abs(detectable_length(1.0, 3.0) + x) > 3) == pytest.approx(0.8, abs=0.02)
    assert coherence_power(1e-12, 20, limit) == pytest.approx((1 - limit) ** 19)


def test_too_few_segments_promise_nothing():
    assert "too few data" in detectable_coherence(2, 0.9999).sentence
