import configparser
import os
import shlex
import subprocess
import sys

import pytest

from cortirig.launcher import write_launcher
from support.platforms import WINDOWS, WINE, posix_only


def double_click(launcher):
    """As the system's file manager would, from another folder."""
    command, folder = [launcher], launcher.parents[1]
    if WINDOWS:
        command = ["cmd", "/c", launcher]
    elif launcher.suffix == ".desktop":
        entry = configparser.ConfigParser(interpolation=None)
        entry.read(launcher, encoding="utf-8")
        folder, command = entry["Desktop Entry"]["Path"], entry["Desktop Entry"]["Exec"]
        command = shlex.split(command.replace("\\\\", "\\").replace("%%", "%"))
    return subprocess.run(
        command,
        cwd=folder,
        input="\n",
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
        timeout=120,
        check=False,
    )


@pytest.mark.parametrize(
    "platform", [sys.platform, pytest.param("darwin", marks=posix_only("a shell script"))]
)
def test_the_launcher_opens_its_own_study_and_shows_what_is_wrong(
    run_cli, tmp_path, monkeypatch, platform
):
    # Wine's cmd expands a percent sign twice.
    study = tmp_path / ("Studie 20 ü" if WINE else "Studie 20 % ü")
    run_cli("init", study)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        assert run_cli("init", study, "--launcher").exit_code == 0
    (launcher,) = study.glob("Open console.*")
    (study / "rig.toml").write_text("format = 1\nonly_in_this_study = 1\n", encoding="utf-8")
    assert "only_in_this_study" in double_click(launcher).stderr


def test_a_study_that_exists_gets_only_the_launcher_and_an_edited_one_is_kept(run_cli, tmp_path):
    (tmp_path / "rig.toml").write_text("ours", encoding="utf-8")
    assert run_cli("init", tmp_path, "--launcher").exit_code == 0
    assert run_cli("init", tmp_path, "--launcher").exit_code == 0
    (launcher,) = set(tmp_path.iterdir()) - {tmp_path / "rig.toml"}
    launcher.write_text("edited", encoding="utf-8")
    assert "Delete it" in run_cli("init", tmp_path, "--launcher").stderr
    assert [path.read_text("utf-8") for path in (launcher, tmp_path / "rig.toml")] == [
        "edited",
        "ours",
    ]


def test_a_new_study_can_have_one_from_the_start(run_cli, tmp_path):
    run_cli("init", tmp_path, "--launcher")
    assert (tmp_path / "rig.toml").exists() and list(tmp_path.glob("Open console.*"))


@posix_only("a line break in a folder's name")
def test_a_line_break_in_the_folders_name_adds_no_line(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    (study := tmp_path / "a\nName=b\r").mkdir()
    lines = write_launcher(study).read_text("utf-8").splitlines()
    assert len(lines) == 6 and lines[4].endswith(r"a\nName=b\r")
