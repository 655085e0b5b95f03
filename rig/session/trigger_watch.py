"""Compare, while recording, the triggers that were sent with those that one device receives."""

import math
from collections import deque

import numpy as np

from rig.acquisition.block import Block
from rig.triggers.bus import Sent

_DELIVERY_S = 0.25
"""How long a trigger may take to come back in a device's samples."""
_NO_PULSE_S = 1.6
_EVENT_TIMEOUT_S = 2.5
_LEAST_LOSS_S = 0.006
_HISTORY = 12


class TriggerWatch:
    def __init__(self, now: float, receives_events: bool) -> None:
        self.last_pulse = now
        self.residual_ms: float | None = None
        self._receives_events = receives_events
        self._pulses: deque[float] = deque(maxlen=8)
        self._events: deque[Sent] = deque()
        self._offsets: deque[tuple[float, float]] = deque(maxlen=_HISTORY)
        """When each recent pulse was sent, and how far the device's sample clock then led."""
        self._lost_since: float | None = None

    def sent(self, sent: Sent) -> None:
        if sent.is_sync:
            self._pulses.append(sent.time)
        elif self._receives_events:
            self._events.append(sent)

    def restart(self, now: float) -> None:
        """What was sent while the device was away cannot be expected."""
        self.last_pulse = now
        self._events.clear()
        self._offsets.clear()
        self.residual_ms = None

    def received(self, block: Block) -> None:
        if block.after_gap:
            self.restart(block.arrival)
        for edge in block.edges:
            if edge.is_sync:
                self.last_pulse = block.arrival
                age_s = (block.first + len(block.raw) - edge.sample) / block.info.rate
                self._pair(block.arrival - age_s, edge.sample / block.info.rate)
            elif match := next((sent for sent in self._events if sent.code == edge.code), None):
                self._events.remove(match)

    def pulses_stopped(self, heard: float) -> bool:
        """`heard` is when the device's last samples came."""
        missed = sum(self.last_pulse < time < heard - _DELIVERY_S for time in self._pulses)
        stopped = missed >= 2 and heard - self.last_pulse > _NO_PULSE_S
        if stopped:
            self._events.clear()
        return stopped

    def missed_event(self, heard: float) -> Sent | None:
        overdue = self._events and heard - self._events[0].time > _EVENT_TIMEOUT_S
        return self._events.popleft() if overdue else None

    def silent_loss(self) -> float | None:
        """Once per loss: since when samples are missing that no counter reported."""
        since, self._lost_since = self._lost_since, None
        return since

    def _scatter_ms(self) -> float | None:
        if len(self._offsets) < 4:
            return None
        times, offsets = (np.array(self._offsets) - self._offsets[0]).T
        times, offsets = times - times.mean(), offsets - offsets.mean()
        slope = times @ offsets / (times @ times or math.inf)
        return 1000 * float((offsets - slope * times).std())

    def _pair(self, latest: float, on_device_s: float) -> None:
        sent = next((time for time in reversed(self._pulses) if time < latest + 0.02), None)
        if sent is None:
            return
        self._offsets.append((sent, on_device_s - sent))
        self.residual_ms = self._scatter_ms()
        if len(self._offsets) < 6:
            return
        # A late trigger only raises the offset; lost samples lower it, and for good.
        *before, (_, second_last), (_, last) = self._offsets
        drop_s = min(offset for _, offset in before) - max(second_last, last)
        if drop_s > _LEAST_LOSS_S and abs(last - second_last) < min(drop_s / 2, 0.01):
            self._lost_since = before[-1][0]
            self._offsets.clear()
