import mne
import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs

from analysis.multitaper import (
    coherence,
    csd_matrix,
    draw_counts,
    find_blinks,
    improbability,
    mean_over_draws,
    peak_of_each_draw,
    random_start_null,
    repaired_maxima,
    tapered_spectra,
)
from analysis.multitaper.cleaning import removal_matrix
from analysis.steps.chance import pairings, permutation_p
from rig.body.electrodes import HEAD_CENTRE_M, HEAD_RADIUS_M, site_position
from rig.dsp.filters import band_pass
from support.wrist_signals import POSITIONS, RATE, SCALP, cued_trials, wrist_signals

BETA = (12.0, 30.0)


def coupled(seed=0, epochs=20, samples=1024, share=0.5, electrodes=3):
    data = np.random.default_rng(seed).normal(size=(epochs, electrodes + 2, samples))
    data[:, 0] += share * np.roll(data[:, -1], -3, axis=-1)
    return 1e-6 * (data + 40)


def spectra(data, band=BETA, **options):
    transform = tapered_spectra(data, 500.0, band_hz=band, **options)[1]
    return transform[:, :-2], transform[:, -2:]


@pytest.mark.parametrize(("samples", "half_bandwidth"), [(1024, 2.0), (999, 3.5)])
def test_coherence_is_the_square_of_mne_connectivitys(samples, half_bandwidth):
    data = coupled(samples=samples)
    expected = spectral_connectivity_epochs(
        data,
        method="coh",
        indices=([0, 0, 1, 1, 2, 2], [3, 4] * 3),
        sfreq=500.0,
        fmin=5,
        fmax=200,
        mt_bandwidth=2 * half_bandwidth * 500 / samples,
        verbose="error",
    ).get_data()
    found = coherence(*spectra(data, (5, 200), time_half_bandwidth=half_bandwidth))
    assert np.abs(found.reshape(6, -1) - expected**2).max() < 1e-9


def test_a_known_mixture_gives_its_squared_coherence_in_the_papers_37_bins():
    found = coherence(*spectra(coupled(epochs=200)))
    assert found.shape == (3, 2, 37)
    assert found[0, 1].mean() == pytest.approx(0.25 / 1.25, abs=0.015)


def test_spectra_are_scaled_as_a_density():
    transform = tapered_spectra(coupled(share=0), 500.0, band_hz=(5, 240))[1]
    assert (np.abs(transform) ** 2).sum(axis=2).mean() * 1e12 == pytest.approx(1 / 250, rel=0.02)


@pytest.mark.parametrize("replace", [True, False])
@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_mean_over_draws_equals_estimating_each_draw(replace, scale):
    eeg, emg = spectra(scale * coupled())
    counts = draw_counts(20, 12, 30, np.random.default_rng(0), replace)
    assert (counts.sum(axis=1) == 12).all()
    assert (counts.max() > 1) == replace
    picks = [np.repeat(np.arange(20), row.astype(int)) for row in counts]
    each = np.array([coherence(eeg[pick], emg[pick]) for pick in picks])
    assert np.abs(mean_over_draws(eeg, emg, counts) - each.mean(axis=0)).max() < 1e-6
    assert np.abs(peak_of_each_draw(eeg, emg, counts) - each.max(axis=(1, 2, 3))).max() < 1e-6


def test_only_the_peak_of_each_draw_has_the_same_chance_level_in_short_and_long_sessions():
    rng = np.random.default_rng(0)

    def peaks(epochs):
        noise = rng.normal(size=(epochs, 11, 3, 10, 2)).view(complex)[..., 0]
        given = noise[:, 1:], noise[:, :1], draw_counts(epochs, 41, 50, rng, replace=False)
        return mean_over_draws(*given).max(), peak_of_each_draw(*given).mean()

    short, long = (np.mean([peaks(epochs) for _ in range(40)], axis=0) for epochs in (41, 120))
    assert short[0] > 1.5 * long[0]
    assert short[1] == pytest.approx(long[1], rel=0.1)


def test_a_flat_channel_has_no_coherence_and_spoils_no_other():
    data = coupled()
    data[:, 1] = 0
    for found in coherence(*spectra(data)), mean_over_draws(*spectra(data), np.ones((1, 20))):
        assert np.isnan(found).all(axis=(1, 2)).tolist() == [False, True, False]
        assert np.isfinite(found[[0, 2]]).all()


def test_the_null_must_be_drawn_as_the_estimate_is():
    data, rng = coupled(epochs=41, share=0, electrodes=20), np.random.default_rng(0)
    eeg, emg = spectra(data)
    counts = draw_counts(41, 41, 200, rng)
    estimate = mean_over_draws(eeg, emg, counts)[:, 1]

    def passing(null_counts):
        null = random_start_null(eeg, data[:, -1], null_counts, rng, rate_hz=500.0, band_hz=BETA)
        return (estimate > np.percentile(null, 95, axis=0)).mean()

    assert 0.03 < passing(counts) < 0.09
    assert passing(np.ones((1, 41))) > 0.11


def test_repaired_maxima_equal_estimating_each_pairing():
    eeg, emg = spectra(coupled())
    expected = [coherence(eeg, emg[o]).max() for o in pairings(20, 9, np.random.default_rng(1))]
    assert repaired_maxima(eeg, emg, 9, np.random.default_rng(1)) == pytest.approx(expected, 1e-5)


def test_the_maximum_statistic_is_calibrated_even_with_a_response_locked_to_the_cue():
    evoked = 2e-7 * np.sin(2 * np.pi * 20 * np.arange(256) / 500)
    positive = 0
    for seed in range(200):
        eeg, emg = spectra(coupled(seed, samples=256, share=0) + evoked)
        maxima = repaired_maxima(eeg, emg, 99, np.random.default_rng(seed))
        positive += permutation_p(coherence(eeg, emg).max(), maxima) <= 0.05
    assert 4 <= positive <= 18


def test_csd_of_a_spherical_harmonic_is_its_eigenvalue_times_it_whatever_the_reference():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    positions = np.array([site_position(name) for name in names])
    x, _, z = ((positions - HEAD_CENTRE_M) / HEAD_RADIUS_M).T
    found = csd_matrix(positions) @ (x * z + 7.0)
    expected = 2 * 3 * x * z / HEAD_RADIUS_M**2
    assert np.abs(found - expected)[z > 0.4].max() < 0.03 * expected.max()


def epochs_of(**options):
    signals = wrist_signals(cued_trials(), **options)
    data = band_pass([signals[name] for name in SCALP], RATE, 1, None)[:, : 70 * 512 : 2]
    return data.reshape(len(SCALP), 70, -1).transpose(1, 0, 2)


def test_blinks_are_removed_and_the_brain_is_kept():
    blinking, clean = epochs_of(), epochs_of(blinks=False)
    (blink,) = find_blinks(blinking, RATE / 2, POSITIONS)
    after = removal_matrix([blink], len(SCALP)) @ blinking
    frontal, motor = SCALP.index("Fpz"), SCALP.index("C3")
    assert (after - clean)[:, frontal].std() < 0.3 * (blinking - clean)[:, frontal].std()
    assert np.corrcoef(after[:, motor].ravel(), clean[:, motor].ravel())[0, 1] > 0.98


def test_nothing_is_removed_without_blinks_even_if_a_motor_electrode_pops():
    data = epochs_of(blinks=False)
    data[::9, SCALP.index("C3"), 100:130] += 3e-4
    assert find_blinks(data, RATE / 2, POSITIONS) == []


def test_an_epoch_with_one_noisy_channel_is_improbable():
    data = np.random.default_rng(0).normal(size=(60, 8, 256))
    data[17, 3] *= 3
    assert np.flatnonzero(improbability(data) > 5).tolist() == [17]
