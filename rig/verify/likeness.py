"""Whether two traces are one signal: to the rounding, or but for a filter. Arrays only."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

SAME_SIGNAL = 0.02
"""The share of a trace's power that may be unexplained, at its typical frequency."""

_ABOVE_ROUNDING = 100
_FLOAT32 = 2.0**-23


@dataclass(frozen=True)
class Line:
    """theirs = gain × ours + offset, within `tolerance` + `doubt` × |ours − centre|."""

    gain: float
    offset: float
    tolerance: float
    doubt: float
    centre: float
    is_faint: bool
    """The signal is no larger than the rounding, so agreeing proves nothing."""


@dataclass(frozen=True)
class FilterResponse:
    """The vendor's trace is ours through a filter."""

    gain: float
    """In the pass band, with its sign."""
    highpass_hz: float | None
    """0 for one too slow to measure."""
    lowpass_hz: float | None
    notch_hz: float | None
    ours_is_narrower: bool
    our_kernel: np.ndarray
    their_kernel: np.ndarray
    """Applied to the traces' differences, these give the same signal, of about unit power."""
    unexplained: float

    @property
    def is_filter(self) -> bool:
        edges = (self.highpass_hz, self.lowpass_hz, self.notch_hz)
        return self.ours_is_narrower or any(edge is not None for edge in edges)


def rounding_step(values: np.ndarray, stated: float) -> float:
    """The step of a trace's values. Floats often hold the counts of a coarser converter."""
    levels = np.unique(values)
    seen = float(np.diff(levels).min()) if len(levels) >= 8 else 0.0
    return max(stated, seen, _FLOAT32 * float(np.abs(levels).max()))


def fit_line(ours: np.ndarray, theirs: np.ndarray, steps: tuple[float, float]) -> Line | None:
    """None unless nine samples in ten lie on one line, to within the two rounding `steps`."""
    theirs = _as_if_rounded(ours, theirs, steps[1])
    kept = np.ones(len(ours), bool)
    centre = float(np.median(ours))
    for _ in range(3):
        x, y = ours[kept] - ours[kept].mean(), theirs[kept] - theirs[kept].mean()
        is_faint = x.std() <= 2 * steps[0] or y.std() <= 2 * steps[1]
        gain = 1.0 if is_faint else float(x @ y / (x @ x))
        errors = theirs - gain * ours
        offset = float(np.median(errors))
        errors = np.abs(errors - offset)
        kept = errors <= np.quantile(errors, 0.9) * 2
        if kept.all():
            break
    tolerance = 1.01 * (abs(gain) * steps[0] + steps[1])
    if np.mean(errors <= tolerance) < 0.9 or (not is_faint and abs(gain) * x.std() < tolerance):
        return None
    if np.quantile(errors, 0.9) < 0.02 * tolerance and np.mean(np.diff(ours) != 0) > 0.2:
        # Both files hold the same counts, so even one count tells, however small the signal.
        tolerance, is_faint = tolerance / 4, False
    # Rounding errors need not average out, so the gain is trusted only as far as they allow.
    doubt = 0.01 if is_faint else 0.25 * tolerance / float(x.std())
    return Line(gain, offset, tolerance, doubt + _FLOAT32 * abs(gain), centre, bool(is_faint))


def _as_if_rounded(ours: np.ndarray, theirs: np.ndarray, step: float) -> np.ndarray:
    """Some writers cut towards zero, which would pass for a smaller gain."""
    if not theirs.min() < 0 < theirs.max() or not np.ptp(ours):
        return theirs
    x, restored = ours - ours.mean(), theirs + step / 2 * np.sign(theirs)
    return min(theirs, restored, key=lambda y: float(np.var(y - (x @ y) / (x @ x) * x)))


class Spectra:
    """Short spectra of the differences of samples × channels, and where they beat the rounding."""

    def __init__(self, values: np.ndarray, steps: np.ndarray, rate: float, top: float) -> None:
        self.values, self.rate = values, rate
        self.length = 2 ** int(np.log2(max(min(1.5 * rate, len(values) / 5), 16)))
        self.cycles, _, self.pieces = signal.spectrogram(
            np.diff(values, axis=0).T,
            window="hann",
            nperseg=self.length,
            noverlap=self.length // 2,
            mode="complex",
        )
        self.power = np.mean(np.abs(self.pieces) ** 2, axis=-1) + 1e-60
        rounding = np.outer(steps**2 / 12, (2 * np.sin(np.pi * self.cycles)) ** 2)
        self.in_range = (self.cycles > 0) & (self.cycles <= top)
        self.clear = (self.power > _ABOVE_ROUNDING * rounding + 1e-50) & self.in_range
        # Filters are laid out in octaves, so a pass band is a good share of these.
        self.probes = np.unique(np.geomspace(2, top * self.length, 60).astype(int))


def unexplained(ours: Spectra, theirs: Spectra, column: int) -> np.ndarray:
    """For each of our channels, the share of one of the vendor's that no filter of it explains."""
    at = ours.probes
    cross = np.mean(ours.pieces[:, at].conj() * theirs.pieces[column, at], axis=-1)
    incoherence = 1 - np.abs(cross) ** 2 / (ours.power[:, at] * theirs.power[column, at])
    levels = np.sqrt(theirs.power[column, at] / ours.power[:, at])
    shares = np.ones(len(levels))
    for row, clear in enumerate(ours.clear[:, at] & theirs.clear[column, at]):
        if np.count_nonzero(incoherence[row, clear] < SAME_SIGNAL) >= 2:
            passed = np.abs(np.log2(levels[row, clear] / _plateau(levels[row, clear]))) < 1
            if passed.sum() >= 3:
                shares[row] = max(np.median(incoherence[row, clear][passed]), 0.0)
    return shares


def fit_response(ours: Spectra, row: int, theirs: Spectra, column: int) -> FilterResponse:
    """For two channels that leave little `unexplained`."""
    x_power, y_power, at = ours.power[row], theirs.power[column], ours.probes
    response = np.mean(ours.pieces[row].conj() * theirs.pieces[column], axis=-1) / x_power
    levels, clear = np.sqrt(y_power / x_power), ours.clear[row] & theirs.clear[column]
    size = _plateau(levels[at][clear[at]])
    coherent = np.abs(response) ** 2 > 0.9 * levels**2
    passed = clear & coherent & (np.abs(np.log2(levels / size)) < 1.5)
    impulse = fft.irfft(np.where(passed, response, 0))
    gain = size * (1 if impulse.max() >= -impulse.min() else -1)

    weights = np.where(passed, 1 / np.sqrt(y_power), 0.0)
    narrowed = ndimage.minimum_filter1d(weights, 5)  # the taper spreads each bin to its neighbours
    weights = narrowed if np.count_nonzero(narrowed) >= 4 else weights
    taper = signal.get_window("hann", ours.length)
    kernels = [
        (np.roll(fft.irfft(gains), ours.length // 2) * taper)[1:]
        for gains in (weights * response, weights)
    ]
    x, y = (
        signal.oaconvolve(np.diff(values), kernel, mode="valid")
        for values, kernel in zip(
            (ours.values[:, row], theirs.values[:, column]), kernels, strict=True
        )
    )
    spread = float(y.std()) or 1.0

    hz, relative = ours.cycles * ours.rate, levels / size
    errors = np.mean(np.abs(theirs.pieces[column] / gain - ours.pieces[row]) ** 2, -1) / x_power
    inner = hz[passed & (np.abs(relative - 1) < 0.1)]
    middle_hz = float(np.sqrt(inner[0] * inner[-1])) if len(inner) else hz[len(hz) // 4]
    cut = ours.clear[row] & (relative < 0.5**0.5)
    open_hz = hz[clear & ~cut]
    highpass_hz = float(open_hz[0]) if cut[1] and len(open_hz) else None
    if highpass_hz is None and errors[1] > 10 * np.median(errors[at]) and errors[1] > errors[3]:
        highpass_hz = 0.0
    upper = ours.clear[row] & (hz > middle_hz)
    is_closed = upper.any() and np.median(relative[upper][-max(upper.sum() // 10, 1) :]) < 0.85
    falls = ndimage.median_filter(relative, min(15, len(hz) // 4 * 2 + 1)) < 0.5**0.5
    lowpass_hz = float(hz[upper & falls][0] if (upper & falls).any() else hz[upper][-1:].sum())
    notches = [mains for mains in (50.0, 60.0) if _has_dip(hz, relative, mains)]
    return FilterResponse(
        gain=gain,
        highpass_hz=highpass_hz,
        lowpass_hz=lowpass_hz if is_closed else None,
        notch_hz=min(notches, key=lambda mains: np.interp(mains, hz, relative))
        if notches
        else None,
        ours_is_narrower=bool(np.mean(relative[at][theirs.clear[column, at]] > 2) > 0.05),
        our_kernel=kernels[0] / spread,
        their_kernel=kernels[1] / spread,
        unexplained=float(np.mean((x - y) ** 2)) / spread**2,
    )


def _plateau(levels: np.ndarray) -> float:
    """The level that most frequencies share."""
    near = np.abs(np.log(levels[:, None] / levels)) < 0.04
    return float(np.quantile(levels[near[near.sum(axis=1).argmax()]], 0.75))


def _has_dip(hz: np.ndarray, relative: np.ndarray, mains_hz: float) -> bool:
    apart = (hz - mains_hz) / max(hz[1], 2.0)
    sides = [relative[(sign * apart > 2) & (sign * apart < 5)] for sign in (-1, 1)]
    if not all(map(len, sides)):
        return False
    return bool(relative[np.abs(apart) <= 1].min() < 0.85 * min(side.max() for side in sides))
