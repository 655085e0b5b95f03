"""The [torque] table: from load-cell channels to joint torques."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from rig.body.sides import Side
from rig.body.signals import JOINT_TORQUES, SignalSpec
from rig.body.statics import (
    Direction,
    joint_torque_matrix,
    looks_shuffled,
    looks_transposed,
    mounting_matrix,
)
from rig.config.channels import ChannelRef, one_device
from rig.errors import ConfigError
from rig.settings import Settings
from rig.system.files import typed_path
from rig.tables.units import lookup_unit

# The bounds catch centimetres typed for metres.
_Segment = Annotated[float, Field(ge=0.05, le=0.7)]
_Offset = Annotated[float, Field(ge=-0.5, le=0.5)]
_SINGLE_AXIS_KEYS = {"channel", "lever_arm_m"}
_UNITS = {"force_unit": ("N", "N, lbf or kgf"), "moment_unit": ("Nm", "Nm, in·lbf or ft·lbf")}


class TorqueConfig(Settings):
    channel: ChannelRef | None = None
    """A single-axis cell, calibrated in force (with a lever arm) or in torque."""
    lever_arm_m: Annotated[PositiveFloat, Field(le=2)] | None = None

    channels: tuple[ChannelRef, ...] | None = Field(None, min_length=6, max_length=6)
    """A six-axis cell at the wrist: its voltages, in the order of the matrix's columns."""
    matrix: tuple[tuple[float, ...], ...] | None = None
    """From volts to Fx, Fy, Fz, Mx, My, Mz, a row for each; or the name of a file of them."""
    matrix_file: str | None = None
    """Where a file name given as `matrix` is kept."""
    force_unit: str | None = None
    moment_unit: str | None = None
    axis_signs: tuple[Literal[1, -1], ...] = Field((1,) * 6, min_length=6, max_length=6)
    """Multiply the matrix's results, to give the load that the arm applies to the cell."""
    axes: tuple[Direction, Direction, Direction] = ("distal", "left", "up")
    """Where the cell's x, y and z point, with the upper arm level and the forearm ahead."""
    upper_arm_m: _Segment = 0.30
    forearm_m: _Segment = 0.25
    """From the elbow to the wrist."""
    offset_m: tuple[_Offset, _Offset, _Offset] = (0.0, 0.0, 0.0)
    """From the wrist to the cell's origin: distal, left and up."""
    abduction_deg: Annotated[float, Field(ge=10, le=170)] = 85.0
    elbow_deg: Annotated[float, Field(ge=0, le=160)] = 90.0
    """Flexion: 0 is a straight arm."""

    @model_validator(mode="before")
    @classmethod
    def _matrix_may_be_a_file(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("matrix"), str):
            return {**values, "matrix": None, "matrix_file": values["matrix"]}
        return values

    @field_validator("matrix")
    @classmethod
    def _six_by_six(cls, rows: tuple[tuple[float, ...], ...] | None) -> Any:
        if rows is not None and [len(row) for row in rows] != [6] * 6:
            raise ValueError("give six rows of six numbers, or a file's name")
        return rows

    @field_validator("force_unit", "moment_unit")
    @classmethod
    def _right_quantity(cls, unit: str | None, info: ValidationInfo) -> str | None:
        stored, choices = _UNITS[str(info.field_name)]
        if unit is not None and (lookup_unit(unit) or ("",))[0] != stored:
            raise ValueError(f"use {choices}")
        return unit

    @field_validator("axes")
    @classmethod
    def _span_space(cls, axes: tuple[Direction, ...]) -> tuple[Direction, ...]:
        if np.linalg.matrix_rank(mounting_matrix(axes)) < 6:
            raise ValueError("name one of distal/proximal, one of left/right and one of up/down")
        return axes

    @model_validator(mode="after")
    def _one_kind_of_cell(self) -> Self:
        if (self.channel is None) == (self.channels is None):
            raise ValueError("give channel for a single-axis cell, or channels for a six-axis one")
        given = {
            key
            for key, field in type(self).model_fields.items()
            if getattr(self, key) != field.default
        }
        stray = given - _SINGLE_AXIS_KEYS if self.channel else given & _SINGLE_AXIS_KEYS
        if stray:
            key = min(stray).removesuffix("_file")
            kind = "single-axis" if self.channel else "six-axis"
            raise ValueError(f"{key} does not apply to a {kind} cell; remove it")
        if self.channels and (self.matrix is None) == (self.matrix_file is None):
            raise ValueError("a six-axis cell needs one matrix, from its calibration sheet")
        if self.channels and not (self.force_unit and self.moment_unit):
            raise ValueError(
                "add the units of the calibration sheet, which differ between cells: "
                'force_unit = "N" or "lbf", and moment_unit = "Nm" or "in·lbf"'
            )
        return self

    @property
    def references(self) -> tuple[str, ...]:
        return self.channels or (str(self.channel),)

    @property
    def input_unit(self) -> str | None:
        """The unit in which its channels must be calibrated, or None for plain volts."""
        if self.channels:
            return None
        return "N" if self.lever_arm_m else "Nm"

    def spec(self, side: Side | None, folder: Path) -> SignalSpec | None:
        """The formula for this arm; None if it depends on an arm that is not known."""
        stream, channels = one_device(self.references)
        components: tuple[str, ...] = JOINT_TORQUES
        if self.channel:
            matrix, components = [[self.lever_arm_m or 1.0]], JOINT_TORQUES[:1]
        elif side is None:
            return None
        else:
            matrix = (self._statics(side) @ self._load_per_volt(folder)).tolist()
        return SignalSpec(
            stream=stream, channels=channels, matrix=matrix, components=components, unit="Nm"
        )

    def doubts(self, folder: Path) -> list[tuple[str, str]]:
        """What is allowed but probably wrong, each with its remedy."""
        if self.channel:
            return []
        doubts, matrix = [], self._calibration(folder)
        if looks_shuffled(matrix):
            doubts.append(
                (
                    "The calibration matrix's rows or columns look out of order.",
                    "Rows must run Fx, Fy, Fz, Mx, My, Mz, and the columns must be in the order of "
                    "channels in [torque].",
                )
            )
        if looks_transposed(matrix):
            doubts.append(
                (
                    "The calibration matrix looks transposed.",
                    "Compare it with the cell's sheet: the rows must give Fx, Fy, Fz, Mx, My, Mz.",
                )
            )
        if not {"upper_arm_m", "forearm_m"} <= self.model_fields_set:
            doubts.append(
                (
                    f"The arm is assumed to be {self.upper_arm_m:g} m and "
                    f"{self.forearm_m:g} m long.",
                    "Measure the participant (cortirig measure), or set upper_arm_m and "
                    "forearm_m in [torque].",
                )
            )
        return doubts

    def _calibration(self, folder: Path) -> np.ndarray:
        if self.matrix_file is None:
            matrix = np.array(self.matrix, dtype=float)
        else:
            from rig.tables import read_matrix

            matrix = read_matrix(typed_path(folder, self.matrix_file), (6, 6))
        if np.linalg.matrix_rank(matrix) < 6:
            raise ConfigError(
                f"{self.matrix_file or '[torque] matrix'}: a row or column is zero or repeats "
                "others, so this is not a valid calibration matrix. Compare it with the cell's "
                "sheet."
            )
        return matrix

    def _load_per_volt(self, folder: Path) -> np.ndarray:
        units = (lookup_unit(str(unit)) for unit in (self.force_unit, self.moment_unit))
        to_si = np.repeat([unit[1] for unit in units if unit], 3) * self.axis_signs
        return mounting_matrix(self.axes) @ (to_si[:, None] * self._calibration(folder))

    def _statics(self, side: Side) -> np.ndarray:
        return joint_torque_matrix(
            side,
            upper_arm_m=self.upper_arm_m,
            forearm_m=self.forearm_m,
            abduction_deg=self.abduction_deg,
            elbow_deg=self.elbow_deg,
            offset_m=self.offset_m,
        )
