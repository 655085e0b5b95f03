"""Outputs that act on a person. Pulses are read from the emulated cable, not from the log."""

import time

import numpy as np
import pytest

from mocks.runtime import VirtualRuntime
from mocks.simulation import Simulation
from mocks.wire import build_wires
from rig.config.load import parse_rig
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, ProtocolError
from rig.operator import Command
from rig.preflight import run_checks
from rig.protocol.sample_clock import SampleClock
from rig.quality.assess import assess
from rig.recording.paths import quality_page_path
from rig.session.output_test import try_output
from rig.session.plan import plan_session
from rig.triggers.bus import TriggerBus
from support.feedback import session, small_rig
from support.output_walk import BITS, eager_protocol, output_rig, pulses_on, walk
from support.sessions import Operator

ARM, TEST = Command("arm_output", "tms"), Command("test_pulse", "tms")


def eager(folder, script=None, rig=None, trials=5, **options):
    """Returns the open recording, the times of the pulses on tms, and what the operator read."""
    person, operator = Simulation(arm_outputs=script is None), Operator(script or {})
    settings = {} if options.get("resume") else {"trials": trials}
    recording = session(
        folder / "s.h5",
        eager_protocol(folder),
        person,
        observers=[operator],
        rig=rig or output_rig(),
        settings=settings,
        **options,
    )
    return recording, pulses_on(person.world.cable, BITS["tms"])[0], operator.told


@pytest.mark.parametrize("seed", range(3))
def test_no_pulse_comes_while_disarmed_or_within_the_interval(seed, tmp_path):
    counts = walk(tmp_path, seed, seconds=12)
    assert counts["commands"] > 10 and counts["reward"]


def test_only_an_armed_output_is_pulsed_and_every_request_is_recorded(tmp_path):
    script = {1: TEST, 3: ARM, 6: "pause", 6.5: ARM, 7: "continue"}
    recording, pulses, told = eager(tmp_path, script)
    with recording:
        table, events = recording.pulses.query("output == 'tms'"), recording.events
        findings = [finding.text for finding in assess(recording).findings]
    assert len(pulses) == table.sent.sum() == 2
    received = events.query("name == 'tms' and stream == 'eeg'")
    np.testing.assert_allclose(received.time, table.time[table.sent], atol=0.01)
    assert set(table.reason) == {"", "disarmed", "interval", "paused"}
    assert table[table.test].reason.tolist() == ["disarmed"]
    assert "tms was not armed: the session was paused or ending." in told
    assert any("tms: " in text and "not armed" in text for text in findings)
    assert "at most 200" in quality_page_path(tmp_path / "s.h5").read_text(encoding="utf-8")


def test_the_cap_holds_across_a_resume_and_the_virtual_operator_arms(tmp_path):
    rig = output_rig(max_pulses=3)
    first, before, _ = eager(tmp_path, {0: ARM, 5: "stop"}, rig, trials=8)
    first.close()
    recording, after, _ = eager(tmp_path, rig=rig, resume=True)
    with recording:
        assert (len(before), len(after)) == (2, 1)
        assert recording.pulses.query("output == 'tms'").reason.iloc[-1] == "cap"


def test_a_gap_disarms_before_the_protocol_sees_the_next_sample(tmp_path):
    recording, pulses, told = eager(tmp_path, {0: ARM}, faults=["skip:eeg@3+0.04"])
    recording.close()
    assert len(pulses) == 1 and "The output tms is disarmed: eeg lost samples." in told


def test_a_reward_without_a_line_is_told_before_the_start_and_in_the_verdict(tmp_path):
    rig = parse_rig(output_rig().text.replace("reward_bit = 6", ""))
    plan = plan_session(eager_protocol(tmp_path), rig, "P01", side="right", out=tmp_path / "a.h5")
    assert [text for text in plan.warnings if "no reward_bit" in text]
    with eager(tmp_path, rig=rig, trials=1)[0] as recording:
        quality = assess(recording)
        assert set(recording.pulses.query("output == 'reward'").reason) == {"no_line"}
    assert quality.status == "warn" and any("no reward_bit" in f.text for f in quality.findings)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("bit = 5", "bit = 6", "used by reward_bit"),
        ("bit = 5", "bit = 7", "used by the sync pulses"),
        ("bit = 5", "bit = 4", r"used by \[outputs.tms\]"),
        ("min_interval_s = 2.0", "min_interval_s = 0.5", "greater than or equal to 2"),
        ("bit = 5", "bit = true", "Give a number"),
        ("max_pulses = 200", "max_pulses = 0", "max_pulses"),
        ("outputs.nerve", "outputs.reward", "cannot be called"),
    ],
)
def test_an_unsafe_output_table_is_refused(old, new, words):
    with pytest.raises(ConfigError, match=words):
        parse_rig(output_rig().text.replace(old, new))


def test_an_output_keeps_the_name_that_it_was_given():
    assert "TMS" in parse_rig(output_rig().text.replace("outputs.tms", "Outputs.TMS")).outputs


def test_an_event_code_on_an_outputs_line_is_refused(tmp_path):
    rig = parse_rig(output_rig().text.replace("bit = 5", "bit = 1"))
    with pytest.raises(ProtocolError, match=r"set off the device on \[outputs.tms\]"):
        plan_session("wrist-cued", rig, "P01", side="right", out=tmp_path / "s.h5")


def test_the_pre_flight_leaves_the_outputs_alone_until_a_test_pulse_is_asked_for(tmp_path):
    rig = parse_rig(output_rig().text, tmp_path / "rig.toml")
    world, _ = Simulation().inhabit(rig, 0.0)
    runtime = VirtualRuntime(build_wires(world))
    checks = {check.name: check.status for check in run_checks(rig, runtime, planned_s=1)}
    assert checks["eeg: trigger lines"] == checks["output tms"] == "pass"
    assert not any(len(pulses_on(world.cable, bit)[0]) for bit in BITS.values())
    assert try_output(rig, "tms", runtime).detail == "One pulse was sent, and eeg recorded it."
    assert [len(pulses_on(world.cable, bit)[0]) for bit in BITS.values()] == [1, 0, 0]


@pytest.mark.parametrize("box", ["triggerbox", "biosemi-usb"])
def test_sync_pulses_and_event_codes_cost_no_reward(box):
    rig = output_rig(box=box)
    world, _ = Simulation().inhabit(rig, 0.0)
    runtime = VirtualRuntime(build_wires(world))
    with TriggerBus(rig, runtime, lambda sent: None, seed=1) as bus:
        for number in range(20):
            runtime.sleep(1.0)
            bus.tick()  # A sync pulse is due, and goes out now.
            for code in range(number % 3):
                bus.send(code + 1)
            assert bus.wait_until_free()
            bus.pulse(64, "reward")
    assert world.cable.codes.count(64) == 20 and world.cable.codes.count(2) == 6


def test_a_line_goes_low_while_the_sessions_thread_is_busy():
    class Port(Runtime):
        written = b""

        def connect_serial(self, port, baud):
            return self

        def write(self, data):
            self.written += data

        def close(self):
            pass

    with TriggerBus(small_rig(), port := Port(), lambda sent: None) as bus:
        bus.sends_sync = False
        assert bus.wait_until_free()
        bus.pulse(64, "reward")
        assert port.written == bytes([0, 64, 0])
        time.sleep(2 * bus.gap_s)
        bus.send(3)
        give_up = time.monotonic() + 30
        while port.written != bytes([0, 64, 0, 3, 0]):  # Without any tick.
            assert time.monotonic() < give_up
            time.sleep(0.005)


def test_samples_that_come_in_a_burst_keep_their_age():
    clock = SampleClock(1000)
    for end in range(20, 5001, 20):
        clock.arrived(end, 100 + end / 1000 + 0.01, after_gap=False)
    for end in range(5020, 35_001, 20):  # Thirty seconds of samples arrive at one moment.
        clock.arrived(end, 135.01, after_gap=False)
        assert clock.time_of(end) == pytest.approx(100.01 + end / 1000)
    for end in range(35_020, 41_001, 20):  # A loss that nothing reported is forgotten in time.
        clock.arrived(end, 101 + end / 1000, after_gap=False)
    assert clock.time_of(41_000) == pytest.approx(142)
