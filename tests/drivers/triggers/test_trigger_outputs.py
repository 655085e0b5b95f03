from contextlib import closing

import pytest

from drivers.triggers.parallel_port import ParallelPort
from mocks.emulators import TRIGGER_BOX
from mocks.stand_ins.inpout import InpOutStandIn
from mocks.stand_ins.nidaqmx import Task
from rig.devices.address import Address
from rig.devices.registry import trigger_output_class
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, DeviceError
from rig.triggers.bus import TriggerBus
from support.equipment import AMPLIFIER, Equipment
from support.platforms import linux_only

EMULATED = "?emulator=127.0.0.1:8891"
URLS = [
    "triggerbox://COM3",
    "biosemi-usb://COM3",
    f"ni-lines://Dev1/port0/line0:7{EMULATED}",
    f"ni-lines://Dev1/port0/line8:15{EMULATED}",
    f"parallel://0xD010{EMULATED}",
]


def with_output(folder, url):
    equipment = Equipment(folder, AMPLIFIER.replace("triggerbox://COM3", url))
    address = equipment.rig.trigger_address
    return equipment, trigger_output_class(address)(address, equipment.runtime)


@pytest.mark.parametrize("url", URLS)
def test_every_code_reaches_the_lines_and_returns_to_zero_also_when_repeated(tmp_path, url):
    equipment, _ = with_output(tmp_path, url)
    codes = [1, 1, *range(1, 128)]
    with TriggerBus(equipment.rig, equipment.runtime, lambda sent: None) as bus:
        for code in codes:
            bus.send(code)
    levels = equipment.world.cable.codes
    first = levels.index(1)
    assert levels[first : first + 2 * len(codes)] == [n for code in codes for n in (code, 0)]
    assert not any(levels[first + 2 * len(codes) :])


@pytest.mark.parametrize("url", URLS)
def test_closing_in_the_middle_of_a_pulse_leaves_the_lines_at_zero(tmp_path, url):
    equipment, output = with_output(tmp_path, url)
    output.close()
    for _ in range(2):
        output.open()
        output.write(255)
        output.close()
        assert equipment.world.cable.codes[-2:] == [255, 0]
        assert equipment.wires[TRIGGER_BOX].connection is None
        equipment.runtime.sleep(0.02)
    with pytest.raises(DeviceError, match="not connected"):
        output.write(1)


@pytest.mark.parametrize("url", URLS)
def test_a_lost_output_is_an_error_and_still_closes(tmp_path, url):
    equipment, output = with_output(tmp_path, url)
    with closing(output):
        output.open()
        equipment.wires[TRIGGER_BOX].disconnect()
        with pytest.raises(DeviceError):
            output.write(1)


@pytest.mark.parametrize(
    ("url", "baud", "sent"),
    [(URLS[0], 2_000_000, b"\x00\x31\x00\x00"), (URLS[1], 115_200, b"\x31")],
)
def test_the_bytes_are_those_that_each_box_expects(tmp_path, url, baud, sent):
    equipment, output = with_output(tmp_path, url)
    connect, bauds, written = equipment.runtime.connect_serial, [], []
    equipment.runtime.connect_serial = lambda port, baud: bauds.append(baud) or connect(port, baud)
    equipment.wires[TRIGGER_BOX].receive = lambda data, now: written.append(data)
    with closing(output):
        output.open()
        output.write(49)
        output.write(0)
    assert (bauds, b"".join(written)) == ([baud], sent)


@pytest.mark.parametrize(("lines", "value"), [("line4:7", 0b0101_0000), ("line3", True)])
def test_ni_lines_get_their_bits_in_the_ports_positions(tmp_path, monkeypatch, lines, value):
    _, output = with_output(tmp_path, f"ni-lines://Dev1/port0/{lines}{EMULATED}")
    written = []
    monkeypatch.setattr(Task, "write", lambda task, data: written.append(data))
    with closing(output):
        output.open()
        output.write(0b1_0101)
    assert written == [0, value, 0]
    assert type(written[1]) is type(value)


def test_an_address_with_no_parallel_port_behind_it_is_refused(tmp_path, monkeypatch):
    _, output = with_output(tmp_path, URLS[-1])
    monkeypatch.setattr(InpOutStandIn, "Inp32", lambda self, address: 0xFF)
    with pytest.raises(DeviceError, match="no parallel port at 0xd010"):
        output.open()


@linux_only("the ppdev driver")
def test_a_linux_parallel_port_gets_the_kernels_requests(tmp_path, monkeypatch):
    def request(direction, number, size):
        return direction << 30 | size << 16 | ord("p") << 8 | number

    (tmp_path / "parport0").touch()
    output = ParallelPort(Address.parse(f"parallel://{tmp_path}/parport0"), Runtime())
    with pytest.raises(DeviceError, match="does not work as a parallel port"):
        output.open()
    calls = []
    monkeypatch.setattr("fcntl.ioctl", lambda descriptor, *call: calls.append(call))
    with closing(output):
        output.open()
        output.write(17)
    data = [(request(1, 0x86, 1), bytes([code])) for code in (0, 17, 0)]
    claim, release = (request(0, 0x8B, 0), 0), (request(0, 0x8C, 0), 0)
    assert calls == [claim, (request(1, 0x90, 4), bytes(4)), *data, release]


@pytest.mark.parametrize(
    "url",
    [
        "parallel://378",
        "parallel://0x060",
        "parallel://LPT1",
        "ni-lines://Dev1/port0",
        "ni-lines://Dev1/port0/line7:0",
        "ni-lines://Dev1/port0/line0:8",
    ],
)
def test_an_address_that_could_mean_other_hardware_is_refused(url):
    address = Address.parse(url)
    with pytest.raises(ConfigError):
        trigger_output_class(address)(address, Runtime())
