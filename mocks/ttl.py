"""The trigger cable that runs from the box to every device."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np


class TtlCable:
    def __init__(self) -> None:
        self.times: list[float] = [-np.inf]
        """True times at which the lines changed."""
        self.codes: list[int] = [0]
        self.pulled = False
        self.joined: TtlCable | None = None
        """Another source on lines of its own, such as a stimulator's trigger output."""
        self.listeners: list[Callable[[float, int], None]] = []
        """Devices that the lines set off. Each is told the time and the code of every change."""

    def set(self, time: float, code: int) -> None:
        """The lines carry `code` from this true time on, overriding any later change."""
        if self.pulled:
            return
        while self.times[-1] > time:
            self.times.pop()
            self.codes.pop()
        self.times.append(time)
        self.codes.append(code)
        for listener in self.listeners:
            listener(time, code)

    def levels(self, times: np.ndarray) -> np.ndarray:
        """What an input reads at these rising true times."""
        levels = np.zeros(len(times), np.int32)
        if len(times):
            # Plain floats, which compare far faster than NumPy's.
            first = bisect_right(self.times, times.item(0)) - 1
            if self.codes[first]:
                levels.fill(self.codes[first])
            for change in range(first + 1, bisect_right(self.times, times.item(-1), first)):
                levels[times.searchsorted(self.times[change]) :] = self.codes[change]
        return levels | self.joined.levels(times) if self.joined and not self.pulled else levels
