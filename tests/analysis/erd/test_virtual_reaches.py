"""Both reach analyses on one short session of the virtual participant."""

import pytest

from rig import open_recording
from support.recordings import analyse


@pytest.fixture(scope="module")
def session(simulated):
    path = simulated("reach", seed=2, side="left", trials=10, rest_s=6)
    with open_recording(path) as recording:
        return path, recording.meta.truth


def test_erd_finds_the_planted_site_frequency_and_size(session):
    path, truth = session
    values = analyse(path, "erd").values
    assert values["peak_channel"] == truth["peak_channel"]
    assert values["peak_side"] == "contralateral"
    # Ten trials place a rhythm 1.5 Hz wide only roughly; the band that is measured must hold it.
    assert values["mu_hz"] == pytest.approx(truth["mu_hz"], abs=1)
    assert values["cross_validated_erd_percent"] == pytest.approx(truth["peak_erd_percent"], abs=20)


def test_coherence_finds_the_planted_gamma_and_the_bowed_path(session):
    path, truth = session
    settings = {"window_s": (0, 1.7), "surrogates": 99, "step_hz": 1}
    result = analyse(path, "ar-coherence", settings)
    assert result.values["gamma"]["peak"]["location"] == "contralateral"
    assert result.values["gamma_hz"] == pytest.approx(truth["gamma_hz"], abs=2)
    deviation_m = result.values["behaviour"]["lateral_deviation_mm"] / 1000
    assert deviation_m == pytest.approx(0.7 * truth["largest_deviation_m"], rel=0.35)
