"""The walk-throughs, followed to the letter."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.coupled import RATE_HZ, coupled_signals
from support.vendor_files import write_bdf

DOCS = Path(__file__).parents[1] / "docs"
CODE_BLOCK = re.compile(r'(?ms)^```(\w*)(?: title="(\S+)")?\n(.*?)^```')


@pytest.fixture
def follow(run_cli, tmp_path, monkeypatch):
    def follow_(page):
        monkeypatch.chdir(tmp_path)
        blocks = CODE_BLOCK.findall((DOCS / page).read_text("utf-8"))
        for language, file, text in blocks:
            if file:
                Path(file).write_text(text, encoding="utf-8")
            for program, *words in map(shlex.split, text.splitlines() if language == "sh" else ()):
                if program == "cd":
                    monkeypatch.chdir(*words)
                    continue
                run = run_cli(*words, *["--jobs", 1] * (words[0] == "study"))
                assert run.exit_code == 0, (words, run.output)
        measures = pd.read_csv("results/measures.csv")
        delays = measures.query("measure == 'delay_ms' and region == 'contralateral'")
        return dict(zip(delays["participant"], delays["value"], strict=True))

    return follow_


def test_from_an_empty_folder_to_a_group_result(follow):
    delays = follow("first-study.md")
    assert max(delays["C01"], delays["C02"]) < min(delays["P01"], delays["P02"])
    assert not json.loads(Path("results/results.json").read_text("utf-8"))["problems"]


def test_from_old_recordings_to_a_group_result(follow, tmp_path, monkeypatch, qt):
    from PyQt6.QtWidgets import QApplication

    monkeypatch.setattr(QApplication, "exec", QApplication.closeAllWindows)
    planted_ms = {"2019/C01": 24, "2019/C02": 30, "2021/P01": 70, "2021/P02": 78}
    for name, delay_ms in planted_ms.items():
        signals = coupled_signals(30, delay_ms=delay_ms, seed=delay_ms, cap=["C3", "C4"])
        emg = signals.pop("EMG")
        signals |= {"EXG1": emg / 2, "EXG2": -emg / 2}
        path = tmp_path / "archive" / f"{name}_hold.bdf"
        path.parent.mkdir(parents=True, exist_ok=True)
        counts = {channel: np.rint(32e6 * v).astype(np.int32) for channel, v in signals.items()}
        write_bdf(path, counts, int(RATE_HZ))
    expected = {name[-3:]: delay_ms for name, delay_ms in planted_ms.items()}
    assert follow("old-recordings.md") == pytest.approx(expected, abs=6)
