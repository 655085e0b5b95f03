"""One of our streams beside the vendor's, read on the samples of the slower of the two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
from scipy import signal

from rig.recording.stream import Stream
from rig.streams import Channel

Thinning = Literal["filter", "pick", "mean"]
"""How the faster stream is brought to the slower one's rate."""

_RESAMPLER_REACH = 12


@dataclass(frozen=True)
class Pair:
    """A tick is a sample of the faster stream. A `shift` is the vendor's tick minus ours."""

    ours: Stream
    theirs: Stream
    ratio: Fraction
    """Our samples for each of the vendor's, as found, whatever rates the files state."""
    thinning: Thinning = "filter"

    @property
    def our_ticks(self) -> Fraction:
        return max(1 / self.ratio, Fraction(1))

    @property
    def their_ticks(self) -> Fraction:
        return max(self.ratio, Fraction(1))

    @property
    def step(self) -> Fraction:
        """Ticks between the samples that are compared."""
        return max(self.our_ticks, self.their_ticks)

    @property
    def rate(self) -> float:
        """Of the samples that are compared, by the vendor's file."""
        return self.theirs.rate / float(self.our_ticks)

    @property
    def is_resampled(self) -> bool:
        return self.ratio != 1 and self.thinning == "filter"

    def our_samples(self, seconds: float) -> int:
        return max(round(seconds * self.theirs.rate * self.ratio), 1)

    def their_sample(self, ours: float, shift: int) -> float:
        return (ours * float(self.our_ticks) + shift) / float(self.their_ticks)

    def inside(self, shift: int) -> tuple[int, int]:
        """Our samples that fall within the vendor's file."""
        last_tick = (len(self.theirs) - 1) * self.their_ticks
        first, last = -shift / self.our_ticks, (last_tick - shift) / self.our_ticks
        return max(math.ceil(first), 0), min(math.floor(last) + 1, len(self.ours))

    def read(
        self,
        start: int,
        stop: int,
        shift: int,
        our_columns: Sequence[int],
        their_columns: Sequence[int],
        pad: int = 0,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Our sample of each row, then both files' values with `pad` more rows at each end."""
        if self.ratio <= 1:
            first, end = start - pad, stop + pad
            ours = padded(self.ours, first, end, our_columns)
            theirs = self._thinned(self.theirs, first, end, shift, their_columns)
            return np.arange(start, stop), ours, theirs
        first, end = (math.ceil((edge + shift) / self.ratio) for edge in (start, stop))
        at = np.floor(np.arange(first, end) * float(self.ratio) - shift + 1e-6).astype(int)
        ours = self._thinned(self.ours, first - pad, end + pad, -shift, our_columns)
        return at, ours, padded(self.theirs, first - pad, end + pad, their_columns)

    def _thinned(
        self, fast: Stream, first: int, end: int, offset: int, columns: Sequence[int]
    ) -> np.ndarray:
        down, up = self.step.numerator, self.step.denominator
        if not self.is_resampled:
            values = padded(fast, first * down + offset, end * down + offset, columns)
            if self.thinning == "mean":
                return values.reshape(-1, down, len(columns)).mean(axis=1)
            return values[::down]
        cycle = (first - _RESAMPLER_REACH) // up
        until = math.ceil((end + _RESAMPLER_REACH) * self.step)
        values = padded(fast, cycle * down + offset, until + offset, columns)
        level = values.mean(axis=0)
        thinned = signal.resample_poly(values - level, up, down, axis=0) + level
        return thinned[first - cycle * up : end - cycle * up]


def padded(stream: Stream, start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
    """Samples × channels. The first and last samples stand in beyond the ends, and 0 for NaN."""
    first = min(max(start, 0), len(stream) - 1)
    values = stream.read(first, max(stop, first + 1), list(columns))
    if stream.raw.dtype.kind == "f" and not np.isfinite(values).all():
        values = np.nan_to_num(values, posinf=0, neginf=0)
    if first == start and len(values) == stop - start:
        return values
    return values[np.clip(np.arange(start, stop) - first, 0, len(values) - 1)]


def data_columns(stream: Stream) -> list[int]:
    channels = enumerate(stream.info.channels)
    return [column for column, each in channels if each.kind not in ("trigger", "counter")]


def namesakes(ours: Stream, theirs: Stream) -> dict[int, int]:
    """Our column for each of the vendor's that has its name, or else the device's label for it."""

    def spellings(channel: Channel, with_label: bool) -> set[str]:
        return set(map(str.casefold, channel.all_names if with_label else [channel.name]))

    found: dict[int, int] = {}
    for with_label in (False, True):
        free = [column for column in data_columns(ours) if column not in found.values()]
        by_name = {name: c for c in free for name in spellings(ours.info.channels[c], with_label)}
        for column in (column for column in data_columns(theirs) if column not in found):
            names = spellings(theirs.info.channels[column], with_label) & by_name.keys()
            if names and by_name[min(names)] not in found.values():
                found[column] = by_name[min(names)]
    return dict(sorted(found.items()))
