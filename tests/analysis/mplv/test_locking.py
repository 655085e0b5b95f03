import numpy as np
import pytest
from scipy import signal

from analysis.mplv import chance_level, estimate_delays, multi_phase_locking, published_threshold
from rig.errors import CortirigError

RATE_HZ, SAMPLES, HISTORY = 250, 250, 30


def phasors(seed, epochs, coupling=0.0, lag=10):
    """One EEG channel with its history, and the EMG, from 15-25 Hz noise."""
    noise = np.random.default_rng(seed).standard_normal((2, (epochs + 2) * SAMPLES))
    noise[1] += coupling * np.roll(noise[0], lag)
    sections = signal.butter(4, (15, 25), "bandpass", fs=RATE_HZ, output="sos")
    unit = np.exp(1j * np.angle(signal.hilbert(signal.sosfiltfilt(sections, noise))))
    starts = SAMPLES * np.arange(1, epochs + 1)
    cut = np.stack([unit[:, start - HISTORY : start + SAMPLES] for start in starts], axis=1)
    return cut[:1], cut[1, :, HISTORY:]


def test_the_general_form_is_the_papers_formula():
    rng = np.random.default_rng(0)
    inputs, output = rng.uniform(-9, 9, (2, 7, 146)), rng.uniform(-9, 9, (7, 140))
    lags = [0, 6, 2]
    found = multi_phase_locking(inputs, output, (2, -1), 3, lags)
    for row, lag in enumerate(lags):
        for t in range(140):
            first, second = inputs[:, :, 6 + t - lag]
            terms = np.exp(1j * (2 * first - second - 3 * output[:, t]))
            assert found[row, t] == pytest.approx(abs(sum(terms)) / 7, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_weights": (1.5,)}, "whole numbers"),
        ({"input_weights": (1, 1)}, "one weight per frequency"),
        ({"lags": (3,)}, "cut the input earlier"),
        ({"lags": (-1,)}, "from 0 up"),
    ],
)
def test_a_lag_that_would_wrap_or_a_wrong_weight_is_refused(options, message):
    with pytest.raises(CortirigError, match=message):
        multi_phase_locking(np.zeros((4, 12)), np.zeros((4, 10)), **options)


def test_missing_phases_are_refused():
    eeg, emg = phasors(0, 10)
    emg[3, 7] = np.nan
    with pytest.raises(CortirigError, match="NaN"):
        estimate_delays(eeg, emg, RATE_HZ, surrogates=19)


def test_the_published_threshold_is_that_of_shuffled_samples():
    assert chance_level(250) == pytest.approx(0.056, abs=5e-4)
    assert published_threshold(250, 2048) == pytest.approx(0.057, abs=5e-4)
    eeg, emg = phasors(0, 60)
    rng = np.random.default_rng(0)
    shuffled = [
        np.abs(np.mean(eeg[0, :, HISTORY:] * rng.permuted(emg, axis=1).conj(), axis=0)).mean()
        for _ in range(400)
    ]
    assert published_threshold(60, SAMPLES) == pytest.approx(np.quantile(shuffled, 0.95), rel=0.015)


@pytest.mark.parametrize("lag", [5, 20])
def test_the_delay_is_found_and_its_interval_holds_it(lag):
    [found] = estimate_delays(*phasors(lag, 250, 1.5, lag), RATE_HZ, surrogates=199, bootstraps=200)
    assert found.delay_ms == pytest.approx(4 * lag, abs=4)
    low, high = found.delay_ci_ms
    assert low <= 4 * lag <= high < low + 13
    assert found.p_value == 1 / 200


@pytest.mark.parametrize("lag", [-8, 40])
def test_a_peak_outside_the_range_gives_no_delay(lag):
    [found] = estimate_delays(*phasors(0, 100, 2.0, lag), RATE_HZ, surrogates=99)
    assert found.significant
    assert found.delay_ms is None
    assert found.delay_ci_ms is None


def test_noise_mostly_passes_the_published_threshold_but_not_the_calibrated_test():
    runs = [
        estimate_delays(*phasors(seed, 30), RATE_HZ, surrogates=99, bootstraps=40, seed=seed)[0]
        for seed in range(200)
    ]
    assert np.mean([run.coherence > published_threshold(30, SAMPLES) for run in runs]) > 0.5
    assert 0.02 <= np.mean([run.significant for run in runs]) <= 0.09
    assert all(run.delay_ms is None for run in runs if not run.significant)
