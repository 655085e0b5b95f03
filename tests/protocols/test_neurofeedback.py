"""Short sessions of neurofeedback, and their reports. benchmarks/neurofeedback.py has long ones."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import analysis
from analysis.feedback.confounds import association
from analysis.feedback.success import Success
from analysis.run import run_method
from mocks.simulation import Simulation
from protocols.sham import latest_real
from rig.config.load import parse_rig
from rig.errors import ConfigError, ProtocolError
from rig.protocol.features.replay import replay_features
from rig.session import plan_session
from support.feedback import QUICK, session, small_rig
from support.sessions import Operator

SETTINGS = {
    **QUICK,
    "trials": 8,
    "block_trials": 4,
    "trial_s": 5,
    "band_hz": (8, 12),
    "reward_ttl": True,
    "hemispheres": "contralateral",
    "ratings": True,
}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """Stopped just after its calibration, so that each test can go on from there."""
    path = tmp_path_factory.mktemp("calibrated") / "s.h5"
    with session(path, settings=SETTINGS, observers=[Operator({83: "stop"})], visit=1) as done:
        assert done.meta.result["site"] == "C3" and not len(done.feedback)
    return path


def go_on(calibrated, folder, person=None, stop_s=1000, hidden=False, **settings):
    def edit(plan):
        plan.settings = plan.settings.model_copy(update=settings)
        plan.meta.settings = plan.settings.model_dump(mode="json")
        plan.meta.hidden_settings = ["sham"] * hidden

    path, observers = shutil.copy(calibrated, folder / "s.h5"), [Operator({stop_s: "stop"})]
    return session(path, person=person, observers=observers, resume=True, edit=edit)


@pytest.fixture(scope="module")
def real(calibrated, tmp_path_factory):
    with go_on(calibrated, tmp_path_factory.mktemp("real")) as recording:
        yield recording


def test_real_feedback_shows_what_was_measured_and_rewards_above_the_threshold(real):
    table, result = real.feedback, real.meta.result
    assert real.meta.ending == "completed" and list(table)[:4] == [
        "time",
        "value",
        "shown",
        "reward",
    ]
    assert (real.trials.condition == "calibration").sum() == 6, "a resume calibrated again"
    usable = table.problem == ""
    assert table.shown.equals(table.value.where(usable, 0.0))
    assert table.reward.equals(usable & (table.value >= result["threshold"]))
    assert table.reward.mean() > 0.15
    replayed = replay_features(real).query("feature == 'brain'").set_index("sample").value
    stored = table["sample"] + real.streams["eeg"].timing.gaps[-1].sample
    np.testing.assert_allclose(table.value, replayed[stored], rtol=0, atol=1e-9)
    pulses = real.events.query("name == 'reward' and stream == 'eeg'").time
    np.testing.assert_allclose(pulses, table.time[table.ttl], atol=0.01)
    assert np.diff(pulses).min() > 1.99 and table.reward[table.ttl].all()
    assert list(real.states.state).count("break") == 1
    assert real.responses.value.count() == 4


def test_the_report_finds_success_and_fills_in_the_checklist(real, tmp_path):
    results = analysis.analyze(real.path, tmp_path)
    table = real.feedback
    assert results["method"] == "feedback" and results["significant"] and results["sham"] is False
    assert results["reward_share"] == table.reward.mean() and results["cautions"] == []
    assert results["success_share"] == pytest.approx(table.reward[table.problem == ""].mean(), 0.1)
    blocks = pd.read_csv(tmp_path / "tables" / "blocks.csv", encoding="utf-8-sig")
    assert list(blocks.trials) == [4, 4]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Real feedback." in page and "imagine moving your hand" in page


def test_sham_is_unrelated_with_a_like_share_and_stays_hidden(calibrated, tmp_path):
    with go_on(calibrated, tmp_path, hidden=True, sham=True) as done:
        table = done.feedback.query("problem == ''")
        assert abs(table.value.corr(table.shown)) < 0.3
        assert set(table.shown) <= set(done.meta.result["values"])
        assert table.reward.equals(table.shown >= table.threshold) and table.ttl.any()
        untrained = np.mean(np.array(done.meta.result["values"]) >= done.meta.result["threshold"])
        assert table.reward.mean() == pytest.approx(untrained, rel=0.35)
        assert not done.events.name.str.contains("sham", case=False).any()
        assert run_method(done, "feedback", settings={"unblind": True}).values["sham"] is True
    results = analysis.analyze(tmp_path / "s.h5", tmp_path / "out")
    assert [results[key] for key in ("sham", "reward_share", "ttl_pulses")] == [None] * 3
    for file in ("report.html", "tables/updates.csv", "tables/cred_nf.csv"):
        text = (tmp_path / "out" / file).read_text(encoding="utf-8")
        assert not any(word in text for word in ("a sham", "Sham:", "were rewarded", ",shown"))
    assert "a sham" not in json.dumps(results)


def test_a_yoked_sham_shows_the_other_sessions_bars(calibrated, real, tmp_path):
    with go_on(calibrated, tmp_path, stop_s=15, sham=True, sham_from=str(real.path)) as done:
        table = done.feedback
    donor = real.feedback.query("problem == ''").shown.to_numpy()[: len(table)]
    usable = (table.problem == "").to_numpy()
    assert usable.sum() > 20
    np.testing.assert_allclose(table.shown[usable], donor[usable])
    with pytest.raises(ConfigError, match="holds no coherence feedback"):
        plan(tmp_path, feature="coherence", sham_from=str(real.path))


def test_a_folder_yokes_the_sham_to_somebody_elses_earlier_complete_session(real, calibrated):
    def donor(folder=real.path.parent, participant="P02", **changes):
        changes = {"participant": participant, "started": None, **changes}
        return latest_real(folder, real.meta.model_copy(update=changes))

    assert donor() == real.path
    assert donor(participant="p01") is None and donor(calibrated.parent) is None
    assert donor(started="2001-01-01T00:00:00+00:00") is None
    assert donor(emulated=not real.meta.emulated) is None
    assert donor(settings={**real.meta.settings, "feature": "coherence"}) is None


def test_success_must_beat_chance_as_well_as_a_rest_that_never_passes():
    trials = pd.DataFrame({"passed": [0.0, 0.04, 0.08] * 10, "chance": 0.0})
    assert Success(pd.DataFrame(), trials, 0.05).p_value > 0.5
    assert Success(pd.DataFrame(), trials, 0.01).p_value < 0.001


@pytest.mark.parametrize(
    ("behaviour", "stop_s", "reason"), [("clenches", 55, "muscle"), ("pushes", 15, "effort_high")]
)
def test_clenching_or_pushing_cannot_win(calibrated, tmp_path, behaviour, stop_s, reason):
    with go_on(calibrated, tmp_path, Simulation(behaviour=behaviour), stop_s) as done:
        assert done.feedback.reward.mean() <= 0.07
        assert (done.feedback.problem == reason).mean() > 0.4
        assert done.events.name.str.contains("mostly withheld").any()
        assert not run_method(done, "feedback").significant


def test_a_null_participant_is_rewarded_at_chance_for_coherence(tmp_path):
    settings = {**QUICK, "feature": "coherence", "trials": 2, "trial_s": 9, "rest_s": 0.5}
    with session(tmp_path / "s.h5", person=Simulation("null"), settings=settings) as done:
        table = done.feedback
        assert (table.problem == "").mean() > 0.8 and table.muscle.between(0.05, 0.2).all()
        assert table.reward.mean() < 0.15 and done.meta.result["p_value"] > 0.05
        assert done.trials.mismatched_passed.iloc[-1] < 0.3
        assert not table.ttl.any() and "reward" not in set(done.events.name)


def test_earlier_visits_beside_it_make_a_curve(real, calibrated, tmp_path):
    def second_visit(plan):
        plan.meta.visit = 2

    shutil.copy(real.path, tmp_path / "first.h5")
    path, operator = shutil.copy(calibrated, tmp_path / "second.h5"), Operator({15: "stop"})
    with session(path, observers=[operator], resume=True, edit=second_visit) as done:
        visits = run_method(done, "feedback").tables["visits"]
    assert list(visits.visit) == [1, 2]
    assert visits.value[0] == run_method(real, "feedback").values["mean_value"]


def test_a_value_that_follows_the_muscle_is_told_from_one_that_only_drifts():
    random = np.random.default_rng(0)
    muscle, drift = (random.normal(size=(12, 40)).cumsum(axis=1).ravel() for _ in range(2))
    updates = pd.DataFrame({"attempt": np.repeat(range(12), 40), "usable": True, "muscle": muscle})
    assert association(updates.assign(value=drift + muscle), "muscle", random).is_notable(0.05)
    assert not association(updates.assign(value=drift), "muscle", random).is_notable(0.05)


def plan(folder, rig=None, **settings):
    options = {"side": "right", "out": folder / "new.h5", "settings": settings}
    return plan_session("neurofeedback", rig or small_rig(), "P01", **options)


def test_settings_that_cannot_work_are_refused(tmp_path):
    with pytest.raises(ConfigError, match=r"rest_s must be 4\.5 or more"):
        plan(tmp_path, rest_s=2)
    with pytest.raises(ConfigError, match="a muscle_range above 0"):
        plan(tmp_path, feature="coherence", muscle_range="0,0.2")
    with pytest.raises(ProtocolError, match="Add reward_bit"):
        plan(tmp_path, parse_rig(small_rig().text.replace("reward_bit", "# ")), reward_ttl=True)
