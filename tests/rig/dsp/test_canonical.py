"""Spatial filters and timing, against mne-connectivity and planted sources."""

import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal

from rig.dsp.canonical import BandSearch, canonical_coherence
from rig.dsp.direction import coherency_terms, estimate_timing
from rig.errors import CortirigError

HZ = np.arange(8.0, 46.0)


def noise(rng, *shape):
    return rng.normal(size=(*shape, len(HZ), 2)).view(complex)[..., 0] / np.sqrt(2)


def rhythm(rng, count, width_hz=4):
    return noise(rng, count) * np.exp(-0.5 * ((HZ - 23) / width_hz) ** 2)


def late(spectra, ms):
    return spectra * np.exp(-2e-3j * np.pi * HZ * ms)


def timing(a, b):
    terms = coherency_terms(a, b)
    return estimate_timing(terms, HZ, 15, 0.15, 200, np.random.default_rng(0))


@pytest.mark.parametrize("rank", [8, 5])
def test_canonical_coherence_is_mne_connectivitys_cacoh(rank):
    rng = np.random.default_rng(rank)
    data = rng.normal(size=(60, 9, 128))
    data[:, :8] = rng.normal(size=(8, 8)) @ data[:, :8]
    data[:, 8] += 0.2 * np.roll(data[:, 0], 3, axis=1) + 0.1 * np.roll(data[:, 4], 1, axis=1)
    theirs = spectral_connectivity_epochs(
        data,
        method="cacoh",
        indices=([list(range(8))], [[8]]),
        sfreq=128,
        mode="fourier",
        fmin=10,
        fmax=30,
        rank=([rank], [1]),
        verbose="error",
    )
    centred = data - data.mean(axis=-1, keepdims=True)
    spectra = np.fft.rfft(centred * signal.get_window("hann", 128, fftbins=False))
    ours = []
    for x in spectra.transpose(2, 0, 1)[10:31]:
        cross = x.conj().T @ x
        found = canonical_coherence(cross[:8, :8], cross[:8, 8], cross[8, 8].real, rank)
        output = x[:, :8] @ found.weights
        direct = abs(np.vdot(output, x[:, 8])) ** 2 / np.vdot(output, output) / cross[8, 8]
        assert found.coherence == pytest.approx(direct.real)
        ours.append(found.coherence)
    assert np.sqrt(ours) == pytest.approx(abs(theirs.get_data()[0]), abs=1e-6)


def test_the_filter_cancels_a_strong_neighbour_and_its_pattern_is_the_sources():
    rng = np.random.default_rng(0)
    pattern, neighbour, source = rng.normal(size=12), rng.normal(size=12), rhythm(rng, 300)
    eeg = noise(rng, 300, 12) + 10 * neighbour[:, None] * noise(rng, 300, 1)
    eeg += pattern[:, None] * source[:, None]
    fitted = BandSearch(eeg, HZ, 0.1).fit(2 * late(source, 60) + noise(rng, 300))
    assert abs(fitted.weights @ neighbour) < 0.03 * abs(fitted.weights @ pattern)
    assert abs(np.corrcoef(fitted.pattern, pattern)[0, 1]) > 0.9


def test_the_test_keeps_its_level_when_eeg_and_emg_swell_together():
    rng, passed = np.random.default_rng(1), 0
    for _ in range(60):
        swell = np.exp(rng.normal(size=(30, 1)))
        search = BandSearch(swell[:, None] * noise(rng, 30, 6), HZ, 0.03)
        signs = rng.choice([-1.0, 1.0], (19, 30))
        scores, _ = search.cross_validate(swell * noise(rng, 30), np.arange(30) % 5, signs)
        passed += scores[0] > scores[1:].max()
    assert passed <= 7


def test_a_flat_muscle_is_refused():
    search = BandSearch(noise(np.random.default_rng(0), 10, 3), HZ, 0.1)
    with pytest.raises(CortirigError, match="flat"):
        search.fit(np.zeros((10, len(HZ)), complex))


@pytest.mark.parametrize("delay_ms", [25, -40, 110])
def test_the_lag_is_found_whatever_the_constant_phase(delay_ms):
    rng = np.random.default_rng(2)
    found = [
        timing(source + noise(rng, 400), np.exp(1j) * late(source, delay_ms) + noise(rng, 400))
        for source in (rhythm(rng, 400) for _ in range(10))
    ]
    assert np.mean([one.net.seconds for one in found]) == pytest.approx(delay_ms / 1000, abs=0.002)
    assert sum(one.net.low_s <= delay_ms / 1000 <= one.net.high_s for one in found) >= 8
    for one in found:
        assert one.forward is None and sum(one.shares) == pytest.approx(1)
        assert (one.shares.forward if delay_ms > 0 else one.shares.reverse) > 0.6


def test_a_broadband_common_source_is_mostly_at_zero_lag_or_beside_it():
    rng = np.random.default_rng(3)
    common = noise(rng, 400)
    found = timing(common + noise(rng, 400), common + noise(rng, 400))
    assert abs(found.net.seconds) <= 0.001 and found.shares.zero_lag > 0.3
    assert found.shares.forward == pytest.approx(found.shares.reverse, abs=0.05)


def test_in_a_wide_band_the_descending_path_is_timed_apart_from_feedback():
    rng = np.random.default_rng(4)
    down, up = rhythm(rng, 400, 9), rhythm(rng, 400, 9)
    found = timing(down + late(up, 35) + noise(rng, 400), late(down, 20) + up + noise(rng, 400))
    assert 0.008 < found.forward.low_s <= 0.02 <= found.forward.high_s < 0.03
