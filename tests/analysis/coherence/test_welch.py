import numpy as np
import pytest
from scipy import signal

from analysis.coherence import RunningCoherence, welch_coherence
from rig.errors import CortirigError


def pair(seed=0, samples=6000, lag=5):
    a, noise = np.random.default_rng(seed).standard_normal((2, samples))
    return a + 3, np.roll(a, lag) + noise - 7


@pytest.mark.parametrize(
    ("samples", "shared", "window"), [(200, 0, "hann"), (200, 100, "hamming"), (125, 0, "boxcar")]
)
def test_coherence_phase_and_power_are_scipys(samples, shared, window):
    a, b = pair()
    found = welch_coherence(a, b, 200, samples / 200, shared / samples, window)
    options = {"fs": 200, "window": window, "nperseg": samples, "noverlap": shared}
    frequencies, expected = signal.coherence(a, b, **options)
    np.testing.assert_allclose(found.frequencies_hz, frequencies)
    np.testing.assert_allclose(found.coherence[1:], expected[1:], atol=1e-9)
    np.testing.assert_allclose(found.cross, signal.csd(a, b, **options)[1], atol=1e-12)
    np.testing.assert_allclose(found.power_b, signal.welch(b, **options)[1], atol=1e-12)


def test_coherence_is_squared():
    """Equal parts of signal and noise share half their variance."""
    assert welch_coherence(*pair(lag=0), 100).coherence.mean() == pytest.approx(0.5, abs=0.03)


def test_a_delay_shows_in_the_cumulant_and_the_phase():
    found = welch_coherence(*pair(lag=5), 200)
    lags_s, values, limit = found.cumulant()
    assert lags_s[values.argmax()] == pytest.approx(0.025)
    assert values.max() == pytest.approx(0.5**0.5, abs=0.03)
    assert values.max() > 10 * limit
    assert found.phase_deg[10] == pytest.approx(-90, abs=15)


@pytest.mark.parametrize("overlap", [0.0, 0.5, 0.75])
def test_noise_passes_the_limits_one_time_in_twenty(overlap):
    a, b = np.random.default_rng(1).standard_normal((2, 30 * 8192))
    found = welch_coherence(a, b, 8192, overlap=overlap)
    assert np.mean(found.coherence[1:-1] > found.limit()) == pytest.approx(0.05, abs=0.015)
    lags_s, values, limit = found.cumulant()
    assert np.mean(np.abs(values[np.abs(lags_s) < 0.1]) > limit) == pytest.approx(0.05, abs=0.025)


def test_the_limit_is_the_textbook_one():
    found = welch_coherence(*pair(samples=6100), 100)
    assert found.limit() == pytest.approx(1 - 0.05 ** (1 / 60))
    assert found.limit(bins=20) == pytest.approx(1 - (1 - 0.95 ** (1 / 20)) ** (1 / 60))


def test_no_segment_crosses_from_one_trial_into_the_next():
    a, b = (values.reshape(-1, 150) for values in pair())
    found = welch_coherence(a, b, 100)
    expected = signal.coherence(a[:, :100].ravel(), b[:, :100].ravel(), 100, "hann", 100, 0)[1]
    assert found.segments == 40
    np.testing.assert_allclose(found.coherence, expected, atol=1e-9)


def test_refused_data_leave_the_running_estimate_as_it_was():
    a, b = pair()
    running = RunningCoherence(100)
    running.add(a[:150], b[:150])
    running.add(a[:20], b[:20])
    with pytest.raises(CortirigError, match="fewer than two"):
        running.spectrum()
    with pytest.raises(CortirigError, match="NaN"):
        running.add(a, b * np.nan)
    with pytest.raises(CortirigError, match="shapes"):
        running.add(a, b[1:])
    running.add(a[100:], b[100:])
    np.testing.assert_allclose(running.spectrum().coherence, welch_coherence(a, b, 100).coherence)
