"""Reaches far enough apart to hold a rest interval each."""

from pathlib import Path

from cases.ar_coherence import reaches
from cases.noise import cap_names, write_noise


def write_null(path: Path, seed: int) -> dict:
    write_noise(path, cap_names("biosemi32"), [], 160, reaches(24, 10), seed)
    return {"settings": {"surrogates": 999}}


def write_paper_size(path: Path, scale: int) -> dict:
    write_noise(path, cap_names("biosemi64"), [], 1000, reaches(50 * scale, 10))
    return {}
