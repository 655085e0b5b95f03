"""Pass a session's events to the journal and to its observers."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from rig.devices.runtime import Runtime
from rig.operator import Notice
from rig.recording.entries import Event, JournalEntry, MetaValues, Warned
from rig.recording.recorder import Recorder
from rig.session.observer import Observer
from rig.session.watched_calls import (
    Abandoned,
    Call,
    StuckError,
    run_watched,
    start_in_background,
    watched,
)

_T = TypeVar("_T")
_TIMEOUT_S = 10.0
_LAST_TIMEOUT_S = 4.0
_BACKGROUND_STEP_S, _LONGEST_STEP_S = 0.02, 0.2
_LAST_CALLS = ("final_meta", "close")
_ANSWERS: dict[str, Callable[[Any], Any]] = {"problem": str, "final_meta": dict}


class _Subscriber:
    """One observer, and the calls that it is still to get."""

    def __init__(self, observer: Observer) -> None:
        self.observer, self.name = observer, type(observer).__name__
        self.waiting: deque[tuple[str, tuple[Any, ...]]] = deque()
        self.answers: dict[str, Any] = {}
        self.method = ""
        self.error: BaseException | None = None
        self.held: Call | None = None
        """Its latest call, once it has held the session up. It is never waited for again."""
        self.waited_s = self.seen_at = 0.0

    def serve(self) -> None:
        """All at one go, so that many slowish calls count as one slow one."""
        while self.waiting and self.error is None:
            try:
                self.method, args = self.waiting.popleft()
                answer = getattr(self.observer, self.method)(*args)
                if kind := _ANSWERS.get(self.method):
                    self.answers[self.method] = kind(answer) if answer else None
            except Abandoned:
                raise
            except BaseException as error:
                self.error = error

    def serve_in_background(self) -> None:
        self.serve()
        time.sleep(_BACKGROUND_STEP_S)

    def hold(self, call: Call) -> None:
        self.held, self.waited_s, self.seen_at = call, 0.0, time.monotonic()

    def is_overdue(self) -> bool:
        """A computer that was suspended is not blamed on the observer."""
        now = time.monotonic()
        self.waited_s += min(now - self.seen_at, _LONGEST_STEP_S)
        self.seen_at = now
        return self.waited_s > _TIMEOUT_S

    @property
    def is_busy(self) -> bool:
        return self.held is not None and not self.held.is_over


class Reporter:
    """Observers hear of things at `deliver`, so that none can stall a protocol in mid-step."""

    def __init__(
        self,
        runtime: Runtime,
        recorder: Recorder | None,
        observers: Iterable[Observer],
        is_stopping: Callable[[], bool] = lambda: False,
    ) -> None:
        self._runtime, self._recorder, self._is_stopping = runtime, recorder, is_stopping
        self._subscribers = [_Subscriber(observer) for observer in observers]
        self._warned: set[str] = set()

    def log(self, entry: JournalEntry) -> None:
        if self._recorder:
            self._recorder.log(entry)

    def meta(self, values: dict[str, Any]) -> None:
        if self._recorder:
            self._recorder.log(MetaValues(values, self._recorder.origin))

    def event(self, stream: str, name: str, code: int = 0, time: float | None = None) -> None:
        time = self._runtime.now() if time is None else time
        self.log(Event(time, stream, name, code))
        self.notify("event", time, name, code)

    def tell(self, notice: Notice) -> None:
        self.event("session", notice.line)
        self.notify("notice", notice)

    def warn(self, text: str) -> None:
        """Tell the operator once, and keep it among the recording's warnings."""
        if text not in self._warned:
            self._warned.add(text)
            self.log(Warned(text))
            self.tell(Notice("session", text))

    def notify(self, method: str, *args: Any) -> None:
        for subscriber in self._subscribers:
            subscriber.waiting.append((method, args))

    def answers(self, method: str) -> list[Any]:
        """What each observer last returned from it, unless that was empty."""
        return [
            answer for subscriber in self._subscribers if (answer := subscriber.answers.get(method))
        ]

    def deliver(self) -> None:
        """An observer that fails is dropped. One that is stuck catches up if it returns."""
        for subscriber in self._subscribers:
            if subscriber.waiting and subscriber.held is None:
                watched(subscriber, subscriber.serve)
            elif subscriber.waiting and not subscriber.is_busy:
                subscriber.hold(start_in_background(subscriber, subscriber.serve_in_background))
            if subscriber.error is not None:
                self._drop(subscriber, repr(subscriber.error))
                return self.deliver()
            if subscriber.held and subscriber.is_busy and subscriber.is_overdue():
                self._drop(subscriber, "it never returned, or cannot keep up")
                return self.deliver()
        return None

    def run_watched(
        self,
        work: Callable[[], _T],
        gives_up: Callable[[Call], bool] = lambda call: False,
        stalled: Callable[[], None] = lambda: None,
    ) -> _T:
        """Do `work`, and begin it again without an observer that holds it up.

        `gives_up` judges the slow calls that are no observer's.
        """

        def judge(call: Call) -> bool:
            if not isinstance(call.owner, _Subscriber):
                return gives_up(call)
            return not is_virtual or self._has_hung(call.owner, call)

        is_virtual = self._runtime.is_virtual
        while True:
            try:
                return run_watched(work, judge, is_virtual)
            except StuckError as error:
                if not isinstance(subscriber := error.call.owner, _Subscriber):
                    raise
                subscriber.hold(error.call)
                if is_virtual:
                    self._drop(subscriber, "it never returned")
                    continue
                if subscriber.method not in _LAST_CALLS:
                    self.warn(
                        f"{subscriber.name} is stuck in {subscriber.method}(). The session "
                        "continues."
                    )
                stalled()

    def _has_hung(self, subscriber: _Subscriber, call: Call) -> bool:
        """In virtual time it is waited for, and leaves no trace in the file if it returns."""
        is_last = subscriber.method in _LAST_CALLS
        if not (call.was_slow or is_last):
            text = f"{subscriber.name} is stuck in {subscriber.method}(). The session waits for it."
            self.notify("notice", Notice("session", text))
            subscriber.hold(call)
            self.flush()
            subscriber.held = None
        return call.lasted_s > _TIMEOUT_S or (self._is_stopping() and not is_last)

    def flush(self, *last_calls: str) -> None:
        """Deliver from outside `run_watched`. For `last_calls` a slow observer is waited for."""
        for method in last_calls:
            self.notify(method)
        self.run_watched(self.deliver)
        waited_s = 0.0
        while last_calls and (late := [s for s in self._subscribers if s.is_busy or s.waiting]):
            time.sleep(_BACKGROUND_STEP_S)
            waited_s += _BACKGROUND_STEP_S
            for subscriber in late if waited_s > _LAST_TIMEOUT_S else ():
                self._drop(subscriber, "it never returned")
            self.run_watched(self.deliver)

    def _drop(self, subscriber: _Subscriber, why: str) -> None:
        self._subscribers = [other for other in self._subscribers if other is not subscriber]
        subscriber.waiting.clear()
        if subscriber.held:
            subscriber.held.interrupt()
        self.warn(f"{subscriber.name} failed ({why}). The session continues.")
