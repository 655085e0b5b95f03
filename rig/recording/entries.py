"""What a journal holds besides samples. Each entry is stored as JSON: its fields, and "type"."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, dataclass_transform


@dataclass_transform(field_specifiers=(field,))
class JournalEntry:
    """A subclass is a dataclass. A field that is added later needs a default."""

    stored_as: ClassVar[str]
    _kinds: ClassVar[dict[str, type["JournalEntry"]]] = {}

    def __init_subclass__(cls, stored_as: str) -> None:
        cls.stored_as, JournalEntry._kinds[stored_as] = stored_as, dataclass(cls)

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(**{key: stored[key] for key in cls.__annotations__ if key in stored})

    def tagged(self) -> dict[str, Any]:
        return {**self.to_json(), "type": self.stored_as}

    @staticmethod
    def parse(stored: dict[str, Any]) -> "JournalEntry":
        try:
            return JournalEntry._kinds[stored["type"]].from_json(stored)
        except (KeyError, TypeError):
            return Unknown(stored)


class Unknown(JournalEntry, stored_as=""):
    """Of a later release, perhaps. It is passed on as it is."""

    fields: dict[str, Any]

    def tagged(self) -> dict[str, Any]:
        return self.fields


class Began(JournalEntry, stored_as="part"):
    id: str
    time: float
    started: str
    continues: bool
    devices: list[str]
    triggers: dict[str, int]
    software_version: str
    last_time: float = 0.0
    """When the part's last samples arrived."""
    follows: str = ""
    """The id of the part that it continues."""
    replaces: str = ""
    """The fingerprint of the file that --overwrite was given for."""


class Ready(JournalEntry, stored_as="ready"):
    time: float


class Ended(JournalEntry, stored_as="end"):
    time: float
    ending: str


class MetaValues(JournalEntry, stored_as="meta"):
    values: dict[str, Any]
    origin: float
    """The host time from which this part's times count."""


class Planned(JournalEntry, stored_as="plan"):
    trials: int
    added: int = 0
    """By how much an adjustment made the plan longer. Unplanned trials' numbers rise by this."""


class Warned(JournalEntry, stored_as="warning"):
    text: str


class Declared(JournalEntry, stored_as="stream"):
    id: int
    name: str
    info: dict[str, Any]
    masks: tuple[int, int]
    """The trigger lines to read, and which of them carries sync pulses."""
    delay_ms: float | None
    shared: tuple[str, str] | None
    wired: bool


class GapEntry(JournalEntry, stored_as="gap"):
    id: int
    sample: int
    reason: str
    missing: int | None


class StoredGap(JournalEntry, stored_as="break"):
    name: str
    stored: int
    reason: str
    missing: int | None


class Marked(JournalEntry, stored_as="marker"):
    id: int
    sample: int
    code: int
    text: str
    time: float
    name: str = ""
    stored: int = -1
    """Its stream's name and its index there, once the file is built."""


class StoredImpedances(JournalEntry, stored_as="impedances"):
    device: str
    ohms: dict[str, float]


class Event(JournalEntry, stored_as="event"):
    time: float
    stream: str
    name: str
    code: int


class SyncSent(JournalEntry, stored_as="sync"):
    time: float


class StateChanged(JournalEntry, stored_as="state"):
    time: float
    state: str
    event: str


class CueAsked(JournalEntry, stored_as="cue"):
    number: int
    time: float
    cue: str
    values: dict[str, Any]


class Flipped(JournalEntry, stored_as="flip"):
    number: int
    time: float


class Dropped(JournalEntry, stored_as="dropped"):
    number: int
    count: int
    time: float


class FeatureSet(JournalEntry, stored_as="feature"):
    name: str
    feature: dict[str, Any] | None
    """With its channels and levels filled in; None where it ends."""
    sample: int
    """Of its device, in this part: where it begins, or else the end of its next step."""
    continues: bool
    """Only its maximum or resting level is new."""


class FedBack(JournalEntry, stored_as="feedback"):
    time: float
    value: float
    shown: float
    reward: bool
    further: dict[str, Any]


class Responded(JournalEntry, stored_as="response"):
    time: float
    key: str
    question: str = ""
    value: float | None = None


class OutputDeclared(JournalEntry, stored_as="output"):
    output: str
    bit: int
    min_interval_s: float
    max_pulses: int


class OutputArmed(JournalEntry, stored_as="arming"):
    time: float
    output: str
    armed: bool
    reason: str


class Pulsed(JournalEntry, stored_as="pulse"):
    time: float
    output: str
    sent: bool
    reason: str
    """Why it was refused: a key of `rig.triggers.outputs.REFUSALS`. Empty if it was sent."""
    test: bool
    attempt: int
    """The trial's, or 0 between trials."""
    width_ms: float | None


class CleanCounted(JournalEntry, stored_as="clean"):
    """A trial's seconds, as they were counted during the session."""

    attempt: int
    clean_s: int
    total_s: int


class Trial(JournalEntry, stored_as="trial"):
    attempt: int
    """Counts every attempt of the session, from 1."""
    number: int
    """Its place in the plan, from 1, or beyond it if unplanned. A repeated trial keeps it."""
    condition: str
    start: float
    stop: float | None = None
    valid: bool = False
    outcome: str = "interrupted"
    values: dict[str, float] = field(default_factory=dict)
    """Further columns. Those whose names end in _time are put on the common clock."""

    def to_json(self) -> dict[str, Any]:
        stored = super().to_json()
        return {**stored.pop("values"), **stored}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        own = {k: v for k, v in stored.items() if k in cls.__annotations__ and k != "values"}
        return cls(**own, values={k: v for k, v in stored.items() if k not in own and k != "type"})


IS_DURATION = ".is_duration"
"""A trial's column NAME_time.is_duration says that NAME_time holds no moments."""


def is_time(key: str) -> bool:
    """Entries hold host times under these keys, and only these."""
    return key in ("time", "start", "stop") or key.endswith("_time")
