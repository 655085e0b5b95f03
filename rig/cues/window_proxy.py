"""The session's end of the cue window, which runs in a process of its own and is watched."""

import contextlib
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from typing import IO, Any

from rig.cues import messages
from rig.cues.config import DisplayConfig
from rig.cues.display import DisplayState, Post, Shown
from rig.cues.messages import Alive, CueRequest, WindowFailed
from rig.cues.own import CueKit
from rig.cues.values import Cue, Heard
from rig.errors import CortirigError

# -P keeps a lab's own files in the working folder from hiding any package. Unlike with
# multiprocessing, the script that started the session is not run again.
_COMMAND = (sys.executable, "-P", "-m", "rig.cues.window")
_LOOK_S = 0.1
_FROZEN_S = 1.5
_OPENING_S = 120.0
_RETRY_S = 2.0


class WindowProxy:
    """A `Display`. While the window is down, cues are not shown and not answered.

    It comes back by itself with the latest picture, and answers that one if it is still unanswered.
    """

    def __init__(self, config: DisplayConfig, post: Post) -> None:
        self._config, self._post = config, post
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._process: _Process | None = None
        self._watcher: threading.Thread | None = None
        self._picture: Cue | None = None
        self._unanswered: int | None = None
        self._kit: CueKit | None = None

    def load(self, kit: CueKit) -> None:
        self._kit = kit

    def open(self) -> None:
        self._closed.clear()
        process = self._start()
        self._watcher = threading.Thread(
            target=self._watch, args=(process,), name="cue window", daemon=True
        )
        self._watcher.start()

    def show(self, cue: Cue, number: int | None = None) -> None:
        with self._lock:
            if not isinstance(cue, Heard):
                if number is not None or type(cue) is not type(self._picture):
                    self._unanswered = number
                self._picture = cue
            if self._process:
                self._process.send(cue, number)

    def close(self) -> None:
        self._closed.set()
        if self._watcher:
            self._watcher.join()
            self._watcher = None

    def _start(self) -> "_Process":
        process = _Process(messages.encode_opening(self._config, self._kit), self._report)
        try:
            process.wait_until_open(self._closed)
        except BaseException:
            process.end(gently=False)
            raise
        with self._lock:
            self._process = process
            if self._picture:
                process.send(self._picture, self._unanswered)
        return process

    def _report(self, event: Any) -> None:
        with self._lock:
            if isinstance(event, Shown) and event.number == self._unanswered:
                self._unanswered = None
        self._post(event)

    def _watch(self, process: "_Process | None") -> None:
        while process:
            problem = process.wait_for_problem(self._closed)
            with self._lock:
                self._process = None
            if problem:
                self._post(DisplayState(f"{problem} The window is being restarted."))
            process.end(gently=not problem)
            process = self._restart()

    def _restart(self) -> "_Process | None":
        told = ""
        while not self._closed.is_set():
            try:
                process = self._start()
            except (CortirigError, OSError) as error:
                if str(error) != told and not self._closed.is_set():
                    self._post(DisplayState(told := str(error)))
                self._closed.wait(_RETRY_S)
            else:
                self._post(DisplayState(""))
                return process
        return None


class _Process:
    """One life of the window, with a thread for each pipe so that neither can block a caller."""

    def __init__(self, opening: bytes, post: Post) -> None:
        self._post = post
        self._waiting: deque[CueRequest] = deque()
        self._changed = threading.Condition()
        self._ending = False
        self._alive, self._gone = threading.Event(), threading.Event()
        self._failure = ""
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # Apart from the terminal's Ctrl-C: the session decides when the window closes.
        self._child = subprocess.Popen(
            _COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._threads = [
            threading.Thread(target=self._write, args=(self._child.stdin, opening), daemon=True),
            threading.Thread(target=self._read, args=(self._child.stdout,), daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def send(self, cue: Cue, number: int | None) -> None:
        with self._changed:
            messages.enqueue(self._waiting, CueRequest(cue, number, time.perf_counter()))
            self._changed.notify()

    def wait_until_open(self, closed: threading.Event) -> None:
        for _ in range(round(_OPENING_S / _LOOK_S)):
            if self._alive.wait(_LOOK_S):
                return
            if self._gone.is_set():
                raise CortirigError(
                    self._failure
                    or f"The cue window crashed as it opened ({self._last_words()}). Update the "
                    "graphics driver, or install Cortirig's lab extra again."
                )
            if closed.is_set():
                break
        raise CortirigError(
            f"The cue window did not open within {_OPENING_S:g} s. Close other programs, and "
            "check the graphics driver."
        )

    def wait_for_problem(self, closed: threading.Event) -> str:
        """Empty if the display was closed first."""
        # Looks are counted, not timed, so that a stall of this process is not blamed on the window.
        silent_looks = 0
        while not closed.wait(_LOOK_S):
            if self._gone.is_set():
                return self._failure or "The cue window crashed."
            silent_looks = 0 if self._alive.is_set() else silent_looks + 1
            self._alive.clear()
            if silent_looks * _LOOK_S >= _FROZEN_S:
                return "The cue window froze."
        return ""

    def end(self, gently: bool) -> None:
        with self._changed:
            self._ending = True
            self._changed.notify()
        if gently:
            self._gone.wait(_FROZEN_S)
        self._child.kill()
        self._child.wait()
        for thread in self._threads:
            thread.join(_FROZEN_S)
        self._log.close()

    def _last_words(self) -> str:
        self._log.seek(0)
        lines = self._log.read().decode("utf-8", errors="replace").strip().splitlines()
        return lines[-1] if lines else "it gave no reason"

    def _write(self, pipe: IO[bytes], opening: bytes) -> None:
        # Closing the pipe ends the window, so a cue that cannot be sent is noticed as a crash.
        with contextlib.suppress(OSError), pipe:
            pipe.write(opening)
            while True:
                pipe.flush()
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._ending)
                    if self._ending:
                        return
                    request = self._waiting.popleft()
                pipe.write(messages.encode_request(request))

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                try:
                    report = messages.decode_report(line)
                except (ValueError, TypeError):  # Cut off, or printed by Python's start-up files.
                    continue
                if isinstance(report, Alive):
                    self._alive.set()
                elif isinstance(report, WindowFailed):
                    self._failure = report.problem
                else:
                    self._post(report)
        self._gone.set()
