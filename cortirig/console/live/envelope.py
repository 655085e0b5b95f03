"""Filter a stream for display, and draw it into a picture that scrolls. No toolkit is needed.

Each column of pixels shows the range of its samples, so that no spike is lost, and only the new
columns are drawn: the cost does not grow with the width of the window.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from cortirig.console.live.buffer import StreamBuffer, in_units

BLANK, SOUND, SECOND, FAULTY = range(4)
"""The picture's values. Neighbouring traces alternate between `SOUND` and `SECOND`."""

_NOTCH_QUALITY = 15.0
_FURTHEST_ROWS, _OWN_ROW = 1.5, 0.45
_VALUES_AT_ONCE = 2**21
"""A fast, wide stream catches up over several frames: a long one would pass for a freeze."""


@dataclass(frozen=True)
class TraceView:
    columns: tuple[int, ...]
    """Of the stream."""
    weights: tuple[tuple[float, ...], ...]
    """(traces, columns)."""
    faulty: tuple[bool, ...]
    band_hz: tuple[float, float] | None
    notch_hz: float | None
    volts_per_row: float
    seconds: float
    width: int
    height: int


class TraceEnvelope:
    """For one view of one unbroken run of samples."""

    def __init__(self, buffer: StreamBuffer, view: TraceView) -> None:
        self.view, self.breaks = view, buffer.breaks
        self.picture = np.zeros((view.height, view.width), np.uint8)
        self._buffer, self._weights = buffer, np.array(view.weights)
        self._per_sample = view.width / (view.seconds * buffer.rate)
        # A second more than is shown lets the filters settle.
        first = max(buffer.start, buffer.end - round((view.seconds + 1) * buffer.rate))
        self._column = math.ceil(first * self._per_sample)
        self._sections = _filter(view, buffer.rate)
        self._state = np.zeros((len(self._sections), len(view.weights), 2))
        self._offset: np.ndarray | None = None
        self._last = np.zeros((len(view.weights), 1))

    def x_of(self, sample: int) -> float:
        return self.view.width - (self._column - sample * self._per_sample)

    def advance(self) -> None:
        buffer = self._buffer
        most = math.ceil(_VALUES_AT_ONCE / len(buffer.info.channels) * self._per_sample)
        last = min(math.floor(buffer.end * self._per_sample), self._column + most)
        columns = np.arange(self._column, last + 1)
        edges = np.minimum(np.ceil(columns / self._per_sample).astype(int), buffer.end)
        if len(edges) < 2 or edges[-1] <= edges[0]:
            return
        self._column = int(columns[-1])
        if edges[0] < buffer.start:
            self.breaks = -1  # Left so far behind that it must begin again.
            return
        values = self._filtered(buffer.read(edges[0], edges[-1]))
        # Each column starts from the sample before it, which joins it to its neighbour.
        values = np.hstack([self._last, values])
        self._last, starts = values[:, -1:], edges - edges[0]
        ends = values[:, starts[1:]]
        low = np.minimum(np.minimum.reduceat(values, starts[:-1], axis=1), ends)
        high = np.maximum(np.maximum.reduceat(values, starts[:-1], axis=1), ends)
        self._draw(low[:, -self.view.width :], high[:, -self.view.width :])

    def _filtered(self, raw: np.ndarray) -> np.ndarray:
        inputs = in_units(raw, self._buffer.info, list(self.view.columns))
        values = self._weights @ np.nan_to_num(inputs, posinf=0, neginf=0)
        if self._offset is None:
            self._offset = values[:, :1].copy()
        values -= self._offset
        if len(self._sections):
            values, self._state = signal.sosfilt(self._sections, values, zi=self._state)
        return values

    def _draw(self, low: np.ndarray, high: np.ndarray) -> None:
        view, (traces, count) = self.view, low.shape
        middles = np.arange(traces)[:, None] + 0.5

        # A sound trace may reach into its neighbours' rows. A loose one would cover them.
        beyond = np.maximum(high, -low) > _FURTHEST_ROWS * view.volts_per_row
        is_loose = beyond | np.array(view.faulty)[:, None]
        furthest = np.where(is_loose, _OWN_ROW, _FURTHEST_ROWS)

        def pixels(volts: np.ndarray) -> np.ndarray:
            rows = middles - np.clip(volts / view.volts_per_row, -furthest, furthest)
            return np.clip(rows * view.height / traces, 0, view.height - 1).astype(int)

        top, bottom = pixels(high), pixels(low) + 1
        inks = np.where(view.faulty, FAULTY, SOUND + np.arange(traces) % 2)
        fresh = np.zeros((view.height, count), np.uint8)
        for ink in (FAULTY, SECOND, SOUND):
            steps = np.zeros((view.height + 1, count), np.int16)
            np.add.at(steps, (top[inks == ink], np.arange(count)), 1)
            np.add.at(steps, (bottom[inks == ink], np.arange(count)), -1)
            fresh[steps[:-1].cumsum(axis=0) > 0] = ink
        self.picture[:, :-count] = self.picture[:, count:]
        self.picture[:, -count:] = fresh


def _filter(view: TraceView, rate: float) -> np.ndarray:
    sections = [np.empty((0, 6))]
    for hz, kind in zip(view.band_hz or (), ("highpass", "lowpass"), strict=False):
        if hz < 0.45 * rate:
            sections.append(signal.butter(2, hz, kind, fs=rate, output="sos"))
    if view.notch_hz and view.notch_hz < 0.45 * rate:
        sections.append(signal.tf2sos(*signal.iirnotch(view.notch_hz, _NOTCH_QUALITY, fs=rate)))
    return np.vstack(sections)
