"""Narrow lines of interference that the EEG and the EMG share, such as a railway's 16.7 Hz."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from rig.dsp.coherence import coherence
from rig.dsp.spectra import coherence_limit, cut_segments, in_band, near_mains, segment_spectra

Floats = NDArray[np.float64]

SEGMENT_S = 4.0

_SEARCHED_HZ = (3.0, 100.0)
_FEWEST_SEGMENTS = 6
_FLANKS = np.array([-6, -5, -4, -3, 3, 4, 5, 6])
_LEAST_SD = 4  # Of a mean of segments' powers. Chance passes it in about one bin of a thousand.
_FOLLOWING_S = 2.0
_BLOCK_S = 1 / 16


def find_lines(eeg: Floats, emg: Floats, rate_hz: float, mains_hz: Sequence[float]) -> list[float]:
    """Frequencies, other than the mains', where a peak under 1 Hz wide is in both (rows, time).

    It must stand out of the unrectified EMG's power and out of its coherence with the EEG.
    """
    segments = cut_segments(np.vstack([eeg, emg]), round(SEGMENT_S * rate_hz)).swapaxes(0, 1)
    count = len(segments)
    if count < _FEWEST_SEGMENTS:
        return []
    hz, arm = segment_spectra(segments[:, len(eeg) :], rate_hz)
    power = np.mean(np.abs(arm) ** 2, axis=0)
    searched = in_band(hz, (_SEARCHED_HZ[0], min(_SEARCHED_HZ[1], 0.4 * rate_hz)))
    bins = np.flatnonzero(searched & ~near_mains(hz, mains_hz, 1.0))
    flanks = power[:, bins[:, np.newaxis] + _FLANKS]
    stands_out = (power == ndimage.maximum_filter1d(power, 7))[:, bins]
    stands_out &= power[:, bins] > (1 + _LEAST_SD / np.sqrt(count)) * flanks.mean(axis=2)
    if not stands_out.any():
        return []
    shared = coherence(segment_spectra(segments[:, : len(eeg)], rate_hz)[1], arm)
    limit, lines = coherence_limit(count, 1e-4, len(eeg)), {}
    for muscle, column in np.argwhere(stands_out):
        at = bins[column]
        best = shared[np.nan_to_num(shared[:, muscle, at]).argmax(), muscle]
        if best[at] > max(limit, 3 * best[at + _FLANKS].mean()):
            before, top, after = np.log(power[muscle, at - 1 : at + 2])
            lines[at] = hz[at] + hz[1] * (after - before) / (2 * (2 * top - before - after))
    return [round(float(lines[at]), 2) for at in sorted(lines) if not {at - 1, at - 2} & set(lines)]


def shows_line(values: Floats, rate_hz: float, line_hz: float) -> NDArray[np.bool_]:
    """Which of (rows, time) have more power at `line_hz` than chance gives beside it."""
    segments = cut_segments(values, round(SEGMENT_S * rate_hz))
    hz, spectra = segment_spectra(segments, rate_hz)
    power, at = np.mean(np.abs(spectra) ** 2, axis=1), np.abs(hz - line_hz).argmin()
    limit = 1 + _LEAST_SD / np.sqrt(segments.shape[1])
    return power[:, at - 1 : at + 2].max(axis=1) > limit * power[:, at + _FLANKS].mean(axis=1)


def subtract_line(values: Floats, rate_hz: float, line_hz: float) -> None:
    """Take a sinusoid whose size and phase may drift out of (rows, time), in place.

    Unlike a notch filter it needs no padding. It takes about 0.6 Hz on either side with it.
    """
    block, samples = max(1, round(_BLOCK_S * rate_hz)), values.shape[1]
    if line_hz >= rate_hz / 2 or samples < 4 * block:
        return
    turn = 2 * np.pi * line_hz / rate_hz
    carrier = np.exp(1j * turn * np.arange(samples))
    starts = np.arange(0, samples - 1, block)
    window = signal.windows.hann(round(_FOLLOWING_S / _BLOCK_S) | 1)

    def smooth(blocks: NDArray) -> NDArray:
        return ndimage.convolve1d(blocks, window, mode="constant")

    cover = smooth(np.diff(starts, append=samples - 1.0))
    for row in values:
        # Differences are free of the offset, which can be a thousand times the line.
        sums = np.add.reduceat(np.diff(row) * carrier[:-1].conj(), starts)
        once = smooth(sums) / cover
        twice = 2 * once - smooth(once) / smooth(np.ones(len(once)))
        amplitude = np.interp(np.arange(samples), starts + (block - 1) / 2, twice)
        row -= np.real(2 * amplitude * carrier / np.expm1(1j * turn))
