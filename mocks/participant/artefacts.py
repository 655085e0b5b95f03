"""Blinks and jaw clenches, which come unbidden."""

import math

import numpy as np

from mocks.participant.plan import MotorPlan

# Chances per second. People who are asked to keep their eyes still blink far less.
_BLINK_AT_EASE = 0.25
_BLINK_ATTENDING = 0.02
_CLENCH = 1 / 200


class Artefacts:
    """Decided second by second as devices sample, so a stretch nobody records costs nothing."""

    def __init__(self, plan: MotorPlan, random: np.random.Generator, start: float) -> None:
        self._plan = plan
        self._random = random
        self._next = start

    def cover(self, begin: float, end: float) -> None:
        plan, random = self._plan, self._random
        self._next += max(math.floor(begin - self._next), 0)
        while self._next <= end:
            attention = plan.attention.at(self._next)[0]
            time = self._next + random.uniform(0, 0.6)
            if random.random() < _BLINK_AT_EASE + attention * (_BLINK_ATTENDING - _BLINK_AT_EASE):
                plan.blink.pulse(time, 0.12, 0.0, 0.26, random.uniform(0.7, 1.3))
                plan.note("blinks", time + 0.12)
            if random.random() < _CLENCH:
                plan.clench.pulse(
                    time, 0.1, random.uniform(0.5, 1.0), 0.2, random.uniform(0.7, 1.3)
                )
                plan.note("jaw_clenches", time)
            self._next += 1
