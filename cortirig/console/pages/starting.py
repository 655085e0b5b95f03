"""The two pages from which a session starts: the MVT calibration, and the protocol."""

from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QFileDialog, QLineEdit, QListWidget, QListWidgetItem, QWidget

from cortirig.console import style
from cortirig.console.job import Job, warnings_of
from cortirig.console.pages.base import Page
from cortirig.console.pages.settings_form import SettingsForm
from rig.config.model import Rig
from rig.errors import CortirigError
from rig.protocol import describe
from rig.protocol.loading import check_fits, load_protocol, protocol_names
from rig.study.allocation import AllocationError
from rig.study.catalogue import Catalogue
from rig.study.days import is_today
from rig.study.departures import step_like
from rig.study.plan import Step, as_name

_TYPING_PAUSE_MS = 400
_TICKS = {"done": "✓", "unfinished": "◐", "due": "○"}
_COVERED = (
    "The participant's window will cover this console and its alarms. Give it a monitor of its "
    "own: set screen = 1 under [display] in the rig file."
)


class _StartPage(Page):
    start = style.Signal(Job)

    def __init__(self, title: str, advice: str, start_words: str) -> None:
        super().__init__(title, advice)
        self.protocol = ""
        self.form = SettingsForm()
        self.duration = style.label(kind="hint")
        self.start_button = style.button(start_words, self._start, "primary")
        self._typing = QTimer(self)
        self._typing.setSingleShot(True)
        self._typing.timeout.connect(self._review)
        self.form.edited.connect(lambda: self._typing.start(_TYPING_PAUSE_MS))
        self._visit: tuple[Rig, Job] | None = None
        self._step: Step | None = None
        self.departure, self.reason = style.Banner(), QLineEdit()
        self.reason.setPlaceholderText("Why? The study's report lists this reason.")
        self.reason.setMaxLength(500)
        self.reason.hide()

    def forget(self) -> None:
        """Drop what was typed for one participant, before the page is entered for another."""
        self._typing.stop()
        self._visit = None
        self.reason.clear()

    def _show_protocol(self, name: str, step: Step | None = None) -> None:
        assert self._visit
        rig, job = self._visit
        cls, self._step = load_protocol(name).cls, step
        self.form.show_protocol(
            cls, job.training, step or step_like(job.course(rig).plan.steps, cls, name), rig
        )
        self.protocol = name
        self.reason.clear()

    def _review(self) -> Job | None:
        """Plan it as the session will, to show now what that would refuse or warn of."""
        self._typing.stop()
        if not (self._visit and self.protocol):
            return None
        rig, visit = self._visit
        job = visit.but(
            protocol=self.protocol,
            settings=self.form.values(),
            step=self._step and self._step.name,
            reason=self.reason.text().strip(),
        )
        try:
            plan = job.plan(rig)
        except CortirigError as error:
            self.notice.say(str(error))
            self.duration.clear()
            self.departure.say()
            self.reason.setVisible(isinstance(error, AllocationError))
            return None
        assert plan.protocol and plan.settings
        departures = " ".join(plan.meta.step.departures if plan.meta.step else ())
        self.departure.say(departures and f"This departs from the plan: {departures}", "warn")
        self.reason.setVisible(bool(departures))
        display = rig.display
        is_covered = not job.training and display.fullscreen and style.shares_screen(self, display)
        self.notice.say("\n".join([*warnings_of(plan), *[_COVERED] * is_covered]), "warn")
        length = describe.duration(plan.protocol, plan.settings)
        is_told = bool(plan.duration_s) and not plan.meta.hidden_settings
        self.duration.setText(f"About {length} without failed trials" * is_told)
        return job

    def _start(self) -> None:
        job = self._review()
        if job and not self.reason.isHidden() and not job.reason:
            self.departure.say(f"{self.departure.text()} Give a reason first.")
            self.reason.setFocus()
        elif job:
            self.start.emit(job)


class MvtPage(_StartPage):
    def __init__(self) -> None:
        super().__init__(
            "Maximum voluntary torque or force (MVT)",
            "The participant pushes as hard as possible until three efforts in a row agree. "
            "Targets are set from the result, so calibrate at every visit.",
            "Start the calibration",
        )
        self.calibration = style.Banner()
        self.efforts: QWidget | None = None
        self._body = style.row((self.form, 3))
        self.next = style.button("Next: protocol", self.done.emit)
        self.lay_out(
            self.calibration,
            (self._body, 1),
            self.departure,
            self.reason,
            buttons=[self.duration, None, self.start_button, self.next],
        )

    def enter(self, rig: Rig, job: Job) -> None:
        is_other_rig = self._visit is None or self._visit[0].path != rig.path
        self._visit = rig, job
        course = job.course(rig)
        visit = course.visit(job.visit or 1)
        ours = [stage for stage in visit.planned if stage.step.protocol_name == "mvt"]
        named = [stage for stage in ours if stage.step.name == job.step]
        begun = [stage for stage in ours if stage.record]
        if course.plan.steps:
            self._show_protocol("mvt", [*named, *begun[::-1], *ours][0].step if ours else None)
        elif is_other_rig or self._step:
            self._show_protocol("mvt")
            torque = rig.signal_specs(job.side).get("torque")
            if torque and len(torque.components) > 1:
                self.form.set_value("directions", "all")
        self._review()
        try:
            text, is_good = _calibration_in_force(rig, job)
        except CortirigError as error:
            text, is_good = str(error), False
        following = visit.next if visit.next and visit.next not in ours else None
        self.next.setText(f"Next: {following.step.name if following else 'protocol'}")
        if ours:
            is_done = any(stage.state == "done" and stage.step == self._step for stage in ours)
            is_good &= is_done
            if is_done:  # Repeating it would depart, which is said once that is tried.
                self.departure.say()
                self.reason.hide()
        self.calibration.say(text, "pass" if is_good else "warn")
        self.start_button.setText("Calibrate again" if is_good else "Start the calibration")
        for button in (self.start_button, self.next):
            button.setObjectName("primary" * (is_good == (button is self.next)))
            button.setStyleSheet("")

    def show_efforts(self, panel: QWidget | None) -> None:
        if self.efforts:
            self.efforts.hide()
            self.efforts.deleteLater()
        self.efforts = panel
        if panel:
            self._body.addWidget(panel, 2)
            panel.show()


def _calibration_in_force(rig: Rig, job: Job) -> tuple[str, bool]:
    """Its description, and whether it is today's and its efforts agreed."""
    found = Catalogue.of_rig(rig).calibration(job.participant, job.side, job.is_rehearsal(rig))
    if found is None:
        return f"The {job.side} arm of {job.participant} has not been calibrated yet.", False
    text = "; ".join(found.lines())
    day, clock = (found.measured or "")[:10], (found.measured or "")[11:16]
    is_new, agreed = is_today(found.measured), all(found.converged.values())
    text = f"Measured {'today' if is_new else f'on {day}'} at {clock}: {text}."
    return text + " The efforts did not agree." * (not agreed), is_new and agreed


class ProtocolPage(_StartPage):
    def __init__(self) -> None:
        super().__init__(
            "Protocol and settings",
            "A highlighted setting differs from the plan, or from the protocol's default if "
            "there is no plan. Every setting is saved in the recording.",
            "Start the session",
        )
        self.choices = QListWidget()
        self.choices.setFixedWidth(290)
        self.choices.currentItemChanged.connect(self._choose)
        self.summary = style.label(kind="heading", wrap=True)
        self._offered: list[tuple[str, Step | None]] = []
        own = style.button("Open your own…", self._browse)
        body = style.row(
            style.column((self.choices, 1), own), (style.column(self.summary, (self.form, 1)), 1)
        )
        body.setSpacing(16)
        self.lay_out(
            (body, 1), self.departure, self.reason, buttons=[None, self.duration, self.start_button]
        )

    def enter(self, rig: Rig, job: Job) -> None:
        is_other_rig = self._visit is None or self._visit[0].path != rig.path
        self._visit = rig, job
        course = job.course(rig)
        if is_other_rig or course.plan.steps or self._step:
            visit = course.visit(job.visit or 1)
            stages = [stage for stage in visit.planned if stage.step.protocol_name != "mvt"]
            planned = {stage.step.protocol_name for stage in stages if not stage.step.practice}
            # A lab's own files are only listed: choosing one is what runs it.
            own = [
                p
                for p in sorted(rig.folder.glob("protocols/[!_]*.py"))
                if as_name(p.stem) not in planned
            ]
            names = [n for n in protocol_names() if n not in planned and _fits(n, rig, job)]
            self.choices.clear()
            self._offered = [(course.plan.source_of(stage.step), stage.step) for stage in stages]
            self._offered += [(str(name), None) for name in [*names, *own]]
            labels = [f"{_TICKS[stage.state]}  {stage.step.name}" for stage in stages]
            others = [*names, *(path.name for path in own)]
            self.choices.addItems(
                [*labels, *(n + " (unplanned)" * bool(course.plan.steps) for n in others)]
            )
            keys = [step.name if step else name for name, step in self._offered]
            wanted = [job.step, visit.next and visit.next.step.name, rig.folder.name]
            self.choices.setCurrentRow(next((keys.index(k) for k in wanted if k in keys), 0))
        self._review()

    def _choose(self, item: QListWidgetItem | None) -> None:
        if item is None:
            return
        (name, step), self.protocol = self._offered[self.choices.row(item)], ""
        try:
            self._show_protocol(name, step)
            self.summary.setText(describe.summary(load_protocol(name).cls))
        except CortirigError as error:
            self.summary.clear()
            self.form.setWidget(QWidget())
            self.duration.clear()
            self.notice.say(str(error))
        self._review()

    def _browse(self) -> None:
        if name := ask_for_protocol_file(self, "Open a protocol"):
            self._offered.append((name, None))
            self.choices.addItem(Path(name).name)
            self.choices.setCurrentRow(len(self._offered) - 1)


def ask_for_protocol_file(parent: QWidget, title: str) -> str:
    return QFileDialog.getOpenFileName(parent, title, "", "Protocols (*.py)")[0]


def _fits(name: str, rig: Rig, job: Job) -> bool:
    try:
        cls = load_protocol(name).cls
        check_fits(cls, cls.Settings.parse({}, name), rig, job.side)
    except Exception:  # Another package's faulty protocol must not hide the rest.
        return False
    return name != "mvt"
