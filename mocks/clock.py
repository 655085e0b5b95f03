"""A device's own crystal: offset, wrong by some parts per million, and slowly wandering."""

import math

import numpy as np
from numpy.typing import ArrayLike


class DriftingClock:
    """Says at what true time each sample is taken. Two of these are up to 200 ppm apart."""

    def __init__(self, rate: float, start: float, random: np.random.Generator) -> None:
        self.rate = rate
        self.drift_ppm = random.uniform(-97, 97)
        self._start = start + random.uniform(0, 0.02)
        self._stretch = 1 / (1 + self.drift_ppm * 1e-6)
        self._angular_rate = 2 * math.pi / random.uniform(600, 1800)
        self._phase = random.uniform(0, 2 * math.pi)
        self._wander_s = random.uniform(1, 3) * 1e-6 / self._angular_rate

    def times_of(self, samples: ArrayLike) -> np.ndarray:
        elapsed = np.asarray(samples) / self.rate
        wander = self._wander_s * np.sin(self._angular_rate * elapsed + self._phase)
        return self._start + elapsed * self._stretch + wander

    def count_at(self, time: float) -> int:
        """How many samples have been taken by this true time."""
        elapsed = (time - self._start) / self._stretch
        wander = self._wander_s * math.sin(self._angular_rate * elapsed + self._phase)
        return max(math.floor((elapsed - wander / self._stretch) * self.rate) + 1, 0)
