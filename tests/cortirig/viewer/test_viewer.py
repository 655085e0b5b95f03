"""Through the real window, with the mouse and the keys."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from rig.formats import open_any
from rig.recording.marks_file import EyeMark, read_marks
from rig.recording.paths import marks_path
from rig.recording.stream import Stream
from support.recordings import stream, write_recording
from support.reviewing import CAP, mark, write_session
from support.vendor_files import write_brainvision

pytest.importorskip("PyQt6.QtWidgets", reason="Qt lacks a system library", exc_type=ImportError)

from PyQt6.QtCore import QPoint, QPointF, QSettings, Qt, QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QLineEdit

from cortirig.viewer.app import checks_for
from cortirig.viewer.window import Viewer

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton


@pytest.fixture
def app(tmp_path, monkeypatch):
    """The browser keeps its settings, which must not be those of whoever runs the tests."""
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    QSettings.setPath(QSettings.Format.NativeFormat, QSettings.Scope.UserScope, str(tmp_path))
    return QApplication.instance() or QApplication([])


@pytest.fixture
def show(app):
    with ExitStack() as stack:

        def opened(path, check=False, event=None):
            recording = stack.enter_context(open_any(path))
            checks = checks_for(recording, None, {"surrogates": 200}) if check else []
            viewer = Viewer(recording, checks, event)
            stack.callback(lambda: viewer.is_open and viewer.browser.close())
            viewer.browser.resize(1300, 750)
            viewer.browser.show()
            QTest.qWaitForWindowExposed(viewer.browser)
            while viewer.checker.is_busy:
                time.sleep(0.02)
            settle(viewer)
            return viewer

        yield opened


def settle(viewer):
    QTest.qWait(30)
    viewer.look()


def at(viewer, time_s, row):
    """A point of the plot; whole rows are traces, counted from 1."""
    state = viewer.state
    return state.view.mapFromScene(state.viewbox.mapViewToScene(QPointF(time_s, row)))


def click(viewer, point, button=LEFT):
    QTest.mouseMove(viewer.state.view.viewport(), point)
    QTest.mouseClick(viewer.state.view.viewport(), button, pos=point)
    settle(viewer)


def click_name(viewer, label):
    viewer.browser.grab()
    row = next(trace.ypos for trace in viewer.state.traces if trace.ch_name.startswith(label))
    click(viewer, at(viewer, viewer.state.t_start, row) - QPoint(12, 0))


def drag(viewer, from_s, to_s):
    port = viewer.state.view.viewport()
    for offset_s in (0.5, 0):
        QTest.mouseMove(port, at(viewer, from_s + offset_s, 5.5))
        QTest.qWait(20)
    QTest.mousePress(port, LEFT, pos=at(viewer, from_s, 5.5))
    for time_s in np.linspace(from_s, to_s, 4)[1:]:
        QTest.qWait(20)
        QTest.mouseMove(port, at(viewer, time_s, 5.5))
    QTest.mouseRelease(port, LEFT, pos=at(viewer, to_s, 5.5))
    settle(viewer)


def tick(viewer, row):
    table = viewer.panel.trials
    cell = table.visualItemRect(table.item(row, 0))
    QTest.mouseClick(table.viewport(), LEFT, pos=QPoint(cell.left() + 10, cell.center().y()))
    settle(viewer)


def type_onset(viewer, row, text):
    table = viewer.panel.trials
    table.editItem(table.item(row, 2))
    editor = [each for each in table.findChildren(QLineEdit) if each.isVisible()][-1]
    editor.clear()
    QTest.keyClicks(editor, text)
    QTest.keyClick(editor, Qt.Key.Key_Return)
    settle(viewer)


def test_the_window_shows_muscles_torque_trials_gaps_and_rejections(show, tmp_path):
    viewer = show(write_session(tmp_path / "s.h5"), check=True)
    assert list(viewer.state.ch_names[:4]) == ["deltoid", "abduction (10 Nm)", "Fz", "FC1"]
    bands = {band.text: (band.start_s, band.stop_s) for band in viewer.overlays.bands}
    assert bands["gap in eeg"] == pytest.approx((41, 43), abs=0.01)
    assert bands["trial 2: hold, left band (left out)"] == (11, 19)
    listed = viewer.panel.rejected
    lines = [listed.item(row).text() for row in range(listed.count())]
    assert any(line.startswith("Pz: is flat") for line in lines)

    row = next(row for row, line in enumerate(lines) if line.startswith("trial 3, 25.00 s"))
    QTest.mouseClick(listed.viewport(), LEFT, pos=listed.visualItemRect(listed.item(row)).center())
    assert (25, 26) in bands.values()
    c3 = next(trace for trace in viewer.state.traces if trace.ch_name == "C3")
    assert 25.39 < c3.xData[np.abs(c3.yData).argmax()] < 25.61
    viewer.go_to(43)  # Beyond the gap, the browser's time is still the recording's.
    torque = viewer.state.traces[1]
    rise = np.interp([43.0, 43.5, 44.5], torque.xData, -10 * torque.yData)
    assert rise - rise[0] == pytest.approx([0, 4, 8], abs=0.1)
    assert not marks_path(tmp_path / "s.h5").exists()


def test_marking_and_unmarking_by_hand_is_saved_at_once(show, tmp_path):
    path = write_session(tmp_path / "s.h5")
    before, viewer = path.read_bytes(), show(path)
    for label in ("C4", "deltoid", "Fz", "abduction"):
        click_name(viewer, label)
    assert "cannot be left out" in viewer.panel.saving.text()
    assert set(viewer.state.info["bads"]) == {"C4", "deltoid"}
    drag(viewer, 3.0, 4.5)
    QTest.keyClick(viewer.browser, Qt.Key.Key_A)
    settle(viewer)
    drag(viewer, 6.0, 8.0)
    tick(viewer, 1)
    tick(viewer, 2)
    marks = read_marks(path)
    assert [(each.kind, each.name) for each in marks] == [
        ("bad_channel", "C4"),
        ("bad_channel", "deltoid"),
        ("good_channel", "Fz"),
        ("onset", "trial 1"),
        ("bad_stretch", ""),
        ("good_trial", "trial 2"),
        ("bad_trial", "trial 3"),
    ]
    times_s = [marks[3].onset_s, marks[4].start_s, marks[4].stop_s]
    assert times_s == pytest.approx([4.5, 6, 8], abs=0.05)
    viewer.browser.close()

    viewer = show(path)
    for label in ("C4", "deltoid", "Fz"):
        click_name(viewer, label)
    QTest.mouseClick(viewer.panel.stretches, LEFT)
    settle(viewer)
    click(viewer, at(viewer, 7.0, 5.5), RIGHT)
    tick(viewer, 1)
    tick(viewer, 2)
    type_onset(viewer, 0, "30")
    assert "outside trial 1" in viewer.panel.saving.text()
    assert read_marks(path) == [marks[3]]
    type_onset(viewer, 0, "")
    assert read_marks(path) == [] and path.read_bytes() == before


def test_typed_rows_survive_and_a_file_changed_meanwhile_is_not_overwritten(show, tmp_path):
    typed = ("bad_stretch,EMG2,10,11,,cable", "bad_stretch,,50,99", "bad_trial,4,,,,asleep")
    path = mark(write_session(tmp_path / "s.h5"), *typed)
    marks, viewer = read_marks(path), show(path)
    assert viewer.panel.trials.item(3, 0).checkState() == Qt.CheckState.Unchecked
    QTest.keyClick(viewer.browser, Qt.Key.Key_A)
    settle(viewer)
    drag(viewer, 6.0, 8.0)
    assert set(marks) < set(read_marks(path)) and len(read_marks(path)) == 4

    mark(path, "bad_channel,Cz")
    tick(viewer, 0)
    assert "Not saved" in viewer.panel.saving.text()
    assert read_marks(path) == [EyeMark("bad_channel", "Cz")]


def test_the_command_marks_the_events_of_a_vendors_file(app, run_cli, tmp_path):
    values = np.random.default_rng(0).normal(0, 10, (5000, len(CAP)))
    markers = [("Stimulus", "S  1", at) for at in (1000, 2000)]
    path = write_brainvision(tmp_path / "v.vhdr", CAP, values, 250, markers)

    def use():
        for window in (each for each in app.topLevelWidgets() if each.isVisible()):
            if viewer := window.findChild(Viewer):
                timer.stop()
                try:
                    tick(viewer, 0)
                    type_onset(viewer, 1, "8,25")
                finally:
                    window.close()

    timer = QTimer(interval=20, timeout=use)
    timer.start()
    run = run_cli("view", path)
    assert run.stdout.splitlines()[1] == "Stimulus/S  1 at 8.000 s has its onset at 8.250 s."
    assert read_marks(path)[0] == EyeMark("bad_trial", "Stimulus/S  1", 4.0)


def test_two_hours_open_and_scroll_on_a_few_seconds_of_samples(show, tmp_path, monkeypatch):
    noise = np.tile(np.random.default_rng(0).normal(0, 1e-5, 1000), 720)
    path = write_recording(tmp_path / "long.h5", {"eeg": stream({"C3": noise}, 100.0)})
    read, counts = Stream.read, []

    def counted(self, start, stop, *channels):
        counts.append(stop - start)
        return read(self, start, stop, *channels)

    monkeypatch.setattr(Stream, "read", counted)
    viewer = show(path)
    viewer.go_to(7000)
    assert viewer.state.traces[0].xData[0] > 6990 and 0 < sum(counts) < len(noise) / 50
