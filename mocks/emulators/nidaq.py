"""The analog inputs of a DAQ, as the nidaqmx stand-in hears them."""

import math

from mocks.emulators.base import Emulator
from mocks.stand_ins.daq_link import numbers_in, pack_frame
from mocks.world import World
from rig.devices.address import Address
from rig.streams import Channel, StreamInfo

_TTL_LOW_V, _TTL_HIGH_V = 0.05, 3.3


class NiAnalogEmulator(Emulator):
    wire = "library"

    def __init__(self, name: str, address: Address, world: World) -> None:
        super().__init__(name, address, world)
        sync = address.options.get("sync")
        names = [f"ai{number}" for number in numbers_in(address.target, "ai")]
        if sync and sync not in names:
            names.append(sync)
        channels = tuple(
            Channel(n, "trigger") if n == sync else Channel(n, unit="V") for n in names
        )
        self.layout = StreamInfo(channels, float(address.options.get("rate", 1000)), "float64", 1)
        self._feed = world.feed(name, self.layout)
        self._interval_s = float(address.options.get("latency_ms", 16)) / 1000
        self._sync_bit = world.rig.triggers.sync_bit if world.rig.triggers else 7
        self._started_at = 0.0

    def connect(self, now: float) -> None:
        self._started_at = now
        self._feed.start(now)

    def emit(self, now: float) -> bytes:
        block = self._feed.take(now)
        if block is None:
            return b""
        volts = block.values
        if (sync := self.layout.trigger_column) is not None:
            volts = volts.copy()
            volts[:, sync] = _TTL_LOW_V
            if block.ttl.any():
                volts[block.ttl >> self._sync_bit & 1 == 1, sync] = _TTL_HIGH_V
        return pack_frame(block.first, volts)

    def next_due(self, now: float) -> float:
        deliveries = math.floor((now - self._started_at) / self._interval_s + 1e-6) + 1
        return self._started_at + deliveries * self._interval_s
