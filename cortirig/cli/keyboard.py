"""Keys from the terminal, as they are pressed, turned into the operator's commands."""

import os
import struct
import sys
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from itertools import filterfalse

from rig.cues.keys import is_participants
from rig.operator import ADJUST_KEY, KEYS, Command, CommandName

HELP = (
    "Keys: p pause, c continue, d discard, s skip a rest, a accept, n note, m modify settings, "
    "Esc or Ctrl-C stop."
)
OUTPUT_HELP = "Outputs: o arm, x disarm all, t test pulse."
SWEEP_HELP = "Sweeps: i enters the intensity that is set on the stimulator."
_ESCAPE, _CTRL_P = "\x1b", "\x10"
_OUTPUT_KEYS: dict[str, CommandName] = {"o": "arm_output", "t": "test_pulse"}
_NUMBER_KEYS = "0123456789.,\b\x7f\r\n" + _ESCAPE
_INPUT_RECORD = struct.Struct("<H2xiHH2x2s4x")
_KEY_EVENT, _ALT = 1, 0x12


class KeyReader:
    def __init__(self, buttons: Mapping[str, str] | None = None) -> None:
        self._buttons = buttons or {}
        self.task_takes_responses = False
        self.note: str | None = None
        """What has been typed of a note, or of a change of settings."""
        self.is_adjusting = False
        self.shows_sweeps = False
        self.intensity: str | None = None
        """What has been typed of an intensity."""
        self.outputs: list[str] = []
        """The names of the rig's outputs."""
        self.asking: CommandName | None = None
        """The command for an output that waits to be confirmed."""

    @property
    def choices(self) -> dict[str, str]:
        """The key that confirms `asking` for each output."""
        keys = ("y" if len(self.outputs) == 1 else "12345678") + "efghijkl"
        return dict(zip(filterfalse(self._is_response, keys), self.outputs, strict=False))

    def _is_response(self, key: str) -> bool:
        return is_participants(key.lower(), self._buttons, self.task_takes_responses)

    def feed(self, keys: str) -> list[Command]:
        if keys.startswith(_ESCAPE) and len(keys) > 1:
            return []  # An arrow or a function key must not stop a session.
        commands = []
        for key in keys:
            if self.intensity is not None and key in _NUMBER_KEYS:
                commands += self._type_intensity(self.intensity, key)
                continue
            if self.note is None and self._is_response(key):
                continue
            asked, self.asking, self.intensity = self.asking, None, None
            if key == _CTRL_P:  # It pauses even while a note is being typed.
                commands.append(Command("pause"))
            elif asked and key.lower() in self.choices:
                commands.append(Command(asked, self.choices[key.lower()]))
            elif asked and key.lower() in ("n", _ESCAPE):
                pass  # They mean no here, and must neither begin a note nor stop the session.
            elif self.note is None and self.shows_sweeps and key.lower() == "i":
                self.intensity = ""
            elif self.note is None and self.outputs and key.lower() in "otx":
                self.asking = _OUTPUT_KEYS.get(key.lower())
                commands += [] if self.asking else [Command("disarm_output")]
            elif self.note is None:
                name = KEYS.get("escape" if key == _ESCAPE else key.lower())
                if name == "note" or key.lower() == ADJUST_KEY:
                    self.note, self.is_adjusting = "", name != "note"
                    # Without any text, the session answers with the settings and their values.
                    commands += [Command("adjust")] * self.is_adjusting
                elif name:
                    commands.append(Command(name))
            elif key in "\r\n" + _ESCAPE:
                if self.note.strip() and key != _ESCAPE:
                    commands.append(
                        Command("adjust" if self.is_adjusting else "note", self.note.strip())
                    )
                self.note = None
            else:
                self.note = self.note[:-1] if key in "\b\x7f" else self.note + key
        return commands

    def _type_intensity(self, typed: str, key: str) -> list[Command]:
        """Any other key ends the entry and keeps its meaning, so that p still pauses."""
        if key in "\r\n" + _ESCAPE:
            self.intensity = None
            return [Command("intensity", typed)] if typed and key != _ESCAPE else []
        self.intensity = typed[:-1] if key in "\b\x7f" else typed + key
        return []


def typed_in(records: bytes) -> str:
    """The characters among a Windows console's input records. Arrows and function keys have none.

    The C library's own reader cannot be used: it gives "à" for the first half of an arrow.
    """
    typed = b""
    for kind, down, repeats, key, unit in _INPUT_RECORD.iter_unpack(records):
        # What is composed with Alt and the number pad arrives as Alt is let go.
        if kind == _KEY_EVENT and any(unit) and (down or key == _ALT):
            typed += unit * max(repeats, 1)
    return typed.decode("utf-16-le", errors="ignore")


if sys.platform == "win32":
    import ctypes
    import msvcrt

    _kernel = ctypes.WinDLL("kernel32")

    def _console() -> ctypes.c_void_p:
        return ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))

    def _is_ours() -> bool:
        # The null device, which a scheduled script has for its input, passes for a terminal.
        return bool(_kernel.GetConsoleMode(_console(), ctypes.byref(ctypes.c_ulong())))

    @contextmanager
    def _unbuffered() -> Iterator[None]:
        yield

    def _pressed(timeout_s: float) -> str:
        time.sleep(timeout_s)
        count = ctypes.c_ulong()
        _kernel.GetNumberOfConsoleInputEvents(_console(), ctypes.byref(count))
        if not count.value:
            return ""
        records = ctypes.create_string_buffer(count.value * _INPUT_RECORD.size)
        _kernel.ReadConsoleInputW(_console(), records, count, ctypes.byref(count))
        return typed_in(records.raw[: count.value * _INPUT_RECORD.size])

else:
    import select
    import termios
    import tty
    from contextlib import suppress

    def _is_ours() -> bool:
        # A job in the background that touches the terminal is suspended.
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()

    @contextmanager
    def _unbuffered() -> Iterator[None]:
        before = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield
        finally:
            with suppress(termios.error):
                termios.tcsetattr(sys.stdin, termios.TCSANOW, before)

    def _pressed(timeout_s: float) -> str:
        ready, _, _ = select.select([sys.stdin], [], [], timeout_s)
        if not ready:
            return ""
        keys = os.read(sys.stdin.fileno(), 1024)
        if not keys:
            time.sleep(timeout_s)
        return keys.decode(sys.stdin.encoding, errors="replace")


def has_keyboard() -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    try:
        return _is_ours()
    except OSError:
        return False


def key_presses(timeout_s: float) -> Generator[str, None, None]:
    """Yields what was typed, or nothing, at least every `timeout_s`. Close it when done."""
    if not has_keyboard():
        while True:
            time.sleep(timeout_s)
            yield ""
    with _unbuffered():
        while True:
            yield _pressed(timeout_s)
