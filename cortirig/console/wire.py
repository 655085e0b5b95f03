"""Messages as JSON, and as frames of that JSON with optional raw bytes."""

import json
import struct
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError

from cortirig.console.messages import Chunk, Message
from rig.system.plain import plain

_LENGTHS = struct.Struct("<II")
_KINDS = {kind.__name__: kind for kind in get_args(Message)}
_adapter = cache(TypeAdapter)


class WireError(Exception):
    """The other end does not speak this format."""


def encode(message: Message) -> str:
    return json.dumps([type(message).__name__, message], default=_plain)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return dict(value) if isinstance(value, BaseModel) else plain(value)


def decode(text: bytes | bytearray) -> Message | None:
    """None for values that do not fit their type, as a lab's protocol may give a trial."""
    try:
        kind, value = json.loads(text)
        return _adapter(_KINDS[kind]).validate_python(value)
    except ValidationError:
        return None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise WireError("it is no message") from None


def frame(message: Message) -> bytes:
    raw = b""
    if isinstance(message, Chunk):
        raw, message = message.raw, message._replace(raw="")  # type: ignore[arg-type]
    head = encode(message).encode("ascii")
    return _LENGTHS.pack(len(head), len(raw)) + head + raw


class MessageDecoder:
    """Takes bytes cut anywhere."""

    def __init__(self, most_bytes: int = 64 * 2**20) -> None:
        self._most_bytes = most_bytes
        self._waiting = bytearray()

    def feed(self, data: bytes) -> list[Message]:
        self._waiting += data
        messages: list[Message] = []
        while len(self._waiting) >= _LENGTHS.size:
            head_bytes, raw_bytes = _LENGTHS.unpack_from(self._waiting)
            if head_bytes + raw_bytes > self._most_bytes:
                raise WireError("a message is too long")
            middle = _LENGTHS.size + head_bytes
            end = middle + raw_bytes
            if len(self._waiting) < end:
                break
            message = decode(self._waiting[_LENGTHS.size : middle])
            if isinstance(message, Chunk):
                message = message._replace(raw=bytes(self._waiting[middle:end]))
            messages += [message] if message else []
            del self._waiting[:end]
        return messages
