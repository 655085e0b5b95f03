"""Run a planned session: open everything, record, and finish the file however it ends."""

import os
import traceback
import uuid
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from rig.acquisition.devices import Acquisition
from rig.advice import to_recover, to_resume
from rig.cues.display import Display, DisplayEvent, Pressed
from rig.devices.runtime import Runtime
from rig.errors import CortirigError, ProtocolError, RecordingError
from rig.operator import Command, Notice
from rig.protocol.participant_io import display_for
from rig.quality import Quality, write_quality_page
from rig.recording.entries import Began, Ended, Ready, Warned
from rig.recording.finish import finish
from rig.recording.meta import Meta
from rig.recording.paths import journal_path, rescue_path
from rig.recording.reader import open_recording
from rig.recording.recorder import Recorder
from rig.session.loop import Loop
from rig.session.observer import Observer
from rig.session.plan import SessionPlan
from rig.session.reporter import Reporter
from rig.session.watched_calls import place_in_protocol
from rig.study.copies import copy_in_background
from rig.system.files import remove_quietly
from rig.system.interrupts import stop_on_interrupt
from rig.system.lock import exclusive
from rig.system.progress import Progress, no_progress
from rig.system.promptness import prompt_threads, short_collections
from rig.system.version import software_version
from rig.triggers.bus import Sent, TriggerBus

_FIXED_FIELDS = {
    "participant",
    "side",
    "visit",
    "started",
    "protocol",
    "seed",
    "emulated",
    "calibration",
}


@dataclass(frozen=True)
class Outcome:
    """What a finished session returns.

    Attributes:
        path: The recording's file.
        meta: Its metadata, including how it ended and the protocol's own result.
        quality: The quality of the recording.
    """

    path: Path
    meta: Meta
    quality: Quality


def outcome_of(path: Path) -> Outcome:
    """Judge a finished recording, and write its quality page."""
    with open_recording(path) as recording:
        return Outcome(path, recording.meta, write_quality_page(recording))


class Session:
    """One run of a plan. `command` may be called from any thread, also before `run`.

    Args:
        plan: What to run, from `plan_session`.
        observers: Objects that are told what happens during the session. See `Observer`.
        runtime: The clock and the connections to use. By default, the real ones.
    """

    def __init__(
        self, plan: SessionPlan, observers: Iterable[Observer] = (), runtime: Runtime | None = None
    ) -> None:
        self.plan = plan
        self.interrupted = False
        """Whether Ctrl-C or the system asked it to stop."""
        self._observers = list(observers)
        self._runtime = runtime or Runtime()
        self._stop_asked = False
        self._commands: deque[Command] = deque()
        self._acquisition: Acquisition | None = None
        self._loop: Loop | None = None
        self._moved_to: Path | None = None

    def command(self, command: Command) -> None:
        if not isinstance(command, Command):
            raise TypeError(f"{command!r} is no rig.operator.Command.")
        self._commands.append(command)
        self._stop_asked |= command.name == "stop"
        if self._loop and command.name == "stop":
            self._loop.stop_asked = True

    def run(self, progress: Progress = no_progress) -> Outcome:
        """Returns once the file is finished. What was recorded survives any error raised here."""
        path = self.plan.path
        path.parent.mkdir(parents=True, exist_ok=True)
        with stop_on_interrupt(self._interrupt), exclusive(path):
            if journal_path(path).exists() and not self.plan.earlier.parts:
                raise RecordingError(f"Another session has begun {path}. Start this one again.")
            unwritten, failure = self._record()
            path = _finish_somewhere(self._moved_to or path, unwritten, progress)
            outcome = outcome_of(path)
        rig = self.plan.rig
        copy_in_background(rig.data_folder, rig.copy_folder, study=rig.path and rig.folder)
        if failure:
            raise _explained(failure, path) from failure
        return outcome

    def run_unrecorded(self) -> Meta:
        """For a session of which only the result is wanted. Nothing is written."""
        with stop_on_interrupt(self._interrupt):
            _, failure = self._record(keeps=False)
        if failure:
            raise failure
        assert self._loop
        return self.plan.meta.model_copy(update={"result": self._loop.result})

    def _interrupt(self) -> None:
        self.interrupted = True
        self.command(Command("stop"))

    def _record(self, keeps: bool = True) -> tuple[bytes, BaseException | None]:
        plan, runtime = self.plan, self._runtime
        journal = journal_path(plan.path)
        size_before = journal.stat().st_size if journal.exists() else None
        failure, recorder, unwritten = None, None, b""
        try:
            with ExitStack() as stack:
                display = self._open_display(stack)
                bus = None
                if plan.rig.triggers:
                    seed = [plan.meta.seed or 0, len(plan.earlier.parts)]
                    bus = stack.enter_context(
                        TriggerBus(plan.rig, runtime, self._on_sent, seed, self._on_unsent)
                    )
                observers = [*self._observers, *(make(plan.rig) for make in plan.observers)]
                recorder = Recorder(plan.path, runtime, _elapsed_s(plan)) if keeps else None
                reporter = Reporter(runtime, recorder, observers, lambda: self._stop_asked)
                self._log_beginning(reporter)
                stack.callback(reporter.flush, "close")
                reporter.notify("attached", self._from_observer)
                reporter.flush()
                acquisition = Acquisition(
                    plan.rig, runtime, recorder, earlier=plan.earlier.layouts()
                )
                if len(acquisition.links) == 1:
                    acquisition.limit_to(plan.seconds)
                stack.enter_context(short_collections() if runtime.is_virtual else prompt_threads())
                stack.enter_context(acquisition).require_all()
                acquisition.limit_to(plan.seconds)
                self._acquisition = acquisition
                reporter.log(Ready(runtime.now()))
                self._loop = Loop(
                    plan=plan,
                    acquisition=acquisition,
                    display=display,
                    bus=bus,
                    recorder=recorder,
                    reporter=reporter,
                    commands=self._commands,
                )
                ending = "failed"
                try:
                    ending = self._loop.run()
                except BaseException as error:
                    text = f"The session has failed. {_cause(error)}"
                    reporter.tell(Notice("alarm", text, "Its file is being finished.", "alarm"))
                    raise
                finally:
                    reporter.flush("final_meta")
                    for values in reporter.answers("final_meta"):
                        _add_meta(reporter, values)
                    reporter.log(Ended(runtime.now(), ending))
        except BaseException as error:  # A lab's sys.exit() too.
            failure = error
            if recorder:
                recorder.log(Warned(f"The session failed: {_cause(error)}"))
        finally:
            if recorder:
                unwritten = recorder.close()
                self._moved_to = recorder.rescued
        if failure and keeps and self._loop is None:
            # Nothing began, so nothing is left behind that could be taken for a session.
            if size_before is None:
                remove_quietly(journal)
            else:
                os.truncate(journal, size_before)
            raise failure
        return unwritten, failure

    def _open_display(self, stack: ExitStack) -> Display | None:
        if self.plan.protocol is None:
            return None
        config = display_for(self.plan.rig, self.plan.protocol, self.plan.settings)
        display = self._runtime.make_display(config, self._from_display)
        stack.callback(display.close)
        if self.plan.protocol.cue_kit:
            display.load(self.plan.protocol.cue_kit)
        display.open()
        return display

    def _from_observer(self, sent: Command | Pressed) -> None:
        """The console passes on the participant's buttons while it has the keyboard."""
        if isinstance(sent, Pressed):
            self._from_display(sent)
        else:
            self.command(sent)

    def _from_display(self, event: DisplayEvent) -> None:
        if isinstance(event, Command):
            self.command(event)
        elif self._acquisition:
            self._acquisition.post(event)

    def _on_sent(self, sent: Sent) -> None:
        if self._loop:
            self._loop.on_sent(sent)

    def _on_unsent(self, event: Sent) -> None:
        if self._loop:
            self._loop.on_unsent(event)

    def _log_beginning(self, reporter: Reporter) -> None:
        plan = self.plan
        started = datetime.now().astimezone().isoformat(timespec="milliseconds")
        plan.meta.started = plan.meta.started or started
        began = Began(
            id=uuid.uuid4().hex,
            time=self._runtime.now(),
            started=started,
            continues=bool(plan.earlier.parts),
            devices=[*plan.rig.devices],
            triggers=plan.protocol.triggers if plan.protocol else {},
            software_version=software_version(),
            replaces=plan.replaces,
            follows=plan.earlier.parts[-1].head.id if plan.earlier.parts else "",
        )
        reporter.log(began)
        reporter.meta(plan.meta.model_dump(mode="json", exclude={"ending"}))


def _add_meta(reporter: Reporter, values: dict[str, Any]) -> None:
    """No observer can make a recording another person's, or a rehearsal real."""
    if taken := sorted(_FIXED_FIELDS & values.keys()):
        reporter.warn(
            f"An observer's {', '.join(taken)} was left out, because only the session can set it."
        )
    reporter.meta({key: value for key, value in values.items() if key not in _FIXED_FIELDS})


def _elapsed_s(plan: SessionPlan) -> float:
    """Since the session first began. Parts never overlap, even if the wall clock was set back."""
    if not plan.earlier.parts or not plan.meta.started:
        return 0.0
    wall = datetime.now().astimezone() - datetime.fromisoformat(plan.meta.started)
    return max(wall.total_seconds(), plan.earlier.parts[-1].stop + 2)


def _finish_somewhere(path: Path, unwritten: bytes, progress: Progress) -> Path:
    """Where the recording's own disk fails, the home folder is tried."""
    try:
        return finish(path, unwritten, progress)
    except (RecordingError, OSError) as error:
        rescue = rescue_path(path)
        try:
            finish(path, unwritten, progress, target=rescue)
        except (RecordingError, OSError):
            raise RecordingError(
                f"{error} The journal is kept. Fix that first. {to_recover(path)}"
            ) from error
        return rescue


def _cause(error: BaseException) -> str:
    if isinstance(error, CortirigError):
        return str(error)
    what = (
        "it ended Python" if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}"
    )
    return f"{place_in_protocol(traceback.extract_tb(error.__traceback__))}: {what}."


def _explained(error: BaseException, path: Path) -> CortirigError:
    is_ours = (
        isinstance(error, CortirigError) and type(error).__module__ == CortirigError.__module__
    )
    kind: Any = type(error) if is_ours else ProtocolError
    remedy = f"Fix the cause. {to_resume()}"
    return kind(f"{_cause(error)} Everything up to then is saved in {path}.", remedy=remedy)
