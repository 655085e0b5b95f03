"""Holds of 10 s with 32 electrodes and one muscle."""

from pathlib import Path

from cases.noise import cap_names, write_noise


def holds(count: int) -> list[dict]:
    return [
        {"start": start, "hold_time": start + 2.0, "stop": start + 12.0, "condition": "hold"}
        for start in range(0, 13 * count, 13)
    ]


def write_null(path: Path, seed: int) -> dict:
    write_noise(path, cap_names("biosemi16"), ["middle_deltoid"], 256, holds(10), seed)
    return {"settings": {"surrogates": 999}}


def write_paper_size(path: Path, scale: int) -> dict:
    write_noise(path, cap_names("biosemi32"), ["middle_deltoid"], 2048, holds(25 * scale))
    return {"settings": {"max_epochs": 250 * scale}}
