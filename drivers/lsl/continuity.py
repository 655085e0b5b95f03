"""Find lost samples in an LSL stream, which has timestamps and no counter."""

import numpy as np

from rig.streams import Discontinuity

_TRUSTED_AFTER_S = 2.0
_EVEN_S = 2e-5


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

    def breaks(self, stamps: np.ndarray) -> list[tuple[int, Discontinuity]]:
        """The positions among these timestamps before which the stream is broken."""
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
