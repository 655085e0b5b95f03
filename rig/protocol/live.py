"""A signal as a protocol sees it: the last seconds of it."""

import numpy as np

from rig.body.signals import DIRECTIONS
from rig.dsp.signal_map import SignalMap
from rig.errors import ProtocolError, suggest

_KEPT_S = 30.0


class LiveSignal:
    """Windows are samples × components, less the tare. Times are estimates from arrival."""

    def __init__(self, components: tuple[str, ...], rate: float) -> None:
        self.components = components
        self.rate = rate
        self.time = -np.inf
        """When the newest sample arrived."""
        self.clipped_time = -np.inf
        """When an input last clipped."""
        self.zero = np.zeros(len(components))
        self._kept = max(int(_KEPT_S * rate), 1)
        self._buffer = np.zeros((2 * self._kept, len(components)))
        self._end = 0
        self._fresh = 0

    def append(self, values: np.ndarray, time: float, clipped: bool = False) -> None:
        if not np.isfinite(values).all():
            values = values[np.isfinite(values).all(axis=1)]
        if len(values) > self._kept:
            values = values[-self._kept :]
        if self._end + len(values) > len(self._buffer):
            self._buffer[: self._kept] = self._buffer[self._end - self._kept : self._end]
            self._end = self._kept
        self._buffer[self._end : self._end + len(values)] = values
        self._end += len(values)
        self._fresh = min(self._fresh + len(values), self._kept)
        self.time = time
        if clipped:
            self.clipped_time = time

    def mark_seen(self) -> None:
        self._fresh = 0

    @property
    def fresh(self) -> np.ndarray:
        """The samples that came since the protocol last looked."""
        return self._buffer[self._end - self._fresh : self._end] - self.zero

    def window(self, seconds: float) -> np.ndarray:
        """At least one sample: zeros, before any has come."""
        count = min(max(round(seconds * self.rate), 1), self._end)
        if not count:
            return np.zeros((1, len(self.components)))
        return self._buffer[self._end - count : self._end] - self.zero

    def mean(self, seconds: float) -> np.ndarray:
        window = self.window(seconds)
        return window.sum(axis=0) / len(window)

    def median(self, seconds: float) -> np.ndarray:
        window = self.window(seconds)
        window.sort(axis=0)
        return (window[len(window) // 2] + window[(len(window) - 1) // 2]) / 2

    def sway(self, seconds: float) -> np.ndarray:
        """The range of the means of the window's quarters: movement, without noise or tremor.

        Infinite until enough samples have come.
        """
        window = self.window(seconds)
        if len(window) < max(int(seconds * self.rate), 4):
            return np.full(len(self.components), np.inf)
        quarters = window[len(window) % 4 :].reshape(4, -1, len(self.components))
        return np.ptp(quarters.mean(axis=1), axis=0)

    def tare(self, seconds: float) -> None:
        """Take the last seconds as zero."""
        self.zero = self.zero + self.median(seconds)

    def axis(self, direction: str) -> np.ndarray:
        """For torque: `window(...) @ axis(direction)` is the torque in that direction."""
        component, sign = DIRECTIONS[direction]
        return sign * np.eye(len(self.components))[self.components.index(component)]


class SignalTable(dict[str, LiveSignal]):
    """Signals by name, with a clear error for a name that only shows once the protocol runs."""

    def __missing__(self, name: str) -> LiveSignal:
        raise _UnknownSignal(
            f"The protocol read {name}, which it was not given. {suggest(str(name), self)}",
            remedy="Name it in the protocol's `needs`, so that it is checked before the start.",
        )


class _UnknownSignal(ProtocolError, KeyError):
    def __str__(self) -> str:
        return Exception.__str__(self)


class MappedSignal(LiveSignal):
    """One that is worked out from a device's raw blocks."""

    def __init__(self, formula: SignalMap, rate: float) -> None:
        super().__init__(formula.spec.components, rate)
        self.formula = formula

    def take(self, raw: np.ndarray, time: float) -> None:
        self.append(self.formula(raw), time, self.formula.clipped(raw))
