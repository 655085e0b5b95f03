"""Cues as plain values. A protocol emits them; the window draws them.

`text` is a key of the cue texts, which a lab can translate, or else the words themselves.
"""

from dataclasses import dataclass
from typing import Any

Point = tuple[float, float]


@dataclass(frozen=True)
class Cue:
    def to_json(self) -> dict[str, Any]:
        return {"cue": type(self).__name__, **vars(self)}


@dataclass(frozen=True)
class Instruction(Cue):
    """Words only. The arm rests."""

    text: str


@dataclass(frozen=True)
class Fixation(Cue):
    """A cross to look at. The arm rests."""


@dataclass(frozen=True)
class Countdown(Cue):
    """A rest or a break."""

    remaining_s: int
    text: str = "rest"


@dataclass(frozen=True)
class Effort(Cue):
    """Push as hard as possible."""

    direction: str
    """The effort's name."""
    torque_nm: float
    """In the effort's own unit, like `best_nm`."""
    best_nm: float
    """The best effort so far in this direction, or 0."""
    progress: float = 0.0
    unit: str = "Nm"


@dataclass(frozen=True)
class TorqueBar(Cue):
    """Bring the bar into the band and keep it there. All in fractions of MVT."""

    value: float
    target: float
    tolerance: float
    """Half the band's height."""
    progress: float | None = None
    """Of the hold, once it has begun."""
    direction: str = "shoulder_abduction"
    """The effort's name."""
    full_scale: float | None = None
    """The top of the bar. By default it follows from the target, so give it if the target moves."""
    caption: str = ""
    """A text to show in place of the usual one."""


@dataclass(frozen=True)
class EffortBars(Cue):
    """Bring several bars into their bands at once. All in fractions of each effort's MVT."""

    directions: tuple[str, ...]
    """The efforts' names. An `EffortProtocol` puts a left arm's bar on the left."""
    values: tuple[float, ...]
    targets: tuple[float, ...]
    tolerance: float
    """Half the height of each band."""
    progress: float | None = None
    caption: str = ""
    """A text to show in place of the usual one."""


@dataclass(frozen=True)
class Trace(Cue):
    """Keep a dot on a target that scrolls towards it. All in fractions of MVT."""

    directions: tuple[str, ...]
    """The efforts' names. Each has a dot, and all follow the one target."""
    values: tuple[float, ...]
    ahead: tuple[float, ...]
    """The target now, and then every `step_s`."""
    tolerance: float
    full_scale: float
    behind: tuple[float, ...] = ()
    """The first effort's earlier values, every `step_s`, the latest first."""
    step_s: float = 0.2
    progress: float | None = None
    """None until the target has begun to move."""


@dataclass(frozen=True)
class SelfInitiated(Cue):
    """Keep still for `still_s`, then rise to the target unprompted and hold until the cue ends."""

    target: float
    tolerance: float
    still_s: tuple[float, float]
    value: float | None = None
    """Live feedback, in training. Without it only a cross is drawn."""
    direction: str = "shoulder_abduction"
    """The effort's name."""


@dataclass(frozen=True)
class Result(Cue):
    """How the trial went, with the torque reached where there was one. The arm rests."""

    text: str
    success: bool
    value: float | None = None
    target: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Reach(Cue):
    """The hand and where it should be, in metres from the start position."""

    cursor_m: Point
    target_m: Point
    radius_m: float
    go: bool = False
    """False: return to the start and stay there. True: reach for the target when ready."""


@dataclass(frozen=True)
class Arrow(Cue):
    """Up: extend the wrist. Down: rest."""

    up: bool
    bar: float | None = None
    """A bar's travel from 0 to 1 for one cued extension; None: extend again and again."""


@dataclass(frozen=True)
class MuscleBar(Cue):
    """Bring a muscle's EMG into the band and keep it there. All in fractions of its maximum."""

    value: float
    target: float | None = None
    """None: tense it as hard as possible."""
    tolerance: float = 0.0
    progress: float | None = None


@dataclass(frozen=True)
class Feedback(Cue):
    """Raise the bar above the line, with the muscle's marker between its own two lines."""

    text: str
    value: float | None
    """The bar is full at 1. None: there is no bar, as in a calibration."""
    threshold: float
    muscle: float
    muscle_range: tuple[float, float]
    """In fractions of the muscle's maximum. One that starts at 0 asks for no contraction."""
    reward: bool = False
    hint: str = ""
    """Why the bar is withheld, if it is."""


@dataclass(frozen=True)
class Rating(Cue):
    """A question, answered on an upright scale of whole numbers."""

    text: str
    lowest: int = 0
    highest: int = 10
    value: int | None = None
    """None until the first key, so that no starting point sways the answer."""
    ends: tuple[str, str] = ("rating_lowest", "rating_highest")


@dataclass(frozen=True)
class Picture(Cue):
    """An image file beside the protocol's. Lengths are in heights of the screen."""

    file: str
    height: float = 0.5
    position: Point = (0.0, 0.0)
    text: str = ""
    move: bool = False
    """Whether it asks for a contraction, which is all that a virtual participant can tell."""


@dataclass(frozen=True)
class Drawn(Cue):
    """A cue of a lab's own class, as everything but its protocol and the window knows it."""

    name: str
    values: dict[str, Any]
    move: bool = False


@dataclass(frozen=True)
class Heard(Cue):
    """Not seen: it leaves the picture as it is."""


@dataclass(frozen=True)
class Sound(Heard):
    """A WAV file beside the protocol's."""

    file: str


@dataclass(frozen=True)
class Tone(Heard):
    frequency_hz: float = 880.0
    duration_s: float = 0.2


def cue_from_json(stored: dict[str, Any]) -> Cue:
    return _KINDS[stored["cue"]](**from_plain({k: v for k, v in stored.items() if k != "cue"}))


def from_plain(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(one) if isinstance(one, list) else one for key, one in values.items()}


_KINDS = {kind.__name__: kind for kind in (*Cue.__subclasses__(), *Heard.__subclasses__())}
