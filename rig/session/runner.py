"""Run one protocol: give it signals, and pass on its cues, triggers, pulses and trials."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rig.acquisition.block import Block
from rig.body.efforts import known_efforts
from rig.body.signals import SignalSpec
from rig.cues.display import CueFailed, CueReport, Display, Focus, Pressed, Shown, Snapshot
from rig.cues.own import as_sent
from rig.cues.values import Cue, Drawn, Heard
from rig.devices.runtime import Runtime
from rig.dsp.signal_map import SignalMap
from rig.errors import ProtocolError, suggest
from rig.operator import Notice
from rig.protocol.adjusting import adjustable_settings
from rig.protocol.base import BUILT_IN_STATES, Protocol, ProtocolSettings
from rig.protocol.context import Context
from rig.protocol.features.live import LiveFeatures
from rig.protocol.features.sources import Sources
from rig.protocol.live import LiveSignal, MappedSignal, SignalTable
from rig.protocol.needs import muscles_read, signals_read
from rig.protocol.participant_io import takes_responses
from rig.protocol.sample_clock import SampleClock
from rig.protocol.trials import Trial
from rig.recording.entries import CueAsked, Dropped, Flipped, JournalEntry, Planned, StateChanged
from rig.recording.meta import Meta
from rig.session.adjusting import Adjuster
from rig.session.outputs import OutputGuard
from rig.session.reporter import Reporter
from rig.session.sweeps import SweepCollector
from rig.streams import StreamInfo
from rig.triggers.bus import TriggerBus
from rig.triggers.outputs import Refusal

_FRAME_S = 1 / 60
_IDLE_TICK_S = 0.1
_UPDATE_EVERY_S = 0.012
_FLIP_TIMEOUT_S = 1.0
_FEATURES_WAIT_S = 0.05
"""For a flip whose trigger they could hold up."""
_KEYBOARD_LOST = Notice(
    "keyboard",
    "The cue window has lost the keyboard focus. The console passes the participant's buttons "
    "on, but in any other program they are lost.",
    "Click on the cue window, or keep the console in front.",
)
_KEYBOARD_BACK = Notice("keyboard", "The cue window has the keyboard focus again.", kind="info")


class _Awaited(NamedTuple):
    requested: float
    trigger: str | None
    mark: str | None
    attempt: int | None


class ProtocolRunner:
    """The `Outputs` of one protocol."""

    def __init__(
        self,
        runtime: Runtime,
        display: Display,
        bus: TriggerBus | None,
        reporter: Reporter,
        outputs: OutputGuard,
    ) -> None:
        self._runtime, self._display, self._bus, self._reporter = runtime, display, bus, reporter
        self._feeds: dict[str, list[MappedSignal]] = {}
        self._awaited: dict[int, _Awaited] = {}
        self._cues = self._on_screen = 0
        self._pending: Cue | None = None
        self._updated = self._ticked = -math.inf
        self._fresh = False
        self._outputs = outputs
        self.takes_responses = False
        self.sweeps: SweepCollector | None = None
        """Set before `start`, for a protocol that asks for sweeps."""
        self._clocks: dict[str, SampleClock] = {}

    def start(
        self,
        cls: type[Protocol],
        settings: ProtocolSettings,
        meta: Meta,
        layouts: Mapping[str, StreamInfo],
        earlier: list[Trial],
        planned_before: int = 0,
    ) -> None:
        """`earlier` and `planned_before` are the trials and the plan's length before a resume."""
        efforts = known_efforts(meta.efforts, meta.signals)
        specs = {muscle.name: muscle.emg_spec() for muscle in meta.muscles} | meta.signals
        signals = SignalTable(
            (name, self._live(specs[name], layouts))
            for name in signals_read(cls, settings, efforts)
        )
        reads_emg = cls.reads_emg or muscles_read(cls, settings)
        self._names_read = {*signals, *muscles_read(cls, settings)}
        muscles = {
            m.name: self._live(m.emg_spec(), layouts)
            for m in meta.muscles
            if reads_emg and m.stream in layouts
        }
        self._features = live = LiveFeatures(Sources(meta, layouts), self.store)
        for name, feature in cls.live_features(settings).items():
            live.watch(name, feature)
        context = Context(
            outputs=self,
            seed=meta.seed or 0,
            signals=signals,
            muscles=muscles,
            calibration=meta.calibration,
            earlier_trials=earlier,
            earlier_result=meta.result,
            live=live,
        )
        context.efforts, context.muscles = efforts, SignalTable(muscles)
        if self.sweeps:
            context.sweeps = self.sweeps.live
        self.protocol = cls(settings, context)
        self.protocol.adjustable = adjustable_settings(cls, meta.hidden_settings)
        self.adjuster = Adjuster(self.protocol, meta, self._reporter)
        plan, added = self.protocol.book.plan, 0
        if meta.adjustments:
            added = self.protocol.book.replan(plan, planned_before)
        elif any(0 < t.number <= len(plan) and t.condition != plan[t.number - 1] for t in earlier):
            self._reporter.warn(
                "The protocol now plans other trials than when this session began, so its "
                "conditions may be unbalanced. Shuffle with self.random, and leave plan() as it is."
            )
        if meta.step:
            self.protocol.more_follows = meta.step.more_follows
        self.takes_responses = takes_responses(type(self.protocol))
        self._reporter.log(Planned(len(self.protocol.book.plan), added))
        self.protocol.start(self._runtime.now())

    @property
    def devices(self) -> set[str]:
        """Those that the protocol reads."""
        return {*self._feeds, *self._features.sources.devices}

    @property
    def sampled_time(self) -> float:
        """When the samples that the protocol is acting on were taken; infinite if it reads none.

        That is the newest sample of its slowest device, or an older reading that it is shown now.
        """
        clocks = [*self._clocks.values()]
        clocks += [device.clock for device in self._features.sources.devices.values()]
        shown = [live.sampled_time for live in self._features.values() if live.fresh]
        return min([*(clock.known_until for clock in clocks), *shown], default=math.inf)

    def channels_read(self) -> set[str]:
        """The muscles and EEG electrodes that the protocol reads by name or in a live feature."""
        features = [live.feature for live in self._features.values()]
        names = {name for feature in features for name in getattr(feature, "weights", None) or ()}
        names |= self._names_read
        return names | {name for feature in features if (name := getattr(feature, "muscle", ""))}

    @property
    def attempt(self) -> int:
        """Of the open trial, or 0 between trials."""
        return self.protocol.book.current.attempt if self.protocol.book.current else 0

    @property
    def next_due(self) -> float:
        is_moving = hasattr(self.protocol, f"during_{self.protocol.state}")
        tick_at = self._ticked + (_FRAME_S if is_moving else _IDLE_TICK_S)
        return min(self.protocol.deadline, tick_at)

    @property
    def features_due(self) -> float:
        if not self._features.is_due:
            return math.inf
        flips = (a.requested + _FEATURES_WAIT_S for a in self._awaited.values() if a.trigger)
        return max(flips, default=-math.inf)

    def compute(self) -> None:
        """One step of each live feature that is due. Call it once the triggers are seen to."""
        if self._runtime.now() >= self.features_due:
            self._features.advance()
            self._fresh = True
            self.tick()
        if self.sweeps and (sweep := self.sweeps.advance(self._runtime.now())):
            self._reporter.notify("sweep", sweep)
            self._fresh = True
            self.tick()
            self.sweeps.live.fresh.clear()

    def take(self, item: Block | CueReport) -> None:
        if isinstance(item, Block):
            raw, feeds = item.raw, self._feeds.get(item.device, ())
            if clock := self._clocks.get(item.device):
                clock.arrived(item.first + len(raw), item.arrival, item.after_gap)
            for signal in feeds:
                signal.take(raw, item.arrival)
                self._fresh = True
            pulses = [edge.sample for edge in item.edges if edge.is_sync] if item.edges else ()
            self._features.take(item.device, raw, item.arrival, item.after_gap, pulses)
            if self.sweeps:
                self.sweeps.take(item)
        elif isinstance(item, Shown):
            self._flipped(item)
        elif isinstance(item, Pressed):
            self.protocol.pressed(item)
            self._fresh = True
        elif isinstance(item, Focus):
            if self.takes_responses:
                self._reporter.tell(_KEYBOARD_BACK if item.has_keyboard else _KEYBOARD_LOST)
        elif isinstance(item, Snapshot):
            self._reporter.notify("snapshot", item)
        elif isinstance(item, CueFailed):
            self.forget_unshown()
            self.protocol.command("pause", self._runtime.now())
            self._reporter.warn(item.problem)
            self.tell("Paused by a cue. Continue (c), or stop, fix it and resume.")
        else:
            self._reporter.log(Dropped(self._on_screen, item.count, self._runtime.now()))

    def tick(self) -> None:
        now = self._runtime.now()
        if self._fresh or now >= self.next_due:
            self._fresh, self._ticked = False, now
            self.protocol.tick(now)
        if self._pending and now - self._updated >= _UPDATE_EVERY_S:
            cue, self._pending, self._updated = self._pending, None, now
            self._display.show(cue)
            self._reporter.notify("cue", cue)
        if self._awaited and any(
            a.trigger and now - a.requested < _FLIP_TIMEOUT_S for a in self._awaited.values()
        ):
            self.expect_trigger()

    def forget_unshown(self) -> None:
        """The window is gone: a late flip must not send the trigger of an abandoned trial."""
        self._awaited.clear()

    def show(self, cue: Cue, trigger: str | None, mark: str | None) -> None:
        if trigger:
            self._code(trigger)
        now, trial = self._runtime.now(), self.protocol.book.current
        cue = as_sent(cue)
        self._cues += 1
        if not isinstance(cue, Heard):
            self._pending, self._on_screen = None, self._cues
        if trigger or mark:
            attempt = trial.attempt if trial else None
            self._awaited[self._cues] = _Awaited(now, trigger, mark, attempt)
        self._display.show(cue, self._cues)
        name, values = (
            (cue.name, cue.values) if isinstance(cue, Drawn) else (type(cue).__name__, vars(cue))
        )
        self._reporter.log(CueAsked(self._cues, now, name, values))
        self._reporter.notify("cue", cue)

    def update(self, cue: Cue) -> None:
        self._pending = as_sent(cue)

    def trigger(self, name: str) -> None:
        if self._bus:
            self._bus.send(self._code(name), name)
        else:
            self._reporter.event("protocol", name, self._code(name))

    def expect_trigger(self) -> None:
        if self._bus:
            self._bus.hold_sync()

    def state_changed(self, state: str, event: str) -> None:
        self._reporter.log(StateChanged(self._runtime.now(), state, event))
        if state in BUILT_IN_STATES:
            self._outputs.disarm_all(f"the session {'paused' if state == 'paused' else 'ended'}")

    def store_trial(self, trial: Trial) -> None:
        self._reporter.log(trial)
        self._reporter.notify("trial", replace(trial, values=dict(trial.values)))

    def store(self, entry: JournalEntry) -> None:
        self._reporter.log(entry)

    def store_result(self, result: dict[str, Any] | None) -> None:
        self._reporter.meta({"result": result})

    def reward(self, refractory_s: float) -> bool:
        return not self._outputs.reward(refractory_s, self.attempt)

    def pulse(self, output: str) -> bool:
        return not self._outputs.pulse(str(output), self.attempt)

    def pulse_refusal(self, output: str) -> Refusal:
        return self._outputs.refusal(output)

    def tell(self, text: str) -> None:
        self._reporter.tell(Notice("protocol", str(text), kind="info"))

    def _live(self, spec: SignalSpec, layouts: Mapping[str, StreamInfo]) -> LiveSignal:
        info = layouts[spec.stream]
        signal = MappedSignal(SignalMap(spec, info), info.rate)
        self._feeds.setdefault(spec.stream, []).append(signal)
        self._clocks.setdefault(spec.stream, SampleClock(info.rate))
        return signal

    def _flipped(self, shown: Shown) -> None:
        awaited = self._awaited.pop(shown.number, None)
        if awaited and awaited.trigger:
            self.trigger(awaited.trigger)
        if awaited and awaited.mark and awaited.attempt:
            self.protocol.flipped(awaited.attempt, awaited.mark, shown.time)
        self._reporter.log(Flipped(shown.number, shown.time))

    def _code(self, name: str) -> int:
        triggers = self.protocol.triggers
        if name not in triggers:
            raise ProtocolError(
                f"{self.protocol.name}: the trigger {name!r} is not among its `triggers`. "
                + suggest(name, triggers)
            )
        return triggers[name]
