"""The console's end of its connection to a session. No call here waits."""

import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from cortirig.console.announcement import Announcement, announcement_file, running_session
from cortirig.console.job import WORKER, Job
from cortirig.console.messages import CueShown, Ending, Failed, Hello, Message
from cortirig.console.wire import MessageDecoder, WireError, frame
from rig.cues.display import Pressed
from rig.errors import CortirigError
from rig.operator import Command
from rig.system.files import remove

_HEARTBEAT_S = 0.1
_READ_BYTES = 2**20
_READS_PER_POLL = 8
_DETACHED = sum(
    getattr(subprocess, flag, 0) for flag in ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW")
)


class SessionLink:
    """Call `poll` from the thread that draws: to the session, that is the sign of life."""

    def __init__(self, job: Job, process: subprocess.Popen[bytes] | None = None) -> None:
        """Without `process` it attaches to the session that is running on the job's rig."""
        self.job, self.process = job, process
        self._socket: socket.socket | None = None
        self._decoder = MessageDecoder()
        self._unsent = bytearray()
        self._beat_at = 0.0
        self._closed = False

    def send(self, command: Command | Pressed | CueShown) -> None:
        """It leaves at once if it can, since a pause must not wait for the next frame."""
        self._unsent += frame(command)
        if self._socket and not self._closed:
            with suppress(OSError):  # The next poll reports it.
                del self._unsent[: self._socket.send(self._unsent)]

    def poll(self) -> list[Message]:
        """What has come. The last of all messages is an `Ending`."""
        if self._closed:
            return []
        messages: list[Message] = []
        try:
            if self._socket is None and (found := running_session(self.job.rig)):
                self._connect(found)
            if self._socket:
                self._exchange(self._socket, messages)
            elif self.process is None or self.process.returncode is not None:
                raise ConnectionError
        except (OSError, WireError):
            if not (messages and isinstance(messages[-1], Ending)):
                messages.append(Failed(_last_words(self.job.rig), lost=True))
        if any(isinstance(message, Ending) for message in messages):
            self.close()
        return messages

    def close(self) -> None:
        """The session goes on recording."""
        self._closed = True
        if self._socket:
            self._socket.close()

    def _connect(self, found: Announcement) -> None:
        self._socket = socket.create_connection(("127.0.0.1", found.port), timeout=1)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unsent[:0] = frame(Hello(found.token))

    def _exchange(self, connection: socket.socket, messages: list[Message]) -> None:
        try:
            for _ in range(_READS_PER_POLL):
                if not (data := connection.recv(_READ_BYTES)):
                    raise ConnectionError
                messages += self._decoder.feed(data)
        except BlockingIOError:
            pass
        if (now := time.perf_counter()) >= self._beat_at:
            self._beat_at = now + _HEARTBEAT_S
            self._unsent += frame(Hello())
        try:
            if self._unsent:
                del self._unsent[: connection.send(self._unsent)]
        except BlockingIOError:
            pass


def launch(job: Job) -> SessionLink:
    """Start a session in a process that outlives this one."""
    if (running := running_session(job.rig)) and running.job.kind == "monitor":
        raise CortirigError("Another window shows this rig's live signals.", remedy="Close it.")
    if running:
        raise CortirigError(
            "A session is running on this rig already. Start the console again to return to it."
        )
    remove(announcement_file(job.rig))
    with _log_file(job.rig).open("wb") as log:
        process = subprocess.Popen(
            WORKER,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
            creationflags=_DETACHED,
        )
    text = job.model_dump_json().encode("utf-8")
    threading.Thread(target=process.communicate, args=(text,), daemon=True).start()
    return SessionLink(job, process)


def _log_file(rig_file: Path) -> Path:
    return announcement_file(rig_file).with_suffix(".log")


def _last_words(rig_file: Path) -> str:
    try:
        text = _log_file(rig_file).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
    return text.strip().rpartition("\n")[2]
