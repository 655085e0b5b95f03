import json

import numpy as np
import pandas as pd
import pytest

from analysis.erd import erd_percent, welch_band_power
from analysis.run import run_method
from rig.dsp.filters import band_pass
from rig.errors import CortirigError
from rig.formats import open_any
from support.reach_signals import EEG_HZ, ReachSession
from support.recordings import reasons

# Measured with MNE and SciPy on the Laplacian: (mu, beta) ERD % by event and electrode.
FIST_ERD = {
    "T1": {"C3": (37.6, 43.7), "C4": (48.3, 41.9)},
    "T2": {"C3": (56.3, 47.0), "C4": (54.9, 43.8)},
}


@pytest.fixture(scope="module")
def fists(shared_data):
    with open_any(shared_data / "erd" / "S001R03.edf") as recording:
        yield recording


@pytest.mark.parametrize("event", FIST_ERD)
def test_welch_erd_of_real_fist_movements_equals_the_reference(fists, event):
    def power(name, band_hz):
        events = fists.events
        starts = events.loc[events["name"] == name, "sample"] + 160
        return welch_band_power([laplacian[at : at + 480] for at in starts], 160, band_hz).mean()

    channels = fists.reference.read(0, 20_000, ["C3", "FC3", "C5", "C1", "CP3"])
    laplacian = channels @ [1, -0.25, -0.25, -0.25, -0.25]
    found = [erd_percent(power("T0", hz), power(event, hz)) for hz in ((8, 13), (15, 30))]
    assert found == pytest.approx(FIST_ERD[event]["C3"], abs=0.06)


def test_the_command_shows_the_reference_erd_in_a_vendor_file(shared_data, tmp_path, run_cli):
    settings = (
        "active_s=1,4",
        "rest_event=T0",
        "band_hz=8,13",
        "reference=laplacian",
        "blink_uv=none",
        "muscle_sd=none",
        "reject_factor=none",
    )
    run = run_cli(
        "analyze",
        shared_data / "erd" / "S001R03.edf",
        "--out",
        tmp_path,
        "--method",
        "erd",
        "--event",
        "T2",
        "--side",
        "right",
        *(f"--set={setting}" for setting in settings),
    )
    assert run.exit_code == 0
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert (results["significant"], results["epochs_used"]) == (True, 7)
    table = pd.read_csv(tmp_path / "tables" / "electrodes.csv").set_index("channel")
    for channel, expected in FIST_ERD["T2"].items():
        # The pipeline weighs the four neighbours by their distance.
        assert table.loc[channel, "erd_percent"].tolist() == pytest.approx(expected, abs=1.5)
    assert len(list((tmp_path / "figures").glob("*.svg"))) == 5


def test_real_blinks_once_removed_cost_under_a_tenth_of_the_intervals(fists):
    settings = {"active_s": "1,4", "rest_event": "T0", "muscle_sd": "none", "surrogates": 39}
    result = run_method(fists, "erd", event="T1,T2", settings=settings)
    assert result.significant and "rejected for a blink" in result.methods
    assert sum(one.reason == "has a blink" for one in result.rejections) < 3


def test_blinks_left_in_most_real_trials_are_kept_with_a_warning(fists):
    settings = {"active_s": "1,4", "rest_event": "T0", "keep": "blinks"}
    result = run_method(fists, "erd", event="T1,T2", settings=settings)
    assert result.significant
    assert result.values["cross_validated_erd_percent"] > 30
    assert any(warning.startswith("Blinks were kept") for warning in result.warnings)
    assert "too frequent to reject" in result.methods


def test_the_scalp_muscle_rule_does_not_end_a_short_recording(fists):
    settings = {"active_s": "1,4", "rest_event": "T0"}
    result = run_method(fists, "erd", event="T2", settings=settings)
    assert (result.epochs_used, result.significant) == (7, True)
    assert any("would leave only 5 trials" in warning for warning in result.warnings)
    assert "Scalp-muscle activity was not rejected" in result.methods


def test_a_cue_taken_for_an_onset_shows_no_erd_and_says_what_to_set(fists):
    result = run_method(fists, "erd", event="T1,T2")
    assert result.verdict.startswith("No desynchronisation")
    assert any("rest_event=NAME" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("side", "site", "relation"),
    [("right", "C3", "contralateral"), ("left", "C3", "ipsilateral"), (None, "C4", None)],
)
def test_site_side_frequency_and_size_are_recovered(tmp_path, side, site, relation):
    result = ReachSession(tmp_path, site).run("erd", {"side": side})
    values = result.values
    assert result.significant
    assert (values["peak_channel"], values["peak_side"]) == (site, relation)
    assert values["mu_hz"] == pytest.approx(10.4, abs=0.2)
    assert values["peak_erd_percent"] == pytest.approx(70, abs=4)
    assert values["cross_validated_erd_percent"] == pytest.approx(70, abs=4)
    assert (values["active_s"], values["rest_s"]) == ((-2, 0), (-7, -5))
    curve = result.tables["curve"]
    assert curve.query("erd_percent > 35")["time_s"].min() == pytest.approx(-2.7, abs=0.1)
    assert not any("low-pass" in warning for warning in result.warnings)


def test_a_patients_planning_starts_with_the_potential_unless_it_is_set(tmp_path):
    session = ReachSession(tmp_path, potential_v=-100e-6)
    patient = {"lesion_side": "left"}
    values = session.run("erd", patient, rest_gap_s=0.5).values
    start_s = values["active_s"][0]
    assert values["potential"]["onset_s"] == start_s == pytest.approx(-2.6, abs=0.2)
    assert values["rest_s"] == pytest.approx((2 * start_s - 0.5, start_s - 0.5))
    assert values["peak_lesion_relation"] == "ipsilesional"
    assert session.run("erd", patient, planning_s=1.5).values["active_s"] == (-1.5, 0)


def test_a_peak_in_noise_is_called_no_desynchronisation(tmp_path):
    result = ReachSession(tmp_path, erd=0).run("erd", {"lesion_side": "left"}, sites="P3,Pz,P4")
    assert result.verdict.startswith("No desynchronisation")
    assert result.values["peak_erd_percent"] > result.values["cross_validated_erd_percent"] + 15
    for words in ("within chance", "no movement-related potential was found"):
        assert any(words in warning for warning in result.warnings)


def test_a_fault_in_either_interval_costs_the_trial(tmp_path):
    session = ReachSession(tmp_path)
    session.blink(2, -6.0)
    session.blink(3, 1.0)  # after onset: harmless
    for trial, start_s in ((4, -7), (5, -2)):
        jaw = band_pass(session.rng.normal(0, 20e-6, (5, 2 * EEG_HZ)), EEG_HZ, 40, None)
        for name, noise in zip(("F7", "T7", "F3", "Fp1", "C3"), jaw, strict=True):
            session.eeg[name][session.during(trial, start_s, start_s + 2)] += noise
    session.eeg["Pz"][session.during(6, -6, -5.9)] = np.nan
    session.gap = session.during(7, -1, -0.5)
    session.emg["y"][round((session.onsets[7] - 6) * 1000) :] += 0.05
    session.eeg["C4"][:] = 0
    assert "trial 2" not in reasons(session.run("erd"))
    result = session.run("erd", keep="blinks")
    assert reasons(result) == {
        "trial 2": "has a blink",
        "trial 4": "has scalp-muscle activity",
        "trial 5": "has scalp-muscle activity",
        "trial 6": "Pz has missing values (NaN)",
        "trial 7": "crosses a gap or the edge of the recording",
        "trial 8": "the hand moved during its rest interval",
        "C4": "is flat",
    }
    assert result.epochs_used == result.values["rest_epochs_used"] == 10


def test_a_band_stop_removes_interference_and_a_low_pass_is_noticed(tmp_path):
    session = ReachSession(tmp_path, trials=8)
    hum = 20e-6 * np.sin(2 * np.pi * 20 * session.times)
    session.eeg["C3"] += hum * session.course(session.times, [-4, -3, 2, 3], [0, 1, 1, 0])
    session.eeg = {name: band_pass(v, EEG_HZ, None, 40) for name, v in session.eeg.items()}
    assert session.run("erd").values["beta_band_erd_percent"] < -500
    result = session.run("erd", bandstop_hz="19,21")
    assert abs(result.values["beta_band_erd_percent"]) < 30
    assert any("low-pass" in warning for warning in result.warnings)


def test_a_rate_too_low_for_scalp_muscle_is_said(tmp_path):
    result = ReachSession(tmp_path, trials=8).run("erd", {"eeg_step": 2})
    assert "Scalp-muscle activity was not rejected" in result.methods
    assert any("125 Hz do not hold 45–70 Hz" in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def short_session(tmp_path_factory):
    return ReachSession(tmp_path_factory.mktemp("reach"), trials=8)


@pytest.mark.parametrize(
    ("meta", "settings", "message"),
    [
        ({}, {"min_epochs": 9}, "Too few trials: 8 usable"),
        ({}, {"rest_gap_s": 7}, "7 × its rest interval overlaps a movement"),
        ({"eeg_step": 5}, {}, "sampled at 50 Hz"),
        ({}, {"sites": "FC3"}, "no usable electrode at FC3"),
        ({}, {"rest_s": "-7,-4"}, "rest_s must last 2 s"),
        ({}, {"rest_s": "-3,-1"}, "overlaps the active interval"),
        ({}, {"rest_event": "pause"}, "no event pause"),
    ],
)
def test_what_cannot_be_analysed_is_refused(short_session, meta, settings, message):
    with pytest.raises(CortirigError, match=message):
        short_session.run("erd", meta, **settings)
