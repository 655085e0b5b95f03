"""The base of every protocol: a `transitions` state machine with timeouts and a book of trials."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from transitions import Machine

from rig.body.efforts import EffortSpec, torque_efforts
from rig.cues.display import Pressed
from rig.cues.own import CueKit
from rig.cues.values import Countdown, Cue, Instruction, Rating, Tone
from rig.errors import ProtocolError
from rig.operator import CommandName
from rig.protocol.context import Context
from rig.protocol.features.kinds import Feature
from rig.protocol.live import LiveSignal
from rig.protocol.responses import after_key
from rig.protocol.trials import Trial, TrialBook
from rig.recording.calibration import Calibration
from rig.recording.entries import FedBack, Responded
from rig.settings import Settings
from rig.triggers.outputs import Refusal

BUILT_IN_STATES = ("paused", "closing", "finished")
# Long enough for a fault in the last trial to be noticed, so that the trial is repeated.
_CLOSING_S = 3.0
_NEAR_THRESHOLD = 0.25
_LATE_CROSSING_S = 0.010
# Time to get ready, before the first trial and after a pause.
LEAD_IN_S = 3.0


class ProtocolSettings(Settings):
    """Base of a protocol's settings; each can be changed with `--set`."""

    instructions_s: NonNegativeFloat = 10.0
    """How long the instructions stay on the screen."""


class TrialSettings(ProtocolSettings):
    trials: PositiveInt = 10
    """Valid trials to collect."""
    max_failures: NonNegativeInt | None = None
    """Failed attempts that are repeated before giving up; by default as many as `trials`."""


class Protocol:
    """Subclass this: list `transitions`, and write `enter_STATE` and `during_STATE` methods.

    `enter_STATE` runs on entering a state, `during_STATE` whenever time or a signal moves on.
    A protocol never sleeps, draws or opens a port. Pausing, discarding and stopping are built in.
    """

    Settings: ClassVar[type[ProtocolSettings]] = TrialSettings
    name: ClassVar[str] = ""
    transitions: ClassVar[list[tuple[str, str, str]]] = []
    """(event, from, to). The first row's `from` is the initial state."""
    triggers: ClassVar[dict[str, int]] = {}
    needs: ClassVar[tuple[str, ...]] = ()
    """What it reads: torque, angle, position, force, or any effort, signal or muscle by name."""
    needs_mvt: ClassVar[bool] = False
    reads_emg: ClassVar[bool] = False
    features: ClassVar[dict[str, Feature]] = {}
    """What to compute from the EEG and the EMG as they arrive; `self.live` has it by name."""
    files: ClassVar[tuple[str, ...]] = ()
    """Pictures and sounds whose names the source does not write out, to be checked at load."""
    cue_kit: ClassVar[CueKit | None] = None
    """Set by loading."""
    analyses: ClassVar[tuple[str, ...]] = ()
    rest_state: ClassVar[str] = "rest"
    """Where it goes on after a pause or a discarded trial."""
    skippable: ClassVar[tuple[str, ...]] = ("instructions", "rest", "break")
    """States whose timeout the operator may cut short."""
    adjustable: ClassVar[tuple[str, ...]] = (
        "target_mvt",
        "targets_mvt",
        "target_emg",
        "tolerance",
        "tolerance_mvt",
        "rest_s",
        "trials",
    )
    """Settings that the operator may change during a pause, where the protocol has them."""
    more_follows: bool = False
    """Whether the visit goes on after it. A study's plan overrides this."""

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        self.settings: Any = settings
        self.signals = context.signals
        self.muscles = context.muscles
        self.live = self._live = context.live
        self.presses: list[Pressed] = []
        """The participant's, since the protocol last looked."""
        self.answer: int | None = None
        """To the last question that was asked."""
        self._question: Rating | None = None
        self.calibration = context.calibration or {}
        self._maxima = Calibration.model_validate(self.calibration).mvt
        torque = context.signals.get("torque")
        self._specs = context.efforts or torque_efforts(torque.components if torque else ())
        self.random = np.random.default_rng(context.seed)
        self.now = 0.0
        self.entered = 0.0
        """When the current state began."""
        self.ending: str | None = None
        self._outputs = context.outputs
        self._deadline = math.inf
        self._countdown: Countdown | None = None
        self._event = "start"
        self._instructed = True
        self._late_s = 0.0
        self._told_of_lateness = False
        self._break_after: dict[int, int] = {}
        self.book = TrialBook(self.plan(), self._outputs.store_trial, context.earlier_trials)
        self._machine = self.build_machine()
        self._machine.after_state_change = lambda data: self._enter(data.event.name)

    # What a subclass may override

    def plan(self) -> list[str]:
        """The trials' conditions, in order. Shuffle with `self.random`, so that a resume agrees."""
        return ["trial"] * getattr(self.settings, "trials", 0)

    def result(self) -> dict[str, Any] | None:
        """What the protocol has worked out, to be kept in the recording."""
        return None

    @classmethod
    def duration_s(cls, settings: Any) -> float | None:
        """Roughly how long it takes without failed trials, if known."""
        return None

    @classmethod
    def torque_directions(cls, settings: Any) -> tuple[str, ...]:
        """The directions that the rig must measure, and that `needs_mvt` needs calibrated."""
        return ("shoulder_abduction",) if "torque" in cls.needs else ()

    @classmethod
    def efforts_used(cls, settings: Any, available: Mapping[str, EffortSpec]) -> tuple[str, ...]:
        """The efforts that the task asks for, the main one first. `available` has the rig's."""
        named = (name for name in cls.signals_used(settings) if name in available)
        return tuple(dict.fromkeys((*cls.torque_directions(settings), *named)))

    @classmethod
    def signals_used(cls, settings: Any) -> tuple[str, ...]:
        """In place of `needs`, where the names depend on the settings."""
        return tuple(cls.needs)

    @classmethod
    def muscles_used(cls, settings: Any) -> tuple[str, ...]:
        """The task's own muscles, which analyses prefer. "" is the first of the tested arm."""
        muscles = (getattr(one, "muscle", None) for one in cls.live_features(settings).values())
        return tuple(dict.fromkeys(name for name in muscles if name is not None))

    @classmethod
    def live_features(cls, settings: Any) -> dict[str, Feature]:
        """In place of `features`, where they depend on the settings."""
        declared = cls.features if isinstance(cls.features, dict) else {}
        return {name: one for name, one in declared.items() if isinstance(one, Feature)}

    @classmethod
    def uses_reward_line(cls, settings: Any) -> bool:
        """If so, a rig without a `reward_bit` is refused."""
        return False

    @classmethod
    def uses_outputs(cls, settings: Any) -> tuple[str, ...]:
        """The named outputs that it pulses. A rig without one of them is refused."""
        return ()

    # What a subclass uses

    @property
    def state(self) -> str:
        return self._machine.state

    @property
    def elapsed_s(self) -> float:
        """In the current state."""
        return self.now - self.entered

    def fire(self, event: str) -> None:
        if event not in self._machine.get_triggers(self.state):
            raise ProtocolError(
                f"{self.name}: the event {event!r} was fired in the state {self.state!r}, which "
                "has no transition for it. Add one to `transitions`."
            )
        self._machine.events[event].trigger(self._machine)

    def timeout(self, seconds: float) -> None:
        """Fire "timeout" after this long, unless the state is left first."""
        self._deadline = self.now + seconds

    def countdown(self, seconds: float, text: str = "rest", trigger: str | None = None) -> None:
        """A timeout that the participant sees running down."""
        self.timeout(seconds)
        self._countdown = Countdown(_whole_seconds(seconds), text)
        self.show(self._countdown, trigger)

    def instruct(self, text: str) -> None:
        """Show the instructions, with a timeout of `instructions_s`."""
        self.show(Instruction(text))
        self.timeout(self.settings.instructions_s)

    def ask(self, question: Rating, within_s: float = 30.0) -> None:
        """Show a rating, with a timeout that confirming cuts short. See `answer` afterwards."""
        self.show(question)
        self.timeout(within_s)
        self._question, self.answer = question, None

    def rest_left_s(self, rest_s: float) -> float:
        """What remains of a rest that began when the last trial ended, pauses included."""
        last = self.book.last
        if last is None or last.stop is None:
            return LEAD_IN_S
        least_s = LEAD_IN_S if self._event in ("continue", "discard") else 0.0
        return max(rest_s - (self.now - last.stop), least_s)

    def break_due(self, done: int, block_trials: int) -> bool:
        """Whether `done` valid trials end a block whose break has not been taken yet."""
        last = self.book.last
        if not (last and last.valid and done and done % block_trials == 0):
            return False
        # A block's last trial may be discarded and repeated after its break.
        return self._break_after.setdefault(done, last.attempt) == last.attempt

    def show(self, cue: Cue, trigger: str | None = None, mark: str | None = None) -> None:
        """`trigger` is sent when the cue appears; the trial's column `mark` gets that time."""
        self._outputs.show(cue, trigger, mark)

    def update(self, cue: Cue) -> None:
        """Move the live parts of the cue that is on the screen."""
        self._outputs.update(cue)

    def tone(self, trigger: str | None = None) -> None:
        self.show(Tone(), trigger)

    def trigger(self, name: str) -> None:
        self._outputs.trigger(name)

    def expect_trigger(self) -> None:
        """Keep sync pulses off the lines for a moment, so that none can delay a trigger."""
        self._outputs.expect_trigger()

    def reward(self, refractory_s: float = 2.0) -> bool:
        """Pulse the rig's `reward_bit`. False if paused, in alarm, too soon or without one."""
        return self._outputs.reward(refractory_s)

    def pulse(self, output: str) -> bool:
        """Send one pulse on the rig's [outputs.NAME] now, if the output's rules allow it.

        Returns:
            Whether it was sent. Every call is recorded, and a refused pulse is never sent later.
        """
        return self._outputs.pulse(output)

    def pulse_refusal(self, output: str) -> Refusal:
        """Why `pulse` would be refused now, such as "disarmed" or "interval"; else ""."""
        return self._outputs.pulse_refusal(output)

    def store_feedback(self, value: float, shown: float, reward: bool, **columns: Any) -> None:
        """Add a row to the recording's `feedback`."""
        columns["attempt"] = self.book.current.attempt if self.book.current else 0
        self._outputs.store(FedBack(self.now, float(value), float(shown), bool(reward), columns))

    def keep_result(self) -> None:
        """Store `result` now, so that a resume finds it even after a crash."""
        self._outputs.store_result(self.result())

    def tell(self, text: str) -> None:
        """Tell the operator."""
        self._outputs.tell(text)

    def mvt_nm(self, direction: str = "shoulder_abduction") -> float:
        return self._maxima[direction]

    def crossing(self, signal: LiveSignal, values: np.ndarray, threshold: float) -> float | None:
        """When `values`, one per sample of `signal.fresh`, first passed a positive threshold."""
        peak = values.max() if len(values) else 0.0
        if peak <= threshold:
            if peak > _NEAR_THRESHOLD * threshold:
                self._outputs.expect_trigger()
            return None
        time = signal.time - (len(values) - 1 - int((values > threshold).argmax())) / signal.rate
        if self.now - time > _LATE_CROSSING_S:
            self._late_s = self._late_s or self.now - time
        return time

    def begin_trial(self, condition: str | None = None) -> Trial:
        """Open the next trial of the plan, or with `condition` one that is not planned."""
        return self.book.begin(self.now, condition, self._trial_columns())

    def mark(self, **values: float) -> None:
        """Add columns to the open trial. End the names of times in _time."""
        self.book.mark(**values)

    def end_trial(self, outcome: str = "completed", valid: bool = True) -> None:
        """A trial that is not valid stays in the file, and is repeated."""
        self.book.end(self.now, outcome, valid)

    def finish_if_done(self) -> bool:
        """Call it first thing in `enter_rest`: ends the protocol if no trial should follow."""
        cap = getattr(self.settings, "max_failures", None)
        if self.book.next_number is None:
            self.finish()
        elif self.book.failures > (len(self.book.plan) if cap is None else cap):
            self.tell(
                f"Gave up after {self.book.failures} failed attempts, with "
                f"{len(self.book.valid)} of {len(self.book.plan)} trials done."
            )
            self.finish("gave_up")
        return self.ending is not None

    def finish(self, ending: str = "completed") -> None:
        self.ending = ending
        self.fire("finish")

    # What the engine uses

    @classmethod
    def states(cls) -> list[str]:
        """The protocol's own states, the initial one first."""
        named = dict.fromkeys(state for row in cls.transitions for state in row[1:])
        return [state for state in named if state not in BUILT_IN_STATES]

    @classmethod
    def build_machine(cls) -> Machine:
        own = cls.states()
        rows: list[Any] = [list(row) for row in cls.transitions]
        rows += [
            ["finish", own, "closing"],
            ["timeout", "closing", "finished"],
            ["pause", [*own, "closing"], "paused"],
            ["continue", "paused", cls.rest_state],
            ["restart", "paused", own[0]],
            ["discard", [*own, "closing"], cls.rest_state],
            ["stop", [*own, "paused", "closing"], "finished"],
        ]
        return Machine(
            states=[*own, *BUILT_IN_STATES], transitions=rows, initial=own[0],
            auto_transitions=False, queued=True, send_event=True,
        )  # fmt: skip

    @property
    def deadline(self) -> float:
        return self._deadline

    @property
    def finished(self) -> bool:
        return self.state == "finished"

    def start(self, now: float) -> None:
        self.now = self._live.now = now
        self._enter("start")

    def tick(self, now: float) -> None:
        """Look at the time and at what the signals have brought."""
        self.now = self._live.now = now
        if during := getattr(self, f"during_{self.state}", None):
            during()
        if now >= self._deadline:
            self.fire("timeout")
        elif self._countdown:
            remaining_s = _whole_seconds(self._deadline - now)
            if remaining_s != self._countdown.remaining_s:
                self._countdown = Countdown(remaining_s, self._countdown.text)
                self.update(self._countdown)
        for signal in self.signals.values():
            signal.mark_seen()
        self._live.mark_seen()
        self.presses = []
        # Here and not in `crossing`, where it would hold up the trigger.
        if self._late_s and not self._told_of_lateness:
            self._told_of_lateness = True
            self.tell(
                f"An onset was seen {1000 * self._late_s:.0f} ms late, and its trigger was as "
                "late; the trial's onset time is not. Set latency_ms = 2 for the sensor."
            )

    def pressed(self, press: Pressed) -> None:
        question = self._question
        if question and press.key == "confirm" and question.value is not None:
            self._close_question(press)
            self._deadline = self.now
            return
        self._outputs.store(Responded(press.time, press.key))
        self.presses.append(press)
        if question:
            self._question = after_key(question, press.key)
            self.update(self._question)

    def _close_question(self, press: Pressed) -> None:
        """A value that was chosen counts, even if it was never confirmed."""
        if question := self._question:
            self._question, self.answer = None, question.value
            self._outputs.store(Responded(press.time, press.key, question.text, question.value))

    def flipped(self, attempt: int, mark: str, time: float) -> None:
        if self.book.current and self.book.current.attempt == attempt:
            self.mark(**{mark: time})

    def command(self, name: CommandName, now: float) -> bool:
        """Carry out the operator's command; False if it means nothing in this state."""
        self.now = now
        if name == "skip":
            if self.state not in self.skippable or self._deadline == math.inf:
                return False
            self.fire("timeout")
            return True
        if name == "discard" and not self.book.current:
            return self._discard_previous()
        if name not in self._machine.get_triggers(self.state):
            return False
        if name in ("pause", "discard", "stop"):
            outcome = {"pause": "paused", "discard": "discarded", "stop": "stopped"}[name]
            self.end_trial(outcome, valid=False)
            self.ending = (self.ending or "stopped") if name == "stop" else None
        if name == "pause":
            self._instructed = self.state != "instructions" or bool(self.book.last)
        # Instructions that were cut short, by an alarm perhaps, must still be read.
        again = name == "continue" and self.state == "paused" and not self._instructed
        self.fire("restart" if again else name)
        return True

    def spoil(self, since: float, now: float, outcome: str = "device_fault") -> None:
        """A device or channel failed at `since`: every trial that it touched is due again."""
        self.now = now
        self.end_trial(outcome, valid=False)
        self.book.revoke_since(since, outcome)

    def enter_paused(self) -> None:
        self.show(Instruction("paused"))

    def enter_closing(self) -> None:
        self.ending = self.ending or "completed"
        self.show(Instruction("more_follows" if self.more_follows else "finished"))
        self.timeout(_CLOSING_S)

    def _trial_columns(self) -> dict[str, float]:
        """The bookkeeping that a new trial stores: the adjustable settings that it runs with."""
        values = ((name, getattr(self.settings, name, None)) for name in self.adjustable)
        return {f"setting.{k}": float(v) for k, v in values if isinstance(v, int | float)}

    def _discard_previous(self) -> bool:
        last = self.book.last
        if self.finished or last is None or not last.valid:
            return False
        self.book.revoke(last, "discarded")
        if self.state == "closing":
            self.ending = None
            self.fire("discard")
        return True

    def _enter(self, event: str) -> None:
        self.entered, self._deadline, self._countdown = self.now, math.inf, None
        self._event = event
        self._close_question(Pressed("", self.now))
        self.presses = []
        if self.state in ("closing", "finished"):
            self.end_trial("interrupted", valid=False)
        self._outputs.state_changed(self.state, event)
        if enter := getattr(self, f"enter_{self.state}", None):
            enter()


def _whole_seconds(seconds: float) -> int:
    return math.ceil(round(seconds, 6))
