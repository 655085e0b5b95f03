import numpy as np
import pytest

from mocks.runtime import VirtualRuntime
from mocks.simulation import Simulation
from mocks.wire import build_wires
from rig.triggers.bus import TriggerBus
from rig.triggers.edges import EdgeDetector
from support.sessions import hold_rig


@pytest.fixture(params=["biosemi", "brainproducts"], ids=["own pulses", "held lines"])
def bench(request):
    rig = hold_rig(request.param)
    world, _ = Simulation().inhabit(rig, 0.0)
    runtime, sent = VirtualRuntime(build_wires(world)), []
    return TriggerBus(rig, runtime, sent.append, seed=1), runtime, world.cable, sent


def run_for(bus, runtime, seconds):
    end = runtime.now() + seconds
    while runtime.now() < end:
        runtime.sleep(min(bus.next_due, end) - runtime.now())
        bus.tick()


def received(cable, runtime):
    return sorted(
        EdgeDetector(0xFF, 0x80).feed(cable.levels(np.arange(-0.01, runtime.now() + 1, 0.002)))
    )


def test_codes_sent_at_once_or_repeated_all_arrive_beside_the_sync_pulses(bench):
    bus, runtime, cable, sent = bench
    random = np.random.default_rng(0)
    with bus:
        for _ in range(40):
            for code in (1, 1, 49):
                bus.send(code)
            run_for(bus, runtime, random.uniform(0.05, 0.6))
    got = received(cable, runtime)
    assert [edge.code for edge in got if not edge.is_sync] == [1, 1, 49] * 40
    assert sum(edge.is_sync for edge in got) >= sum(s.is_sync for s in sent) - 2 > 15


def test_sync_pulses_come_at_irregular_intervals(bench):
    bus, runtime, _, sent = bench
    with bus:
        run_for(bus, runtime, 60)
    intervals = np.diff([pulse.time for pulse in sent])
    assert 0.3 <= intervals.min() < 0.35 and 0.65 < intervals.max() <= 0.7001


def test_an_error_mid_pulse_leaves_the_lines_at_zero(bench):
    bus, _, cable, _ = bench
    with pytest.raises(KeyboardInterrupt), bus:
        bus.send(7)
        raise KeyboardInterrupt
    assert 7 in cable.codes and cable.codes[-1] == 0
