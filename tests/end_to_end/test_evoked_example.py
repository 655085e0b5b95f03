"""examples/evoked, shortened, from simulated visits to the answers of its questions."""

import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

from mocks.participant.evoked import draw_pathway
from mocks.participant.person import MUSCLES, draw_person
from support.studies import draw_nothing

EXAMPLE = Path(__file__).parents[2] / "examples" / "evoked"


def planted_ms(participant):
    seed = zlib.crc32(participant.encode("utf-8")) % 1000
    person = draw_person("stroke" if participant[0] == "S" else "control", seed, "right", 1)
    return draw_pathway(person, seed).latency_ms(MUSCLES.index("finger_flexors"))


def test_the_groups_differ_in_latency_as_planted(tmp_path, run_cli, monkeypatch):
    draw_nothing(monkeypatch)
    folder = shutil.copytree(EXAMPLE, tmp_path / "study")
    assert run_cli("status", folder).exit_code == 0
    head, stimuli, _, hold = (folder / "study.toml").read_text("utf-8").split("[[steps]]")
    stimuli = stimuli.replace(
        "35, 42, 49, 56, 63, 70, 77], trials = 6", "70], trials = 2, instructions_s = 0"
    )
    questions = hold[hold.index("[[questions]]") :].replace('condition = "70 %MSO"', "")
    (folder / "study.toml").write_text(f"{head}[[steps]]{stimuli}{questions}", "utf-8")
    for who in ("C01", "C02", "S01", "S02", "S08"):
        visit = ("--rig", folder / "rig.toml", "--participant", who, "--simulate", "--no-analysis")
        assert run_cli("visit", *visit).exit_code == 0
    done = run_cli("study", folder, "--jobs", 1, "--json")
    latency, amplitude = json.loads(done.stdout)["questions"]
    later_ms = np.mean([planted_ms(f"S0{n}") - planted_ms(f"C0{n}") for n in (1, 2)])
    assert latency["estimate"] == pytest.approx(later_ms, abs=1)
    excluded = {one["participant"]: one["reason"] for one in latency["excluded"]}
    assert "no response was found" in excluded["S08"]
    assert amplitude["estimate"] < 0 and "S08" in amplitude["participants"]
