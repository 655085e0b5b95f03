"""The one rule for bad EEG electrodes, and for the reference that a file stores as zeros.

It follows the PREP pipeline (Bigdely-Shamlo et al. 2015) in asking how well an electrode's
neighbours predict it. Unlike PREP it allows for the electrode's gain, because an electrode over a
skull defect is several times as large as the others and is the best of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.dsp import spatial
from rig.dsp.artefacts import peak_to_peak
from rig.dsp.spectra import in_band, segment_spectra

Floats = NDArray[np.float64]

FEWEST_TO_REBUILD = 16
"""On a sparser cap the neighbours are too far away to stand in for an electrode."""

_LARGEST_GAIN = 5.0  # Reports of breach rhythms give up to five times the normal amplitude.
_OVERSIZED_RATIO = 2 * _LARGEST_GAIN
# In power, against the median electrode. Sound electrodes of 15 real people reached 12.
_NOISY_RATIO = 16.0
# A rhythm or a scalp muscle under one electrode stands out in only one of these.
_NOISE_BANDS_HZ = ((4.0, 13.0), (20.0, 45.0))
# The second band's power over the first's, against the median electrode's.
_LEAST_FLATNESS = 2.5
_MOST_WINDOWS, _FEWEST_WINDOWS = 40, 4
# Neighbours that explain less than a fifth of an ordinary electrode cannot stand in for it.
_MOST_UNEXPLAINED = 0.8
_ZERO_V = 1e-6  # An export to integers can turn zero into a small constant.
_REFERENCE_BAND_HZ = (4.0, 30.0)
# What the neighbours predict at a channel of zeros, in power. In 15 real people with that channel
# dead it was never under 1.25 times the median electrode's error, nor under 0.4 of its size.
_REFERENCE_RESIDUAL, _REFERENCE_SHARE = 1.25, 0.4
# A reference on the scalp puts its own signal into every channel, and an average reference none.
# That was 0.25 of their power or more in those people. Less is accepted if the channels also grow
# with their distance from it, by Spearman's test at p < 0.005.
_USUAL_COMMON_SHARE, _LEAST_COMMON_SHARE, _GROWS_SD = 0.25, 0.1, 2.6


@dataclass(frozen=True)
class BadElectrode:
    """An electrode that should not be used as it is."""

    row: int
    fault: Literal["oversized", "noisy"]
    """An oversized one would swamp an average reference, and is left out. A noisy one is better
    estimated from its neighbours than from its own samples."""
    reason: str
    """A phrase that follows the electrode's name."""


def find_bad_electrodes(
    windows: ArrayLike, rate_hz: float, positions: Floats | None = None
) -> list[BadElectrode]:
    """Find the electrodes that hold more noise than brain signal.

    Args:
        windows: (windows, electrodes, samples) in volts, against any reference. Each window lasts
            about a second. Leave out electrodes that are flat or railed, but not the reference.
        rate_hz: The sampling rate.
        positions: (electrodes, 3) in metres. Without them only oversized electrodes are found.

    Returns:
        The bad electrodes, in the order of their rows.
    """
    values = _thinned(windows)
    if not values.size:
        return []
    amplitudes = np.median(peak_to_peak(values), axis=0)
    oversized = amplitudes > _OVERSIZED_RATIO * np.median(amplitudes)
    rest = np.flatnonzero(~oversized)
    noisy = () if positions is None else rest[_noisy(values[:, rest], rate_hz, positions[rest])]
    too_large = f"is over {_OVERSIZED_RATIO:g} times as large as the median electrode"
    bad = [BadElectrode(int(row), "oversized", too_large) for row in np.flatnonzero(oversized)]
    bad += [BadElectrode(int(row), "noisy", "is mostly noise of its own") for row in noisy]
    return sorted(bad, key=lambda electrode: electrode.row)


def find_reference(windows: ArrayLike, rate_hz: float, positions: Floats) -> int | None:
    """Find the reference electrode, if it is stored as a channel of zeros.

    A dead channel can be stored as zeros too. The electrodes nearby tell the two apart: only at
    the reference do they predict a value close to zero.

    Args:
        windows: (windows, electrodes, samples) in volts, as recorded, flat electrodes included.
        rate_hz: The sampling rate.
        positions: (electrodes, 3) in metres.

    Returns:
        Its row, or None. That row is sound data, and must not be rejected as flat.
    """
    values = _thinned(windows)
    if not values.size:
        return None
    flat = ~np.ptp(values, axis=(0, 2)).astype(bool)
    zero = np.flatnonzero(flat & (np.abs(values[0, :, 0]) < _ZERO_V))
    live = np.flatnonzero(~flat)
    if not len(zero) or len(live) + 1 < spatial.FEWEST_FOR_AVERAGE:
        return None
    hz, spectra = segment_spectra(values, rate_hz)
    spectra = spectra[..., in_band(hz, _REFERENCE_BAND_HZ)]
    own = _power(spectra - spatial.from_neighbours(positions, ~flat) @ spectra)
    best, powers = int(zero[own[zero].argmin()]), _power(spectra[:, live])
    size = np.median(powers)
    if own[best] >= max(_REFERENCE_RESIDUAL * np.median(own[live]), _REFERENCE_SHARE * size):
        return None
    distances = np.linalg.norm(positions[live] - positions[best], axis=1)
    ranks = np.argsort(np.argsort([distances, powers]))
    grows = np.asarray(np.corrcoef(ranks))[0, 1] * np.sqrt(len(live) - 1) > _GROWS_SD
    # The mean of unrelated channels keeps 1 / their number of the power.
    in_mean = _power(spectra[:, live].mean(axis=1, keepdims=True))[0] / size
    common = (in_mean * len(live) - 1) / (len(live) - 1)
    return best if common > (_LEAST_COMMON_SHARE if grows else _USUAL_COMMON_SHARE) else None


def _thinned(windows: ArrayLike) -> Floats:
    values = np.asarray(windows, dtype=float)
    return np.nan_to_num(values[:: 1 + (len(values) - 1) // _MOST_WINDOWS or 1], posinf=0, neginf=0)


def _power(spectra: NDArray[np.complex128]) -> Floats:
    """Of each electrode in its median window, so that brief artefacts do not count."""
    return np.median(np.mean(np.abs(spectra) ** 2, axis=2), axis=0)


def _common(spectra: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """What all electrodes share. Unlike their mean, it holds nothing of one bad electrode."""
    return np.median(spectra.real, axis=1) + 1j * np.median(spectra.imag, axis=1)


def _noisy(values: Floats, rate_hz: float, positions: Floats) -> NDArray[np.bool_]:
    """The worst electrode is set aside first, so that it does not spoil its neighbours' fit."""
    noisy = np.zeros(len(positions), dtype=bool)
    too_slow = rate_hz < 2 * _NOISE_BANDS_HZ[-1][1]
    if len(positions) < FEWEST_TO_REBUILD or len(values) < _FEWEST_WINDOWS or too_slow:
        return noisy
    hz, spectra = segment_spectra(values, rate_hz)
    bands = [spectra[..., in_band(hz, band_hz)] for band_hz in _NOISE_BANDS_HZ]
    # Against a reference on the scalp, the neighbours cannot predict all that a skull defect lets
    # through. That signal still has the EEG's falling spectrum, whereas noise has a flatter one.
    slow, fast = (_power(band - _common(band)[:, np.newaxis]) for band in bands)
    flatness = fast / (slow + 1e-300)
    is_flat = flatness > _LEAST_FLATNESS * np.median(flatness)
    for _ in range(len(positions) // 8):
        weights = spatial.from_neighbours(positions, ~noisy)
        noise = np.array([_own_noise(band, weights) for band in bands])
        excess = np.min(noise / (np.median(noise, axis=1, keepdims=True) + 1e-300), axis=0)
        excess *= is_flat & ~noisy
        if excess.max() < _NOISY_RATIO:
            break
        noisy[excess.argmax()] = True
    return noisy & (np.median(noise[0]) < _MOST_UNEXPLAINED * np.median(_power(bands[0])))


def _own_noise(spectra: NDArray[np.complex128], weights: Floats) -> Floats:
    """The power that neighbours do not predict in each electrode, divided by its squared gain.

    The gain is fitted to every other window and tried on the rest. It applies to what the
    neighbours add to the common signal, and to the common signal itself if the reference is quiet.
    """
    common = _common(spectra)
    own = spectra - common[:, np.newaxis]
    predictors = np.stack(np.broadcast_arrays(weights @ own, common[:, np.newaxis]), axis=-1)
    sizes = np.mean(np.abs(own) ** 2, axis=2) + _power(own) + 1e-300
    scaled = predictors.conj() / sizes[..., np.newaxis, np.newaxis]  # Loud windows count less.
    left, fitted = np.empty_like(own), []
    for fit, tried in ((np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2])):
        normal = np.einsum("wefa,wefb->eab", scaled[fit], predictors[fit]).real
        moments = np.einsum("wefa,wef->ea", scaled[fit], own[fit]).real
        # An average reference copies an electrode's noise into the others with a minus sign.
        fitted.append(np.einsum("eab,eb->ea", np.linalg.pinv(normal), moments).clip(0))
        left[tried] = own[tried] - np.einsum("wefa,ea->wef", predictors[tried], fitted[-1])
    # Noise makes the slopes uncertain, so only the gain that both halves show is credited.
    slopes = np.min(fitted, axis=0) - np.ptp(fitted, axis=0)
    gain = np.max(slopes + np.array([0, 1]), axis=1).clip(1, _LARGEST_GAIN)
    return _power(left) / gain**2
