"""A lab's analysis runs from its one file or an entry point, alone and in a study."""

import re
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

from analysis import analyze, methods
from analysis.study import analyze_study
from rig.errors import ConfigError
from support.studies import write_hold

MANUAL = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"## An analysis\n.*?```python\n(.*?)```", MANUAL, re.DOTALL)[1]


def saved(folder, text=EXAMPLE, name="emg_level.py"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_the_manuals_method_is_compared_by_worker_processes_and_rerun_when_edited(tmp_path):
    for seed, person in enumerate("abcd"):
        write_hold(tmp_path, f"{person}/hold.h5", seconds=4, seed=seed, analyses=[])
    saved(tmp_path, "id,group\na,control\nb,control\nc,stroke\nd,stroke\n", "participants.csv")
    results = analyze_study(tmp_path, method=saved(tmp_path), jobs=2)
    (test,) = results["tests"]
    assert (test["analysis"], test["measure"], test["n"]) == ("emg-level", "level_uv", "2 2")
    assert analyze_study(tmp_path, method=saved(tmp_path), jobs=1)["unchanged"] == 4
    edited = saved(tmp_path, EXAMPLE.replace("1e6 *", "2e6 *"))
    (doubled,) = analyze_study(tmp_path, method=edited, jobs=1)["tests"]
    assert doubled["estimate"] == pytest.approx(2 * test["estimate"])


def test_an_installed_method_is_listed_and_named_by_a_protocol(tmp_path, monkeypatch):
    saved(tmp_path)
    monkeypatch.setattr("sys.path", [str(tmp_path), *sys.path])
    points = {"level": EntryPoint("level", "emg_level", "cortirig.analyses")}
    monkeypatch.setattr(methods, "plugins", lambda group: points)
    file = write_hold(tmp_path, "a.h5", seconds=4, analyses=["level"])
    results = analyze(file, tmp_path / "out", settings={"level.highpass_hz": 30})
    assert "level" in methods.method_names() and results["method"] == "level"
    assert results["settings"]["highpass_hz"] == 30 and 5 < results["level_uv"] < 10


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("mine.py", "x = 1", "Define run"),
        ("mine.py", "def run(request):\n    return 1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("mine.py", "def run(request):\n    pass", "Return a MethodResult"),
        ("MPLV.py", EXAMPLE, "Rename"),
    ],
    ids=["no run", "raises", "no result", "taken name"],
)
def test_a_faulty_file_is_explained(tmp_path, name, text, message):
    with pytest.raises(ConfigError, match=message):
        analyze(
            write_hold(tmp_path, "a.h5", seconds=2), tmp_path / "o", saved(tmp_path, text, name)
        )


def test_a_recording_cannot_name_a_file_to_run(tmp_path):
    file = write_hold(tmp_path, "a.h5", seconds=2, analyses=[str(saved(tmp_path))])
    with pytest.raises(ConfigError, match="no analysis method"):
        analyze(file, tmp_path / "out")


def test_the_method_of_the_released_manual_gives_the_same_level(tmp_path):
    released = Path(__file__).parents[1] / "stored" / "interface_2" / "emg_level.txt"
    file = write_hold(tmp_path, "a.h5", seconds=4)
    old, new = (
        analyze(file, tmp_path / name, saved(tmp_path, text), report=False)["measures"][0]
        for name, text in (("old", released.read_text("utf-8")), ("new", EXAMPLE))
    )
    assert old["value"] == pytest.approx(new["value"]) and old["label"] == "Rectified EMG (µV)"
