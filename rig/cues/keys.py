"""Keys in the cue window: the operator's, notes that are typed unseen, and the participant's."""

from collections.abc import Callable, Mapping

from rig.cues.display import Pressed
from rig.operator import KEYS, Command

# While a note is open only Ctrl-P and Ctrl-C are commands, so a forgotten one must close by itself.
_NOTE_IDLE_S = 15.0
_CONFIRM_S = 3.0

RESPONSES = ("up", "down", "left", "right", "confirm", *"0123456789")
_USUAL_BUTTONS = {
    **{response: response for response in RESPONSES},
    **dict.fromkeys(("space", "enter", "return", "mouse_middle"), "confirm"),
    "mouse_left": "left",
    "mouse_right": "right",
}


def response_of(key: str, buttons: Mapping[str, str]) -> str | None:
    """The participant's response that a key stands for.

    `key` is its name in lower case, and `buttons` is the rig's [display.buttons].
    """
    # Digits are named _1 on the main row, and num_1 on the keypad.
    name = key.removeprefix("num").removeprefix("_")
    return buttons.get(name) or _USUAL_BUTTONS.get(name)


def is_participants(key: str, buttons: Mapping[str, str], task_takes_responses: bool) -> bool:
    """Whether a key must be no command in the console or the terminal.

    A button box's own keys never are. Enter, the arrows and the digits stay the operator's unless
    the task reads them.
    """
    return key in buttons or (task_takes_responses and response_of(key, buttons) is not None)


class Keyboard:
    def __init__(
        self,
        send: Callable[[Command | Pressed], None],
        now: Callable[[], float],
        buttons: Mapping[str, str] | None = None,
    ) -> None:
        self._send, self._now = send, now
        self._buttons = buttons or {}
        self._note: str | None = None
        self._opening = False
        self._typed_at = 0.0
        self.asking = False
        """Whether Esc was just pressed, so that another would stop the session."""

    @property
    def typing(self) -> bool:
        return self._note is not None

    def press(self, key: str, control: bool = False) -> None:
        """A key went down; `key` is its name in lower case."""
        confirms = self.asking and self._now() - self._typed_at <= _CONFIRM_S
        self._opening, self.asking, self._typed_at = False, False, self._now()
        if control:
            if key == "c":
                self.finish_note()
                self._send(Command("stop"))
            elif key == "p":
                self._send(Command("pause"))
        elif self._note is None:
            if response := response_of(key, self._buttons):
                self._send(Pressed(response, self._typed_at))
            elif KEYS.get(key) == "note":
                self._note, self._opening = "", True
            elif KEYS.get(key) == "stop" and not confirms:
                self.asking = True
            elif key in KEYS:
                self._send(Command(KEYS[key]))
        elif key in ("enter", "return", "num_enter"):
            self.finish_note()
        elif key == "escape":
            self._note = None
        elif key == "backspace":
            self._note = self._note[:-1]

    def text(self, characters: str) -> None:
        """What the last key wrote, in the operator's keyboard layout."""
        if self._note is not None and not self._opening and characters.isprintable():
            self._note += characters

    def poll(self) -> None:
        self.asking &= self._now() - self._typed_at <= _CONFIRM_S
        if self.typing and self._now() - self._typed_at > _NOTE_IDLE_S:
            self.finish_note()

    def finish_note(self) -> None:
        note, self._note = (self._note or "").strip(), None
        if note:
            self._send(Command("note", note))
