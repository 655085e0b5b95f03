"""When live samples were taken, which after a stall is long before they arrive."""

import math

_WINDOW_S = 2.0


class SampleClock:
    """Places one device's samples on the host clock, by the blocks that came soonest.

    Samples cannot arrive before they are taken, so the smallest recent lag marks the device's
    clock. Only time in which samples flowed counts as recent, so a stall does not erase it.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._end = 0
        self._arrival = -math.inf
        self._lag_s = self._earlier_lag_s = math.inf
        self._flowed_s = 0.0

    def arrived(self, end: int, arrival: float, after_gap: bool) -> None:
        """Note that the samples before index `end` had arrived at the host time `arrival`."""
        self._flowed_s += min((end - self._end) / self._rate, arrival - self._arrival)
        if after_gap or self._flowed_s > _WINDOW_S:
            self._earlier_lag_s = math.inf if after_gap else self._lag_s
            self._lag_s, self._flowed_s = math.inf, 0.0
        self._end, self._arrival = end, arrival
        self._lag_s = min(self._lag_s, arrival - end / self._rate)

    def time_of(self, end: int) -> float:
        """The host time at which the sample before index `end` was taken, at the latest."""
        return min(self._lag_s, self._earlier_lag_s) + end / self._rate

    @property
    def known_until(self) -> float:
        """When the first sample that has not come was taken; minus infinity before any has."""
        return self.time_of(self._end + 1) if self._end else -math.inf
