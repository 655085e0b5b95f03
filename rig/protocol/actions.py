"""What the methods of a running protocol can do: cues, timeouts, triggers and trials."""

import math
from collections import deque
from typing import Any

import numpy as np

from rig.body.efforts import torque_efforts
from rig.cues.display import Pressed
from rig.cues.values import Countdown, Cue, Instruction, Rating, Tone
from rig.errors import ProtocolError
from rig.protocol.context import Context
from rig.protocol.declaration import ProtocolDeclaration, ProtocolSettings
from rig.protocol.live import LiveSignal
from rig.protocol.trials import Trial, TrialBook
from rig.recording.calibration import Calibration
from rig.recording.entries import IS_DURATION, FedBack, is_time
from rig.triggers.outputs import Refusal

LEAD_IN_S = 3.0
"""Time to get ready, before the first trial and after a pause."""
_NEAR_THRESHOLD = 0.25
_LATE_CROSSING_S = 0.010
_FAILURES_BEFORE_ADVICE = 3


class ProtocolActions(ProtocolDeclaration):
    """The part of `Protocol` that a task's own methods call."""

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        self.settings: Any = settings
        self.signals = context.signals
        self.muscles = context.muscles
        self.live = self._live = context.live
        self.sweeps = self._sweeps = context.sweeps
        self.presses: list[Pressed] = []
        """The participant's, since the protocol last looked."""
        self.answer: int | None = None
        """To the last question that was asked."""
        self._question: Rating | None = None
        self.calibration = context.calibration or {}
        self._maxima = Calibration.model_validate(self.calibration).mvt
        torque = context.signals.get("torque")
        self._specs = context.efforts or torque_efforts(torque.components if torque else ())
        self._seed_of_plan = context.seed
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
        self._told_of_lateness = self._told_of_failing = False
        self._state_times: deque[float] = deque(maxlen=8)
        self._break_after: dict[int, int] = {}
        self.book = TrialBook(self.plan(), self._outputs.store_trial, context.earlier_trials)
        self._machine = self.build_machine()

    def plan(self) -> list[str]:
        """The trials' conditions, in order. Shuffle with `self.random`, so that a resume agrees."""
        return ["trial"] * getattr(self.settings, "trials", 0)

    def result(self) -> dict[str, Any] | None:
        """Override this to return a dictionary of results, which is stored in the recording."""
        return None

    @property
    def state(self) -> str:
        """The name of the current state."""
        return self._machine.state

    @property
    def elapsed_s(self) -> float:
        """The seconds since the current state was entered."""
        return self.now - self.entered

    def fire(self, event: str) -> None:
        """Change the state, as `transitions` defines it for an event.

        Args:
            event: The event's name.
        """
        if event not in self._machine.get_triggers(self.state):
            raise ProtocolError(
                f"{self.name}: the event {event!r} was fired in the state {self.state!r}, which "
                "has no transition for it. Add one to `transitions`."
            )
        self._machine.events[event].trigger(self._machine)

    def timeout(self, seconds: float) -> None:
        """Fire the event "timeout" later, unless the state is left first.

        Args:
            seconds: How long to wait.
        """
        self._deadline = self.now + seconds

    def countdown(self, seconds: float, text: str = "rest", trigger: str | None = None) -> None:
        """Start a timeout, and show the remaining time to the participant.

        Args:
            seconds: How long to wait.
            text: The caption, as the key of a text or as the words themselves.
            trigger: A name from `triggers`, which is sent when the cue appears.
        """
        self.timeout(seconds)
        self._countdown = Countdown(whole_seconds(seconds), text)
        self.show(self._countdown, trigger)

    def instruct(self, text: str) -> None:
        """Show the instructions, with a timeout of `instructions_s`.

        Args:
            text: The key of a text, or the words themselves.
        """
        self.show(Instruction(text))
        self.timeout(self.settings.instructions_s)

    def ask(self, question: Rating, within_s: float = 30.0) -> None:
        """Show a rating scale. "timeout" fires when the participant confirms an answer.

        The answer is then in `answer`.

        Args:
            question: The question and its scale.
            within_s: The longest time to wait for an answer.
        """
        self.show(question)
        self.timeout(within_s)
        self._question, self.answer = question, None

    def rest_left_s(self, rest_s: float) -> float:
        """Return the remaining seconds of a rest that began when the last trial ended.

        Args:
            rest_s: The whole length of the rest. Pauses count as rest.
        """
        last = self.book.last
        if last is None or last.stop is None:
            return LEAD_IN_S
        least_s = LEAD_IN_S if self._event in ("continue", "discard") else 0.0
        return max(rest_s - (self.now - last.stop), least_s)

    def break_due(self, done: int, block_trials: int) -> bool:
        """Whether a block has just ended, and its break has not been taken yet.

        Args:
            done: The number of valid trials so far.
            block_trials: The number of trials in a block.
        """
        last = self.book.last
        if not (last and last.valid and done and done % block_trials == 0):
            return False
        # A block's last trial may be discarded and repeated after its break.
        return self._break_after.setdefault(done, last.attempt) == last.attempt

    def show(self, cue: Cue, trigger: str | None = None, mark: str | None = None) -> None:
        """Show or play a new cue.

        Args:
            cue: The cue, from `rig.cues.values` or of your own class.
            trigger: A name from `triggers`, which is sent when the cue appears.
            mark: A column of the current trial, which gets the time at which the cue appeared.
        """
        self._outputs.show(cue, trigger, mark)

    def update(self, cue: Cue) -> None:
        """Move the live parts of the cue that is on the screen.

        Args:
            cue: The same kind of cue, with new values.
        """
        self._outputs.update(cue)

    def tone(self, trigger: str | None = None) -> None:
        """Play the standard tone.

        Args:
            trigger: A name from `triggers`, which is sent when the tone starts.
        """
        self.show(Tone(), trigger)

    def trigger(self, name: str) -> None:
        """Send a trigger now.

        Args:
            name: A name from `triggers`.
        """
        self._outputs.trigger(name)

    def expect_trigger(self) -> None:
        """Keep sync pulses off the lines for a moment, so that none can delay a trigger."""
        self._outputs.expect_trigger()

    def reward(self, refractory_s: float = 2.0) -> bool:
        """Send one pulse on the rig's reward line.

        Args:
            refractory_s: The shortest time since the previous reward.

        Returns:
            Whether it was sent. It is not sent during a pause or an alarm, too soon after the last
            one, or if the rig has no `reward_bit`.
        """
        return self._outputs.reward(refractory_s)

    def pulse(self, output: str) -> bool:
        """Send one pulse on the rig's [outputs.NAME] now, if the output's rules allow it.

        Args:
            output: The output's name in the rig file.

        Returns:
            Whether it was sent. Every call is recorded, and a refused pulse is never sent later.
        """
        return self._outputs.pulse(output)

    def pulse_refusal(self, output: str) -> Refusal:
        """Return the reason that `pulse` would be refused now.

        Args:
            output: The output's name in the rig file.

        Returns:
            A word such as "disarmed" or "interval", or "" if a pulse would be sent.
        """
        return self._outputs.pulse_refusal(output)

    def store_feedback(self, value: float, shown: float, reward: bool, **columns: Any) -> None:
        """Add a row to the recording's `feedback`.

        Args:
            value: The measured value.
            shown: The value that the participant saw.
            reward: Whether a reward was given.
            **columns: Further columns of your own.
        """
        columns["attempt"] = self.book.current.attempt if self.book.current else 0
        self._outputs.store(FedBack(self.now, float(value), float(shown), bool(reward), columns))

    def keep_result(self) -> None:
        """Store `result` now, so that a resume finds it even after a crash."""
        self._outputs.store_result(self.result())

    def tell(self, text: str) -> None:
        """Show a message to the operator.

        Args:
            text: The message.
        """
        self._outputs.tell(text)

    def mvt_nm(self, direction: str = "shoulder_abduction") -> float:
        """Return the calibrated maximum of an effort, in Nm, or in N for a force.

        Args:
            direction: The effort's name.
        """
        return self._maxima[direction]

    def crossing(self, signal: LiveSignal, values: np.ndarray, threshold: float) -> float | None:
        """Find when the newest samples first exceeded a threshold.

        Args:
            signal: The live signal that the values come from.
            values: One value for each sample of `signal.fresh`, (samples,).
            threshold: A positive threshold, in the unit of `values`.

        Returns:
            The time in seconds, or None if no value exceeded it.
        """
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
        """Begin the next trial of the plan.

        Args:
            condition: If given, begin an unplanned trial of this condition instead.
        """
        return self.book.begin(self.now, condition, self._trial_columns())

    def mark(self, **values: float) -> None:
        """Add columns to the current trial.

        Args:
            **values: The values, by column name. End the name of a time point in `_time`, and the
                name of a duration in `_s`.
        """
        durations = (key for key, value in values.items() if self._is_duration(key, value))
        self.book.mark(**values, **{f"{key}{IS_DURATION}": 1.0 for key in durations})

    def end_trial(self, outcome: str = "completed", valid: bool = True) -> None:
        """End the current trial.

        Args:
            outcome: A word for the trials table, such as "completed" or "too_early".
            valid: Whether it counts. A trial that is not valid stays in the file, and is repeated.
        """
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
        else:
            self._advise_if_failing()
        return self.ending is not None

    def finish(self, ending: str = "completed") -> None:
        """End the session.

        Args:
            ending: "completed", or "gave_up" if the task could not be finished.
        """
        self.ending = ending
        self.fire("finish")

    def _is_duration(self, key: str, value: float) -> bool:
        """Whether a column that is named like a moment, such as endurance_time, is a duration."""
        if not (is_time(key) and (trial := self.book.current)):
            return False
        marked = (time for name, time in trial.values.items() if is_time(name))
        moments = {self.now, trial.start, *self._state_times, *marked}
        return value not in moments and any(value == b - a for a in moments for b in moments)

    def _trial_columns(self) -> dict[str, float]:
        """The bookkeeping that a new trial stores: the adjustable settings that it runs with."""
        values = ((name, getattr(self.settings, name, None)) for name in self.adjustable)
        return {f"setting.{k}": float(v) for k, v in values if isinstance(v, int | float)}

    def _advise_if_failing(self) -> None:
        """Tell the operator while there is still time to make the task easier."""
        latest = self.book.attempts[-_FAILURES_BEFORE_ADVICE:]
        is_failing = self.book.failures >= _FAILURES_BEFORE_ADVICE and all(
            trial.outcome in ("not_reached", "off_target") for trial in latest
        )
        easier = [name for name in self.adjustable if name.startswith(("target", "tolerance"))]
        can_ease = any(hasattr(self.settings, name) for name in easier)
        if is_failing and can_ease and not self._told_of_failing:
            self._told_of_failing = True
            self.tell(
                f"The last {len(latest)} attempts missed the target. You can pause, and then "
                "modify the settings (m) to change the target or its tolerance."
            )


def whole_seconds(seconds: float) -> int:
    """As a countdown shows them."""
    return math.ceil(round(seconds, 6))
