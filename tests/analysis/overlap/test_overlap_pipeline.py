import numpy as np
import pytest

import analysis
from analysis.overlap import wording
from rig.body.signals import Muscle, SignalSpec
from rig.errors import CortirigError
from support.coupled import beta
from support.recordings import CAP_32, analyse, reasons, stream, write_recording

RATE_HZ, TRIALS, TRIAL_S, ONSET_S, LATE_S = 400.0, 14, 5.0, 1.5, 0.04
QUICK = {"surrogates": 199}
MVT_NM = {"shoulder_abduction": 40.0, "elbow_flexion": 50.0, "elbow_extension": 25.0}
RECTIFIED = np.sqrt(2 / np.pi)


def session(tmp_path, biceps_site="C3", elbow_nm=5.0, change=None, **meta):
    """Efforts of 10 Nm. The deltoid is driven from C3, and the other arm stirs in trial 3."""
    rng = np.random.default_rng(0)
    times = np.arange(round((TRIALS * TRIAL_S + 1) * RATE_HZ)) / RATE_HZ
    within = times % TRIAL_S
    effort = np.clip((within - ONSET_S) / 0.5, 0, 1) * (within < 4.7)

    def noise():
        return rng.standard_normal(len(times))

    signals = {name: 1e-5 * noise() for name in CAP_32}
    for name, site, size_v in (("deltoid", "C3", 2e-4), ("biceps", biceps_site, 1e-4)):
        drive = beta(rng, len(times), RATE_HZ)
        signals[site] += 1e-5 * drive
        signals[f"EMG_{name}"] = (3e-6 + size_v * effort * (1 + 0.5 * drive).clip(0)) * noise()
    signals["EMG_other"] = (3e-6 + 5e-5 * effort * (times // TRIAL_S == 2)) * noise()
    cell = {"abduction": 10 * effort - 0.6 + 0.01 * noise(), "elbow": elbow_nm * effort + 0.3}
    if change:
        change(signals | cell)
    trials = [
        {
            "start": at,
            "onset_time": at + ONSET_S + LATE_S,
            "stop": at + 4.5,
            "condition": "abduction",
        }
        for at in TRIAL_S * np.arange(TRIALS)
    ]
    muscles = [
        Muscle(name="middle_deltoid", stream="eeg", channels=("EMG_deltoid",)),
        Muscle(name="biceps", stream="eeg", channels=("EMG_biceps",)),
        Muscle(name="other_biceps", arm="other", stream="eeg", channels=("EMG_other",)),
    ]
    torque = SignalSpec(
        stream="cell",
        channels=tuple(cell),
        matrix=((1, 0), (0, 1)),
        components=("shoulder_abduction", "elbow_flexion"),
        unit="Nm",
    )
    maxima = {"middle_deltoid": 8e-4 * RECTIFIED, "biceps": 8e-4 * RECTIFIED}
    usual = {
        "trials": trials,
        "side": "right",
        "muscles": muscles,
        "signals": {"torque": torque},
        "calibration": {"mvt_nm": MVT_NM, "max_emg_v": maxima},
        "analyses": ["overlap"],
        "events": [{"time": trial["onset_time"], "name": "onset"} for trial in trials],
    }
    streams = {
        "eeg": stream(signals, RATE_HZ),
        "cell": stream(cell, RATE_HZ, dict.fromkeys(cell, "torque")),
    }
    return write_recording(tmp_path / "a.h5", streams, **usual | meta)


def test_a_shared_source_overlaps_and_the_whole_report_is_written(tmp_path):
    results = analysis.analyze(session(tmp_path), tmp_path / "out", settings=QUICK)
    assert [(one["channel"], one["relation"]) for one in results["muscles"]] == [
        ("C3", "contralateral")
    ] * 2
    assert results["headline"]["significant"]
    assert "middle deltoid and biceps overlap more than by chance" in results["verdict"]
    assert results["warnings"] == [] and results["in_words"]["answer"] == "found"
    figures = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    assert figures == {"maps", "overlap", "spectra", "torque", "emg"}


def test_separate_sources_are_coherent_and_do_not_overlap(tmp_path):
    result = analyse(session(tmp_path, "CP2"), "overlap", QUICK)
    assert [one["channel"] for one in result.values["muscles"]] == ["C3", "CP2"]
    assert result.significant
    assert result.values["headline"]["p_value"] > 0.05
    assert result.answer == "not-found"


def test_a_pattern_overlap_leads_the_verdict_where_the_maps_cannot_be_tested():
    pair = {"a": "x", "b": "y", "p_value": None, "pattern_overlap": 0.8, "pattern_overlap_se": 0.1}
    assert wording.answer(pair) == "untested"
    text = wording.verdict({"headline": pair})
    assert text.startswith("The pattern overlap of x and y is 0.80 ± 0.10")


def test_torque_coupling_coactivation_and_onsets_are_those_built(tmp_path):
    result = analyse(session(tmp_path), "overlap", QUICK)
    values = result.values
    assert values["torque"]["shoulder_abduction"]["percent_mvt"] == pytest.approx(25, abs=0.05)
    assert values["elbow_flexion_percent_mvt"] == pytest.approx(10, abs=0.05)
    assert values["elbow_flexion_per_abduction"] == pytest.approx(0.4, abs=0.005)
    # Replacing values over 3 SD takes up to a tenth off an EMG as bursty as this.
    assert 22.5 < values["emg"]["middle_deltoid"]["percent_max"] < 25
    assert values["coactivation"] == pytest.approx(0.5, abs=0.02)
    shifts_ms = result.tables["torque_by_trial"]["onset_shift_ms"]
    np.testing.assert_allclose(shifts_ms, 1000 * (0.5 * 0.15 / 10 - LATE_S), atol=3)
    assert reasons(result) == {"trial 3": "the other arm was active"}
    assert "trial 3" not in set(result.tables["emg_by_trial"]["trial"])
    assert result.epochs_used == 2 * (TRIALS - 1)


def test_extension_is_scaled_by_the_extension_maximum(tmp_path):
    elbow = analyse(session(tmp_path, elbow_nm=-5), "overlap", QUICK).values["torque"][
        "elbow_flexion"
    ]
    assert elbow["direction"] == "elbow_extension"
    assert elbow["percent_mvt"] == pytest.approx(-20, abs=0.1)


def test_without_maxima_percentages_are_null_and_newton_metres_remain(tmp_path):
    path = session(tmp_path, calibration={"mvt_nm": {"shoulder_abduction": 40.0}})
    result = analyse(path, "overlap", QUICK)
    assert result.values["torque"]["elbow_flexion"]["nm"] == pytest.approx(5, abs=0.02)
    for key in ("elbow_flexion_per_abduction", "coactivation"):
        assert result.values[key] is None
        assert any(text.startswith(f"{key} is null") for text in result.warnings)


def test_a_file_without_a_protocol_takes_muscles_and_onsets_from_options(tmp_path):
    path = session(tmp_path, trials=None, muscles=[], signals={}, calibration=None, side=None)
    options = {"emg": ["EMG_deltoid", "EMG_biceps"]}
    settings = QUICK | {"other_emg": "EMG_other", "rest_s": 1.2}
    result = analyse(path, "overlap", settings, event="onset", **options)
    assert reasons(result) == {"event at 11.54 s": "the other arm was active"}
    assert result.values["headline"]["significant"]
    assert result.values["torque"] is None
    assert result.values["muscles"][0]["relation"] is None
    whole = analyse(path, "overlap", QUICK, **options)
    assert (whole.epochs_used, whole.values["emg"]) == (71, None)


def test_a_muscle_without_coupling_gets_no_p_value_for_its_overlap(tmp_path):
    result = analyse(session(tmp_path, "Oz"), "overlap", QUICK)
    assert [one["significant"] for one in result.values["muscles"]] == [True, False]
    assert result.values["headline"]["p_value"] is None
    assert "means nothing" in result.verdict


def test_faults_cost_only_what_they_touch(tmp_path):
    def change(signals):
        signals["abduction"][3500] = np.nan
        signals["Cz"][9300] = np.nan
        signals["EMG_other"][:] = 0

    result = analyse(session(tmp_path, change=change), "overlap", QUICK)
    assert reasons(result) == {
        "other_biceps": "is flat",
        "trial 2": "torque has missing values (NaN); left out of the torques only",
        "trial 5, 22.50 s": "Cz has missing values (NaN)",
    }
    assert result.epochs_used == 2 * TRIALS - 1
    assert any("other arm was not checked" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exclude": "biceps"}, "two or more different muscles.*biceps was excluded"),
        ({"sites": "T7"}, "A map needs at least 3"),
        ({"stop_s": 10}, "Too few segments: 4 usable"),
        ({"last_s": 4}, "shorter than last_s"),
        ({"headline": "bicep,middle_deltoid"}, "Did you mean biceps"),
        ({"band_hz": "30,60"}, "within filter_hz"),
        ({"other_arm_factor": 1.001}, "other_arm_factor=none"),
    ],
)
def test_what_cannot_be_answered_says_why(tmp_path, settings, message):
    with pytest.raises(CortirigError, match=message):
        analyse(session(tmp_path), "overlap", settings)
