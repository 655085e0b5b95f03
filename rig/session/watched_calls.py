"""Run a lab's code under a watchdog, so that the session survives a call that never returns.

The work runs in a thread of its own, and the calling thread only checks on it. No sample or
trigger is handed between the two, so this costs no latency.
"""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

_T = TypeVar("_T")
_CHECK_EVERY_S = 0.1
_LATE_CHECK_S, _IDLE_CHECK_S = 0.15, 0.005
_SLOW_S, _IMPORT_S = 1.15, 10.0


class Abandoned(BaseException):
    """Ends a thread that was left behind, and passes a lab's `except Exception`."""


class Call:
    """One call into a lab's code."""

    def __init__(self, owner: object, worker: "_Worker") -> None:
        self.owner = owner
        self.lasted_s = 0.0
        """Counted, not timed: a computer that stood still is not blamed on the lab's code."""
        self.was_slow = self.is_over = self.is_abandoned = False
        self._worker = worker

    @property
    def is_slow(self) -> bool:
        """Loading a library takes its time, once."""
        if _SLOW_S <= self.lasted_s < _IMPORT_S and not self.was_slow:
            return not any("importlib" in frame.filename for frame in self.stack())
        return self.lasted_s >= _SLOW_S

    def stack(self) -> traceback.StackSummary:
        frame = sys._current_frames().get(self._worker.ident or 0)
        return traceback.extract_stack(frame) if frame else traceback.StackSummary()

    def interrupt(self) -> None:
        """A loop that was left behind would take half of the processor for good."""
        with self._worker.lock:
            if not self.is_over:
                thread = ctypes.c_ulong(self._worker.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Abandoned))


class StuckError(Exception):
    def __init__(self, call: Call) -> None:
        self.call = call


class _Worker(threading.Thread):
    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(name="session", daemon=True)
        self.lock = threading.RLock()
        self.call: Call | None = None
        self.result: Any = None
        self.error: BaseException | None = None
        self._work = work

    def run(self) -> None:
        with suppress(Abandoned):
            try:
                self.result = self._work()
            except BaseException as error:
                self.error = error


def watched(owner: object, function: Callable[..., _T], *args: Any) -> _T:
    """Call a lab's code. Outside `run_watched` it is a plain call."""
    worker = threading.current_thread()
    if not isinstance(worker, _Worker):
        return function(*args)
    call = worker.call = Call(owner, worker)
    try:
        return function(*args)
    finally:
        with worker.lock:
            call.is_over, worker.call = True, None
        if call.is_abandoned:
            raise Abandoned


def start_in_background(owner: object, function: Callable[[], object]) -> Call:
    """Call a lab's code without waiting for it."""

    def work() -> None:
        try:
            function()
        finally:
            with worker.lock:
                call.is_over = True

    worker = _Worker(work)
    call = Call(owner, worker)
    worker.start()
    return call


def run_watched(work: Callable[[], _T], gives_up: Callable[[Call], bool], is_virtual: bool) -> _T:
    """Raises `StuckError` once `gives_up` says so of a slow call, which cannot end meanwhile.

    In virtual time nobody is kept waiting, so time that other programs took does not count.
    """
    worker = _Worker(work)
    worker.start()
    while True:
        own_s = _wait_for(worker)
        if not worker.is_alive():
            break
        with worker.lock:
            if call := worker.call:
                call.lasted_s += own_s if is_virtual else _CHECK_EVERY_S
                if call.is_slow:
                    call.is_abandoned, call.was_slow = gives_up(call), True
                if call.is_abandoned:
                    raise StuckError(call)
    if worker.error:
        raise worker.error
    return worker.result


def _wait_for(worker: _Worker) -> float:
    """Wait for the next check. Returns how much of that time it computed, or chose to wait."""
    began, used_s = time.perf_counter(), time.process_time()
    worker.join(_CHECK_EVERY_S)
    used_s = time.process_time() - used_s
    is_idle = used_s < _IDLE_CHECK_S and time.perf_counter() - began < _LATE_CHECK_S
    return _CHECK_EVERY_S if is_idle else min(used_s, _CHECK_EVERY_S)


def place_in_protocol(frames: traceback.StackSummary) -> str:
    """The line that its author should look at."""
    own = [frame for frame in frames if frame.name.startswith(("enter_", "during_", "result"))]
    frame = next(reversed(own or frames), None)
    return f"{Path(frame.filename).name}, line {frame.lineno}" if frame else "Its code"
