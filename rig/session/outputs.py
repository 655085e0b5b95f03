"""The one owner of every trigger line that acts on the participant.

Every pulse of a session passes through `OutputGuard.pulse`, which applies all the rules and
records the outcome. Nothing is ever queued: a pulse is sent when it is asked for, or never.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from rig.config.outputs import OutputConfig
from rig.errors import ProtocolError, suggest
from rig.operator import Notice
from rig.recording.entries import OutputArmed, OutputDeclared, Pulsed
from rig.recording.log import SessionLog
from rig.session.reporter import Reporter
from rig.triggers.bus import TriggerBus
from rig.triggers.outputs import REFUSALS, REWARD, OutputStatus, Refusal

SHORTEST_REFRACTORY_S = 0.1


@dataclass
class _Line:
    mask: int
    limits: OutputConfig | None
    """None for the reward line, which needs no arming and has no cap."""
    free_at: float = -math.inf
    armed: bool = False
    sent: int = 0
    refused: int = 0
    told: Refusal = ""
    """The refusal that the operator has been told of since the output was last armed."""


class OutputGuard:
    """Call it from the session's thread only.

    Args:
        bus: The trigger box, whose rig names the outputs. Without one, every pulse is refused.
        now: The host clock.
        reporter: Gets the record of each pulse, and the messages for the operator.
        obstacle: Says why the session as a whole must not pulse the named output now.
        earlier: The parts before a resume, whose pulses count towards the caps.
    """

    def __init__(
        self,
        bus: TriggerBus | None,
        now: Callable[[], float],
        reporter: Reporter,
        obstacle: Callable[[str], Refusal] = lambda name: "",
        earlier: SessionLog | None = None,
    ) -> None:
        self._bus, self._now, self._reporter, self._obstacle = bus, now, reporter, obstacle
        self._lines: dict[str, _Line] = {}
        for name, mask in bus.rig.output_masks.items() if bus else ():
            assert bus
            line = self._lines[name] = _Line(mask, bus.rig.outputs.get(name))
            if limits := line.limits:
                # The run before this one may have sent a pulse a moment ago.
                line.free_at = now() + limits.min_interval_s
                line.sent = pulses_so_far(earlier or SessionLog(), name)
                reporter.log(
                    OutputDeclared(name, limits.bit, limits.min_interval_s, limits.max_pulses)
                )

    def refusal(self, name: str) -> Refusal:
        """Why a pulse would be refused now, or "" if it would be sent."""
        line = self._lines.get(name)
        if line is None or self._bus is None:
            return "no_line"
        if line.limits and line.sent >= line.limits.max_pulses:
            return "cap"
        obstacle = self._obstacle(name)
        if obstacle in ("paused", "alarm"):
            return obstacle
        if line.limits and not line.armed:
            return "disarmed"
        if self._now() < line.free_at:
            return "interval"
        return obstacle or ("trigger_box" if self._bus.problem else "")

    def reward(self, refractory_s: float, attempt: int) -> Refusal:
        """Pulse the reward line, and then refuse it for `refractory_s`."""
        if not refractory_s >= SHORTEST_REFRACTORY_S:
            raise ProtocolError(
                f"A reward was given a refractory time of {refractory_s} s.",
                remedy=f"Give at least {SHORTEST_REFRACTORY_S} s.",
            )
        return self._pulse(REWARD, attempt, False, refractory_s)

    def pulse(self, name: str, attempt: int, is_test: bool = False) -> Refusal:
        """Send one pulse on a named output. Returns why it was refused, or "" once it is over."""
        if name == REWARD:
            raise ProtocolError("The reward line is not a named output.", remedy="Call reward().")
        return self._pulse(name, attempt, is_test, 0.0)

    def obey(self, command: str, name: str, attempt: int) -> str:
        """Carry out arm_output, disarm_output or test_pulse. Returns why not, as a sentence."""
        named = [key for key, line in self._lines.items() if line.limits]
        if command == "disarm_output" and not name:
            self.disarm_all("the operator asked")
            return ""
        name = name or (named[0] if len(named) == 1 else "")
        if name not in named:
            if not named:
                return "The rig file has no [outputs.NAME] table."
            return f"Name one of the rig's outputs. {suggest(name, named)}"
        if command == "disarm_output":
            self._disarm(name, "the operator asked")
            return ""
        if command == "arm_output":
            return self._arm(name)
        refusal = self.pulse(name, attempt, is_test=True)
        return refusal and f"No test pulse was sent on {name}: {REFUSALS[refusal]}."

    def disarm_all(self, reason: str) -> None:
        for name in self._lines:
            self._disarm(name, reason)

    def status(self, used: Collection[str] = ()) -> tuple[OutputStatus, ...]:
        return tuple(
            OutputStatus(
                name=name,
                armed=line.armed,
                sent=line.sent,
                refused=line.refused,
                max_pulses=line.limits.max_pulses,
                min_interval_s=line.limits.min_interval_s,
                is_used=name in used,
            )
            for name, line in self._lines.items()
            if line.limits
        )

    def _pulse(self, name: str, attempt: int, is_test: bool, refractory_s: float) -> Refusal:
        refusal, bus, line = self.refusal(name), self._bus, self._lines.get(name)
        if bus and line and not refusal:
            # A pause may have been asked for during the few milliseconds of waiting.
            refusal = self.refusal(name) if bus.wait_until_free() else "trigger_box"
        time, width_s = self._now(), math.nan
        if bus and line and not refusal:
            time, width_s = bus.pulse(line.mask, name)
            # A write that failed may still have reached the line, so it counts either way.
            line.sent += 1
            line.free_at = self._now() + (
                line.limits.min_interval_s if line.limits else refractory_s
            )
            refusal = "lost" if math.isnan(width_s) else ""
            if self.refusal(name) == "cap":
                self._disarm(name, REFUSALS["cap"])
        width_ms = None if refusal else 1000 * width_s
        self._reporter.log(
            Pulsed(
                time=time,
                output=name,
                sent=not refusal,
                reason=refusal,
                test=is_test,
                attempt=attempt,
                width_ms=width_ms,
            )
        )
        if refusal:
            self._report_refusal(name, refusal, is_test)
        return refusal

    def _report_refusal(self, name: str, refusal: Refusal, is_test: bool) -> None:
        if (line := self._lines.get(name)) is None:
            self._reporter.warn(missing_line_text(name))
            return
        line.refused += 1
        if refusal in ("cap", "disarmed") and line.told != refusal and not is_test:
            line.told = refusal
            text = f"The protocol asked for a pulse on {name}, but {REFUSALS[refusal]}."
            self._reporter.tell(Notice("output", text))

    def _arm(self, name: str) -> str:
        line = self._lines[name]
        if (refusal := self.refusal(name)) in ("cap", "paused", "alarm"):
            return f"{name} was not armed: {REFUSALS[refusal]}."
        if not line.armed:
            line.armed, line.told = True, ""
            self._reporter.log(OutputArmed(self._now(), name, True, "the operator asked"))
            self._reporter.tell(Notice("output", f"The output {name} is ARMED.", kind="info"))
        return ""

    def _disarm(self, name: str, reason: str) -> None:
        if self._lines[name].armed:
            self._lines[name].armed = False
            self._reporter.log(OutputArmed(self._now(), name, False, reason))
            text = f"The output {name} is disarmed: {reason}."
            self._reporter.tell(Notice("output", text, kind="info"))


def missing_line_text(name: str) -> str:
    """What the operator reads when a protocol pulses an output that the rig does not have."""
    if name == REWARD:
        return "The protocol calls reward(), but the rig has no reward_bit, so no pulse is sent."
    return f"The protocol pulses {name}, but the rig has no [outputs.{name}], so no pulse is sent."


def pulses_so_far(log: SessionLog, name: str) -> int:
    """How many pulses of a named output count towards its cap when a session is resumed.

    A crash can lose the last moment of the journal. So a part that was cut off counts one pulse
    more than it recorded if the output had been armed in it.
    """
    count = 0
    for part in log.parts:
        own = [e for e in part.entries if isinstance(e, Pulsed | OutputArmed) and e.output == name]
        count += sum(isinstance(e, Pulsed) and (e.sent or e.reason == "lost") for e in own)
        was_armed = any(isinstance(entry, OutputArmed) for entry in own)
        count += was_armed and part.ending == "interrupted"
    return count
