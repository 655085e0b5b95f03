"""What a stream of samples is, and the messages in which a driver delivers one."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from rig.errors import ConfigError, DeviceError, suggest
from rig.operator import Notice

ChannelKind = Literal[
    "eeg",
    "emg",
    "eog",
    "force",
    "torque",
    "angle",
    "position",
    "trigger",
    "counter",
    "photodiode",
    "misc",
]

# Well above real use (280 channels, 16,384 Hz); anything beyond is taken for corruption.
MAX_CHANNELS = 2048
MAX_RATE_HZ = 200_000
MAX_MESSAGE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Channel:
    """One channel of a stream. Its value in `unit` is raw × scale + offset.

    Attributes:
        name: The channel's name.
        kind: What it measures, such as "eeg", "emg", "force" or "trigger".
        unit: An SI unit such as "V" or "N", or "deg" for angles. It is empty if the unit is not
            known.
        scale: The value of one raw count, in `unit`.
        offset: The value at a raw count of zero, in `unit`.
        label: The device's or file's own name, where `name` differs.
        limits: Raw values at which the input clips.
        position: A digitised electrode position, in metres in the head frame.
        former_name: The driver's name for it, where the rig file gave it another and `label` is a
            third.
    """

    name: str
    kind: ChannelKind = "misc"
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    label: str = ""
    limits: tuple[float, float] | None = None
    position: tuple[float, float, float] | None = None
    former_name: str = ""

    @property
    def all_names(self) -> tuple[str, ...]:
        """Every name by which a user may ask for it."""
        return tuple(name for name in (self.name, self.label, self.former_name) if name)


@dataclass(frozen=True)
class StreamInfo:
    """The layout of a stream. A driver sends it before its first samples.

    Attributes:
        channels: The channels, in the order of the columns.
        rate: The nominal sampling rate in Hz.
        dtype: NumPy name of the raw values' type.
        trigger_mask: The wired lines of the channel of kind `trigger`.
        montage: MNE's name for the cap, where channel names alone do not place the electrodes.
    """

    channels: tuple[Channel, ...]
    rate: float
    dtype: str
    trigger_mask: int = 0xFF
    montage: str = ""

    @cached_property
    def names(self) -> list[str]:
        """The names of the channels."""
        return [channel.name for channel in self.channels]

    @cached_property
    def scales(self) -> np.ndarray:
        """The scale of each channel, (channels,)."""
        return np.array([channel.scale for channel in self.channels])

    @cached_property
    def offsets(self) -> np.ndarray:
        """The offset of each channel, (channels,)."""
        return np.array([channel.offset for channel in self.channels])

    @cached_property
    def trigger_column(self) -> int | None:
        """The trigger channel's column. None if the device sends markers or has no triggers."""
        return next((i for i, c in enumerate(self.channels) if c.kind == "trigger"), None)

    def index(self, name: str) -> int:
        """Return the column of a channel.

        Args:
            name: The channel's name or the device's label, in any letter case.
        """
        if name in self.names:
            return self.names.index(name)
        wanted = name.strip().lower()
        found = [
            i
            for i, channel in enumerate(self.channels)
            if wanted in map(str.lower, channel.all_names)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            candidates = ", ".join(self.names[i] for i in found)
            raise ConfigError(f"The channel {name} could be any of {candidates}. Name it exactly.")
        raise ConfigError(f"There is no channel {name}. {suggest(name, self.names)}")

    def to_json(self) -> dict[str, Any]:
        stored = asdict(self)
        for channel in stored["channels"]:
            if not channel["former_name"]:
                del channel["former_name"]
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        channels = tuple(
            Channel(**{k: tuple(v) if isinstance(v, list) else v for k, v in channel.items()})  # type: ignore[arg-type]
            for channel in stored["channels"]
        )
        return cls(**{**stored, "channels": channels})


def check_layout(channels: int, rate: float) -> None:
    """Refuse an impossible channel count or rate, before any memory is allocated for it.

    Args:
        channels: The number of channels that the device announces.
        rate: The nominal sampling rate in Hz.

    Raises:
        DeviceError: If either is beyond the limits.
    """
    if not 0 < channels <= MAX_CHANNELS or not 0 < rate <= MAX_RATE_HZ:
        raise DeviceError(
            f"it announces {channels} channels at {rate:g} Hz, beyond the limits of {MAX_CHANNELS} "
            f"channels and {MAX_RATE_HZ} Hz.",
            remedy="Check that the address and the kind of device are right.",
        )


@dataclass(slots=True)
class Samples:
    """Consecutive samples, exactly as the device sent them.

    Attributes:
        raw: (samples, channels).
        stamp: The device's own time for the last sample, on the host clock, if it gives one.
    """

    raw: np.ndarray
    stamp: float | None = None


@dataclass(frozen=True)
class Marker:
    """An event that a device reports separately from its samples.

    Attributes:
        offset: Its sample, counted from the next sample that this driver will deliver; may be
            negative.
        code: The value of the trigger lines, or 0 for a marker that is only text.
        text: The marker's text, if it has any.
        stamp: Its time on the host clock, for a source that has markers and no samples.
    """

    offset: int
    code: int = 0
    text: str = ""
    stamp: float | None = None


@dataclass(frozen=True)
class Discontinuity:
    """Tells the session that the next sample does not follow the last one.

    Attributes:
        reason: What caused it.
        missing: The number of lost samples, if a counter gives it.
    """

    reason: str
    missing: int | None = None


@dataclass(frozen=True)
class Impedances:
    """Electrode impedances that a device measured.

    Attributes:
        ohms: The impedance of each electrode in ohms, by channel name.
        unreached: Electrodes that are disconnected or beyond the range.
    """

    ohms: dict[str, float]
    unreached: tuple[str, ...] = ()

    @property
    def with_unreached(self) -> dict[str, float]:
        """As they are stored and shown: -1 for those."""
        return self.ohms | dict.fromkeys(self.unreached, -1.0)


Message = StreamInfo | Samples | Marker | Discontinuity | Notice | Impedances
