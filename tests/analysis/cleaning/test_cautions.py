"""With no coupling, a confound that fools the paper's steps is removed, allowed for or named."""

from dataclasses import replace

import numpy as np
import pytest

from analysis.mplv.pooled import pooled_locking
from analysis.report.words import delay_text
from support.bodies import RATE_HZ, Body
from support.recordings import analyse

QUICK = {
    "coherence": {},
    "mplv": {"surrogates": 99, "bootstraps": 200},
    "multitaper": {"surrogates": 99, "draws": 20, "permutations": 19},
    "coupling": {"surrogates": 99},
    "erd": {"surrogates": 99, "repeats": 1},
}


def run(body, tmp_path, method, event=None, **settings):
    return analyse(body.write(tmp_path / "body.h5"), method, QUICK[method] | settings, event=event)


def kinds(result):
    assert all(caution.text in result.verdict for caution in result.cautions)
    return [caution.kind for caution in result.cautions]


@pytest.mark.parametrize(
    ("confound", "method", "kind"),
    [
        ("heart", "coherence", "heart"),
        ("line", "multitaper", "line"),
        ("knocks", "multitaper", "transient"),
        ("efforts", "coherence", "shared-amplitude"),
    ],
)
def test_it_fools_the_papers_steps_with_a_caution_and_not_ours(tmp_path, confound, method, kind):
    body = Body(1, seconds=70, emg_uv=25)
    getattr(body, confound)(4 if confound == "efforts" else 1.5)
    published = run(body, tmp_path, method, as_published=True)
    assert published.significant
    assert kind in kinds(published)
    assert not run(body, tmp_path, method).significant


@pytest.mark.parametrize(
    ("confound", "method", "kind"),
    [
        ("tremor", "multitaper", "line"),
        ("cross_talk", "multitaper", "zero-lag"),
        ("evoked", "coherence", "evoked"),
    ],
)
def test_what_cannot_be_removed_is_named(tmp_path, confound, method, kind):
    body = Body(2, seconds=80, trial_s=2)
    getattr(body, confound)(2.5)
    result = run(body, tmp_path, method, keep="transients")
    assert result.significant
    assert kind in kinds(result)


def test_a_tremor_in_the_envelope_is_named_and_is_not_called_feedback(tmp_path):
    body = Body(4, seconds=50)
    phase = 2 * np.pi * np.cumsum(6 + 0.3 * body.noise(0.1, 1)) / RATE_HZ
    bursts = np.exp(3 * np.cos(phase))
    body.effort = 0.2 + bursts / bursts.mean()
    body.eeg += np.outer(body.rng.normal(0, 2, len(body.eeg)), np.roll(body.effort, 15))
    result = run(body, tmp_path, "coupling")
    assert result.significant
    assert kinds(result) == ["line"]
    assert "at 6 Hz, as with tremor" in result.verdict


def test_the_mean_response_to_an_event_is_no_coupling(tmp_path):
    body = Body(2, seconds=80, trial_s=2)
    body.evoked(1.5)
    settings = {"window_s": (-0.3, 0.7), "band_hz": (5, 40), "keep": "transients"}
    assert run(body, tmp_path, "coherence", "go", **settings, as_published=True).significant
    assert not run(body, tmp_path, "coherence", "go", **settings).significant


def test_feedback_is_named_and_descending_coupling_alone_is_not(tmp_path):
    body = Body(3, seconds=100)
    body.couple(6, 0.3, 20)
    alone = run(body, tmp_path, "mplv")
    assert alone.significant
    assert kinds(alone) == []
    body.feed_back(4, depth=0.3)
    assert kinds(run(body, tmp_path, "mplv")) == ["feedback"]


def test_a_delay_that_no_nerve_allows_is_cautioned_however_wide_its_interval(tmp_path, monkeypatch):
    def vague(*args, **kwargs):
        found = pooled_locking(*args, **kwargs)
        return [replace(one, lag_ms=2.5, lag_ci_ms=(-9.0, 36.0)) for one in found]

    monkeypatch.setattr("analysis.mplv.pipeline.pooled_locking", vague)
    body = Body(19, seconds=40)
    body.couple(6, 0.27)
    result = run(body, tmp_path, "mplv")
    assert result.values["contralateral"]["delay_ms"] == 2.5
    assert kinds(result) == ["feedback"]


def test_pooling_finds_weak_coupling_that_mplv_misses_and_gives_no_vague_delay(tmp_path):
    body = Body(0)
    body.couple(1.4, 0.1)
    found = run(body, tmp_path, "mplv").values["contralateral"]
    assert found["significant"]
    assert found["coherence"] < found["threshold"]
    assert found["delay_ms"] is None


@pytest.mark.parametrize(("site", "expected"), [("POz", ["posterior"]), ("C3", [])])
def test_visual_alpha_is_not_called_mu(tmp_path, site, expected):
    body = Body(1, seconds=140, trial_s=10)
    body.desynchronise(site, 2)
    result = run(body, tmp_path, "erd", "go")
    assert result.significant
    assert kinds(result) == expected
    assert result.verdict.startswith("The mu rhythm") == (not expected)


def test_mu_that_falls_beside_a_larger_fall_of_visual_alpha_is_mu(tmp_path):
    body = Body(1, seconds=140, trial_s=10)
    body.desynchronise("C3", 2)
    body.desynchronise("Oz", 3)
    result = run(body, tmp_path, "erd", "go")
    assert (result.significant, kinds(result)) == (True, [])


def test_a_delay_is_printed_no_finer_than_its_interval():
    assert delay_text(21.37, (20.6, 22.1)) == "21.4 ms"
    assert delay_text(21.37, (15, 27)) == "21 ms"
    assert delay_text(21.37, (5, 40)) == "about 20 ms"
