import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import detrend

import cortirig

STORED = Path(__file__).parents[2] / "stored"
TWO_LEVELS = {"targets_mvt": (0.1, 0.4), "trials": 2, "hold_s": 3, "rest_s": 1}


def measures_of(path):
    with cortirig.Analyzer(path) as analyzer:
        return analyzer.compute("behaviour").measures.set_index(["measure", "condition"])


def test_steadiness_and_error_equal_numpy_on_the_stored_samples_for_each_condition(simulated):
    path = simulated("force-hold", **TWO_LEVELS)
    found = measures_of(path)
    with cortirig.open_recording(path) as recording:
        grip, mvt_n = recording.signals["grip"], recording.meta.calibration["mvt_n"]["grip"]
        force_n, times_s = grip.data[:][:, 0], grip.times[:]
        trials = recording.trials[recording.trials.valid]
    for condition, level in (("10%", 0.1), ("40%", 0.4)):
        holds = [
            force_n[(times_s >= one["hold_time"]) & (times_s < one["stop"])] - one["zero.grip"]
            for one in trials[trials.condition == condition].to_dict("records")
        ]
        cv = np.mean([detrend(hold).std() / hold.mean() for hold in holds])
        error = np.mean([np.sqrt(np.mean((hold / mvt_n - level) ** 2)) for hold in holds])
        assert found.value["force_cv", condition] == pytest.approx(cv, rel=1e-6)
        assert found.value["force_error_mvt", condition] == pytest.approx(error, rel=1e-6)
    assert found.epochs["force_cv"].to_dict() == {"pooled": 4, "10%": 2, "40%": 2}
    assert found.loc[("mvt", "pooled"), ["value", "unit"]].tolist() == [mvt_n, "N"]


def test_it_runs_by_default_beside_the_tasks_own_method(simulated, tmp_path):
    cortirig.analyze(simulated("force-hold", **TWO_LEVELS), tmp_path, report=False)
    stored = json.loads((tmp_path / "behaviour" / "results.json").read_text("utf-8"))
    assert {"force_cv", "force_error_mvt"} <= {row["measure"] for row in stored["measures"]}


def test_reaches_get_a_smoothness_near_that_of_their_planted_minimum_jerk(simulated, tmp_path):
    with cortirig.Analyzer(simulated("reach", seed=2, side="left", trials=10, rest_s=6)) as session:
        result = session.compute("behaviour")
        marked_m = session.recording.trials["start_x_m"].iloc[0]
    values = result.measures.set_index("measure").value
    assert -1.6 < values["sparc"] < -1.35 and values["speed_peaks"] == 1
    assert values["start_x_m"] == pytest.approx(marked_m)
    result.save(tmp_path)
    assert "SPARC" in (tmp_path / "report.html").read_text("utf-8")


def test_recordings_of_the_first_release_have_behaviour_too():
    hold, mvt = (measures_of(STORED / "v1" / name) for name in ("hold.h5", "mvt.h5"))
    assert hold.value["force_mean_mvt", ""] == pytest.approx(0.2, abs=0.01)
    assert mvt.unit["mvt", ""] == "Nm" and "force_cv" not in mvt.index
