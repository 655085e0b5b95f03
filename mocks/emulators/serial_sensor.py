"""A microcontroller that prints a line per sample, behind a USB serial adapter."""

import json
import math

import numpy as np

from mocks.emulators.base import Emulator
from mocks.world import World
from rig.devices.address import Address
from rig.streams import Channel, ChannelKind, StreamInfo

_BOOT_S = 0.2
_BANNER = b"\xf0\r\nSensor sketch v1.2\r\nZero factor: 8435\r\nReady\r\n"
_ADAPTER_LATENCY_MS = 16
_TICKS_PER_S = {"micros": 1e6, "millis": 1e3}
_KINDS: dict[str, ChannelKind] = {
    "sync": "trigger",
    "counter": "counter",
    "micros": "counter",
    "millis": "counter",
}


class SerialSensorEmulator(Emulator):
    """Prints the address's columns bare, or else the rig file's channels with labels."""

    wire = "serial"

    def __init__(self, name: str, address: Address, world: World) -> None:
        super().__init__(name, address, world)
        options = address.options
        offered = world.layout_for(name)
        columns = _listed(options.get("columns"))
        names = columns or (offered.names if offered else self._configured_names()) or ["ch1"]
        usual_rate = 500 if int(options.get("baud", 115200)) >= 115200 else 50
        rate = float(options.get("rate") or (offered.rate if offered else usual_rate))
        channels = tuple(Channel(name, _KINDS.get(name.lower(), "misc")) for name in names)
        self.layout = StreamInfo(channels, rate, "float64", trigger_mask=1)
        self._feed = world.feed(name, self.layout)
        self._interval_s = float(options.get("latency_ms") or _ADAPTER_LATENCY_MS) / 1000
        self._sync_bit = world.rig.triggers.sync_bit if world.rig.triggers else 7
        self._own = [(i, name.lower()) for i, name in enumerate(names) if name.lower() in _KINDS]
        self._limits = self._configured_limits()
        fields = ["%d" if name.lower() in _KINDS else "%.7g" for name in names]
        if not columns and names != ["ch1"]:
            fields = [f"{n.replace('%', '%%')}:{f}" for n, f in zip(names, fields, strict=True)]
        self._fields = fields
        self._line = ",".join(fields) + "\r\n"
        self._booted_at = math.inf
        self._running = False

    def connect(self, now: float) -> None:
        # Opening the port resets the board.
        self._booted_at, self._running = now + _BOOT_S, False

    def emit(self, now: float) -> bytes:
        if not self._running:
            if now < self._booted_at:
                return b""
            self._running = True
            self._feed.start(now)
            return _BANNER
        block = self._feed.take(now)
        if block is None:
            return b""
        values = block.values
        if self._limits is not None:
            values = np.minimum(np.maximum(values, self._limits[0]), self._limits[1])
        # Plain lists, because a delivery is only a few lines and NumPy costs more per call.
        numbers, width = values.ravel().tolist(), values.shape[1]
        first = block.first - self._feed.starts[-1]
        for column, name in self._own:
            if name == "sync":
                numbers[column::width] = [ttl >> self._sync_bit & 1 for ttl in block.ttl.tolist()]
            else:
                step = _TICKS_PER_S[name] / self.layout.rate if name in _TICKS_PER_S else 1
                counts = range(first, first + len(values))
                numbers[column::width] = [int(count * step) % 2**32 for count in counts]
        return (self._line * len(values) % tuple(numbers)).encode("utf-8")

    def next_due(self, now: float) -> float:
        if not self._running and now < self._booted_at:
            return self._booted_at
        deliveries = math.floor((now - self._booted_at) / self._interval_s + 1e-6) + 1
        return self._booted_at + deliveries * self._interval_s

    def restart(self, now: float, other_channels: bool) -> bool:
        """The reset button: the port stays open, and the sketch starts over."""
        self._line = ",".join(self._fields + ["0"] * other_channels) + "\r\n"
        self.connect(now)
        return False

    def _configured_names(self) -> list[str]:
        configs = self.world.rig.devices[self.name].channels
        known = {n.lower() for key, config in configs.items() for n in (key, config.name or key)}
        return [*configs, *(n for n in self.world.rig.roles(self.name) if n.lower() not in known)]

    def _configured_limits(self) -> tuple[np.ndarray, np.ndarray] | None:
        configs = self.world.rig.devices[self.name].channels
        limits = {name.lower(): config.limits for name, config in configs.items() if config.limits}
        if not limits:
            return None
        pairs = [limits.get(name.lower(), (-np.inf, np.inf)) for name in self.layout.names]
        low, high = np.array(pairs).T
        return low, high


def _listed(columns: object) -> list[str]:
    if isinstance(columns, str):
        if columns.startswith('["'):
            return list(json.loads(columns))
        return [name.strip() for name in columns.strip("[]()").split(",") if name.strip()]
    return list(columns) if isinstance(columns, list | tuple) else []
