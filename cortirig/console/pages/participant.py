"""Choose or add the participant and the arm; offer what was left unfinished."""

from pathlib import Path

from PyQt6.QtWidgets import QButtonGroup, QComboBox, QFormLayout, QLineEdit, QRadioButton, QSpinBox

from cortirig.console import style
from cortirig.console.pages.base import Page
from rig.body.sides import Side
from rig.config.model import Rig
from rig.errors import CortirigError
from rig.recording.meta import Labels
from rig.study.catalogue import Catalogue
from rig.study.correcting import correct
from rig.study.participants import (
    Participant,
    add_participant,
    find_participant,
    find_table,
)
from rig.study.plan import StudyPlan
from rig.study.records import Record
from rig.study.visits import Course


class ParticipantPage(Page):
    changed = style.Signal()
    report = style.Signal()
    resume = style.Signal(Path)
    recover = style.Signal(Path)

    def __init__(self) -> None:
        super().__init__("Who is here today?", "Choose a participant, or type the ID of a new one.")
        self._rows: list[Participant] = []
        self.table = style.ReadOnlyTable(["ID", "Group", "Tested arm", "Lesion", "Due"], wide=[3])
        self.table.itemSelectionChanged.connect(self._take_row)
        self.id = QLineEdit()
        self.id.setPlaceholderText("A code such as P01, never a name")
        self.id.setMaxLength(60)
        self.id.textChanged.connect(self._look_up)
        self.id.textChanged.connect(self._suggest_visit)
        self._plan: StudyPlan | None = None
        self._may_add = True
        self.arms: dict[Side, QRadioButton] = {
            "left": QRadioButton("Left"),
            "right": QRadioButton("Right"),
        }
        self._arm_group = QButtonGroup(self)
        for arm in self.arms.values():
            self._arm_group.addButton(arm)
            arm.toggled.connect(self._review)
        self.visit = QSpinBox()
        self.visit.setRange(-1, 999)
        self.visit.setSpecialValueText("The only one")
        self.visit.setValue(-1)
        self.visit.valueChanged.connect(self._look_up)
        self.group = QComboBox()
        self.group.setEditable(True)
        self.lesion = QComboBox()
        self.lesion.addItem("None, or not known", None)
        for side in ("left", "right"):
            self.lesion.addItem(f"{side.title()} hemisphere", side)
        self.listing = style.Banner()
        form = QFormLayout()
        form.setSpacing(12)
        form.addRow("Participant ID", self.id)
        form.addRow("Tested arm", style.row(*self.arms.values(), None))
        form.addRow("Visit", self.visit)
        form.addRow("Group", self.group)
        form.addRow("Lesion", self.lesion)

        self.unfinished = style.ReadOnlyTable(
            ["Participant", "Protocol", "Arm", "Began", "State"], [4]
        )
        self.unfinished.setFixedHeight(124)
        self.unfinished.itemSelectionChanged.connect(self._review_unfinished)
        self.resume_button = style.button(
            "Resume it", lambda: self.resume.emit(self._left_over().path), "primary"
        )
        self.recover_button = style.button(
            "Only save what was recorded", lambda: self.recover.emit(self._left_over().path)
        )
        self.close_button = style.button("Close it permanently", self._close)
        self.close_reason = QLineEdit()
        self.close_reason.setPlaceholderText("First type the reason")
        self.close_reason.setMaxLength(500)
        self.close_reason.hide()
        actions = style.column(
            self.resume_button, self.recover_button, self.close_reason, self.close_button, None
        )
        heading = style.label("Unfinished sessions", "heading")
        heading.setStyleSheet(f"color: {style.AMBER}; font-size: 16px")
        self.offer = style.Card().fill(heading, style.row((self.unfinished, 1), actions), margin=12)
        self.report_button = style.button("Group report", self.report.emit)
        self.next = style.button("Next: pre-flight", self._accept, "primary")
        details = style.Card().fill(form, self.listing, None, margin=18)
        self.lay_out(
            (style.row((self.table, 1), (details, 1)), 1),
            self.offer,
            buttons=[self.report_button, None, self.next],
        )

    @property
    def side(self) -> Side | None:
        return next((side for side, arm in self.arms.items() if arm.isChecked()), None)

    @property
    def visit_number(self) -> int | None:
        return self.visit.value() if self.visit.value() >= 0 else None

    @property
    def participant(self) -> str:
        """As the table spells it."""
        return listed.id if (listed := self._listed()) else self.id.text().strip()

    def enter(
        self, rig: Rig, rehearsal: bool, plan: StudyPlan | None, may_add: bool = True
    ) -> None:
        """`may_add` says whether a new participant is written into the participants table."""
        self._rig, self._rehearsal, self._plan, self._may_add = rig, rehearsal, plan, may_add
        self.visit.setMinimum(1 if plan else -1)
        self.visit.setSpecialValueText("" if plan else "The only one")
        self.notice.say()
        try:
            self._rows = [*Catalogue.of_rig(rig).participants]
        except CortirigError as error:
            self._rows = []
            self.notice.say(str(error))
        people = [find_participant(self._rows, who) for who in {r.id: 0 for r in self._rows}]
        study = Catalogue(rig.data_folder, self._rows)
        self.table.setColumnHidden(4, plan is None)
        self.table.show_rows(
            [
                (p.id, p.group or "", p.side or "", p.lesion_side or "", self._due(study, p))
                for p in people
                if p
            ]
        )
        self.group.clear()
        self.group.addItems(sorted({"", "control", "stroke", *(r.group or "" for r in self._rows)}))
        self._show_listing()

    def choose(self, participant: str, side: Side | None, visit: int | None = None) -> None:
        self.id.setText(participant)
        self.visit.setValue(-1 if visit is None else visit)
        if visit is None:
            self._suggest_visit()
        self._set_side(side)

    def _due(self, study: Catalogue, person: Participant) -> str:
        if self._plan is None:
            return ""
        course = Course(self._plan, study, person.id, person.side, self._rehearsal)
        for number in range(course.due, self._plan.visits + 1):
            if stage := course.visit(number).next:
                return f"Visit {number}: {stage.step.name}"
        return "Nothing"

    def _suggest_visit(self) -> None:
        if self._plan:
            study = Catalogue(self._rig.data_folder, self._rows)
            course = Course(self._plan, study, self.participant, None, self._rehearsal)
            self.visit.setValue(course.due)

    def _listed(self) -> Participant | None:
        return find_participant(self._rows, self.id.text().strip(), self.visit_number)

    def _take_row(self) -> None:
        if cells := self.table.selectedItems():
            previous, who = self.participant, cells[0].text()
            self.id.setText(who)
            if previous not in ("", who) and not self._plan:
                self.visit.setValue(-1)  # That number was the previous participant's.

    def _set_side(self, side: Side | None) -> None:
        self._arm_group.setExclusive(False)
        for its_side, arm in self.arms.items():
            arm.setChecked(its_side == side)
        self._arm_group.setExclusive(True)

    def _look_up(self) -> None:
        # One participant's arm must never be left standing for the next.
        if (listed := self._listed()) or not self.group.isEnabled():
            self._set_side(listed.side if listed else None)
        self._show_listing()

    def _show_listing(self) -> None:
        listed = self._listed()
        if listed or not self.group.isEnabled():
            self.group.setCurrentText(listed.group or "" if listed else "")
            self.lesion.setCurrentIndex(self.lesion.findData(listed and listed.lesion_side))
        self.group.setEnabled(listed is None)
        self.lesion.setEnabled(listed is None)
        if (cells := self.table.selectedItems()) and cells[0].text() != self.participant:
            self.table.clearSelection()
        # Once somebody is chosen, only theirs: a click must never prepare another's session.
        study, who = Catalogue(self._rig.data_folder, self._rows), self.participant
        self._unfinished = [r for r in study.cut_off() if not who or study.same(r.participant, who)]
        stopped = study.resumable(who, None, self.visit_number, self._rehearsal) if who else []
        self._unfinished += [record for record in stopped if record.state == "stopped"]
        if self._rehearsal:  # Training must not resume, save or close a real session.
            self._unfinished = [record for record in self._unfinished if record.rehearsal]
        self.unfinished.show_rows(
            [
                (
                    u.participant,
                    u.protocol or "",
                    u.side or "",
                    f"{u.started:%Y-%m-%d %H:%M}",
                    "Cut off" if u.state == "cut_off" else "Stopped early",
                )
                for u in self._unfinished
            ]
        )
        self.unfinished.selectRow(0)
        self._review_unfinished()
        self.offer.setVisible(bool(self._unfinished))
        self.offer.setEnabled(bool(self._unfinished))
        self._review()

    def _left_over(self) -> Record:
        return self._unfinished[max(self.unfinished.currentRow(), 0)]

    def _review_unfinished(self) -> None:
        self.close_reason.clear()
        self.close_reason.hide()
        if self.unfinished.selectedItems():
            self.recover_button.setEnabled(self._left_over().state == "cut_off")
            self.resume_button.setEnabled(self._left_over().is_left_open)

    def _close(self) -> None:
        """The first click asks for the reason, and the second closes the session."""
        record, reason = self._left_over(), self.close_reason.text().strip()
        if not reason:
            self.close_reason.show()
            self.close_reason.setFocus()
            return
        try:
            correct(record.path, Labels(), reason, close=True)
            self.enter(self._rig, self._rehearsal, self._plan, self._may_add)
        except (CortirigError, OSError) as error:
            self.notice.say(str(error))
            return
        if record.state == "cut_off":
            self.recover.emit(record.path)

    def _review(self) -> None:
        listed, who = self._listed(), self.participant
        if listed and listed.side and self.side and self.side != listed.side:
            self.listing.say(
                f"The table has the {listed.side} arm for {who}. Are you sure?", "warn"
            )
        elif who:
            new = f"{who} is new, and will be added to the participants table. "
            new = (
                new
                if self._may_add
                else (f"{who} is new. In training, the participants table is not changed. ")
            )
            new = "" if listed else new
            self.listing.say((new + "Choose the tested arm." * (not self.side)).strip(), "")
        else:
            self.listing.say()
        self.next.setText("Add, and go on" if who and not listed and self._may_add else "Next")
        self.next.setEnabled(bool(who and self.side))
        self.changed.emit()

    def _accept(self) -> None:
        try:
            if self._listed() is None and self._may_add:
                group = self.group.currentText().strip().lower() or None
                new = Participant(self.participant, group, self.side, self.lesion.currentData())
                folder = self._rig.folder
                add_participant(find_table(folder) or folder / "participants.csv", new)
                self.enter(self._rig, self._rehearsal, self._plan)
        except (CortirigError, OSError) as error:
            self.notice.say(str(error))
        else:
            self.done.emit()
