from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from rig.dsp.artefacts import DROPOUT, FLAT, MISSING
from rig.dsp.evoked.artefact import find_artefact
from rig.dsp.evoked.faults import CLIPPED, NOT_RECOVERED, sweep_fault
from rig.dsp.evoked.presence import presence_p_value, responding
from rig.dsp.evoked.recruitment import fit_recruitment, motor_threshold
from rig.dsp.evoked.silent_period import silent_period_end_s
from rig.dsp.evoked.sweep import RESPONSE_WINDOW_S, measure_sweep
from support.evoked import RATE, artefact, hum, stimulated, wave

ZERO = round(2.3 * RATE)


def one_sweep(*shapes, **options):
    return stimulated([2.3], *shapes, **options)


@pytest.mark.parametrize("name", ["ID01", "ID10_1"])
def test_real_sweeps_agree_with_their_authors(shared_data, name):
    sweeps_v = loadmat(shared_data / "mep" / f"{name}.mat")["meps"].T / 1e6
    theirs = pd.read_csv(shared_data / "mep" / f"{name}_features.csv")
    has = (theirs["Amplitude"] > 0).to_numpy()
    ours = [measure_sweep(sweep, 150, 3000.0) for sweep in sweeps_v]
    assert responding(ours).tolist() == has.tolist()
    found = [one for one, kept in zip(ours, has, strict=True) if kept]
    amplitudes_uv = [1e6 * one.amplitude_v for one in found]
    assert amplitudes_uv == pytest.approx(theirs["Amplitude"][has].tolist(), rel=0.02)
    latency_ms = 1000 * np.median([one.onset_s for one in found])
    assert latency_ms == pytest.approx(theirs["Latency"][has].median(), abs=1)


@pytest.mark.parametrize("hum_v", [0, 150e-6])
def test_invented_stimuli_in_real_emg_are_rarely_responses(shared_data, hum_v):
    random, shares, p_values = np.random.default_rng(1), [], []
    with np.load(shared_data / "people" / "leg_press.npz") as people:
        for key in ("p7", "p9", "p13", "p17"):
            emg_v = people[key][1] / 1e6 + hum(np.arange(people[key].shape[1]) / 1000, 50.1, hum_v)
            places = random.integers(2300, len(emg_v) - 100, 100)
            sweeps = [measure_sweep(emg_v[at - 2202 : at + 100], 2202, 1000.0) for at in places]
            shares.append(responding(sweeps).mean())
            p_values += [presence_p_value(sweeps[at : at + 5], random) for at in range(0, 100, 5)]
    assert np.mean(shares) <= 0.07
    assert np.median(p_values) > 0.4 and np.mean(np.array(p_values) <= 0.05) <= 0.1


@pytest.mark.parametrize("hz", [49.9, 60.05])
def test_hum_is_no_response_and_hides_none(hz):
    with_response, without = one_sweep(artefact, partial(wave, amplitude_v=200e-6)), one_sweep()
    mains_v = hum(np.arange(len(without)) / RATE, hz)
    found, empty = (measure_sweep(emg + mains_v, ZERO, RATE) for emg in (with_response, without))
    assert responding([found, empty]).tolist() == [True, False]
    assert found.amplitude_v == pytest.approx(200e-6, rel=0.1)
    assert found.onset_s == pytest.approx(0.022, abs=0.001)
    assert found.background_v == pytest.approx(3e-6, rel=0.2)


@pytest.mark.parametrize("decay_s", [0.002, 0.005, 0.02, 0.1])
def test_the_tail_of_an_artefact_is_no_response(decay_s):
    sweeps = [
        measure_sweep(one_sweep(partial(artefact, decay_s=decay_s), seed=seed), ZERO, RATE)
        for seed in range(8)
    ]
    assert not responding(sweeps).any()
    assert presence_p_value(sweeps, np.random.default_rng(0)) > 0.5


def test_a_response_on_the_tail_of_an_artefact_keeps_its_latency():
    found = measure_sweep(one_sweep(partial(artefact, decay_s=0.004), wave), ZERO, RATE)
    assert found.artefact_lasts
    assert found.onset_s == pytest.approx(0.022, abs=0.001)
    assert found.amplitude_v == pytest.approx(1e-3, rel=0.03)


@given(
    st.floats(0.008, 0.045), st.floats(200e-6, 8e-3), st.floats(-0.2, 0.2), st.sampled_from([1, -1])
)
def test_offset_and_polarity_change_nothing(latency_s, amplitude_v, offset_v, sign):
    emg_v = one_sweep(artefact, partial(wave, latency_s=latency_s, amplitude_v=amplitude_v))
    found = measure_sweep(sign * emg_v[ZERO - 500 :] + offset_v, 500, RATE)
    assert found.onset_s == pytest.approx(latency_s, abs=0.001)
    assert found.amplitude_v == pytest.approx(amplitude_v, rel=0.01, abs=15e-6)


@pytest.mark.parametrize(
    ("shapes", "expected_s"),
    [
        ([artefact, wave], 0.0),
        ([lambda after_s: artefact(after_s - 0.0105), wave], 0.0105),
        ([lambda after_s: artefact(after_s + 0.02)], -0.02),
        ([wave], None),
        ([], None),
    ],
)
def test_the_artefact_is_told_from_a_response(shapes, expected_s):
    sweeps_v = np.array(
        [one_sweep(*shapes, seed=seed)[ZERO - 120 : ZERO + 140] for seed in range(5)]
    )
    assert find_artefact(sweeps_v, 120, RATE) == pytest.approx(expected_s)


def test_a_burst_does_not_end_a_silent_period():
    emg_v = one_sweep(noise_v=100e-6)
    assert silent_period_end_s(emg_v, ZERO, RATE) is None
    for start_s, stop_s in ((0.04, 0.12), (0.145, 0.21)):
        emg_v[ZERO + round(start_s * RATE) : ZERO + round(stop_s * RATE)] *= 0.05
    assert silent_period_end_s(emg_v, ZERO, RATE) == pytest.approx(0.21, abs=0.005)
    assert silent_period_end_s(emg_v[: ZERO + 220], ZERO, RATE) == np.inf


def test_faulty_sweeps_are_named():
    def fault(emg_v):
        return sweep_fault(emg_v[None], ZERO, RATE, RESPONSE_WINDOW_S)

    def changed(first, stop, value):
        emg_v = one_sweep(wave)
        emg_v[ZERO + first : ZERO + stop] = value
        return emg_v

    assert fault(changed(0, 10, 0.01)) == ""
    assert fault(changed(0, 30, 0.01)) == NOT_RECOVERED
    assert fault(changed(50, 51, np.nan)) == MISSING
    assert fault(changed(30, 90, 0.0)) == DROPOUT
    assert fault(changed(-500, 500, 1e-5)) == FLAT
    assert fault(one_sweep(partial(wave, amplitude_v=5e-3)).clip(-1e-3, 1e-3)) == CLIPPED


def test_a_recruitment_curve_is_recovered_and_a_missing_plateau_is_noticed():
    intensities = np.repeat(np.arange(35, 80, 5.0), 12)
    true_v = 15e-6 + 2e-3 / (1 + np.exp((52 - intensities) / 3))
    amplitudes_v = true_v * np.random.default_rng(0).lognormal(0, 0.25, len(true_v))
    curve = fit_recruitment(intensities, amplitudes_v)
    assert curve.has_plateau
    assert (curve.high_v, curve.midpoint, curve.width) == pytest.approx((2e-3, 52, 3), rel=0.12)
    assert not fit_recruitment(intensities[:60], amplitudes_v[:60]).has_plateau
    assert fit_recruitment(intensities[:48], amplitudes_v[:48]) is None


def test_the_threshold_needs_five_responses_and_half_of_the_stimuli():
    intensities = np.repeat([40.0, 42.0, 44.0, 46.0], [3, 20, 10, 10])
    responses = np.r_[np.ones(3), np.arange(20) < 9, np.arange(10) < 5, np.ones(10)].astype(bool)
    assert motor_threshold(intensities, responses) == 44


def test_stimuli_that_wait_for_a_quiet_moment_make_no_response():
    sweeps = []
    for seed in range(15):
        emg_v = one_sweep(noise_v=40e-6, seed=seed)
        emg_v[ZERO - 200 : ZERO] *= 0.5
        sweeps.append(measure_sweep(emg_v, ZERO, RATE))
    assert presence_p_value(sweeps, np.random.default_rng(0)) > 0.05
