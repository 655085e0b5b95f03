"""What the participant has done and means to do, as smooth functions of true time."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mocks.participant.person import MUSCLES
from rig.body.signals import JOINT_TORQUES

# What a long-lived participant remembers. Devices never lag by anything like this many moves.
_MOVES_KEPT = 2000
_TIMES_KEPT = 10_000

EVENTS = ("onsets", "false_starts", "failed_trials", "other_arm", "blinks", "jaw_clenches")


class _Move(NamedTuple):
    start: float
    duration_s: float
    to: np.ndarray
    linear: bool


class Track:
    """Each move fades, with minimum jerk, from whatever was going on to a new steady value."""

    def __init__(self, width: int = 1) -> None:
        self._moves = [_Move(-np.inf, 1.0, np.zeros(width, np.float32), False)]
        self._starts = [-np.inf]

    def move(self, start: float, duration_s: float, to: ArrayLike, linear: bool = False) -> None:
        """Replaces all moves that would have started later."""
        self.cancel(start)
        value = np.full(self._moves[0].to.shape, to, np.float32)
        self._moves.append(_Move(start, duration_s, value, linear))
        self._starts.append(start)
        if len(self._moves) > 2 * _MOVES_KEPT:
            del self._moves[1:-_MOVES_KEPT], self._starts[1:-_MOVES_KEPT]

    def pulse(
        self, start: float, rise_s: float, stay_s: float, fall_s: float, to: ArrayLike
    ) -> None:
        self.move(start, rise_s, to)
        self.move(start + rise_s + stay_s, fall_s, 0)

    def cancel(self, after: float) -> None:
        kept = bisect_left(self._starts, after)
        del self._moves[kept:], self._starts[kept:]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """times × width, or a single row if nothing changes; not to be written to."""
        begin = float(times[0])
        last = bisect_right(self._starts, float(times[-1]))
        first = last - 1
        while self._moves[first].start + self._moves[first].duration_s > begin:
            first -= 1
        values = self._moves[first].to[None]
        for move in self._moves[first + 1 : last]:
            x = ((times - move.start) / move.duration_s).astype(np.float32)
            x = np.minimum(np.maximum(x, 0), 1)[:, None]
            share = x if move.linear else x * x * x * (10 + x * (6 * x - 15))
            values = values + share * (move.to - values)
        return values

    def at(self, time: float) -> np.ndarray:
        return self(np.array([time]))[0]


class MotorPlan:
    def __init__(self, own_efforts: Iterable[str] = ()) -> None:
        self.torque = Track(len(JOINT_TORQUES))
        """In Nm."""
        self.activation = Track(len(MUSCLES))
        self.efforts = {name: Track() for name in own_efforts}
        """Those with a sensor of their own, each in its unit."""
        self.tiredness = Track()
        """The fraction of strength that is used up, which makes every effort less steady."""
        self.other_arm = Track()
        """Mirror activity, which is not meant."""
        self.other_activation = Track(len(MUSCLES))
        """Of the other arm's muscles, when that arm has a task."""
        self.hand = Track(2)
        """In metres from where it rests."""
        self.bow = Track(2)
        """The hand's departure from the straight path."""
        self.force = Track(2)
        self.reaching = Track()
        """1 while the gamma drive is on."""
        self.desynchronisation = Track()
        """1 at the person's full ERD."""
        self.extra_drive = Track()
        """By how much the drive to the muscles is deeper than the person's own."""
        self.potential = Track()
        """1 at the peak of the movement-related potential."""
        self.attention = Track()
        """1 while blinks are held back."""
        self.blink = Track()
        self.clench = Track()
        self.times: dict[str, deque[float]] = {name: deque(maxlen=_TIMES_KEPT) for name in EVENTS}

    def note(self, event: str, time: float) -> None:
        self.times[event].append(float(time))

    def events_until(self, now: float) -> dict[str, list[float]]:
        return {name: [time for time in times if time <= now] for name, times in self.times.items()}

    def abandon(self, after: float) -> None:
        """Forget the deliberate events that have not begun by then."""
        for event in ("onsets", "false_starts", "failed_trials", "other_arm"):
            while self.times[event] and self.times[event][-1] >= after:
                self.times[event].pop()
