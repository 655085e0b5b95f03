"""Cues as plain values. A protocol emits them; the window draws them.

`text` is a key of the cue texts, which a lab can translate, or else the words themselves.
"""

from dataclasses import dataclass
from typing import Any

Point = tuple[float, float]


@dataclass(frozen=True)
class Cue:
    """The base class of everything that a protocol can show or play."""

    def to_json(self) -> dict[str, Any]:
        return {"cue": type(self).__name__, **vars(self)}


@dataclass(frozen=True)
class Instruction(Cue):
    """Text only, while the arm rests.

    Attributes:
        text: The key of a text, or the words themselves.
    """

    text: str


@dataclass(frozen=True)
class Fixation(Cue):
    """A cross to look at. The arm rests."""


@dataclass(frozen=True)
class Countdown(Cue):
    """A rest or a break.

    Attributes:
        remaining_s: The seconds that are left.
        text: The caption, as the key of a text or as the words themselves.
    """

    remaining_s: int
    text: str = "rest"


@dataclass(frozen=True)
class Effort(Cue):
    """Push as hard as possible.

    Attributes:
        direction: The effort's name.
        torque_nm: The current force or torque, in `unit`.
        best_nm: The best effort so far in this direction, or 0.
        progress: How much of the effort's time has passed, from 0 to 1.
        unit: "N" or "Nm".
    """

    direction: str
    torque_nm: float
    best_nm: float
    progress: float = 0.0
    unit: str = "Nm"


@dataclass(frozen=True)
class TorqueBar(Cue):
    """Bring the bar into the band and keep it there. Values are fractions of MVT.

    Attributes:
        value: The current force or torque.
        target: The middle of the band.
        tolerance: Half the band's height.
        progress: How much of the hold has passed, from 0 to 1. None before it begins.
        direction: The effort's name.
        full_scale: The top of the bar. By default it follows from the target, so give it if the
            target moves.
        caption: A text to show in place of the usual one.
    """

    value: float
    target: float
    tolerance: float
    progress: float | None = None
    direction: str = "shoulder_abduction"
    full_scale: float | None = None
    caption: str = ""


@dataclass(frozen=True)
class EffortBars(Cue):
    """Bring several bars into their bands at once. Values are fractions of each effort's MVT.

    Attributes:
        directions: The efforts' names. An `EffortProtocol` puts a left arm's bar on the left.
        values: The current value of each effort.
        targets: The target of each effort.
        tolerance: Half the height of each band.
        progress: How much of the hold has passed, from 0 to 1. None before it begins.
        caption: A text to show in place of the usual one.
    """

    directions: tuple[str, ...]
    values: tuple[float, ...]
    targets: tuple[float, ...]
    tolerance: float
    progress: float | None = None
    caption: str = ""


@dataclass(frozen=True)
class Trace(Cue):
    """Keep a dot on a target that scrolls towards it. Values are fractions of MVT.

    Attributes:
        directions: The efforts' names. Each has a dot, and all follow the one target.
        values: The current value of each effort.
        ahead: The target now, and then every `step_s`.
        tolerance: Half the height of the band.
        full_scale: The value at the top of the screen.
        behind: The first effort's earlier values, every `step_s`, the latest first.
        step_s: The time between the points of `ahead` and of `behind`.
        progress: None until the target has begun to move.
    """

    directions: tuple[str, ...]
    values: tuple[float, ...]
    ahead: tuple[float, ...]
    tolerance: float
    full_scale: float
    behind: tuple[float, ...] = ()
    step_s: float = 0.2
    progress: float | None = None


@dataclass(frozen=True)
class SelfInitiated(Cue):
    """Keep still, then rise to the target without a cue, and hold until the cue ends.

    Attributes:
        target: The target, as a fraction of MVT.
        tolerance: Half the height of the band.
        still_s: The shortest and the longest time to keep still.
        value: Live feedback, in training. Without it only a cross is drawn.
        direction: The effort's name.
    """

    target: float
    tolerance: float
    still_s: tuple[float, float]
    value: float | None = None
    direction: str = "shoulder_abduction"


@dataclass(frozen=True)
class Result(Cue):
    """Feedback after a trial, while the arm rests.

    Attributes:
        text: The key of a text, or the words themselves.
        success: Whether the trial counts.
        value: The effort that was reached, as a fraction of MVT, if there was one.
        target: The target, as a fraction of MVT.
        tolerance: Half the height of the band.
    """

    text: str
    success: bool
    value: float | None = None
    target: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Reach(Cue):
    """A reaching task. Positions are in metres from the start position.

    Attributes:
        cursor_m: The hand's position (x, y).
        target_m: The target's position (x, y).
        radius_m: The target's radius.
        go: False: return to the start and stay there. True: reach for the target when ready.
    """

    cursor_m: Point
    target_m: Point
    radius_m: float
    go: bool = False


@dataclass(frozen=True)
class Arrow(Cue):
    """An arrow that asks the participant to extend the wrist or to rest.

    Attributes:
        up: True to extend the wrist, False to rest.
        bar: For one cued extension, the position of a moving bar, from 0 to 1. With None, the
            participant extends the wrist repeatedly.
    """

    up: bool
    bar: float | None = None


@dataclass(frozen=True)
class MuscleBar(Cue):
    """Bring a muscle's EMG into the band and keep it there. Values are fractions of its maximum.

    Attributes:
        value: The current EMG level.
        target: The middle of the band. With None, the participant contracts as hard as possible.
        tolerance: Half the height of the band.
        progress: How much of the hold has passed, from 0 to 1. None before it begins.
    """

    value: float
    target: float | None = None
    tolerance: float = 0.0
    progress: float | None = None


@dataclass(frozen=True)
class Feedback(Cue):
    """Raise the bar above the line, with the muscle's marker between its own two lines.

    Attributes:
        text: The caption.
        value: The bar is full at 1. None: there is no bar, as in a calibration.
        threshold: The height of the line, on the same scale.
        muscle: The muscle's activity, as a fraction of its maximum.
        muscle_range: In fractions of the muscle's maximum. One that starts at 0 asks for no
            contraction.
        reward: Whether the participant is being rewarded now.
        hint: Why the bar is withheld, if it is.
    """

    text: str
    value: float | None
    threshold: float
    muscle: float
    muscle_range: tuple[float, float]
    reward: bool = False
    hint: str = ""


@dataclass(frozen=True)
class Rating(Cue):
    """A question, answered on an upright scale of whole numbers.

    Attributes:
        text: The question, as the key of a text or as the words themselves.
        lowest: The lowest answer.
        highest: The highest answer.
        value: The selected answer. It is None until the first key, so that no starting point biases
            the answer.
        ends: The labels of the lowest and the highest answer.
    """

    text: str
    lowest: int = 0
    highest: int = 10
    value: int | None = None
    ends: tuple[str, str] = ("rating_lowest", "rating_highest")


@dataclass(frozen=True)
class Picture(Cue):
    """An image. Lengths are fractions of the screen's height.

    Attributes:
        file: The name of an image file in the protocol's folder.
        height: The height of the image.
        position: Its centre (x, y), from the centre of the screen.
        text: The caption.
        move: Whether it asks for a contraction. Only the virtual participant uses this.
    """

    file: str
    height: float = 0.5
    position: Point = (0.0, 0.0)
    text: str = ""
    move: bool = False


@dataclass(frozen=True)
class Drawn(Cue):
    """A cue of a lab's own class, as observers and recordings see it.

    Attributes:
        name: The name of the class.
        values: Its fields, by name.
        move: Whether it asks for a contraction.
    """

    name: str
    values: dict[str, Any]
    move: bool = False


@dataclass(frozen=True)
class Heard(Cue):
    """Not seen: it leaves the picture as it is."""


@dataclass(frozen=True)
class Sound(Heard):
    """A sound file.

    Attributes:
        file: The name of a WAV file in the protocol's folder.
    """

    file: str


@dataclass(frozen=True)
class Tone(Heard):
    """A pure tone.

    Attributes:
        frequency_hz: Its frequency.
        duration_s: Its length.
    """

    frequency_hz: float = 880.0
    duration_s: float = 0.2


def cue_from_json(stored: dict[str, Any]) -> Cue:
    """Rebuild a cue from its stored form.

    Args:
        stored: A dictionary from `Cue.to_json`.
    """
    return _KINDS[stored["cue"]](**from_plain({k: v for k, v in stored.items() if k != "cue"}))


def from_plain(values: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a cue's stored fields, with lists turned back into tuples.

    Args:
        values: The fields, by name.
    """
    return {key: tuple(one) if isinstance(one, list) else one for key, one in values.items()}


_KINDS = {kind.__name__: kind for kind in (*Cue.__subclasses__(), *Heard.__subclasses__())}
