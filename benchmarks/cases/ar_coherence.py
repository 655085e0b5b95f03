"""Reaches with three muscles."""

from pathlib import Path

from cases.noise import cap_names, write_noise

MUSCLES = ["anterior_deltoid", "biceps", "triceps"]


def reaches(count: int, every_s: int) -> list[dict]:
    return [
        {"start": onset - 1.0, "onset_time": onset, "stop": onset + 2.0, "condition": "reach"}
        for onset in range(every_s, every_s * (count + 1), every_s)
    ]


def write_null(path: Path, seed: int) -> dict:
    write_noise(path, cap_names("biosemi16"), MUSCLES[:2], 250, reaches(20, 4), seed)
    return {"settings": {"window_s": (-1, 3), "step_hz": 1, "surrogates": 199}}


def write_paper_size(path: Path, scale: int) -> dict:
    write_noise(path, cap_names("biosemi64"), MUSCLES, 1000, reaches(50 * scale, 6))
    return {}
