"""Each device's samples: their size, their artefacts, their wiring and their seed."""

import numpy as np
import pytest
from scipy import signal

from mocks.participant import VirtualParticipant
from rig.config.load import parse_rig, rig_from_urls
from rig.config.template import rig_text
from rig.cues.values import Arrow, Countdown, Effort, Fixation, Instruction, Tone
from support.virtual_session import VirtualSession, layout_of

HOLD = rig_text().replace("rate = 2048", "rate = 512")
RATE = 512


def record(rig, seconds, cues=(), seed=1, batches=1, start=0.0):
    """The participant, and the amplifier's channels by name."""
    participant = VirtualParticipant(rig, "control", seed, "right", start=start)
    for time, cue in cues:
        participant.perceive(start + time, cue)
    layout = layout_of(rig, "eeg")
    sample = participant.sampler("eeg", layout)
    parts = np.array_split(np.arange(round(seconds * layout.rate)), batches)
    values = np.concatenate([sample(int(part[0]), start + part / layout.rate) for part in parts])
    return participant, dict(zip(layout.names, values.T, strict=True))


def test_samples_follow_from_the_seed_whatever_the_batches_or_the_start():
    def samples(**how):
        cues = [(1.0, Effort("shoulder_abduction", 0.0, 0.0))]
        return np.array(list(record(parse_rig(HOLD), 16, cues, **how)[1].values()))

    assert np.array_equal(samples(), samples())
    assert samples(batches=97, start=5000.0) == pytest.approx(samples(), abs=1e-8)
    assert abs(np.corrcoef(samples()[7], samples(seed=2)[7])[0, 1]) < 0.2


@pytest.fixture(scope="module")
def resting():
    participant, channels = record(parse_rig(HOLD), 600, [(300.0, Fixation())])
    return participant.truth("mvt")["times"], channels


def test_resting_eeg_has_the_size_slope_alpha_and_mains_of_a_real_one(resting):
    _, channels = resting
    hz, power = signal.welch(channels["PO3"], RATE, nperseg=RATE)
    assert 10e-6 < channels["PO3"].std() < 30e-6
    assert 8 <= 5 + power[5:].argmax() <= 12
    assert power[60] > 10 * power[55]
    between = [2, 3, 4, 5, 35, 40, 45]
    assert -2 < np.polyfit(np.log(hz[between]), np.log(power[between]), 1)[0] < -1
    near, far = (np.corrcoef(channels["Cz"], channels[name])[0, 1] for name in ("FC1", "Oz"))
    assert near > 0.4 > far


def test_blinks_are_frontal_come_when_the_truth_says_and_are_held_back_in_a_task(resting):
    times, channels = resting
    smooth = signal.butter(2, 8, fs=RATE, output="sos")
    frontal = signal.sosfiltfilt(smooth, channels["Fp1"] + channels["Fp2"]) / 2
    peaks = signal.find_peaks(frontal, height=65e-6, distance=RATE // 3)[0]
    assert peaks / RATE == pytest.approx(times["blinks"], abs=0.08)
    assert abs(channels["Oz"][peaks].mean()) < 10e-6
    at_ease = np.sum(peaks < 300 * RATE)
    assert at_ease > 50 and len(peaks) - at_ease < 15


def test_jaw_clenches_are_temporal_muscle_noise_at_the_true_times(resting):
    times, channels = resting
    fast = signal.sosfiltfilt(signal.butter(4, 80, "high", fs=RATE, output="sos"), channels["T7"])
    loud = fast.reshape(-1, RATE // 16).std(axis=1) > 8e-6
    starts = np.flatnonzero(np.diff(loud.astype(int)) == 1) / 16
    assert len(starts) and starts == pytest.approx(times["jaw_clenches"], abs=0.15)


def test_emg_is_broadband_and_as_large_as_a_real_one():
    _, channels = record(parse_rig(rig_text()), 5, [(1.0, Effort("shoulder_abduction", 0.0, 0.0))])
    emg = channels["EXG1"] - channels["EXG2"]
    assert emg[:2048].std() < 5e-6
    assert 200e-6 < emg[-4096:].std() < 1e-3
    hz, power = signal.welch(emg[-4096:], 2048)
    assert 60 < hz[np.searchsorted(power.cumsum(), power.sum() / 2)] < 140


@pytest.mark.parametrize(("name", "moves"), [("ECR", True), ("ext_wrist", True), ("delt", False)])
def test_a_muscle_answers_to_what_a_lab_calls_it(name, moves):
    _, channels = record(
        parse_rig(HOLD.replace("middle_deltoid", name)), 3, [(0.0, Arrow(True, 0))]
    )
    assert ((channels["EXG1"] - channels["EXG2"])[RATE:].std() > 50e-6) == moves


def test_a_bare_amplifier_has_eeg_and_a_muscle_on_its_first_externals():
    rig = rig_from_urls(["biosemi://127.0.0.1:8888?cap=32&ex=8&rate=2048"])
    _, channels = record(rig, 3, [(0.0, Effort("shoulder_abduction", 0.0, 0.0))])
    assert channels["EXG1"].std() > 100e-6 > channels["Cz"].std() > 5e-6 > channels["EXG3"].std()


def test_the_photodiode_changes_with_each_new_cue_and_not_with_its_updates():
    rig = parse_rig(HOLD + '[devices.eeg.channels.EXG8]\nkind = "photodiode"\n')
    cues = [
        Instruction("a"),
        Instruction("a"),
        Countdown(3),
        Countdown(2),
        Tone(),
        Arrow(True),
        Arrow(False),
    ]
    light = record(rig, 8, enumerate(cues, 1))[1]["EXG8"]
    changes = np.flatnonzero(np.diff(light > light.max() / 2)) / RATE
    assert changes - 0.013 == pytest.approx([1, 2, 3, 6, 7], abs=0.005)


def test_both_systems_record_a_shared_goniometer():
    shared = '[devices.emg]\nshared_channel = ["ai3", "eeg.EXG1"]\nisolated = true\n'
    rig = parse_rig(rig_text("reach", "biosemi").replace("[devices.emg]\n", shared))
    session = VirtualSession("reach", rig=rig, trials=1)
    angle = session.read("emg", [0], 12)["ai3"][0]
    copy = signal.resample_poly(session.read("eeg", [0], 12)["EXG1"][0], 125, 128)
    assert np.ptp(angle) > 30
    assert np.corrcoef(angle[:-50], copy[:-50])[0, 1] > 0.999


def test_a_robots_joint_angles_lead_to_the_same_target():
    text = rig_text("reach").replace("# links_m", "links_m").replace('"mm"', '"deg"')
    session = VirtualSession("reach", rig=parse_rig(text), trials=2, rest_s=0)
    assert [trial.outcome for trial in session.attempts] == ["completed"] * 2
