"""A stimulus reaches EEG and EMG together, and must not pass for coupling."""

import numpy as np
import pytest

from analysis.steps.stimuli import NEAR_STIMULUS
from support.evoked import artefact, wave
from support.recordings import CAP_32, analyse, stream, write_recording

RATE = 500.0


def recording(path, name):
    """Unrelated noise, with a stimulus in most third seconds. Its artefact rails nothing."""
    random = np.random.default_rng(0)
    clock_s = np.arange(round(60 * RATE)) / RATE
    times_s = np.arange(2, 58, 3) + random.uniform(0.2, 0.4, 19).round(2)
    eeg_v = random.normal(0, 10e-6, (len(CAP_32), len(clock_s)))
    emg_v = random.normal(0, 30e-6, len(clock_s))
    for time_s in times_s:
        eeg_v += np.outer(
            random.normal(1, 0.1) * np.cos(np.arange(32)), artefact(clock_s - time_s, 300e-6, 0.01)
        )
        emg_v += artefact(clock_s - time_s) + wave(clock_s - time_s, amplitude_v=2e-3)
    signals = dict(zip(CAP_32, eeg_v, strict=True)) | {"EMG": emg_v}
    events = [{"time": time_s, "name": name} for time_s in times_s]
    return write_recording(path, {"amp": stream(signals, RATE)}, events=events, side="right")


@pytest.mark.parametrize(
    ("method", "name", "settings"),
    [
        ("coherence", "TMS pulse", {}),
        ("mplv", "stimulator", {"surrogates": 99}),
        ("coupling", "S  1", {"stimulus_event": "S  1", "surrogates": 99}),
    ],
)
def test_the_time_around_stimuli_is_left_out(tmp_path, method, name, settings):
    result = analyse(recording(tmp_path / "s.h5", name), method, settings)
    assert not result.significant
    # The time around one stimulus touches one epoch or two.
    assert 19 <= sum(NEAR_STIMULUS in one.reason for one in result.rejections) <= 38
    assert {one.kind for one in result.rejections} == {"epoch"}
    assert "around each stimulus was left out (19 " in result.methods


def test_left_in_they_are_coherent_and_mep_sees_them_whole(tmp_path):
    path = recording(tmp_path / "s.h5", "TMS")
    raw = {"stimulus_event": "ignore", "keep": ["transients"], "reject_factor": None}
    assert analyse(path, "coherence", raw).significant
    amplitudes_uv = analyse(path, "mep").tables["sweeps"]["amplitude_uv"]
    assert len(amplitudes_uv) == 19 and amplitudes_uv.min() > 1600
