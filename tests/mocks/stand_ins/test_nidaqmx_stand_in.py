"""What runs on the stand-in must mean the same to NI's library."""

import inspect
from enum import Enum

import nidaqmx
import nidaqmx.stream_readers
import nidaqmx.system
import pytest
from nidaqmx.error_codes import DAQmxErrors
from nidaqmx.task import InStream, Timing, collections

from drivers import nidaqmx_library
from drivers.sensors import nidaq
from mocks.stand_ins import nidaqmx as stand_in

CLASSES = [
    (stand_in.Task, nidaqmx.Task),
    (stand_in.AIChannelCollection, collections.AIChannelCollection),
    (stand_in.DOChannelCollection, collections.DOChannelCollection),
    (stand_in.Device, nidaqmx.system.Device),
    (stand_in.PhysicalChannel, nidaqmx.system.PhysicalChannel),
    (stand_in.Timing, Timing),
    (stand_in.InStream, InStream),
    (stand_in.AnalogMultiChannelReader, nidaqmx.stream_readers.AnalogMultiChannelReader),
]


def plain(default):
    return default.name if isinstance(default, Enum) else default


@pytest.mark.parametrize(("ours", "real"), CLASSES, ids=lambda cls: cls.__name__)
def test_its_methods_take_the_real_arguments_with_the_real_defaults(ours, real):
    public = {name: member for name, member in vars(ours).items() if name[0] != "_"}
    assert public
    for name, member in public.items():
        if isinstance(member, property):
            assert isinstance(getattr(real, name), property)
            continue
        theirs = inspect.signature(getattr(real, name)).parameters
        mine = inspect.signature(member).parameters
        for position, parameter in enumerate(mine.values()):
            assert plain(parameter.default) == plain(theirs[parameter.name].default)
            if parameter.kind is not parameter.KEYWORD_ONLY:
                assert list(theirs)[position] == parameter.name
        assert {n for n, p in theirs.items() if p.default is p.empty} <= set(mine)


def test_its_attributes_constants_and_errors_are_the_real_ones():
    task = stand_in.Task(connect=None)
    for ours, real in ((task, nidaqmx.Task), (task.timing, Timing)):
        assert all(hasattr(real, name) for name in vars(ours) if name[0] != "_")
    for name, constants in vars(stand_in.NidaqmxStandIn.constants).items():
        real = getattr(nidaqmx.constants, name)
        assert all(real[constant.name].value == constant.value for constant in constants)
    for error in ("DaqError", "DaqReadError", "DaqNotFoundError"):
        assert issubclass(getattr(nidaqmx.errors, error), nidaqmx.errors.Error)
    assert nidaqmx.errors.DaqError("text", -50103).error_code == -50103


def test_the_codes_that_the_drivers_act_on_are_the_real_ones():
    assert [DAQmxErrors(code).name for code in (*nidaq._OVERFLOWS, *nidaqmx_library._CAUSES)] == [
        "SAMPLES_NO_LONGER_AVAILABLE",
        "INPUT_FIFO_OVERFLOW_2",
        "INPUT_FIFO_OVERFLOW",
        "PAL_RESOURCE_RESERVED",
        "INVALID_DEVICE_ID",
        "PHYSICAL_CHAN_DOES_NOT_EXIST",
        "INVALID_ATTRIBUTE_VALUE",
        "SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO",
    ]
