"""The manual's links lead somewhere, and its examples run."""

import re
import shutil
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

from rig import open_recording
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.devices import registry
from rig.system.plugins import plugins
from support.sessions import SHORT, Operator, hold

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run(code):
    names = {}
    exec(code, names)
    return names


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_rig_file_is_valid():
    assert list(parse_rig(examples("rig.md", "toml")[0]).devices) == ["eeg", "load_cell"]


def test_the_recording_is_read_as_shown(tmp_path, monkeypatch):
    shutil.copy(hold(tmp_path / "s.h5")[0].path, tmp_path / "session.h5")
    monkeypatch.chdir(tmp_path)
    names = run(examples("format.md", "python")[0])
    assert names["volts"].shape == (2048, 41) and names["torque_nm"].max() > 8


def test_the_driver_decodes_bytes_cut_anywhere():
    decoder = run(examples("extending.md", "python")[0])["GripDecoder"](500)
    info, *blocks = [
        m for byte in b"\x10\x27\x80\x00\xff\xff\0\0" for m in decoder.feed(bytes([byte]), 0)
    ]
    raw = np.concatenate([block.raw for block in blocks])
    assert (raw * info.scales).tolist() == [[100.0, 128], [-0.01, 0]]


@pytest.mark.parametrize("way", ["file", "entry point"])
def test_a_labs_driver_and_emulator_take_part_in_a_simulation(tmp_path, monkeypatch, way):
    driver, emulator = examples("extending.md", "python")[:2]
    (tmp_path / "grip.py").write_text(f"{driver}\n\n{emulator}", encoding="utf-8")
    table = examples("extending.md", "toml")[0]
    if way == "entry point":
        table = table.replace('plugin = "grip.py"', "")
        monkeypatch.setattr("sys.path", [str(tmp_path), *sys.path])
        ours = {"drivers": "grip:Grip", "emulators": "grip:GripEmulator"}
        points = {group: {"grip": EntryPoint("grip", name, group)} for group, name in ours.items()}
        monkeypatch.setattr(registry, "plugins", lambda g: {**plugins(g), **points.get(g, {})})
    rig = parse_rig(rig_text() + table, tmp_path / "rig.toml")
    hold(tmp_path / "s.h5", rig=rig, settings=SHORT | {"trials": 1})
    with open_recording(tmp_path / "s.h5") as recording:
        grip = recording.streams["grip"]
        assert grip.timing.method == "ttl" and grip.data[:, 0].max() > 20


def test_the_observer_pauses_after_a_failure(tmp_path):
    observer = run(examples("extending.md", "python")[2])["PauseAfterFailure"]()
    operator, too_strong = Operator({25: "stop"}), {"mvt_nm": {"shoulder_abduction": 900.0}}
    hold(tmp_path / "s.h5", observers=[observer, operator], calibration=too_strong)
    assert operator.statuses[-10].state == "paused"


def test_the_front_door_is_used_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run("\n".join(examples("python.md", "python")))
    delays = names["delays"].set_index("condition")
    assert delays["epochs"].to_dict() == {"pooled": 32, "10%": 16, "30%": 16}
    assert len(names["stronger"]) == 16 and names["epochs"].rate == 250
    assert names["results"]["epochs_used"] == 32 and (tmp_path / "delay.png").exists()
    assert (tmp_path / "session_raw.fif").exists()
