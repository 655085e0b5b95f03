"""Hearts, lines and transients come out of plain arrays, and what is none of them stays."""

import numpy as np
import pytest
from scipy import signal

from rig.dsp.filters import band_pass
from rig.dsp.heart import QRS_BAND_HZ, find_heart, heart_share
from rig.dsp.lines import find_lines, subtract_line
from rig.dsp.locked import following, reliable_mean
from rig.dsp.transients import find_transients, patch
from rig.formats import open_any

RATE_HZ = 250
TIMES_S = np.arange(60 * RATE_HZ) / RATE_HZ


def noise(seed, rows=1):
    return np.random.default_rng(seed).standard_normal((rows, len(TIMES_S)))


def ecg(beats_s):
    lags_s = TIMES_S[:, None] - beats_s
    return np.sum(np.exp(-((lags_s / 0.013) ** 2)) - 0.4 * np.exp(-((lags_s / 0.013 - 2) ** 2)), 1)


@pytest.mark.parametrize("scatter_s", [0.03, 0.25], ids=["steady", "fibrillating"])
def test_a_heart_is_found_at_its_rate_and_subtracted(scatter_s):
    beats_s = np.cumsum(0.8 + scatter_s * np.random.default_rng(0).uniform(-1, 1, 80))
    muscle = noise(1)
    emg = muscle - 12 * ecg(beats_s)
    heart = find_heart(emg, RATE_HZ)
    assert heart.per_minute == pytest.approx(75, abs=6)
    heart.subtract(emg, TIMES_S, [0], beats_s, np.ones(80))
    assert np.var(emg - muscle) < 0.1 * np.var(12 * ecg(beats_s))


@pytest.mark.parametrize("seed", range(4))
def test_noise_rhythms_and_bursts_are_no_heart(seed):
    bursts = noise(seed) * (0.1 + (TIMES_S % 1.1 < 0.3))
    tremor = noise(seed) + 5 * np.sin(2 * np.pi * 9 * TIMES_S)
    for emg in (noise(seed), bursts, tremor, noise(seed) ** 3):
        assert find_heart(emg, RATE_HZ) is None


def cleaned(values):
    heart, values = find_heart(values, RATE_HZ), values.copy()
    beats = heart.finder.find(band_pass(values, RATE_HZ, *QRS_BAND_HZ, 2))
    heart.subtract(values, TIMES_S, np.arange(len(values)), beats.at / RATE_HZ, beats.heights)
    return values


@pytest.mark.parametrize("seed", range(3))
def test_a_heart_that_drops_beats_is_one_and_spikes_at_random_times_are_not(seed):
    rng = np.random.default_rng(seed)
    beats = 8 * ecg(np.cumsum(rng.choice([0.55, 0.85, 1.4], 100)))
    assert np.var(cleaned(noise(seed) + beats) - noise(seed)) < 0.1 * np.var(beats)
    assert find_heart(noise(seed) + 8 * ecg(rng.uniform(0, 60, 80)), RATE_HZ) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_muscle_without_the_heart_is_left_as_it_was(seed):
    bursts = noise(seed + 5) * (0.02 + (TIMES_S % 3.1 < 1))
    both = np.vstack([bursts, noise(seed) + 8 * ecg(np.arange(0.5, 60, 0.83))])
    after = cleaned(both)
    np.testing.assert_array_equal(after[0], both[0])
    assert np.var(after[1]) < 1.05


def test_removing_the_heart_adds_nothing_above_a_low_pass():
    beats = ecg(np.cumsum(np.random.default_rng(0).uniform(0.7, 0.9, 80)))
    taps = signal.firwin(101, 45, window="blackman", fs=RATE_HZ)
    both = np.vstack([noise(1) + 10 * beats, np.convolve(noise(2)[0] + 2 * beats, taps, "same")])
    both[1] += 1e-3 * noise(3)[0]
    hz, (before, after) = signal.welch(np.array([both[1], cleaned(both)[1]]), RATE_HZ)
    assert np.max(after[hz > 65] / before[hz > 65]) < 1.2


def test_a_mean_keeps_what_repeats_and_little_of_the_noise():
    shape = np.exp(-(np.linspace(-20, 20, 180) ** 2))
    repeats = np.random.default_rng(0).standard_normal((1, 60, 180)) + 2 * shape
    errors = [mean - 2 * shape for mean in (reliable_mean(repeats, RATE_HZ), repeats.mean(axis=1))]
    assert np.var(errors[0]) < 0.5 * np.var(errors[1])


def test_only_moments_at_a_fixed_lag_follow_events():
    rng = np.random.default_rng(0)
    events_s = np.cumsum(rng.uniform(0.9, 1.1, 100))
    assert following(events_s + rng.normal(0.02, 0.003, 100), events_s).all()
    assert not following(np.arange(0.3, 100, 0.8), events_s).any()


def test_the_hearts_share_of_a_few_seconds_of_emg():
    beats, muscle = 10 * ecg(np.arange(0.4, 6, 0.8))[:1500], noise(2)[0, :1500]
    expected = beats.var() / (beats + muscle).var()
    assert heart_share(muscle + beats, RATE_HZ) == pytest.approx(expected, abs=0.12)
    assert heart_share(muscle, RATE_HZ) == heart_share(np.zeros(1500), RATE_HZ) == 0


def test_only_a_line_in_both_signals_is_one():
    line, eeg, emg = np.sin(2 * np.pi * 16.7 * TIMES_S), noise(0, 4), noise(1)
    assert find_lines(eeg + line, emg + line, RATE_HZ, [50]) == [pytest.approx(16.7, abs=0.03)]
    assert find_lines(eeg + line, emg, RATE_HZ, [50]) == []
    assert find_lines(eeg, emg + line, RATE_HZ, [50]) == []


def test_a_line_goes_up_to_the_edges_and_its_neighbours_stay():
    wanted = 1000 + np.sin(2 * np.pi * 20 * TIMES_S[:1000])
    values = wanted + 10 * np.sin(2 * np.pi * 16.7 * TIMES_S[:1000] + 1)[None]
    subtract_line(values, RATE_HZ, 16.7)
    assert np.std(values - wanted) < 0.15


def test_only_a_transient_in_both_signals_is_patched():
    knocks = np.zeros(len(TIMES_S))
    knocks[1000::2000] = 1
    knocks = np.convolve(knocks, 30 * np.exp(-np.arange(40) / 6))[: len(TIMES_S)]
    eeg, emg = noise(0, 4), noise(1) + knocks
    assert not find_transients(eeg, emg, RATE_HZ).are_shared
    eeg[2] += knocks
    found = find_transients(eeg, emg, RATE_HZ)
    assert found.are_shared
    assert len(found.spans) == 7
    for first, stop in found.spans:
        patch(emg, first, stop)
    assert np.abs(emg).max() < 6


def test_a_real_ecg_comes_out_of_noise(shared_data):
    with open_any(shared_data / "exports" / "test_1ch.gdf") as recording:
        stream, rate_hz = recording.reference, recording.reference.rate
        real = band_pass(stream.read(0, len(stream), ["ECG"])[:, 0], rate_hz, 5, 45)
    muscle = real.std() * np.random.default_rng(0).standard_normal((1, len(real)))
    emg = real + muscle
    heart = find_heart(emg, rate_hz)
    beats = heart.finder.find(band_pass(emg, rate_hz, *QRS_BAND_HZ, 2))
    heart.subtract(emg, np.arange(len(real)) / rate_hz, [0], beats.at / rate_hz, beats.heights)
    assert np.var(emg - muscle) < 0.1 * np.var(real)
