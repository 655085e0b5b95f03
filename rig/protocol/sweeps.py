"""Sweeps: the EMG around an event, which a protocol asks for and the operator sees at once."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rig.body.stimulator import STIMULATOR
from rig.dsp.evoked.sweep import RESPONSE_WINDOW_S
from rig.errors import ProtocolError, suggest

if TYPE_CHECKING:
    from collections.abc import Mapping

    from rig.config.model import Rig

LONGEST_SWEEP_S = 2.0


@dataclass(frozen=True)
class Sweeps:
    """A protocol's request, as in `sweeps_around = Sweeps("stimulator")`.

    Attributes:
        event: "stimulator" for the rig's [stimulator], the name of an output, or the name of one
            of the protocol's triggers. Of several, the first that the rig has is used.
        before_s: how much is shown before the event.
        after_s: how much is shown after it. The sweep is complete then.
        window_s: where a response is measured, in seconds after the event.
    """

    event: str | tuple[str, ...] = STIMULATOR
    before_s: float = 0.05
    after_s: float = 0.1
    window_s: tuple[float, float] = RESPONSE_WINDOW_S

    @property
    def events(self) -> tuple[str, ...]:
        return (self.event,) if isinstance(self.event, str) else tuple(self.event)

    def resolve(self, rig: "Rig", triggers: "Mapping[str, int]", protocol: str) -> tuple[str, int]:
        """The event's name and code on this rig. Raises `ProtocolError` if it cannot be had."""
        first_s, last_s = self.window_s
        if not (0 <= first_s < last_s <= self.after_s and self.before_s >= 0) or (
            max(self.before_s, self.after_s) > LONGEST_SWEEP_S
        ):
            raise ProtocolError(
                f"{protocol}: the sweeps' times do not fit together.",
                remedy=f"Keep window_s between 0 and after_s, and both before_s and after_s "
                f"between 0 and {LONGEST_SWEEP_S:g} s.",
            )
        if not rig.muscles:
            raise ProtocolError(
                f"{protocol} shows sweeps of the EMG, but {rig.label} names no muscle.",
                remedy="Add a [muscles.NAME] table.",
            )
        codes = {**triggers, **{name: 1 << output.bit for name, output in rig.outputs.items()}}
        codes |= {STIMULATOR: rig.stimulator.mask} if rig.stimulator else {}
        wanted = self.events
        if name := next((name for name in wanted if name in codes), None):
            return name, codes[name]
        if STIMULATOR in wanted:
            raise ProtocolError(
                f"{protocol} needs the stimulator's trigger, but {rig.label} has no [stimulator] "
                "table.",
                remedy="Wire the stimulator's trigger output to a free line of the amplifier's "
                "trigger input, and add [stimulator] with that line, as in bit = 6.",
            )
        raise ProtocolError(
            f"{protocol} asks for sweeps around {' or '.join(wanted)}, which is neither a trigger "
            "nor an output.",
            remedy=suggest(" ".join(wanted), codes),
        )


@dataclass(frozen=True)
class MuscleSweep:
    """One muscle's part of a sweep. The numbers are None if it could not be measured."""

    muscle: str
    amplitude_uv: float | None = None
    latency_ms: float | None = None
    """None without a response."""
    background_uv: float | None = None
    is_response: bool = False
    problem: str = ""
    """What is wrong with the channel, as a phrase that follows the muscle's name."""
    is_timed: bool = True
    """False if its device shares no trigger with the event. Its times may then be 20 ms off."""
    start_ms: float = 0.0
    step_ms: float = 1.0
    trace_uv: tuple[float, ...] = field(default=(), repr=False)

    @property
    def text(self) -> str:
        """Its numbers, for the operator."""
        if self.amplitude_uv is None:
            return self.problem
        latency = "latency unclear" if self.is_response else "no response"
        if self.latency_ms is not None:
            latency = f"{self.latency_ms:.1f} ms" if self.is_timed else "latency not timed"
        least = "at least " * bool(self.problem)
        return (
            f"{least}{self.amplitude_uv:.0f} µV, {latency}, background {self.background_uv:.0f} µV"
        )


@dataclass(frozen=True)
class Sweep:
    number: int
    """From 1, in this run."""
    time: float
    """Of its event, on the host clock."""
    intensity: float | None
    """What the operator had entered last."""
    window_ms: tuple[float, float]
    muscles: tuple[MuscleSweep, ...]
    """Those of the tested arm first."""

    def __getitem__(self, muscle: str) -> MuscleSweep:
        return {one.muscle: one for one in self.muscles}[muscle]


@dataclass(frozen=True)
class SweepStatus:
    """What the operator needs to know before the next stimulus."""

    event: str
    intensity: float | None = None
    intensity_unit: str = ""
    wanted_intensity: float | None = None
    is_ready: bool = False
    advice: str = ""

    def __str__(self) -> str:
        entered = "not entered" if self.intensity is None else f"{self.intensity:g}"
        prompt = "READY for a stimulus" if self.is_ready else self.advice
        return " | ".join(filter(None, [f"intensity {entered}", prompt]))


@dataclass
class LiveSweeps:
    """A protocol's `self.sweeps`. The protocol sets the last three, for the operator to see."""

    muscles: tuple[str, ...] = ()
    """Those of the tested arm first."""
    mains_hz: tuple[float, ...] = (50.0, 60.0)
    fresh: list[Sweep] = field(default_factory=list)
    """Those that were completed since the protocol last looked."""
    pending: int = 0
    """How many events have come whose sweeps are not complete yet."""
    intensity: float | None = None
    """What the operator has entered."""
    wanted_intensity: float | None = None
    is_ready: bool = False
    """Whether the operator should fire the stimulator now."""
    advice: str = ""
