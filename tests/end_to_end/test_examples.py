"""Each example study runs from simulated visits to its tables, shortened but otherwise as it is."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rig import open_recording
from support.studies import draw_nothing

EXAMPLES = Path(__file__).parents[2] / "examples"
SHORTER = {
    "study.toml": {
        r"(?s)# Practice.*?\n\n": "",
        r"rest_s = \d+": "rest_s = 0, instructions_s = 0",
        r"trials = \d+": "trials = 1",
        r"\bhold_s = \d+": "hold_s = 6",
        r"effort_s = 4": "effort_s = 2, agreement = 0.3",
        r"\[0.5\]": "[0.95], tolerance = 0.05, instructions_s = 0",
    },
    "rig.toml": {r"rate = 1024": "rate = 256", r"rate = 500": "rate = 200\nlatency_ms = 50"},
}


@pytest.fixture
def run_study(tmp_path, run_cli, monkeypatch):
    draw_nothing(monkeypatch)
    # No question asks for mplv, which would take most of the time.
    monkeypatch.setattr("protocols.hold.Hold.analyses", ("coherence",))
    monkeypatch.setattr("cortirig.cli.commands.visit._write_page", lambda *arguments: None)

    def run(name, people):
        folder = Path(shutil.copytree(EXAMPLES / name, tmp_path / name))
        for file, changes in SHORTER.items():
            text = (folder / file).read_text(encoding="utf-8")
            for old, new in changes.items():
                text = re.sub(old, new, text)
            (folder / file).write_text(text, encoding="utf-8")
        for person in people:
            done = run_cli(
                "visit", "--rig", folder / "rig.toml", "--participant", person, "--simulate"
            )
            assert done.exit_code == 0, done.output
        done = run_cli("study", folder, "--out", folder / "out", "--jobs", 1)
        assert done.exit_code == 0, done.output
        questions = json.loads((folder / "out" / "results.json").read_text("utf-8"))["questions"]
        # Each study asks one question between groups, which two people cannot answer.
        answered = [question for question in questions if question["p_value"] is not None]
        assert len(answered) == len(questions) - (len(people) < 4), questions
        assert all(question["participants"] == people for question in answered)
        return folder, pd.read_csv(folder / "out" / "measures.csv"), questions

    return run


def test_the_grip_study_gives_each_levels_steadiness_as_numpy_does(run_study):
    folder, measures, questions = run_study("grip", ["C01", "C02", "S01", "S02"])
    assert len(questions) == 2
    (path,) = folder.glob("data/S01/force-hold*.h5")
    with open_recording(path) as recording:
        sensor = recording.streams["dynamometer"]
        newtons, times_s = sensor.read(0, len(sensor), ["force"])[:, 0], sensor.times[:]
        trials = recording.trials.query("valid").to_dict("records")
    reported = measures.query("participant == 'S01' and measure == 'force_cv'")
    assert sorted(trial["condition"] for trial in trials) == ["10%", "30%"]
    for trial in trials:
        held = (times_s >= trial["hold_time"]) & (times_s < trial["stop"])
        force = newtons[held] - trial["zero.grip"]
        trend = np.polyval(np.polyfit(times_s[held], force, 1), times_s[held])
        (value,) = reported.loc[reported["condition"] == trial["condition"], "value"]
        assert value == pytest.approx((force - trend).std(ddof=1) / force.mean(), rel=1e-3)


def test_the_fatigue_study_finds_the_holds_less_steady_afterwards(run_study):
    _, measures, (steadiness, *_) = run_study("fatigue", ["C01", "S01"])
    assert steadiness["estimate"] > 0
    seconds = measures.query("measure == 'endurance_s'").set_index("participant")["value"]
    assert seconds.index.tolist() == ["C01", "S01"] and seconds.between(12, 40).all()


def test_the_two_handed_task_is_short_and_its_own_outcome_reaches_the_tables(run_study):
    folder, measures, _ = run_study("two-hands", ["C01", "S02"])
    assert len((folder / "two_hands.py").read_text(encoding="utf-8").splitlines()) < 80
    by_condition = measures.groupby(["measure", "condition"])["value"]
    assert by_condition.count()["hand_correlation"][["equal", "unequal"]].tolist() == [2, 2]
    other_hand = by_condition.mean()["force_mean_mvt_other_grip"]
    assert other_hand[["equal", "unequal"]].tolist() == pytest.approx([0.2, 0.1], abs=0.01)
