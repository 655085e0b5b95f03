"""A result's curves on disk: their labels in results.json, and their arrays in curves.npz."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from analysis.measures import Curve

FILE = "curves.npz"
_LABELS = ("name", "label", "unit", "site", "region", "muscle", "condition")


def labels(curves: Sequence[Curve]) -> list[dict[str, Any]]:
    return [{key: getattr(one, key) for key in _LABELS} | {"axes": [*one.axes]} for one in curves]


def packed(curves: Sequence[Curve]) -> bytes:
    """Curve N of `labels` has the arrays N/values, N/AXIS for each axis, and N/positions."""
    arrays: dict[str, Any] = {}
    for number, curve in enumerate(curves):
        own = {**curve.axes, "values": curve.values, "positions": curve.positions}
        for key, array in ((key, array) for key, array in own.items() if array is not None):
            arrays[f"{number}/{key}"] = array.astype(str) if array.dtype == object else array
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def read(folder: Path, stored: Sequence[dict[str, Any]]) -> list[Curve]:
    """Empty if only results.json was kept."""
    if not (stored and (folder / FILE).exists()):
        return []
    try:
        with np.load(io.BytesIO((folder / FILE).read_bytes())) as arrays:
            return [
                Curve(
                    values=arrays[f"{number}/values"],
                    axes={axis: arrays[f"{number}/{axis}"] for axis in one["axes"]},
                    positions=arrays.get(f"{number}/positions"),
                    **{key: one[key] for key in _LABELS},
                )
                for number, one in enumerate(stored)
            ]
    except (zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"{FILE}: {error}") from error
