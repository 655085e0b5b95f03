"""Keep what a rig's devices send for a few seconds, without recording it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rig.acquisition.block import Block
from rig.acquisition.devices import Acquisition
from rig.triggers.bus import TriggerBus
from rig.triggers.edges import Edge

_POLL_S = 0.05


@dataclass(frozen=True)
class ReceivedBlocks:
    """One device's blocks, in order."""

    blocks: list[Block]

    def raw(self, last_s: float = np.inf) -> np.ndarray:
        """Its latest samples × channels since any gap. There must be a block."""
        recent: list[np.ndarray] = []
        wanted = last_s * self.blocks[-1].info.rate
        for block in reversed(self.blocks):
            recent.append(block.raw)
            wanted -= len(block.raw)
            if block.after_gap or wanted <= 0:
                break
        return np.concatenate(recent[::-1])

    @property
    def edges(self) -> list[Edge]:
        return sorted(edge for block in self.blocks for edge in block.edges)

    @property
    def gaps(self) -> int:
        return sum(block.after_gap for block in self.blocks)

    @property
    def arrivals(self) -> np.ndarray:
        """n × 2: the samples so far, and the host time at which the last of them came."""
        pairs = [(block.first + len(block.raw), block.arrival) for block in self.blocks]
        return np.array(pairs).reshape(-1, 2)


class Listener:
    """Drains an acquisition's inbox, and keeps the trigger bus going meanwhile."""

    def __init__(self, acquisition: Acquisition) -> None:
        self.links = acquisition.links
        self.runtime = acquisition.runtime
        self.bus: TriggerBus | None = None
        self._acquisition = acquisition
        self.forget()

    def forget(self) -> None:
        """Drop everything so far, the inbox included."""
        self._acquisition.poll(0)
        self.heard = {name: ReceivedBlocks([]) for name in self.links}
        self.others: list[object] = []
        """What was posted besides blocks."""

    def listen(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        end = self.runtime.now() + seconds
        while (now := self.runtime.now()) < end and not until():
            due = min(end, now + _POLL_S, self.bus.next_due if self.bus else end)
            for item in self._acquisition.poll(due - now):
                if isinstance(item, Block):
                    self.heard[item.device].blocks.append(item)
                else:
                    self.others.append(item)
            if self.bus:
                self.bus.tick()
