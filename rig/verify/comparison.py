"""Hold any stretch of the two files to what the matching found."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from rig.verify.likeness import FilterResponse, Line
from rig.verify.matching import Match, Matching

_EXACT_CELL = 32
_LAG_CELLS = 5
_LAG_TICKS = 0.6
_GUIDES = 4


@dataclass(frozen=True)
class Misfit:
    at: np.ndarray
    """Our sample of each row."""
    differs: np.ndarray
    """Rows × the channels of `Comparison.matches`."""
    lost: np.ndarray
    """The rows where most channels differ: the files are out of step."""


class Comparison:
    def __init__(self, matching: Matching) -> None:
        self.matching, self.pair = matching, matching.pair
        exact = [m for m in matching.matches if isinstance(m.fit, Line)]
        filtered = [m for m in matching.matches if isinstance(m.fit, FilterResponse)]
        self.exact, self.matches = exact, exact + filtered
        self._lines = lines = [m.fit for m in exact if isinstance(m.fit, Line)]
        self._responses = [m.fit for m in filtered if isinstance(m.fit, FilterResponse)]
        self._gain, self._offset, self._tolerance, self._doubt, self._centre = (
            np.array([getattr(line, name) for line in lines])
            for name in ("gain", "offset", "tolerance", "doubt", "centre")
        )
        self._firm = np.flatnonzero([not line.is_faint for line in lines])
        self.is_exact = bool(len(self._firm))
        """Whether some channel tells sample by sample if the files are in step."""
        self._pad = len(self._responses[0].our_kernel) // 2 + 1 if filtered else 0
        self._cell = max(self._pad, round(0.25 * self.pair.rate))
        self.blur = int((self._pad + 3 * self._cell) * self.pair.their_ticks) if filtered else 0
        """Our samples beside a break within which filtered channels cannot be judged."""
        self.margin = 0 if self.is_exact else self.blur
        self.guides = [self.matches[i] for i in self._firm] or filtered
        self._rails = np.array([self._rail(match) for match in exact]).reshape(-1, 2).T

    def traces(
        self, start: int, stop: int, shift: int, matches: list[Match], pad: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `Pair.read`, with the reference taken out where the files differ in it."""
        pivot = self.matching.pivot
        ours = [m.ours for m in matches] + list(pivot[:1] if pivot else ())
        theirs = [m.theirs for m in matches] + list(pivot[1:] if pivot else ())
        at, x, y = self.pair.read(start, stop, shift, ours, theirs, pad)
        if pivot:
            referenced = np.array([match.is_referenced for match in matches])
            x, y = (values[:, :-1] - values[:, -1:] * referenced for values in (x, y))
        return at, x, y

    def misfit(self, start: int, stop: int, shift: int) -> Misfit:
        at, x, y = self.traces(start, stop, shift, self.matches, self._pad)
        count, rows = len(self._lines), slice(self._pad, self._pad + len(at))
        differs, lost = np.zeros((len(at), len(self.matches)), bool), np.zeros(len(at), bool)
        if not len(at):
            return Misfit(at, differs, lost)
        if self._responses:
            differs[:, count:], lost = self._filtered(x[:, count:], y[:, count:])
        if count:
            differs[:, :count] = self._exact(x[rows, :count], y[rows, :count])
        if self.is_exact:
            lost = self._out_of_step(differs[:, self._firm]) if differs.any() else lost & False
        return Misfit(at, differs, lost)

    def best_shift(self, start: int, stop: int, near: int, reach: int) -> int:
        """The shift at which these samples fit best, within `reach` of our samples of `near`."""
        at, x, y = self._guided(start - reach, stop + reach, near)
        first, end = np.searchsorted(at, [start, stop])
        snippet = x[first:end]
        products = signal.fftconvolve(y, snippet[::-1], mode="valid", axes=0).sum(axis=1)
        energy = np.cumsum(np.r_[0, np.sum(y**2, axis=1)])
        energy = energy[len(snippet) :] - energy[: -len(snippet)]
        shift = near + round((int((2 * products - energy).argmax()) - first) * self.pair.step)
        if self.pair.ratio == 1:
            return shift

        def error(each: int) -> float:
            _, x, y = self._guided(start, stop, each)
            return float(np.mean((x - y) ** 2))

        return min(range(shift - int(self.pair.step), shift + int(self.pair.step) + 1), key=error)

    def _guided(self, start: int, stop: int, shift: int) -> tuple[np.ndarray, ...]:
        """A few channels in a form in which the two files should be equal."""
        guides = self.guides[:: max(len(self.guides) // _GUIDES, 1)][:_GUIDES]
        if not self.is_exact:
            at, x, y = self.traces(start, stop, shift, guides, self._pad)
            return at, *_through(x, y, [m.fit for m in guides if isinstance(m.fit, FilterResponse)])
        at, x, y = self.traces(start, stop, shift, guides, 1)
        x, y = np.diff(x[:-1], axis=0) * [m.fit.gain for m in guides], np.diff(y[:-1], axis=0)
        spread = np.quantile(np.abs(x), 0.9, axis=0) + 1e-30
        return at, np.clip(x / spread, -3, 3), np.clip(y / spread, -3, 3)

    def _exact(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        errors = x * self._gain
        errors += self._offset
        errors -= y
        differs = np.abs(errors, out=errors) > self._tolerance
        if differs.any():
            differs &= errors > self._tolerance + self._doubt * np.abs(x - self._centre)
            # A 16-bit file clips where the amplifier does not.
            expected, (low, high) = x * self._gain + self._offset, self._rails
            differs &= ~(((y <= low) & (expected < y)) | ((y >= high) & (expected > y)))
        return differs

    def _rail(self, match: Match) -> tuple[float, float]:
        channel = self.pair.theirs.info.channels[match.theirs]
        if channel.limits is None or match.is_referenced:
            return -np.inf, np.inf
        low, high = sorted(raw * channel.scale + channel.offset for raw in channel.limits)
        return low + 1.5 * abs(channel.scale), high - 1.5 * abs(channel.scale)

    @staticmethod
    def _out_of_step(differs: np.ndarray) -> np.ndarray:
        """From the first to the last row on which many channels differ, in cells where most do."""
        starts = np.arange(0, len(differs), _EXACT_CELL)
        cells = np.logical_or.reduceat(differs, starts, axis=0).mean(axis=1) > 0.5
        counts = differs.sum(axis=1)
        needed = np.where(cells, np.maximum.reduceat(counts, starts) / 3, np.inf)
        return counts > np.repeat(needed, _EXACT_CELL)[: len(counts)]

    def _filtered(self, ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = _through(ours, theirs, self._responses)
        starts = np.arange(max(len(x) // self._cell, 1)) * self._cell
        sizes = np.diff(starts, append=len(x))

        def mean(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, starts, axis=0) / sizes[:, None]

        errors, power = x - y, np.maximum(mean(y**2), 1)
        allowed = np.clip([10 * response.unexplained for response in self._responses], 0.05, 0.4)
        differs = mean(errors**2) > allowed * power
        lost = differs.mean(axis=1) > 0.5
        if len(x) > 1:
            # One lost sample hardly changes a smooth signal, but shows as a steady lag.
            slopes = np.gradient(x, axis=0)
            lags = np.median(mean(errors * slopes) / (mean(slopes**2) + 1e-3), axis=1)
            lags = ndimage.median_filter(lags, _LAG_CELLS, mode="mirror")
            lost |= np.abs(lags) * float(self.pair.step) > _LAG_TICKS
        return np.repeat(differs, sizes, axis=0), np.repeat(lost, sizes)


def _through(
    ours: np.ndarray, theirs: np.ndarray, responses: list[FilterResponse]
) -> tuple[np.ndarray, np.ndarray]:
    def through(values: np.ndarray, kernels: list[np.ndarray]) -> np.ndarray:
        steps = np.diff(values[:-1], axis=0).T.astype(np.float32, order="C")
        return signal.fftconvolve(steps, np.array(kernels, np.float32), mode="valid", axes=1).T

    return (
        through(ours, [response.our_kernel for response in responses]),
        through(theirs, [response.their_kernel for response in responses]),
    )
