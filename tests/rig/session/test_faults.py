from unittest.mock import Mock

import numpy as np
import pytest

import rig
from mocks.faults import SimulatedFault
from mocks.simulation import Simulation
from rig.operator import Command, Notice
from rig.session import Session, plan_session
from rig.session.reporter import Reporter
from rig.session.watchdog import Watchdog
from rig.streams import StreamInfo
from support.sessions import CALIBRATION, FIRST_HOLD_S, SHORT, Operator, hold, hold_rig

DEVICE_FAULTS = [
    *((f"{kind}:eeg", "biosemi") for kind in ("unplug", "silent", "rubbish", "other-channels")),
    *((f"{kind}:load_cell", "biosemi") for kind in ("unplug", "silent", "rubbish", "restart")),
    ("skip:load_cell", "biosemi"),
    ("skip:eeg", "biosemi"),
    ("skip:eeg", "brainproducts"),
    ("restart:eeg", "brainproducts"),
    ("other-channels:eeg", "brainproducts"),
    ("rubbish:eeg", "neuroscan"),
    ("unplug:eeg", "curry"),
]


def alarm_and_pause(recording):
    events, states = recording.events, recording.states
    alarms = events[events.name.str.startswith("ALARM")]
    return alarms.time.iloc[0], states.time[states.state == "paused"].iloc[0]


def sync_errors_s(recording, name):
    """Each pulse as this device stored it, against when it was sent."""
    sync = recording.sync
    sent, got = (sync.time[sync.stream == who].to_numpy() for who in ("protocol", name))
    # On average an edge comes half a sample before the first sample that shows it.
    got = got - 0.5 / recording.streams[name].rate
    return got, got - sent[np.abs(got[:, None] - sent).argmin(axis=1)]


@pytest.mark.parametrize(("fault", "amplifier"), DEVICE_FAULTS)
def test_a_failing_device_pauses_the_session_and_costs_only_its_trial(tmp_path, fault, amplifier):
    kind, device = fault.split(":")
    at_s, length_s = FIRST_HOLD_S, 0.3 if kind == "skip" else 3
    settings = {"trials": 1, "rest_s": 1, "hold_s": 4, "instructions_s": 0}
    outcome, _ = hold(
        tmp_path / "s.h5",
        [f"{fault}@{at_s}+{length_s}"],
        rig=hold_rig(amplifier),
        settings=settings,
    )
    with rig.open_recording(outcome.path) as recording:
        began = recording.meta.parts[0]["start"] + at_s
        for noticed in alarm_and_pause(recording):
            assert 0 <= noticed - began + 0.01 < 2
        assert list(recording.trials.outcome) == ["device_fault", "completed"]
        assert recording.meta.ending == "completed"
        other = recording.streams["load_cell" if device == "eeg" else "eeg"]
        assert not other.timing.gaps
        assert other.covers(began - 1, recording.trials.stop.iloc[-1])
        stream = recording.streams[device]
        gap_at = stream.times_of(stream.timing.gaps[0].sample - 1)
        assert gap_at == pytest.approx(began, abs=0.3)
        times, errors = sync_errors_s(recording, device)
        for side in (errors[times < gap_at], errors[times > gap_at]):
            assert len(side) > 5
            assert abs(side.mean()) < 0.0005
            assert np.abs(side).max() < 0.001 + 0.5 / stream.rate


@pytest.mark.parametrize("fault", ["cable", "unplug:triggers", "window", "disk-stall"])
def test_other_trouble_pauses_the_session_and_loses_no_sample(tmp_path, fault):
    settings = {"trials": 1, "rest_s": 1, "hold_s": 4, "instructions_s": 0}
    outcome, _ = hold(tmp_path / "s.h5", [f"{fault}@{FIRST_HOLD_S}+10"], settings=settings)
    with rig.open_recording(outcome.path) as recording:
        began = recording.meta.parts[0]["start"] + FIRST_HOLD_S
        assert all(0 <= noticed - began + 0.01 < 2 for noticed in alarm_and_pause(recording))
        assert list(recording.trials.outcome) == ["device_fault", "completed"]
        assert recording.trials.start.iloc[1] > began + 10
    assert all(s.samples == s.expected_samples and not s.gaps for s in outcome.quality.streams)


def test_a_trial_that_ended_just_before_the_alarm_is_repeated_too(tmp_path):
    settings = {"trials": 1, "rest_s": 1, "hold_s": 2, "instructions_s": 0}
    clean, _ = hold(tmp_path / "clean.h5", settings=settings)
    with rig.open_recording(clean.path) as recording:
        at_s = recording.trials.stop.iloc[0] - recording.meta.parts[0]["start"] - 0.3
    outcome, _ = hold(tmp_path / "s.h5", [f"silent:eeg@{at_s:.2f}+3"], settings=settings)
    assert outcome.quality.outcomes == {"device_fault": 1, "completed": 1}


def test_a_full_disk_ends_in_a_clean_stop_and_a_whole_file(tmp_path):
    outcome, person = hold(tmp_path / "s.h5", ["disk-low@1", "disk-full@9"])
    assert outcome.meta.ending == "failed"
    assert "nearly full" in outcome.meta.warnings[0]
    assert "No space left" in outcome.meta.warnings[1]
    assert all(s.samples == s.expected_samples > 9 * s.rate for s in outcome.quality.streams)
    assert person.world.cable.codes[-1] == 0
    resumed, _ = hold(outcome.path, resume=True, settings={})
    assert resumed.quality.trials_valid == 3


def test_a_disk_that_stays_stalled_stops_the_session_within_the_buffer(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.recording.recorder.BUFFER_BYTES", 2 * 2**20)
    outcome, _ = hold(tmp_path / "s.h5", ["disk-stall@2+1000"])
    assert outcome.meta.ending == "failed"
    assert "no data for too long" in outcome.meta.warnings[0]
    assert all(s.samples == s.expected_samples and not s.gaps for s in outcome.quality.streams)


def test_the_operator_may_go_on_without_the_cable_but_not_without_the_amplifier(tmp_path):
    operator = Operator({5: "continue", 6: "accept"})
    outcome, _ = hold(tmp_path / "cable.h5", ["cable@2+1000"], [operator])
    assert any("cannot continue during an alarm" in text for text in operator.told)
    assert outcome.quality.trials_valid == 3
    assert any("eeg received 0 of" in finding.text for finding in outcome.quality.findings)

    operator = Operator({5: "accept", 8: "stop"})
    outcome, _ = hold(tmp_path / "eeg.h5", ["unplug:eeg@2+1000"], [operator])
    assert "The session cannot continue without the eeg." in operator.told
    assert not outcome.quality.usable


def test_a_pause_by_the_operator_outlasts_an_alarm(tmp_path):
    operator = Operator({4: "pause", 15: "continue"})
    outcome, _ = hold(tmp_path / "s.h5", ["unplug:eeg@2+3"], [operator])
    with rig.open_recording(outcome.path) as recording:
        assert recording.trials.start.iloc[0] > 15


def test_a_trigger_line_that_is_dead_is_reported_during_the_session(tmp_path):
    person = Simulation()

    def cut_line_1(operator):
        put = person.world.cable.set
        person.world.cable.set = lambda time, code: put(time, code & ~2)

    operator = Operator({0: cut_line_1})
    outcome, _ = hold(tmp_path / "s.h5", observers=[operator], person=person)
    assert any("did not receive the trigger hold (code 2)" in text for text in operator.told)
    assert outcome.quality.streams[0].triggers_received == 3


def test_a_trigger_box_lost_between_trials_costs_no_trial_and_no_event(tmp_path):
    class Unplugger(Operator):
        def trial(self, trial):
            if trial.valid and trial.attempt == 1:
                self.stage.runtime.call_at(trial.stop + 0.2, self.unplug)

        def unplug(self):
            self.stage._switch(SimulatedFault.parse("unplug:triggers@1", self.stage.rig), True)

        def status(self, status):
            if status.alarms:
                self.send(Command("accept"))

    person, operator = Simulation(), Unplugger({})
    with person._virtual(hold_rig(), []) as operator.stage:
        plan = plan_session(
            "abduction-hold",
            operator.stage.rig,
            "P01",
            side="right",
            out=tmp_path / "s.h5",
            settings={**SHORT, "trials": 2, "rest_s": 3},
            calibration=CALIBRATION,
            seed=1,
        )
        outcome = Session(plan, [operator], operator.stage.runtime).run()
    with rig.open_recording(outcome.path) as recording:
        assert list(recording.trials.outcome) == ["completed"] * 2
        holds = recording.events[recording.events.name == "hold"]
        assert (holds.stream == "protocol").sum() == 2 and (holds.stream == "eeg").sum() == 1
    assert "sent no trigger" in " ".join(outcome.meta.warnings)


def test_a_marker_stream_is_lost_when_it_goes_and_not_since_its_last_marker():
    trouble = []
    link = Mock(
        info=StreamInfo((), 0.0, "float64"),
        last_data=0.0,
        notices={},
        invalid_since={},
        trouble=lambda now: trouble and trouble[0],
    )
    link.name = "markers"
    watchdog = Watchdog({"markers": link}, None, None, Reporter(Mock(), None, []), 0.0)
    assert not watchdog.alarms(99.9)
    trouble.append(Notice("connection", "the stream was lost."))
    assert [alarm.since for alarm in watchdog.alarms(100.0).values()] == [99.9]
