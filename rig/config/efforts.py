"""The [efforts.NAME] and [signals.NAME] tables."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from rig.body.efforts import ArmName, EffortSpec, torque_efforts
from rig.body.signals import BUILT_IN_SIGNALS, DIRECTIONS, JOINT_TORQUES, SignalSpec
from rig.config.channels import ChannelConfig, ChannelRef, split_reference
from rig.config.torque import TorqueConfig
from rig.errors import suggest
from rig.settings import Settings
from rig.streams import Channel

_OPPOSITE_ARMS = ({"tested", "other"}, {"left", "right"})


class EffortConfig(Settings):
    channel: ChannelRef | None = None
    """A sensor that is calibrated as a force or as a torque."""
    lever_arm_m: Annotated[PositiveFloat, Field(le=2)] | None = None
    """Turns the sensor's force into a torque."""
    sign: Literal[1, -1] = 1
    """-1 if the effort makes the sensor's value fall."""
    direction: str | None = None
    """In place of a channel: a direction that [torque] measures. By default the table's name."""
    muscle: str | None = None
    """The muscle of [muscles] that makes the effort."""
    arm: ArmName = "tested"
    text: str = ""
    """The words that ask the participant for it, such as "Squeeze the handle"."""

    @field_validator("direction")
    @classmethod
    def _known_direction(cls, direction: str | None) -> str | None:
        if direction is not None and direction not in DIRECTIONS:
            raise ValueError(f"there is no such direction. {suggest(direction, DIRECTIONS)}")
        return direction

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.channel and self.direction:
            raise ValueError("give either a channel or a direction of [torque], but not both")
        if not self.channel and (self.lever_arm_m or self.sign < 0 or self.arm != "tested"):
            raise ValueError(
                "lever_arm_m, sign and arm belong to an effort with a sensor of its own. Add "
                "its channel, or remove them"
            )
        return self


class SignalConfig(Settings):
    channel: ChannelRef
    """Any channel. A protocol reads it in its calibrated unit, or else in volts."""


def own_signal(name: str, effort: EffortConfig, sensor: ChannelConfig) -> SignalSpec:
    """The signal of an effort that has a sensor of its own. It has the effort's name."""
    if sensor.stored_unit not in ("N", "Nm"):
        raise ValueError(
            f"[efforts.{name}] needs {effort.channel} as a force or a torque, but it has no such "
            f"calibration. Give [devices.{str(effort.channel).replace('.', '.channels.', 1)}] a "
            'unit, such as "N", and a scale; cortirig calibrate measures the scale'
        )
    stream, channel = split_reference(str(effort.channel))
    return SignalSpec(
        stream=stream,
        channels=(channel,),
        matrix=((effort.sign * (effort.lever_arm_m or 1.0),),),
        components=(name,),
        unit="Nm" if effort.lever_arm_m else sensor.stored_unit,
    )


def effort_specs(
    tables: Mapping[str, EffortConfig],
    torque: TorqueConfig | None,
    sensor_of: Callable[[str], ChannelConfig],
) -> dict[str, EffortSpec]:
    """The efforts of the tables, and then the other directions that [torque] measures."""
    joints = () if torque is None else JOINT_TORQUES[:1] if torque.channel else JOINT_TORQUES
    directions, specs = torque_efforts(joints), {}
    for name, table in tables.items():
        described = {"name": name, "arm": table.arm, "muscle": table.muscle, "text": table.text}
        if name in directions and (table.channel or table.direction not in (None, name)):
            raise ValueError(
                f"[torque] already measures {name}. Give [efforts.{name}] another name, or "
                "remove its channel or direction"
            )
        if table.channel:
            sensor = sensor_of(table.channel)
            signal = own_signal(name, table, sensor)
            setup = (signal.matrix[0][0], sensor.apply(Channel(name)).scale)
            own = {"signal": name, "component": name, "unit": signal.unit, "setup": setup}
            specs[name] = EffortSpec.model_validate(described | own)
        elif direction := directions.get(table.direction or name):
            specs[name] = direction.model_copy(update=described)
        else:
            raise ValueError(
                f'[efforts.{name}] has no sensor. Add its channel, as in channel = "daq.ai0", or '
                f"a direction that [torque] measures ({', '.join(directions) or 'there is none'})"
            )
    return specs | {name: spec for name, spec in directions.items() if name not in specs}


def check_names(
    efforts: Mapping[str, EffortConfig],
    signals: Mapping[str, SignalConfig],
    muscle_arms: Mapping[str, ArmName],
) -> None:
    """A protocol reads efforts, signals and muscles by name, so no two may share one."""
    taken = {name: f"[{name}]" for name in BUILT_IN_SIGNALS}
    for kind, names in (("efforts", efforts), ("signals", signals)):
        for name in names:
            table = f"[{kind}.{name}]"
            if not name.replace("-", "_").isidentifier() or name == "all":
                raise ValueError(f"{table} needs another name, of letters, digits and underscores")
            if name.endswith("_time"):
                raise ValueError(f"{table} needs another name: _time is kept for trials' times")
            other = f"[muscles.{name}]" if name in muscle_arms else taken.get(name)
            if other:
                raise ValueError(f"{table} has the same name as {other}. Choose another name")
            taken[name] = table
    for name, effort in efforts.items():
        if effort.muscle is None:
            continue
        if effort.muscle not in muscle_arms:
            raise ValueError(
                f"[efforts.{name}] names the muscle {effort.muscle}, but there is no "
                f"[muscles.{effort.muscle}]. {suggest(effort.muscle, muscle_arms)}"
            )
        if {effort.arm, muscle_arms[effort.muscle]} in _OPPOSITE_ARMS:
            raise ValueError(
                f"[efforts.{name}] is on the {effort.arm} arm, but its muscle {effort.muscle} is "
                f"on the {muscle_arms[effort.muscle]} arm. Correct one of them"
            )
