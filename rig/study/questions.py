"""The questions that a study's plan declares, in its [[questions]] tables."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from rig.settings import Settings
from rig.tables.table import column_key

Level = str | bool | int | float
"""One value of a column, such as a group's name or a visit's number."""


class Question(Settings):
    """A measure, the factors that it is compared across, and covariates."""

    measure: Annotated[str, Field(min_length=1)]
    """METHOD.MEASURE, or a column of the participants table."""
    name: str = ""
    """The question in the lab's own words, which heads its answer."""
    where: dict[str, Annotated[tuple[Level, ...], Field(min_length=1)]] = {}
    """Use only the rows of measures.csv that have one of these values in each of these columns."""
    between: str | None = None
    """A column in which people differ from each other. A column of numbers gives a slope."""
    within: str | None = None
    """What differs between the rows of one person: visit, step, condition, side or a column."""
    covariates: tuple[str, ...] = ()
    """Columns to adjust for."""
    contrast: dict[str, tuple[Level, Level]] = {}
    """For a factor, two of its levels. The answer is the second minus the first."""

    @field_validator("measure")
    @classmethod
    def _trimmed(cls, measure: str) -> str:
        return measure.strip()

    @field_validator("between", "within")
    @classmethod
    def _as_column(cls, name: str | None) -> str | None:
        return column_key(name or "") or None

    @field_validator("covariates", mode="before")
    @classmethod
    def _as_columns(cls, names: Any) -> Any:
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple):
            return names
        return [column_key(name) if isinstance(name, str) else name for name in names]

    @field_validator("where", "contrast", mode="before")
    @classmethod
    def _as_lists(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {
            column_key(name): value if isinstance(value, list | tuple) else [value]
            for name, value in table.items()
        }

    @model_validator(mode="after")
    def _each_column_has_one_role(self) -> Self:
        for name in self.columns:
            if self.columns.count(name) > 1 or name == column_key(self.measure):
                raise ValueError(f"the question uses {name} twice. Give each column one role")
        for name, (first, second) in self.contrast.items():
            if name not in (self.between, self.within):
                raise ValueError(
                    f"contrast names {name}, which is neither the question's between nor its "
                    "within. Correct one of them"
                )
            if str(first).casefold() == str(second).casefold():
                raise ValueError(f"contrast compares {name} {first} with itself. Name two levels")
        return self

    @property
    def columns(self) -> list[str]:
        """Its factors and covariates."""
        return [name for name in (self.between, self.within, *self.covariates) if name]
