"""A whole study from its plan, through the real widgets."""

import json

import pytest

from cortirig.console import link
from cortirig.console.messages import Checked
from cortirig.console.pages.preflight import PreflightPage
from cortirig.console.task import BackgroundTask
from rig.config.load import load_rig
from rig.config.template import rig_text
from rig.preflight.check import Check
from rig.study.catalogue import Catalogue
from rig.study.copies import make_copies, not_copied
from support.console import click, fill, status, type_into, wait_for

PLAN = """format = 1
visits = 2

[[steps]]
protocol = "mvt"
visits = [1]
settings = { instructions_s = 0, rest_s = 0, effort_s = 1.5, agreement = 0.3 }

[[steps]]
protocol = "abduction-hold"
settings = { instructions_s = 0, trials = 1, hold_s = 11, tolerance = 0.3 }

[analysis.mplv]
band_hz = [14, 28]
surrogates = 100
"""


@pytest.fixture
def rig_file(home, quick, monkeypatch):
    """The pre-flight, a session's panels and its own analysis are left to other tests."""
    path = home / "cortirig-training" / "study" / "rig.toml"
    path.parent.mkdir(parents=True)
    (path.parents[1] / "drive").mkdir()
    text = rig_text().replace("# copy_dir", 'copy_dir = "../drive"\n# ')
    path.write_text(text.replace("rate = 2048", "rate = 256"), "utf-8")
    path.with_name("study.toml").write_text(PLAN, "utf-8")
    table = "id,group,side\nP1,stroke,left\nP2,control,right\n"
    path.with_name("participants.csv").write_text(table, "utf-8")
    passed, start = Checked([Check("all", "pass", "")]), BackgroundTask.start
    monkeypatch.setattr(PreflightPage, "_check", lambda page: page._show(passed))
    monkeypatch.setattr(BackgroundTask, "start", lambda *a: a[1].kind == "analyze" or start(*a))
    monkeypatch.setattr("support.console._PacedRuntime.speed", 30)
    for page in ("session", "setup"):
        monkeypatch.setattr(f"cortirig.console.pages.{page}._FRAME_MS", 150)
    monkeypatch.setattr("cortirig.console.pages.setup._REVIEW_EVERY", 1)
    monkeypatch.setattr("cortirig.console.live.board.Board.refresh", lambda board: None)
    monkeypatch.setattr("rig.session.engine.copy_in_background", make_copies)
    return path


def arrive(window, row):
    window.participant.table.selectRow(row)
    click(window.participant.next)
    assert window.step == "Visit"


def get_ready(window):
    click(window.header.steps["Pre-flight"])
    click(window.preflight.next)


def record(window, page):
    click(page.start_button)
    assert window.session, page.notice.text() + page.departure.text()
    wait_for(lambda: window.session is None)


def leave(window, score):
    click(window.results.next)
    assert window.visit.advice.text() == "This visit is done. It has no clinical score yet."
    type_into(window.visit.person.score, score)
    click(window.visit.next)
    assert window.step == "Participant"


def column(table, index):
    return [table.item(row, index).text() for row in range(table.rowCount())]


def test_two_participants_at_two_visits_with_a_crash(open_console, rig_file, monkeypatch):
    window = open_console(rig_file, True)
    for row, (lever, score) in enumerate([("31 cm", "20"), ("0,27", "66")]):
        arrive(window, row)
        assert "Measure the arm" in window.visit.advice.text()
        type_into(window.visit.person.fields["lever_arm_m"], "31")
        click(window.visit.next)
        assert window.step == "Visit" and "not a plausible lever arm" in window.visit.notice.text()
        type_into(window.visit.person.fields["lever_arm_m"], lever)
        get_ready(window)
        record(window, window.mvt)
        click(window.mvt.next)
        if row == 0:
            with monkeypatch.context() as real:
                real.setattr("cortirig.console.window.launch", link.launch)
                click(window.protocol.start_button)
            wait_for(lambda window=window: (now := status(window)) and now.elapsed_s > 1.5)
            window.session.link.process.kill()
            wait_for(lambda window=window: window.session is None)
            window.close()
            window = open_console(rig_file, True)
            assert column(window.participant.table, 4) == [
                "Visit 1: abduction-hold",
                "Visit 1: mvt",
            ]
            arrive(window, 0)
            assert column(window.visit.table, 2) == ["done", "cut off"]
            get_ready(window)
            wait_for(lambda window=window: window.session is None)
        else:
            record(window, window.protocol)
        leave(window, score)

    for row, score in enumerate(["31", "65"]):
        arrive(window, row)
        click(window.visit.later)
        assert window.visit.advice.text() == "Next is abduction-hold."
        get_ready(window)
        record(window, window.protocol)
        leave(window, score)

    assert column(window.participant.table, 4) == ["Nothing"] * 2
    click(window.participant.report_button)
    wait_for(lambda: not window.results.task.is_running)
    assert "4 sessions of 2 participants" in window.results.report.toPlainText()
    results = json.loads(rig_file.with_name("results").joinpath("results.json").read_bytes())
    assert results["departures"] == results["problems"] == []
    scores = [(one["participant"], one["visit"], one["fugl_meyer"]) for one in results["sessions"]]
    assert sorted(scores) == [("P1", 1, 20), ("P1", 2, 31), ("P2", 1, 66), ("P2", 2, 65)]
    assert results["analyses"]["mplv"]["settings"]["band_hz"] == [14, 28]

    rig = load_rig(rig_file)
    records = Catalogue.of_rig(rig).records
    levers = [(r.participant, r.meta.signals["torque"].matrix[0][0]) for r in records]
    assert sorted(levers) == [("P1", 0.31)] * 3 + [("P2", 0.27)] * 3
    assert [len(r.meta.parts) for r in records] == [1, 2, 1, 1, 1, 1]
    assert {r.meta.settings.get("hold_s") for r in records} == {None, 11}
    wait_for(lambda: not not_copied(rig.data_folder, rig.copy_folder))

    window.go("Participant")
    arrive(window, 0)
    wait_for(lambda: all(column(window.visit.table, 4)))
    window.visit.table.selectRow(1)
    click(window.visit.open_button)
    assert wait_for(lambda: window.results.recording) == records[1].path


def test_departing_takes_a_reason_and_allocated_settings_stay_hidden(open_console, rig_file):
    plan = '[[steps]]\nprotocol = "rest"\nsettings = { trials = 3, instructions_s = 0 }\n'
    rig_file.with_name("study.toml").write_text(plan + "allocate = { trial_s = [1, 2] }", "utf-8")
    window = open_console(rig_file, True)
    arrive(window, 0)
    get_ready(window)
    page = window.protocol
    assert "trial_s" not in page.form.fields and not page.duration.text()
    fill(page.form, trials=1)
    click(page.start_button)
    assert window.session is None and "trials is 1, not 3" in page.departure.text()
    type_into(page.reason, "Tired")
    record(window, page)
    click(window.results.next)
    assert column(window.visit.table, 5) == ["trials is 1, not 3. Reason: Tired."]


def test_setting_up_tests_a_muscle_and_zeroes_a_sensor(open_console, rig_file, quick, monkeypatch):
    monkeypatch.setattr("support.console._PacedRuntime.speed", 8)
    rig_file.write_text(rig_file.read_text("utf-8").replace("8200", "50000"), "utf-8")
    window = open_console(rig_file, True)
    arrive(window, 1)
    click(window.visit.next)
    view = window.setup.view
    wait_for(lambda: view.contacts and len(view.feed.buffers) == 2 and view.contacts.map.figures)
    assert view.eeg.traces.frames and len(view.contacts.map.places) == 32

    def perceive(cue):
        quick.runtime.orders.append(lambda: quick.participant.perceive(quick.runtime.now(), cue))

    view.tabs.setCurrentWidget(view.muscles)
    click(view.muscles.start)
    assert wait_for(lambda: view.muscles.verdicts)["middle_deltoid"].status == "fail"
    view.muscles.asked.connect(perceive)
    click(view.muscles.start)
    wait_for(lambda: "Right arm: “Lift your arm sideways" in view.muscles.prompt.text())
    wait_for(view.muscles.start.isEnabled)
    assert view.muscles.verdicts["middle_deltoid"].status == "pass"

    view.tabs.setCurrentWidget(view.sensors)
    since = view.feed.status.elapsed_s
    wait_for(lambda: view.feed.status.elapsed_s > since + 3)
    before_n = float(view.sensors.table.item(0, 1).text().split()[0])
    click(view.sensors.zero)
    type_into(view.sensors.value, "1 kg")
    click(view.sensors.measure)
    wait_for(view.sensors.save.isVisible)
    click(view.sensors.save)
    zero = load_rig(rig_file).devices["load_cell"].channels["force"].zero
    assert (50000 - zero) * 0.0001192 == pytest.approx(9.81 - before_n, abs=0.5)
    click(window.setup.next)
    wait_for(lambda: window.step == "Pre-flight")
    assert not list(rig_file.parent.rglob("*.h5*"))
