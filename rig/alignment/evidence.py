"""What a recording knows about when each stream's samples were taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Break:
    """A discontinuity before stored sample `sample`."""

    sample: int
    reason: str
    missing: int | None = None
    """Samples lost, when a device counter gave the number."""


@dataclass(frozen=True)
class Shared:
    """One analog signal on two streams. Each reader returns one value per stored sample."""

    other: str
    read_own: Callable[[], np.ndarray]
    read_other: Callable[[], np.ndarray]


@dataclass(frozen=True)
class StreamEvidence:
    """Everything that can place one stream in time. Any part may be empty."""

    name: str
    rate: float
    """Nominal, in Hz."""
    samples: int
    breaks: Sequence[Break] = ()
    sync_samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The first sample that showed each sync pulse."""
    arrivals: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """n × 2: samples stored so far, and the host time at which the last of them arrived."""
    stamps: np.ndarray | None = None
    """n × 2: sample index, and the device's own timestamp in host time."""
    delay_s: float | None = None
    """How long the analog data trail the trigger input or timestamps; None if unmeasured."""
    shared: Shared | None = None
