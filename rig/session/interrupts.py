"""Make the process fit for a session: prompt threads, and Ctrl-C as a clean stop."""

import ctypes
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_SWITCH_INTERVAL_S = 0.0002
_CONTINUOUS, _SYSTEM_AND_DISPLAY = 0x80000000, 0x3


@contextmanager
def stop_on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """`stop` must take no lock: it runs between any two steps of the main thread."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for number in (
                getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)
            ):
                before = signal.signal(number, lambda *_: stop())
                undo.callback(signal.signal, number, signal.SIG_DFL if before is None else before)
        yield


@contextmanager
def prompt_threads() -> Iterator[None]:
    """By default a trigger could wait 5 ms for a busy thread, and 100 ms for the collector."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    try:
        with _windows_alert():
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before)


@contextmanager
def _windows_alert() -> Iterator[None]:
    """Windows wakes a waiting thread only every 16 ms, and sleeps when nobody touches a key."""
    with ExitStack() as undo:
        if sys.platform == "win32":
            timers, kernel = ctypes.windll.winmm, ctypes.windll.kernel32
            timers.timeBeginPeriod(1)
            undo.callback(timers.timeEndPeriod, 1)
            kernel.SetThreadExecutionState(ctypes.c_uint(_CONTINUOUS | _SYSTEM_AND_DISPLAY))
            undo.callback(kernel.SetThreadExecutionState, ctypes.c_uint(_CONTINUOUS))
        yield
