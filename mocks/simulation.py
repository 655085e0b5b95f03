"""Whole sessions without hardware: the real engine and drivers against emulators."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mocks.addresses import emulated_text, text_without_lsl
from mocks.faults import (
    COMPUTER_FAULTS,
    FailingDisk,
    SimulatedFault,
    check_electrodes,
    schedule,
    switch_equipment,
)
from mocks.operator import VirtualOperator
from mocks.participant import VirtualParticipant
from mocks.participant.efforts import Exhaustion
from mocks.runtime import RehearsalRuntime, VirtualRuntime
from mocks.server import Server
from mocks.stimulator import StimulatorOperator
from mocks.wire import build_wires
from mocks.world import World
from rig.body.sides import Side
from rig.body.signals import DIRECTIONS
from rig.config.load import load_rig, parse_rig
from rig.config.model import Rig
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, ProtocolError
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.efforts import EffortProtocol
from rig.protocol.loading import load_protocol
from rig.protocol.needs import check_needs, default_rig_text
from rig.protocol.outputs import check_outputs
from rig.recording.calibration import Calibration
from rig.recording.meta import Meta
from rig.session.engine import Outcome, Session
from rig.session.observer import Observer, Status
from rig.session.plan import SessionPlan, plan_recording, plan_session
from rig.settings import check_seed
from rig.study.catalogue import Catalogue
from rig.system.files import scratch_folder
from rig.system.progress import Progress, no_progress

_QUICK_CALIBRATION = {"instructions_s": 1, "rest_s": 3, "decision_s": 1}
_BETWEEN_SESSIONS_S = 30.0
_WITH_KNOWN_SAMPLES = (
    "mvt",
    "abduction-hold",
    "abduction-self-initiated",
    "reach",
    "wrist-cued",
    "wrist-self-paced",
    "emg-hold",
    "neurofeedback",
)
"""As the first session of a visit, these keep the samples that a seed gave in earlier releases."""


def simulate(
    protocol: str | os.PathLike[str],
    out: str | Path,
    *,
    amplifier: str | None = None,
    profile: str = "control",
    seed: int = 1,
    side: Side = "right",
    settings: Mapping[str, Any] | None = None,
    visit: int = 1,
    participant: str | None = None,
    faults: Sequence[str] = (),
    behaviour: str = "normal",
    realistic: bool = False,
    rig: Rig | str | Path | None = None,
    realtime: bool = False,
    window: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    observers: Iterable[Observer] = (),
    progress: Progress = no_progress,
    arm_outputs: bool = True,
    reason: str = "",
) -> Outcome:
    """Run a protocol on the virtual participant, after the MVT calibration that it needs.

    Time is virtual and the samples follow from the seed, unless `realtime` or `window` is set.

    Args:
        protocol: A protocol's name, or its .py file.
        out: The recording to write.
        amplifier: The amplifier to emulate, such as "biosemi". By default, that of the protocol's
            paper.
        profile: "control", "stroke", or "null" for no simulated effects.
        seed: The random seed, which chooses the virtual participant.
        side: The tested arm, "left" or "right".
        settings: The protocol's settings by name, as for `--set`.
        visit: The visit's number. The virtual participant improves at later visits.
        participant: The ID to store in the recording.
        faults: Faults to simulate, as for `--fault`, such as "unplug:eeg@30+5".
        behaviour: How the virtual participant performs the task.
        realistic: Add weak coupling, displaced sources, motor units and artefacts.
        rig: A rig, or the path of a rig file. By default, the rig of the protocol's paper.
        realtime: Run in real time, with real sockets and serial ports.
        window: Show the cue window. The session then runs in real time.
        resume: Continue the interrupted session in `out`.
        overwrite: Whether to replace existing output.
        observers: Objects that are told what happens during the session. See `Observer`.
        progress: Called as `progress(stage, fraction)` while the work runs.
        arm_outputs: Whether a virtual operator arms the outputs that the protocol uses.
        reason: Why `settings` are changed when a session is resumed.

    Returns:
        The recording's path, metadata and quality.
    """
    cls = load_protocol(protocol).cls
    chosen = cls.Settings.parse(settings, cls.name)
    if rig is None:
        rig = _built_in_rig(cls, chosen, amplifier, side)
    elif not isinstance(rig, Rig):
        rig = load_rig(rig)
    if _needs_real_time(rig) and not (realtime or window):
        raise ConfigError("LSL streams exist in real time only. Add --realtime.")
    if not resume:
        plan_recording(rig, out, 1, overwrite)  # Refuse a taken name before calibrating.
    person = Simulation(
        profile=profile,
        seed=seed,
        side=side,
        visit=visit,
        behaviour=behaviour,
        progress=progress,
        realistic=realistic,
    )
    person.arm_outputs = arm_outputs
    for text in faults:
        SimulatedFault.parse(text, rig)
    who = participant or f"sim-{profile}-{seed}"
    efforts = cls.efforts_used(chosen, rig.effort_specs())
    if not resume:
        check_needs(cls, chosen, rig, side)
    # A task on efforts may need none with these settings. Any other may want the largest EMG.
    has_use = efforts or (rig.effort_specs() and not issubclass(cls, EffortProtocol))
    is_calibrated = cls.needs_mvt and has_use and not resume
    calibration = person.calibrate(rig, who, efforts) if is_calibrated else None

    observers = list(observers)

    def plan(served: Rig) -> SessionPlan:
        planned = plan_session(
            protocol,
            served,
            who,
            side=side,
            visit=visit,
            settings=settings,
            resume=resume,
            out=out,
            overwrite=overwrite,
            seed=seed,
            calibration=calibration,
            emulated=True,
            reason=reason,
        )
        for notice in (one for one in planned.notices if one.topic == "output"):
            for observer in observers:
                observer.notice(notice)
        return planned

    return person.run(rig, plan, faults, observers, realtime=realtime or window, window=window)


def _built_in_rig(
    cls: type[Protocol], settings: ProtocolSettings, amplifier: str | None, side: Side
) -> Rig:
    rig = parse_rig(default_rig_text(cls, settings, amplifier))
    try:
        check_needs(cls, settings, rig, side)
        check_outputs(cls, settings, rig)
    except ProtocolError as error:
        raise ProtocolError(
            f"No rig file was given, so the simulation took a built-in rig.toml. {error}",
            remedy="To simulate your own rig, name its file with --rig.",
        ) from None
    return rig


@dataclass
class Simulation:
    """One virtual person, who can sit any number of sessions."""

    profile: str = "control"
    seed: int = 1
    side: Side = "right"
    visit: int = 1
    behaviour: str = "normal"
    progress: Progress = no_progress
    realistic: bool = False
    arm_outputs: bool = True
    world: World | None = field(default=None, init=False)
    """Of the latest session, with the devices' true clocks."""
    _exhaustion: Exhaustion = field(default_factory=Exhaustion, init=False)
    _sessions: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        check_seed(self.seed)

    def calibrate(self, rig: Rig, participant: str, efforts: Sequence[str] = ()) -> dict[str, Any]:
        """Measure the MVT of these efforts, unrecorded. By default, of all that the rig has."""
        if _needs_real_time(rig):
            rig = parse_rig(text_without_lsl(rig), rig.path)
        six_axis = rig.torque is not None and rig.torque.channels is not None
        usual = [*DIRECTIONS] if six_axis else ["shoulder_abduction"] * bool(rig.torque)
        settings = {**_QUICK_CALIBRATION, "effort": [*usual, *(efforts or rig.efforts)]}
        # Even one who will not move in the session has a strength to be measured.
        willing = replace(self, behaviour="normal")
        with scratch_folder() as folder:

            def plan(served: Rig) -> SessionPlan:
                return plan_session(
                    "mvt",
                    served,
                    participant,
                    side=self.side,
                    settings=settings,
                    out=Path(folder, "mvt.h5"),
                    seed=self.seed,
                    emulated=True,
                )

            with willing._virtual(rig, [], plan) as stage:
                session = Session(stage.plan, [stage], stage.runtime)
                meta = session.run_unrecorded()
        if session.interrupted:
            raise KeyboardInterrupt
        if not meta.result:
            raise ProtocolError(
                "The simulated MVT calibration reached no result. Check the rig's sensors."
            )
        return Calibration.of(meta, stage.plan.path.name).stored()

    def run(
        self,
        rig: Rig,
        plan: Callable[[Rig], SessionPlan],
        faults: Sequence[str] = (),
        observers: Iterable[Observer] = (),
        *,
        realtime: bool = False,
        window: bool = False,
    ) -> Outcome:
        """`plan` is given the rig with the emulators' addresses."""
        parsed = [SimulatedFault.parse(text, rig) for text in faults]
        if window and any(fault.kind == "window" for fault in parsed):
            raise ConfigError("--fault window: with --window, close the window itself instead.")
        staged = (
            self._real(rig, parsed, window, plan) if realtime else self._virtual(rig, parsed, plan)
        )
        with staged as stage:
            operator = VirtualOperator(self.arm_outputs, parsed)
            stimulator = self.world and self.world.stimulator
            firing = [StimulatorOperator(stimulator, stage.runtime.now)] if stimulator else []
            session = Session(stage.plan, [stage, operator, *firing, *observers], stage.runtime)
            outcome = session.run(self.progress)
        self._sessions += 1
        self._exhaustion.move_clock(-stage.runtime.now() - _BETWEEN_SESSIONS_S)
        if session.interrupted:
            raise KeyboardInterrupt(f"Stopped. What was recorded is in {outcome.path}.")
        return outcome

    def inhabit(
        self, rig: Rig, start: float, session: tuple[object, ...] = ()
    ) -> tuple[World, VirtualParticipant]:
        self._exhaustion.move_clock(start)
        participant = VirtualParticipant(
            rig,
            self.profile,
            self.seed,
            self.side,
            self.visit,
            start,
            behaviour=self.behaviour,
            realistic=self.realistic,
            session=session,
            exhaustion=self._exhaustion,
        )
        self.world = World(rig, participant, self.seed, start)
        return self.world, participant

    def next_session(self, rig: Rig) -> tuple[object, ...]:
        """Tells a session in real time from earlier ones. Its emulators start before its plan."""
        earlier = self._sessions + (len(Catalogue.of_rig(rig).records) if rig.path else 0)
        return (earlier,) if earlier else ()

    def _session_key(self, plan: SessionPlan) -> tuple[object, ...]:
        """What tells a session from the others of its visit, so that no two have the same EEG."""
        meta, earlier = plan.meta, max(self._sessions, len(plan.earlier.parts))
        if plan.rig.path and meta.participant:
            records = Catalogue.of_rig(plan.rig).of(meta.participant)
            others = (one for one in records if one.path.resolve() != plan.path.resolve())
            earlier += sum(one.visit == meta.visit for one in others)
        is_alone = meta.protocol in _WITH_KNOWN_SAMPLES and not earlier
        return () if is_alone else (meta.protocol, earlier)

    @contextmanager
    def _virtual(
        self,
        rig: Rig,
        faults: list[SimulatedFault],
        plan: Callable[[Rig], SessionPlan] | None = None,
    ) -> Iterator["_Stage"]:
        rig = parse_rig(emulated_text(rig, None), rig.path)
        planned = plan(rig) if plan else None
        session = self._session_key(planned) if planned else ()
        world, participant = self.inhabit(rig, 0.0, session)
        runtime = VirtualRuntime(build_wires(world), participant.perceive, participant.respond)
        check_electrodes(faults, runtime.wires)
        stage = _Stage(rig, runtime, participant, faults, self.progress)
        if planned:
            stage.plan = planned
        yield stage

    @contextmanager
    def _real(
        self,
        rig: Rig,
        faults: list[SimulatedFault],
        window: bool,
        plan: Callable[[Rig], SessionPlan],
    ) -> Iterator["_Stage"]:
        session = self.next_session(rig)
        with ExitStack() as stack:
            folder = stack.enter_context(scratch_folder())
            rig = parse_rig(emulated_text(rig, folder), folder / "rig.toml")
            runtime = RehearsalRuntime(window)
            world, participant = self.inhabit(rig, runtime.now(), session=session)
            own = [fault for fault in faults if fault.kind in COMPUTER_FAULTS]
            server = Server(world, participant.perceive, [f for f in faults if f not in own])
            stack.enter_context(server)
            stack.callback(Runtime().repeat("emulators", server.step))
            stage = _Stage(rig, runtime, participant, own, self.progress)
            stage.plan = plan(rig)
            yield stage


class _Stage(Observer):
    """Springs the faults once the session has begun, and hands over the truth at its end."""

    plan: SessionPlan

    def __init__(
        self,
        rig: Rig,
        runtime: VirtualRuntime | RehearsalRuntime,
        participant: VirtualParticipant,
        faults: list[SimulatedFault],
        progress: Progress,
    ) -> None:
        self.rig, self.runtime = rig, runtime
        self._participant, self._faults, self._progress = participant, faults, progress
        # In virtual time the journal would be synced dozens of times a second, for nothing.
        self._disk = runtime.disk = FailingDisk(syncs=not runtime.is_virtual)
        self._protocol = ""

    def started(self, path: Path | None, meta: Meta) -> None:
        self._protocol = meta.protocol or ""
        for time, call in schedule(self._faults, self.runtime.now(), self._switch):
            self.runtime.call_at(time, call)

    def status(self, status: Status) -> None:
        done = status.elapsed_s / (status.elapsed_s + (status.remaining_s or 0.0) or 1.0)
        self._progress(f"Simulating {self._protocol}", done)

    def final_meta(self) -> dict[str, Any]:
        truth = self._participant.truth(self._protocol)
        return {"truth": truth, "lesion_side": truth["lesion_side"]}

    def _switch(self, fault: SimulatedFault, on: bool) -> None:
        runtime = self.runtime
        if fault.kind == "window":
            if runtime.display:
                runtime.display.set_crashed(on)
        elif fault.kind in COMPUTER_FAULTS:
            self._disk.fault = fault.kind if on else ""
        elif isinstance(runtime, VirtualRuntime):
            wire = runtime.wires[fault.device]
            switch_equipment(fault, on, wire.emulator.world, wire, runtime.now())


def _needs_real_time(rig: Rig) -> bool:
    return any(rig.address(name).scheme == "lsl" for name in rig.devices)
