import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pytest

from analysis.study import analyze_study, jobs, workers
from rig.errors import CortirigError
from support.platforms import not_under_wine
from support.studies import draw_nothing, write_hold

QUICK = {"surrogates": 39, "bootstraps": 40}
PEOPLE = {
    "C1": (28, 40, "right"),
    "C2": (36, 44, "left"),
    "<b>S1": (80, 36, "right"),
    "S2": (88, 50, "left"),
}
TABLE = "id,group,lesion\nC1,control,\nC2,control,\n<b>S1,stroke,L\nS2,stroke,R\nS3,stroke,L\n"
SCRIPTS = Path(sys.executable).parent


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "trial"
    for seed, (person, (delay_ms, seconds, side)) in enumerate(PEOPLE.items()):
        write_hold(
            folder, f"{person[-2:]}/hold.h5", delay_ms, seconds, side, seed, participant=person
        )
    write_hold(folder, "S3/short.h5", seconds=3)
    (folder / "data" / "S3" / "broken.h5").write_bytes(b"not HDF5")
    (folder / "participants.csv").write_text(TABLE, encoding="utf-8")
    return folder, analyze_study(folder, settings=QUICK, jobs=1)


@pytest.fixture
def study(first_run, tmp_path):
    """A copy of the analysed study."""
    return shutil.copytree(first_run[0], tmp_path / "trial")


@pytest.fixture
def again(study, monkeypatch):
    draw_nothing(monkeypatch)
    return lambda **options: analyze_study(study, **({"settings": QUICK, "jobs": 1} | options))


def everything_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_the_table_has_each_planted_delay_by_hemisphere_from_equal_counts(first_run):
    folder, results = first_run
    table = pd.read_csv(folder / "results" / "measures.csv", encoding="utf-8")
    delays = table.query("measure == 'delay_ms' and region == 'contralateral'")
    delays = delays.set_index("participant")
    assert delays["value"].to_dict() == pytest.approx({p: v[0] for p, v in PEOPLE.items()}, abs=4.1)
    assert delays["lesion_relation"].dropna().tolist() == ["ipsilesional"] * 2
    assert sorted(row["epochs_available"] for row in results["sessions"]) == [36, 40, 44, 50]
    for row in results["sessions"]:
        own = (folder / "results" / row["folder"] / "results.json").read_text(encoding="utf-8")
        assert json.loads(own)["epochs_used"] == 36
    assert results["analyses"]["mplv"]["findings"][0]["shown"]
    assert results["analyses"]["mplv"]["settings"] == QUICK


def test_broken_files_are_listed_in_a_report_that_shows_names_as_text(first_run):
    folder, results = first_run
    broken, short = results["problems"]
    assert (broken["file"], short["file"]) == ("S3/broken.h5", "S3/short.h5")
    assert "Too few epochs" in short["reason"]
    page = (folder / "results" / "report.html").read_text(encoding="utf-8")
    assert "S3/broken.h5" in page
    assert "no stronger than chance" in page  # a session's own warning
    assert "&lt;b&gt;S1" in page
    assert "<b>S1" not in page


def test_only_what_changed_is_analysed_again(study, again, monkeypatch):
    assert again()["analysed"] == 0
    write_hold(study, "C1/hold.h5", 44, 40, participant="C1")
    assert again()["analysed"] == 1
    (study / "results/sessions/C2/hold/mplv/results.json").write_text("{}", encoding="utf-8")
    (study / "participants.csv").write_text(
        TABLE.replace("S2,stroke,R", "S2,control,"), encoding="utf-8"
    )
    assert again()["analysed"] == 2
    write_hold(study, "S3/short.h5", 80, 30)
    results = again()
    assert (results["analysed"], results["analyses"]["mplv"]["equalised_epochs"]) == (5, 30)
    assert again(settings=QUICK | {"mplv.rectify": "false"})["analysed"] == 5


def test_other_code_makes_every_result_stale(again, monkeypatch):
    monkeypatch.setattr("analysis.provenance.code_digest", lambda: "another")
    assert again()["unchanged"] == 0


def test_an_unexpected_failure_costs_only_its_own_session(again, monkeypatch):
    analyse = jobs._analyse
    monkeypatch.setattr(
        jobs, "_analyse", lambda job, m: 1 // 0 if "C1" in job.file.parts else analyse(job, m)
    )
    results = again(overwrite=True)
    assert "ZeroDivisionError" in results["problems"][0]["reason"]
    assert results["analysed"] == 3


class Fatal:
    """Ends the worker that receives it, as a crash in a library would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_job_that_kills_its_worker_is_singled_out(tmp_path):
    from joblib.externals.loky import get_reusable_executor

    absent = jobs.SessionJob(
        task="counted", file=tmp_path, folder=tmp_path, method="unknown", code=""
    )
    with workers.open_runner(2, None, tmp_path) as runner:
        outcomes = dict(runner([absent, Fatal(), absent]))
    get_reusable_executor().shutdown()
    assert ["died" in outcomes[position].error for position in range(3)] == [False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"surogates": 5}}, "Did you mean surrogates"),
        ({"settings": {"erd.folds": 5}}, "no session is analysed so"),
        ({"settings": {"lesion_side": "left"}}, "participants.csv"),
        ({"settings": {"band_hz": "200,300"}}, "No session could be analysed"),
        ({"method": "mpl"}, "Did you mean mplv"),
        ({"visit": 4}, "No session is of visit 4"),
        ({"jobs": 0}, "1 or more"),
        ({"scheduler": "tcp://127.0.0.1:8786"}, "Leave it out with --scheduler"),
    ],
)
def test_a_mistake_is_explained_and_leaves_the_report_alone(study, again, options, message):
    before = (study / "results" / "report.html").read_bytes()
    with pytest.raises(CortirigError, match=message):
        again(**options)
    assert (study / "results" / "report.html").read_bytes() == before


def test_results_that_are_not_a_studys_are_not_overwritten(again, tmp_path):
    (tmp_path / "report.html").write_text("mine", encoding="utf-8")
    with pytest.raises(CortirigError, match="--overwrite"):
        again(out=tmp_path)


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "analysis.py").write_text("raise SystemExit('ours')", encoding="utf-8")
    return tmp_path


def test_workers_give_the_same_bytes_from_a_folder_with_a_labs_own_analysis_py(first_run, lab):
    settings = [part for key, value in QUICK.items() for part in ("--set", f"{key}={value}")]
    command = [
        SCRIPTS / "cortirig",
        "study",
        first_run[0],
        "--out",
        "out",
        "--jobs",
        "2",
        *settings,
    ]
    done = subprocess.run(command, cwd=lab, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == 0, done.stderr
    assert "Analysed 4, unchanged 0, left out 2." in done.stdout
    assert "S3/broken.h5 was not analysed" in done.stderr
    assert everything_in(lab / "out") == everything_in(first_run[0] / "results")


@contextmanager
def loopback_cluster(folder):
    """Started as a lab would, but with every socket bound to this computer."""
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    where = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            command = [
                sys.executable,
                "-P",
                "-m",
                "dask",
                *arguments,
                *local,
                "--scheduler-file",
                where,
            ]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0")
        while not (where.exists() and where.read_text(encoding="utf-8").endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        start("worker", "--no-nanny", "--nthreads", "2", "--local-directory", folder)
        yield json.loads(where.read_text(encoding="utf-8"))["address"]


@not_under_wine("Dask's scheduler spins and never listens")
def test_a_dask_cluster_gives_the_same_bytes_and_refuses_other_code(first_run, lab, monkeypatch):
    with loopback_cluster(lab) as address:
        analyze_study(first_run[0], lab / "out", settings=QUICK, scheduler=address)
        assert everything_in(lab / "out") == everything_in(first_run[0] / "results")
        monkeypatch.setattr("analysis.study.work.code_of", lambda method: "another")
        with pytest.raises(CortirigError, match="same version"):
            analyze_study(first_run[0], lab / "out", settings=QUICK, scheduler=address)


def test_a_reaching_session_goes_through_both_its_methods(simulated, tmp_path, monkeypatch):
    draw_nothing(monkeypatch)
    shutil.copy(simulated("reach", seed=2, side="left", trials=10, rest_s=6), tmp_path / "a.h5")
    settings = {"ar-coherence.window_s": (0, 1.7), "surrogates": 99, "step_hz": 1}
    results = analyze_study(tmp_path, settings=settings, jobs=1)
    assert results["problems"] == []
    table = pd.read_csv(tmp_path / "results" / "measures.csv", encoding="utf-8")
    overall = table[table["region"].isna() & table["muscle"].isna()].set_index("measure")["value"]
    ar, erd = (
        json.loads((tmp_path / "results" / row["folder"] / "results.json").read_text("utf-8"))
        for row in results["sessions"]
    )
    assert overall["gamma_coherence"] == pytest.approx(ar["gamma"]["coherence"])
    assert overall["peak_erd_percent"] == pytest.approx(erd["peak_erd_percent"])
