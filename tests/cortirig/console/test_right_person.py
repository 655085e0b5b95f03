"""Everything on screen belongs to the chosen person, and training leaves a real study alone."""

import pytest

from cortirig.console.job import Job
from cortirig.console.messages import Saved
from rig.config.template import rig_text
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.study import days
from rig.study.catalogue import Catalogue
from support.console import click, fill, type_into

TABLE = "id,group,side\nP01,stroke,left\nP02,control,left\n"


@pytest.fixture
def study(home):
    folder = home / "study"
    folder.mkdir()
    (folder / "rig.toml").write_text(rig_text(), "utf-8")
    (folder / "participants.csv").write_text(TABLE, "utf-8")
    return folder


@pytest.fixture
def stopped(study):
    started = days.now().isoformat()
    meta = Meta(participant="P01", side="left", protocol="rest", ending="stopped", started=started)
    with RecordingWriter(study / "data/P01/rest.h5", meta) as writer:
        return Saved(writer.path, meta, "pass", "It is usable.")


def test_another_persons_results_and_settings_are_gone(open_console, study, stopped):
    window = open_console(study / "rig.toml", False)
    window.participant.table.selectRow(0)
    window.results.show_outcome(Job(rig=study / "rig.toml", participant="P01"), stopped)
    window.go("Protocol")
    fill(window.protocol.form, trials=3)
    click(window.header.steps["Results"])
    assert window.results.resume_button.isVisible()

    click(window.header.steps["Participant"])
    window.participant.table.selectRow(1)
    assert not window.header.steps["Results"].isEnabled()
    assert window.results.recording is None and not window.participant.offer.isVisible()
    window.results.resume.emit(stopped.path)
    assert "is P01's, not P02's" in window.trouble.text()
    assert window.participant.participant == "P02" and window.session is None
    window.go("Protocol")
    assert window.protocol.form.values() == {}


def test_a_session_that_was_closed_for_good_is_not_offered_again(open_console, study, stopped):
    window = open_console(study / "rig.toml", False)
    page = window.participant
    page.table.selectRow(0)
    click(page.close_button)
    assert Catalogue.of_folder(study).resumable("P01")
    type_into(page.close_reason, "Too tired")
    click(page.close_button)
    assert not page.offer.isVisible() and not Catalogue.of_folder(study).resumable("P01")
    window.results.show_outcome(Job(rig=study / "rig.toml", participant="P01"), stopped)
    assert window.results.resume_button.isHidden()


def test_training_on_a_real_study_changes_none_of_its_files(open_console, study):
    window = open_console(study / "rig.toml", True)
    for who in ("P01", "Trainee"):
        window.go("Participant")
        type_into(window.participant.id, who)
        window.participant.arms["left"].setChecked(True)

        click(window.participant.next)
        window.go("Visit")
        card = window.visit.person
        type_into(card.fields["lever_arm_m"], "0.61")
        type_into(card.score, "12")
        click(card.save_button)
        assert (card.fields["lever_arm_m"].text(), card.score.text()) == ("0.61", "12")
    assert (study / "participants.csv").read_text("utf-8") == TABLE
    assert not list(study.rglob("measurements.json"))
