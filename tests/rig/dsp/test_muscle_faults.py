import numpy as np
import pytest

from rig.dsp.artefacts import FLAT
from rig.dsp.muscle_faults import LOST_CONTACT, hum_levels, muscle_faults, usual_hum
from rig.streams import Channel

RATE = 1000
PAIR = [Channel(name, "emg", "V") for name in "AB"]
HUM = np.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(10 * RATE) / RATE)


def noise(rms_v):
    return np.random.default_rng(0).normal(0, rms_v, (2, 10 * RATE))


def faults_of(values):
    usual_v = usual_hum(hum_levels(values, RATE, 50))
    return [(f.first, f.stop, f.reason) for f in muscle_faults(values, RATE, PAIR, 50, usual_v)]


@pytest.mark.parametrize("rms_v", [0.5e-6, 5e-6, 2e-3])
def test_no_size_of_emg_is_a_fault_and_neither_is_a_sudden_effort(rms_v):
    values = noise(rms_v)
    values[:, 4000:7000] *= 50
    assert not faults_of(values)


def test_hum_is_a_fault_only_where_it_is_new_and_not_shared_by_the_pair():
    values = noise(20e-6)
    assert not faults_of(values + np.array([[300e-6], [0]]) * HUM)
    values[:, 4000:6000] += 300e-6 * HUM[4000:6000]
    assert not faults_of(values)
    values[0, 4000:6000] += 300e-6 * HUM[4000:6000]
    assert faults_of(values) == [(4000, 6000, LOST_CONTACT)]
    np.testing.assert_allclose(hum_levels(values, RATE, 50)[8:12], 300e-6, rtol=0.02)


def test_a_shorted_pair_is_flat():
    values = noise(20e-6)
    values[1, 2000:5000] = values[0, 2000:5000]
    assert faults_of(values) == [(2000, 5000, FLAT)]
