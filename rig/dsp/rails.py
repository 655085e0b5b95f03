"""What "railed" means, for analyses, signal quality and live signals alike.

A rail is a channel's stated limit, or else is found in the signal: many streams and files state
no range, and an analog stage may saturate before the converter does.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.streams import Channel

# An exported file's range is often its own extremes, which one or two samples then touch.
_FEWEST_SAMPLES = 3
_FEWEST_PILED = 8  # Real EEG in steps of 1 µV repeats its extreme four times by chance.
_LEAST_SHARE = 0.01
_ACTIVETWO_RANGE_V = 0.262144
_ACTIVETWO_REACH = 0.98
"""An ActiveTwo input with no electrode sits 1 % short of the range, with noise of its own."""
_24_BITS = (-(2**23), 2**23 - 1)
_HALF_SPANS = (2**15 - 0.5, 2**23 - 0.5)
# These rest at an end of their travel, or on one step of an encoder, without clipping.
_MAY_DWELL = ("force", "torque", "angle", "position", "photodiode", "trigger", "counter")
_RIM, _SHOULDER = 0.005, 0.055
"""Shares of a signal's range, from its extreme."""

# An amplifier that sticks at its rail keeps a count or two of noise. In real leg EMG such a plateau
# varied by under 0.5 % of the signal's range, and lay within 1 % of its extreme.
_PLATEAU_RANGE, _PLATEAU_REACH = 0.01, 0.03
_LEAST_RAIL_V = 5e-4  # No amplifier for EEG or EMG has a smaller range.
_PLATEAU_ROUGHNESS = 0.5  # Against the rest of the signal: the body no longer reaches the output.
_DISTURBED, _RECOVERED = 0.1, 0.02  # Of the distance from the baseline to the rail.
_PLATEAU_LEVELS = 8


class Rails:
    """Where the inputs of some channels clip: in raw values, or `scaled` to their units."""

    def __init__(self, channels: Sequence[Channel], scaled: bool = False) -> None:
        self._channels, self._scaled = channels, scaled
        limits = [_limits(channel, scaled) for channel in channels]
        self._low, self._high = np.array(limits, dtype=float).reshape(-1, 2).T
        self._unknown = [k for k, channel in enumerate(channels) if channel.limits is None]

    def touched(self, values: NDArray) -> NDArray[np.bool_]:
        """Which of samples × channels are at a rail."""
        return (values <= self._low) | (values >= self._high)

    def any_touched(self, raw: NDArray) -> bool:
        """For a live block, in which only a converter's last count shows an unstated rail."""
        return bool(np.count_nonzero(self.touched(raw))) or any(
            _is_last_count(end) and np.count_nonzero(raw[:, k] == end) >= _FEWEST_SAMPLES
            for k in (self._unknown if len(raw) else ())
            for end in (raw[:, k].min(), raw[:, k].max())
        )

    def seen_in(self, values: NDArray) -> Self:
        """These rails, and those that a second or so of samples × channels shows."""
        seen = copy(self)
        seen._low, seen._high = self._low.copy(), self._high.copy()
        for k, channel in enumerate(self._channels):
            signal = np.ascontiguousarray(values[:, k], dtype=float)
            low, high = signal.min(), signal.max()
            if not np.isfinite(high - low):
                continue
            if (rail := self._rail(channel, signal, high, high - low, 1)) is not None:
                seen._high[k] = min(seen._high[k], rail)
            if (rail := self._rail(channel, signal, low, high - low, -1)) is not None:
                seen._low[k] = max(seen._low[k], rail)
        return seen

    def _rail(
        self, channel: Channel, signal: NDArray, end: float, span: float, sign: int
    ) -> float | None:
        """The value from which on `signal` is railed towards `end`, its extreme on that side."""
        count = (end - channel.offset) / channel.scale if self._scaled else end
        step = 1.0 if self._scaled else abs(channel.scale)
        reading = sign * (end if self._scaled else end * channel.scale + channel.offset)
        if _is_last_count(count) and (not span or _piles_up(signal, end)):
            return end
        if channel.kind in _MAY_DWELL:
            return None
        beyond_v = reading - _ACTIVETWO_REACH * _ACTIVETWO_RANGE_V
        if channel.unit == "V" and beyond_v > 0 and reading < 1.001 * _ACTIVETWO_RANGE_V:
            # An ActiveTwo's data in another program's stream or file, which states no range.
            rail = end - sign * beyond_v / step
            if np.mean(sign * (signal - rail) >= 0) > 0.1:
                return rail
        if not span or not end:  # Zero is the floor of a rectified signal, or a dropout.
            return None
        beyond = np.greater_equal if sign > 0 else np.less_equal
        rim, edge = end - sign * _RIM * span, end - sign * _SHOULDER * span
        if (in_rim := np.count_nonzero(beyond(signal, rim))) <= _FEWEST_SAMPLES:
            return None
        if np.count_nonzero(signal == end) >= _FEWEST_PILED and _piles_up(signal, end):
            return end
        crowded = in_rim >= _FEWEST_PILED and 2 * in_rim >= np.count_nonzero(beyond(signal, edge))
        return rim if crowded and _swings_against(signal, rim, sign) else None


def is_railed(touches: ArrayLike, samples: ArrayLike) -> NDArray[np.bool_]:
    """Whether a stretch of `samples`, of which `touches` are at a rail, is railed."""
    return np.asarray(touches) >= np.maximum(_FEWEST_SAMPLES, _LEAST_SHARE * np.asarray(samples))


def may_be_stuck(lows: NDArray, highs: NDArray, channels: Sequence[Channel]) -> NDArray[np.bool_]:
    """A quick first look at (channels, blocks), to spare most channels `stuck_stretches`."""
    low, high = lows.min(axis=1), highs.max(axis=1)
    with np.errstate(invalid="ignore"):  # An infinite sample is another kind of fault.
        has_plateau = (highs - lows).min(axis=1) < _PLATEAU_RANGE * (high - low)
    is_muscle = np.array([channel.kind == "emg" for channel in channels], dtype=bool)
    return (np.maximum(high, -low) > _LEAST_RAIL_V) & (has_plateau | is_muscle)


def stuck_stretches(
    signal: NDArray, starts: NDArray, lows: NDArray, highs: NDArray, channel: Channel
) -> list[tuple[int, int]]:
    """Find where an amplifier stays at its rail, although a little noise remains.

    Args:
        signal: One channel, in its unit.
        starts: The first sample of each block of about an eighth of a second.
        lows: Each block's smallest value.
        highs: Each block's largest value.
        channel: Only voltages that can come from the body are judged.

    Returns:
        The first and stop sample of each stretch at the rail, with the way there and back.
    """
    ends, span = (lows.min(), highs.max()), highs.max() - lows.min()
    if channel.unit != "V" or channel.kind in _MAY_DWELL or not 0 < span < np.inf:
        return []
    if min(map(abs, ends)) > max(_LEAST_RAIL_V, span / _PLATEAU_RANGE):
        # There is no baseline to compare with, but a working amplifier's noise has more levels.
        is_muscle = channel.kind == "emg" and len(np.unique(signal[:64])) <= _PLATEAU_LEVELS
        is_stuck = is_muscle and 2 < len(np.unique(signal)) <= _PLATEAU_LEVELS
        return [(0, len(signal))] if is_stuck else []
    levels = (lows + highs) / 2
    for end in (end for end in ends if abs(end) > _LEAST_RAIL_V):
        plateau = np.abs(levels - end) < _PLATEAU_REACH * span
        plateau &= highs - lows < _PLATEAU_RANGE * span
        if not plateau.any() or np.count_nonzero(~plateau) < 2:
            continue
        baseline = np.median(levels[~plateau])
        away = (levels - baseline) / (end - baseline or np.inf)
        # A slow wave is flat at its top too, but spends longer on its slopes.
        on_slopes = np.count_nonzero((away > 0.5) & ~plateau)
        if abs(baseline) > abs(end) / 2 or on_slopes > plateau.sum():
            continue
        roughness = np.add.reduceat(np.abs(np.diff(signal, 2)), starts.clip(max=len(signal) - 3))
        smoother = np.median(roughness[plateau]) / (np.median(roughness[~plateau]) or np.inf)
        returns = channel.kind != "misc" and not (plateau[0] or plateau[-1])
        if returns or 0 < smoother < _PLATEAU_ROUGHNESS:
            return _excursions((signal - baseline) / (end - baseline), starts)
    return []


def _excursions(shares: NDArray, starts: NDArray) -> list[tuple[int, int]]:
    """Where a signal, as a share of its rail, goes to that rail or to the opposite one."""
    shares, bounds, found = np.abs(shares), np.append(starts, len(shares)), []
    reach = np.maximum.reduceat(shares, starts)
    parts = np.cumsum(np.diff(reach > _DISTURBED, prepend=False))
    for part in np.unique(parts[reach > 1 - 2 * _PLATEAU_REACH]):
        first, stop = parts.searchsorted([part, part + 1])
        first, stop = bounds[max(first - 1, 0)], bounds[min(stop + 1, len(starts))]
        beyond = first + np.flatnonzero(shares[first:stop] > _RECOVERED)
        found.append((int(beyond[0]), int(beyond[-1]) + 1))
    return found


def is_activetwo(channel: Channel) -> bool:
    """Whether this is a voltage with the range of BioSemi's ActiveTwo."""
    if channel.limits is None or channel.unit != "V":
        return False
    range_v = abs((channel.limits[1] - channel.limits[0]) * channel.scale) / 2
    return abs(range_v / _ACTIVETWO_RANGE_V - 1) < 1e-3


def _is_last_count(raw: float) -> bool:
    return any(abs(abs(raw + 0.5) - half) < 1e-3 for half in _HALF_SPANS)


def _piles_up(signal: NDArray, end: float) -> bool:
    """Whether the extreme is far commoner than the values next to it.

    At a smooth peak, however coarsely rounded, it is at most 2.4 times as common.
    """
    levels, counts = np.unique(signal, return_counts=True)
    counts = counts if end == levels[0] else counts[::-1]
    return len(levels) >= 16 and bool(counts[0] >= 4 * counts[1:4].max())


def _swings_against(signal: NDArray, rim: float, sign: int) -> bool:
    """Whether it comes to `rim` again and again from the middle, as into an analog stage's rail.

    A step or a pop has its baseline at one end, and hum sampled in step has only a few levels.
    """
    counts, edges = np.histogram(signal, 40)
    if not counts.all() or not edges[10] < np.median(signal) < edges[30]:
        return False
    at_rim, away = sign * (signal - rim) >= 0, sign * (signal - edges[20 + 10 * sign]) < 0
    return bool(np.count_nonzero(np.diff(at_rim[at_rim | away])) >= 8)


def _limits(channel: Channel, scaled: bool) -> tuple[float, float]:
    if channel.limits is None:
        return -np.inf, np.inf
    low, high = channel.limits
    # A sensor on such an input is known only by its counts.
    if is_activetwo(channel) or (channel.unit != "V" and channel.limits == _24_BITS):
        low, high = _ACTIVETWO_REACH * low, _ACTIVETWO_REACH * high
    if not scaled:
        return low, high
    low, high = sorted(raw * channel.scale + channel.offset for raw in (low, high))
    slack = 1e-9 * (high - low)
    return low + slack, high - slack
