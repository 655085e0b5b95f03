"""The muscle test on signals whose parts are known."""

import numpy as np
import pytest

from rig.body.signals import Muscle
from rig.preflight.muscles import ACTIVE_S, REST_S, MuscleResponse, judge, measure, movement_of

RATE = 1000
DELTOID, BICEPS, OTHER = (
    Muscle(name=name, arm=arm, stream="emg", channels=(name,))
    for name, arm in [("middle_deltoid", "tested"), ("biceps", "tested"), ("other_biceps", "other")]
)


def emg(seconds, rms_uv, heart_uv, seed):
    """With an offset, mains, and a heartbeat that lies wholly in the band. Also that beat."""
    times = np.arange(round(seconds * RATE)) / RATE
    since = (times + 0.2) % 0.85 - 0.425
    heart = heart_uv * np.cos(2 * np.pi * 25 * since) * np.exp(-((since / 0.03) ** 2))
    noise = np.random.default_rng(seed).normal(0, rms_uv, len(times))
    return 1e-6 * (noise + heart + 9000 + 80 * np.sin(2 * np.pi * 50 * times)), heart


@pytest.mark.parametrize("heart_uv", [0, 40, -200])
def test_the_heart_and_the_mains_are_told_from_the_muscle(heart_uv):
    rest, heart = emg(REST_S, 5, heart_uv, 1)
    found = measure(rest, emg(ACTIVE_S, 100, heart_uv, 2)[0], RATE, 50)
    in_band = 0.85 * 5**2
    assert found.heart_at_rest == pytest.approx(heart.var() / (heart.var() + in_band), abs=0.06)
    assert found.ratio == pytest.approx(20, rel=0.2)


def test_noise_has_no_heart_and_no_answer():
    for seed in range(20):
        found = measure(emg(REST_S, 5, 0, seed)[0], emg(ACTIVE_S, 5, 0, 99)[0], RATE, 50)
        assert found.heart_at_rest < 0.02 and 0.9 < found.ratio < 1.1


def heard(deltoid, biceps, other, heart=0.0):
    ratios = {DELTOID.name: deltoid, BICEPS.name: biceps, OTHER.name: other}
    return {name: MuscleResponse(1.0, ratio, heart, heart / 10) for name, ratio in ratios.items()}


@pytest.mark.parametrize(
    ("lifting", "bending", "status", "words"),
    [
        (heard(30, 5, 1), None, "pass", "It answers."),
        (heard(10, 14, 1), heard(3, 30, 1), "pass", "It answers."),  # a flexion synergy
        (heard(5, 30, 1), heard(30, 4, 1), "fail", "swapped with biceps"),
        (heard(1, 4, 30), None, "fail", "but other biceps does"),
        (heard(20, 4, 18), None, "warn", "On the other arm"),
        (heard(1, 1, 1), None, "fail", "does not answer"),
        (heard(2, 1, 1), None, "warn", "faintly"),
        (heard(30, 5, 1, heart=0.9), None, "warn", "strong ECG"),
    ],
)
def test_verdicts(lifting, bending, status, words):
    tests = {DELTOID.name: lifting} | ({BICEPS.name: bending} if bending else {})
    verdict = judge(DELTOID, [DELTOID, BICEPS, OTHER], tests, "left")
    assert verdict.status == status and words in verdict.detail


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("Straighten", "triceps_brachii TriLat Trizeps elbow_extensor"),
        ("Bend", "biceps_brachii brachialis other_brachioradialis BB elbow_flexor"),
        ("forwards", "anterior_deltoid deltoideus_anterior AntDelt"),
        ("backwards", "deltoid_posterior PD"),
        ("sideways", "deltoid lateral_deltoid MD"),
        ("back of your hand", "wrist_extensor left_ECR extensor_carpi_radialis"),
        ("fist", "wrist_flexor FCR"),
        ("Tense", "trapezius coracobrachialis"),
    ],
)
def test_the_movement_asked_for_is_the_muscles_own(words, names):
    for name in names.split():
        assert (
            words in movement_of(Muscle(name=name, arm="tested", stream="e", channels=("a",))).words
        )
