"""The part of a signal that repeats at given moments, such as the mean heartbeat.

A plain mean of the repeats also holds their noise, and subtracting it would put that noise into
every repeat. So each part of the mean is kept only if it holds on repeats that did not make it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special

Floats = NDArray[np.float64]

FEWEST_REPEATS = 4

_GROUPS = 8
_TILE_S = 0.16  # Long enough to hold a QRS complex, and short enough to part it from the T wave.
_MOST_COMPARED = 200
_RESPONSE_S = (-0.15, 0.2)  # Zero-phase filters ring before a stimulus as well.
_LAG_SPREAD_S = 0.06
_ALPHA = 1e-4  # For each of a recording's kinds of event.


def in_response(moments_s: Floats, events_s: Floats) -> NDArray[np.bool_]:
    """Which moments lie in the short response to any of the rising `events_s`."""
    latest, earliest = (events_s.searchsorted(moments_s - lag_s) for lag_s in _RESPONSE_S)
    return latest > earliest


def following(moments_s: Floats, events_s: Floats) -> NDArray[np.bool_]:
    """Which moments follow one of the rising `events_s` at a fixed, short lag.

    None do unless there are more of them than unrelated times would give.
    """
    none = np.zeros(len(moments_s), dtype=bool)
    if len(events_s) < FEWEST_REPEATS or len(moments_s) < FEWEST_REPEATS:
        return none
    lags_s = np.arange(_RESPONSE_S[0], _RESPONSE_S[1] - _LAG_SPREAD_S, _LAG_SPREAD_S / 4)
    since_s = moments_s - lags_s[:, np.newaxis]
    hits = events_s.searchsorted(since_s) > events_s.searchsorted(since_s - _LAG_SPREAD_S)
    hit = hits[hits.sum(axis=1).argmax()]
    chance = min(1.0, _LAG_SPREAD_S / (np.median(np.diff(events_s)) + 1e-9))
    by_chance = special.bdtrc(hit.sum() - 1, len(hit), chance)
    return hit if hit.sum() >= FEWEST_REPEATS and by_chance * len(lags_s) < _ALPHA else none


def cut_repeats(data: Floats, at: Floats, before: int, after: int) -> Floats:
    """Cut (rows, time) into (rows, repeats, lags), without the repeats that cross an end."""
    starts = np.rint(at).astype(int) - before
    starts = starts[(starts >= 0) & (starts + before + after < data.shape[1])]
    return data[:, starts[:, np.newaxis] + np.arange(before + after + 1)]


def repeat_weights(repeats: Floats) -> Floats:
    """Weights (rows, repeats) that sum to 1, and are small where the background is loud."""
    noise = np.var(repeats - np.median(repeats, axis=1, keepdims=True), axis=2)
    # A bridged fault is silent, and must not outweigh the real repeats.
    floor = np.quantile(noise, 0.25, axis=1, keepdims=True) + 1e-6 * noise.mean() + 1e-300
    weights = floor / np.maximum(noise, floor)
    return weights / weights.sum(axis=1, keepdims=True)


def weighted_mean(repeats: Floats) -> Floats:
    """The mean (rows, lags) of (rows, repeats, lags), by `repeat_weights`."""
    return np.einsum("rn,rnl->rl", repeat_weights(repeats), repeats)


def agreement(repeats: Floats) -> float:
    """How well each of (rows, repeats, lags) agrees with the others, in standard deviations.

    It is 0 ± 1 if each repeat might as well have had the opposite sign.
    """
    repeats = repeats[:, :: 1 + repeats.shape[1] // _MOST_COMPARED]
    flat = repeats.swapaxes(0, 1).reshape(repeats.shape[1], -1)
    flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-300)
    products = np.triu(flat @ flat.T, 1)
    return float(products.sum() / (np.linalg.norm(products) + 1e-300))


def reliable_mean(repeats: Floats, rate_hz: float) -> Floats:
    """The mean (rows, lags) of (rows, repeats, lags), without the parts that are mostly noise.

    The mean is cut into tiles of time and frequency. Subtracting a tile from new data removes its
    true power and adds its noise, so a tile is dropped unless it has twice the power of its noise.
    """
    weights, lags = repeat_weights(repeats), repeats.shape[2]
    mean = np.einsum("rn,rnl->rl", weights, repeats)
    groups = min(_GROUPS, repeats.shape[1])
    errors = weights[..., np.newaxis] * (repeats - mean[:, np.newaxis])
    parts = np.stack([mean, *(errors[:, k::groups].sum(axis=1) for k in range(groups))])
    size = min(4 * round(_TILE_S * rate_hz / 4), lags // 4 * 4)
    tiling = {"window": "hann", "nperseg": size, "noverlap": 3 * size // 4}
    tiles = signal.stft(parts, **tiling)[2]
    noise = np.sum(np.abs(tiles[1:]) ** 2, axis=0) * groups / (groups - 1)
    noise = np.median(noise, axis=-1, keepdims=True)
    gain = (1 - 2 * noise / (np.abs(tiles[0]) ** 2 + 1e-300)).clip(0)
    return signal.istft(gain * tiles[0], **tiling)[1][:, :lags]
