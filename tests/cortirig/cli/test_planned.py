"""A planned study from the command line."""

import json
from functools import partial
from pathlib import Path

import pytest

from analysis.planned import checked_plan
from cortirig.cli.visit import plan_asking
from rig import open_recording
from rig.body.electrodes import electrode_positions
from rig.config.load import load_rig
from rig.errors import ConfigError
from rig.protocol.loading import check_fits, load_protocol
from rig.session.plan import plan_session
from rig.study.measurements import save_arm

PLAN = """format = 1
visits = 2

[[steps]]
protocol = "mvt"
settings = { instructions_s = 0, rest_s = 0, effort_s = 2, agreement = 0.3 }

[[steps]]
protocol = "abduction-hold"
practice = true
settings = { instructions_s = 0, trials = 1, hold_s = 1, tolerance = 0.3 }

[[steps]]
protocol = "abduction-hold"
settings = { instructions_s = 0, trials = 1, hold_s = 12, tolerance = 0.3 }

[analysis.coherence]
band_hz = [14, 28]
"""


@pytest.fixture
def study(tmp_path, run_cli):
    assert run_cli("init", tmp_path).exit_code == 0
    rig = tmp_path / "rig.toml"
    rig.write_text(rig.read_text("utf-8").replace("rate = 2048", "rate = 256"), "utf-8")
    (tmp_path / "study.toml").write_text(PLAN, "utf-8")
    return tmp_path


def test_a_visit_its_status_and_its_analyses_follow_the_plan(study, run_cli):
    who = ("--rig", study / "rig.toml", "--participant", "P1", "--side", "left")
    assert run_cli("measure", *who, "--set", "lever_arm_m=28 cm").exit_code == 0
    assert run_cli("visit", *who, "--simulate", "--no-analysis").exit_code == 0
    late = ("--visit", 2, "--step", "abduction-hold", "--reason", "Came late")
    assert run_cli("visit", *who, "--simulate", "--no-analysis", *late).exit_code == 0

    visits = json.loads(run_cli("status", study, "--json").stdout)["visits"]
    states = [[step["state"] for step in visit["steps"]] for visit in visits]
    assert states == [["done"] * 3, ["due", "due", "done"]]
    assert visits[0]["steps"][0]["quality"] == "pass" and visits[1]["steps"][0]["file"] is None
    closing = []
    for step in visits[0]["steps"]:
        with open_recording(step["file"]) as recording:
            assert recording.meta.signals["torque"].matrix == ((0.28,),)
            assert not recording.meta.warnings
            closing.append(json.loads(recording.cues["values"].iloc[-1])["text"])
    assert closing == ["more_follows", "more_follows", "finished"]

    hold = Path(visits[0]["steps"][2]["file"])
    moved = study.with_name(study.name + "-elsewhere") / "a" / "b" / hold.name
    moved.parent.mkdir(parents=True)
    moved.write_bytes(hold.read_bytes())
    analyze = ("analyze", moved, "--method", "coherence", "--json", "--out", study / "one")
    assert json.loads(run_cli(*analyze).stdout)["settings"]["band_hz"] == [14, 28]

    (study / "study.toml").write_text(PLAN.replace("hold_s = 12", "hold_s = 11"), "utf-8")
    options = ("--method", "coherence", "--set", "band_hz=15,28", "--jobs", 1, "--json")
    results = json.loads(run_cli("study", study, *options).stdout)
    assert len(results["sessions"]) == 2 and not results["problems"]
    edited = ("hold_s is 12, not 11.", "The plan was changed after it was recorded.")
    skipped = (
        "abduction-hold is starting, but earlier steps are not done: mvt, abduction-hold-practice."
    )
    assert [(one["text"], one["reason"]) for one in results["departures"]] == [
        edited,
        (skipped, "Came late"),
        edited,
        ("band_hz is [15, 28], not [14, 28].", "No reason was given."),
    ]
    assert "Came late" in (study / "results" / "report.html").read_text("utf-8")


def test_a_wrong_analysis_setting_is_refused_with_its_line(study, run_cli):
    (study / "study.toml").write_text(PLAN.replace("band_hz", "band"), "utf-8")
    refused = run_cli("status", study)
    assert refused.exit_code == 1 and "study.toml, line 18" in refused.stderr


def test_nobody_gets_another_arms_lever_and_the_default_warns(study):
    save_arm(study / "data" / "P1", "left", {"lever_arm_m": 0.3})
    rig = load_rig(study)
    for who, side, lever_m in [("p1", "left", 0.3), ("P1", "right", 0.25), ("P2", "left", 0.25)]:
        meta = plan_session("mvt", rig, who, side=side).meta
        assert meta.signals["torque"].matrix == ((lever_m,),)
        assert ["lever arm 0.25 m" in text for text in meta.warnings] == [True] * (lever_m == 0.25)
    with pytest.raises(ConfigError, match="swapped"):
        save_arm(study / "data" / "P1", "left", {"upper_arm_m": 0.24, "forearm_m": 0.32})


def test_an_operator_is_asked_for_the_lever_once_and_for_a_reason(study, monkeypatch):
    answers = iter(["27", "0,27", "", "Pain"])
    monkeypatch.setattr("cortirig.cli.keyboard.has_keyboard", lambda: True)
    monkeypatch.setattr("typer.prompt", lambda *question, **options: next(answers))
    make_plan = partial(plan_session, "mvt", load_rig(study), "P1")
    meta = plan_asking(partial(make_plan, settings={"effort_s": 3}), "left").meta
    assert (meta.measurements.lever_arm_m, meta.step.reason) == (0.27, "Pain")
    assert not plan_asking(make_plan, "left").warnings


@pytest.mark.parametrize(
    "protocol",
    ["abduction-hold", "abduction-self-initiated", "reach", "wrist-cued", "neurofeedback"],
)
def test_the_plan_that_init_writes_fits_its_rig_and_is_never_replaced(tmp_path, run_cli, protocol):
    assert run_cli("init", tmp_path, "--protocol", protocol).exit_code == 0
    plan, rig = checked_plan(tmp_path), load_rig(tmp_path)
    for step in plan.steps:
        cls = load_protocol(step.protocol).cls
        check_fits(cls, cls.Settings.parse(step.settings, ""), rig, "left")
    assert set(plan.analysis) <= set(cls.analyses) and cls.name == protocol
    assert run_cli("init", tmp_path, "--overwrite").exit_code == 0
    assert checked_plan(tmp_path).text == plan.text


def test_a_participants_own_electrodes_are_in_their_recording_alone(study, run_cli):
    import mne

    cap = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    cap["Cz"] = cap["Cz"] + (0, 0.02, 0)
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in cap.items()]
    (study / "head.csv").write_text("\n".join(["name,x,y,z", *rows]), "utf-8")
    plan = '[[steps]]\nprotocol = "rest"\nsettings = {instructions_s = 0, trials = 1, trial_s = 1}'
    (study / "study.toml").write_text(plan, "utf-8")
    options = ("--rig", study / "rig.toml", "--participant")
    assert run_cli("measure", *options, "P1", "--electrodes", study / "head.csv").exit_code == 0
    (study / "head.csv").unlink()
    ahead_m = []
    for who in ("P1", "P2"):
        assert run_cli("visit", *options, who, "--simulate", "--no-analysis").exit_code == 0
        with open_recording(next((study / "data" / who).glob("*.h5"))) as recording:
            at = electrode_positions(recording.streams["eeg"].info)
            ahead_m.append(at["Cz"][1] - at["C3"][1])
    assert ahead_m[0] - ahead_m[1] == pytest.approx(0.02, abs=0.006)
