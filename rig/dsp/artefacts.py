"""Find samples that are not a signal, and epochs whose amplitude is an artefact's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.dsp.contact import dropouts, runs_of
from rig.dsp.rails import Rails, is_railed, may_be_stuck, stuck_stretches
from rig.streams import Channel

MISSING, RAILED, FLAT = "has missing values (NaN)", "is railed", "is flat"
DROPOUT = "drops out (zeros)"

EMG_FLAT_S = 0.75  # a resting muscle on a coarse converter can be flat for a moment
FAULT_MARGIN_S = 0.125  # an epoch this near to a fault is spoilt by it

_BLOCK_S = 0.125


@dataclass(frozen=True)
class Fault:
    row: int
    first: int
    stop: int
    reason: str


def find_faults(
    values: NDArray[np.float64], rate_hz: float, channels: Sequence[Channel], flat_s: float = 0.125
) -> list[Fault]:
    """Stretches of (channels, time) that are missing, at the input's limits, or flat for `flat_s`.

    They are found in blocks of an eighth of a second, so their edges are that coarse. A muscle's
    shorter dropouts, and an amplifier that sticks at an unstated rail, are found to the sample.
    """
    samples = values.shape[1]
    if samples < 2:
        return []
    block = max(16, round(_BLOCK_S * rate_hz))
    starts = np.arange(max(1, samples // block)) * block
    bounds = np.append(starts, samples)
    highs = np.maximum.reduceat(values, starts, axis=1)
    lows = np.minimum.reduceat(values, starts, axis=1)
    rails = Rails(channels, scaled=True).seen_in(values.T)

    missing = ~(np.isfinite(highs) & np.isfinite(lows))
    railed = (rails.touched(highs.T) | rails.touched(lows.T)).T & ~missing
    if railed.any():
        touches = np.add.reduceat(rails.touched(values.T), starts, dtype=int)
        railed &= is_railed(touches.T, block)
    flat = (highs == lows) & ~railed & ~missing

    faults = []
    shortest_flat = min(len(starts), round(flat_s * rate_hz / block))
    for mask, reason, shortest in (
        (missing, MISSING, 1),
        (railed, RAILED, 1),
        (flat, FLAT, shortest_flat),
    ):
        for row in np.flatnonzero(mask.any(axis=1)):
            faults += [
                Fault(int(row), int(bounds[first]), int(bounds[stop]), reason)
                for first, stop in runs_of(mask[row])
                if stop - first >= shortest
            ]
    for k in np.flatnonzero(may_be_stuck(lows, highs, channels)).tolist():
        for first, stop in stuck_stretches(values[k], starts, lows[k], highs[k], channels[k]):
            if not any(f.row == k and f.first <= first and stop <= f.stop for f in faults):
                faults.append(Fault(k, first, stop, RAILED))
    for k, channel in enumerate(channels):
        for first, stop in dropouts(values[k], rate_hz) if channel.kind in ("emg", "misc") else ():
            if not any(f.row == k and first <= f.first and f.stop <= stop for f in faults):
                faults.append(Fault(k, first, stop, DROPOUT))
    return faults


def bridge(values: NDArray[np.float64], faults: Sequence[Fault]) -> None:
    """Draw a straight line across each fault, in place, so that filters do not spread it."""
    for row in {fault.row for fault in faults}:
        good = np.ones(values.shape[1], dtype=bool)
        for fault in faults:
            if fault.row == row:
                good[fault.first : fault.stop] = False
        if good.any():
            at = np.flatnonzero(good)
            values[row, ~good] = np.interp(np.flatnonzero(~good), at, values[row, at])
        else:
            values[row] = 0.0


def peak_to_peak(epochs: ArrayLike) -> NDArray[np.float64]:
    """The range along the last axis once a straight line is taken out."""
    values = np.asarray(epochs, dtype=float)
    ramp = np.linspace(-1, 1, values.shape[-1])
    slopes = values @ ramp / (ramp @ ramp)
    return np.ptp(values - slopes[..., np.newaxis] * ramp, axis=-1)


def outlying(
    amplitudes_v: ArrayLike, factor: float | None, limit_uv: float | None = None
) -> list[str | None]:
    """For each row of (epochs, channels), why it is an artefact, or None.

    An epoch is one when any channel exceeds `limit_uv`, or `factor` times its own median.
    """
    amplitudes = np.asarray(amplitudes_v, dtype=float)
    if not amplitudes.size:
        return [None] * len(amplitudes)
    amplitudes = amplitudes.reshape(len(amplitudes), -1)
    reasons = np.full(len(amplitudes), None, dtype=object)
    if factor:
        too_large = (amplitudes > factor * np.median(amplitudes, axis=0)).any(axis=1)
        reasons[too_large] = f"EEG amplitude over {factor:g} times its median"
    if limit_uv:
        reasons[(amplitudes > limit_uv * 1e-6).any(axis=1)] = f"EEG amplitude over {limit_uv:g} µV"
    return list(reasons)
