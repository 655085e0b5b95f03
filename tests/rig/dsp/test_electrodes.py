"""The rule for bad electrodes, on real resting EEG with one thing done to one electrode."""

import numpy as np
import pytest

from rig.body.electrodes import site_position
from rig.dsp.electrodes import find_bad_electrodes, find_reference

RATE_HZ = 250
CAP = "Fp1,Fp2,F3,F4,F7,F8,T7,T8,C3,C4,P7,P8,P3,P4,O1,O2,Fz,Cz,Pz"
POSITIONS = np.array([site_position(name) for name in CAP.split(",")])
C3 = 8


@pytest.fixture(params=["01", "09", "17"])
def windows(request, shared_data):
    volts = 1e-7 * np.load(shared_data / "people" / f"rest{request.param}.npz")["tenths_uv"][:19]
    return volts.reshape(19, -1, RATE_HZ).swapaxes(0, 1)[::6].copy()


def faults(windows):
    return [(one.row, one.fault) for one in find_bad_electrodes(windows, RATE_HZ, POSITIONS)]


def in_each_reference(windows):
    common = 1e-4 * np.random.default_rng(1).normal(size=windows[:, :1].shape)
    average = windows - windows.mean(axis=1, keepdims=True)
    return windows, average, windows - windows[:, [17]], windows + common


def test_an_electrode_over_a_skull_defect_is_sound(windows):
    windows[:, C3] *= 4
    assert [faults(one) for one in in_each_reference(windows)] == [[]] * 4


def test_an_electrode_as_large_from_noise_is_noisy(windows):
    windows[:, C3] += np.random.default_rng(0).normal(0, 7e-5, windows[:, C3].shape)
    for one in in_each_reference(windows):
        assert [row for row, _ in faults(one)] == [C3]


def test_an_oversized_electrode_is_found_without_positions(windows):
    windows[:, C3] *= 30
    assert [(one.row, one.fault) for one in find_bad_electrodes(windows, RATE_HZ)] == [
        (C3, "oversized")
    ]


def test_the_reference_is_told_from_a_dead_channel(windows):
    assert find_reference(windows, RATE_HZ, POSITIONS) is None
    assert find_reference(windows - windows[:, [C3]], RATE_HZ, POSITIONS) == C3
    for dead in (windows - windows.mean(axis=1, keepdims=True), windows):
        dead[:, C3] = 0
        assert find_reference(dead, RATE_HZ, POSITIONS) is None


@pytest.mark.parametrize("count", [8, 9, 19])
def test_a_dead_channel_among_unrelated_ones_is_no_reference(count):
    for seed in range(10):
        windows = np.random.default_rng(seed).normal(0, 1e-5, (20, count, RATE_HZ))
        windows[:, -1] = 0
        assert find_reference(windows, RATE_HZ, POSITIONS[-count:]) is None
