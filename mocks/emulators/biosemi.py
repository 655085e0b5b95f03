"""ActiView's TCP server, in front of an ActiveTwo Mk2."""

from typing import Literal

import numpy as np

from mocks.emulators.amplifier import Amplifier, EmulatorOptions, to_counts
from mocks.emulators.caps import BIOSEMI_SITES
from mocks.world import World
from rig.devices.address import Address
from rig.streams import Channel, ChannelKind, StreamInfo

_STEP_V = 31.25e-9
_OFFSET_V = 0.025
# The speed modes for each rate, with the most cap electrodes that each can carry.
_MODES = {4096: {5: 128, 10: 256}, 8192: {6: 64, 11: 128, 12: 256}, 16384: {7: 32, 13: 256}}


class _Options(EmulatorOptions):
    cap: int = 32
    ex: int = 8
    sensors: bool = False
    jazz: bool = False
    aib: bool = False
    rate: int = 2048
    status: bool = True
    trigger_mask: int = 0xFF


class BioSemiEmulator(Amplifier):
    default_port = 8888
    Options = _Options
    rail_v = -8_301_000 * _STEP_V
    rail_noise_v = 1e-6
    loose_offset_v = 0.12

    def __init__(self, name: str, address: Address, world: World) -> None:
        super().__init__(name, address, world)
        self.cms_in_range = True
        self.battery_low = False
        modes = _MODES.get(self.options.rate, {8 if self.options.aib else 4: 256})
        mode = next(mode for mode, most in modes.items() if self.options.cap <= most)
        self._mode_bits = 1 << 23 | (mode & 7) << 17 | (mode >> 3) << 21
        for channel in (self.layout.names[column] for column in self.feed.unconnected):
            if channel.startswith("EXG"):
                self._spoilt[channel] = "unplug"

    def spoil(self, channel: str, how: Literal["loose", "unplug"] | None) -> None:
        if channel.upper() in ("CMS", "DRL"):
            self.cms_in_range = how is None
        else:
            super().spoil(channel, how)

    def make_layout(self, other_channels: bool) -> StreamInfo:
        def group(names: list[str], kind: ChannelKind = "misc") -> list[Channel]:
            return [Channel(name, kind, "V", _STEP_V) for name in names]

        options = self.options
        # Channels are only added, so that all those that the rig file names are still there.
        cap = 64 if other_channels and options.cap == 32 else options.cap
        jazz = options.jazz != (other_channels and options.cap != 32)
        pins = [f"{bank}{pin}" for bank in "ABCDEFGH" for pin in range(1, 33)][:cap]
        channels = [
            Channel(site, "eeg", "V", _STEP_V, label=pin)
            for site, pin in zip(BIOSEMI_SITES.get(cap, pins), pins, strict=True)
        ]
        for number in range(1, options.ex + 1):
            channels.append(Channel(f"EXG{number}", "misc", "V", _STEP_V, label=f"EX{number}"))
        if options.sensors:
            channels += [Channel("GSR1"), Channel("GSR2"), *group(["Erg1", "Erg2"])]
            channels += [Channel("Resp"), Channel("Plet"), Channel("Temp")]
        if jazz:
            channels += [Channel(f"Jazz{number}") for number in range(1, 10)]
        if options.aib:
            channels += group([f"Ana{number}" for number in range(1, 33)])
        if options.status:
            channels.append(Channel("Status", "trigger"))
        montage = f"biosemi{cap}" if cap in (32, 64, 128, 160, 256) else ""
        return StreamInfo(tuple(channels), options.rate, "int32", options.trigger_mask, montage)

    def connect(self, now: float) -> None:
        self.feed.start(now)
        self._offsets_v = self._electrode_offsets()

    def emit(self, now: float) -> bytes:
        block = self.take(now, multiple=self.options.rate // 128)
        if block is None:
            return b""
        offsets_v = self._offsets_v.copy()
        for name, how in self._spoilt.items():
            if how == "unplug":
                offsets_v[self.layout.index(name)] = 0
        counts = to_counts(block.values + offsets_v, self.layout, 24)
        if self.options.status:
            counts[:, -1] = block.ttl if self.feed.whole_status else self._status(block.ttl)
        # A three-byte item at every fourth byte copies far faster than three single bytes.
        return np.ndarray(counts.size, "V3", counts, 0, (4,)).tobytes()

    def _status(self, ttl: np.ndarray) -> np.ndarray:
        wired = self.options.trigger_mask
        health = self.cms_in_range << 20 | self.battery_low << 22
        return ttl & wired | (0xFFFF & ~wired | self._mode_bits | health)

    def _electrode_offsets(self) -> np.ndarray:
        """Electrodes on skin sit at tens of millivolts; a sensor on the same input does not."""
        random = self.world.random(f"offsets {self.name}")
        offsets = random.uniform(-_OFFSET_V, _OFFSET_V, len(self.layout.channels))
        rig = self.world.rig
        configs = rig.devices[self.name].channels
        sensors = {name for name, role in rig.roles(self.name).items() if role != "emg"}
        for name, config in configs.items():
            if config.name in sensors or config.unit or config.kind == "photodiode":
                sensors.add(name)
        sensors = {name.lower() for name in sensors}
        on_skin = [
            (c.kind == "eeg" or c.name.startswith("EXG"))
            and not {c.name.lower(), c.label.lower()} & sensors
            for c in self.layout.channels
        ]
        return offsets * on_skin * self.world.adds_quirks
