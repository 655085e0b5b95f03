"""What every reader of a vendor's format is given, and what it returns."""

import importlib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from types import ModuleType

import numpy as np

from rig.alignment.timing import Timing
from rig.errors import RecordingError
from rig.formats.signatures import identify
from rig.streams import Channel

BLOCK_VALUES = 2**20
NO_UNIT = "?"
"""The unit of a channel whose file names none."""


class MissingOption(RecordingError):
    """The file does not state something that is needed to read it.

    Args:
        message: What is missing.
        questions: For each option that would supply it, a question to ask the user.
    """

    def __init__(self, message: str, questions: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.questions = dict(questions or {})


@dataclass(frozen=True)
class Options:
    """What the user knows and a file may not say."""

    rate: float | None = None
    unit: str | None = None
    """For channels that have none."""
    units: Mapping[str, str] = field(default_factory=dict)
    kinds: Mapping[str, str] = field(default_factory=dict)
    """Like `units`, by channel name or pattern in lower case; both overrule the file."""
    kind: str | None = None
    """For channels in volts whose names tell nothing."""
    sample_bits: int | None = None
    trigger_mask: int | None = None
    partial: bool = False


def given_for(name: str, given: Mapping[str, str]) -> str | None:
    """What an option says of a channel: under its name, else under the last pattern that fits."""
    name = name.casefold()
    fitting = (given[pattern] for pattern in reversed(list(given)) if fnmatchcase(name, pattern))
    return given[name] if name in given else next(fitting, None)


@dataclass(frozen=True, kw_only=True)
class TypedChannel(Channel):
    """A channel with what else its file says of it. See `rig.body.channel_kinds.ChannelFacts`."""

    header_type: str = ""
    stream_type: str = ""
    format_type: str = ""
    format_unit: str | None = None


@dataclass(frozen=True)
class SidecarEntry:
    """What a BIDS channels.tsv says of one channel."""

    type: str = ""
    unit: str | None = None


@dataclass
class FileStream:
    """Channels that were sampled together."""

    channels: list[Channel]
    """With the file's own names and units. The kind is misc unless the file states another."""
    rate: float
    dtype: str
    samples: int
    blocks: Callable[[], Iterator[np.ndarray]]
    """Yields the raw values, samples × channels."""
    timing: Timing | None = None
    """On the file's clock; None for an unbroken run from time 0."""
    name: str = ""
    """The stream's name in the file, where streams have names."""
    is_biosemi: bool = False


@dataclass(frozen=True)
class Annotation:
    time_s: float
    name: str
    duration_s: float = 0.0
    stated_code: int = 0
    source: str = ""
    """The marker stream, channel or column that holds it, where a file can have several."""
    type: str = ""
    """Such as Stimulus, Response or Comment, where the file tells."""

    @property
    def code(self) -> int:
        """The trigger value, if stated or in a name such as "7" or "Stimulus/S 20"; else 0."""
        match = re.fullmatch(r"(?:(?:Stimulus|Response|Event)/[SRE]?)? *([0-9]{1,9})", self.name)
        return self.stated_code or (int(match[1]) if match else 0)


@dataclass
class VendorFile:
    """One file, which its reader fills in."""

    path: Path
    options: Options
    sources: list[FileStream] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    started: datetime | None = None
    bad_channels: list[str] = field(default_factory=list)
    sidecar: dict[str, SidecarEntry] = field(default_factory=dict)
    """By channel name."""
    warnings: list[str] = field(default_factory=list)
    is_eeg_format: bool = False
    """Whether the format is one that EEG amplifiers write."""
    held: ExitStack = field(default_factory=ExitStack)
    """What must stay open until the samples have been read."""

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.path.name}: {text}")

    def error(self, text: str) -> RecordingError:
        return RecordingError(f"{self.path}: {text}")

    def not_format(self, expected: str, remedy: str = "") -> RecordingError:
        """The error for a file that is not what its name says."""
        remedy = remedy or "Check that it is the right file, and that its extension is right."
        return self.error(f"it cannot be read as {expected}. {identify(self.path) or remedy}")

    def ask_for_rate(self, conflict: str) -> MissingOption:
        """The error for a file that contradicts itself. `conflict` follows the file's name."""
        return MissingOption(
            f"{self.path} {conflict} Find out which is right, and give it as --rate.",
            {} if self.options.rate else {"rate": f"{self.path.name} {conflict} Right rate in Hz"},
        )

    def library(self, name: str) -> ModuleType:
        """The library for a rare format, which not everybody installs."""
        try:
            return importlib.import_module(name)
        except ImportError:
            raise self.error(
                f"this format needs the library {name}, which is not installed. Add the `formats` "
                'extra: in Cortirig\'s folder, run `pip install ".[formats]"`.'
            ) from None

    def incomplete(self, what: str) -> None:
        """Refuse a file that is incomplete, unless the user asked for the rest."""
        if not self.options.partial:
            raise self.error(
                f"{what}. Copy the recording again, or import the part that is there with "
                "`cortirig import --partial`."
            )
        self.warn(f"{what}.")

    def truncated(self, how: str) -> RecordingError:
        """The error for a file that is cut off where nothing can be saved."""
        return self.error(f"the file is truncated: {how}. Copy it again.")


def spans(samples: int, width: int, multiple: int = 1) -> Iterator[tuple[int, int]]:
    """(start, stop) of blocks that each hold a bounded number of values."""
    step = max(BLOCK_VALUES // max(width * multiple, 1), 1) * multiple
    return ((start, min(start + step, samples)) for start in range(0, samples, step))


def blocks_of(values: np.ndarray) -> Callable[[], Iterator[np.ndarray]]:
    return lambda: (values[start:stop] for start, stop in spans(*values.shape))


def header_text(data: bytes) -> str:
    """Text from a format that names no encoding."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")
