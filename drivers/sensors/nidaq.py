"""Analog inputs of a National Instruments DAQ: nidaq://Dev1/ai0:7?rate=1000&sync=ai7."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from drivers.nidaqmx_library import close_task, device_error, load_nidaqmx
from rig.devices import Driver
from rig.devices.address import Address
from rig.devices.driver import LibraryOptions
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, DeviceError
from rig.streams import MAX_RATE_HZ, Channel, Discontinuity, Message, Samples, StreamInfo
from rig.words import listed

_OVERFLOWS = (-200279, -200361, -200010)
_BUFFER_S = 20
_SHORTEST_POLL_S = 0.0005
_TTL_THRESHOLD_V = 1.4
# A sensor's amplifier saturates a little short of its nominal swing.
_CLIPPED_FRACTION = 0.995
_INPUTS = re.compile(r"(?:/?([^/]+)/)?ai(\d{1,3})(?::(?:ai)?(\d{1,3}))?", re.IGNORECASE)


class NiAnalog(Driver):
    class Options(LibraryOptions):
        rate: Annotated[float, Field(ge=2, le=MAX_RATE_HZ)] = 1000.0
        sync: Annotated[str, Field(pattern=r"^ai\d{1,3}$")] | None = None
        """The input that is wired to the sync line. It is stored as 0 or 1."""
        terminal: Literal["default", "rse", "nrse", "diff", "pseudo_diff"] = "default"
        """How the inputs are wired. By default NI reads as many as it can differentially."""
        range: PositiveFloat = 10.0
        """Inputs span this many volts either side of zero."""
        latency_ms: Annotated[float, Field(ge=1, le=255)] = 16.0
        """How much is collected before it is read."""

    remedy = "Check that the DAQ is plugged in, and that NI MAX shows it under this name."

    def __init__(self, address: Address, runtime: Runtime) -> None:
        super().__init__(address, runtime)
        self._device, self._inputs = _parse_inputs(address)
        if self.options.sync and self.options.sync not in self._inputs:
            self._inputs.append(self.options.sync)
        self._library: Any = None
        self._task: Any = None

    def open(self) -> None:
        ni = self._library = self.runtime.library("nidaqmx", self.address, load_nidaqmx)
        try:
            task = self._task = ni.Task()
            self._refuse_overlapping_pairs(ni)
            task.ai_channels.add_ai_voltage_chan(
                ",".join(f"{self._device}/{name}" for name in self._inputs),
                terminal_config=ni.constants.TerminalConfiguration[self.options.terminal.upper()],
                min_val=-self.options.range,
                max_val=self.options.range,
            )
            task.timing.cfg_samp_clk_timing(
                self.options.rate,
                sample_mode=ni.constants.AcquisitionType.CONTINUOUS,
                samps_per_chan=round(self.options.rate * _BUFFER_S),
            )
            self._reader = ni.stream_readers.AnalogMultiChannelReader(task.in_stream)
            task.start()
            # The device rounds the rate to a divisor of its clock.
            rate = float(task.timing.samp_clk_rate)
        except ni.errors.Error as error:
            self.close()
            raise device_error(error, self.address.target) from None
        self._info = StreamInfo(tuple(map(self._channel, self._inputs)), rate, "float64", 1)
        self._announced = False
        self._batch = max(round(rate * self.options.latency_ms / 1000), 1)

    def read(self, timeout_s: float) -> list[Message]:
        if self._task is None:
            raise DeviceError("it is not connected.")
        try:
            volts = self._read_volts(timeout_s)
        except self._library.errors.Error as error:
            if getattr(error, "error_code", None) not in _OVERFLOWS:
                raise device_error(error, self.address.target) from None
            self._restart()
            return [Discontinuity("the DAQ's buffer overflowed")] if self._announced else []
        if volts is None:
            return []
        if self.capture:
            self.capture(volts.tobytes())
        if (sync := self._info.trigger_column) is not None:
            volts[:, sync] = volts[:, sync] > _TTL_THRESHOLD_V
        if self._announced:
            return [Samples(volts)]
        self._announced = True
        return [self._info, Samples(volts)]

    def close(self) -> None:
        task, self._task = self._task, None
        close_task(self._library, task)

    def _refuse_overlapping_pairs(self, ni: Any) -> None:
        """A differential input has another input's pin as its negative terminal."""
        if self.options.terminal not in ("default", "diff"):
            return
        pairs = _differential_pairs(ni, self._device)
        overlaps = [(a, b) for a, b in pairs.items() if a in self._inputs and b in self._inputs]
        if overlaps:
            self.close()
            raise DeviceError(
                f'with terminal = "{self.options.terminal}", {self._device} reads '
                + listed([f"{first} as {first} minus {second}" for first, second in overlaps], 2)
                + ", so one signal would be subtracted from another.",
                remedy='If each signal has one wire and a common ground, set terminal = "rse". '
                "If each has two wires, leave the negative terminals out of the address.",
            )

    def _read_volts(self, timeout_s: float) -> np.ndarray | None:
        # Only what is there is asked for: a read that times out leaves its samples in doubt.
        waiting = self._task.in_stream.avail_samp_per_chan
        if waiting < self._batch and timeout_s > 0:
            deadline = self.runtime.now() + timeout_s
            while waiting < self._batch and (left := deadline - self.runtime.now()) > 1e-6:
                filling_s = (self._batch - waiting) / self._info.rate
                self.runtime.sleep(min(max(filling_s / 2, _SHORTEST_POLL_S), left))
                waiting = self._task.in_stream.avail_samp_per_chan
        if not waiting:
            return None
        by_channel = np.empty((len(self._inputs), waiting))
        self._reader.read_many_sample(by_channel, number_of_samples_per_channel=waiting, timeout=1)
        return by_channel.T.copy()

    def _restart(self) -> None:
        try:
            self._task.stop()
            self._task.start()
        except self._library.errors.Error as error:
            raise device_error(error, self.address.target) from None

    def _channel(self, name: str) -> Channel:
        if name == self.options.sync:
            return Channel(name, "trigger")
        limit = self.options.range * _CLIPPED_FRACTION
        return Channel(name, unit="V", limits=(-limit, limit))


def _differential_pairs(ni: Any, device: str) -> dict[str, str]:
    """The negative terminal of each differential input, such as ai8 for ai0.

    The inputs that cannot be differential themselves are the negative terminals, in order. A
    device with two pins for every input has none.
    """
    positive: list[str] = []
    negative: list[str] = []
    for pin in ni.system.Device(device).ai_physical_chans:
        is_positive = ni.constants.TerminalConfiguration.DIFF in pin.ai_term_cfgs
        (positive if is_positive else negative).append(pin.name.rpartition("/")[2].lower())
    return dict(zip(positive, negative, strict=False))


def _parse_inputs(address: Address) -> tuple[str, list[str]]:
    """The device and its inputs, from Dev1/ai0:5 or Dev1/ai0:5,ai7."""
    parts = [_INPUTS.fullmatch(part.strip()) for part in address.target.split(",")]
    found = [part for part in parts if part]
    names = []
    for part in found:
        first, last = int(part[2]), int(part[3] or part[2])
        step = 1 if last >= first else -1
        names += [f"ai{number}" for number in range(first, last + step, step)]
    devices = {part[1].lower() for part in found if part[1]}
    if len(found) < len(parts) or len(devices) != 1 or len(set(names)) < len(names):
        raise ConfigError(
            f"{address.where}: {address.target!r} must name different analog inputs of one "
            "device, such as nidaq://Dev1/ai0:5 or nidaq://Dev1/ai0:5,ai7."
        )
    return next(part[1] for part in found if part[1]), names
