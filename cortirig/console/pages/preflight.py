"""The pre-flight: every device, trigger line, channel, the screen and the disk."""

from PyQt6.QtWidgets import QProgressBar

from cortirig.console import style
from cortirig.console.job import Job
from cortirig.console.messages import Checked, Failed
from cortirig.console.pages.base import Page
from cortirig.console.task import BackgroundTask
from rig.preflight.check import Check


class PreflightPage(Page):
    def __init__(self) -> None:
        super().__init__(
            "Pre-flight",
            "With the cap and the electrodes on, ask the participant to sit still and relax the "
            "arm. Nothing is recorded.",
        )
        self.checks: list[Check] | None = None
        self.table = style.ReadOnlyTable(["Result", "Check", "Found", "What to do"], wide=[2, 3])
        self.table.setSelectionMode(self.table.SelectionMode.NoSelection)
        self.bar = QProgressBar()
        self.task = BackgroundTask(self.bar)
        self.again = style.button("Check again", self._check)
        self.next = style.button("", self._accept, "primary")
        self.lay_out((self.table, 1), self.bar, buttons=[self.again, None, self.next])

    def enter(self, job: Job, next_words: str) -> None:
        self._job = job
        self.next.setText(next_words)
        if self.checks is None and not self.task.is_running:
            self._check()

    def forget(self) -> None:
        self.task.cancel()
        self.checks = None

    def _check(self) -> None:
        self.checks = None
        self.table.show_rows([])
        self.notice.say()
        self.next.setEnabled(False)
        self.again.setEnabled(False)
        self.task.start(self._job.but(kind="check", faults=[]), self._show)

    def _show(self, result: Checked | Failed) -> None:
        self.again.setEnabled(True)
        self.next.setEnabled(True)
        checks = (
            result.checks
            if isinstance(result, Checked)
            else [Check("pre-flight", "fail", result.text)]
        )
        self.checks = sorted(checks, key=lambda check: list(style.GRADES).index(check.status))
        self.table.setColumnHidden(3, not any(check.remedy for check in self.checks))
        self.table.show_rows(
            [(style.GRADES[c.status], c.name, c.detail, c.remedy) for c in self.checks]
        )
        for place, check in enumerate(self.checks):
            self.table.tint(place, 0, check.status)
        worst = self.checks[0].status
        verdicts = {
            "fail": "The rig is not ready. Fix what has failed, then check again.",
            "warn": "The rig works, but read the warnings before you continue.",
            "pass": "Everything passed.",
        }
        self.notice.say(verdicts[worst], worst)

    def _accept(self) -> None:
        if self.checks and self.checks[0].status == "fail":
            question = "The pre-flight has failed, so the session may be unusable. Continue anyway?"
            style.confirm(self, question, "Go on anyway", "Stay here", self.done.emit)
        else:
            self.done.emit()
