"""The realistic participant's signals hold what its truth says, by SciPy's estimates."""

import numpy as np
import pytest
from scipy import signal, stats

from mocks.participant import VirtualParticipant
from mocks.participant.motor_units import HALF_POTENTIAL_S, MotorUnits
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.cues.values import Effort
from support.virtual_session import layout_of

RATE = 512
RIG = parse_rig(rig_text().replace("rate = 2048", f"rate = {RATE}"))


def participant(profile="control", seed=1):
    return VirtualParticipant(RIG, profile, seed, "right", realistic=True)


def record(person, seconds, batches=1):
    layout = layout_of(RIG, "eeg")
    sample = person.sampler("eeg", layout)
    parts = np.array_split(np.arange(seconds * RATE), batches)
    values = np.concatenate([sample(int(part[0]), part / RATE) for part in parts])
    return dict(zip(layout.names, values.T, strict=True))


def test_samples_follow_from_the_seed_whatever_the_batches():
    def samples(batches):
        person = participant()
        person.perceive(1.0, Effort("shoulder_abduction", 0.0, 0.0))
        return np.array(list(record(person, 20, batches).values()))

    assert samples(97) == pytest.approx(samples(1), abs=1e-7)


def test_motor_units_are_spiky_of_unit_size_and_follow_the_drive_without_a_further_lag():
    times = np.arange(60 * 2048) / 2048
    emg = MotorUnits(("test",), 2048)(0.3 * np.cos(2 * np.pi * 20 * times))
    assert emg.std() == pytest.approx(1, abs=0.1) and stats.kurtosis(emg) > 0.5
    following = np.mean(abs(emg) * np.exp(-2j * np.pi * 20 * (times - HALF_POTENTIAL_S)))
    assert abs(following) > 0.03 and abs(np.angle(following)) / (2 * np.pi * 20) < 0.001


def test_a_resting_muscle_shows_the_heart_and_knocks_reach_the_scalp_too():
    person = participant(seed=2)
    channels = record(person, 120)
    truth = person.truth("mvt")
    first, second = RIG.muscle_list()[0].channels
    emg = channels[first] - channels[second]
    emg = signal.sosfiltfilt(signal.butter(2, (1, 40), "band", fs=RATE, output="sos"), emg)
    beats, _ = signal.find_peaks(emg, 0.5e-6 * truth["realistic"]["heart_in_emg_uv"], distance=256)
    assert 115 <= len(beats) <= 185 and 0.005 < np.std(np.diff(beats)) / RATE < 0.15
    scalp = np.array([channels[name] for name in ("C3", "C4", "Cz", "Pz", "Fz", "Oz")])
    assert truth["times"]["knocks"]
    for at in (np.array(truth["times"]["knocks"]) * RATE).astype(int):
        assert np.diff(scalp[:, at : at + 40]).std() > 1.5 * np.diff(scalp).std()


def test_some_people_have_no_coupling_and_patients_sources_are_displaced():
    truths = {
        profile: [participant(profile, seed).truth("abduction-hold") for seed in range(40)]
        for profile in ("control", "stroke")
    }
    uncoupled = [t for own in truths.values() for t in own if not t["contralateral"]["modulation"]]
    assert 4 <= len(uncoupled) <= 24
    assert all(truth["contralateral"]["delay_ms"] is None for truth in uncoupled)
    shifts = {key: [t["realistic"]["source_shift_mm"] for t in own] for key, own in truths.items()}
    assert max(shifts["control"]) < min(shifts["stroke"])
