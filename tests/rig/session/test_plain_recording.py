import rig
from mocks.runtime import VirtualRuntime
from mocks.simulation import Simulation
from mocks.wire import build_wires
from rig.session.engine import Session
from rig.session.plan import plan_recording
from support.sessions import hold_rig


def record(path, seconds, late_s):
    lab = hold_rig()
    world, _ = Simulation().inhabit(lab, 0.0)
    runtime = VirtualRuntime(build_wires(world))
    cell = runtime.wires["load_cell"]
    cell.silent = True
    runtime.call_at(late_s, lambda: setattr(cell, "silent", False))
    return Session(plan_recording(lab, path, seconds), runtime=runtime).run()


def test_devices_that_start_together_give_exactly_the_seconds_asked_for(tmp_path):
    outcome = record(tmp_path / "r.h5", 3, late_s=0)
    assert [stream.samples for stream in outcome.quality.streams] == [3 * 2048, 3 * 500]


def test_the_seconds_count_from_the_start_of_a_slow_device(tmp_path):
    outcome = record(tmp_path / "r.h5", 3, late_s=3.5)
    assert all(stream.samples == stream.expected_samples for stream in outcome.quality.streams)
    with rig.open_recording(outcome.path) as recording:
        eeg, cell = recording.streams.values()
        assert len(cell) == 3 * 500 and not eeg.timing.gaps
        assert eeg.covers(cell.times[0], cell.times[-1] - 0.05)
