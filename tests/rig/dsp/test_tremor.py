import numpy as np
import pytest

from rig.dsp.tremor import envelope, shared_rhythm_hz

RATE_HZ = 250
TIMES_S = np.arange(60 * RATE_HZ) / RATE_HZ


def found_hz(eeg, emg):
    return shared_rhythm_hz(eeg.reshape(60, -1), envelope(emg, RATE_HZ).reshape(60, -1), RATE_HZ)


@pytest.mark.parametrize("hz", [3.2, 5.5, 8, 11.7])
def test_bursts_are_a_tremor_only_if_they_reach_the_eeg(hz):
    eeg, muscle, wander = np.random.default_rng(0).standard_normal((3, len(TIMES_S)))
    wave = np.sin(2 * np.pi * hz * TIMES_S + 0.05 * np.cumsum(wander))
    bursts = muscle * (1 + 0.6 * wave)
    assert found_hz(eeg + 0.2 * wave, bursts) == pytest.approx(hz, abs=0.6)
    assert found_hz(eeg, bursts) is None
    assert found_hz(eeg + 0.2 * wave, muscle) is None


def test_slow_efforts_that_the_eeg_follows_are_no_tremor():
    eeg, muscle = np.random.default_rng(1).standard_normal((2, len(TIMES_S)))
    effort = (TIMES_S % 2.7 < 1.2) + 0.05
    assert found_hz(eeg + effort, muscle * effort) is None
