"""Decide when a protocol may run: alarms pause it, and the operator's commands are applied."""

import math

from rig.acquisition.link import Link
from rig.body.stimulator import parse_intensity
from rig.config.channels import split_reference
from rig.errors import ConfigError, suggest
from rig.operator import BEFORE_STOP, OUTPUT_COMMANDS, Command, Notice
from rig.protocol.base import Protocol
from rig.session.adjusting import Adjuster
from rig.session.outputs import OutputGuard
from rig.session.reporter import Reporter
from rig.session.watchdog import Alarm

_CLEAR_FOR_S = 2.0
_REPEAT_ALARM_S = 3.0
_ACCEPTED_CHANNEL_S = 30.0
"""A faulty channel that was accepted raises a new alarm only after it was good for this long."""
_FEWEST_REPEATS = 3
_PAUSED = Notice("pause", "Paused.", "It continues automatically when the cause is fixed.", "info")


class Supervisor:
    """`essential` names the devices without which no trial is worth running."""

    def __init__(
        self,
        protocol: Protocol | None,
        links: dict[str, Link],
        essential: set[str],
        bad_channels: dict[str, list[str]],
        reporter: Reporter,
        outputs: OutputGuard,
    ) -> None:
        self.alarms: dict[str, Alarm] = {}
        self.stop_asked = False
        self.adjuster: Adjuster | None = None
        self._protocol, self._links, self._reporter = protocol, links, reporter
        self._essential, self._outputs = essential, outputs
        self.bad_channels = {device: [*names] for device, names in bad_channels.items()}
        self._accepted: dict[str, float] = {}
        """The alarms that the operator has accepted, and when each lapses unless it goes on."""
        self._told: dict[str, tuple[str, float]] = {}
        self._paused_by_alarm = False
        self._last_alarm = 0.0

    def review(self, alarms: dict[str, Alarm], now: float) -> None:
        """Raise and end alarms, and pause the protocol for them. Call it several times a second."""
        alarms = self._without_accepted(alarms, now)
        for key, alarm in alarms.items():
            told, when = self._told.get(key, ("", now))
            if key not in self.alarms or (alarm.text != told and now - when > _REPEAT_ALARM_S):
                self._told[key] = (alarm.text, now)
                self._reporter.tell(Notice("alarm", alarm.text, kind="alarm"))
        if self.alarms and not alarms:
            self._reporter.tell(Notice("alarm", "The alarm is over.", kind="info"))
        self.alarms = alarms
        if alarms:
            self._outputs.disarm_all("there is an alarm")
        protocol = self._protocol
        if protocol is None or protocol.finished:
            return
        if alarms:
            self._last_alarm = now
            is_channel = all(alarm.channel for alarm in alarms.values())
            since = min(alarm.since for alarm in alarms.values())
            protocol.spoil(since, now, "channel_fault" if is_channel else "device_fault")
            if protocol.command("pause", now):
                self._paused_by_alarm = True
                self._reporter.tell(_PAUSED)
        elif self._paused_by_alarm and now - self._last_alarm >= _CLEAR_FOR_S:
            self._paused_by_alarm = False
            protocol.command("continue", now)

    def _without_accepted(self, alarms: dict[str, Alarm], now: float) -> dict[str, Alarm]:
        for key in list(self._accepted):
            if key in alarms:
                self._accepted[key] = now + _ACCEPTED_CHANNEL_S * bool(alarms[key].channel)
            elif now >= self._accepted[key]:
                del self._accepted[key]
        for key, alarm in alarms.items():
            is_new = key not in self.alarms and key not in self._accepted
            if alarm.channel and is_new and (repeats := self._repeats_at_cap()):
                self._accepted[key] = now + _ACCEPTED_CHANNEL_S
                self._outputs.disarm_all(f"{alarm.channel} is faulty")
                self._reporter.warn(
                    f"{alarm.text} The task continues, because {repeats} trials have been "
                    "repeated for faulty channels already. Pause it to fix the cause."
                )
        return {key: alarm for key, alarm in alarms.items() if key not in self._accepted}

    def _repeats_at_cap(self) -> int:
        """How many trials were repeated for faulty channels, if no more may be. Otherwise 0."""
        if self._protocol is None:
            return 0
        book = self._protocol.book
        repeats = sum(trial.outcome == "channel_fault" for trial in book.attempts)
        return repeats if repeats >= max(_FEWEST_REPEATS, len(book.plan) // 2) else 0

    def has_new_device_trouble(self, now: float) -> bool:
        """Whether a device has failed since the last `review`."""
        return any(
            link.trouble(now) and f"device {name}" not in self._accepted
            for name, link in self._links.items()
        )

    def obey(self, command: Command, now: float) -> None:
        if refusal := self._carry_out(command, now):
            self._reporter.notify("message", refusal)
        elif command == Command("pause", BEFORE_STOP):
            self._reporter.tell(Notice("pause", f"Paused, {BEFORE_STOP}.", kind="info"))
        else:
            words = f"{command.name}: {command.text}" if command.text else command.name
            self._reporter.event("operator", words, time=now)
            self._reporter.notify("obeyed", command)

    def _carry_out(self, command: Command, now: float) -> str:
        """Returns why not."""
        name, protocol = command.name, self._protocol
        if name == "note":
            return ""
        if name == "adjust" and self.adjuster:
            return self.adjuster.obey(command.text)
        if name in ("bad_channel", "good_channel"):
            return self._mark(command.text, is_bad=name == "bad_channel")
        if name == "intensity":
            if (intensity := parse_intensity(command.text)) is None:
                return (
                    f"The intensity {command.text!r} was not recorded. Enter a number, such as 55."
                )
            if protocol:
                protocol._sweeps.intensity = intensity
            return ""
        if name in OUTPUT_COMMANDS:
            trial = protocol.book.current if protocol else None
            return self._outputs.obey(name, command.text.strip(), trial.attempt if trial else 0)
        if name in ("pause", "stop"):
            self._outputs.disarm_all(f"the operator asked to {name}")
        if name == "accept" and self.alarms:
            return self._accept_alarms()
        if name == "continue" and self.alarms:
            return (
                "The task cannot continue during an alarm. Fix the cause, or accept (a) to "
                "continue anyway."
            )
        if name == "pause" and protocol and protocol.state == "paused":
            self._paused_by_alarm = False
            return ""
        self.stop_asked |= name == "stop"
        if name == "continue":
            self._paused_by_alarm = False
        if (protocol and name != "adjust" and protocol.command(name, now)) or name == "stop":
            return ""
        return f"There is nothing to {name} now."

    def _accept_alarms(self) -> str:
        for key, alarm in self.alarms.items():
            if alarm.device in self._essential or key == "display":
                return f"The session cannot continue without the {alarm.device or 'cue window'}."
        for alarm in self.alarms.values():
            self._reporter.warn(f"The operator went on despite an alarm: {alarm.text}")
        self._accepted |= dict.fromkeys(self.alarms, -math.inf)
        return ""

    def _mark(self, reference: str, is_bad: bool) -> str:
        device, channel = split_reference(reference)
        if device not in self._links:
            device, channel = next(iter(self._links), ""), reference
        info = self._links[device].info if device else None
        if info is None:
            return f"There is no channel {reference}. {suggest(reference, ())}"
        try:
            name = info.names[info.index(channel)]
        except ConfigError as error:
            return str(error)
        marked = set(self.bad_channels.pop(device, ()))
        if marked := marked | {name} if is_bad else marked - {name}:
            self.bad_channels[device] = sorted(marked)
        self._reporter.meta({"bad_channels": dict(self.bad_channels)})
        return ""
