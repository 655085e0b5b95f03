"""Motor evoked potentials, at rest or during a hold."""

import math
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from rig.body.stimulator import STIMULATOR
from rig.config.outputs import SHORTEST_INTERVAL_S
from rig.cues.values import Fixation, Result, TorqueBar
from rig.dsp.evoked.sweep import background_rms_v
from rig.protocol import EffortProtocol, EffortSettings, Fraction, Sweeps
from rig.protocol.base import LEAD_IN_S
from rig.protocol.sweeps import Sweep

_INTENSITY = "stimulator.intensity"
_BEFORE_S = 0.25
"""Before a stimulus: a hold must be on target for this long, and a trial at rest begins here."""
_SETTLE_S = 0.5
_LONGEST_HOLD_S = 20.0
_SWEEP_TIMEOUT_S = 2.5
_RESULT_S = 1.0
_REASONS = {
    "not_relaxed": "the muscle was not at rest",
    "off_target": "the effort was not on target",
    "no_signal": "the EMG could not be measured",
    "wrong_intensity": "its intensity is not the one that is due",
}

_Intensities = Annotated[
    tuple[NonNegativeFloat, ...],
    BeforeValidator(lambda value: (value,) if isinstance(value, int | float) else value),
]


class Mep(EffortProtocol):
    """Record a muscle's responses to single stimuli, at rest or during a hold."""

    class Settings(EffortSettings):
        trials: PositiveInt = 20
        """Good sweeps to collect, at each of the intensities if those are given."""
        muscle: str = ""
        """The muscle that must be at rest. By default the first of the tested arm."""
        intensities: _Intensities = ()
        """The operator is asked to set each in turn. Without them, the operator chooses."""
        rest_uv: PositiveFloat = 20.0
        """At rest, a sweep counts only if the background EMG (RMS) is below this."""
        target_mvt: Annotated[Fraction, Field(le=0.5)] | None = None
        """Stimulate during a hold at this fraction of MVT, and not at rest."""
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.25
        """Half the band's height, as a fraction of the target."""
        output: str = ""
        """The rig's output that fires the stimulator. Without one, the operator fires it."""
        interval_s: tuple[float, float] = (4.0, 6.0)
        """The shortest and longest time from one stimulus to the next; each is drawn at random."""
        wait_s: PositiveFloat = 120.0
        """An attempt fails when no stimulus has come for this long."""

        @model_validator(mode="after")
        def _consistent(self) -> Self:
            if not SHORTEST_INTERVAL_S <= self.interval_s[0] <= self.interval_s[1]:
                raise ValueError(
                    f"interval_s must be two rising times of at least {SHORTEST_INTERVAL_S:g} s"
                )
            if len(set(self.intensities)) < len(self.intensities):
                raise ValueError("intensities has a value twice. Raise trials instead")
            return self

    name = "mep"
    analyses = ("mep",)
    reads_emg = True
    adjustable = ("trials", "rest_uv", "tolerance")
    transitions = [
        ("timeout", "instructions", "rest"),
        ("timeout", "rest", "prepare"),
        ("at_rest", "prepare", "waiting"),
        ("hold", "prepare", "relax"),
        ("timeout", "prepare", "missed"),
        ("relaxed", "relax", "waiting"),
        ("not_relaxed", "relax", "rest"),
        ("unprepared", "waiting", "rest"),
        ("pulsed", "waiting", "stimulated"),
        ("swept", "waiting", "measured"),
        ("timeout", "waiting", "missed"),
        ("swept", "stimulated", "measured"),
        ("timeout", "stimulated", "missed"),
        ("timeout", "measured", "rest"),
        ("timeout", "missed", "rest"),
    ]

    _due_time = _wait_began = -math.inf
    _has_pulsed = False

    def plan(self) -> list[str]:
        count = self.settings.trials * max(len(self.settings.intensities), 1)
        return ["hold" if self.settings.target_mvt else "at_rest"] * count

    @classmethod
    def duration_s(cls, settings: Any) -> float:
        each_s = sum(settings.interval_s) / 2 + 3 * bool(settings.target_mvt)
        count = settings.trials * max(len(settings.intensities), 1)
        return settings.instructions_s + LEAD_IN_S + count * each_s

    @classmethod
    def uses_mvt(cls, settings: Any) -> bool:
        return bool(settings.target_mvt)

    @classmethod
    def efforts_used(cls, settings: Any, available: Any) -> tuple[str, ...]:
        return super().efforts_used(settings, available) if cls.uses_mvt(settings) else ()

    @classmethod
    def muscles_used(cls, settings: Any) -> tuple[str, ...]:
        return (settings.muscle,) if settings.muscle else ()

    @classmethod
    def uses_outputs(cls, settings: Any) -> tuple[str, ...]:
        return (settings.output,) if settings.output else ()

    @classmethod
    def pulses_needed(cls, settings: Any) -> dict[str, int]:
        count = settings.trials * max(len(settings.intensities), 1)
        return dict.fromkeys(cls.uses_outputs(settings), count)

    @classmethod
    def sweep_request(cls, settings: Any) -> Sweeps:
        # The stimulator's own trigger comes first, because it proves that the stimulator fired.
        events = (STIMULATOR, *cls.uses_outputs(settings))
        return Sweeps(events, after_s=0.35 if settings.target_mvt else 0.1)

    def tick(self, now: float) -> None:
        super().tick(now)
        if self.state != "waiting":
            self.sweeps.is_ready = False
        if self.state not in ("prepare", "waiting"):
            self.sweeps.advice = ""
        for sweep in self.sweeps.fresh:
            self.tell(f"Sweep {sweep.number} does not count: the protocol was not waiting for it.")

    def enter_instructions(self) -> None:
        self.instruct("mep_hold_instructions" if self.settings.target_mvt else "mep_instructions")

    def enter_rest(self) -> None:
        self._has_pulsed = False
        if not self.finish_if_done():
            self.show(Fixation())
            # At rest there is no dead time, so that the operator's own rhythm wastes no stimulus.
            self.timeout(self.rest_left_s(self.settings.interval_s[0] * self._is_hold))

    def enter_prepare(self) -> None:
        done = [trial.values.get(_INTENSITY) for trial in self.book.valid]
        due = (one for one in self.settings.intensities if done.count(one) < self.settings.trials)
        self.sweeps.wanted_intensity = next(due, None)
        self.timeout(self.settings.wait_s)

    def during_prepare(self) -> None:
        self.sweeps.advice = self._what_is_missing()
        if self.sweeps.advice:
            return
        if self._is_hold:
            self.fire("hold")
        else:
            self.fire("at_rest")

    def enter_waiting(self) -> None:
        self._wait_began = self.now
        self.timeout(_LONGEST_HOLD_S if self._is_hold else self.settings.wait_s)
        if self._is_hold:
            self.begin_trial()
            self.show(self._bar())

    def during_waiting(self) -> None:
        output = self.settings.output
        if self._is_hold:
            self.update(self._bar())
        if not output and self._take_sweep():
            self.fire("swept")
        elif self.sweeps.pending:
            self.timeout(max(self.deadline - self.now, _SWEEP_TIMEOUT_S))
        elif self._what_is_missing():
            self.end_trial("interrupted", valid=False)
            self.fire("unprepared")
        else:
            self.sweeps.advice = self._why_not_now()
            self.sweeps.is_ready = not (output or self.sweeps.advice)
            if output and not self.sweeps.advice and not self.pulse_refusal(output):
                self._wait_began, self._has_pulsed = self.now, self.pulse(output)
                if self._has_pulsed:
                    self._draw_interval(self.now)
                    self.fire("pulsed")

    def enter_stimulated(self) -> None:
        self.timeout(_SWEEP_TIMEOUT_S)

    def during_stimulated(self) -> None:
        if self._is_hold:
            self.update(self._bar())
        if self._take_sweep():
            self.fire("swept")

    def enter_measured(self) -> None:
        last = self.book.last
        if self._is_hold and last:
            self.show(Result("completed" if last.valid else "off_target", last.valid))
        self.timeout(_RESULT_S * self._is_hold)

    def enter_missed(self) -> None:
        if self._has_pulsed:
            self.tell(
                "A pulse was sent, but no trigger came back from the stimulator. Check that it is "
                "charged and enabled, and check its trigger cable."
            )
        else:
            self.tell(
                "No stimulus has come. "
                + (self.sweeps.advice or "If one was given, check the stimulator's trigger cable.")
            )
        if not self.book.current:
            self.begin_trial()
        self.end_trial("no_stimulus", valid=False)
        self.timeout(0)

    @property
    def _is_hold(self) -> bool:
        return bool(self.settings.target_mvt)

    @property
    def _muscle(self) -> str:
        return self.settings.muscle or self.sweeps.muscles[0]

    def _bar(self) -> TorqueBar:
        target = self.settings.target_mvt
        return TorqueBar(self.effort.level(), target, target * self.settings.tolerance)

    def _draw_interval(self, stimulus_time: float) -> None:
        self._due_time = stimulus_time + self.random.uniform(*self.settings.interval_s)

    def _what_is_missing(self) -> str:
        """What the operator must do before the participant is asked for anything."""
        wanted, output = self.sweeps.wanted_intensity, self.settings.output
        if wanted is not None and self.sweeps.intensity != wanted:
            return f"Set the stimulator to {wanted:g}, and enter that intensity."
        refusal = self.pulse_refusal(output) if output else ""
        if refusal == "cap" and self.state == "prepare":
            self.tell(f"Gave up: the output {output} has sent as many pulses as the rig allows.")
            self.finish("gave_up")
        return f"Arm the output {output}." if refusal in ("disarmed", "cap") else ""

    def _why_not_now(self) -> str:
        if self._is_hold:
            bar = self._bar()
            if not self.in_band(bar.value, bar.target, bar.tolerance, _SETTLE_S):
                return "Wait: the effort is not on target."
            if (trial := self.book.current) and "hold_time" not in trial.values:
                self.mark(hold_time=self.now - _SETTLE_S)
        else:
            emg = self.muscles[self._muscle]
            level_uv = 1e6 * background_rms_v(emg.window(0.2)[:, 0], emg.rate, self.sweeps.mains_hz)
            if level_uv > self.settings.rest_uv or emg.clipped_time > self.now - _BEFORE_S:
                return "Wait: the muscle is not at rest."
        return "Wait between stimuli." if self.now < self._due_time else ""

    def _take_sweep(self) -> bool:
        """End a trial with the sweep that it was waiting for, if that has come."""
        fresh = self.sweeps.fresh
        if not fresh or fresh[0].time < self._wait_began - _BEFORE_S:
            return False
        sweep = fresh.pop(0)
        if not self._has_pulsed:
            self._draw_interval(sweep.time)
        # At rest a trial opens only now, so that Discard means the sweep that is on the screen.
        trial = self.book.current or self.begin_trial()
        trial.start = min(trial.start, sweep.time - _BEFORE_S)
        self.mark(stimulus_time=sweep.time)
        if sweep.intensity is not None:
            self.mark(**{_INTENSITY: sweep.intensity})
        outcome = self._outcome(sweep)
        self.end_trial(outcome, valid=outcome == "completed")
        if outcome in _REASONS:
            self.tell(f"Sweep {sweep.number} does not count: {_REASONS[outcome]}.")
        return True

    def _outcome(self, sweep: Sweep) -> str:
        background_uv, settings = sweep[self._muscle].background_uv, self.settings
        if background_uv is None:
            return "no_signal"
        if self.sweeps.wanted_intensity not in (None, sweep.intensity):
            return "wrong_intensity"
        if not self._is_hold:
            return "completed" if background_uv <= settings.rest_uv else "not_relaxed"
        # The twitch has moved the effort since, so it is judged as it was before the stimulus.
        effort = self.effort
        earlier = effort.window(effort.signal.time - sweep.time + _BEFORE_S)
        level = earlier[: max(round(_BEFORE_S * effort.signal.rate), 1)].mean() / effort.mvt
        is_on_target = abs(level / settings.target_mvt - 1) <= settings.tolerance
        return "completed" if is_on_target else "off_target"
