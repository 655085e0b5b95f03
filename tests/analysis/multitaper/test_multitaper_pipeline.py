import json

import numpy as np
import pytest

from analysis import analyze
from analysis.run import run_method
from rig import open_recording
from rig.alignment.timing import Gap, Timing
from rig.errors import CortirigError
from support.wrist_signals import RATE, cued_trials, self_paced_trials, wrist_signals, write_wrist

QUICK = {"draws": 100, "permutations": 39, "surrogates": 199}
TRIALS = cued_trials()


@pytest.fixture(scope="module")
def planted():
    return wrist_signals(TRIALS)


@pytest.fixture
def run(tmp_path):
    def run(signals, trials=TRIALS, settings=None, options=None, **meta):
        with open_recording(write_wrist(tmp_path / "s.h5", signals, trials, **meta)) as recording:
            return run_method(
                recording, "multitaper", settings=QUICK | (settings or {}), **(options or {})
            )

    return run


def reasons(result, kind):
    return [one.reason for one in result.rejections if one.kind == kind]


@pytest.mark.parametrize(("arm", "site"), [("right", "C3"), ("left", "C4")])
def test_the_planted_site_frequency_and_side_are_found(run, arm, site):
    result = run(wrist_signals(TRIALS, arm), side=arm, lesion_side="left")
    values = result.values
    assert result.significant
    assert values["muscle"] == f"{arm}_wrist_extensor"
    assert values["peak"]["channel"] == values["contralateral"]["channel"] == site
    assert 19 <= values["peak"]["frequency_hz"] <= 23
    lesion = "ipsilesional" if arm == "right" else "contralesional"
    assert values["peak"]["location"] == f"contralateral, {lesion}"
    assert values["laterality_index"] > 0.4
    assert (values["bins_tested"], values["blink_components_removed"]) == (740, 1)
    assert result.warnings == []


def test_uncoupled_signals_pass_some_bins_but_not_the_verdict(run):
    result = run(wrist_signals(TRIALS, coupling=0))
    assert result.significant is False
    assert 10 < result.values["significant_bins"] < 80
    assert result.values["significant_bins_corrected"] == 0
    assert result.values["laterality_index"] is None
    assert "no coherence above chance" in result.warnings[0]


def test_emg_on_cap_inputs_never_enters_the_eeg_of_a_vendor_file(tmp_path):
    import pybv

    signals = wrist_signals(TRIALS, coupling=0)
    signals["AF7"] = signals["AF7"] + 0.5 * signals["Fp1"]  # the other arm mirrors the movement
    pybv.write_brainvision(
        data=np.array(list(signals.values())),
        sfreq=RATE,
        ch_names=list(signals),
        fname_base="v",
        folder_out=tmp_path,
        events=np.array([[round(t["cue_time"] * RATE), 7] for t in TRIALS]),
    )
    out = tmp_path / "out"
    results = analyze(
        tmp_path / "v.vhdr", out, "multitaper", emg="Fp1,Fp2", event="7", settings=QUICK
    )
    assert results == json.loads((out / "results.json").read_text(encoding="utf-8"))
    assert (results["epoching"], results["significant"]) == ("cued", False)
    table = (out / "tables" / "coherence.csv").read_text(encoding="utf-8")
    assert "AF3" in table
    assert not any(name in table for name in ("Fp1", "Fp2", "AF7", "AF8"))
    assert results["laterality_index"] is results["contralateral"] is None
    assert any("--side" in warning for warning in results["warnings"])
    assert {"figures/blinks.svg", "figures/scalp_maps.svg"} <= set(results["files"])


def test_self_paced_epochs_are_centred_on_bursts_within_the_used_part_of_each_trial(tmp_path):
    trials = self_paced_trials()

    def activity(times):  # a burst 0.5 s into every 2.5 s of a movement trial
        return ((times - 1) % 40 < 20) & ((times - 1.5) % 2.5 < 1)

    path = write_wrist(
        tmp_path / "s.h5", wrist_signals(trials, coupling=2, activity=activity), trials
    )
    results = analyze(path, tmp_path / "out", "multitaper", settings=QUICK)
    onsets = np.loadtxt(tmp_path / "out/tables/onsets.csv", skiprows=1, encoding="utf-8")
    assert np.abs((onsets - 0.5) % 2.5 - 1).max() < 0.04
    assert (results["epoching"], results["epochs_used"]) == ("onsets", 4 * 5)
    assert (results["peak"]["channel"], results["significant"]) == ("C3", True)
    assert "epochs_per_draw=20" in results["warnings"][0]
    assert "that of the rest trials" in results["methods_text"]


def test_a_paralysed_arm_gives_no_onsets_so_epochs_are_cut_end_to_end(run):
    trials = self_paced_trials(2)
    result = run(wrist_signals(trials, activity=lambda times: 0.0), trials)
    assert (result.values["epoching"], result.epochs_used) == ("consecutive", 2 * 7)
    assert "Only 0 EMG onsets" in result.warnings[0]
    assert not result.significant


def test_a_file_without_trials_is_cut_end_to_end(run, planted):
    result = run(planted, None, {"remove_blinks": False, "improbable_sd": None})
    assert result.epochs_used == len(planted["C3"]) // 512
    assert result.values["peak"]["channel"] == "C3"


def test_draws_of_equal_size_take_away_the_advantage_of_a_short_session(run):
    trials = cued_trials(80)
    signals = wrist_signals(trials, coupling=0, blinks=False)
    settings = {"epochs_per_draw": 20, "with_replacement": False, "remove_blinks": False}
    short, long = (
        run(signals, part, settings).tables["coherence"] for part in (trials[:22], trials)
    )
    assert short["coherence"].mean() == pytest.approx(long["coherence"].mean(), rel=0.1)
    assert short["coherence_all_epochs"].mean() > 3 * long["coherence_all_epochs"].mean()


def test_faulty_epochs_and_channels_are_left_out_with_their_reasons(run, planted):
    signals = {name: values.copy() for name, values in planted.items()}
    middle = [int((trial["cue_time"] + 2) * RATE) for trial in TRIALS]
    signals["CP4"][:] = 0
    signals["C1"][middle[3] : middle[3] + 20] += 0.003
    signals["Fp1"][middle[8]] = np.nan
    signals["C6"][middle[12] - 200 : middle[12] + 200] *= 6
    cut, last = middle[20], len(signals["C3"]) - 1
    knots = np.array([0, cut - 1, cut, last], dtype=float)
    timing = Timing(np.c_[knots, (knots + np.array([0, 0, 2, 2])) / RATE], gaps=(Gap(cut, "lost"),))
    result = run(signals, timing=timing)
    assert reasons(result, "channel") == ["is flat"]
    assert reasons(result, "epoch") == ["EEG amplitude over 1000 µV", "improbable by over 5 SD"]
    assert [text[:11] for text in reasons(result, "trial")] == ["Fp1 has mis", "crosses a g"]
    assert (result.epochs_used, result.values["bins_tested"]) == (40, 19 * 37)
    assert result.values["peak"]["channel"] == "C3"


def test_the_mains_is_never_the_peak(run, planted):
    hum = 5e-5 * np.sin(2 * np.pi * 50.3 * np.arange(len(planted["C3"])) / RATE)
    signals = planted | {name: planted[name] + hum for name in ("C4", "Fp1")}
    result = run(signals, settings={"band_hz": (35, 60)})
    assert abs(result.values["peak"]["frequency_hz"] - 50) > 1.9
    assert "mains" in result.warnings[0]


def test_two_electrodes_are_analysed_without_csd_or_ica_and_say_so(run, planted):
    result = run({name: planted[name] for name in ("C3", "C4", "Fp1", "Fp2", "AF7", "AF8")})
    assert result.values["peak"]["channel"] == "C3"
    assert "Blinks were not removed" in result.warnings[0]
    assert "Current source density was not used" in result.warnings[1]
    assert "recorded reference" in result.methods


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trials": TRIALS[:5]}, "Too few epochs: 5 usable"),
        ({"trials": [t | {"valid": False} for t in TRIALS]}, "44 × discarded"),
        ({"trials": [t | {"condition": "rest"} for t in TRIALS]}, "Too few movement trials"),
        ({"rate": 50.0}, "sampled at 50 Hz"),
        ({"side": None}, "--side"),
        ({"settings": {"sites": "O1,O2"}}, "no usable electrode at O1 and O2"),
        ({"settings": {"band_hz": "20.1,20.3"}}, "no frequency bin"),
        ({"settings": {"alpha": 0.001}}, "needs at least 1000 permutations"),
        ({"settings": {"band_hz": "12,250"}}, "within filter_hz"),
    ],
)
def test_data_that_cannot_be_analysed_say_why(run, planted, change, message):
    with pytest.raises(CortirigError, match=message):
        run(planted, **change)


def test_a_flat_emg_is_refused(run, planted):
    with pytest.raises(CortirigError, match="right_wrist_extensor is flat"):
        run(planted | {"Fp2": planted["Fp1"]})
