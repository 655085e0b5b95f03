"""The console's window: which page comes when."""

from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QApplication, QStackedWidget, QWidget

from analysis.planned import checked_plan
from cortirig.console import style
from cortirig.console.announcement import running_session, running_sessions
from cortirig.console.backdrop import Backdrop
from cortirig.console.header import HeaderBar
from cortirig.console.job import Job
from cortirig.console.link import SessionLink, launch
from cortirig.console.live.plots import MvtPanel
from cortirig.console.messages import Failed, Saved
from cortirig.console.pages.participant import ParticipantPage
from cortirig.console.pages.preflight import PreflightPage
from cortirig.console.pages.results import ResultsPage
from cortirig.console.pages.rig_choice import RigPage, remember_rig
from cortirig.console.pages.session import SessionPage
from cortirig.console.pages.setup import SetupPage
from cortirig.console.pages.starting import MvtPage, ProtocolPage, ask_for_protocol_file
from cortirig.console.pages.visit import VisitPage
from cortirig.console.training import may_change_study, training_rig
from rig.advice import advise_for_console
from rig.body.electrodes import site_position
from rig.config.load import load_rig
from rig.config.model import Rig
from rig.cues.config import DisplayConfig
from rig.cues.values import Cue
from rig.errors import CortirigError
from rig.protocol.loading import protocol_names
from rig.session.mirror import is_emulated
from rig.study.catalogue import Catalogue
from rig.study.copies import copy_in_background
from rig.study.measurements import lengths_lacking, read_measurements
from rig.study.plan import StudyPlan
from rig.study.records import Record, has_ended
from rig.study.visits import Stage


class ConsoleWindow(QWidget):
    def __init__(
        self, rig_file: Path | None = None, training: bool = False, faults: Sequence[str] = ()
    ) -> None:
        super().__init__()
        advise_for_console()
        self.setWindowTitle("Cortirig")
        self.setStyleSheet(style.SHEET)
        # Loads MNE now. During a session that would take long enough to pass for a freeze.
        site_position("Cz")
        self.step = "Study"
        self.session: SessionPage | None = None
        self._rig: Rig | None = None
        self._plan: StudyPlan | None = None
        """Only one that has steps."""
        self._training, self._faults = training, list(faults)
        self._cleared: tuple[object, ...] = ()
        """The rig and participant whose pre-flight the operator has gone past."""
        self._accepted: tuple[object, ...] = ()
        self._checked: tuple[object, ...] = ()
        self._shown_for: tuple[object, ...] = ()
        """The rig, participant and arm that the pages were filled for."""
        self._to_resume: Job | None = None
        self._protocol_files: dict[str, str] = {}
        self._may_close = False
        self.backdrop: Backdrop | None = None

        self.header, self.trouble, self._stack = HeaderBar(), style.Banner(), QStackedWidget()
        self.study, self.participant = RigPage(training), ParticipantPage()
        self.preflight, self.mvt, self.protocol = PreflightPage(), MvtPage(), ProtocolPage()
        self.visit, self.setup, self.results = VisitPage(), SetupPage(), ResultsPage()
        self._pages: dict[str, QWidget] = {
            "Study": self.study,
            "Participant": self.participant,
            "Pre-flight": self.preflight,
            "MVT": self.mvt,
            "Protocol": self.protocol,
            "Results": self.results,
            "Visit": self.visit,
            "Set-up": self.setup,
        }
        for page in self._pages.values():
            self._stack.addWidget(page)
        layout = style.column(self.header, self.trouble, (self._stack, 1))
        layout.setSpacing(0)
        self.setLayout(layout)
        self._connect()
        self.go("Study")
        self._begin(rig_file)

    def _connect(self) -> None:
        self.header.chosen.connect(self.go)
        self.study.chosen.connect(self._open_study)
        self.participant.changed.connect(self._follow_participant)
        self.participant.done.connect(self._accept_participant)
        self.participant.report.connect(self._show_study)
        self.visit.done.connect(self._begin_visit)
        self.visit.opened.connect(self._recover)
        self.visit.next_visit.connect(self._choose_visit)
        self.setup.done.connect(lambda: self.go("Pre-flight"))
        self.setup.rig_changed.connect(self._reload)
        self.participant.resume.connect(self._resume)
        self.participant.recover.connect(self._recover)
        self.preflight.done.connect(self._pass_preflight)
        self.mvt.done.connect(self._leave_mvt)
        self.mvt.start.connect(self._launch)
        self.protocol.start.connect(self._launch)
        self.results.resume.connect(self._resume)
        self.results.shown.connect(
            lambda: self.results.offer_resume(self._may_resume(self.results.recording))
        )
        self.results.done.connect(
            lambda: self.go("Protocol" if self._may_start() else "Participant")
        )
        self.results.onward.connect(self._go_on)
        self.results.next_participant.connect(self._next_participant)

    def _begin(self, rig_file: Path | None) -> None:
        running = [one.job for one in running_sessions() if one.job.kind == "session"]
        if rig_file:
            self._open_study(rig_file, self._training)
        elif jobs := [job for job in running if job.training or not self._training]:
            self._open_study(jobs[0].rig, jobs[0].training)
        elif self._training:
            self._open_study(training_rig(), True)

    def go(self, step: str, planned: str | None = None) -> None:
        """`planned` names the step of the plan that the page is to offer."""
        is_leaving_visit = self.step == "Visit" and step not in ("Visit", "Study")
        if self.session or (is_leaving_visit and not self.visit.save()) or self.setup.link:
            self._show_header()
            if self.setup.link and step != "Set-up":
                self.setup.leave(lambda: self.go(step, planned))
            return
        if step != "Pre-flight":
            self._to_resume = None
            if self.preflight.task.is_running:
                self.preflight.forget()
        self.trouble.say()
        try:
            self._enter(step, planned)
        except CortirigError as error:
            self.trouble.say(str(error))
        else:
            self.step = step
            self._stack.setCurrentWidget(self._pages[step])
        self._show_header()

    def _enter(self, step: str, planned: str | None) -> None:
        if step == "Study":
            self.study.enter()
        elif self._rig is None:
            return
        elif step == "Participant":
            rehearsal = self._training or is_emulated(self._rig)
            may_add = may_change_study(self._rig, self._training)
            self.participant.enter(self._rig, rehearsal, self._plan, may_add)
        elif step == "Visit":
            words = self._onward_words() if self._may_start() else "Next: set-up"
            self.visit.enter(self._rig, self._job(), words or "Next: protocol")
        elif step == "Set-up":
            self.results.stop_analysis()
            self.preflight.forget()
            self.setup.enter(self._job())
        elif step == "Pre-flight":
            self._enter_preflight()
        elif step == "Results":
            self.results.offer_resume(self._may_resume(self.results.recording))
            self.results.offer(self._onward_words() if self._may_start() else "")
        else:
            page = self.mvt if step == "MVT" else self.protocol
            page.enter(self._rig, self._job().but(step=planned))

    def _next_stage(self) -> Stage | None:
        job = self._job()
        return (
            job.course(self._rig).visit(job.visit or 1).next if self._rig and self._plan else None
        )

    def _onward_words(self) -> str:
        if stage := self._next_stage():
            return f"{'Resume' if _is_resumable(stage) else 'Next:'} {stage.step.name}"
        return "Next: the visit's summary" if self._plan else ""

    def _go_on(self) -> None:
        """To what the plan has next."""
        stage = self._next_stage()
        if stage is None:
            self.go("Visit")
        elif stage.record and _is_resumable(stage):
            self._resume(stage.record.path)
        else:
            self.go("MVT" if stage.step.protocol_name == "mvt" else "Protocol", stage.step.name)

    def _leave_mvt(self) -> None:
        stage = self._next_stage()
        if self._plan and not (stage and stage.step.protocol_name == "mvt"):
            self._go_on()
        else:
            self.go("Protocol")

    def _follow_participant(self) -> None:
        """Nothing of one participant or arm stays on any page once another is chosen."""
        if self._shown_for != self._whose():
            self._shown_for, self._to_resume = self._whose(), None
            self.results.clear()
            self.mvt.show_efforts(None)
            self.mvt.forget()
            self.protocol.forget()
        self._show_header()

    def _may_resume(self, recording: Path | None) -> bool:
        """Whether it is the chosen participant's and arm's, and may go on."""
        if not (self._rig and recording):
            return False
        job, study = self._job(), Catalogue.of_rig(self._rig)
        try:
            protocol = study.record(recording).protocol or ""
            rehearsal = job.is_rehearsal(self._rig)
            study.to_resume(job.participant, protocol, job.side, None, rehearsal, recording)
        except CortirigError:
            return False
        return True

    def _accept_participant(self) -> None:
        assert self._rig
        self._accepted, job, rig = self._whose(), self._job(), self._rig
        try:
            home = Catalogue.of_rig(rig).home(job.participant)
            own = read_measurements(rig, home, job.side, job.is_rehearsal(rig))
        except CortirigError as error:
            self.trouble.say(str(error))
            return
        self._cover_screen()
        must_ask = lengths_lacking(rig, own) and not self._training
        self.go("Visit" if self._plan or must_ask else "Pre-flight")

    def _begin_visit(self) -> None:
        job = self._job()
        if self._plan and (job.visit or 1) <= self._plan.visits and self._next_stage() is None:
            self._next_participant()
        elif not self._may_start():
            self.go("Set-up")
        elif self._next_stage():
            self._go_on()
        else:
            self.go("Protocol")

    def _choose_visit(self, number: int) -> None:
        if self.visit.save():
            self.participant.choose(self.participant.participant, self.participant.side, number)
            self.go("Visit")

    def _show_study(self) -> None:
        self.results.show_study(self._job())
        self.go("Results")

    def _reload(self) -> None:
        if self._rig and self._rig.path:
            self._rig = load_rig(self._rig.path)

    def _job(self) -> Job:
        assert self._rig and self._rig.path
        page = self.participant
        return Job(
            rig=self._rig.path,
            training=self._training,
            faults=self._faults * self._training,
            participant=page.participant,
            side=page.side,
            visit=page.visit_number,
        )

    def _whose(self) -> tuple[object, ...]:
        return self._rig and self._rig.path, self.participant.participant, self.participant.side

    def _may_start(self) -> bool:
        return self._cleared == self._whose() and self.participant.side is not None

    def _show_header(self) -> None:
        who, side = self.participant.participant, self.participant.side
        steps = {"Study"} | ({"Participant"} if self._rig else set())
        if self._accepted == self._whose() or self._may_start():
            steps |= {"Visit", "Set-up", "Pre-flight"}
        if self._may_start():
            steps |= {"Protocol"} | ({"MVT"} if self._has_effort() else set())
        if self.results.recording:
            steps.add("Results")
        self.header.show_step(self.step, set() if self.session else steps)
        parts = [who, f"{side} arm"] if who and side else []
        visit = self.participant.visit_number
        parts += [f"visit {visit}"] if parts and visit is not None else []
        parts += (
            [job.step or Path(job.protocol).stem]
            if (job := self.session and self.session.link.job)
            else []
        )
        self.header.who.setText("  ·  ".join(parts))
        self.header.training.setVisible(self._training or is_emulated(self._rig))

    def _has_effort(self) -> bool:
        return bool(self._rig and self._rig.effort_specs())

    def _open_study(self, rig_file: Path, training: bool) -> None:
        running = running_session(rig_file)
        try:
            self._rig = load_rig(rig_file)
            plan = checked_plan(self._rig.folder, own_files=True)
        except CortirigError as error:
            self._rig = None
            self.study.notice.say(str(error))
        else:
            self.study.notice.say()
            self._training, self._plan = training, plan if plan and plan.steps else None
            copy_in_background(self._rig.data_folder, self._rig.copy_folder, self._rig.folder)
            self.results.clear()
            if self._rig.path and not training:
                remember_rig(self._rig.path)
            self.go("Participant")
            self.participant.choose("", None)
        if running and running.job.kind == "session":
            job, self._training = running.job, running.job.training
            if self._rig:
                self.participant.choose(job.participant, job.side, job.visit)
                self._cleared = self._whose()
            self._watch(SessionLink(job))

    def _enter_preflight(self) -> None:
        if self._checked != self._whose():
            self._checked = self._whose()
            self.preflight.forget()
            self.mvt.show_efforts(None)
        usual = "Next: MVT" if self._has_effort() else "Next: protocol"
        usual = self._onward_words() or usual
        self.preflight.enter(self._job(), "Resume the session" if self._to_resume else usual)

    def _pass_preflight(self) -> None:
        self._cleared = self._whose()
        if self._to_resume:
            self._launch(self._to_resume)
        elif self._plan:
            self._go_on()
        else:
            self.go("MVT" if self._has_effort() else "Protocol")

    def _next_participant(self) -> None:
        self._cleared = self._checked = self._accepted = ()
        self.go("Participant")
        self.participant.choose("", None)

    def _chosen_session(self, recording: Path) -> Record | None:
        """Its record, unless another participant is chosen. If nobody is, its own becomes so."""
        assert self._rig
        try:
            study = Catalogue.of_rig(self._rig)
        except CortirigError as error:
            self.trouble.say(str(error))
            return None
        session, chosen = study.record(recording), self.participant.participant
        if chosen and not study.same(chosen, session.participant):
            self.trouble.say(f"{recording.name} is {session.participant}'s, not {chosen}'s.")
            return None
        if not chosen or session.side not in (None, self.participant.side):
            self.participant.choose(session.participant, session.side, session.visit)
        return session

    def _resume(self, recording: Path) -> None:
        session = self._chosen_session(recording)
        if session is None:
            return
        if has_ended(session):
            self._recover(recording)
            return
        protocol = session.protocol or ""
        named = session.meta.step and session.meta.step.name
        step = next((s for s in (self._plan.steps if self._plan else ()) if s.name == named), None)
        if self._plan and step and step.is_own_file:
            protocol = self._plan.source_of(step)
        elif protocol not in protocol_names():
            protocol = self._protocol_files.get(protocol) or ask_for_protocol_file(
                self, f"Open the protocol {protocol}, with which this session began"
            )
        if not protocol:
            return
        side = session.side or self.participant.side
        self.participant.choose(session.participant, side, session.visit)
        job = self._job().but(protocol=protocol, recording=session.path, step=named)
        if self._cleared == self._whose():
            self._launch(job)
        else:
            self._to_resume = job
            self.go("Pre-flight")

    def _recover(self, recording: Path) -> None:
        if self._chosen_session(recording):
            self.results.recover(self._job().but(recording=recording))
            self.go("Results")

    def _launch(self, job: Job) -> None:
        if not self.participant.participant:
            self.participant.choose(job.participant, job.side, job.visit)
        if (job.rig, job.participant, job.side) != self._whose():
            self.trouble.say(f"That session was prepared for {job.participant}. Prepare it again.")
            return
        self.results.stop_analysis()
        try:
            self._watch(launch(job))
        except (CortirigError, OSError) as error:
            self.trouble.say(str(error))

    def _watch(self, link: SessionLink) -> None:
        self.trouble.say()
        self.session = SessionPage(link, self._rig.display if self._rig else DisplayConfig())
        self.session.ended.connect(self._end_session)
        self.session.cues_shown.connect(self._follow_cues)
        self._stack.addWidget(self.session)
        self._stack.setCurrentWidget(self.session)
        self.step = "MVT" if link.job.protocol == "mvt" else "Session"
        self._show_header()

    def _follow_cues(self, are_shown: bool) -> None:
        if not are_shown:
            self._cover_screen(self.session.feed.cue if self.session else None)
        elif self.backdrop:
            self.backdrop.hide()

    def _cover_screen(self, last_cue: Cue | None = None) -> None:
        """While no session has a cue window, the participant must not see the desktop."""
        display = self._rig.display if self._rig and not self._training else None
        if self.backdrop and self.backdrop.display != display:
            self.backdrop.close()
            self.backdrop = None
        if display:
            self.backdrop = self.backdrop or Backdrop(display, self)
            self.backdrop.cover(last_cue)

    def _end_session(self, last: Saved | Failed) -> None:
        page, self.session = self.session, None
        assert page
        self._cover_screen(page.feed.cue)
        job = page.link.job
        self._protocol_files[page.feed.meta.protocol or ""] = job.protocol
        if self._rig is None:
            self.go("Study")
        elif isinstance(last, Failed):
            never_began = page.feed.status is None and not last.lost and not job.recording
            setup = "MVT" if job.protocol == "mvt" else "Protocol"
            self.go(setup if never_began else "Participant", job.step)
            self.trouble.say(_why_lost(job, last.text) if last.lost else last.text)
            QApplication.beep()
        else:
            # What follows a resumed session belongs to the same visit.
            self.participant.choose(job.participant, job.side, last.meta.visit)
            self.results.show_outcome(job, last)
            calibrated = job.protocol == "mvt" and last.meta.result
            if calibrated and page.board and isinstance(page.board.task, MvtPanel):
                self.mvt.show_efforts(page.board.task)
            self.go("MVT" if calibrated and last.status != "fail" else "Results", job.step)
        self._stack.removeWidget(page)
        page.deleteLater()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self.session and event and not self._may_close:
            event.ignore()
            self.session.ask(
                "close",
                "A session is running. If you close the console, the task pauses and the "
                "recording continues until you start the console again.\n\nTo end the session, "
                "use Stop.",
                {"Close the console": self._close_anyway},
                "Keep it open",
            )
            return
        if self.session:
            self.session.leave()
        if self.backdrop:
            self.backdrop.close()
        self.setup.drop()
        self.preflight.forget()
        self.results.task.cancel()
        advise_for_console(False)

    def _close_anyway(self) -> None:
        self._may_close = True
        self.close()


def _is_resumable(stage: Stage) -> bool:
    return bool(stage.record and stage.record.is_left_open)


def _why_lost(job: Job, last_words: str) -> str:
    if running_session(job.rig):
        return (
            "The session is still running, but another console has taken it over. To take it "
            "back, close this console and start it again."
        )
    return (
        f"THE SESSION STOPPED UNEXPECTEDLY{f' ({last_words})' * bool(last_words)}. Ask the "
        "participant to relax. What was recorded is safe: resume it below."
    )
