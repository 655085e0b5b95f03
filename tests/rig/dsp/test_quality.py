import numpy as np
import pytest

from rig.body.signals import Muscle
from rig.dsp.quality import assess_channels
from rig.streams import Channel, StreamInfo

RATE = 1000
TIMES = np.arange(3 * RATE) / RATE
PAIR = [Muscle(name="deltoid", stream="eeg", channels=("A", "B"))]


def hum(rms_v, hz=50.0):
    return rms_v * np.sqrt(2) * np.sin(2 * np.pi * hz * TIMES + 1)[:, None]


def cap(count=16):
    channels = [Channel(f"E{n}", "eeg", "V", limits=(-0.26, 0.26)) for n in range(count)]
    volts = np.random.default_rng(0).normal(0, 10e-6, (len(TIMES), count))
    return volts, StreamInfo(tuple(channels), RATE, "float64")


def faults(raw, info, mains_hz=50, muscles=()):
    return {q.name: q.fault for q in assess_channels(raw, info, mains_hz, muscles) if q.fault}


def test_each_fault_is_found_and_spares_the_other_channels():
    volts, info = cap()
    volts[:, 1] = 0.01
    volts[:300, 2] = 0.26
    volts[:, 3:4] += hum(60e-6)
    volts[:, 4] *= 1000
    volts[:, 5] /= 1000
    volts[7, 6] = np.nan
    assert faults(volts, info) == {
        "E1": "flat",
        "E2": "railed",
        "E3": "mains",
        "E4": "implausible",
        "E5": "implausible",
        "E6": "implausible",
    }


def test_offsets_drift_blinks_and_shared_hum_are_no_faults():
    volts, info = cap()
    volts += np.linspace(-0.03, 0.03, 16) + np.outer(TIMES, np.linspace(0, 2e-3, 16)) + hum(1e-4)
    volts[1000:1300, :2] += 400e-6 * np.hanning(300)[:, None]
    assert faults(volts, info) == {}


def test_a_lost_ground_shows_although_every_channel_shares_it():
    volts, info = cap()
    assert list(faults(volts + hum(2e-3), info).values()) == ["mains"] * 16


@pytest.mark.parametrize(("hz", "stated"), [(50, 50), (60, 60), (60, None), (49.9, 50)])
def test_the_figures_are_those_planted(hz, stated):
    volts, info = cap(1)
    (quality,) = assess_channels(volts + hum(40e-6, hz), info, stated)
    assert quality.mains_rms == pytest.approx(40e-6, rel=0.05)
    assert quality.rms == pytest.approx(10e-6, rel=0.08)


def test_a_muscle_is_judged_by_the_difference_of_its_electrodes():
    volts, _ = cap(2)
    info = StreamInfo((Channel("A", "emg", "V"), Channel("B", "emg", "V")), RATE, "float64")
    assert faults(volts + hum(3e-4), info, muscles=PAIR) == {}
    assert faults(volts + hum(3e-4) * [1, 0.5], info, muscles=PAIR) == {"A": "mains", "B": "mains"}
    assert faults(volts[:, [0, 0]], info, muscles=PAIR) == {"A": "flat", "B": "flat"}


def test_sensors_are_judged_in_their_units_and_spare_inputs_not_at_all():
    channels = (
        Channel("encoder", "angle", "deg"),
        Channel("dead", "force", "N"),
        Channel("counts", "force", "N"),
        Channel("spare", "misc", "V"),
    )
    raw = np.tile([90.0, 3.0, 81_000.0, 0.0], (30, 1))
    raw[::2, 2] += 5
    info = StreamInfo(channels, 10, "float64")
    assert faults(raw, info) == {"dead": "flat", "counts": "implausible"}
    assert assess_channels(raw[:0], info, 50) == []


def test_an_unplugged_electrode_brings_no_blame_on_its_partner():
    info = StreamInfo(tuple(Channel(n, "emg", "V", limits=(-1, 1)) for n in "AB"), RATE, "float64")
    volts = cap(2)[0] + hum(1e-4)
    volts[:, 1] = -1
    assert faults(volts, info, muscles=PAIR) == {"B": "railed"}
