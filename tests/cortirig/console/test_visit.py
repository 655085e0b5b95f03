"""Visits through the real widgets, as an operator makes them."""

import shutil

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QComboBox, QLineEdit

from cortirig.console.training import training_rig
from rig import open_recording
from rig.cues.values import TorqueBar
from rig.recording.paths import journal_path
from rig.study.participants import read_participants
from support.console import (
    answer,
    click,
    fill,
    open_dialog,
    press,
    status,
    type_into,
    wait_for,
    wait_for_state,
)

ESC = Qt.Key.Key_Escape


def test_a_whole_visit(open_console, quick, home):
    window = open_console(None, True)
    assert (window.windowTitle(), window.step) == ("Cortirig", "Participant")
    type_into(window.participant.id, "<b>P7")
    assert not window.participant.next.isEnabled()
    window.participant.arms["left"].click()
    window.participant.visit.setValue(2)
    click(window.participant.next)
    added = read_participants(training_rig().with_name("participants.csv"))[-1]
    assert (added.id, added.side) == ("<b>P7", "left")
    assert not window.header.steps["Protocol"].isEnabled()

    checks = wait_for(lambda: window.preflight.checks)
    assert ("eeg: connection", "pass") in [(check.name, check.status) for check in checks]
    click(window.preflight.next)
    if open_dialog(window):  # A busy test machine can starve the emulators.
        answer(window, "Continue anyway")

    click(window.header.steps["Protocol"])
    click(window.protocol.start_button)
    assert window.session is None
    assert "needs an MVT calibration" in window.protocol.notice.text()

    click(window.header.steps["MVT"])
    fill(window.mvt.form, instructions_s=0, rest_s=0, effort_s=2, agreement=0.2)
    click(window.mvt.start_button)
    wait_for(lambda: window.session is None)
    with open_recording(window.results.recording) as recording:
        result = recording.meta.result
    peaks, efforts = result["peaks_nm"]["shoulder_abduction"], window.mvt.efforts
    spread = 100 * (max(peaks[-3:]) - min(peaks[-3:])) / max(peaks[-3:])
    assert f"Spread {spread:.1f} %: within the 20 % rule" in efforts.spread.text()
    assert [c.getData()[1].max() for c in efforts.curves.values()] == pytest.approx(peaks, rel=0.03)
    assert f"{result['mvt_nm']['shoulder_abduction']:.1f} Nm" in window.mvt.calibration.text()
    click(window.mvt.next)

    fill(window.protocol.form, trials="many")
    click(window.protocol.start_button)
    assert window.session is None and "trials" in window.protocol.notice.text()
    fill(window.protocol.form, trials=3, instructions_s=0, rest_s=1, hold_s=4, tolerance=0.2)
    click(window.protocol.start_button)
    board = wait_for(lambda: window.session.board)
    wait_for(lambda: status(window).trials_done and isinstance(board.mirror.cue, TorqueBar))
    assert board.task.band.getRegion() == pytest.approx((16, 24))
    assert 16 < board.task.curve.getData()[1].max() < 30
    wait_for(lambda: board.coherence.coherence.spectra)
    assert "s of contraction" in board.coherence.basis.text()
    assert {"tone", "hold", "completed"} <= {name for _, name in window.session.feed.triggers}
    assert board.eeg.traces.frames and np.any(board.eeg.traces.envelope.picture)
    assert [cell.text() for cell in board.devices.rows["eeg"][:2]] == ["eeg", "streaming"]
    assert (window.width(), window.height()) == (1366, 700)

    wait_for(lambda: window.step == "Results")
    assert window.results.verdict.text().startswith("The session is usable")
    assert "<b>P7" in window.results.quality.toPlainText()
    with open_recording(window.results.recording) as recording:
        meta = recording.meta
        assert (meta.side, meta.visit, meta.emulated, meta.ending) == ("left", 2, True, "completed")
        assert meta.calibration["mvt_nm"] == result["mvt_nm"]
        assert recording.trials.valid.sum() == 3
    wait_for(lambda: not window.results.task.is_running)
    assert "C4 (contralateral)" in window.results.report.toPlainText()
    window.results.tabs.setCurrentWidget(window.results.visit)
    wait_for(lambda: window.results.visit.path)
    page = window.results.visit.toPlainText()
    assert "Strength, shoulder abduction" in page and "C4 (contralateral)" in page


def start_wrist_session(window, **settings):
    """On the smallest rig, with a protocol that needs no calibration."""
    window.participant.table.selectRow(0)
    window._pass_preflight()
    click(window.header.steps["Protocol"])
    choices = window.protocol.choices
    choices.setCurrentItem(choices.findItems("wrist-cued", Qt.MatchFlag.MatchExactly)[0])
    fill(window.protocol.form, **settings)
    click(window.protocol.start_button)
    wait_for(lambda: window.session.board)
    return window.session


@pytest.mark.parametrize("by_key", [False, True], ids=["buttons", "keys"])
def test_every_command_reaches_the_recording(open_console, quick, by_key):
    window = open_console(training_rig(), True)
    page = start_wrist_session(window, instructions_s=600, cue_s=600)

    def use(name, key):
        wait_for(page.buttons[name].isEnabled)
        press(window, key) if by_key else click(page.buttons[name])

    assert not page.buttons["continue"].isEnabled()
    use("skip", "s")
    wait_for(lambda: page.feed.trials)
    use("discard", "d")
    wait_for(lambda: status(window).trials_discarded)
    use("pause", "p")
    wait_for_state(window, "paused")
    use("continue", "c")
    wait_for(lambda: status(window).state != "paused")

    use("note", "n")
    type_into(open_dialog(window).findChild(QLineEdit), "spasm: paused, dizzy")
    answer(window, "Keep note")
    wait_for(lambda: "Note: spasm: paused, dizzy" in page.log.toPlainText())
    use("bad_channel", "b")
    answer(window, "Mark as bad")  # With none chosen.
    if by_key:
        use("bad_channel", "b")
        box = open_dialog(window).findChild(QComboBox)
        box.setCurrentIndex(box.findText("Cz ", Qt.MatchFlag.MatchStartsWith))
    else:
        scalp = page.board.scalp.map
        at = scalp.point_of(scalp.places["eeg", "Cz"]).toPoint()
        QTest.mouseClick(scalp, Qt.MouseButton.LeftButton, pos=at)
    answer(window, "Mark as bad")
    wait_for(lambda: "Marked bad: Cz" in page.board.scalp.summary.text())
    for words, marked in (("Mark as bad", 2), ("Unmark", 1)):
        page.board.scalp.map.chosen.emit("eeg", "Pz")
        answer(window, words)
        wait_for(lambda marked=marked: len(page.feed.marked) == marked and not open_dialog(window))

    quick.fault("cable", True)
    # Both devices lose the pulses, and either may be the first to say so.
    wait_for(lambda: len(status(window).alarms) == 2)
    advice = "the sync pulses no longer reach it. Check the trigger cable"
    wait_for(lambda: page.alarm.isVisible() and page.alarm.text().count(advice) == 2)
    use("accept", "a")
    wait_for(page.alarm.isHidden)
    quick.fault("cable", False)

    for key in (Qt.Key.Key_Return, ESC):
        use("stop", ESC)
        QTest.keyClick(open_dialog(window), key)
        wait_for(lambda: not open_dialog(window))
    elapsed_s = status(window).elapsed_s
    wait_for(lambda: status(window).elapsed_s > elapsed_s + 1)
    use("stop", ESC)
    answer(window, "Stop the session")
    wait_for(lambda: window.step == "Results")
    with open_recording(window.results.recording) as recording:
        assert list(recording.events.query("stream == 'operator'").name) == [
            "skip",
            "discard",
            "pause",
            "continue",
            "note: spasm: paused, dizzy",
            "bad_channel: eeg.Cz",
            "bad_channel: eeg.Pz",
            "good_channel: eeg.Pz",
            "accept",
            "stop",
        ]
        assert recording.meta.bad_channels == {"eeg": ["Cz"]}


def test_an_alarm_says_what_to_do_and_a_cut_off_session_is_resumed(open_console, quick, home):
    window = open_console(training_rig(), True)
    page = start_wrist_session(window, instructions_s=0, trials=20)
    quick.fault("unplug", True)
    wait_for(lambda: "Start ActiView" in page.alarm.text())
    assert page.alarm.isVisible() and page.standing.state.text() == "ALARM"
    assert not page.buttons["continue"].isEnabled()
    wait_for(lambda: page.board.devices.rows["eeg"][1].text() == "NO SIGNAL")
    wait_for(lambda: page.board.scalp.summary.text() == "No signal: eeg")
    assert not any(device == "eeg" for device, _ in page.board.quality.channels)
    quick.fault("unplug", False)
    wait_for(lambda: status(window).trials_done)
    assert page.alarm.isHidden() and page.board.devices.rows["eeg"][1].text() == "1 gap"

    (journal,) = home.rglob("*.journal")
    shutil.copy(journal, home / "as it was")
    press(window, ESC)
    answer(window, "Stop the session")
    wait_for(lambda: window.step == "Results")
    path = window.results.recording
    assert window.results.resume_button.isVisible()
    window.close()
    path.unlink()
    shutil.copy(home / "as it was", journal_path(path))

    window = open_console(training_rig(), True)
    offered = [window.participant.unfinished.item(0, column).text() for column in (0, 1, 4)]
    assert offered == ["virtual-control", "wrist-cued", "Cut off"]
    click(window.participant.resume_button)
    assert (window.step, window.preflight.next.text()) == ("Pre-flight", "Resume the session")
    window.preflight.forget()
    window.preflight.done.emit()
    wait_for(lambda: status(window))
    press(window, ESC)
    answer(window, "Stop the session")
    wait_for(lambda: window.step == "Results")
    assert list(home.rglob("*.h5")) == [path] and not journal_path(path).exists()
    with open_recording(path) as recording:
        assert list(recording.events.query("stream == 'operator'").name) == ["stop"]
        assert len(recording.streams["eeg"].segments) == 3
