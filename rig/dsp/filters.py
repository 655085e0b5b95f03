"""Zero-phase filters, rectification and resampling. Time is always the last axis."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, signal, special

from rig.errors import CortirigError

Signal = NDArray[np.float64]

_NOTCH_WIDTH_HZ = 2.0
_DECIMATION_LOBES = 10
_SINC_LOBES = 32
_SINC_STEPS = 1024  # kernel values per lobe
_KAISER_BETA = 8.0


def require_rate(rate_hz: float, highest_hz: float, what: str = "The data") -> None:
    """Refuse a band that the sampling rate cannot hold."""
    if highest_hz >= rate_hz / 2:
        raise CortirigError(
            f"{what}: sampled at {rate_hz:g} Hz, which holds nothing above {rate_hz / 2:g} Hz, "
            f"but the analysis needs {highest_hz:g} Hz. Lower the band with --set, or use a "
            "recording with a higher rate."
        )


def band_pass(
    data: ArrayLike, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int = 4
) -> Signal:
    """A Butterworth filter of `order`, run forwards and backwards. None leaves that side open."""
    if low_hz and high_hz:
        return _butterworth(data, rate_hz, (low_hz, high_hz), "bandpass", order)
    if low_hz:
        return _butterworth(data, rate_hz, (low_hz,), "highpass", order)
    if high_hz:
        return _butterworth(data, rate_hz, (high_hz,), "lowpass", order)
    return np.asarray(data, dtype=float)


def band_stop(
    data: ArrayLike, rate_hz: float, low_hz: float, high_hz: float, order: int = 4
) -> Signal:
    """A Butterworth band-stop, run forwards and backwards."""
    return _butterworth(data, rate_hz, (low_hz, high_hz), "bandstop", order)


def notch(data: ArrayLike, rate_hz: float, mains_hz: ArrayLike, harmonics: int = 1) -> Signal:
    """Remove 2 Hz around each of `mains_hz` and its multiples up to `harmonics`, with zero phase.

    It rings for about half a second, so read a second of padding.
    """
    lines = np.unique(np.outer(np.asarray(mains_hz), np.arange(1, harmonics + 1)))
    sections = [
        np.concatenate(signal.iirnotch(line, line / _NOTCH_WIDTH_HZ, fs=rate_hz))
        for line in lines[lines < rate_hz / 2 - _NOTCH_WIDTH_HZ]
    ]
    if not sections:
        return np.asarray(data, dtype=float)
    return _both_ways(np.array(sections), data, round(rate_hz / 2))


def rectify(data: ArrayLike) -> Signal:
    """Full-wave rectification after removing the mean."""
    values = np.asarray(data, dtype=float)
    return np.abs(values - values.mean(axis=-1, keepdims=True))


def moving_mean(data: ArrayLike, samples: int) -> Signal:
    """A centred moving mean, over the nearest odd number of samples so that nothing shifts."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(np.asarray(data, dtype=float), samples | 1, axis=-1, mode="nearest")


def moving_median(data: ArrayLike, rate_hz: float, window_s: float) -> Signal:
    """The median of nearby means over an eighth of a second: a level unmoved by brief events."""
    from scipy.ndimage import median_filter

    values = np.asarray(data, dtype=float)
    block, samples = max(1, round(rate_hz / 8)), values.shape[-1]
    starts = np.arange(max(1, samples // block)) * block
    lengths = np.diff(starts, append=samples)
    means = np.add.reduceat(values, starts, axis=-1) / lengths
    levels = [
        np.interp(
            np.arange(samples), starts + lengths / 2, median_filter(row, round(8 * window_s) | 1)
        )
        for row in means.reshape(-1, len(starts))
    ]
    return np.reshape(levels, values.shape)


def analytic(data: ArrayLike) -> NDArray[np.complex128]:
    """The Hilbert analytic signal, padded so that its two ends do not meet."""
    values = np.asarray(data, dtype=float)
    samples = values.shape[-1]
    return signal.hilbert(values, fft.next_fast_len(samples + samples // 8))[..., :samples]


def decimate(data: ArrayLike, factor: int) -> Signal:
    """Every `factor`-th sample, from the first, after a zero-phase anti-alias filter.

    It is SciPy's `resample_poly` with `padtype="line"`, as matrix products, which are far quicker.
    """
    values = np.asarray(data, dtype=float)
    if factor == 1:
        return values
    *lead, samples = values.shape
    reach, kept = _DECIMATION_LOBES * factor, -(-samples // factor)
    blocks = -(-samples // (2 * reach)) + 1
    before, after = np.arange(-reach, 0), np.arange(1, blocks * 2 * reach - reach - samples + 1)
    own, following = _decimation_weights(factor)
    result = np.empty((*lead, kept))
    for row in np.ndindex(*lead):
        # An amplifier's offset can be a thousand times the signal, and would leak in as ripple.
        offset = values[row].mean()
        x = values[row] - offset
        slope = (x[-1] - x[0]) / max(samples - 1, 1)
        x = np.concatenate([x[0] + slope * before, x, x[-1] + slope * after]).reshape(blocks, -1)
        result[row] = (x[:-1] @ own + x[1:] @ following).ravel()[:kept] + offset
    return result


def interpolate(data: ArrayLike, positions: ArrayLike, cutoff: float = 1.0) -> Signal:
    """Band-limited (windowed-sinc) values of `data` at fractional sample `positions`.

    Linear interpolation would low-pass broadband EMG by an amount that drifts with the clocks.

    Args:
        cutoff: the share of the source's band to keep. Give new rate / old rate when that is
            below 1. The response is flat to 0.9 of the band kept.
    """
    values = np.asarray(data, dtype=float)
    at = np.asarray(positions, dtype=float)
    reach = interpolation_reach(cutoff)
    edges = [(0, 0)] * (values.ndim - 1) + [(reach + 1, reach + 1)]
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(values, edges, mode="reflect"), 2 * reach, axis=-1
    )
    at = np.clip(at, -1, values.shape[-1])
    whole = np.floor(at).astype(np.intp)
    kernels = _kernels(round(min(cutoff, 1.0), 4))
    steps = np.rint((at - whole) * _SINC_STEPS).astype(np.intp)
    result = np.empty((*values.shape[:-1], len(at)))
    block = max(16, 2**18 // (2 * reach * max(1, values.size // values.shape[-1])))
    for first in range(0, len(at), block):
        part = slice(first, first + block)
        result[..., part] = np.einsum(
            "...nk,nk->...n", windows[..., whole[part] + 2, :], kernels[steps[part]]
        )
    return result


def interpolation_reach(cutoff: float) -> int:
    """How many source samples `interpolate` uses on each side of a position."""
    return int(np.ceil(_SINC_LOBES / round(min(cutoff, 1.0), 4)))


@lru_cache(maxsize=8)
def _kernels(cutoff: float) -> Signal:
    """One row of weights for each fraction of a sample, each summing to 1."""
    reach = interpolation_reach(cutoff)
    fractions = np.linspace(0, 1, _SINC_STEPS + 1)[:, np.newaxis]
    distance = np.arange(1 - reach, reach + 1) - fractions
    taper = special.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (distance / reach) ** 2, 0, None)))
    weights = np.sinc(cutoff * distance) * taper
    return weights / weights.sum(axis=1, keepdims=True)


@lru_cache(maxsize=8)
def _decimation_weights(factor: int) -> Signal:
    """What a block as long as the filter, and the next block, give to each sample kept of it."""
    kept = 2 * _DECIMATION_LOBES
    taps = signal.firwin(kept * factor + 1, 1 / factor, window=("kaiser", 5.0))
    weights = np.zeros((2 * kept * factor, kept))
    for column in range(kept):
        weights[column * factor :][: len(taps), column] = taps
    return weights.reshape(2, -1, kept)


def _butterworth(
    data: ArrayLike, rate_hz: float, edges_hz: tuple[float, ...], kind: str, order: int
) -> Signal:
    require_rate(rate_hz, max(edges_hz))
    return _both_ways(
        _sections(rate_hz, edges_hz, kind, order), data, round(3 * rate_hz / min(edges_hz))
    )


@lru_cache(maxsize=64)
def _sections(rate_hz: float, edges_hz: tuple[float, ...], kind: str, order: int) -> Signal:
    edges = edges_hz if len(edges_hz) == 2 else edges_hz[0]
    return signal.butter(order, edges, kind, fs=rate_hz, output="sos")


def _both_ways(sections: Signal, data: ArrayLike, pad_samples: int) -> Signal:
    """SciPy's `sosfiltfilt`, without solving for the filter's starting state at every call."""
    values = np.asarray(data, dtype=float)
    pad = min(pad_samples, values.shape[-1] - 1)
    if pad < 1:
        return signal.sosfiltfilt(sections, values, padlen=pad)
    before = 2 * values[..., :1] - values[..., pad:0:-1]
    after = 2 * values[..., -1:] - values[..., -2 : -pad - 2 : -1]
    values = np.concatenate([before, values, after], axis=-1)
    state = _steady_state(sections.tobytes()).reshape(len(sections), *[1] * (values.ndim - 1), 2)
    for _ in range(2):
        values = signal.sosfilt(sections, values, zi=state * values[..., :1])[0][..., ::-1]
    return values[..., pad:-pad]


@lru_cache(maxsize=64)
def _steady_state(sections: bytes) -> Signal:
    return signal.sosfilt_zi(np.frombuffer(sections).reshape(-1, 6).copy())
