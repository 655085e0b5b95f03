"""Separate processes, real sockets, serial ports and a real window."""

import json
import time
import tomllib

import numpy as np
import pytest

import rig
from rig.formats import open_any
from support.processes import ask_to_stop, cortirig, emulator, free_port, kill, read_until, started

QUICK = ["--set", "instructions_s=0", "--set", "rest_s=1"]


def test_a_visit_on_an_emulated_rig_with_a_real_window(tmp_path, x_display):
    (tmp_path / "analysis.py").write_text("raise SystemExit('not ours')", encoding="utf-8")
    assert cortirig("init", ".", cwd=tmp_path).returncode == 0
    lab = tmp_path / "rig.toml"
    lab.write_text(lab.read_text("utf-8").replace("sound = true", "sound = false"), "utf-8")
    who = ["--rig", "rig.emulated.toml", "--participant", "P01"]
    run = ["run", "abduction-hold", *who, "--set", "trials=3", "--set", "hold_s=2", *QUICK]
    where = {"cwd": tmp_path, "DISPLAY": x_display}
    with emulator("--rig", "rig.toml", cwd=tmp_path):
        mvt = cortirig(
            "mvt",
            *who,
            "--set",
            "effort_s=3",
            "--set",
            "agreement=0.3",
            *QUICK,
            **where,
        )
        assert mvt.returncode == 0, mvt.stdout + mvt.stderr
        assert "0 failed" in mvt.stdout and "MVT, shoulder abduction" in mvt.stdout
        with started(*run, "--no-check", until="Attempt 1", **where) as session:
            ask_to_stop(session)
            read_until(session, "Recording:")
            assert session.wait() == 0
        with started(*run, "--resume", "--no-check", until="Attempt", **where) as session:
            kill(session)
        (journal,) = tmp_path.rglob("*.journal")
        assert cortirig("recover", journal).returncode == 0
        resumed = cortirig(*run, "--resume", "--no-check", **where)
        assert resumed.returncode == 0, resumed.stdout + resumed.stderr
    real, emulated = (tomllib.loads(p.read_text("utf-8")) for p in (lab, tmp_path / who[1]))
    for file in (real, emulated):
        for table in (*file["devices"].values(), file["triggers"]):
            del table["url"]
    assert real == emulated
    (path,) = (tmp_path / "data" / "P01").glob("abduction-hold*.h5")
    with rig.open_recording(path) as recording:
        endings = [part["ending"] for part in recording.meta.parts]
        assert endings == ["stopped", "interrupted", "completed"]
        assert recording.trials.valid.sum() == 3 and recording.meta.emulated
        assert recording.meta.side == "right"
        assert recording.streams["load_cell"].timing.pulses_matched > 10
        assert recording.cues.flip_time.notna().sum() > 5


def test_emulate_replays_a_real_bdf_to_record(tmp_path, shared_data):
    source, path = shared_data / "bdf" / "example_data.bdf", tmp_path / "r.h5"
    url = f"biosemi://127.0.0.1:{free_port()}?cap=0&ex=4"
    with emulator(url, "--replay", source):
        assert cortirig("record", url, "--seconds", 1, "--out", path).returncode == 0
    with rig.open_recording(path) as recording, open_any(source) as original:
        np.testing.assert_array_equal(recording.streams["eeg"].raw, original.reference.raw[:2048])
        events = recording.events[recording.events.stream == "eeg"]
        assert list(zip(events["sample"], events.code, strict=True)) == [(1372, 20), (1577, 22)]


@pytest.mark.parametrize(("seed", "amplifier"), [(0, "biosemi"), (1, "brainproducts")])
def test_a_killed_recording_is_recovered(tmp_path, run_cli, seed, amplifier):
    url, path = f"{amplifier}://127.0.0.1:{free_port()}", tmp_path / "r.h5"
    with emulator(url), started("record", url, "--seconds", 60, "--out", path, until="Rec") as run:
        time.sleep(np.random.default_rng(seed).uniform(1, 2))
        assert "right now" in run_cli("info", path).stderr
        kill(run)
    assert "cortirig recover" in run_cli("info", path).stderr
    assert run_cli("recover", path).exit_code == 0
    info = json.loads(run_cli("info", path, "--json").stdout)
    assert info["ending"] == "interrupted" and info["streams"]["eeg"]["duration_s"] > 0.75
