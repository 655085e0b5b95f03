import numpy as np
import pytest

from rig.cues.values import Result, SelfInitiated, Tone, TorqueBar
from support.bench import MVT_NM, Bench, obedient, torque


def test_25_holds_of_10_s_follow_a_tone_and_a_minute_of_rest():
    bench = Bench("abduction-hold", step_s=0.25).run()
    assert [name for _, name in bench.triggers] == ["tone", "hold", "completed"] * 25
    assert sum(isinstance(cue, Tone) for cue in bench.shown) == 25
    np.testing.assert_allclose(bench.sent("completed") - bench.sent("hold"), 10)
    np.testing.assert_allclose(bench.sent("tone")[1:] - bench.sent("completed")[:-1], 60)
    assert [trial.values["hold_time"] for trial in bench.trials] == list(bench.sent("hold"))
    assert bench.now == pytest.approx(bench.protocol.duration_s(bench.protocol.settings), rel=0.03)


@pytest.mark.parametrize(
    ("level_mvt", "for_s", "outcome"),
    [
        (0.181, 3, "completed"),
        (0.219, 3, "completed"),
        (0.179, 3, "off_target"),
        (0.221, 3, "off_target"),
        (0.23, 0.1, "completed"),
    ],
)
def test_a_hold_is_discarded_outside_18_to_22_percent_of_smoothed_torque(level_mvt, for_s, outcome):
    def person(bench):
        first = len(bench.trials) == 1 and isinstance(bench.cue, TorqueBar)
        strays = first and 5.01 < bench.now - bench.cue_time < 5.01 + for_s
        return torque(level_mvt * MVT_NM) if strays else obedient(bench)

    bench = Bench("abduction-hold", person, trials=1, rest_s=5).run()
    assert bench.outcomes == list(dict.fromkeys([outcome, "completed"]))
    assert {trial.number for trial in bench.trials} == {1}


def test_the_weight_of_the_arm_is_tared():
    def person(bench):
        return {"torque": np.add(obedient(bench).get("torque", 0.0), [-6, 0, 0, 2])}

    assert Bench("abduction-hold", person, trials=2, rest_s=3).run().outcomes == ["completed"] * 2


def test_an_arm_that_stays_tense_is_not_tared_away():
    def person(bench):
        return obedient(bench) or torque(4.0 * bool(bench.trials))

    bench = Bench("abduction-hold", person, trials=2, rest_s=3).run()
    assert bench.outcomes == ["completed", *["not_relaxed"] * 3]
    assert "+4.00 Nm from the first zero" in bench.told[0]


def test_self_initiated_has_training_then_four_blocks_of_25():
    bench = Bench("abduction-self-initiated", step_s=0.5, rate=20).run()
    trial = ["onset", "hold", "completed"]
    expected = ["training_tone", *trial] * 5 + ["tone", *trial] * 100
    assert [name for _, name in bench.triggers] == expected
    np.testing.assert_allclose(bench.sent("completed") - bench.sent("hold"), 2)
    rests_s = bench.sent("tone")[1:] - bench.sent("completed")[5:-1]
    np.testing.assert_allclose(rests_s, ([15] * 24 + [1200]) * 3 + [15] * 24)
    live = [cue.value is not None for cue in bench.shown if isinstance(cue, SelfInitiated)]
    assert live == [True] * 5 + [False] * 100
    results = [cue.value for cue in bench.shown if isinstance(cue, Result)]
    assert results == pytest.approx([0.25] * 105)


def lifting(after_s, level_mvt):
    def person(bench):
        going = isinstance(bench.cue, SelfInitiated) and bench.now - bench.cue_time > after_s
        return torque(going * level_mvt * MVT_NM)

    return Bench("abduction-self-initiated", person, trials=1, training_trials=0, max_failures=0)


@pytest.mark.parametrize(
    ("after_s", "level_mvt", "outcome"),
    [
        (4.5, 0.25, "too_early"),
        (5.2, 0.165, "completed"),
        (7.5, 0.335, "completed"),
        (6, 0.16, "not_reached"),
        (6, 0.34, "not_reached"),
        (6, 0.149 / MVT_NM, "no_movement"),
        (6, 0.151 / MVT_NM, "not_reached"),
    ],
)
def test_self_initiated_trials_are_judged_by_the_papers_limits(after_s, level_mvt, outcome):
    assert lifting(after_s, level_mvt).run().outcomes == [outcome]


def test_the_onset_is_the_sample_that_passed_015_nm():
    def person(bench):
        times_s = bench.now - bench.cue_time - np.arange(100)[::-1] / 1000
        rising = np.clip(times_s - 6, 0, 1) * isinstance(bench.cue, SelfInitiated)
        return {"torque": np.outer(rising, [10, 0, 0, 0])}

    bench = Bench("abduction-self-initiated", person, rate=1000, trials=1, training_trials=0).run()
    (trial,) = bench.trials
    assert trial.values["onset_time"] - trial.start == pytest.approx(6.015, abs=0.0011)
    assert "ms late" in bench.told[0]  # This sensor delivers only every 100 ms.
