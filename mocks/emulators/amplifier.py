"""What the amplifier emulators share: a feed, deliveries in bursts, and restarts."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import ConfigDict

from mocks.emulators.base import Emulator
from mocks.emulators.caps import sites
from mocks.world import FeedBlock, World
from rig.devices.address import Address
from rig.settings import Settings
from rig.streams import Channel, ChannelKind, StreamInfo

_HIGH_LEVEL_RANGE_V = 5.0


class EmulatorOptions(Settings):
    """The part of an address that shapes the device; the rest is the driver's business."""

    model_config = ConfigDict(extra="ignore")


class Amplifier(Emulator):
    Options: ClassVar[type[EmulatorOptions]]
    rail_v = -0.4096
    """Where an input with no electrode sits, unless its converter's range ends sooner."""
    rail_noise_v = 0.0
    loose_offset_v = 0.0

    def __init__(self, name: str, address: Address, world: World) -> None:
        super().__init__(name, address, world)
        self.options: Any = self.Options.parse(address.options, address.where)
        self._delays = world.random(f"delivery {name}")
        self._due = -np.inf
        self._spoilt: dict[str, Literal["loose", "unplug"]] = {}
        self._contacts = world.random(f"contacts {name}")
        self.layout = self.make_layout(other_channels=False)
        self.feed = world.feed(name, self.layout)

    @abstractmethod
    def make_layout(self, other_channels: bool) -> StreamInfo:
        """Its channels; `other_channels` asks for a set that the rig file does not expect."""

    def spoil(self, channel: str, how: Literal["loose", "unplug"] | None) -> None:
        name = self.layout.names[self.world.rig.configure(self.name, self.layout).index(channel)]
        self._spoilt.pop(name, None)
        if how:
            self._spoilt[name] = how

    def take(self, now: float, multiple: int = 1) -> FeedBlock | None:
        """The feed's samples, as they come through the electrodes."""
        block = self.feed.take(now, multiple)
        for name, how in self._spoilt.items() if block else ():
            assert block
            column = self.layout.index(name)
            block.values[:, column] = self.through(how, block.values[:, column], block.times)
        return block

    def through(self, how: str, volts: np.ndarray, times: np.ndarray) -> np.ndarray:
        if how == "unplug":
            return self._contacts.normal(self.rail_v, self.rail_noise_v, len(times))
        # A poor contact picks up mains, and its potential jumps as it moves.
        hum = 400e-6 * np.sin(2 * np.pi * (self.world.rig.mains_hz or 50) * times)
        pops = 150e-6 * np.exp(-(times % 1.7) / 0.2)
        return volts + hum + pops + self._contacts.normal(self.loose_offset_v, 8e-6, len(times))

    def next_due(self, now: float) -> float:
        # Several blocks at a time, and now and then a hiccup, as from a busy Windows PC.
        if self._due <= now:
            chance = self._delays.random()
            self._due = now + (0.12 if chance > 0.98 else 0.02 + 0.05 * chance)
        return self._due

    def restart(self, now: float, other_channels: bool) -> bool:
        layout = self.make_layout(other_channels)
        if layout != self.layout:
            starts = self.feed.starts
            self.layout, self.feed = layout, self.world.feed(self.name, layout)
            self.feed.starts = starts
        return True


class DescribedEmulatorOptions(EmulatorOptions):
    rate: float = 1000.0
    cap: int = 32
    bits: int | None = None


class DescribedAmplifier(Amplifier):
    """One that tells its client what it records: a cap, and whatever else the rig file names."""

    Options: ClassVar[type[EmulatorOptions]] = DescribedEmulatorOptions

    def __init__(self, name: str, address: Address, world: World) -> None:
        super().__init__(name, address, world)
        cap = [c.name for c in self.layout.channels if c.kind == "eeg"]
        values = world.random(f"impedances {name}").integers(2, 9, len(cap)) * 1000.0
        self.impedances_ohm: dict[str, float] = dict(zip(cap, values.tolist(), strict=True))

    def measured_ohm(self) -> dict[str, float]:
        """What an impedance check shows now: -1 for an electrode that is unplugged."""
        faulty = {name: 120e3 if how == "loose" else -1.0 for name, how in self._spoilt.items()}
        return self.impedances_ohm | faulty

    @property
    def rate(self) -> float:
        offered = self.world.layout_for(self.name)
        return offered.rate if offered else self.options.rate

    def inputs(self, other_channels: bool, step_v: float, bits: int | None = None) -> list[Channel]:
        """All channels but the trigger. `bits` is the width of integer samples."""
        offered = self.world.layout_for(self.name)
        if offered:
            keeps_counts = bits and np.dtype(offered.dtype).kind == "i"
            keeps_counts = keeps_counts and 8 * np.dtype(offered.dtype).itemsize <= (bits or 0)
            channels = [
                Channel(c.name, c.kind, c.unit, abs(c.scale))
                if keeps_counts
                else Channel(c.name, c.kind, c.unit, step_v if c.unit == "V" else 1e-3)
                for c in offered.channels
                if c.kind != "trigger"
            ]
        else:
            channels = [Channel(site, "eeg", "V", step_v) for site in sites(self.options.cap)]
            channels += [Channel(name, _kind(name), "V", step_v) for name in self._other_inputs()]
        if bits in (16, 24):
            configs = self.world.rig.devices[self.name].channels
            sensors = {
                name.lower()
                for name, config in configs.items()
                if config.unit or config.kind == "photodiode"
            }
            channels = [
                replace(c, scale=_HIGH_LEVEL_RANGE_V / 2 ** (bits - 1))
                if c.name.lower() in sensors
                else c
                for c in channels
            ]
        return (
            channels + [Channel(f"Spare{n}", "misc", "V", step_v) for n in (1, 2)] * other_channels
        )

    def _other_inputs(self) -> list[str]:
        rig = self.world.rig
        configs = rig.devices[self.name].channels
        taken = {name.lower() for name in (*sites(self.options.cap), "Trigger")}
        new_names = {config.name.lower() for config in configs.values() if config.name}
        used = [name for name in rig.roles(self.name) if name.lower() not in new_names]
        names = []
        for name in ("EMG1", "EMG2", *configs, *used):
            if name.lower() not in taken:
                taken.add(name.lower())
                names.append(name)
        return names


def _kind(name: str) -> ChannelKind:
    return "emg" if "emg" in name.lower() else "eog" if "eog" in name.lower() else "misc"


def onsets(ttl: np.ndarray, before: int) -> list[tuple[int, int]]:
    """(sample, code) wherever the lines change to anything but zero."""
    if not ttl.any():
        return []
    changes = np.flatnonzero((np.diff(ttl, prepend=before) != 0) & (ttl != 0))
    return list(zip(changes.tolist(), ttl[changes].tolist(), strict=True))


def to_counts(values: np.ndarray, layout: StreamInfo, bits: int) -> np.ndarray:
    """What converters of this width make of readings: rounded, and clipped at the rails."""
    counts = values / layout.scales
    np.rint(counts, out=counts)
    np.minimum(counts, 2 ** (bits - 1) - 1, out=counts)
    np.maximum(counts, -(2 ** (bits - 1)), out=counts)
    return counts.astype("<i2" if bits == 16 else "<i4")
