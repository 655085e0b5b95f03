"""Endless Gaussian noise with a chosen spectrum, of which any stretch can be had at once."""

import math
import zlib

import numpy as np
from scipy import fft

GRID_HZ = 512
"""Everything but EMG and sensor noise is computed at this rate in true time, then interpolated."""

_LENGTH = 4096
_FADE = 512
_HOP = _LENGTH - _FADE
_KEPT = 3
# Squares of the rising and the falling edge add up to one, so the variance stays constant.
_RISE = np.sin(np.pi / 2 * (np.arange(_FADE) + 0.5) / _FADE).astype(np.float32)[:, None]


def generator(*key: object) -> np.random.Generator:
    """A generator that depends on the key alone."""
    return np.random.default_rng([zlib.crc32(str(part).encode("utf-8")) for part in key])


def frequencies(rate: float = GRID_HZ) -> np.ndarray:
    """Where a `Noise` wants its spectra."""
    return fft.rfftfreq(_LENGTH, 1 / rate)


def bell(centre_hz: float, width_hz: float) -> np.ndarray:
    """A rhythm's power spectrum; the width is the full width at half height."""
    return 0.5 ** ((2 * (frequencies() - centre_hz) / width_hz) ** 2)


class Noise:
    """Independent columns of unit variance, one per power spectrum, then mixed if asked."""

    def __init__(
        self, key: tuple[object, ...], spectra: list[np.ndarray], mixing: np.ndarray | None = None
    ) -> None:
        power = np.array(spectra)
        power[:, [0, -1]] = 0
        gain = _LENGTH / 2 * np.sqrt(power / power.sum(axis=1, keepdims=True))
        self._gain = np.where(gain > 1e-6, gain, 0).astype(np.float32)
        self._bins = np.flatnonzero(self._gain.any(axis=0))[-1] + 1
        self._key = key
        self._mixing = None if mixing is None else mixing.astype(np.float32)
        self._pieces: dict[int, np.ndarray] = {}
        self._chunks: dict[int, np.ndarray] = {}

    def take(self, first: int, count: int) -> np.ndarray:
        """samples × columns. The result may be a view, which must not be changed."""
        number, offset = divmod(first, _HOP)
        if offset + count <= _HOP:
            return self._chunk(number)[offset : offset + count]
        numbers = range(number, (first + count - 1) // _HOP + 1)
        return np.concatenate(
            [self._chunk(n)[max(first - n * _HOP, 0) : first + count - n * _HOP] for n in numbers]
        )

    def delayed(self, first: int, count: int, delay_s: float) -> np.ndarray:
        """Like `take` on the grid, as it was `delay_s` earlier."""
        whole = math.ceil(delay_s * GRID_HZ)
        values = self.take(first - whole, count + 1)
        return values[:-1] + (whole - delay_s * GRID_HZ) * (values[1:] - values[:-1])

    def _chunk(self, number: int) -> np.ndarray:
        if number not in self._chunks:
            before = self._piece(number - 1)
            chunk = self._piece(number)[:_HOP].copy()
            chunk[:_FADE] = chunk[:_FADE] * _RISE + before[_HOP:] * _RISE[::-1]
            _remember(self._chunks, number, chunk)
        return self._chunks[number]

    def _piece(self, number: int) -> np.ndarray:
        if number not in self._pieces:
            shape = (len(self._gain), 2 * self._bins)
            white = generator(*self._key, number).standard_normal(shape, np.float32)
            piece = fft.irfft(white.view(np.complex64) * self._gain[:, : self._bins], _LENGTH).T
            _remember(self._pieces, number, piece if self._mixing is None else piece @ self._mixing)
        return self._pieces[number]


def _remember(cache: dict[int, np.ndarray], number: int, values: np.ndarray) -> None:
    cache[number] = values
    if len(cache) > _KEPT:
        del cache[next(iter(cache))]
