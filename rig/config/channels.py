"""What a rig file says about single channels, and applying that to a device's layout."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from rig.body.signals import DelayMs
from rig.errors import ConfigError
from rig.settings import Settings
from rig.streams import Channel, ChannelKind, StreamInfo
from rig.tables.units import lookup_unit, parse_unit, unknown_unit


def _names_a_device(reference: str) -> str:
    if not all(reference.partition(".")):
        raise ValueError('write a channel as device.channel, such as "eeg.EXG1"')
    return reference


ChannelRef = Annotated[str, AfterValidator(_names_a_device)]


def split_reference(reference: str) -> tuple[str, str]:
    device, _, channel = reference.partition(".")
    return device, channel


def one_device(references: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """The device that all these channels are on, and their names there."""
    devices, channels = zip(*map(split_reference, references), strict=True)
    if len(set(devices)) > 1 or len(set(channels)) < len(channels):
        raise ValueError(f"{', '.join(references)} must be different channels of one device")
    return devices[0], channels


class ChannelConfig(Settings):
    """value in `unit` = (reading − zero) × scale. An amplifier's or a DAQ's reading is in volts."""

    name: str | None = None
    """A new name, such as the electrode's site. The device's own name keeps working."""
    kind: ChannelKind | None = None
    unit: str | None = None
    scale: float = 1.0
    zero: float = 0.0
    limits: tuple[float, float] | None = None
    """The readings at which the sensor clips."""
    delay_ms: DelayMs | None = None
    """How long it trails its device's other channels."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale is 0, so the channel is not calibrated; run cortirig calibrate")
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError("limits must be [lowest, highest]")
        if lookup_unit(self.unit or "") is None:
            raise ValueError(unknown_unit(self.unit or ""))
        return self

    @property
    def stored_unit(self) -> str | None:
        return None if self.unit is None else parse_unit(self.unit, "unit")[0]

    def apply(self, channel: Channel) -> Channel:
        unit, factor = (channel.unit, 1.0) if self.unit is None else parse_unit(self.unit, "unit")
        limits = channel.limits
        if self.limits:
            low, high = sorted((limit - channel.offset) / channel.scale for limit in self.limits)
            limits = (low, high)
        by_unit: dict[str, ChannelKind] = {
            "N": "force",
            "Nm": "torque",
            "deg": "angle",
            "m": "position",
        }
        return replace(
            channel,
            name=self.name or channel.name,
            label=channel.label or (channel.name if self.name else ""),
            former_name=channel.name if self.name and channel.label else channel.former_name,
            kind=self.kind or by_unit.get(unit, channel.kind),
            unit=unit,
            scale=channel.scale * self.scale * factor,
            offset=(channel.offset - self.zero) * self.scale * factor,
            limits=limits,
        )


def configure_channels(
    info: StreamInfo, configs: Mapping[str, ChannelConfig], roles: Mapping[str, ChannelKind]
) -> StreamInfo:
    """Calibrate and rename channels, then mark those that the rig file gives a role."""
    channels = list(info.channels)
    for name, config in configs.items():
        channels[info.index(name)] = config.apply(channels[info.index(name)])
    renamed = replace(info, channels=tuple(channels))
    for name, kind in roles.items():
        column = renamed.index(name)
        if kind != "misc" or channels[column].kind == "eeg":
            channels[column] = replace(channels[column], kind=kind)
    twice = [name for name in renamed.names if renamed.names.count(name) > 1]
    if set(twice) & {config.name for config in configs.values()}:
        raise ConfigError(f"Two channels would be called {twice[0]}. Rename one of them.")
    return replace(info, channels=tuple(channels))
