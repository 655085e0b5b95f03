import sys
from contextlib import closing

import numpy as np
import pytest

from drivers.sensors.nidaq import NiAnalog
from mocks.stand_ins.nidaqmx import DaqError, Device, Task
from rig.devices.address import Address
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, DeviceError
from rig.streams import Discontinuity, Samples
from support.equipment import Equipment

RIG = """
mains_hz = 50
triggers.url = "triggerbox://COM3"
devices.daq.url = "nidaq://Dev1/ai0:2?rate=1000&sync=ai7&emulator=127.0.0.1:8890"
"""


@pytest.fixture
def equipment(tmp_path):
    inputs = {"ai0": lambda t: t / 10, "ai1": lambda t: -7.5, "ai2": lambda t: 12.0}
    equipment = Equipment(tmp_path, RIG, **inputs)
    equipment.noise = dict.fromkeys(inputs, 0.0)
    return equipment


@pytest.fixture
def daq(equipment):
    with closing(NiAnalog(equipment.rig.address("daq"), equipment.runtime)) as driver:
        yield driver


def read_for(daq, seconds):
    end, messages = daq.runtime.now() + seconds, []
    while daq.runtime.now() < end:
        messages += daq.read(0.1)
    return messages


def test_volts_arrive_in_order_beyond_the_librarys_default_range_and_length(equipment, daq):
    equipment.world.cable.set(1.0, 128)
    equipment.world.cable.set(1.01, 0)
    daq.open()
    info, *blocks = read_for(daq, 22)
    volts = np.concatenate([block.raw for block in blocks])
    times = equipment.world.feeds["daq"].clock.times_of(np.arange(len(volts)))
    assert info.names == ["ai0", "ai1", "ai2", "ai7"]
    assert len(volts) > 21_900
    np.testing.assert_allclose(volts[:, 0], times / 10)
    assert set(volts[:, 1]) == {-7.5}
    assert volts[:, 2].min() >= info.channels[2].limits[1]
    np.testing.assert_array_equal(volts[:, 3], (times >= 1.0) & (times < 1.01))


def test_an_overflow_is_a_gap_and_reading_goes_on(equipment, daq):
    daq.open()
    read_for(daq, 0.2)
    equipment.runtime.sleep(21)
    gap, *blocks = read_for(daq, 0.2)
    assert gap == Discontinuity("the DAQ's buffer overflowed")
    assert all(isinstance(block, Samples) for block in blocks)
    assert blocks[0].raw[0, 0] > 2.1


@pytest.mark.parametrize("fault", ["unplugged", "garbled"])
def test_a_lost_device_is_an_error_and_can_be_opened_again(equipment, daq, fault):
    wire = equipment.wires["daq"]
    daq.open()
    wire.garbled = fault == "garbled"
    if fault == "unplugged":
        wire.disconnect()
    with pytest.raises(DeviceError, match="NI-DAQmx error"):
        read_for(daq, 0.2)
    daq.close()
    wire.garbled = False
    daq.open()
    assert isinstance(read_for(daq, 0.1)[1], Samples)


def test_a_reserved_device_names_the_remedy(daq, monkeypatch):
    def start(task):
        raise DaqError("The specified resource is reserved.", -50103)

    monkeypatch.setattr(Task, "start", start)
    with pytest.raises(DeviceError, match="another program is using it"):
        daq.open()


def test_a_missing_package_or_ni_driver_is_explained(monkeypatch):
    import nidaqmx

    def no_driver():
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    daq = NiAnalog(Address.parse("nidaq://Dev1/ai0"), Runtime())
    monkeypatch.setattr(nidaqmx, "Task", no_driver)
    with pytest.raises(DeviceError, match="installation of NI-DAQmx"):
        daq.open()
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with pytest.raises(DeviceError, match=r"cortirig\[ni\]"):
        daq.open()


@pytest.mark.parametrize(
    "target",
    ["Dev1", "ai0:5", "Dev1/ao0", "Dev1/ai0,Dev2/ai1", "Dev1/ai0:3,ai2", "Dev1/ai0?rate=1e6"],
)
def test_an_address_that_is_not_one_devices_inputs_is_refused(target):
    with pytest.raises(ConfigError):
        NiAnalog(Address.parse(f"nidaq://{target}"), Runtime())


def on_inputs(tmp_path, inputs, **volts):
    equipment = Equipment(tmp_path, RIG.replace("ai0:2?rate=1000&sync=ai7", inputs), **volts)
    equipment.noise = dict.fromkeys(volts, 0.0)
    return closing(NiAnalog(equipment.rig.address("daq"), equipment.runtime))


@pytest.mark.parametrize(
    ("inputs", "size", "overlap"),
    [
        ("ai0:8?rate=1000", (80, 8), "ai0 as ai0 minus ai8"),
        ("ai1,ai9?terminal=diff", (80, 8), "ai1 as ai1 minus ai9"),
        ("ai17?sync=ai25", (80, 8), "ai17 as ai17 minus ai25"),
        ("ai0:2?sync=ai6", (8, 4), "ai2 as ai2 minus ai6"),
    ],
)
def test_an_input_that_is_another_inputs_negative_terminal_is_refused(
    tmp_path, monkeypatch, inputs, size, overlap
):
    monkeypatch.setattr(Device, "_inputs", size[0])
    monkeypatch.setattr(Device, "_bank", size[1])
    with on_inputs(tmp_path, inputs) as daq, pytest.raises(DeviceError, match=overlap):
        daq.open()


@pytest.mark.parametrize(("terminal", "first_v"), [("rse", 3.0), ("nrse", 3.0), ("default", 2.0)])
def test_the_stand_in_subtracts_the_negative_terminal_as_ni_does(
    tmp_path, monkeypatch, terminal, first_v
):
    if terminal == "default":
        monkeypatch.setattr(NiAnalog, "_refuse_overlapping_pairs", lambda *_: None)
    volts = {"ai0": lambda t: 3.0, "ai8": lambda t: 1.0}
    with on_inputs(tmp_path, f"ai0,ai8?terminal={terminal}", **volts) as daq:
        daq.open()
        assert read_for(daq, 0.1)[1].raw[0].tolist() == [first_v, 1.0]
