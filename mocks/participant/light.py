"""The screen's photodiode patch, which changes shade shortly after each new cue."""

from collections import deque

import numpy as np

from rig.cues.values import Cue

# What moves within a cue. A cue that has none of these is new whenever it is shown.
_LIVE = frozenset(
    {
        "remaining_s",
        "torque_nm",
        "progress",
        "value",
        "target",
        "cursor_m",
        "bar",
        "muscle",
        "reward",
        "hint",
        "values",
        "height",
        "position",
    }
)


class Light:
    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._changes: deque[float] = deque(maxlen=256)
        self._count = 0
        self._picture: tuple[object, ...] = ()

    def see(self, time: float, cue: Cue) -> None:
        fields = vars(cue)
        picture = (type(cue), *(value for name, value in fields.items() if name not in _LIVE))
        if picture != self._picture or _LIVE.isdisjoint(fields):
            self._picture = picture
            self._changes.append(time + self._random.uniform(0.011, 0.016))
            self._count += 1

    def levels(self, times: np.ndarray) -> np.ndarray:
        forgotten = self._count - len(self._changes)
        return (forgotten + np.searchsorted(np.array(self._changes), times)) % 2
