"""What the cleaning stage takes out of a body with every artefact, and what it says of that."""

import numpy as np
import pytest

from analysis.analyzer import Analyzer
from analysis.cleaning import stage
from analysis.methods import load_method
from analysis.report.style import render_svg
from analysis.run import run_method
from analysis.steps.channels import choose_eeg, choose_muscles
from analysis.steps.intervals import Interval
from analysis.steps.reading import Reader
from rig import open_recording
from support.bodies import CAP, RATE_HZ, Body
from support.recordings import analyse, stream, write_recording

QUICK = {"surrogates": 99, "bootstraps": 50}


@pytest.fixture(scope="module")
def spoilt(tmp_path_factory):
    body = Body(1, seconds=80, emg_uv=20)
    body.couple(6, 0.35, 30)
    body.heart()
    body.line()
    body.knocks()
    body.blinks(share=0.8)
    body.noisy_electrode("P4", 2)
    with open_recording(body.write(tmp_path_factory.mktemp("spoilt") / "body.h5")) as recording:
        yield recording


def read(recording, **settings):
    request = Analyzer(recording).request(load_method("mplv").parse(settings))
    span = [Interval("all", 2, 58)]
    reader = Reader(request, choose_eeg(request, span), choose_muscles(request, span))
    epoch = reader.read(span[0], pad_s=0)
    return np.vstack([epoch.eeg, epoch.emg])


def test_every_artefact_is_removed_and_reported_and_the_coupling_stays(spoilt):
    result = run_method(spoilt, "mplv", settings=QUICK)
    cleaning = result.values["cleaning"]
    assert cleaning["removed"] == ["heart", "lines", "transients", "blinks", "electrodes"]
    assert cleaning["lines_hz"] == [pytest.approx(16.7, abs=0.1)]
    assert cleaning["noisy_electrodes"] == ["P4"]
    assert result.values["contralateral"]["delay_ms"] == pytest.approx(30, abs=12)
    assert not result.cautions
    assert "Heartbeats" in result.methods
    assert b"before" in render_svg(next(one.draw for one in result.plots if one.name == "cleaning"))


def test_the_methods_of_one_command_share_a_survey(spoilt, monkeypatch):
    run_method(spoilt, "mplv", settings=QUICK)
    monkeypatch.setattr(stage, "take_survey", None)
    assert "heart" in run_method(spoilt, "coherence").values["cleaning"]["removed"]


def test_what_is_kept_is_left_in_and_cautioned(spoilt):
    result = run_method(spoilt, "mplv", settings=QUICK | {"keep": "heart"})
    assert "heart" not in result.values["cleaning"]["removed"]
    assert "heart" in [caution.kind for caution in result.cautions]


def test_clean_data_are_not_touched(tmp_path):
    body = Body(2, seconds=60)
    body.couple()
    with open_recording(body.write(tmp_path / "body.h5")) as recording:
        np.testing.assert_array_equal(read(recording), read(recording, as_published=True))


@pytest.mark.parametrize("trial_s", [1, 4], ids=["like a heart", "like knocks"])
def test_responses_to_stimuli_are_not_erased(tmp_path, trial_s):
    body = Body(6, seconds=60, emg_uv=10, trial_s=trial_s)
    lags_s = body.times_s[:, None] - body.triggers / RATE_HZ
    body.eeg[::2] += 300 * np.exp(-((lags_s / 0.008) ** 2)).sum(axis=1)
    body.picked_up += 500 * np.exp(-(((lags_s - 0.025) / 0.008) ** 2)).sum(axis=1)
    with open_recording(body.write(tmp_path / "body.h5")) as recording:
        np.testing.assert_array_equal(read(recording), read(recording, as_published=True))


def test_a_reference_stored_as_zeros_gives_the_same_answer(tmp_path):
    body = Body(7, seconds=30)
    body.couple(8, 0.4)
    results = []
    for name, eeg in (("usual", body.eeg), ("c3", body.eeg - body.eeg[CAP.index("C3")])):
        body.eeg, body.rng = eeg, np.random.default_rng(0)
        results.append(analyse(body.write(tmp_path / f"{name}.h5"), "coherence"))
    usual, moved = (result.values["pairs"][0] for result in results)
    assert moved["a"] == "C3"
    np.testing.assert_allclose(moved["coherence"], usual["coherence"], atol=1e-4)
    assert any("it is the reference" in warning for warning in results[1].warnings)
    recorded = analyse(tmp_path / "c3.h5", "coherence", {"reference": "recorded"})
    assert [one.name for one in recorded.rejections if "reference" in one.reason] == ["C3"]


def test_blinks_come_out_and_leave_the_eeg_beneath_them(tmp_path):
    body = Body(4, seconds=60, eeg_uv=10)
    truth = 1e-6 * body.eeg[:, 2 * RATE_HZ : 58 * RATE_HZ]
    body.blinks(share=1)
    with open_recording(body.write(tmp_path / "body.h5")) as recording:
        before, after = (
            read(recording, as_published=paper)[:-1] - truth for paper in (True, False)
        )
    assert np.var(after) < 0.1 * np.var(before)


def test_a_heart_comes_out_of_emg_on_another_device_and_rate(tmp_path):
    body = Body(5, seconds=60, emg_uv=15)
    body.heart()
    emg = np.interp(np.arange(60_000) / 1000, body.times_s, body.picked_up[0])
    emg += np.random.default_rng(0).normal(0, 15, len(emg))
    streams = {
        "eeg": stream(dict(zip(CAP, 1e-6 * body.eeg, strict=True)), RATE_HZ),
        "arm": stream({"EMG": 1e-6 * emg}, 1000),
    }
    path = write_recording(tmp_path / "two.h5", streams, side="right", mains_hz=60)
    assert analyse(path, "coherence", {"as_published": True}).significant
    assert not analyse(path, "coherence").significant
