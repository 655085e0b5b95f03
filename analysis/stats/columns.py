"""A table's columns as a test needs them: labels, factors, covariates and chosen rows."""

import re
from collections.abc import Iterable

import pandas as pd

from rig.errors import ConfigError, suggest
from rig.tables import find_column, numeric_column
from rig.tables.numbers import is_missing, is_number
from rig.tables.table import label_key

_CONDITION = re.compile(r"(.+?)(!=|<=|>=|==?|<|>)(.*)")


def label(cell: object) -> str | None:
    """A cell as text in which "Stroke" and "stroke " are one label, and so are 2 and 2.0."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = label_key(str(cell))
    return None if pd.isna(cell) or is_missing(text) else text


def labels(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame[find_column(frame, name)].astype(object).map(label)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Alphabetical, with 2 before 10."""

    def parts(name: str) -> list[object]:
        pieces = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
        return [float(piece) if index % 2 else piece for index, piece in enumerate(pieces)]

    return sorted(set(names), key=lambda name: (parts(name), name))


def factor(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column's labels, with their levels in natural order."""
    own = labels(frame, name)
    return own.astype(pd.CategoricalDtype(in_natural_order(own.dropna())))


def number_or_factor(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column that holds mostly numbers must hold only numbers, or one typo makes it a factor."""
    present = labels(frame, name).dropna()
    is_numeric = sum(map(is_number, present)) > len(present) / 2
    return numeric_column(frame, name) if is_numeric else factor(frame, name)


def select(frame: pd.DataFrame, condition: str) -> pd.DataFrame:
    """The rows that meet a condition such as "arm=dominant", "visit!=1,2" or "age>=60"."""
    match = _CONDITION.fullmatch(condition)
    if match is None:
        raise ConfigError(f"--where {condition} is not a condition. Write it as COLUMN=VALUE.")
    column, operator, wanted = (part.strip() for part in match.groups())
    if operator in ("=", "==", "!="):
        own = labels(frame, column)
        present = list(own.dropna().unique())
        choices = [wanted] if label(wanted) in present else wanted.split(",")
        for choice in choices:
            if label(choice) not in present:
                raise ConfigError(
                    f"--where {condition}: no row has {column} {choice!r}. "
                    + suggest(choice, present)
                )
        return frame[own.isin([label(choice) for choice in choices]) != (operator == "!=")]
    try:
        limit = float(wanted.replace(",", "."))
    except ValueError:
        raise ConfigError(f"--where {condition}: {wanted!r} is not a number.") from None
    method = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}[operator]
    return frame[getattr(numeric_column(frame, column), method)(limit)]
