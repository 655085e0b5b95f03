import json
import re

import numpy as np
import pytest

import rig
from mocks.runtime import VirtualRuntime
from mocks.simulation import Simulation
from rig.config.load import parse_rig, rig_from_urls
from rig.config.template import rig_text
from rig.errors import DeviceError, ProtocolError, RecordingError
from rig.operator import Command
from rig.session.engine import Session
from rig.session.observer import Observer
from rig.session.plan import plan_recording
from rig.system.lock import exclusive
from support.sessions import FIRST_HOLD_S, Operator, hold, hold_rig


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    outcome, person = hold(tmp_path_factory.mktemp("hold") / "s.h5")
    with rig.open_recording(outcome.path) as recording:
        yield recording, person.world, outcome


def test_the_file_holds_the_session_and_nothing_is_left_beside_it(session):
    recording, _, outcome = session
    assert sorted(p.name for p in recording.path.parent.iterdir()) == ["s.h5", "s.quality.html"]
    assert list(recording.streams) == ["eeg", "load_cell"]
    assert list(recording.trials.outcome) == ["completed"] * 3
    assert list(recording.states.state[-2:]) == ["closing", "finished"]
    meta = recording.meta
    assert meta.settings["hold_s"] == 2
    assert meta.calibration["mvt_nm"] == {"shoulder_abduction": 45.0}
    assert "class AbductionHold" in meta.protocol_source
    assert meta.software_version == rig.software_version()
    assert outcome.quality.status == "pass"


def test_both_devices_lie_on_one_clock_as_their_true_clocks_say(session):
    recording, world, _ = session

    def true_times(name, samples):
        feed = world.feeds[name]
        return feed.clock.times_of(feed.starts[0] + samples)

    cell, eeg = recording.streams["load_cell"], recording.streams["eeg"]
    samples = np.arange(200, len(cell) - 200)
    on_eeg = eeg.samples_at(cell.times_of(samples))
    assert np.abs(true_times("eeg", on_eeg) - true_times("load_cell", samples)).max() < 0.0005
    np.testing.assert_allclose(eeg.times[:3], np.arange(3) / 2048, atol=1e-12)


def test_every_trigger_is_stored_as_sent_and_as_the_amplifier_got_it(session):
    recording, _, _ = session
    events = recording.events
    sent, got = events[events.stream == "protocol"], events[events.stream == "eeg"]
    assert list(sent.name) == list(got.name) == ["tone", "hold", "completed"] * 3
    np.testing.assert_allclose(sent.time, got.time, atol=0.001)
    status = recording.streams["eeg"].raw[:, -1] & 0xFF
    assert list(status[got["sample"]]) == list(got.code)
    assert not status[got["sample"] - 1].any()


def test_a_cues_trigger_follows_its_flip(session):
    recording, _, _ = session
    tones, events = recording.cues[recording.cues.cue == "Tone"], recording.events
    sent = events.time[(events.stream == "protocol") & (events.name == "tone")].to_numpy()
    assert (tones.flip_time > tones.request_time).all()
    assert ((sent - tones.flip_time >= -1e-9) & (sent - tones.flip_time < 0.002)).all()


def test_the_held_torque_is_a_fifth_of_mvt(session):
    recording, _, _ = session
    torque = recording.signals["torque"]
    for trial in recording.trials.itertuples():
        first, last = torque.samples_at([trial.hold_time, trial.stop]).astype(int)
        rest = np.median(torque.data[:500])
        assert np.mean(torque.data[first:last]) - rest == pytest.approx(9.0, rel=0.1)


def test_the_same_seed_gives_the_same_samples(session, tmp_path):
    with rig.open_recording(hold(tmp_path / "again.h5")[0].path) as again:
        for name, stream in session[0].streams.items():
            np.testing.assert_array_equal(again.streams[name].raw, stream.raw)


def test_a_biosemi_file_is_smaller_than_the_same_data_as_bdf(session):
    recording, _, _ = session
    assert recording.path.stat().st_size < 3 * recording.streams["eeg"].raw.size


def test_the_operators_commands_act_and_are_events(tmp_path):
    note = '=1+1 <script>alert("x")</script>'
    script = {
        FIRST_HOLD_S: "discard",
        7: Command("note", note),
        7.5: "skip",
        8.5: "pause",
        9: Command("bad_channel", "eeg.fp1"),
        9.5: Command("bad_channel", "eeg.nowhere"),
        10: "continue",
        21: "stop",
    }
    operator = Operator(script)
    outcome, person = hold(tmp_path / "s.h5", observers=[operator], participant="../<b>007")
    with rig.open_recording(outcome.path) as recording:
        done = recording.events.name[recording.events.stream == "operator"]
        assert list(done) == [
            "discard",
            f"note: {note}",
            "skip",
            "pause",
            "bad_channel: eeg.fp1",
            "continue",
            "stop",
        ]
        assert list(recording.trials.outcome[:3]) == ["discarded", "paused", "completed"]
        assert list(recording.trials.number[:3]) == [1, 1, 1]
    assert any("no channel nowhere" in text for text in operator.told)
    assert (outcome.meta.ending, outcome.meta.bad_channels) == ("stopped", {"eeg": ["Fp1"]})
    assert person.world.cable.codes[-1] == 0
    page = (tmp_path / "s.quality.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "<b>" not in page
    assert "&lt;script&gt;" in page and "marked by the operator" in page


def test_a_fault_in_a_labs_protocol_keeps_the_data_and_names_the_line(tmp_path):
    source = tmp_path / "faulty.py"
    source.write_text(
        "from protocols.abduction_hold import AbductionHold\n"
        "class Faulty(AbductionHold):\n"
        "    def during_hold(self):\n"
        "        1 / 0\n",
        encoding="utf-8",
    )
    person = Simulation()
    with pytest.raises(ProtocolError, match=r"faulty.py, line 4: ZeroDivisionError.*is saved in"):
        hold(tmp_path / "s.h5", protocol=source, rig=hold_rig("brainproducts"), person=person)
    assert person.world.cable.codes[-2:] in ([0, 0], [2, 0])
    with rig.open_recording(tmp_path / "s.h5") as recording:
        assert recording.meta.ending == "failed"
        assert list(recording.trials.outcome) == ["interrupted"]
        assert len(recording.streams["eeg"]) > 5 * recording.streams["eeg"].rate


def test_a_failing_observer_is_dropped_and_the_session_goes_on(tmp_path):
    class Broken(Observer):
        def samples(self, block):
            raise RuntimeError("no")

    outcome, _ = hold(tmp_path / "s.h5", observers=[Broken()])
    assert outcome.quality.trials_valid == 3
    assert len(outcome.meta.warnings) == 1


def test_a_device_that_is_absent_at_the_start_leaves_no_file(tmp_path):
    plan = plan_recording(rig_from_urls(["biosemi://127.0.0.1:8888"]), tmp_path / "s.h5", 1)
    with pytest.raises(DeviceError, match=r"nothing answers.*Start ActiView"):
        Session(plan, runtime=VirtualRuntime({})).run()
    assert not list(tmp_path.iterdir())


def test_two_runs_never_write_to_one_recording(tmp_path):
    path, refusals = tmp_path / "s.h5", []

    def start_another(operator):
        for options in ({"overwrite": True}, {"resume": True}):
            with pytest.raises(RecordingError) as refusal:
                hold(path, **options)
            refusals.append(str(refusal.value))

    outcome, _ = hold(path, observers=[Operator({2: start_another})])
    assert "being recorded" in refusals[0] and "another Cortirig" in refusals[1]
    assert outcome.quality.status == "pass" and len(outcome.meta.parts) == 1
    with exclusive(path), pytest.raises(RecordingError, match="another Cortirig"):
        hold(path, overwrite=True)


def test_a_devices_delay_is_applied_once_and_marked_when_unmeasured(session, tmp_path):
    delayed = parse_rig(re.sub(r"(baud = \d+)", r"\1\ndelay_ms = 20", rig_text()))
    outcome, _ = hold(tmp_path / "s.h5", rig=delayed)
    assert [stream.delay_ms for stream in outcome.quality.streams] == [None, 20]
    with rig.open_recording(outcome.path) as recording:
        plain = session[0].streams["load_cell"].times[1000]
        assert recording.streams["load_cell"].times[1000] == pytest.approx(plain - 0.02, abs=1e-4)


def test_request_flip_and_light_are_kept_apart(tmp_path):
    text = rig_text().replace(
        "[devices.load_cell]",
        ('[devices.eeg.channels.EXG8]\nkind = "photodiode"\n\n[devices.load_cell]'),
    )
    with rig.open_recording(hold(tmp_path / "s.h5", rig=parse_rig(text))[0].path) as recording:
        bars = recording.cues[recording.cues.cue == "TorqueBar"]
        assert len(bars) == 3 and json.loads(bars["values"].iloc[0])["target"] == 0.2
        assert (bars.light_time - bars.flip_time).between(0.008, 0.02).all()
