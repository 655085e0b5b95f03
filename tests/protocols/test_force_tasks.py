import numpy as np
import pytest

import cortirig
from mocks.simulation import Simulation, simulate
from rig import open_recording
from rig.config.load import load_rig, parse_rig
from rig.cues import values as cues
from rig.errors import ConfigError, ProtocolError
from rig.formats import open_any
from rig.recording.calibration import Calibration
from rig.recording.task import effort_trace, outcome_columns, task_efforts
from rig.session.plan import plan_session
from support.bench import MVT_NM, Bench, torque
from support.efforts import GRIP_RIG, QUICK, grip_session


def test_every_round_has_each_target_once_in_a_shuffled_order():
    bench = Bench("force-hold", targets_mvt="0.1,0.125,0.4", trials=6, hold_s=1, **QUICK).run()
    rounds = np.reshape([trial.condition for trial in bench.trials], (6, 3))
    assert all(sorted(one) == ["10%", "12.5%", "40%"] for one in rounds)
    assert len(set(map(tuple, rounds))) > 1
    for trial in bench.trials:
        assert trial.values["target.shoulder_abduction"] == float(trial.condition[:-1]) / 100


def tires_after(seconds, dip_at=None):
    def person(bench):
        protocol = bench.protocol
        held_s = protocol.elapsed_s if protocol.state == "hold" else 0.0
        is_low = held_s >= seconds or (dip_at and dip_at <= held_s < dip_at + 2)
        is_asked = isinstance(bench.cue, cues.TorqueBar)
        return torque(MVT_NM * (0.2 if is_low else 0.5)) if is_asked else {}

    return person


def test_endurance_ends_where_the_effort_fell_for_good_and_a_short_dip_does_not_end_it():
    person = tires_after(40, dip_at=20)
    bench = Bench("force-hold", person, targets_mvt=0.5, until_failure=True, **QUICK).run()
    (trial,) = bench.trials
    assert trial.valid and trial.values["reached_max_hold"] == 0
    assert trial.values["endurance_s"] == pytest.approx(40, abs=0.3)
    assert trial.stop - trial.values["release_time"] == pytest.approx(3, abs=0.11)
    assert any(getattr(cue, "caption", "") == "keep_breathing" for cue in bench.shown)


def test_an_endurance_hold_never_outlasts_its_limit_and_says_that_it_was_cut():
    settings = {"targets_mvt": 0.5, "until_failure": True, "max_hold_s": 30, **QUICK}
    (trial,) = Bench("force-hold", tires_after(np.inf), **settings).run().trials
    assert (trial.values["endurance_s"], trial.values["reached_max_hold"]) == pytest.approx((30, 1))


@pytest.mark.parametrize("shape", ["ramp", "sine"])
def test_the_stored_target_of_tracking_is_the_formula_and_is_followed(tmp_path, shape):
    settings = {"shape": shape, "trials": 1, "cycles": 1, **QUICK}
    outcome = grip_session(tmp_path / "s.h5", "force-tracking", settings=settings)
    with open_recording(outcome.path) as recording:
        (trial,) = recording.trials.to_dict("records")
        trace = effort_trace(recording, *task_efforts(recording.meta), trial)
        assert outcome_columns(recording) == ["in_band"]
    elapsed_s = trace.times_s - trial["hold_time"]
    ramp = np.interp(elapsed_s, (0, 4, 8), (30, 90, 30))
    sine = 60 - 30 * np.cos(2 * np.pi * elapsed_s / 8)
    assert trace.target == pytest.approx(ramp if shape == "ramp" else sine, abs=0.3)
    assert np.abs(trace.values - trace.target).mean() < 6


def test_two_hands_hold_their_own_share_and_the_samples_are_the_sensors(tmp_path):
    settings = {"effort": ["grip", "other_grip"], "trials": 1, "hold_s": 2, **QUICK}
    outcome = grip_session(tmp_path / "s.h5", settings=settings)
    assert outcome.meta.task.muscles == ["finger_flexors", "other_finger_flexors"]
    with open_recording(outcome.path) as recording:
        trial = recording.trials.query("valid").to_dict("records")[0]
        grip, other = (effort_trace(recording, e, trial) for e in task_efforts(recording.meta))
        daq = recording.streams["daq"]
        newtons, times_s = -daq.read(0, len(daq), ["ai1"])[:, 0], daq.times[:]
        bars = recording.cues.query("cue == 'EffortBars'")["values"].iloc[0]
    held = newtons[(times_s >= trial["hold_time"]) & (times_s < trial["stop"])]
    assert other.values == pytest.approx(held - np.median(newtons[:500]), abs=0.05)
    assert (grip.values.mean(), other.values.mean()) == pytest.approx((60, 50), rel=0.06)
    assert '["other_grip", "grip"]' in bars  # the left hand's bar is on the left


def test_each_effort_is_calibrated_in_its_unit_and_serves_until_its_sensor_changes(tmp_path):
    (tmp_path / "rig.toml").write_text(GRIP_RIG, encoding="utf-8")
    rig = load_rig(tmp_path)

    def mvt(**settings):
        settings |= {"effort_s": 2, "agreement": 0.3, **QUICK}
        return grip_session(None, "mvt", rig=rig, calibration=None, settings=settings).meta

    def plan(rig, effort):
        settings = {"effort": effort}
        return plan_session("force-hold", rig, "P01", side="right", settings=settings).meta

    grip = mvt(effort="grip")
    assert Calibration.of(grip).mvt == pytest.approx({"grip": grip.truth["mvt"]["grip"]}, rel=0.1)
    assert Calibration.of(grip).lines()[0].endswith(" N") and "mvt_nm" not in grip.result
    with pytest.raises(ConfigError, match="--set effort=other_grip"):
        plan(rig, "other_grip")
    other = mvt(effort="other_grip")
    mvt(effort="grip", sets_targets=False)
    both = plan(rig, "grip,other_grip")
    assert Calibration.of(both).mvt == grip.result["mvt_n"] | other.result["mvt_n"]
    assert plan(rig, "other_grip").task.side == "left"
    rescaled = parse_rig(GRIP_RIG.replace("scale = 100", "scale = 110"), rig.path)
    assert plan(rescaled, "other_grip")
    with pytest.raises(ConfigError, match="has changed since the MVT"):
        plan(rescaled, "grip,other_grip")


def test_a_long_hold_tires_the_virtual_participant_for_the_next_session(tmp_path):
    person = Simulation()
    settings = {"targets_mvt": 0.9, "until_failure": True, **QUICK}
    calibration = person.calibrate(parse_rig(GRIP_RIG), "P01", ["grip"])
    options = {"person": person, "calibration": calibration}
    with open_recording(grip_session(tmp_path / "a.h5", settings=settings, **options).path) as held:
        assert 15 < held.trials["endurance_s"].max() < 60
    settings = {"effort": "grip", "effort_s": 2, "agreement": 0.3, **QUICK}
    after = grip_session(tmp_path / "b.h5", "mvt", person=person, settings=settings)
    assert after.meta.result["mvt_n"]["grip"] < 0.9 * calibration["mvt_n"]["grip"]


OWN = """
from rig.protocol import Protocol

class Listen(Protocol):
    needs = ("skin",)
    transitions = [("timeout", "rest", "listen"), ("timeout", "listen", "done"),
                   ("timeout", "done", "rest")]
    def enter_rest(self):
        if not self.finish_if_done():
            self.timeout(1)
    def enter_listen(self):
        self.begin_trial()
        self.timeout(2.5)
    def enter_done(self):
        emg = self.signals["finger_flexors"].window(1)
        self.mark(skin_v=self.signals["skin"].mean(1)[0], emg_v=emg.std(), end_time=self.now)
        self.mark(endurance_time=self.now - self.book.current.start)
        self.end_trial()
        self.timeout(0)
"""


def test_a_protocol_reads_any_channel_and_raw_emg_by_name(tmp_path):
    (tmp_path / "own.py").write_text(OWN, encoding="utf-8")
    outcome = grip_session(tmp_path / "s.h5", tmp_path / "own.py", settings={"trials": 1})
    with open_recording(outcome.path) as recording:
        (trial,), daq = recording.trials.to_dict("records"), recording.streams["daq"]
        during = (daq.times[:] >= trial["stop"] - 1) & (daq.times[:] < trial["stop"])
        emg, skin = daq.read(0, len(daq), ["ai2", "ai4"])[during].T
        assert outcome_columns(recording) == ["skin_v", "emg_v", "endurance_time"]
    assert trial["endurance_time"] == pytest.approx(2.5)
    assert (trial["skin_v"], trial["emg_v"]) == pytest.approx((skin.mean(), emg.std()), rel=0.05)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('("skin",)', '("skinn",)', "signal skinn.*Did you mean skin"),
        ('signals["finger_flexors"]', 'signals["biceps"]', "signal biceps"),
        ('signals["finger_flexors"]', 'muscles["biceps"]', "muscle biceps"),
    ],
)
def test_a_name_that_the_rig_lacks_is_refused_before_the_start(tmp_path, old, new, message):
    (tmp_path / "own.py").write_text(OWN.replace(old, new), encoding="utf-8")
    with pytest.raises(ProtocolError, match=message):
        plan_session(tmp_path / "own.py", parse_rig(GRIP_RIG), "P01", out=tmp_path / "s.h5")


def test_two_sessions_of_one_visit_do_not_share_their_noise(tmp_path):
    (tmp_path / "rig.toml").write_text(GRIP_RIG, encoding="utf-8")
    settings = {"trials": 1, "trial_s": 1, "instructions_s": 0}
    emg = []
    for _ in range(2):
        outcome = grip_session(None, "rest", rig=load_rig(tmp_path), settings=settings)
        with open_recording(outcome.path) as recording:
            emg.append(recording.streams["daq"].read(0, 1500, ["ai2"])[:, 0])
    first, second = (np.diff(one - one.mean()) for one in emg)
    assert not np.allclose(first, second, atol=1e-7)


def test_a_bids_export_keeps_the_effort_its_tare_and_its_target(tmp_path, run_cli):
    settings = {"effort": "other_grip", "trials": 1, "hold_s": 2, **QUICK}
    rig = parse_rig(GRIP_RIG + '[devices.eeg]\nurl = "biosemi://127.0.0.1:8888"\nrate = 256\n')
    path = grip_session(tmp_path / "s.h5", settings=settings, rig=rig).path
    done = run_cli("export", path, "--to", "bids", "--out", tmp_path / "bids")
    assert done.exit_code == 0, done.output
    means = []
    for source in (path, next(tmp_path.glob("bids/**/*.vhdr"))):
        with open_any(source) as recording:
            trial = recording.trials.query("valid").to_dict("records")[0]
            trace = effort_trace(recording, *task_efforts(recording.meta), trial)
            means.append((trace.values.mean(), trace.target.mean()))
            assert recording.meta.task.side == "left"
    assert means[1] == pytest.approx(means[0], rel=0.005)


SENSOR_ALONE = """
mains_hz = 50
efforts.pinch.channel = "board.force"

[devices.board]
url = "serial://COM4"
rate = 500
columns = ["counter", "force"]
channels.force = { unit = "N", scale = 0.0001192, zero = 8200 }
"""


def test_a_rig_without_eeg_or_emg_gets_its_behaviour_analysed_without_an_error(tmp_path):
    settings = {"instructions_s": 0, "trials": 1, "hold_s": 2}
    outcome = simulate(
        "force-hold", tmp_path / "s.h5", rig=parse_rig(SENSOR_ALONE), settings=settings
    )
    results = cortirig.analyze(outcome.path, tmp_path / "out", report=False)
    assert results["method"] == "behaviour"
    assert results["force_mean_mvt"] == pytest.approx(0.2, abs=0.02)
