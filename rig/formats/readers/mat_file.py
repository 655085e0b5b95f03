"""The variables of a MAT file, and values as pymatreader returns them."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from rig.formats.source import VendorFile
from rig.tables.text import read_bytes


def read_variables(file: VendorFile, path: Path) -> dict[str, Any]:
    start = read_bytes(path, 128)
    is_version_4 = 0 in start[:4]
    if not (start[126:] in (b"IM", b"MI") or is_version_4 or start.startswith(b"\x89HDF")):
        raise file.not_format("a MAT file, because it has no MATLAB header")
    return {name: value for name, value in read_mat(path).items() if not name.startswith("__")}


def number_of(value: Any) -> float:
    """A single number, or NaN for anything else."""
    try:
        return float(np.ravel(value)[0]) if np.size(value) == 1 else math.nan
    except (TypeError, ValueError):
        return math.nan


def text_of(value: Any) -> str:
    """A text or a single number as text, or "" for anything else."""
    if isinstance(value, list) and len(value) == 1:
        return text_of(value[0])
    if isinstance(value, str):
        return value.strip(" \0")
    return "" if math.isnan(number := number_of(value)) else f"{number:.15g}"


def texts_of(value: Any) -> list[str]:
    """From a cell array or a matrix of characters, which is a bare string if it has one row."""
    rows = [value] if isinstance(value, str) else value
    return [text.strip() if isinstance(text, str) else "" for text in rows]


def records_of(structs: Any, field: str) -> list[dict[str, Any]]:
    """The elements of a struct array, which comes as a list for each field unless it has only one.

    `field` holds a single value in each element.
    """
    if isinstance(structs, list):
        return [each for each in structs if isinstance(each, dict)]
    if not isinstance(structs, dict) or not structs:
        return []
    column = structs.get(field, next(iter(structs.values())))
    if not isinstance(column, list) and np.size(column) <= 1:
        return [structs] if any(map(text_of, structs.values())) else []
    columns = {
        name: values
        for name, values in structs.items()
        if isinstance(values, list | np.ndarray)
        and np.iterable(values)
        and len(values) == len(column)
    }
    return [{name: values[k] for name, values in columns.items()} for k in range(len(column))]
