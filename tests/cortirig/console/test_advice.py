"""In the console, a remedy names its pages and buttons, and never a command's option."""

import pytest

import cortirig
from cortirig.console.job import Job
from rig.advice import advise_for_console
from rig.config.load import load_rig
from rig.config.template import rig_text
from rig.errors import CortirigError


@pytest.fixture(autouse=True)
def in_the_console():
    advise_for_console()
    yield
    advise_for_console(False)


def test_a_missing_mvt_points_to_the_mvt_page(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text(), "utf-8")
    job = Job(rig=tmp_path / "rig.toml", participant="P1", side="left", protocol="abduction-hold")
    with pytest.raises(CortirigError, match="MVT page") as refusal:
        job.plan(load_rig(job.rig))
    assert "--" not in str(refusal.value)


def test_a_failed_analysis_names_no_option(simulated):
    path = simulated("force-hold", targets_mvt=(0.1, 0.4), trials=2, hold_s=3, rest_s=1)
    with cortirig.Analyzer(path) as analyzer, pytest.raises(CortirigError) as refusal:
        analyzer.compute("overlap")
    assert "The recording is safe" in str(refusal.value) and "--" not in str(refusal.value)
