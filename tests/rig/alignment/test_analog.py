import numpy as np
import pytest

from rig.alignment import CannotAlignError, match_signals
from support.clocks import Device, reaches


def record(rng, angle, device, gain=1.0, noise_deg=0.05):
    times = device.true_times(np.arange(device.samples))
    mains = 0.2 * np.sin(2 * np.pi * 50 * times)
    return gain * (angle(times) + mains + rng.normal(0, noise_deg, len(times)))


@pytest.mark.parametrize(("rate", "gain"), [(1000, 1e-3), (200, -40.0)])
def test_a_goniometer_ties_drifting_clocks_whatever_its_gain_sign_and_rate(rate, gain):
    rng = np.random.default_rng(0)
    angle = reaches(rng, 600)
    angle_with_rest = lambda t: angle(np.where((t > 240) & (t < 360), 240, t))  # noqa: E731
    a, b = Device("a", 1000, 600, 100), Device("b", rate, 540, -100, start=33.3)
    match = match_signals(
        record(rng, angle_with_rest, a), a.rate, record(rng, angle_with_rest, b, gain), b.rate
    )
    samples = np.arange(50_000, 560_000, 1000)
    found = b.true_times(match.fit(samples / a.rate) * b.rate)
    assert np.abs(found - a.true_times(samples)).max() < 0.0005


def test_identical_evenly_spaced_movements_are_refused_unless_a_prior_decides():
    rng = np.random.default_rng(1)
    angle = reaches(rng, 200, every_s=10, jitter_s=0)
    a, b = Device("a", 500, 200), Device("b", 500, 170, start=12.0)
    signals = record(rng, angle, a), 500, record(rng, angle, b), 500
    with pytest.raises(CannotAlignError, match="repeats itself"):
        match_signals(*signals)
    assert match_signals(*signals, prior_offset_s=-11.5).fit(100.0) == pytest.approx(88, abs=0.001)


@pytest.mark.parametrize("seconds", [50, 90, 300])
def test_another_session_of_the_same_task_is_refused(seconds):
    device = Device("a", 200, seconds)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, b = (record(rng, reaches(rng, seconds), device) for _ in range(2))
        with pytest.raises(CannotAlignError):
            match_signals(a, 200, b, 200)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (np.zeros(20_000), "flat"),
        (np.full(20_000, np.nan), "under 4 s"),
        (np.random.default_rng(0).normal(size=20_000), "same movements"),
    ],
)
def test_a_channel_without_the_movements_is_refused(other, reason):
    rng = np.random.default_rng(2)
    with pytest.raises(CannotAlignError, match=reason):
        match_signals(record(rng, reaches(rng, 100), Device("a", 200, 100)), 200, other, 200)
