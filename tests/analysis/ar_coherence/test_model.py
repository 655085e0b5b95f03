import numpy as np
import pytest
from scipy import signal
from statsmodels.tsa.api import VAR

from analysis.ar_coherence.model import PairFits, fit_pairs, order_criteria, pair_spectra, stabilise
from rig.errors import CortirigError
from support.reach_signals import coupled_pair


def pairs(samples=512):
    eeg, emg = coupled_pair(np.random.default_rng(0), (2, 3, samples), 1000, [25])
    return eeg + 40, np.abs(emg[:, :2])


@pytest.mark.parametrize(("order", "samples"), [(1, 64), (7, 64), (7, 512), (16, 128)])
def test_fits_equal_statsmodels(order, samples):
    eeg, emg = pairs(samples)
    fits = fit_pairs(eeg, emg, order)
    for trial, channel, muscle in np.ndindex(2, 3, 2):
        expected = VAR(np.c_[eeg[trial, channel], emg[trial, muscle]]).fit(order)
        at = trial, channel, muscle
        np.testing.assert_allclose(fits.coefficients[at], expected.coefs, atol=1e-9)
        np.testing.assert_allclose(fits.noise[at], expected.sigma_u, atol=1e-9)


def test_fits_stay_exact_on_low_passed_eeg_in_volts():
    eeg, emg = pairs(2000)
    smooth = signal.sosfilt(signal.butter(4, 50, fs=1000, output="sos"), eeg - 40)
    eeg, emg = np.round(smooth[0, :1, -512:] * 2000) * 1e-8 + 0.02, emg[0, :1, -512:] * 1e-4
    expected = VAR(np.c_[eeg[0] - 0.02, emg[0]] * 1e5).fit(7).coefs
    np.testing.assert_allclose(fit_pairs(eeg, emg, 7).coefficients[0, 0], expected, atol=1e-6)


def test_large_input_gives_the_same_fits_as_its_parts():
    rng = np.random.default_rng(1)
    eeg, emg = rng.normal(size=(3, 64, 512)), rng.normal(size=(3, 1, 512))
    np.testing.assert_allclose(
        fit_pairs(eeg, emg, 7).coefficients[2, 60],
        fit_pairs(eeg[2, 60:], emg[2], 7).coefficients[0],
    )


def test_spectra_equal_the_transfer_function_formula():
    fits, frequencies = fit_pairs(*pairs(), 7), np.arange(0, 500, 7.3)
    spectra = pair_spectra(fits, frequencies, 1000)[1, 2, 0]
    for column, frequency in enumerate(frequencies):
        delays = np.exp(-2j * np.pi * frequency * np.arange(1, 8) / 1000)
        h = np.linalg.inv(np.eye(2) - np.tensordot(delays, fits.coefficients[1, 2, 0], 1))
        s = h @ fits.noise[1, 2, 0] @ h.conj().T * 2 / 1000
        expected = [s[0, 0].real, s[1, 1].real, s[1, 0].real, s[1, 0].imag]
        np.testing.assert_allclose(spectra[:, column], expected, rtol=1e-8, atol=1e-14)


def test_spectra_have_the_scale_and_phase_of_welch():
    rng = np.random.default_rng(2)
    x = rng.normal(size=100_000)
    y = np.roll(x, 2) + rng.normal(size=x.size)
    frequencies, cross = signal.csd(x, y, 100, nperseg=50)
    spectra = pair_spectra(fit_pairs([x], [y], 3), frequencies[2:-1], 100)[0, 0]
    np.testing.assert_allclose(spectra[2] + 1j * spectra[3], cross[2:-1], atol=0.002)
    np.testing.assert_allclose(spectra[1], 2 * 2 / 100, rtol=0.05)


@pytest.mark.parametrize("criterion", ["bic", "fpe"])
def test_order_criteria_equal_statsmodels(criterion):
    eeg, emg = pairs()
    expected = VAR(np.c_[eeg[0, 0], emg[0, 0]]).select_order(10).ics[criterion][1:]
    values = order_criteria(eeg, emg, 10, criterion)[:, 0, 0, 0]
    np.testing.assert_allclose(np.exp(values) if criterion == "fpe" else values, expected)


@pytest.mark.parametrize("fault", ["flat", "nan", "same as the muscle"])
def test_a_pair_without_a_fit_is_nan_and_spares_the_others(fault):
    eeg, emg = pairs()
    clean = fit_pairs(eeg, emg, 7)
    eeg[0, 1] = {"flat": 0.3, "nan": np.nan, "same as the muscle": emg[0, 0]}[fault]
    fits = fit_pairs(eeg, emg, 7)
    assert np.isnan(pair_spectra(fits, [20], 1000)[0, 1, 0]).all()
    np.testing.assert_allclose(fits.coefficients[:, ::2], clean.coefficients[:, ::2])


@pytest.mark.parametrize("samples", [64, 512])
def test_only_unstable_and_ringing_models_are_damped_by_their_largest_pole(samples):
    eeg, emg = pairs(samples)
    emg[1] *= 1 + 300 * np.exp((np.arange(samples) - samples) / 2)
    fits = fit_pairs(eeg, emg, 7)
    damped, limit, radii = stabilise(fits, samples), np.exp(-2 / samples), []
    for at in np.ndindex(2, 3, 2):
        companion = np.vstack([np.hstack(fits.coefficients[at]), np.eye(12, 14)])
        radii.append(radius := np.abs(np.linalg.eigvals(companion)).max())
        factor = min(limit, 1 / radius) / radius if radius > limit else 1
        expected = fits.coefficients[at] * factor ** np.arange(1, 8)[:, None, None]
        np.testing.assert_allclose(damped.coefficients[at], expected, rtol=1e-6)
    assert min(radii) < limit < 1 < max(radii)


def test_white_noise_model_has_a_flat_spectrum():
    fits = PairFits(np.zeros((1, 2, 2)), np.array([[4.0, 1.0], [1.0, 1.0]]))
    np.testing.assert_allclose(pair_spectra(fits, [3, 40], 100).T, [[0.08, 0.02, 0.02, 0]] * 2)


def test_impossible_shapes_and_orders_are_refused():
    eeg, emg = pairs(64)
    with pytest.raises(CortirigError, match="order from 1 to 20"):
        fit_pairs(eeg, emg, 21)
    with pytest.raises(CortirigError, match="shape"):
        fit_pairs(eeg, emg[:1], 7)
