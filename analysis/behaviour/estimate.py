"""Steadiness of a force and smoothness of a movement. Arrays in, numbers out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rig.errors import CortirigError

# The values with which Balasubramanian and colleagues published SPARC in 2015.
_SPARC_PADDING, _SPARC_HIGHEST_HZ, _SPARC_THRESHOLD = 4, 10.0, 0.05
AT_REST = 0.05
"""A movement begins and ends at this share of its peak speed."""
PEAK_PROMINENCE = 0.1
"""A speed peak counts if it stands out by this share of the highest one."""


def force_cv(force: ArrayLike) -> float:
    """Return the coefficient of variation of a steady force or torque.

    Args:
        force: (samples,), evenly spaced, in any unit, with the resting value subtracted.

    Returns:
        The SD about a fitted straight line, divided by the mean. NaN unless the mean is positive.
    """
    values = np.asarray(force, dtype=float)
    if len(values) < 3 or not values.mean() > 0:
        return math.nan
    places = np.linspace(-1, 1, len(values))
    trend = np.polyval(np.polyfit(places, values, 1), places)
    return float(np.std(values - trend) / values.mean())


def sparc(speed: ArrayLike, rate_hz: float) -> float:
    """Return the spectral arc length of one movement.

    Args:
        speed: (samples,), from the movement's start to its end, in any unit.
        rate_hz: the sampling rate.

    Returns:
        A negative number without a unit. A smooth reach gives about -1.4, and a less smooth one
        gives less. NaN if nothing moved.
    """
    values = np.asarray(speed, dtype=float)
    if values.ndim != 1 or len(values) < 2 or not rate_hz > 0:
        raise CortirigError("SPARC needs one row of at least two speeds, and a positive rate.")
    size = 2 ** (math.ceil(math.log2(len(values))) + _SPARC_PADDING)
    magnitude = np.abs(np.fft.rfft(values, size))
    if not magnitude.max() > 0:
        return math.nan
    magnitude = (magnitude / magnitude.max())[
        np.fft.rfftfreq(size, 1 / rate_hz) <= _SPARC_HIGHEST_HZ
    ]
    above = np.flatnonzero(magnitude >= _SPARC_THRESHOLD)
    if len(above) < 2:
        return math.nan
    steps = np.diff(magnitude[above[0] : above[-1] + 1])
    return -float(np.hypot(1 / len(steps), steps).sum())


class Movement(NamedTuple):
    path_m: np.ndarray
    """(samples, 2), from its start to its end."""
    speed_m_s: np.ndarray
    rate_hz: float

    @property
    def speed_peaks(self) -> int:
        from scipy.signal import find_peaks

        prominence = PEAK_PROMINENCE * self.speed_m_s.max()
        return len(find_peaks(np.pad(self.speed_m_s, 1), prominence=prominence)[0])

    @property
    def path_ratio(self) -> float:
        """The length of the path, over the straight distance between its ends."""
        straight_m = math.dist(self.path_m[0], self.path_m[-1])
        travelled_m = np.hypot(*np.diff(self.path_m, axis=0).T).sum()
        return float(travelled_m / straight_m) if straight_m else math.nan


def find_movement(
    path_m: np.ndarray, rate_hz: float, onset: int, stop: int, lowpass_hz: float
) -> Movement:
    """The whole movement around the samples `onset` to `stop` of a path (samples, 2).

    A trial ends as the hand enters the target, while it is still moving. So the movement is
    followed outwards on both sides, to where the hand is at rest or, failing that, slowest.
    """
    from scipy.signal import butter, sosfiltfilt

    if lowpass_hz < rate_hz / 2:
        path_m = sosfiltfilt(butter(2, lowpass_hz, fs=rate_hz, output="sos"), path_m, axis=0)
    speed = np.hypot(*np.gradient(path_m, 1 / rate_hz, axis=0).T)
    resting = AT_REST * speed[onset : stop + 1].max()
    # A hand that fell short may have lain still for seconds before the trial timed out.
    stop = int(np.flatnonzero(speed[: stop + 1] >= 2 * resting)[-1])

    def until_rest(outwards: np.ndarray) -> int:
        return int(np.argmin(np.maximum(outwards, resting)))

    span = slice(onset - until_rest(speed[onset::-1]), stop + until_rest(speed[stop:]) + 1)
    return Movement(path_m[span], speed[span], rate_hz)
