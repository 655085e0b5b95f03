"""The session's own thread: take what has come, move the protocol on, and keep watch."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from rig.acquisition.block import Block
from rig.acquisition.devices import Acquisition
from rig.cues.display import CueReport, Display, DisplayState, Shown
from rig.errors import ProtocolError
from rig.operator import Command, Notice
from rig.protocol.base import BUILT_IN_STATES, Protocol
from rig.protocol.outputs import outputs_used
from rig.protocol.trials import INTERRUPTIONS
from rig.recording.entries import CleanCounted, Planned, SyncSent
from rig.recording.recorder import Recorder
from rig.session.channel_watch import ChannelWatch
from rig.session.observer import Status
from rig.session.outputs import OutputGuard
from rig.session.plan import SessionPlan
from rig.session.reporter import Reporter
from rig.session.runner import ProtocolRunner
from rig.session.supervisor import Supervisor
from rig.session.sweeps import SweepCollector
from rig.session.watchdog import Watchdog, carries_biosignals
from rig.session.watched_calls import Call, StuckError, place_in_protocol, watched
from rig.streams import StreamInfo
from rig.triggers.bus import Sent, TriggerBus
from rig.triggers.outputs import Refusal

_WATCH_EVERY_S = 0.1
_DRAIN_S = 0.3
"""Recorded after the end, so that the last trigger has come back from every device."""
_LATE_DEVICE_S = 2.0
_PROTOCOL_TIMEOUT_S = 30.0
_OLDEST_SAMPLES_S = 0.5
"""No output is pulsed on older samples. It is twice the longest block of a supported device."""
_FOR_THE_PROTOCOL = Block | CueReport
_T = TypeVar("_T")


class Loop:
    """Built once every device is streaming. `commands` may be appended to from anywhere."""

    def __init__(
        self,
        *,
        plan: SessionPlan,
        acquisition: Acquisition,
        display: Display | None,
        bus: TriggerBus | None,
        recorder: Recorder | None,
        reporter: Reporter,
        commands: deque[Command],
    ) -> None:
        self._plan, self._acquisition, self._bus = plan, acquisition, bus
        self._recorder, self._reporter, self._commands = recorder, reporter, commands
        self._runtime, self._links = acquisition.runtime, acquisition.links
        self._began = self._runtime.now()
        self._watchdog = Watchdog(self._links, bus, recorder, reporter, self._began)
        self._outputs = OutputGuard(bus, self._runtime.now, reporter, self._obstacle, plan.earlier)
        self._outputs_used = (
            outputs_used(plan.protocol, plan.settings) if plan.protocol and plan.settings else []
        )
        self.runner = (
            ProtocolRunner(self._runtime, display, bus, reporter, self._outputs)
            if display
            else None
        )
        self._supervisor = Supervisor(None, self._links, set(), {}, reporter, self._outputs)
        self._channels: ChannelWatch | None = None
        self._gap_is_unjudged = False
        self._watch_at = self._began
        self._watches = 0
        self._failed = self._stalled = self._protocol_stalled = False
        self._last_status: Status | None = None
        self.result: object = None
        """The protocol's, once it has ended."""
        self.stop_asked = any(command.name == "stop" for command in commands.copy())
        """Set from any thread, for a stop that cannot wait for its turn behind a stuck protocol."""

    def on_sent(self, sent: Sent) -> None:
        self._watchdog.sent(sent)
        if sent.is_sync:
            self._reporter.log(SyncSent(sent.time))
        else:
            self._reporter.event("protocol", sent.name, sent.code, sent.time)
            if self.runner and self.runner.sweeps:
                self.runner.sweeps.sent(sent.name, sent.time)

    def on_unsent(self, event: Sent) -> None:
        self._reporter.event("protocol", event.name, event.code, event.time)
        self._reporter.warn(
            "Some events sent no trigger. Their times come from the computer's clock."
        )

    def run(self) -> str:
        """Returns how it ended."""
        plan, reporter = self._plan, self._reporter
        layouts = {name: link.info for name, link in self._links.items() if link.info}
        meta = plan.meta.model_copy(deep=True)  # The target is read from the original.
        reporter.notify("started", plan.path if self._recorder else None, meta)
        for name, info in layouts.items():
            reporter.notify("stream", name, info)
        reporter.notify("problem")
        reporter.flush()
        self._run_watched(lambda: watched(self, self._start, layouts))
        self._run_watched(self._play)
        protocol = self.runner.protocol if self.runner else None
        if protocol:
            self._keep_result(protocol)
            self._drain()
        if self._failed:
            return "failed"
        if protocol:
            return str(protocol.ending or "completed")
        return "stopped" if self._supervisor.stop_asked else "completed"

    def _run_watched(self, work: Callable[[], _T]) -> _T:
        try:
            return self._reporter.run_watched(work, self._gives_up, self._note_stall)
        except StuckError as stuck:
            where = place_in_protocol(stuck.call.stack())
            stuck.call.interrupt()
            raise ProtocolError(f"{where}: the protocol never returned.") from None

    def _gives_up(self, call: Call) -> bool:
        """Called while the protocol is stuck, and so in place of the watch."""
        if not call.was_slow:
            text = f"The protocol is not answering ({place_in_protocol(call.stack())})."
            notice = Notice(
                "alarm", text, "The recording continues. Wait, or stop the session.", "alarm"
            )
            if self._runtime.is_virtual:
                # The file follows from the seed, however long the computer takes over it.
                self._reporter.notify("notice", notice)
            else:
                self._reporter.tell(notice)
                self._protocol_stalled = True
            if self._last_status:
                self._reporter.notify("status", replace(self._last_status, alarms=(str(notice),)))
            self._reporter.flush()
            return False
        return self.stop_asked or call.lasted_s > _PROTOCOL_TIMEOUT_S

    def _note_stall(self) -> None:
        self._stalled = True

    def _keep_result(self, protocol: Protocol) -> None:
        self.stop_asked = False  # A stopped session still waits for its result.
        try:
            result: object = self._run_watched(lambda: watched(self, protocol.result))
        except (Exception, SystemExit) as error:
            self._reporter.warn(f"The protocol's result() failed, so none is stored: {error!r}")
            return
        if result is not None and not isinstance(result, dict):
            self._reporter.warn(
                'The protocol\'s result() is not a dict. It is stored under "value".'
            )
            result = {"value": result}
        self.result = result
        self._reporter.meta({"result": result})

    def _play(self) -> None:
        while not self._is_over():
            try:
                self._step()
            except KeyboardInterrupt:
                self._commands.append(Command("stop"))

    def _start(self, layouts: dict[str, StreamInfo]) -> None:
        plan, runner = self._plan, self.runner
        essential = {name for name, link in self._links.items() if carries_biosignals(link)}
        if runner and plan.protocol and plan.settings:
            earlier = (
                plan.earlier.trials(),
                (plan.earlier.entries(Planned) or [Planned(0)])[-1].trials,
            )
            if request := plan.protocol.sweep_request(plan.settings):
                event = request.resolve(plan.rig, plan.protocol.triggers, plan.protocol.name)
                runner.sweeps = SweepCollector(request, event, plan.rig, plan.meta, layouts)
            runner.start(plan.protocol, plan.settings, plan.meta, layouts, *earlier)
            essential |= runner.devices
            counted = plan.earlier.entries(CleanCounted)
            self._channels = ChannelWatch(
                plan.meta, layouts, runner.channels_read, self._reporter.log, counted
            )
        self._supervisor = Supervisor(
            runner.protocol if runner else None,
            self._links,
            essential,
            plan.meta.bad_channels,
            self._reporter,
            self._outputs,
        )
        self._supervisor.adjuster = runner.adjuster if runner else None

    def _obstacle(self, output: str) -> Refusal:
        """Why no pulse may be sent now. Commands and faults count before they are dealt with."""
        runner, now, waiting = self.runner, self._runtime.now(), self._commands.copy()
        if (
            self._supervisor.stop_asked
            or any(command.name in ("pause", "stop") for command in waiting)
            or (runner and runner.protocol.state in BUILT_IN_STATES)
        ):
            return "paused"
        if (
            self._supervisor.alarms
            or self._gap_is_unjudged
            or self._protocol_stalled
            or self._watchdog.display_problem
            or self._supervisor.has_new_device_trouble(now)
        ):
            return "alarm"
        if output in self._plan.rig.outputs and any(
            command.name == "disarm_output" and command.text in ("", output) for command in waiting
        ):
            return "disarmed"
        return "stale" if runner and now - runner.sampled_time > _OLDEST_SAMPLES_S else ""

    def _is_over(self) -> bool:
        if self.runner:
            return self.runner.protocol.finished
        if self._supervisor.stop_asked or self._failed:
            return True
        seconds, elapsed_s = self._plan.seconds or 0.0, self._runtime.now() - self._began
        full = [
            link.samples >= round(link.limit_s * link.info.rate)
            for link in self._links.values()
            if link.info and link.info.rate
        ]
        return elapsed_s >= seconds + _LATE_DEVICE_S or (
            all(full) if full else elapsed_s >= seconds
        )

    def _step(self) -> None:
        runner, bus = self.runner, self._bus
        due = min(
            self._watch_at,
            bus.next_due if bus else math.inf,
            -math.inf if self._channels and self._channels.is_due else math.inf,
            min(runner.next_due, runner.features_due) if runner else math.inf,
        )
        watched(self, self._advance, self._acquisition.poll(due - self._runtime.now()))
        self._reporter.deliver()

    def _advance(self, items: list[object]) -> None:
        runner, bus, blocks = self.runner, self._bus, []
        if self._stalled and runner and runner.protocol.book.current:
            # The cue stood still while an observer was waited for.
            runner.protocol.command("discard", self._runtime.now())
        if self._protocol_stalled and runner:
            self._outputs.disarm_all("the protocol did not answer")
            # Not repeated, since a protocol that is slow in every trial would never end.
            self._reporter.warn(
                "The protocol answers again. Its cue stood still until "
                f"{self._runtime.now() - self._began:.0f} s; check any trial that was under way."
            )
        self._stalled = self._protocol_stalled = False
        for item in items:
            if isinstance(item, Block):
                item.raw.setflags(write=False)  # The journal may not have it yet.
                blocks.append(item)
                if item.after_gap:
                    self._outputs.disarm_all(f"{item.device} lost samples")
                    self._gap_is_unjudged, self._watch_at = True, -math.inf
            elif isinstance(item, Shown):
                self._watchdog.display_seen = item.time
            if isinstance(item, Command):
                self._commands.append(item)
            elif isinstance(item, DisplayState):
                self._watchdog.display_problem = item.problem
                if runner:
                    runner.forget_unshown()
            elif runner and isinstance(item, _FOR_THE_PROTOCOL):
                runner.take(item)
        # The protocol and the trigger lines come first; everything below can wait.
        if runner:
            runner.tick()
        if bus:
            bus.tick()
        if runner:
            runner.compute()
        for block in blocks:
            self._watchdog.received(block)
            self._reporter.notify("samples", block)
            if self._channels:
                self._channels.take(block)
        if self._channels and runner:
            self._channels.step(runner.protocol.book.attempts)
        now = self._runtime.now()
        while self._commands:
            self._supervisor.obey(self._commands.popleft(), now)
        if now >= self._watch_at:
            self._watch(now)

    def _watch(self, now: float) -> None:
        self._watch_at = now + _WATCH_EVERY_S
        alarms = self._watchdog.alarms(now)
        if self._channels and self.runner:
            book = self.runner.protocol.book
            for name, link in self._links.items():
                if link.trouble(now) or link.invalid_since:
                    self._channels.forget(name)
            alarms |= self._channels.alarms(self._supervisor.bad_channels)
            alarms = self._channels.reaching_back(alarms, book.attempts[book.inherited :])
        self._supervisor.review(alarms, now)
        self._gap_is_unjudged = False
        if self._recorder and (reason := self._recorder.reason_to_stop()):
            self._reporter.warn(f"{reason} The session was stopped; free some space and resume it.")
            self._failed = True
            if self.runner:
                self.runner.protocol.command("stop", now)
        self._watches += 1
        if self._watches % 2:
            self._last_status = self._status(now)
            self._reporter.notify("status", self._last_status)

    def _drain(self) -> None:
        end = self._runtime.now() + _DRAIN_S
        if self._bus:
            self._bus.sends_sync = False
        while (now := self._runtime.now()) < end:
            self._runtime.sleep(min(end, self._bus.next_due if self._bus else end) - now)
            if self._bus:
                self._bus.tick()
        self._reporter.notify("status", self._status(now))

    def _status(self, now: float) -> Status:
        elapsed_s, duration_s = now - self._began, self._plan.duration_s
        state, done, planned = "recording", 0, 0
        discarded: list[str | None] = []
        clean, alarms = None, self._supervisor.alarms.values()
        if self.runner:
            duration_s = self.runner.protocol.duration_s(self.runner.protocol.settings)
            book, state = self.runner.protocol.book, self.runner.protocol.state
            done, planned = (
                sum(trial.number <= len(book.plan) for trial in book.valid),
                len(book.plan),
            )
            discarded = [t.outcome for t in book.attempts if not t.valid and t.stop is not None]
            done = done if planned else len(book.valid)
            if self._channels:
                marked = self._supervisor.bad_channels
                clean = self._channels.clean_seconds(book.attempts, book.inherited, marked, now)
        remaining_s = None
        if duration_s is not None:
            remaining_s = duration_s * (1 - done / planned) if planned else duration_s - elapsed_s
        return Status(
            elapsed_s=elapsed_s,
            state=state,
            trials_done=done,
            trials_discarded=len(discarded),
            trials_failed=sum(outcome not in INTERRUPTIONS for outcome in discarded),
            takes_responses=bool(self.runner and self.runner.takes_responses),
            trials_planned=planned,
            remaining_s=remaining_s and max(remaining_s, 0.0),
            alarms=tuple(alarm.text for alarm in alarms),
            devices=self._watchdog.device_status(now),
            disk_free_bytes=self._recorder.free_bytes if self._recorder else None,
            sweeps=sweeps.status if (sweeps := self.runner and self.runner.sweeps) else None,
            outputs=self._outputs.status(self._outputs_used),
            clean=clean,
            adjustable=self.runner.adjuster.values if self.runner else {},
            faulty_channels=tuple(alarm.channel for alarm in alarms if alarm.channel),
        )
