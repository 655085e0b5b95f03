"""A stand-in for the parts of the nidaqmx package that the drivers use, traps included."""

import zlib
from collections.abc import Callable
from enum import Enum
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from mocks.stand_ins.daq_link import HEADER, MAGIC, numbers_in
from rig.devices.runtime import Runtime
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.streams import MAX_MESSAGE_BYTES

_OVERFLOW, _TIMED_OUT, _NO_SUCH_CHANNEL, _UNREACHABLE = -200279, -200284, -200170, -201003
_WRONG_ARRAY, _FINISHED, _ABORTED, _UNKNOWN = -200229, -200278, -88709, -1
_INVALID_VALUE = -200077


class TerminalConfiguration(Enum):
    RSE = 10083
    NRSE = 10078
    DIFF = 10106
    PSEUDO_DIFF = 12529
    DEFAULT = -1


class AcquisitionType(Enum):
    FINITE = 10178
    CONTINUOUS = 10123


class LineGrouping(Enum):
    CHAN_PER_LINE = 0
    CHAN_FOR_ALL_LINES = 1


class Error(Exception):
    pass


class DaqError(Error):
    def __init__(self, message: str, error_code: int, task_name: str = "") -> None:
        super().__init__(f"{message}\n\nStatus Code: {error_code}")
        self.error_code = error_code


class PhysicalChannel:
    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def name(self) -> str:
        return self._name

    @property
    def ai_term_cfgs(self) -> list[TerminalConfiguration]:
        single_ended = [TerminalConfiguration.RSE, TerminalConfiguration.NRSE]
        paired = Device._negative_terminal(numbers_in(self._name, "ai")[0]) is not None
        return single_ended + [TerminalConfiguration.DIFF] * paired


class Device:
    """An X Series device with 80 inputs. The small USB devices have 8, in banks of 4."""

    _inputs, _bank = 80, 8

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def ai_physical_chans(self) -> list[PhysicalChannel]:
        return [PhysicalChannel(f"{self._name}/ai{number}") for number in range(self._inputs)]

    @classmethod
    def _negative_terminal(cls, number: int) -> int | None:
        return number + cls._bank if number // cls._bank % 2 == 0 else None


class AIChannelCollection:
    def __init__(self) -> None:
        self._count = 0
        self._subtracted: dict[int, int] = {}
        """For a differential column, the column whose pin is its negative terminal."""
        self._range_v = (-5.0, 5.0)

    def add_ai_voltage_chan(
        self,
        physical_channel: str,
        name_to_assign_to_channel: str = "",
        terminal_config: TerminalConfiguration = TerminalConfiguration.DEFAULT,
        min_val: float = -5.0,
        max_val: float = 5.0,
    ) -> None:
        inputs = numbers_in(physical_channel, "ai")
        if not inputs or max(inputs) >= Device._inputs:
            raise DaqError("The physical channel does not exist.", _NO_SUCH_CHANNEL)
        negatives = [Device._negative_terminal(number) for number in inputs]
        if terminal_config is TerminalConfiguration.DIFF and None in negatives:
            raise DaqError("This input cannot be differential.", _INVALID_VALUE)
        if terminal_config in (TerminalConfiguration.DEFAULT, TerminalConfiguration.DIFF):
            for column, negative in enumerate(negatives, self._count):
                if negative in inputs:
                    self._subtracted[column] = self._count + inputs.index(negative)
        self._count += len(inputs)
        self._range_v = (min_val, max_val)


class DOChannelCollection:
    def __init__(self) -> None:
        self._lines: list[int] = []

    def add_do_chan(
        self,
        lines: str,
        name_to_assign_to_lines: str = "",
        line_grouping: LineGrouping = LineGrouping.CHAN_FOR_ALL_LINES,
    ) -> None:
        self._lines += numbers_in(lines, "line")


class Timing:
    def __init__(self) -> None:
        self.samp_clk_rate = 1000.0
        self._mode = AcquisitionType.FINITE
        self._samples = 1000

    def cfg_samp_clk_timing(
        self,
        rate: float,
        source: str = "",
        *,
        sample_mode: AcquisitionType = AcquisitionType.FINITE,
        samps_per_chan: int = 1000,
    ) -> None:
        self.samp_clk_rate, self._mode, self._samples = float(rate), sample_mode, samps_per_chan


class InStream:
    """The host's buffer. A failure shows once the samples before it have been read."""

    _failure: DaqError | None

    def __init__(self, task: "Task") -> None:
        self._task = task
        self._wire = bytearray()
        self._reset()

    @property
    def avail_samp_per_chan(self) -> int:
        if self._failure is None:
            try:
                self._unpack(self._task._receive())
            except DaqError as error:
                self._failure = error
        if self._failure and not self._volts:
            raise self._failure
        return len(self._volts) // self._row_bytes

    @property
    def _row_bytes(self) -> int:
        return 8 * self._task.ai_channels._count

    def _reset(self) -> None:
        self._volts = bytearray()
        self._next: int | None = None
        self._taken = 0
        self._failure = None

    def _unpack(self, data: bytes) -> None:
        wire = self._wire
        wire += data
        while len(wire) >= HEADER.size:
            magic, size, first, checksum = HEADER.unpack_from(wire)
            if magic != MAGIC or size > MAX_MESSAGE_BYTES or size % self._row_bytes:
                raise DaqError("The transfer from the device was aborted.", _ABORTED)
            payload = wire[HEADER.size : HEADER.size + size]
            if len(payload) < size:
                return
            if zlib.crc32(payload) != checksum:
                raise DaqError("The transfer from the device was aborted.", _ABORTED)
            if self._next not in (None, first):
                raise DaqError("Samples were overwritten before they were read.", _OVERFLOW)
            del wire[: HEADER.size + size]
            self._next = first + size // self._row_bytes
            self._volts += payload
            if len(self._volts) > max(self._task.timing._samples, 10_000) * self._row_bytes:
                self._volts.clear()
                raise DaqError("Samples were overwritten before they were read.", _OVERFLOW)

    def _take(self, count: int) -> np.ndarray:
        timing, size = self._task.timing, count * self._row_bytes
        self._taken += count
        if timing._mode is AcquisitionType.FINITE and self._taken > timing._samples:
            raise DaqError("The finite acquisition has ended.", _FINISHED)
        if size > len(self._volts):
            raise DaqError("The samples asked for have not been acquired yet.", _TIMED_OUT)
        volts = np.frombuffer(self._volts[:size], "<f8").reshape(count, -1)
        del self._volts[:size]
        for column, negative in self._task.ai_channels._subtracted.items():
            volts[:, column] -= volts[:, negative]
        low, high = self._task.ai_channels._range_v
        return np.minimum(np.maximum(volts, low), high)


class AnalogMultiChannelReader:
    def __init__(self, task_in_stream: InStream) -> None:
        self._stream = task_in_stream

    def read_many_sample(
        self, data: np.ndarray, number_of_samples_per_channel: int = -1, timeout: float = 10.0
    ) -> int:
        count = number_of_samples_per_channel
        if count == -1:
            count = self._stream.avail_samp_per_chan
        shape = (self._stream._task.ai_channels._count, count)
        if data.shape != shape or data.dtype != np.float64 or not data.flags.c_contiguous:
            raise DaqError(f"The array must be C-contiguous float64 of {shape}.", _WRONG_ARRAY)
        data[:] = self._stream._take(count).T
        return count


class Task:
    def __init__(self, connect: Callable[[], Transport], new_task_name: str = "") -> None:
        self.ai_channels = AIChannelCollection()
        self.do_channels = DOChannelCollection()
        self.timing = Timing()
        self.in_stream = InStream(self)
        self._connect = connect
        self._transport: Transport | None = None

    def start(self) -> None:
        if self._transport is None:
            self._transport = _on_link(self._connect)

    def stop(self) -> None:
        self.in_stream._reset()

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.close()

    def write(self, data: Any) -> int:
        lines = self.do_channels._lines
        if not isinstance(data, bool if len(lines) == 1 else int):
            raise DaqError("One line takes a bool, and several take an int.", _UNKNOWN)
        port = int(data) << lines[0] if len(lines) == 1 else data
        code = sum((port >> line & 1) << bit for bit, line in enumerate(lines))
        _on_link(self._link.write, bytes([code]))
        return 1

    def _receive(self) -> bytes:
        return _on_link(self._link.read, 0.0)

    @property
    def _link(self) -> Transport:
        if self._transport is None:
            raise DaqError("The task is not running.", _UNKNOWN)
        return self._transport


def _on_link(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except DeviceError as error:
        raise DaqError(f"The device cannot be reached: {error}", _UNREACHABLE) from None


class NidaqmxStandIn:
    """Used in place of the module."""

    constants = SimpleNamespace(
        TerminalConfiguration=TerminalConfiguration,
        AcquisitionType=AcquisitionType,
        LineGrouping=LineGrouping,
    )
    errors = SimpleNamespace(Error=Error, DaqError=DaqError)
    system = SimpleNamespace(Device=Device)
    stream_readers = SimpleNamespace(AnalogMultiChannelReader=AnalogMultiChannelReader)

    def __init__(self, runtime: Runtime, host: str, port: int) -> None:
        self.Task = partial(Task, partial(runtime.connect_tcp, host, port))
