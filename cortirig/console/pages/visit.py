"""One participant's visits: what is done, how good it was, and what comes next."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from PyQt6.QtCore import QTimer

from cortirig.console import style
from cortirig.console.job import Job
from cortirig.console.pages.base import Page
from cortirig.console.pages.person import PersonCard
from cortirig.standing import STEP_COLUMNS, score_at, step_cells
from rig.config.model import Rig
from rig.errors import CortirigError
from rig.quality.verdicts import verdicts
from rig.study.catalogue import Catalogue
from rig.study.copies import lacking_copies
from rig.study.visits import Stage

_BEST_ARM_SCORE = 66
_STATE, _QUALITY = (1 + STEP_COLUMNS.index(name) for name in ("State", "Quality"))


class VisitPage(Page):
    opened = style.Signal(Path)
    next_visit = style.Signal(int)

    def __init__(self) -> None:
        super().__init__("", "")
        self._stages: list[Stage] = []
        self._executor = ThreadPoolExecutor(1, "verdicts")
        self._judged = QTimer(self)
        self._judged.timeout.connect(self._show_verdicts)
        self.table = style.ReadOnlyTable(["Visit", *STEP_COLUMNS], wide=[len(STEP_COLUMNS)])
        self.table.itemSelectionChanged.connect(self._review)
        self.table.doubleClicked.connect(lambda: self.open_button.click())
        self.person = PersonCard()
        self.person.save_button.clicked.connect(lambda: self._attempt(self.person.save, "Saved."))
        self.person.browse.clicked.connect(lambda: self._attempt(self.person.choose_electrodes))
        self.open_button = style.button("Open its results", self._open)
        self.later = style.button("", lambda: self.next_visit.emit(self._number + 1))
        self.next = style.button("", self._accept, "primary")
        body = style.row((self.table, 1), self.person)
        self.lay_out((body, 1), buttons=[self.open_button, None, self.later, self.next])

    def enter(self, rig: Rig, job: Job, next_words: str) -> None:
        self._entered = rig, job, next_words
        course, study = job.course(rig), Catalogue.of_rig(rig)
        plan, self._number = course.plan, job.visit or 1
        now = course.visit(self._number)
        visits = [one for one in course.visits if one.records and one.number != now.number]
        is_only = plan.visits == 1 if plan.steps else job.visit is None
        self.person.show_person(rig, job, is_only)
        of = f", visit {now.number} of {plan.visits}" if plan.steps and not is_only else ""
        self.title.setText(f"{job.participant}{of}")
        is_over = bool(now.planned) and now.next is None
        advice = (
            [f"Next is {now.next.step.name}."] if now.next else ["This visit is done."] * is_over
        )
        advice += ["Measure the arm now: torque depends on it."] * bool(self.person.lacking)
        if (self.person.stored_score or 0) > _BEST_ARM_SCORE:
            advice.append(f"Check the score: the arm's scale ends at {_BEST_ARM_SCORE}.")
        advice += ["It has no clinical score yet."] * (is_over and self.person.stored_score is None)
        self.advice.setText(" ".join(advice) or "The recordings of this participant.")
        self.next.setText("Next participant" if is_over else next_words)
        self.later.setText(f"Begin visit {now.number + 1}")
        self.later.setVisible(is_over and now.number < plan.visits)
        self.notice.say("\n".join(map(str, lacking_copies(rig))), "warn")

        rows, self._stages = [], []
        for visit in sorted([*visits, now], key=lambda one: one.number):
            score = score_at(study, job.participant, visit.number, is_only)
            lead = f"{visit.number}" + ("" if score is None else f" (score {score:g})")
            for at, stage in enumerate([*visit.planned, *visit.others]):
                rows.append([lead * (at == 0), *step_cells(stage, {})])
                self._stages.append(stage)
        self.table.show_rows(rows)
        for row, stage in enumerate(self._stages):
            self.table.tint(
                row, _STATE, {"done": "pass", "unfinished": "warn"}.get(stage.state, "")
            )
        self.table.selectRow(
            next((r for r, s in enumerate(self._stages) if s is now.next), len(rows) - 1)
        )
        self._review()
        paths = [s.record.path for s in self._stages if s.record and s.record.is_finished]
        self._verdicts = self._executor.submit(verdicts, rig.data_folder, paths)
        self._judged.start(100)

    def save(self) -> bool:
        """False if what was typed is refused."""
        return self._attempt(self.person.save)

    def _show_verdicts(self) -> None:
        if self._verdicts.done():
            self._judged.stop()
            found = self._verdicts.result()
            for row, stage in enumerate(self._stages):
                if stage.record and (cell := self.table.item(row, _QUALITY)):
                    cell.setText(step_cells(stage, found)[_QUALITY - 1])
                    self.table.tint(row, _QUALITY, found.get(stage.record.path, ""))

    def _attempt(self, action: Callable[[], None], words: str = "") -> bool:
        try:
            action()
            self.enter(*self._entered)
        except (CortirigError, OSError) as error:
            self.notice.say(str(error))
            return False
        if words:
            self.notice.say(words, "pass")
        return True

    def _selected(self) -> Path | None:
        record = (
            self._stages[self.table.currentRow()].record if self.table.selectedItems() else None
        )
        return record.path if record and record.is_finished else None

    def _review(self) -> None:
        self.open_button.setEnabled(self._selected() is not None)

    def _open(self) -> None:
        if (path := self._selected()) and self.save():
            self.opened.emit(path)

    def _accept(self) -> None:
        if self.save():
            self.done.emit()
