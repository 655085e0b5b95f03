import json

import mne
import numpy as np
import pytest

import cortirig

LEFT, RIGHT = ["F3", "C3", "P3", "O1", "T7"], ["F4", "C4", "P4", "O2", "T8"]
RATE, SECONDS = 200, 120


def rhythms(random):
    """Of five electrodes. They sum to zero, so an average reference leaves them as they are."""
    times_s = np.arange(RATE * SECONDS) / RATE
    phases = 2 * np.pi * np.arange(5)[:, None] / 5
    waves = 30 * np.sin(2 * np.pi * 2.5 * times_s + phases) + 10 * np.sin(
        20 * np.pi * times_s + phases
    )
    noise = random.normal(0, 5, waves.shape)
    return 1e-6 * (waves + noise - noise.mean(axis=0))


def analysed(tmp_path, left, right, **settings):
    info = mne.create_info(LEFT + RIGHT, RATE, "eeg")
    path = tmp_path / "rest_raw.fif"
    mne.io.RawArray(np.vstack([left, right]), info, verbose="error").save(path, verbose="error")
    with cortirig.Analyzer(path) as analyzer:
        return analyzer.compute("resting", as_published=True, **settings)


def test_twice_the_amplitude_on_one_side_gives_three_fifths(tmp_path):
    left = rhythms(np.random.default_rng(0))
    values = analysed(tmp_path, left, 2 * left, lesion_side="left").values
    assert values["symmetry_index"] == pytest.approx(0.6, abs=1e-4)
    assert values["lesion_asymmetry"] == pytest.approx(-0.6, abs=1e-4)
    noise_per_hz = 25 * 0.8 / (RATE / 2)
    expected = (30**2 / 2 + 3 * noise_per_hz) / (10**2 / 2 + 4 * noise_per_hz)
    assert values["delta_alpha_ratio"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("segments", [15, 55])
def test_equal_hemispheres_give_the_chance_level_that_is_stated(tmp_path, segments):
    random = np.random.default_rng(1)
    only_noise = {"band_hz": (13, 45), "max_epochs": segments}
    result = analysed(tmp_path, rhythms(random), rhythms(random), **only_noise)
    assert result.values["chance_symmetry_index"] == pytest.approx((np.pi * segments) ** -0.5)
    assert result.values["symmetry_index"] == pytest.approx((np.pi * segments) ** -0.5, rel=0.15)
    assert result.measures.set_index("measure").why_missing["lesion_asymmetry"]


def test_both_electrodes_of_a_faulty_pair_are_left_out(tmp_path):
    left = rhythms(np.random.default_rng(2))
    result = analysed(tmp_path, left, left * [[1], [0], [1], [1], [1]], exclude=["C4"])
    assert {"C3", "C4"} <= {rejection.name for rejection in result.rejections}
    assert result.values["symmetry_index"] < 1e-4 and len(result.tables["pairs"]) == 4


def test_a_session_of_rest_gets_it_by_default(simulated, tmp_path, run_cli):
    done = run_cli("analyze", simulated("rest", trials=2, trial_s=8), "--out", tmp_path / "out")
    assert done.exit_code == 0, done.output
    stored = json.loads((tmp_path / "out" / "resting" / "results.json").read_text("utf-8"))
    values = {row["measure"]: row["value"] for row in stored["measures"]}
    assert 0 < values["symmetry_index"] < 0.5 and values["delta_alpha_ratio"] > 0
