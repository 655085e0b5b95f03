"""Schedule the trigger lines: events as soon as possible, and sync pulses in between."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from rig.config.model import Rig
from rig.devices.registry import trigger_output_class
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, DeviceError

SYNC_INTERVAL_S = (0.3, 0.7)
"""Irregular, so that pulses can be matched by their intervals even when some are missed."""
_HOLD_S = 0.1
_LONGEST_HOLD_S = 1.0
_OVERDUE_S = 0.002
"""How long the background thread leaves a pulse to be ended by `tick`."""
_MOST_CODES_AHEAD = 3
"""An output's pulse waits for at most this many event codes."""


class Sent(NamedTuple):
    time: float
    code: int
    name: str
    is_sync: bool


class TriggerBus:
    """A context manager that leaves the lines at zero. Call `tick` by `next_due`, in one thread.

    Codes never overlap and always return to zero, so a repeated code still leaves a mark. If
    `tick` comes late, a background thread ends the pulse.
    """

    def __init__(
        self,
        rig: Rig,
        runtime: Runtime,
        on_sent: Callable[[Sent], None],
        seed: int | list[int] | None = None,
        on_unsent: Callable[[Sent], None] = lambda event: None,
    ) -> None:
        if rig.triggers is None or rig.trigger_address is None:
            raise ConfigError(f"{rig.label} has no [triggers] table. Add one for the trigger box.")
        self.rig, self.config = rig, rig.triggers
        self.address = rig.trigger_address
        self._output_masks = rig.output_masks
        self.output = trigger_output_class(self.address)(self.address, runtime)
        self.pulse_s = self.output.own_pulse_s or self.config.pulse_ms / 1000
        self.gap_s = 0.008
        """At zero between two codes: two samples of the slowest amplifier."""
        self.sends_sync = True
        self.failure: DeviceError | None = None
        self._runtime, self._on_sent, self._on_unsent = runtime, on_sent, on_unsent
        self._random = np.random.default_rng(seed)
        self._waiting: deque[Sent] = deque()
        self._fall_at = math.inf
        self._free_at = self._held_to = self._retry_at = -math.inf
        self._last_was_sync = False
        self._sync_at = math.inf
        self._lock, self._line_is_high = threading.RLock(), threading.Event()

    def __enter__(self) -> Self:
        try:
            self.output.open()
        except DeviceError as error:
            raise self._describe(error) from None
        self._sync_at = self._runtime.now() + SYNC_INTERVAL_S[0]
        self._stop_reopening = self._runtime.repeat("triggers", self._background_step)
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self._stop_reopening()
            self.sends_sync = False
            while self.next_due < math.inf:
                self._runtime.sleep(self.next_due - self._runtime.now())
                self.tick()
        finally:
            self.output.close()

    def send(self, code: int, name: str = "") -> None:
        """Queue an event code. It can never raise the line of an output."""
        for output, mask in self._output_masks.items():
            if code & mask:
                raise ConfigError(
                    f"The code {code} would set off the device on line {mask.bit_length() - 1} "
                    f"({output}).",
                    remedy="Use another code, or wire the device to another line.",
                )
        self._waiting.append(Sent(self._runtime.now(), code, name, is_sync=False))
        self.tick()

    def wait_until_free(self) -> bool:
        """Let the codes that are under way pass. False if there are too many, or the box fails."""
        if len(self._waiting) > _MOST_CODES_AHEAD:
            return False
        while not self.problem:
            with self._lock:
                due = min(self._fall_at, self._event_at)
                if not self._waiting and self._runtime.now() >= self._event_at:
                    return True
            self._runtime.sleep(due - self._runtime.now())
            self._tick(may_sync=False)
        return False

    def pulse(self, mask: int, name: str) -> tuple[float, float]:
        """Send an output's pulse, after `wait_until_free`. Only the outputs' owner calls this.

        It returns once the line is low again. No other code can run in the caller's thread
        meanwhile, so nothing that a protocol does afterwards can make the pulse longer.

        Returns:
            The host time of the pulse, and its width in seconds. The width is NaN if the box
            failed to take the code.
        """
        with self._lock:
            start = self._runtime.now()
            try:
                if not self._raise(mask, name, is_sync=False):
                    return start, math.nan
                if self.output.own_pulse_s:
                    return start, self.output.own_pulse_s
                self._runtime.sleep(self._fall_at - self._runtime.now())
            finally:
                self._end_pulse()
            return start, self._runtime.now() - start

    def hold_sync(self) -> None:
        """Put off the next sync pulse a little, so that it cannot delay an event."""
        self._held_to = self._runtime.now() + _HOLD_S

    @property
    def problem(self) -> str:
        return str(self.failure or "")

    @property
    def next_due(self) -> float:
        if self.problem:
            return math.inf
        return min(self._fall_at, self._event_at if self._waiting else self._sync_due)

    def tick(self) -> None:
        self._tick(may_sync=True)

    def _tick(self, may_sync: bool) -> None:
        with self._lock:
            now = self._runtime.now()
            if self.problem:
                pass
            elif self._waiting and now >= self._event_at:
                event = self._waiting.popleft()
                if not self._raise(event.code, event.name, is_sync=False):
                    self._on_unsent(event)
            elif now >= self._fall_at:
                self._end_pulse()
            elif may_sync and not self._waiting and now >= self._sync_due:
                self._sync_at = now + self._random.uniform(*SYNC_INTERVAL_S)
                self._raise(self.config.sync_mask, "sync", is_sync=True)
            while self.problem and self._waiting:
                self._on_unsent(self._waiting.popleft())

    def _end_pulse(self) -> None:
        if self._fall_at < math.inf:
            self._fall_at, self._free_at = math.inf, self._runtime.now() + self.gap_s
            self._write(0)

    @property
    def _event_at(self) -> float:
        # A box that holds its level lets an event cut a sync pulse short.
        can_cut_in = self._last_was_sync and not self.output.own_pulse_s
        return -math.inf if can_cut_in else self._free_at

    @property
    def _sync_due(self) -> float:
        if not self.sends_sync:
            return math.inf
        return max(
            self._free_at, self._sync_at, min(self._held_to, self._sync_at + _LONGEST_HOLD_S)
        )

    def _raise(self, code: int, name: str, is_sync: bool) -> bool:
        now = self._runtime.now()
        if went_out := self._write(code):
            self._last_was_sync = is_sync
            if self.output.own_pulse_s:
                self._free_at = now + self.pulse_s + self.gap_s
            else:
                self._fall_at, self._free_at = now + self.pulse_s, math.inf
                self._line_is_high.set()
            self._on_sent(Sent(now, code, name, is_sync))
        return went_out

    def _write(self, code: int) -> bool:
        try:
            self.output.write(code)
        except DeviceError as error:
            self._fall_at, self._free_at = math.inf, -math.inf
            self.failure = self._describe(error)
        return not self.problem

    def _background_step(self, timeout_s: float) -> None:
        """Reopen a box that has failed, and end a pulse for which `tick` is late."""
        if self.problem and self._runtime.now() >= self._retry_at:
            self._retry_at = self._runtime.now() + 0.5
            self.output.close()
            try:
                self.output.open()
            except DeviceError:
                return
            self.failure = None
        elif timeout_s:
            self._line_is_high.clear()
            if (fall_at := self._fall_at) == math.inf:
                self._runtime.wait(self._line_is_high, timeout_s)
                return
            self._runtime.sleep(fall_at + _OVERDUE_S - self._runtime.now())
            with self._lock:
                if self._runtime.now() >= self._fall_at:
                    self._end_pulse()

    def _describe(self, error: DeviceError) -> DeviceError:
        remedy = error.remedy or self.output.remedy
        return DeviceError(f"{self.address.where}: {error.cause}", remedy=remedy)
