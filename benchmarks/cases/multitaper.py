"""Cued wrist extensions with one extensor EMG."""

from pathlib import Path

from analysis.multitaper.declaration import MOTOR_SITES
from cases.noise import cap_names, write_noise


def cues(count: int) -> list[dict]:
    return [
        {"start": start, "cue_time": start, "stop": start + 4.0, "condition": "move"}
        for start in range(1, 4 * count, 4)
    ]


def write_null(path: Path, seed: int) -> dict:
    electrodes = [*MOTOR_SITES, "AF3", "AF4", "Fz", "Pz"]
    write_noise(path, electrodes, ["wrist_extensor"], 250, cues(41), seed)
    return {"settings": {"draws": 200, "permutations": 19, "surrogates": 999}}


def write_paper_size(path: Path, scale: int) -> dict:
    electrodes = [
        name for name in cap_names("biosemi64") if name not in ("Fp1", "Fp2", "AF7", "AF8")
    ]
    write_noise(
        path, electrodes, ["wrist_extensor", "other_wrist_extensor"], 500, cues(120 * scale)
    )
    return {}
