"""What the protocols that send packets with a header share."""

from abc import abstractmethod
from collections import deque
from typing import ClassVar

import numpy as np

from rig.devices import Decoder
from rig.errors import DeviceError
from rig.streams import MAX_MESSAGE_BYTES, Marker, Message, Samples

_MOST_WAITING_MARKERS = 4096


class PacketDecoder(Decoder):
    """Cuts bytes into packets. A subclass appends what they mean to `out`."""

    header_bytes: ClassVar[int]
    program: ClassVar[str]
    """The vendor's program, for messages."""

    def __init__(self) -> None:
        self.out: list[Message] = []
        self.requests = b""
        self.now = 0.0
        self._buffer = bytearray()
        self._failure: DeviceError | None = None

    @abstractmethod
    def body_bytes(self, header: bytes) -> int | None:
        """None if this is no header of the protocol."""

    @abstractmethod
    def take(self, header: bytes, body: bytes) -> None: ...

    def tick(self) -> None:
        """Called after every feed, for handshakes that time out."""

    def outgoing(self) -> bytes:
        requests, self.requests = self.requests, b""
        return requests

    def feed(self, data: bytes, now: float) -> list[Message]:
        if self._failure:
            raise self._failure
        self.now, self.out = now, []
        try:
            if data:
                self._split(data)
            self.tick()
        except DeviceError as error:
            # Raised on the next call, so that the good packets before it are kept.
            self._failure = error
            if not self.out:
                raise
        return _joined(self.out) if len(self.out) > 1 else self.out

    def malformed(self, what: str) -> DeviceError:
        return DeviceError(
            f"it sent {what}, which {self.program} never sends.",
            remedy="Check that the address and the kind of device are right. If they are, save its "
            "raw bytes for a bug report with cortirig check --capture.",
        )

    def _split(self, data: bytes) -> None:
        buffer, start = self._buffer, 0
        buffer += data
        while len(buffer) >= (body_at := start + self.header_bytes):
            header = bytes(buffer[start:body_at])
            size = self.body_bytes(header)
            if size is None:
                raise self.malformed(f"a packet that starts with {header[:8].hex(' ')}")
            if not 0 <= size <= MAX_MESSAGE_BYTES:
                raise self.malformed(f"a packet of {size} bytes (the limit is {MAX_MESSAGE_BYTES})")
            if len(buffer) < body_at + size:
                break
            start = body_at + size
            self.take(header, bytes(buffer[body_at:start]))
        del buffer[:start]


def _joined(messages: list[Message]) -> list[Message]:
    """Blocks that arrived together go on as one, which costs everything downstream less."""
    joined: list[Message] = []
    run: list[np.ndarray] = []
    for message in (*messages, None):
        if isinstance(message, Samples):
            run.append(message.raw)
            continue
        if run:
            joined.append(Samples(np.concatenate(run) if len(run) > 1 else run[0]))
            run = []
        if message:
            joined.append(message)
    return joined


class MarkerQueue:
    """Holds markers, which may come before or after their samples, until their place is sure."""

    def __init__(self) -> None:
        self.unbroken_from = 0
        """The index of the first sample after the last gap."""
        self._waiting: deque[tuple[int, int, str]] = deque(maxlen=_MOST_WAITING_MARKERS)

    def add(self, index: int, code: int, text: str) -> None:
        self._waiting.append((index, code, text))

    def release(self, first: int, count: int) -> list[Marker]:
        """Those that precede the delivery of `count` samples from index `first`."""
        markers = []
        for _ in range(len(self._waiting)):
            index, code, text = waiting = self._waiting.popleft()
            if index >= first + count:
                self._waiting.append(waiting)
            elif index >= self.unbroken_from:
                markers.append(Marker(index - first, code, text))
            else:
                # With its code it would pass for a trigger on a sample that it did not fall on.
                markers.append(Marker(self.unbroken_from - first, 0, f"{text} (on a lost sample)"))
        return markers
