"""Find lost samples in an LSL stream, by its counter or else its timestamps."""

import numpy as np

from drivers.sensors.continuity import LineCounter
from rig.streams import Discontinuity

Breaks = list[tuple[int, Discontinuity]]

_TRUSTED_AFTER_S = 2.0
_EVEN_S = 2e-5
_FEWEST_STEPS, _ENOUGH_COUNTS = 8, 256
_WIDE_COUNTER = 2**15


class StampWatch:
    """Timestamps from a device's own clock are even, and show the loss of a single sample.

    Those that a sender makes as it pushes jitter, and show only a step beyond `gap_s`.
    """

    def __init__(self, rate: float, gap_s: float) -> None:
        self._period_s = 1 / rate
        self._gap_s = max(gap_s, 2.5 / rate)
        self._even_s = min(_EVEN_S, 0.05 / rate)
        self._samples_until_trusted = _TRUSTED_AFTER_S * rate
        self._last: float | None = None

    def breaks(self, stamps: np.ndarray) -> Breaks:
        """The positions among these timestamps before which the stream is broken."""
        stamps = self._without_strays(stamps)
        errors = np.empty(len(stamps))
        errors[0] = 0 if self._last is None else stamps[0] - self._last - self._period_s
        errors[1:] = stamps[1:] - stamps[:-1] - self._period_s
        self._last = float(stamps[-1])
        found = []
        for at in (np.abs(errors) > self._even_s).nonzero()[0].tolist():
            error_s = float(errors[at])
            lost = round(error_s / self._period_s) if abs(error_s) < 1e6 else 0
            # The device's clock may be some 200 ppm off its nominal rate.
            is_whole = (
                lost > 0 and abs(error_s - lost * self._period_s) < self._even_s + 3e-4 * error_s
            )
            if is_whole and at >= self._samples_until_trusted:
                found.append((at, Discontinuity("its timestamps skip samples", lost)))
                continue
            self._samples_until_trusted = np.inf
            if abs(error_s) > self._gap_s:
                found.append((at, Discontinuity(f"its timestamps jump by {error_s:.3g} s")))
        self._samples_until_trusted -= len(stamps)
        return found

    def _without_strays(self, stamps: np.ndarray) -> np.ndarray:
        """One timestamp far from two neighbours that agree is wrong, and no gap."""
        around = np.r_[stamps[0] - self._period_s if self._last is None else self._last, stamps]
        before, own, after = around[:-2], around[1:-1], around[2:]
        is_stray = ~(np.abs(own - before) <= self._gap_s) & (np.abs(after - before) <= self._gap_s)
        if not is_stray.any():
            return stamps
        return np.r_[np.where(is_stray, (before + after) / 2, own), stamps[-1]]


class CounterWatch:
    """A sample counter shows every loss to the sample, however the timestamps jitter.

    It is believed once it is seen to rise evenly: by one, or by more behind a decimation.
    """

    def __init__(self, name: str) -> None:
        self._counter = LineCounter(name, 0)
        self._head = np.empty(0)
        self._step = 0.0
        self._last: float | None = None

    def breaks(self, counts: np.ndarray, by_stamps: Breaks) -> Breaks:
        """`by_stamps` are those that the timestamps show, which count where the counter cannot."""
        # Connectors send it as float32, which from 2**24 on cannot hold every count.
        coarseness = float(np.spacing(np.abs(counts).max())) if counts.dtype.kind == "f" else 0.0
        slack = coarseness if coarseness > 1 else 0.0
        values = np.r_[counts[0] - self._step if self._last is None else self._last, counts]
        values, is_first, self._last = values.astype(float), self._last is None, float(counts[-1])
        if len(self._head) < _ENOUGH_COUNTS:
            self._learn_step(values[1:], slack)
        if not self._step or not np.isfinite(values).all():
            return by_stamps
        found: dict[int, Discontinuity] = {}
        for at in np.flatnonzero(np.abs(np.diff(values) - self._step) > slack).tolist():
            before, after = values[at : at + 2] // self._step
            missing = self._counter.missing(before, after)
            if missing != 0 and (at or not is_first):
                how = "skips samples" if missing else "went back"
                found[at] = Discontinuity(f"its counter {how}", missing)
        if self._counter.span_lines < _WIDE_COUNTER:
            found |= dict(by_stamps)
        return sorted(found.items())

    def _learn_step(self, counts: np.ndarray, slack: float) -> None:
        self._head = np.r_[self._head, counts][:_ENOUGH_COUNTS]
        steps = np.diff(self._head)
        if len(steps) >= _FEWEST_STEPS and np.isfinite(steps).all():
            usual = steps[np.abs(steps - np.median(steps)) <= slack]
            step = float(np.rint(usual.mean())) if len(usual) else 0.0
            is_even = step >= 1 and np.mean(np.abs(steps - step) <= slack) > 0.75
            self._step = step if is_even else 0.0
