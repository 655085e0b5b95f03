"""After a session: the verdict, the quality page, the report and the visit's page."""

from pathlib import Path

from PyQt6.QtCore import QUrl
from PyQt6.QtGui import QDesktopServices, QImage, QTextDocument
from PyQt6.QtWidgets import QProgressBar, QTabWidget, QTextBrowser

from cortirig.console import style
from cortirig.console.job import Job
from cortirig.console.messages import Analysed, Failed, Saved, Written
from cortirig.console.pages.base import Page
from cortirig.console.task import BackgroundTask
from rig.recording.paths import quality_page_path

_PAGE_STYLE = f"""
h1 {{ font-size: large; }} h2 {{ font-size: medium; margin-top: 18px; }}
th {{ text-align: left; color: {style.DIM}; font-weight: normal; }}
th, td {{ padding: 3px 22px 3px 0; }} .subtitle {{ color: {style.DIM}; }}
td.fail {{ color: {style.RED}; font-weight: 600; }} .dim {{ color: {style.DIM}; }}
td.pass {{ color: {style.GREEN}; }} td.warn {{ color: {style.AMBER}; font-weight: 600; }}
th.step, th.method, summary {{ font-weight: 600; }} th.step {{ font-size: large; }}
figcaption {{ color: {style.DIM}; }}
"""


class PageView(QTextBrowser):
    """The text and tables of one of our pages. Qt cannot draw its figures faithfully."""

    def __init__(self) -> None:
        super().__init__()
        self.path: Path | None = None
        self.setDocument(document := QTextDocument(self))
        document.setDefaultStyleSheet(_PAGE_STYLE)
        self.setOpenLinks(False)
        self.anchorClicked.connect(self.open_in_browser)
        self.setViewportMargins(10, 6, 10, 6)
        self.setStyleSheet(f"QTextBrowser {{ background: {style.CARD}; border: none; }}")

    def show_page(self, path: Path) -> None:
        try:
            page = path.read_text(encoding="utf-8")
        except OSError as error:
            self.show_text(f"{path} cannot be read: {error.strerror}.")
            return
        self.path = path
        self.setHtml(page.partition("<body>")[2])

    def loadResource(self, type: int, name: QUrl) -> QImage:
        blank = QImage(1, 1, QImage.Format.Format_ARGB32)
        blank.fill(0)
        return blank

    def show_text(self, text: str) -> None:
        self.path = None
        self.setPlainText(text)

    def open_in_browser(self, link: QUrl | None = None) -> None:
        if self.path:
            path = self.path.parent / link.path() if link and link.path() else self.path
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))


class ResultsPage(Page):
    resume = style.Signal(Path)
    shown = style.Signal()
    """A recording's outcome is on the page."""
    onward = style.Signal()
    next_participant = style.Signal()

    def __init__(self) -> None:
        super().__init__("Results", "")
        self.recording: Path | None = None
        self.verdict = style.Banner()
        self.quality, self.report, self.visit = PageView(), PageView(), PageView()
        self._visit_job: Job | None = None
        self.tabs = QTabWidget()
        self.tabs.addTab(self.quality, "Quality of the recording")
        self.tabs.addTab(self.report, "Report")
        self.tabs.addTab(self.visit, "The whole visit")
        self.tabs.currentChanged.connect(self._review)
        self.bar = QProgressBar()
        self.task = BackgroundTask(self.bar)
        self.browser = style.button("Open with figures", lambda: self._view().open_in_browser())
        self.resume_button = style.button(
            "Resume this session", lambda: self.resume.emit(self.recording), "primary"
        )
        self.another = style.button("Another protocol", self.done.emit)
        self.next = style.button("", self.onward.emit, "primary")
        self.leave = style.button("Next participant", self.next_participant.emit)
        self.lay_out(
            self.verdict,
            (self.tabs, 1),
            self.bar,
            buttons=[self.browser, None, self.resume_button, self.another, self.leave, self.next],
        )

    def recover(self, job: Job) -> None:
        self.clear()
        self.advice.setText(f"Reading {job.recording}")
        self.task.start(job.but(kind="recover"), lambda outcome: self.show_outcome(job, outcome))

    def show_study(self, job: Job) -> None:
        self.clear()
        self.advice.setText(f"The whole study in {job.rig.parent}")
        self.tabs.setTabVisible(0, False)
        self.tabs.setTabVisible(2, False)
        self.report.show_text("The analysis is running.")
        self.task.start(job.but(kind="study"), self._show_report)

    def offer_resume(self, may_resume: bool) -> None:
        self.resume_button.setVisible(may_resume)
        self.offer(self.next.text())

    def offer(self, words: str) -> None:
        """What the plan has next, if anything."""
        self.next.setText(words)
        self.next.setVisible(bool(words) and self.resume_button.isHidden())

    def show_outcome(self, job: Job, outcome: Saved | Failed) -> None:
        self.clear()
        if isinstance(outcome, Failed):
            self.verdict.say(outcome.text)
            return
        self.recording, meta = outcome.path, outcome.meta
        self.advice.setText(f"Saved as {self.recording}")
        reasons = meta.warnings if meta.ending == "failed" else []
        self.verdict.say("\n".join([outcome.verdict, *reasons]), outcome.status)
        self.quality.show_page(quality_page_path(self.recording))
        self.shown.emit()
        self._visit_job = job.but(kind="visit", recording=self.recording)
        self.visit.show_text("The visit's page is being made.")
        self._review()
        is_practice = bool(meta.step and meta.step.practice)
        if is_practice or (meta.protocol in (None, "mvt") and not meta.analyses):
            what = "Practice is not analysed." if is_practice else ""
            self.report.show_text(what or "This protocol has no analysis of its own.")
            return
        self.report.show_text("The analysis is running.")
        self.task.start(job.but(kind="analyze", recording=self.recording), self._show_report)

    def stop_analysis(self) -> None:
        """A session that begins must have the computer to itself."""
        self._visit_job = None
        for view in (self.report, self.visit):
            if view.path is None and (self.task.is_running or view is self.visit):
                view.show_text("The analysis was interrupted. Open it again from the Visit step.")
        self.task.cancel()

    def clear(self) -> None:
        self.task.cancel()
        self.recording = self._visit_job = None
        self.advice.clear()
        self.notice.say()
        self.verdict.say()
        self.quality.show_text("")
        self.report.show_text("")
        self.visit.show_text("")
        self.resume_button.hide()
        self.tabs.setTabVisible(0, True)
        self.tabs.setTabVisible(2, True)
        self.tabs.setCurrentIndex(0)
        self._review()

    def _show_report(self, result: Analysed | Failed) -> None:
        if isinstance(result, Failed):
            self.report.show_text(f"There is no full report.\n\n{result.text}")
            self.notice.say("The analysis could not be completed. The Report tab says why.", "warn")
        else:
            self.report.show_page(result.folder / "report.html")
            self.notice.say(f"The report is ready. {result.verdict}", "")
        self._review()

    def _show_visit(self, result: Written | Failed) -> None:
        if isinstance(result, Failed):
            self.visit.show_text(f"There is no page of this visit.\n\n{result.text}")
        else:
            self.visit.show_page(result.page)
        self._review()

    def _view(self) -> PageView:
        return (self.quality, self.report, self.visit)[self.tabs.currentIndex()]

    def _review(self) -> None:
        # It may analyse earlier recordings too, so it waits until somebody asks for it.
        if self._view() is self.visit and self._visit_job and not self.task.is_running:
            job, self._visit_job = self._visit_job, None
            self.task.start(job, self._show_visit)
        self.browser.setEnabled(self._view().path is not None)
        self.notice.setVisible(bool(self.notice.text()) and self._view() is self.quality)
