"""What protocols on a force or a torque share: a tare at rest, and the effort in MVT."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, PositiveFloat

from rig.body.efforts import EffortSpec, Target
from rig.cues.values import Cue, EffortBars, Instruction, SelfInitiated, TorqueBar
from rig.protocol.base import Protocol, ProtocolSettings, TrialSettings
from rig.protocol.context import Context
from rig.protocol.live import LiveSignal
from rig.settings import Fraction

TARE_S = 1.0
SMOOTHING_S = 0.25
_LOOK_EVERY_S = 0.1
_DEFAULT_EFFORT = TorqueBar.direction


def split_names(text: str) -> tuple[str, ...]:
    """The names in a setting such as "grip,other_grip"."""
    names = (part.strip(" \"'") for part in text.strip("[] ").replace(";", ",").split(","))
    return tuple(dict.fromkeys(filter(None, names)))


def _joined(value: Any) -> Any:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
    return ",".join(split_names(text)) if isinstance(text, str) else text


EffortNames = Annotated[str, BeforeValidator(_joined)]
"""One name, or several with commas between them. A list is accepted too."""


class TareSettings(ProtocolSettings):
    """The settings that decide when the arm is at rest, so that its effort can be tared."""

    still_nm: PositiveFloat = 0.2
    """The arm is still when its torque has varied by less than this for a second."""
    still_n: PositiveFloat = 0.8
    """The arm is still when its force has varied by less than this for a second."""
    relaxed_mvt: Fraction = 0.05
    """The arm is relaxed when its effort is this near to the first zero."""
    relax_timeout_s: PositiveFloat = 15.0
    """An attempt fails when the arm is not still and relaxed after this long."""


class EffortSettings(TareSettings, TrialSettings):
    """Base of the settings of an `EffortProtocol`."""

    effort: EffortNames = ""
    """Its name in the rig file. By default the first effort of the tested arm."""


class LiveEffort:
    """One effort as its samples arrive, with the tare subtracted.

    Attributes:
        name: Its name in the rig file.
        unit: "N" or "Nm".
        mvt: Its maximum in that unit, or NaN if it is not calibrated.
        signal: The signal that measures it.
    """

    def __init__(self, spec: EffortSpec, signal: LiveSignal, mvt: float) -> None:
        self.spec, self.signal, self.mvt = spec, signal, mvt
        self.name, self.unit = spec.name, spec.unit
        self.axis = spec.sign * np.array(
            [one == spec.component for one in signal.components], float
        )

    def level(self, over_s: float = SMOOTHING_S) -> float:
        """Return the recent mean of the effort, as a fraction of MVT.

        Args:
            over_s: How many seconds to average.
        """
        return float(self.signal.mean(over_s) @ self.axis) / self.mvt

    def window(self, seconds: float) -> np.ndarray:
        """Return the most recent samples in the effort's unit, (samples,).

        Args:
            seconds: How many seconds to return, up to 30.
        """
        return self.signal.window(seconds) @ self.axis

    @property
    def fresh(self) -> np.ndarray:
        """The samples that came since the protocol last looked, in the effort's unit."""
        return self.signal.fresh @ self.axis

    def setting(self, settings: ProtocolSettings, stem: str) -> tuple[str, float]:
        """The name and value of the setting in this effort's unit, such as still_n or still_nm."""
        name = f"{stem}_{self.unit.lower()}"
        return name, getattr(settings, name)


class EffortProtocol(Protocol):
    """Base of a task on one or more of the rig's efforts.

    The efforts are those of the setting `effort`, or else those in `needs`. The class provides the
    state "relax". That state tares the efforts and fires "relaxed", or fires "not_relaxed" if the
    arm does not come to rest.

    Args:
        settings: The protocol's settings.
        context: The signals, the calibration and the outputs. The session provides both arguments.
    """

    Settings: ClassVar[type[ProtocolSettings]] = EffortSettings
    needs_mvt = True

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._tested_side = context.live.sources.meta.side
        self._live_efforts: dict[str, LiveEffort] = {}
        self._efforts_in_use = [
            self._live_effort(name) for name in self.efforts_used(settings, self._specs)
        ]
        self._at_work = self._efforts_in_use
        """Those that are tared, and that the next trial is about."""
        self._first_zeros: dict[str, np.ndarray] = {}
        self._looked = -math.inf
        self._in_band_since = math.inf

    @classmethod
    def efforts_used(cls, settings: Any, available: Mapping[str, EffortSpec]) -> tuple[str, ...]:
        if isinstance(settings, EffortSettings) and settings.effort:
            return split_names(settings.effort)
        first = [name for name, spec in available.items() if spec.arm != "other"] or [*available]
        return super().efforts_used(settings, available) or tuple(first[:1])

    @cached_property
    def efforts(self) -> dict[str, LiveEffort]:
        """The protocol's efforts, by name."""
        return {effort.name: effort for effort in self._efforts_in_use}

    @cached_property
    def effort(self) -> LiveEffort:
        """The first of `efforts`."""
        return self._efforts_in_use[0]

    def in_band(self, value: float, target: float, tolerance: float, for_s: float = 0.0) -> bool:
        """Whether a value has stayed on target in this state. It is False for a clipped input.

        Args:
            value: The current value, usually as a fraction of MVT.
            target: The middle of the band, in the same unit.
            tolerance: Half the height of the band.
            for_s: How long the value must have been in the band.
        """
        clipped_time = max(effort.signal.clipped_time for effort in self._at_work)
        if abs(value - target) > tolerance or clipped_time > self.now - SMOOTHING_S:
            self._in_band_since = math.inf
            return False
        self._in_band_since = max(min(self._in_band_since, self.now), self.entered)
        return self.now - self._in_band_since >= for_s

    def forget_zero(self) -> None:
        """Accept any steady effort as the next zero, because the arm may have been moved."""
        self._first_zeros = {}

    def show(self, cue: Cue, trigger: str | None = None, mark: str | None = None) -> None:
        super().show(cue := self._with_own_effort(cue), trigger, mark)
        self._note_targets(cue)

    def update(self, cue: Cue) -> None:
        super().update(cue := self._with_own_effort(cue))
        self._note_targets(cue)

    def enter_paused(self) -> None:
        self.forget_zero()
        super().enter_paused()

    def enter_relax(self) -> None:
        self._in_band_since = math.inf
        if not self._tare_if_resting():
            self.show(Instruction("relax"))

    def during_relax(self) -> None:
        if self.now - self._looked < _LOOK_EVERY_S or self._tare_if_resting():
            return
        if self.elapsed_s >= self.settings.relax_timeout_s:
            self.tell(f"The arm did not come to rest: {self._why_not_resting()}")
            self.begin_trial(None if self.book.plan else self._at_work[0].name)
            self.end_trial("not_relaxed", valid=False)
            self.fire("not_relaxed")

    def _live_effort(self, name: str) -> LiveEffort:
        if name not in self._live_efforts:
            spec = self._specs[name]
            mvt = self._maxima.get(name, math.nan)
            self._live_efforts[name] = LiveEffort(spec, self.signals[spec.signal], mvt)
        return self._live_efforts[name]

    def _trial_columns(self) -> dict[str, float]:
        zeros = {f"zero.{one.name}": float(one.signal.zero @ one.axis) for one in self._at_work}
        return super()._trial_columns() | zeros

    def _with_own_effort(self, cue: Cue) -> Cue:
        """Put bars in the order of the arms, and give a bar that names no effort the task's."""
        if isinstance(cue, EffortBars):
            bars = zip(cue.directions, cue.values, cue.targets, strict=True)
            in_order = sorted(bars, key=lambda bar: self._is_on_the_right(bar[0]))
            directions, values, targets = zip(*in_order, strict=True)
            return replace(cue, directions=directions, values=values, targets=targets)
        is_default = isinstance(cue, TorqueBar | SelfInitiated) and cue.direction == _DEFAULT_EFFORT
        if is_default and self._at_work and _DEFAULT_EFFORT not in self._live_efforts:
            return replace(cue, direction=self._at_work[0].name)  # type: ignore[call-arg]
        return cue

    def _is_on_the_right(self, effort: str) -> bool:
        return effort in self._specs and self._specs[effort].side(self._tested_side) == "right"

    def _note_targets(self, cue: Cue) -> None:
        """Store the target that a bar shows. A target that then moves is stored as unknown."""
        if not (trial := self.book.current):
            return
        if isinstance(cue, TorqueBar | SelfInitiated):
            shown = {cue.direction: cue.target}
        elif isinstance(cue, EffortBars):
            shown = dict(zip(cue.directions, cue.targets, strict=True))
        else:
            return
        for name, level in shown.items():
            stored = trial.values.get(f"target.{name}")
            if stored is None:
                self.mark(**Target(level, cue.tolerance).columns(name))
            elif stored != level and not math.isnan(stored):
                self.mark(**{f"target.{name}": math.nan})

    def _reference_strength(self, effort: LiveEffort) -> float:
        """What `relaxed_mvt` is a fraction of."""
        return effort.mvt if effort.mvt > 0 else math.inf

    def _tare_if_resting(self) -> bool:
        self._looked = self.now
        if self._why_not_resting():
            return False
        for name, signal in {one.spec.signal: one.signal for one in self._at_work}.items():
            signal.tare(TARE_S)
            self._first_zeros.setdefault(name, signal.zero)
        self.fire("relaxed")
        return True

    def _why_not_resting(self) -> str:
        """Why the efforts cannot be taken as zero now; empty if they can."""
        return next(filter(None, map(self._unrest, self._at_work)), "")

    def _unrest(self, effort: LiveEffort) -> str:
        signal, unit, what = effort.signal, effort.unit, effort.spec.quantity
        its = f"the {what} of {effort.spec.words}" if len(self._at_work) > 1 else f"its {what}"
        setting, still = effort.setting(self.settings, "still")
        sway = signal.sway(TARE_S).max()
        if self.now - signal.time > TARE_S or sway == math.inf:
            return f"no {what} is arriving. Check the sensor."
        if signal.clipped_time > self.now - TARE_S:
            return f"the {what} sensor is clipping. Check its load and its gain."
        if sway > still:
            return (
                f"{its} varies by {sway:.2f} {unit}. If the participant cannot hold it more "
                f"still, raise {setting}."
            )
        if (first_zero := self._first_zeros.get(effort.spec.signal)) is None:
            return ""
        # Against the first zero, so that a slowly rising tone cannot creep in tare by tare.
        shift = float((signal.median(TARE_S) + signal.zero - first_zero) @ effort.axis)
        if abs(shift) > max(self.settings.relaxed_mvt * self._reference_strength(effort), still):
            return (
                f"{its} is {shift:+.2f} {unit} from the first zero. If the arm is relaxed, "
                "pause and continue to take a new zero."
            )
        return ""
