"""Notice whatever would spoil the recording, and say since when."""

from typing import NamedTuple

from rig.acquisition.block import Block
from rig.acquisition.link import Link
from rig.advice import advice
from rig.recording.recorder import Recorder
from rig.session.observer import DeviceStatus
from rig.session.reporter import Reporter
from rig.session.trigger_watch import TriggerWatch
from rig.triggers.bus import Sent, TriggerBus

_GAP_ALARM_S = 2.0
_AFTER_S = 1e-6
_HARMLESS_SENSOR_GAP_S = 0.05


class Alarm(NamedTuple):
    text: str
    since: float
    device: str = ""
    """The device whose samples are missing, if that is the trouble."""
    channel: str = ""
    """The muscle or electrode that is faulty, if that is the trouble."""


class Watchdog:
    def __init__(
        self,
        links: dict[str, Link],
        bus: TriggerBus | None,
        recorder: Recorder | None,
        reporter: Reporter,
        now: float,
    ) -> None:
        self.display_problem = ""
        self.display_seen = self._box_seen = now
        """When the window, and the trigger box, last showed that they work."""
        self._well = dict.fromkeys(links, now)
        self._links, self._bus, self._recorder, self._reporter = links, bus, recorder, reporter
        self._watches = {
            name: TriggerWatch(now, link.receives_events)
            for name, link in links.items()
            if bus and link.receives_triggers and link.info and link.info.rate
        }
        self._heard = dict.fromkeys(links, now)
        self._alarmed: set[str] = set()
        """Devices whose outage has had its alarm, so that the gap it leaves needs no second."""
        self._gaps: dict[str, tuple[Alarm, float]] = {}

    def sent(self, sent: Sent) -> None:
        self._box_seen = sent.time
        for watch in self._watches.values():
            watch.sent(sent)

    def received(self, block: Block) -> None:
        link = self._links[block.device]
        if block.after_gap and link.last_gap:
            lost_s = (link.last_gap.missing or float("inf")) / block.info.rate
            matters = carries_biosignals(link) or lost_s > _HARMLESS_SENSOR_GAP_S
            if matters and link.name not in self._alarmed:
                self._note_gap(link, link.last_gap.reason, self._heard[link.name], block.arrival)
        self._heard[block.device] = block.arrival
        self._alarmed.discard(block.device)
        if watch := self._watches.get(block.device):
            watch.received(block)

    def alarms(self, now: float) -> dict[str, Alarm]:
        """By what they concern."""
        alarms = {}
        for name, link in self._links.items():
            for notice in link.notices.values():
                self._reporter.warn(f"{link.name}: {notice}")
            if trouble := link.trouble(now):
                alarms[f"device {name}"] = Alarm(
                    f"{name}: {trouble}", self._last_sign_of(link), name
                )
                self._alarmed.add(name)
                if name in self._watches:
                    self._watches[name].restart(now)
                continue
            self._well[name] = now
            for topic, since in link.invalid_since.items():
                if text := link.notices.get(topic):
                    alarms[f"{topic} {name}"] = Alarm(f"{link.name}: {text}", since - 0.2)
            if cable := self._check_triggers(link, now):
                alarms[f"cable {name}"] = cable
            if name in self._gaps and now < self._gaps[name][1]:
                alarms[f"device {name}"] = self._gaps[name][0]
        if self._bus and self._bus.problem:
            alarms["trigger box"] = Alarm(self._bus.problem, self._box_seen + _AFTER_S)
        if self.display_problem:
            since = max(now - 2, self.display_seen + _AFTER_S)
            alarms["display"] = Alarm(self.display_problem, since)
        if self._recorder and (stalled := self._recorder.alarm(now)):
            alarms["disk"] = Alarm(stalled, now)
        if self._recorder and (low := self._recorder.warning(now)):
            self._reporter.warn(low)
        self._reporter.notify("problem")
        for problem in map(str, self._reporter.answers("problem")):
            alarms[problem] = Alarm(problem, now)
        return alarms

    def device_status(self, now: float) -> dict[str, DeviceStatus]:
        return {
            name: DeviceStatus(
                link.samples,
                link.gaps,
                link.problem(now),
                tuple(map(str, link.notices.values())),
                self._watches[name].residual_ms if name in self._watches else None,
                link.impedances_ohm,
            )
            for name, link in self._links.items()
        }

    def _last_sign_of(self, link: Link) -> float:
        """A stream of markers may rightly be silent for ever, so its data tell nothing."""
        return link.last_data if link.info and link.info.rate else self._well[link.name]

    def _check_triggers(self, link: Link, now: float) -> Alarm | None:
        watch, heard = self._watches.get(link.name), self._heard[link.name]
        if watch is None:
            return None
        if self._bus and self._bus.problem:
            watch.restart(now)
        if (since := watch.silent_loss()) is not None:
            self._note_gap(link, "the sync pulses came too soon", since, now)
        if watch.pulses_stopped(heard):
            return Alarm(
                f"{link.name}: the sync pulses no longer reach it. Check the trigger "
                "cable at both ends.",
                watch.last_pulse,
            )
        if missed := watch.missed_event(heard):
            self._reporter.warn(
                f"{link.name} did not receive the trigger {missed.name} (code {missed.code}). "
                "Test the trigger lines "
                + advice("with cortirig check.", "on the Pre-flight page.")
            )
        return None

    def _note_gap(self, link: Link, reason: str, since: float, now: float) -> None:
        text = (
            f"{link.name}: samples were lost ({reason.rstrip('.')}). It is sending "
            "again; if this recurs, check its cable and close other programs."
        )
        self._gaps[link.name] = (Alarm(text, since, link.name), now + _GAP_ALARM_S)


def carries_biosignals(link: Link) -> bool:
    return bool(link.info and any(channel.kind in ("eeg", "emg") for channel in link.info.channels))
