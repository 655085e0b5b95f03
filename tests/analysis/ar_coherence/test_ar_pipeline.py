import json

import numpy as np
import pandas as pd
import pytest

from analysis.report.words import p_cell
from rig.errors import CortirigError
from support import recordings
from support.bodies import CAP, Body
from support.reach_signals import ReachSession
from support.recordings import reasons


def analyse(session, meta=None, **settings):
    return session.run("ar-coherence", meta, **{"surrogates": 99, "step_hz": 1} | settings)


@pytest.mark.parametrize(("side", "site"), [("right", "C3"), ("left", "C4")])
def test_site_muscle_frequency_and_time_are_recovered_across_two_clocks(tmp_path, side, site):
    lesion = {"right": "left", "left": "right"}[side]
    session = ReachSession(tmp_path, site, trials=12)
    result = analyse(session, {"side": side, "lesion_side": lesion}, order=7)
    peak = result.values["gamma"]["peak"]
    assert (peak["channel"], peak["muscle"]) == (site, "EMG_triceps")
    assert peak["location"] == "contralateral, ipsilesional"
    assert result.values["gamma_hz"] == pytest.approx(35, abs=1)
    assert any("looks back only 56 ms" in text and "order=12" in text for text in result.warnings)
    at_site = result.tables["electrodes"].query(f"channel == '{site}' and muscle == 'EMG_triceps'")
    assert (at_site["p_value"] <= 0.05).tolist() == [False, True]
    passed = result.tables["regions"].query("p_value <= 0.05 and band == 'gamma'")
    assert passed[["region", "lesion_relation", "muscle"]].values.tolist() == [
        ["contralateral", "ipsilesional", "EMG_triceps"]
    ]
    course = result.tables["time_frequency"].query(
        "region == 'contralateral' and muscle == 'EMG_triceps' and frequency_hz == 35"
    )
    assert (course.eval("coherence > critical")[course["time_s"].between(0.2, 3.8)]).all()
    assert course.query("time_s < -0.3")["coherence"].max() < course["coherence"].max() / 4


def test_a_band_that_holds_only_a_flank_has_no_frequency(tmp_path):
    result = analyse(ReachSession(tmp_path, trials=10), beta_band_hz="27,32", gamma_band_hz="32,40")
    assert (result.values["beta"]["significant"], result.values["beta_hz"]) == (True, None)
    assert "beta (27–32 Hz), though with no peak of its own" in result.verdict
    # The report leads with what the verdict rests on.
    first = next(iter(result.summary.values())).iloc[0]
    assert first["Above chance"] and first["Corrected p"] == p_cell(
        result.values["beta"]["p_value"]
    )
    assert result.plots[0].name == "evidence"


def test_the_command_writes_the_report_and_behaviour_follows_the_geometry(tmp_path, run_cli):
    session = ReachSession(tmp_path, trials=9, depth=0)
    session.trials[0] |= {"outcome": "timed_out", "stop": session.onsets[0] + 2.4}
    out = tmp_path / "out"
    run = run_cli(
        "analyze", session.write(), "--out", out, "--method", "ar-coherence", "--set=range_hz=20,40"
    )
    assert run.exit_code == 0
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    assert (results["significant"], results["gamma"]["peak"]) == (False, None)
    assert results["behaviour"] == pytest.approx(
        {
            "reaches": 9,
            "completed": 8,
            "duration_s": 2,
            "lateral_deviation_mm": 10 / np.sqrt(2),
            "mean_force_n": 5,
            "peak_force_n": 5,
        },
        rel=0.015,
    )
    assert "decimated to 125 Hz" in results["methods_text"]
    assert len(pd.read_csv(out / "tables" / "time_frequency.csv")) == 5 * 2 * 15 * 101
    assert len(list((out / "figures").glob("*.svg"))) == 5


def test_faulty_epochs_and_channels_are_rejected_with_their_reasons(tmp_path):
    session = ReachSession(tmp_path)
    session.blink(2, 1.0)
    session.eeg["P3"][session.during(3, 0, 0.1)] = np.nan
    session.eeg["T7"][session.during(4, 1, 2)] += session.rng.normal(0, 60e-6, 250)
    session.gap = session.during(5, 2, 2.5)
    session.trials[5] |= {"valid": False, "outcome": "false_start"}
    session.eeg["Pz"][:] = session.emg["EMG_biceps"][:] = 0
    result = analyse(session, max_epochs=10)
    assert reasons(result) == {
        "trial 2": "has a blink",
        "trial 3": "P3 has missing values (NaN)",
        "trial 4": "EEG amplitude over 5 times its median",
        "trial 5": "crosses a gap or the edge of the recording",
        "trial 6": "discarded while recording (false start)",
        "trial 16": "beyond max_epochs = 10",
        "Pz": "is flat",
        "EMG_biceps": "is flat",
    }
    assert result.epochs_used == 10
    assert result.values["behaviour"]["reaches"] == 15
    assert result.values["gamma"]["peak"]["channel"] == "C3"
    assert any("posterior region is null" in warning for warning in result.warnings)


def test_blinks_cost_no_reach_and_the_papers_steps_say_what_they_lose(tmp_path):
    session = ReachSession(tmp_path)
    for trial in range(1, 8):
        session.blink(trial, 1.0)
    assert analyse(session, surrogates=19).epochs_used == 16
    result = analyse(
        session, {"side": "right", "lesion_side": "left"}, as_published=True, surrogates=19
    )
    assert result.epochs_used == 9
    assert any("looks back only 56 ms" in text and "order=12" in text for text in result.warnings)
    assert any(warning.startswith("Blinks cost 7 of 16") for warning in result.warnings)


def test_a_delay_of_91_ms_is_within_the_default_models_reach(tmp_path):
    body = Body(0, seconds=130)
    body.couple(6, 0.3, 91, band_hz=(20, 30))
    others = [name for name in CAP if name not in ("C3", "C4")]
    settings = {"surrogates": 39, "step_hz": 1, "exclude": others}
    result = recordings.analyse(body.write(tmp_path / "b.h5"), "ar-coherence", settings, event="go")
    assert result.values["beta"]["peak"]["channel"] == "C3"


def test_events_serve_as_onsets_and_an_unknown_arm_is_not_guessed(tmp_path):
    session = ReachSession(tmp_path, trials=8)
    session.trials = []
    result = analyse(session, {"side": None}, event="go", order="bic", max_order=3)
    assert result.tables["regions"]["region"].unique().tolist()[:2] == ["left", "right"]
    assert result.values["behaviour"]["lateral_deviation_mm"] is None
    assert f"order {result.values['order']}, chosen by BIC" in result.methods
    for words in ("tested arm is unknown", "behaviour is null", "blur into each other"):
        assert any(words in warning for warning in result.warnings)


def test_a_file_without_trials_or_events_is_cut_end_to_end(tmp_path):
    session = ReachSession(tmp_path, trials=5)
    session.trials = []
    result = analyse(session, start_s=1)
    assert result.epochs_used == 10
    assert result.values["gamma"]["peak"]["channel"] == "C3"


@pytest.fixture(scope="module")
def short_session(tmp_path_factory):
    return ReachSession(tmp_path_factory.mktemp("reach"), trials=8)


@pytest.mark.parametrize(
    ("meta", "settings", "message"),
    [
        ({}, {"min_epochs": 9}, "Too few epochs: 8 usable"),
        ({}, {"window_s": "-1,12"}, "4 × overlaps the epoch before it"),
        ({"eeg_step": 4}, {}, "sampled at 62.5 Hz"),
        ({}, {"average_s": "5,6"}, "No fit is centred"),
        ({}, {"order": "aic"}, "bic or fpe"),
        ({}, {"order": "30"}, "order from 1 to 20"),
        ({}, {"gamma_band_hz": "30,60"}, "widen range_hz"),
        ({}, {"range_hz": "5,80"}, "model_rate_hz of at least 200"),
    ],
)
def test_what_cannot_be_analysed_is_refused(short_session, meta, settings, message):
    with pytest.raises(CortirigError, match=message):
        analyse(short_session, meta, **settings)
