"""The session's end of its connection to the console. Nothing here can hold the session up."""

import hmac
import secrets
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, Self

from cortirig.console.announcement import Announcement, announced
from cortirig.console.job import Job
from cortirig.console.messages import CueShown, Hello, Message
from cortirig.console.outbox import Outbox
from cortirig.console.wire import MessageDecoder, WireError
from rig.cues.display import Pressed
from rig.operator import Command

GONE = "The console was closed or has crashed. Start it again. The recording continues."
FROZEN = "The console has frozen. Close it and start it again. The recording continues."

_TURN_S = 0.025
_FROZEN_S = 1.5
_BACKLOG_BYTES = 4 * 2**20
_COMMAND_BYTES = 2**17
_MOST_STRANGERS = 4
_FAREWELL_S = 5.0


class _Peer:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = connection
        self.backlog = bytearray()
        self.is_open = True
        self._decoder = MessageDecoder(_COMMAND_BYTES)

    def receive(self) -> list[Message]:
        try:
            if data := self.socket.recv(_COMMAND_BYTES):
                return self._decoder.feed(data)
        except BlockingIOError:
            return []
        except (OSError, WireError):
            pass
        self.close()
        return []

    def flush(self) -> None:
        try:
            if self.backlog:
                del self.backlog[: self.socket.send(self.backlog)]
        except BlockingIOError:
            pass
        except OSError:
            self.close()

    def close(self) -> None:
        self.is_open = False
        self.socket.close()


class Bridge(Outbox):
    """An observer, and a context manager. It serves one console: the latest to show the token."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.watched = threading.Event()
        """Set once a console has attached."""
        self.asked: deque[CueShown] = deque(maxlen=10)
        """While setting up: what the participant was asked to do."""
        self._job, self._token = job, secrets.token_hex(32)
        self._console: _Peer | None = None
        self._strangers: list[_Peer] = []
        self._commands: deque[Command | Pressed] = deque(maxlen=100)
        self._send: Callable[[Any], None] | None = None
        self._problem, self._heard = GONE, 0.0
        self._ending = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self._listener.setblocking(False)
            port = self._listener.getsockname()[1]
            thread = threading.Thread(target=self._serve, name="console", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, self, "_ending", True)
            # Withdrawn first, so that the console can start the next session as this one ends.
            stack.enter_context(
                announced(Announcement(port=port, token=self._token, job=self._job))
            )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def problem(self) -> str:
        return self._problem

    def _serve(self) -> None:
        try:
            while not self._ending:
                self._wait()
                self._turn()
            # Closing with a heartbeat unread could cost the console our last words: it hangs up.
            give_up = time.perf_counter() + _FAREWELL_S
            while self._console and time.perf_counter() < give_up:
                self._turn()
                time.sleep(_TURN_S)
        finally:
            self._problem = GONE
            for peer in filter(None, [self._console, *self._strangers]):
                peer.close()

    def _wait(self) -> None:
        """A command such as Pause ends the wait at once."""
        if self._console:
            select.select([self._console.socket], [], [], _TURN_S)
        else:
            time.sleep(_TURN_S)

    def _turn(self) -> None:
        self._admit()
        console, now = self._console, time.perf_counter()
        if console:
            self._take(console.receive(), now)
        while self._send and self._commands:
            self._send(self._commands.popleft())
        frames = self.drain(essentials_only=not console or len(console.backlog) > _BACKLOG_BYTES)
        if console:
            console.backlog += frames
            console.flush()
            if not console.is_open:
                self._console = None
        # Judged here, just after reading, so that a stall of this process is not blamed on it.
        frozen = now - self._heard > _FROZEN_S
        self._problem = GONE if self._console is None else FROZEN if frozen else ""

    def _admit(self) -> None:
        with suppress(OSError):
            self._strangers.append(_Peer(self._listener.accept()[0]))
        if len(self._strangers) > _MOST_STRANGERS:
            self._strangers[0].close()
        for peer in self._strangers:
            if not (messages := peer.receive()):
                continue
            token = ascii(isinstance(messages[0], Hello) and messages[0].token)
            if not hmac.compare_digest(token, ascii(self._token)):
                peer.close()
                continue
            if self._console:
                self._console.close()
            self._console, self._problem = peer, ""
            peer.backlog += self.history()
            self._take(messages, time.perf_counter())
            self.watched.set()
        self._strangers = [p for p in self._strangers if p.is_open and p is not self._console]

    def _take(self, messages: list[Message], now: float) -> None:
        self._heard = now if messages else self._heard
        self._commands += [one for one in messages if isinstance(one, Command | Pressed)]
        self.asked += [message for message in messages if isinstance(message, CueShown)]
