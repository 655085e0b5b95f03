"""What a recording says about itself, and the columns of its tables."""

import json
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from rig.body.efforts import EffortSpec
from rig.body.sides import Side
from rig.body.signals import Muscle, SignalSpec
from rig.body.stimulator import Stimulator

FORMAT_NAME = "cortirig-recording"
FORMAT_VERSION = 1

TABLES: dict[str, dict[str, str]] = {
    "events": {
        "time": "float64", "stream": "str", "sample": "int64", "code": "int64", "name": "str",
    },
    "trials": {
        "start": "float64", "stop": "float64", "condition": "str", "valid": "bool",
        "outcome": "str", "number": "int64",
    },
    "states": {"time": "float64", "state": "str", "event": "str"},
    "cues": {
        "request_time": "float64", "flip_time": "float64", "cue": "str", "values": "str",
        "dropped_frames": "int64",
    },
    "sync": {"time": "float64", "stream": "str", "sample": "int64"},
    "feedback": {"time": "float64", "value": "float64", "shown": "float64", "reward": "bool"},
    "responses": {"time": "float64", "key": "str", "question": "str", "value": "float64"},
    "pulses": {
        "time": "float64", "output": "str", "sent": "bool", "reason": "str", "test": "bool",
        "attempt": "int64", "width_ms": "float64",
    },
}  # fmt: skip
"""Every table has at least these columns. Events that no device received have sample −1."""


class Measurements(BaseModel):
    """The participant's own, for the tested arm. Where one is None, the rig file's was used."""

    lever_arm_m: float | None = None
    upper_arm_m: float | None = None
    forearm_m: float | None = None
    abduction_deg: float | None = None
    elbow_deg: float | None = None
    positions: dict[str, str] = {}
    """By device: the file of digitised electrodes, in the participant's folder."""


class StepRecord(BaseModel):
    """A recording's place in the study's plan."""

    name: str | None = None
    """None for a protocol that the plan does not have at this visit."""
    practice: bool = False
    more_follows: bool = False
    departures: list[str] = []
    """How it differs from the plan."""
    reason: str = ""
    plan_file: str = ""
    plan_text: str = ""
    enrolment: dict[str, Any] | None = None
    """The participant's entry in enrolment.json. It tells the allocation, so it is never shown."""


class TaskRecord(BaseModel):
    """What the protocol asked of the participant's body."""

    efforts: list[str] = []
    """Names in `Meta.efforts`, the main one first."""
    muscles: list[str] = []
    """The task's own muscles, the main one first. Empty if nothing says which they are."""
    side: Side | None = None
    """The arm that works. It is the tested arm, unless the whole task is done by the other."""


class Adjustment(BaseModel):
    """Settings that the operator changed during a pause. `Meta.settings` keeps the first ones."""

    after_attempt: int
    """The last attempt before the change, or 0."""
    before: dict[str, Any]
    after: dict[str, Any]
    reason: str

    @property
    def sentence(self) -> str:
        """What was changed and why, for the list of departures."""
        when = f"After attempt {self.after_attempt}" if self.after_attempt else "At the start"
        changes = ", ".join(
            f"{key} from {json.dumps(self.before.get(key))} to {json.dumps(value)}"
            for key, value in self.after.items()
        )
        return f"{when}, the operator changed {changes} (reason: {self.reason})."


class Labels(BaseModel):
    """Who was recorded, with which arm, at which visit."""

    participant: str | None = None
    side: Side | None = None
    visit: int | None = None

    @classmethod
    def of(cls, labelled: "Meta | Labels") -> "Labels":
        return Labels(participant=labelled.participant, side=labelled.side, visit=labelled.visit)


class Correction(Labels):
    """One use of `cortirig correct`. A label that is None stays as it was."""

    number: int
    """Its place among the session's corrections. A clock may have been set back."""
    made: str
    reason: str
    closed: bool = False
    """Whether it closed an unfinished session permanently."""

    @property
    def sentence(self) -> str:
        """What was corrected and why."""
        changes = [
            self.participant and f"the participant is {self.participant}",
            self.side and f"the tested arm is the {self.side}",
            self.visit is not None and f"the visit is {self.visit}",
            self.closed and "the session is closed and will not be resumed",
        ]
        return f"Corrected: {', '.join(text for text in changes if text)} (reason: {self.reason})."


class Filled(BaseModel):
    """Samples that `cortirig verify --fill` copied into a gap from the vendor's file."""

    stream: str
    sample: int
    samples: int
    source: str


class ChannelEvidence(BaseModel):
    """What decided an imported channel's kind and unit (see `rig.body.channel_kinds`)."""

    kind: str
    unit: str


class Meta(BaseModel):
    model_config = ConfigDict(extra="allow")

    participant: str | None = None
    side: Side | None = None
    """The tested arm."""
    lesion_side: Side | None = None
    visit: int | None = None
    started: str | None = None
    """ISO 8601, with the local time's offset."""
    follows: str | None = None
    """Where the participant's previous session stands in time. It counts if a clock is set back."""
    corrections: list[Correction] = []
    """Those from the file beside the recording. They are applied to the labels above."""
    recorded_as: Labels | None = None
    """The labels that it was recorded with, if they were corrected."""
    protocol: str | None = None
    protocol_source: str | None = None
    """The protocol's Python text, for the record. It is never run from here."""
    analyses: list[str] = []
    settings: dict[str, Any] = {}
    adjustments: list[Adjustment] = []
    hidden_settings: list[str] = []
    """Those that the plan allocated, whose values nothing may show to the operator."""
    step: StepRecord | None = None
    measurements: Measurements | None = None
    seed: int | None = None
    calibration: dict[str, Any] | None = None
    """The MVT calibration that was used. Read it with `Calibration.of`."""
    result: dict[str, Any] | None = None
    """What the protocol itself worked out."""
    rig: str | None = None
    """The rig file's text."""
    mains_hz: float | None = None
    reference_stream: str | None = None
    """The stream whose clock is the common clock."""
    signals: dict[str, SignalSpec] = {}
    efforts: dict[str, EffortSpec] = {}
    """Every effort that the rig measures, by name."""
    task: TaskRecord | None = None
    """Read it with `rig.recording.task.task_of`, which also handles older recordings."""
    torque_setup: list[float] | None = None
    """The factors from readings to torque. A calibration holds only under its own."""
    muscles: list[Muscle] = []
    stimulator: Stimulator | None = None
    """Its triggers are the events called "stimulator"."""
    delays_ms: dict[str, dict[str, float]] = {}
    """By stream and channel: its latency beyond its device's. Analyses and exports take it out."""
    bad_channels: dict[str, list[str]] = {}
    """By stream, as marked by the operator."""
    impedances_ohm: dict[str, dict[str, float]] = {}
    ending: str | None = None
    """completed, stopped, gave_up, failed or interrupted."""
    parts: list[dict[str, Any]] = []
    """One entry per run that wrote to this recording: more than one after `--resume`."""
    sources: list[str] = []
    """The vendor files that were imported."""
    channel_evidence: dict[str, dict[str, ChannelEvidence]] = {}
    """By stream and channel, for imported files."""
    filled: list[Filled] = []
    warnings: list[str] = []
    emulated: bool = False
    """Recorded from emulators, not from a person."""
    truth: dict[str, Any] | None = None
    """What a simulation planted. No analysis reads it."""
    software_version: str = ""


def sound_values(values: object) -> tuple[dict[str, Any], list[str]]:
    """Those that `Meta` takes, and a warning for each other. Bad metadata costs no recording."""
    if not isinstance(values, dict):
        return {}, [
            "Metadata were left out, because they are not a table of names and values: "
            f"{values!r:.200}"
        ]
    try:
        Meta.model_validate(values)
    except ValidationError as error:
        unfit = {problem["loc"][0]: problem["msg"] for problem in error.errors()}
        return {key: value for key, value in values.items() if key not in unfit}, [
            f"The metadata's {key} was left out ({why.lower()}): {values.get(key)!r:.200}"
            for key, why in unfit.items()
        ]
    return values, []


def parse_meta(stored: bytes) -> Meta:
    values = json.loads(stored)
    try:
        return Meta.model_validate(values)
    except ValidationError:
        sound, complaints = sound_values(values)
    meta = Meta.model_validate(sound)
    meta.warnings += complaints
    return meta
