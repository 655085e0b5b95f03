import pandas as pd
import pytest

import mocks.cohort
from analysis.study import analyze_study
from mocks.cohort import simulate_cohort
from rig.errors import CortirigError
from rig.study.participants import read_participants
from support.studies import draw_nothing

QUICK = {"draws": 50, "permutations": 19, "surrogates": 199, "remove_blinks": False}


@pytest.fixture
def sessions(monkeypatch):
    """Replaces each simulation by an empty file, and lists who sat."""
    sat = []

    def sit(folder, session, null, realistic, settings):
        (folder / session.file).parent.mkdir(parents=True, exist_ok=True)
        (folder / session.file).touch()
        sat.append(session)

    monkeypatch.setattr(mocks.cohort, "_simulate_session", sit)
    return sat


def test_a_patients_coherence_rises_with_the_score_through_the_whole_chain(
    tmp_path, run_cli, monkeypatch
):
    draw_nothing(monkeypatch)
    made = run_cli(
        "cohort",
        tmp_path,
        "--study",
        "wrist-cued",
        "--size",
        1,
        "--jobs",
        1,
        "--set",
        "trials=12",
        "--set",
        "cue_s=3.1",
    )
    assert "4 simulated sessions" in made.stdout
    results = analyze_study(tmp_path, settings=QUICK, jobs=1)
    assert results["problems"] == []
    assert ["is simulated" in text for text in results["warnings"]] == [True]
    table = pd.read_csv(tmp_path / "results" / "measures.csv", encoding="utf-8")
    patient = table.query("group == 'stroke' and measure == 'equalised_peak'")
    assert patient["visit"].tolist() == [1, 2, 3]
    assert patient["fugl_meyer"].is_monotonic_increasing
    assert patient["value"].iloc[2] > 1.5 * patient["value"].iloc[0]
    assert {"figures/multitaper_recovery.svg", "figures/multitaper_scalp_maps.svg"} <= set(
        results["files"]
    )


def test_everybody_is_another_person_and_the_table_matches_them(tmp_path, sessions):
    files = simulate_cohort(tmp_path, size=2, jobs=1)
    assert len(files) == len(sessions) == 3 * 4 + 2 + 2 * 3
    assert len({each.seed for each in sessions}) == len({each.participant for each in sessions})
    rows = read_participants(tmp_path / "participants.csv")
    assert [(r.id, r.side, int(r.visit)) for r in rows] == [
        (s.participant, s.side, s.visit) for s in sessions
    ]
    assert {(row.group, row.side, row.lesion_side) for row in rows} == {
        ("control", "right", None),
        ("control", "left", None),
        ("stroke", "right", "left"),
        ("stroke", "left", "right"),
    }


def test_a_cohort_that_was_cut_off_is_finished_and_another_needs_overwrite(tmp_path, sessions):
    files = simulate_cohort(tmp_path, ["reach"], size=2, jobs=1)
    files[-1].unlink()
    simulate_cohort(tmp_path, ["reach"], size=2, jobs=1)
    assert len(sessions) == 5
    with pytest.raises(CortirigError, match="--overwrite"):
        simulate_cohort(tmp_path, ["reach"], size=1, null=True, jobs=1)
    own = files[0].with_name("own.h5")
    own.touch()
    files = simulate_cohort(tmp_path, ["reach"], size=1, null=True, jobs=1, overwrite=True)
    assert (len(sessions), set(tmp_path.rglob("*.h5"))) == (7, {*files, own})


def test_a_real_study_is_never_written_into(tmp_path, sessions):
    (tmp_path / "participants.csv").write_text("id\nP01\n", encoding="utf-8")
    with pytest.raises(CortirigError, match="not a cohort"):
        simulate_cohort(tmp_path, overwrite=True, jobs=1)
    assert [path.name for path in tmp_path.iterdir()] == ["participants.csv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"studies": ["reech"]}, "Did you mean reach"),
        ({"size": 0}, "1 to 999"),
        ({"settings": {"trails": 3}}, "Did you mean trials"),
        ({"settings": {"trials": "-1"}}, "trials = '-1' is not allowed"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(CortirigError, match=message):
        simulate_cohort(tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()
