"""What a recording knows about when each stream's samples were taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Break:
    """A discontinuity in a stream.

    Attributes:
        sample: The index of the first stored sample after it.
        reason: What caused it.
        missing: The number of lost samples, if a device's counter gave it.
    """

    sample: int
    reason: str
    missing: int | None = None


@dataclass(frozen=True)
class Shared:
    """One analog signal that two streams recorded.

    Attributes:
        other: The name of the other stream.
        read_own: Returns the signal in this stream, (samples,).
        read_other: Returns the signal in the other stream, (samples,).
    """

    other: str
    read_own: Callable[[], np.ndarray]
    read_other: Callable[[], np.ndarray]


@dataclass(frozen=True)
class StreamEvidence:
    """All the timing information of one stream. Any part may be empty.

    Attributes:
        name: The stream's name.
        rate: The nominal sampling rate in Hz.
        samples: The number of stored samples.
        breaks: The known discontinuities.
        sync_samples: The first sample that showed each sync pulse.
        arrivals: n × 2: samples stored so far, and the host time at which the last of them arrived.
        stamps: n × 2: sample index, and the device's own timestamp in host time.
        delay_s: How long the analog data lag behind the trigger input or timestamps. None if this
            was not measured.
        shared: An analog signal that another stream also recorded.
    """

    name: str
    rate: float
    samples: int
    breaks: Sequence[Break] = ()
    sync_samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    arrivals: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    stamps: np.ndarray | None = None
    delay_s: float | None = None
    shared: Shared | None = None
