"""The recordings of the M-PLV cases, with every setting at its default."""

from pathlib import Path

from cases import mplv


def write_null(path: Path, seed: int) -> dict:
    mplv.write_null(path, seed)
    return {}


def write_paper_size(path: Path, scale: int) -> dict:
    mplv.write_paper_size(path, scale)
    return {}
