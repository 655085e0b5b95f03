"""A channel that the task depends on raises an alarm, and a usable session can be analysed."""

import pytest

import cortirig
from analysis.methods import load_method
from mocks.simulation import simulate
from rig import open_recording
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.operator import Command
from rig.quality.needs import NEEDS
from support.fault_walk import Impatient, walk
from support.sessions import Operator, hold

RIG = parse_rig(rig_text("abduction-hold", "brainproducts").replace("rate = 1000", "rate = 250"))
SETTINGS = {"trials": 3, "hold_s": 4, "rest_s": 1, "instructions_s": 0}


def holds(path, faults, *observers, script=None, **options):
    operator = Operator(script or {})
    options = {"settings": SETTINGS, **options}
    return hold(path, faults, [operator, *observers], RIG, **options)[0], operator


@pytest.mark.parametrize(
    "fault", ["unplug:middle_deltoid@15+6", "loose:middle_deltoid@15+6", "unplug:eeg.C3@15+6"]
)
def test_an_electrode_that_comes_off_pauses_the_task_and_its_trial_is_repeated(fault, tmp_path):
    outcome, operator = holds(tmp_path / "s.h5", [fault])
    alarmed = [status for status in operator.statuses if status.faulty_channels]
    assert 15 < alarmed[0].elapsed_s < 17.5 and {status.state for status in alarmed} == {"paused"}
    assert alarmed[0].faulty_channels[0] in fault
    assert outcome.quality.outcomes == {"completed": 3, "channel_fault": 1}
    assert outcome.quality.usable
    assert all("at times" in finding.text for finding in outcome.quality.findings)
    assert operator.statuses[-1].clean.clean_s == outcome.quality.clean.clean_s == 12


def test_the_operator_may_go_on_and_the_count_is_the_analysis_own(tmp_path):
    settings = {**SETTINGS, "trials": 5}
    fault = "unplug:middle_deltoid@28+1000"
    outcome, operator = holds(tmp_path / "s.h5", [fault], Impatient(), settings=settings)
    assert outcome.quality.status == "warn" and "went on despite" in outcome.meta.warnings[0]
    with cortirig.Analyzer(outcome.path) as analyzer:
        epochs = analyzer.count_epochs("mplv")[""]
    assert operator.statuses[-1].clean.clean_s == outcome.quality.clean.clean_s == epochs == 12


def test_a_session_with_too_few_clean_seconds_is_not_usable(tmp_path):
    outcome, operator = holds(tmp_path / "s.h5", ["unplug:middle_deltoid@15+1000"])
    assert outcome.quality.trials_valid == 3 and not outcome.quality.usable
    assert str(operator.statuses[-1].clean) == "4 of 12 s clean (10 needed)"
    assert "8 s to middle_deltoid" in outcome.quality.findings[0].text


def test_repeats_are_capped(tmp_path):
    faults = [f"unplug:middle_deltoid@{at_s}+1.5" for at_s in range(5, 120, 9)]
    outcome, _ = holds(tmp_path / "s.h5", faults)
    assert outcome.meta.ending == "completed" and outcome.quality.outcomes["channel_fault"] == 3
    assert any("3 trials have been repeated" in text for text in outcome.meta.warnings)


def test_the_count_goes_on_after_a_resume_and_follows_the_operators_marks(tmp_path):
    holds(tmp_path / "s.h5", [], script={13: "stop"})
    script = {12: Command("bad_channel", "eeg.EMG1")}
    outcome, operator = holds(tmp_path / "s.h5", [], script=script, resume=True)
    assert operator.statuses[0].clean.clean_s == 4 and operator.statuses[-1].clean.clean_s == 0
    assert not outcome.quality.usable


def test_a_muscle_that_never_moves_and_an_electrode_that_is_not_needed_raise_no_alarm(tmp_path):
    outcome = simulate(
        "wrist-cued",
        tmp_path / "s.h5",
        behaviour="never_moves",
        settings={"trials": 1, "instructions_s": 0},
        faults=["unplug:left_wrist_extensor@2+100", "unplug:eeg.Pz@2+100"],
    )
    with open_recording(outcome.path) as recording:
        assert recording.trials.valid.all() and "paused" not in set(recording.states.state)
    assert outcome.quality.clean.clean_s == 4


def test_the_needs_are_those_of_the_methods():
    from analysis.multitaper.epochs import FEWEST_EPOCHS

    settings = {name: load_method(name).settings() for name in NEEDS}
    for name in ("mplv", "coherence", "coupling", "overlap"):
        assert NEEDS[name].seconds == settings[name].min_epochs, name
    for name in ("ar-coherence", "erd"):
        assert NEEDS[name].trials == settings[name].min_epochs, name
    assert NEEDS["multitaper"].seconds == 4 * FEWEST_EPOCHS
    assert NEEDS["overlap"].last_s == settings["overlap"].last_s
    assert NEEDS["ar-coherence"].around_onset_s == settings["ar-coherence"].window_s


def test_under_random_faults_a_usable_session_gets_its_results(tmp_path):
    assert walk(tmp_path, seed=2, tasks=("abduction-hold",))["results"] == 2
