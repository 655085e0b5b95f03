"""The tables of a rig file, and the checks between them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    PositiveFloat,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rig.body.efforts import EffortSpec
from rig.body.sides import Side
from rig.body.signals import DelayMs, Muscle, SignalSpec
from rig.body.stimulator import STIMULATOR, Stimulator
from rig.config.channels import (
    ChannelConfig,
    ChannelRef,
    configure_channels,
    one_device,
    split_reference,
)
from rig.config.efforts import EffortConfig, SignalConfig, check_names, effort_specs, own_signal
from rig.config.outputs import OutputConfig, check_output_lines
from rig.config.torque import TorqueConfig
from rig.cues.config import DisplayConfig
from rig.cues.texts import EFFORT_PREFIX, effort_words
from rig.devices.address import Address
from rig.errors import ConfigError, suggest
from rig.settings import Settings
from rig.streams import ChannelKind, StreamInfo
from rig.system.files import typed_path

RIG_FORMAT = 1


class DeviceConfig(Settings):
    """Keys that are not listed here are the driver's options, as in the URL's query."""

    model_config = ConfigDict(extra="allow")

    url: str
    sync: bool = True
    """Whether the trigger box is wired to this device."""
    shared_channel: tuple[str, ChannelRef] | None = None
    """One of its channels, and the channel of another device that records the same signal."""
    isolated: bool = False
    """Whether the shared signal reaches the amplifier through a medical or optical isolator."""
    delay_ms: float | None = None
    """How long its samples trail its trigger input or timestamps."""
    positions: str | None = None
    """A file of digitised electrode positions."""
    channels: dict[str, ChannelConfig] = {}


class TriggerConfig(Settings):
    """Keys that are not listed here are the trigger output's options."""

    model_config = ConfigDict(extra="allow")

    url: str
    lines: Annotated[int, Field(ge=1, le=8)] = 8
    sync_bit: Annotated[int, Field(ge=0, le=7)] = 7
    """The line, counted from 0, that carries sync pulses and no events."""
    reward_bit: Annotated[int, Field(ge=0, le=7)] | None = None
    """A line that drives a lab's own device. Only a protocol's reward raises it."""
    pulse_ms: Annotated[float, Field(ge=1, le=100)] = 10.0

    @model_validator(mode="after")
    def _sync_is_wired(self) -> Self:
        if self.sync_bit >= self.lines:
            raise ValueError(
                f"sync_bit = {self.sync_bit} is not among the {self.lines} wired lines; "
                f"set sync_bit = {self.lines - 1}"
            )
        if self.reward_mask & ~self.event_mask:
            raise ValueError(
                f"reward_bit = {self.reward_bit} is the sync line, or is not among the "
                f"{self.lines} wired lines; choose another"
            )
        return self

    @property
    def reward_mask(self) -> int:
        return 0 if self.reward_bit is None else 1 << self.reward_bit

    @property
    def sync_mask(self) -> int:
        return 1 << self.sync_bit

    @property
    def event_mask(self) -> int:
        return (1 << self.lines) - 1 & ~self.sync_mask


class MuscleConfig(Settings):
    channels: Annotated[tuple[ChannelRef, ...], Field(min_length=1, max_length=2)]
    """One bipolar input, or two electrodes whose difference is the EMG."""
    arm: Literal["tested", "other", "left", "right"] = "tested"
    delay_ms: DelayMs | None = None
    """How long its EMG trails the device's other channels."""


class AngleConfig(Settings):
    channel: ChannelRef


class PlanarConfig(Settings):
    channels: tuple[ChannelRef, ChannelRef]
    """x (to the right) and y (straight ahead)."""


class PositionConfig(PlanarConfig):
    links_m: tuple[PositiveFloat, PositiveFloat] | None = None
    """With link lengths, the two channels are a planar arm's joint angles."""


class LslOutConfig(Settings):
    events: bool = True
    devices: tuple[str, ...] = ()
    """Devices whose samples are published too."""


class Rig(Settings):
    """A validated rig file."""

    format: int = RIG_FORMAT
    mains_hz: Literal[50, 60] | None = None
    data_dir: str = "data"
    copy_dir: str | None = None
    """A second folder, to which each finished recording is copied."""
    devices: Annotated[dict[str, DeviceConfig], Field(min_length=1)]
    triggers: TriggerConfig | None = None
    outputs: dict[str, OutputConfig] = {}
    """Lines of the trigger box that act on the participant, such as a stimulator's."""
    stimulator: Stimulator | None = None
    torque: TorqueConfig | None = None
    efforts: dict[str, EffortConfig] = {}
    signals: dict[str, SignalConfig] = {}
    angle: AngleConfig | None = None
    position: PositionConfig | None = None
    force: PlanarConfig | None = None
    muscles: dict[str, MuscleConfig] = {}
    display: DisplayConfig = Field(DisplayConfig(), validate_default=True)
    lsl_out: LslOutConfig | None = None

    _path: Path | None = PrivateAttr(None)
    _text: str = PrivateAttr("")

    @property
    def path(self) -> Path | None:
        return self._path

    @property
    def text(self) -> str:
        return self._text

    @property
    def label(self) -> str:
        return self._path.name if self._path else "rig.toml"

    @property
    def folder(self) -> Path:
        """Relative paths in the file start here."""
        return self._path.parent if self._path else Path()

    @property
    def data_folder(self) -> Path:
        return typed_path(self.folder, self.data_dir)

    @property
    def copy_folder(self) -> Path | None:
        return typed_path(self.folder, self.copy_dir) if self.copy_dir and self._path else None

    def address(self, device: str) -> Address:
        config = self.devices[device]
        where = f"{self.label}, [devices.{device}]" if self._text else ""
        return Address.parse(config.url, where, config.model_extra, str(self.folder))

    @property
    def trigger_address(self) -> Address | None:
        if self.triggers is None:
            return None
        where = f"{self.label}, [triggers]"
        return Address.parse(self.triggers.url, where, self.triggers.model_extra, str(self.folder))

    @property
    def output_masks(self) -> dict[str, int]:
        """The line of each output as a bit mask. That of `reward_bit` is called "reward"."""
        masks = {name: 1 << output.bit for name, output in self.outputs.items()}
        reward = self.triggers.reward_mask if self.triggers else 0
        return masks | ({"reward": reward} if reward else {})

    def signal_specs(self, side: Side | None) -> dict[str, SignalSpec]:
        specs = {}
        if self.torque and (torque := self.torque.spec(side, self.folder)):
            specs["torque"] = torque
        if self.angle:
            specs["angle"] = _unchanged((self.angle.channel,), ("angle",), "deg")
        if self.position:
            links = self.position.links_m
            specs["position"] = _unchanged(self.position.channels, ("x", "y"), "m", links_m=links)
        if self.force:
            specs["force"] = _unchanged(self.force.channels, ("x", "y"), "N")
        for name, effort in self.efforts.items():
            if effort.channel:
                specs[name] = own_signal(name, effort, self._channel_config(effort.channel))
        for name, signal in self.signals.items():
            config = self._channel_config(signal.channel)
            specs[name] = _unchanged((signal.channel,), (name,), config.stored_unit or "")
        return specs

    def effort_specs(self) -> dict[str, EffortSpec]:
        """Every effort by name: those of [efforts], then the directions that [torque] measures."""
        return effort_specs(self.efforts, self.torque, self._channel_config)

    def _channel_config(self, reference: str) -> ChannelConfig:
        """The table of a channel, which may be named by its old or its new name."""
        device, channel = split_reference(reference)
        for key, config in self.devices[device].channels.items():
            if channel.lower() in (key.lower(), (config.name or key).lower()):
                return config
        return ChannelConfig()

    def muscle_list(self) -> list[Muscle]:
        muscles = []
        for name, muscle in self.muscles.items():
            stream, channels = one_device(muscle.channels)
            muscles.append(Muscle(name=name, arm=muscle.arm, stream=stream, channels=channels))
        return muscles

    def channel_delays_ms(self) -> dict[str, dict[str, float]]:
        """By device and channel, from the channels' tables and the muscles'."""
        stated = [
            (device, name, channel.delay_ms)
            for device, config in self.devices.items()
            for name, channel in config.channels.items()
        ]
        for muscle in self.muscles.values():
            stated += [(*split_reference(one), muscle.delay_ms) for one in muscle.channels]
        delays: dict[str, dict[str, float]] = {}
        for device, name, delay_ms in stated:
            if delay_ms is None:
                continue
            known = delays.setdefault(device, {})
            renamed = {k.lower(): c.name for k, c in self.devices[device].channels.items()}
            name = renamed.get(name.lower()) or name
            name = next((other for other in known if other.lower() == name.lower()), name)
            if known.setdefault(name, delay_ms) != delay_ms:
                raise ValueError(
                    f"{device}.{name} has delay_ms = {known[name]:g} in one table and "
                    f"{delay_ms:g} in another. Keep one"
                )
        return delays

    def roles(self, device: str) -> dict[str, ChannelKind]:
        """The channels of a device that other tables use, and what that makes them."""
        roles: dict[str, ChannelKind] = {}
        for table, references, _ in self._uses():
            if table.startswith("signals."):
                continue  # An electrode that a protocol reads is still an electrode.
            for owner, channel in map(split_reference, references):
                if owner == device and roles.get(channel) != "emg":
                    roles[channel] = "emg" if table.startswith("muscles") else "misc"
        return roles

    def configure(self, device: str, info: StreamInfo) -> StreamInfo:
        """A driver's layout with this file's calibration, names, roles and positions applied."""
        config = self.devices[device]
        try:
            info = configure_channels(info, config.channels, self.roles(device))
            for owner, channel in (split_reference(one.channel) for one in self.signals.values()):
                if owner == device:
                    info.index(channel)
        except ConfigError as error:
            raise ConfigError(f"{self.address(device).where}: {error}") from None
        if config.positions:
            from rig.config.positions import with_positions

            info = with_positions(info, typed_path(self.folder, config.positions))
        return info

    def _uses(self) -> Iterator[tuple[str, tuple[str, ...], str | None]]:
        """Each table that names channels, those channels, and the unit that they need."""
        if self.torque:
            yield "torque", self.torque.references, self.torque.input_unit
        if self.angle:
            yield "angle", (self.angle.channel,), "deg"
        if self.position:
            yield "position", self.position.channels, "deg" if self.position.links_m else "m"
        if self.force:
            yield "force", self.force.channels, "N"
        for name, effort in self.efforts.items():
            if effort.channel:
                yield f"efforts.{name}", (effort.channel,), "N" if effort.lever_arm_m else None
        for name, signal in self.signals.items():
            yield f"signals.{name}", (signal.channel,), None
        for name, muscle in self.muscles.items():
            yield f"muscles.{name}", muscle.channels, None
        for name, device in self.devices.items():
            if device.shared_channel:
                yield f"devices.{name}", (f"{name}.{device.shared_channel[0]}",), None
                yield f"devices.{name}", (device.shared_channel[1],), None

    @field_validator("display")
    @classmethod
    def _with_effort_texts(cls, display: DisplayConfig, info: ValidationInfo) -> DisplayConfig:
        """The cue window is given nothing but [display], and must know how to ask for efforts."""
        texts = {
            EFFORT_PREFIX + name: one.text
            or effort_words(name, one.direction, one.arm, display.texts)
            for name, one in info.data.get("efforts", {}).items()
        }
        return display.model_copy(update={"texts": texts | display.texts}) if texts else display

    @model_validator(mode="after")
    def _references_resolve(self) -> Self:
        if dotted := [name for name in self.devices if "." in name or not name]:
            raise ValueError(f"the device name {dotted[0]!r} is empty or has a dot; rename it")
        for device in self.lsl_out.devices if self.lsl_out else ():
            self._require_device("lsl_out", device)
        for table, references, unit in self._uses():
            device, channels = one_device(references)
            self._require_device(table, device)
            configs = self.devices[device].channels
            units = {n.lower(): c.stored_unit for k, c in configs.items() for n in (k, c.name or k)}
            for channel in channels:
                if unit and units.get(channel.lower()) != unit:
                    raise ValueError(
                        f"[{table}] needs {device}.{channel} in {unit}, but it has no such "
                        f"calibration. Give [devices.{device}.channels.{channel}] a unit and a "
                        "scale; cortirig calibrate measures the scale"
                    )
        self.channel_delays_ms()
        check_names(self.efforts, self.signals, {k: m.arm for k, m in self.muscles.items()})
        self.effort_specs()
        return self

    @model_validator(mode="after")
    def _outputs_have_lines(self) -> Self:
        if box := self.triggers:
            check_output_lines(self.outputs, box.lines, box.sync_bit, box.reward_bit)
        elif self.outputs:
            raise ValueError(
                f"[outputs.{next(iter(self.outputs))}] is a line of the trigger box, but there is "
                "no [triggers] table. Add one"
            )
        return self

    @model_validator(mode="after")
    def _stimulator_has_a_line(self) -> Self:
        if STIMULATOR in self.outputs:
            raise ValueError(f"an output cannot be called {STIMULATOR}. Call it tms, for example")
        if not (self.stimulator and (box := self.triggers)):
            return self
        bit, taken = self.stimulator.bit, {"the sync pulses": box.sync_mask}
        taken |= {f"the output {name}": mask for name, mask in self.output_masks.items()}
        if users := [user for user, mask in taken.items() if mask == self.stimulator.mask]:
            raise ValueError(
                f"[stimulator] has bit = {bit}, but that line is used by {users[0]}. Give the "
                "stimulator's trigger a line of its own"
            )
        if bit >= box.lines:
            raise ValueError(
                f"[stimulator] has bit = {bit}, but only the {box.lines} lines of [triggers] are "
                "read. Choose a lower line, or raise lines"
            )
        return self

    def _require_device(self, table: str, device: str) -> None:
        if device not in self.devices:
            raise ValueError(
                f"[{table}] names the device {device}, but there is no [devices.{device}]. "
                + suggest(device, self.devices)
            )


def _unchanged(
    references: tuple[str, ...], components: tuple[str, ...], unit: str, **more: Any
) -> SignalSpec:
    stream, channels = one_device(references)
    matrix = np.eye(len(channels)).tolist()
    return SignalSpec(
        stream=stream, channels=channels, matrix=matrix, components=components, unit=unit, **more
    )
