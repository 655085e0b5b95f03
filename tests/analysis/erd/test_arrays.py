import numpy as np
import pytest
from scipy import signal

from analysis.erd.peak import Intervals, cross_validate, desynchronisation_p_value, find_peak
from analysis.erd.potential import find_potential
from analysis.erd.power import band_power, erd_percent, periodogram
from analysis.erd.scalp_muscle import muscle_band_power, tense_trials
from rig.errors import CortirigError
from support.reach_signals import background, rhythm

RATE = 100
INSIDE = slice(150, 350)


def intervals(rng, fall=0.0, trials=40, electrodes=8):
    """Rest and active epochs; electrode 3's 10.6 Hz rhythm loses `fall` of its power."""
    shape = (trials, electrodes, 500)
    parts = []
    for kept in (1, 1 - fall):
        mu = rhythm(rng, shape, RATE, 10.6, 0.5)
        mu[:, 3] *= np.sqrt(kept)
        parts.append(Intervals(mu + 0.5 * background(rng, shape, RATE), INSIDE))
    return parts


def test_a_fall_is_positive_and_no_rest_power_is_nan():
    np.testing.assert_allclose(erd_percent([4, 4, 0], [1, 6, 1]), [75, -50, np.nan])


def test_periodogram_equals_scipy():
    data = np.random.default_rng(0).normal(size=(3, 200)).cumsum(axis=1)
    frequencies, expected = signal.periodogram(data, RATE, nfft=1000, detrend="linear")
    np.testing.assert_allclose(periodogram(data, RATE, frequencies[80:121]), expected[:, 80:121])


def test_band_power_of_a_sine_is_its_mean_square():
    sine = 3 * np.sin(2 * np.pi * 10 * np.arange(800) / RATE)
    np.testing.assert_allclose(band_power(sine, RATE, (9, 11))[250:550], 4.5, rtol=0.01)
    assert band_power(sine, RATE, (19, 21))[250:550].max() < 1e-3


def test_peak_equals_a_transcription_of_the_paper():
    rest, active = intervals(np.random.default_rng(1), fall=0.5)
    falls = []
    for electrode in range(8):
        spectra = [
            signal.periodogram(part.data[:, electrode], RATE, nfft=1000, detrend="linear")[1]
            for part in (rest, active)
        ]
        falls.append((spectra[0].mean(axis=0) - spectra[1].mean(axis=0))[80:121])
    electrode = int(np.argmax([sum(fall) for fall in falls]))
    mu_hz = 8 + 0.1 * np.argmax(falls[electrode])
    b, a = signal.butter(2, [mu_hz - 1, mu_hz + 1], "bandpass", fs=RATE)
    m_ref, m_x = (
        np.mean([abs(signal.hilbert(signal.filtfilt(b, a, x))) ** 2 for x in epochs], axis=0)[
            INSIDE
        ]
        for epochs in (rest.epochs[:, electrode], active.epochs[:, electrode])
    )
    expected = 100 * (m_ref.mean() - m_x) / m_ref.mean()

    peak = find_peak(rest, active, RATE)
    assert (peak.electrode, peak.sample) == (electrode, 150 + expected.argmax())
    assert peak.frequency_hz == pytest.approx(mu_hz)
    assert peak.erd_percent == pytest.approx(expected.max(), abs=1e-6)
    np.testing.assert_allclose(peak.curve_percent[INSIDE], expected, atol=1e-6)


def test_planted_site_frequency_and_size_are_recovered():
    rest, active = intervals(np.random.default_rng(2), fall=0.6, trials=100)
    peak = find_peak(rest, active, RATE)
    assert peak.electrode == 3
    assert peak.frequency_hz == pytest.approx(10.6, abs=0.3)
    assert cross_validate(rest, active, RATE) == pytest.approx(60, abs=8)
    assert desynchronisation_p_value(rest, active, RATE) < 0.001
    fewer = Intervals(rest.epochs[:30], INSIDE)
    assert desynchronisation_p_value(fewer, active, RATE, paired=False) < 0.001


def test_the_published_peak_finds_erd_in_noise_but_cross_validation_does_not():
    rng = np.random.default_rng(3)
    sets = [intervals(rng, trials=30) for _ in range(10)]
    assert np.mean([find_peak(*each, RATE).erd_percent for each in sets]) > 25
    assert abs(np.mean([cross_validate(*each, RATE) for each in sets])) < 10


@pytest.mark.parametrize("paired", [True, False])
def test_noise_passes_the_test_about_one_time_in_twenty(paired):
    rng = np.random.default_rng(4)
    p_values = [
        desynchronisation_p_value(
            *intervals(rng, trials=10, electrodes=4), RATE, paired=paired, permutations=199, seed=i
        )
        for i in range(200)
    ]
    assert 0.02 <= np.mean(np.array(p_values) <= 0.05) <= 0.09


def test_power_that_rose_everywhere_is_no_desynchronisation():
    rest, _ = intervals(np.random.default_rng(5))
    louder = Intervals(2 * rest.epochs, INSIDE)
    assert find_peak(rest, louder, RATE) is None
    assert desynchronisation_p_value(rest, louder, RATE) > 0.9


def test_degenerate_intervals_are_refused():
    rest, active = intervals(np.random.default_rng(6))
    with pytest.raises(CortirigError, match="at least 6 rest"):
        find_peak(Intervals(rest.epochs[:5], INSIDE), active, RATE)
    with pytest.raises(CortirigError, match="half the sampling rate"):
        find_peak(rest, active, 24)
    with pytest.raises(CortirigError, match="cannot be pairs"):
        desynchronisation_p_value(Intervals(rest.epochs[:9], INSIDE), active, RATE)
    active.epochs[2, 1] = 0
    with pytest.raises(CortirigError, match="flat or not finite"):
        cross_validate(rest, active, RATE)


def test_muscle_band_power_counts_the_band_but_not_mains():
    t = np.arange(2000) / 1000
    data = 2 * np.sin(2 * np.pi * 65 * t) + 50 * np.sin(2 * np.pi * 50.02 * t) + 99 * np.sin(60 * t)
    assert muscle_band_power(data, 1000, mains_hz=[50]) == pytest.approx(2, rel=0.01)


def test_a_tense_trial_needs_the_watched_electrode_and_three_neighbours():
    power = np.ones((20, 6))
    power[0, :4] = power[1, :3] = power[2, 1:] = 9
    assert np.flatnonzero(tense_trials(power, {0: [1, 2, 3, 4, 5]})).tolist() == [0]


@pytest.mark.parametrize("start_s", [-1.5, -2.7, -4.0])
def test_the_start_of_a_planted_potential_is_found(start_s):
    times = np.arange(-800, 200) / RATE
    fall = np.interp(times, [start_s, 0, 0.5, 2], [0, -10, -25, 0])
    sessions = fall + 5 * background(np.random.default_rng(7), (12, 50, times.size), RATE)
    found = [find_potential(trials + 3000, times, RATE) for trials in sessions]
    errors_s = np.array([each.start_s for each in found]) - start_s
    assert abs(errors_s.mean()) < 0.15
    assert errors_s.std() < 0.35
    assert np.mean([each.amplitude_v for each in found]) == pytest.approx(-10, abs=1)


def test_noise_and_a_rise_seldom_pass_for_a_potential():
    rng, times = np.random.default_rng(8), np.arange(-800, 200) / RATE
    noise = [background(rng, (30, times.size), RATE) for _ in range(40)]
    assert sum(find_potential(each, times, RATE).start_s is not None for each in noise) <= 3
    assert find_potential(noise[0] + np.maximum(times + 2, 0), times, RATE).start_s is None
