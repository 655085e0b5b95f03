"""What is taken down about a participant: the arm's measurements, and the visit's score."""

from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QFormLayout, QLineEdit, QPushButton

from cortirig.console import style
from cortirig.console.job import Job
from cortirig.console.training import may_change_study
from cortirig.standing import score_at
from rig.config.model import Rig
from rig.errors import ConfigError
from rig.preflight.calibration import parse_value
from rig.study import measurements
from rig.study.catalogue import Catalogue
from rig.study.measurements import QUANTITIES
from rig.study.participants import find_table, set_score
from rig.tables.numbers import parse_number


class PersonCard(style.Card):
    """`save` and `choose_electrodes` raise what is to be shown."""

    def __init__(self) -> None:
        super().__init__()
        self.fields = {key: QLineEdit() for key in QUANTITIES}
        self.score = QLineEdit()
        self._training_scores: dict[tuple[Path, str, int | None], float | None] = {}
        """Scores that were typed while training on a real study. They are never stored."""
        self.heading, self.score_heading = style.label(kind="heading"), style.label(kind="heading")
        self.electrodes = style.label(kind="small", wrap=True)
        self.browse = QPushButton("Digitised electrodes…")
        self.save_button = QPushButton("Save")
        self._form, scores = QFormLayout(), QFormLayout()
        for key, field in self.fields.items():
            field.setToolTip(style.words(QUANTITIES[key].how))
            self._form.addRow(
                f"{style.words(QUANTITIES[key].words)} ({QUANTITIES[key].unit})", field
            )
        scores.addRow("Fugl-Meyer", self.score)
        self.how = style.label(kind="small", wrap=True)
        self.fill(
            self.score_heading,
            scores,
            self.heading,
            self._form,
            self.how,
            self.browse,
            self.electrodes,
            None,
            self.save_button,
            margin=12,
        )
        self.setFixedWidth(300)

    def show_person(self, rig: Rig, job: Job, is_only_visit: bool) -> None:
        study = Catalogue.of_rig(rig)
        self._rig, self._job, self._home = rig, job, study.home(job.participant)
        self._visit = None if is_only_visit else job.visit
        self._rehearsal, self._wanted = job.is_rehearsal(rig), measurements.wanted(rig)
        own = measurements.read_measurements(rig, self._home, job.side, self._rehearsal)
        self.heading.setText(f"The {job.side} arm, for all visits" if self._wanted else "The head")
        for key, field in self.fields.items():
            self._form.setRowVisible(field, key in self._wanted)
            field.setText("" if (value := getattr(own, key)) is None else f"{value:g}")
            field.setPlaceholderText(f"Default: {self._wanted.get(key, 0):g}")
        self.lacking = measurements.lengths_lacking(rig, own)
        for key in self._wanted:
            self.fields[key].setStyleSheet("background: #fdf0d2" * (key in self.lacking))
        hows = [f"{style.words(QUANTITIES[k].words)}: {QUANTITIES[k].how}." for k in self.lacking]
        self.how.setText(" ".join(hows))
        self.how.setVisible(bool(hows))
        self.electrodes.setText(
            ", ".join(own.positions.values()) or "None yet: the rig's cap is used."
        )
        self.stored_score = score_at(study, job.participant, job.visit or 1, is_only_visit)
        if not may_change_study(rig, job.training):
            self.stored_score = self._training_scores.get(self._score_key(), self.stored_score)
        self.score.setText("" if self.stored_score is None else f"{self.stored_score:g}")
        self.score_heading.setText("Clinical score" + f", visit {job.visit}" * (not is_only_visit))
        self._shown = self._typed()

    def save(self) -> None:
        """Whatever was changed."""
        job, typed = self._job, self._typed()
        arm = {
            key: parse_value(typed[key], QUANTITIES[key].unit) if typed[key] else None
            for key in self._wanted
            if typed[key] != self._shown[key]
        }
        if arm and job.side:
            measurements.save_arm(self._home, job.side, arm, self._rehearsal)
        if (text := typed["score"]) != self._shown["score"]:
            score = parse_number(text, None if "," in text else ".", "The score")
            if not may_change_study(self._rig, job.training):
                self._training_scores[self._score_key()] = score
                return
            table = find_table(self._rig.folder)
            if score is None or table is None:
                remedy = "To remove a score, edit the participants table."
                raise ConfigError("The score must be a number.", remedy=remedy)
            set_score(table, job.participant, self._visit, score)

    def choose_electrodes(self) -> None:
        self.save()
        if name := QFileDialog.getOpenFileName(self, "Open the digitised electrodes")[0]:
            measurements.save_positions(self._rig, self._home, Path(name), None, self._rehearsal)

    def _score_key(self) -> tuple[Path, str, int | None]:
        return self._job.rig, self._job.participant, self._visit

    def _typed(self) -> dict[str, str]:
        return {
            key: one.text().strip() for key, one in {**self.fields, "score": self.score}.items()
        }
