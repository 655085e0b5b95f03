"""What the amplifier emulators share: a feed, deliveries in bursts, and restarts."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict

from mocks.emulators.base import Emulator
from mocks.world import World
from rig.config.address import Address
from rig.settings import Settings
from rig.streams import StreamInfo


class EmulatorOptions(Settings):
    """The part of an address that shapes the device; the rest is the driver's business."""

    model_config = ConfigDict(extra="ignore")


class Amplifier(Emulator):
    Options: ClassVar[type[EmulatorOptions]]

    def __init__(self, name: str, address: Address, world: World) -> None:
        super().__init__(name, address, world)
        self.options: Any = self.Options.parse(address.options, address.where)
        self._delays = world.random(f"delivery {name}")
        self._due = -np.inf
        self.layout = self.make_layout(other_channels=False)
        self.feed = world.feed(name, self.layout)

    @abstractmethod
    def make_layout(self, other_channels: bool) -> StreamInfo:
        """Its channels; `other_channels` asks for a set that the rig file does not expect."""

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


def to_counts(values: np.ndarray, layout: StreamInfo, bits: int) -> np.ndarray:
    """What converters of this width make of readings: rounded, and clipped at the rails."""
    counts = values / layout.scales
    np.rint(counts, out=counts)
    np.minimum(counts, 2 ** (bits - 1) - 1, out=counts)
    np.maximum(counts, -(2 ** (bits - 1)), out=counts)
    return counts.astype("<i2" if bits == 16 else "<i4")
