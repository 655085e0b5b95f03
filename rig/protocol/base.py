"""The base of every protocol, and how the session drives it: time, keys and commands."""

import math

import numpy as np

from rig.cues.display import Pressed
from rig.cues.values import Countdown, Instruction
from rig.operator import CommandName
from rig.protocol.actions import LEAD_IN_S, ProtocolActions, whole_seconds
from rig.protocol.context import Context
from rig.protocol.declaration import BUILT_IN_STATES, ProtocolSettings, TrialSettings
from rig.protocol.responses import after_key
from rig.recording.entries import Responded

__all__ = ["BUILT_IN_STATES", "LEAD_IN_S", "Protocol", "ProtocolSettings", "TrialSettings"]

# Long enough for a fault in the last trial to be noticed, so that the trial is repeated.
_CLOSING_S = 3.0
_NEVER_IN_A_PLAN = {"rest_s", "tolerance", "tolerance_mvt"}


class Protocol(ProtocolActions):
    """The base class of a task. List `transitions`, and write methods for its states.

    `enter_STATE` runs when a state is entered. `during_STATE` runs whenever time passes or new
    samples arrive. A protocol never sleeps, draws or opens a port. Pausing, discarding and stopping
    are built in.

    Args:
        settings: The protocol's settings.
        context: The signals, the calibration and the outputs. The session provides both arguments.
    """

    def __init__(self, settings: ProtocolSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._machine.after_state_change = lambda data: self._enter(data.event.name)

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
            remaining_s = whole_seconds(self._deadline - now)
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

    def change_settings(self, settings: ProtocolSettings) -> int:
        """Go on with the operator's new settings. Returns how many trials were added."""
        changed = {name for name, value in settings if getattr(self.settings, name) != value}
        self.settings = settings
        self.book.forget_failures()
        if changed <= _NEVER_IN_A_PLAN:
            return 0
        # From the seed again, so that a resume finds the same plan.
        random, self.random = self.random, np.random.default_rng(self._seed_of_plan)
        wanted, self.random = self.plan(), random
        return self.book.replan(wanted, len(self.book.plan))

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
        self._state_times.append(self.now)
        self._close_question(Pressed("", self.now))
        self.presses = []
        if self.state in ("closing", "finished"):
            self.end_trial("interrupted", valid=False)
        self._outputs.state_changed(self.state, event)
        if enter := getattr(self, f"enter_{self.state}", None):
            enter()
