"""Validated settings, and the wording of their errors."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rig.errors import ConfigError, suggest

Fraction = Annotated[float, Field(gt=0, le=1)]
Where = str | Callable[..., str]
"""What an error starts with, or a function that makes that of the keys at fault."""
DECIMAL_COMMA = re.compile(
    r"(?![+-]?[1-9]\d{0,2},\d{3}(?![\deE]))([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"
)
"""2,048 could be a thousand times 2.048, so it is left for the error message."""


class Settings(BaseModel):
    """Base of all settings: unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def parse(cls, values: Mapping[str, Any] | None, where: Where) -> Self:
        """Validate values, which may be text from `--set`; errors start with `where`."""
        typed = {key: cls._from_text(key, value) for key, value in (values or {}).items()}
        try:
            return cls.model_validate(typed)
        except ValidationError as error:
            lines = [
                f"{where(*problem['loc']) if callable(where) else where}: {cls._explain(problem)}"
                for problem in error.errors()
            ]
            raise ConfigError("\n".join(lines)) from None

    @classmethod
    def _from_text(cls, key: str, value: Any) -> Any:
        field = cls.model_fields.get(key)
        if field is None or not isinstance(value, str):
            return value
        options = [
            get_args(option)[0] if get_origin(option) is Annotated else option
            for option in (field.annotation, *get_args(field.annotation))
        ]
        if value.strip().lower() in ("none", "null") and type(None) in options:
            return None
        if any(get_origin(option) in (list, tuple) for option in options):
            try:
                parsed = json.loads(value)
            except ValueError:
                parsed = None
            if isinstance(parsed, list):
                return parsed
            return [part.strip() for part in value.strip("[]()").split(",") if part.strip()]
        if float in options and DECIMAL_COMMA.fullmatch(value.strip()):
            return value.replace(",", ".")
        # Literal[32, 64] does not coerce text by itself, nor Literal["all"] another letter case.
        literals = [arg for option in options for arg in (option, *get_args(option))]
        spelled = {str(one).lower(): one for one in literals if type(one) in (int, str)}
        return spelled.get(value.strip().lower(), value)

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        path = [str(part) for part in problem["loc"]]
        name = ".".join(path)
        if problem["type"] == "extra_forbidden":
            return f"there is no setting {name}. {suggest(path[-1], _keys_at(cls, path[:-1]))}"
        if problem["type"] == "missing":
            return f"{name} is missing. Add it."
        reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
        reason += "" if reason.endswith("?") else "."
        if not name:
            return reason
        if isinstance(problem["input"], Mapping):
            return f"{name}: {reason}"
        text = f"{name} = {problem['input']!r} is not allowed. {reason[0].upper()}{reason[1:]}"
        return text + _percent_hint(problem)


def _percent_hint(problem: Mapping[str, Any]) -> str:
    """Targets are shown in per cent, so people type them that way where a fraction is meant."""
    given = re.fullmatch(r"(\d{1,2}(?:\.\d+)?|100) ?(%?)", str(problem["input"]).strip())
    limits = problem.get("ctx", {})
    is_fraction = limits.get("le", limits.get("lt", 2)) <= 1
    is_unreadable = problem["type"] == "float_parsing"
    if not given or not (is_unreadable or (is_fraction and float(given[1]) > 1)):
        return ""
    return f" To give {given[1]} % as a fraction, write {float(given[1]) / 100:g}."


def _keys_at(annotation: Any, path: list[str]) -> list[str]:
    """The keys allowed in the nested table at `path`."""
    if get_origin(annotation) is dict:
        return _keys_at(get_args(annotation)[1], path[1:])
    if get_origin(annotation) in (list, tuple):
        return _keys_at(get_args(annotation)[0], path[1:])
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return [key for option in get_args(annotation) for key in _keys_at(option, path)]
    if not path:
        return list(annotation.model_fields)
    field = annotation.model_fields.get(path[0])
    return _keys_at(field.annotation, path[1:]) if field else []


def check_seed(seed: int, largest: int = 2**63 - 1) -> None:
    """Refuse a seed that file names, tables and other programs could not hold."""
    if not 0 <= seed <= largest:
        raise ConfigError(f"The seed is out of range. Give a whole number from 0 to {largest}.")


def parse_assignments(assignments: Iterable[str] | None) -> dict[str, str]:
    """Turn repeated `--set KEY=VALUE` options into a mapping."""
    values = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise ConfigError(f"--set {assignment}: write it as KEY=VALUE, such as trials=10.")
        values[key.strip().replace("-", "_")] = value.strip()
    return values
