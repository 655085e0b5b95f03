"""The participant does each task from the cues alone, as judged by the real protocols."""

import json
from collections import Counter

import numpy as np
import pytest

from mocks.participant import VirtualParticipant
from rig.config.load import parse_rig
from rig.config.template import STUDIES, rig_text
from rig.cues.values import TorqueBar
from rig.errors import ConfigError
from rig.protocol import TorqueProtocol
from support.virtual_session import VirtualSession

PEOPLE = [("control", "right"), ("stroke", "left")]


def outcomes(session):
    return Counter(trial.outcome for trial in session.attempts)


def outcomes_at(session, event):
    """Of the attempts in which the participant says this happened."""
    times = session.truth["times"][event]
    return [t.outcome for t in session.attempts for time in times if t.start <= time <= t.stop]


def first_crossings(times, values, starts, threshold):
    after = (values[np.searchsorted(times, start) :] > threshold for start in starts)
    return [start + passed.argmax() * times[1] for start, passed in zip(starts, after, strict=True)]


@pytest.mark.parametrize(("profile", "side"), PEOPLE)
def test_maximal_efforts_reach_the_planted_strength_in_eight_directions(profile, side):
    rig = parse_rig(rig_text("mvt", six_axis=True))
    session = VirtualSession(
        "mvt", profile, 1, side, rig=rig, directions="all", rest_s=1, effort_s=2.5
    )
    measured, planted = session.protocol.result()["mvt_nm"], session.truth["mvt_nm"]
    shares = [measured[direction] / planted[direction] for direction in planted]
    assert len(shares) == 8 and min(shares) > 0.88 and max(shares) < 1.02
    assert np.mean(shares) < 0.98, "efforts without rest are tiring"


def test_holds_stay_in_the_band_except_for_lapses_at_known_times():
    session = VirtualSession("abduction-hold", "stroke", 3, trials=12, rest_s=0)
    assert outcomes_at(session, "failed_trials") == ["off_target"] * 2
    assert outcomes(session) == {"completed": 12, "off_target": 2}
    times, torque = session.signal("torque")
    lifted = (torque[:, 0] - np.median(torque[:500])) / session.truth["mvt_nm"][
        "shoulder_abduction"
    ]
    for trial in session.valid:
        held = lifted[(times > trial.values["hold_time"]) & (times < trial.stop)]
        assert held.mean() == pytest.approx(0.2, abs=0.006)
        assert 0.005 < held.std() / held.mean() < 0.04


def test_self_initiated_efforts_start_fail_and_jump_the_gun_when_the_truth_says():
    session = VirtualSession("abduction-self-initiated", "stroke", trials=15, rest_s=0)
    counted = outcomes(session)
    assert counted["too_early"] and counted["not_reached"] and counted["completed"] == 20
    assert outcomes_at(session, "false_starts") == ["too_early"] * counted["too_early"]
    assert outcomes_at(session, "failed_trials") == ["not_reached"] * counted["not_reached"]
    times, torque = session.signal("torque")
    starts = [trial.start for trial in session.attempts]
    crossed = first_crossings(times, torque[:, 0] - np.median(torque[:500, 0]), starts, 0.15)
    assert crossed == pytest.approx(session.truth["times"]["onsets"], abs=0.008)


def test_reaches_start_fail_and_twitch_when_the_truth_says():
    session = VirtualSession("reach", "stroke", 6, trials=10, rest_s=0, break_s=0)
    counted = outcomes(session)
    assert counted["false_start"] and counted["timed_out"] and len(session.valid) == 10
    assert outcomes_at(session, "false_starts") == ["false_start"] * counted["false_start"]
    assert outcomes_at(session, "failed_trials") == ["timed_out"] * counted["timed_out"]
    onsets = [trial.values["onset_time"] for trial in session.attempts]
    # The hand sways, and a slow start takes a while to leave that behind.
    assert np.median(np.abs(np.subtract(onsets, session.truth["times"]["onsets"]))) < 0.015


@pytest.mark.parametrize(("profile", "side"), PEOPLE)
def test_the_path_bows_towards_the_midline_and_takes_the_published_time(profile, side):
    session = VirtualSession("reach", profile, 2, side, trials=8, rest_s=0)
    times, hand_m = session.signal("position")
    completed = [trial for trial in session.valid if trial.outcome == "completed"]
    bows_m = []
    for trial in completed:
        path = hand_m[(times > trial.values["onset_time"]) & (times < trial.stop + 1)]
        straight = np.interp(path[:, 1], path[[0, -1], 1], path[[0, -1], 0])
        bows_m.append(((path[:, 0] - straight) * (1 if side == "left" else -1)).max())
        assert 1.1 < trial.stop - trial.values["onset_time"] < 4
    assert np.mean(bows_m) == pytest.approx(session.truth["largest_deviation_m"], rel=0.3)
    assert (np.mean(bows_m) > 0.007) == (profile == "stroke")


@pytest.mark.parametrize(("profile", "side"), PEOPLE)
def test_only_the_tested_wrist_answers_and_only_to_up_arrows(profile, side):
    session = VirtualSession("wrist-self-paced", profile, 1, side, visit=2, trials=2, cue_s=8)
    eeg = session.read("eeg", [trial.start + 1 for trial in session.valid], 7)
    rms_v = {"left": (eeg["Fp1"] - eeg["AF7"]).std(1), "right": (eeg["Fp2"] - eeg["AF8"]).std(1)}
    assert (rms_v[side][::2] > 25e-6).all()
    assert (rms_v[side][1::2] < 5e-6).all()
    assert (rms_v["left" if side == "right" else "right"] < 5e-6).all()
    assert len(outcomes_at(session, "onsets")) >= 6


class Ramp(TorqueProtocol):
    """A lab's own task: the target climbs to 30 % in six seconds, and stays."""

    transitions = [
        ("timeout", "rest", "relax"),
        ("relaxed", "relax", "ramp"),
        ("timeout", "ramp", "rest"),
    ]

    def enter_rest(self):
        self.end_trial()
        if not self.finish_if_done():
            self.countdown(3)

    def enter_ramp(self):
        self.begin_trial()
        self.errors = []
        self.timeout(9)

    def during_ramp(self):
        target = 0.3 * min(self.elapsed_s / 6, 1)
        self.errors.append(self.torque_mvt() - target)
        self.update(TorqueBar(self.torque_mvt(), target, 0.03))


@pytest.mark.parametrize(("profile", "side"), PEOPLE)
def test_a_labs_own_moving_target_is_followed(profile, side):
    errors = np.abs(VirtualSession(Ramp, profile, 1, side, trials=2).protocol.errors)
    assert errors[25:].mean() < 0.02
    assert errors[-10:].max() < 0.015


@pytest.mark.parametrize(
    ("protocol", "behaviour", "outcome"),
    [
        ("abduction-hold", "never_moves", "not_reached"),
        ("abduction-hold", "never_reaches", "not_reached"),
        ("abduction-hold", "never_relaxes", "not_relaxed"),
        ("reach", "never_moves", "no_movement"),
        ("reach", "never_reaches", "timed_out"),
        ("reach", "never_relaxes", "not_at_start"),
    ],
)
def test_the_difficult_behaviours_are_what_they_say(protocol, behaviour, outcome):
    session = VirtualSession(protocol, behaviour=behaviour, trials=2, max_failures=0, rest_s=0)
    assert session.attempts[-1].outcome == outcome


def test_the_truth_lists_nothing_that_was_only_intended():
    participant = VirtualParticipant(parse_rig(rig_text()), "control", 1, "right")
    participant.perceive(5.0, TorqueBar(0.0, 0.2, 0.02))
    assert participant.truth("abduction-hold")["times"]["onsets"] == []
    participant.perceive(6.0, TorqueBar(0.0, 0.2, 0.02))
    assert participant.truth("abduction-hold")["times"]["onsets"] == [pytest.approx(5.4, abs=0.15)]


@pytest.mark.parametrize("protocol", STUDIES)
def test_the_truth_is_plain_json(protocol):
    truth = VirtualParticipant(parse_rig(rig_text()), "stroke", 1, "left").truth(protocol)
    assert json.loads(json.dumps(truth, allow_nan=False)) == truth
    assert truth["lesion_side"] == "right"


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"profile": "strok"}, "Did you mean stroke"),
        ({"side": "both"}, "left or right"),
        ({"visit": 0}, "count from 1"),
        ({"behaviour": "lazy"}, "never_moves"),
    ],
)
def test_an_impossible_participant_is_refused(wrong, message):
    with pytest.raises(ConfigError, match=message):
        VirtualParticipant(
            parse_rig(rig_text()), **{"profile": "control", "seed": 1, "side": "right", **wrong}
        )
