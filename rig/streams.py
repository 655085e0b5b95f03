"""What a stream of samples is, and the messages in which a driver delivers one."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from rig.errors import ConfigError, DeviceError, suggest
from rig.operator import Notice

ChannelKind = Literal[
    "eeg", "emg", "eog", "force", "torque", "angle", "position",
    "trigger", "counter", "photodiode", "misc",
]  # fmt: skip

# Well above real use (280 channels, 16,384 Hz); anything beyond is taken for corruption.
MAX_CHANNELS = 2048
MAX_RATE_HZ = 200_000
MAX_MESSAGE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Channel:
    """One column. Its value in `unit` is raw × scale + offset."""

    name: str
    kind: ChannelKind = "misc"
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    label: str = ""
    """The device's or file's own name, where `name` differs."""
    limits: tuple[float, float] | None = None
    """Raw values at which the input clips."""
    position: tuple[float, float, float] | None = None
    """A digitised electrode position, in metres in the head frame."""
    former_name: str = ""
    """The driver's name for it, where the rig file gave it another and `label` is a third."""

    @property
    def all_names(self) -> tuple[str, ...]:
        """Every name by which a user may ask for it."""
        return tuple(name for name in (self.name, self.label, self.former_name) if name)


@dataclass(frozen=True)
class StreamInfo:
    """The layout of a stream. From a driver it also means: samples follow from here."""

    channels: tuple[Channel, ...]
    rate: float
    """Nominal, in Hz."""
    dtype: str
    """NumPy name of the raw values' type."""
    trigger_mask: int = 0xFF
    """The wired lines of the channel of kind `trigger`."""
    montage: str = ""
    """MNE's name for the cap, where channel names alone do not place the electrodes."""

    @cached_property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @cached_property
    def scales(self) -> np.ndarray:
        return np.array([channel.scale for channel in self.channels])

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.array([channel.offset for channel in self.channels])

    @cached_property
    def trigger_column(self) -> int | None:
        """None for devices that send markers instead, or have no trigger input."""
        return next((i for i, c in enumerate(self.channels) if c.kind == "trigger"), None)

    def index(self, name: str) -> int:
        """The column of a channel, by its name or the device's label, in any letter case."""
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
    """Refuse a channel count or rate from the wire before anything is allocated for it."""
    if not 0 < channels <= MAX_CHANNELS or not 0 < rate <= MAX_RATE_HZ:
        raise DeviceError(
            f"it announces {channels} channels at {rate:g} Hz, beyond the limits of {MAX_CHANNELS} "
            f"channels and {MAX_RATE_HZ} Hz.",
            remedy="Check that the address and the kind of device are right.",
        )


@dataclass(slots=True)
class Samples:
    """Consecutive samples × channels, exactly as the device sent them."""

    raw: np.ndarray
    stamp: float | None = None
    """The device's own time for the last sample, on the host clock, if it gives one."""


@dataclass(frozen=True)
class Marker:
    """An event that a device reports apart from its samples."""

    offset: int
    """Its sample, counted from the next sample that this driver will deliver; may be negative."""
    code: int = 0
    """The value of the trigger lines, or 0 for a marker that is only text."""
    text: str = ""
    stamp: float | None = None
    """Its time on the host clock, for a source that has markers and no samples."""


@dataclass(frozen=True)
class Discontinuity:
    """The next sample does not follow the last one."""

    reason: str
    missing: int | None = None
    """How many samples were lost, where a counter tells."""


@dataclass(frozen=True)
class Impedances:
    ohms: dict[str, float]
    unreached: tuple[str, ...] = ()
    """Electrodes that are disconnected or beyond the range."""

    @property
    def with_unreached(self) -> dict[str, float]:
        """As they are stored and shown: -1 for those."""
        return self.ohms | dict.fromkeys(self.unreached, -1.0)


Message = StreamInfo | Samples | Marker | Discontinuity | Notice | Impedances
