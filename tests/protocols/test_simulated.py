"""Protocols in the real engine, judged by what the emulated amplifier received."""

import numpy as np
import pytest

import mocks
from rig import open_recording
from rig.config.load import parse_rig
from rig.config.template import rig_text
from support.own_protocol import RAMP_AND_HOLD, write_protocol

QUICK = {"trials": 3, "instructions_s": 0, "rest_s": 3}
QUICK_ABDUCTION = {**QUICK, "training_trials": 0, "still_s": (1, 1.5), "hold_s": 0.5}
DAQ_CELL = """
[devices.load_cell]
url = "nidaq://Dev1/ai0:1?sync=ai1"
rate = 1000
latency_ms = 2
channels.ai0 = { name = "force", unit = "N", scale = 50.0 }
"""


def test_the_manuals_ramp_and_hold_runs_and_is_archived(tmp_path):
    assert len(RAMP_AND_HOLD.splitlines()) < 60
    out = tmp_path / "ramp.h5"
    mocks.simulate(write_protocol(tmp_path), out, settings={"trials": 2, "rest_s": 2})
    with open_recording(out) as recording:
        received = recording.events.query("stream == 'eeg'")
        assert list(received["name"]) == ["ramp", "hold"] * 2
        ramps_s = np.diff(received["sample"])[::2] / recording.streams["eeg"].rate
        np.testing.assert_allclose(ramps_s, 6, atol=0.03)
        assert list(recording.trials.outcome) == ["completed"] * 2
        np.testing.assert_allclose(recording.trials.hold_time, received.time[1::2], atol=0.005)
        assert recording.meta.protocol_source == RAMP_AND_HOLD


def hold_rig_with(sensor):
    text = rig_text("abduction-hold")
    load_cell = text[text.index("[devices.load_cell]") : text.index("# The trigger box")]
    own = load_cell.replace("baud =", "latency_ms = 2\nbaud =") if sensor == "serial" else DAQ_CELL
    return parse_rig(text.replace(load_cell, own))


def onset_triggers_s(recording):
    return recording.events.query("stream == 'eeg' and name == 'onset'").time.to_numpy()


@pytest.mark.parametrize("sensor", ["serial", "daq"])
def test_torque_onset_triggers_come_within_10_ms_of_the_true_crossing(tmp_path, sensor):
    out, rig = tmp_path / "session.h5", hold_rig_with(sensor)
    mocks.simulate("abduction-self-initiated", out, rig=rig, settings=QUICK_ABDUCTION)
    with open_recording(out) as recording:
        true_s = recording.meta.truth["times"]["onsets"]
        assert len(true_s) >= 3
        np.testing.assert_allclose(onset_triggers_s(recording), true_s, rtol=0, atol=0.010)


def test_reach_onset_triggers_come_within_10_ms_of_the_goniometers_crossing(simulated):
    # The planted onset leaves out the limb's sway, which moves so slow a crossing by about 10 ms.
    with open_recording(simulated("reach", **QUICK)) as recording:
        goniometer = recording.signals["angle"]
        times_s = goniometer.times[:]
        angle_deg = np.convolve(goniometer.data[:][:, 0], np.ones(11) / 11, "same")
        crossings_s = []
        for start_s in recording.trials.dropna(subset="onset_time").start:
            rest_deg = np.median(angle_deg[(times_s > start_s - 0.25) & (times_s < start_s)])
            passed = (times_s > start_s) & (np.abs(angle_deg - rest_deg) > 0.5)
            crossings_s.append(times_s[passed.argmax()])
        assert len(crossings_s) >= 3
        np.testing.assert_allclose(onset_triggers_s(recording), crossings_s, rtol=0, atol=0.010)
