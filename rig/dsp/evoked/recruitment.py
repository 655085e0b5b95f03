"""How responses grow with the stimulus: the threshold, and the recruitment curve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

LEAST_INTENSITIES = 5
"""For a curve, which has four parameters."""
LEAST_RESPONSES = 5
"""The threshold rule asks for 5 responses in 10 stimuli."""
_PLATEAU_SHARE = 0.9


@dataclass(frozen=True)
class RecruitmentCurve:
    """low + (high − low) / (1 + exp((midpoint − intensity) / width))."""

    low_v: float
    high_v: float
    midpoint: float
    width: float
    has_plateau: bool
    """Whether the two highest intensities reach it. If not, the parameters are extrapolated."""

    def __call__(self, intensities: ArrayLike) -> NDArray[np.float64]:
        share = 0.5 + 0.5 * np.tanh((np.asarray(intensities) - self.midpoint) / (2 * self.width))
        return self.low_v + (self.high_v - self.low_v) * share

    @property
    def steepest_v(self) -> float:
        """The slope at the midpoint, in volts for each unit of intensity."""
        return (self.high_v - self.low_v) / (4 * self.width)


def motor_threshold(intensities: NDArray[np.float64], responses: NDArray[np.bool_]) -> float | None:
    """The lowest intensity at which at least half of the stimuli, and five, gave a response."""
    for intensity in np.unique(intensities):
        here = responses[intensities == intensity]
        if here.sum() >= max(LEAST_RESPONSES, len(here) / 2):
            return float(intensity)
    return None


def fit_recruitment(
    intensities: NDArray[np.float64], amplitudes_v: NDArray[np.float64]
) -> RecruitmentCurve | None:
    """Fit the logarithms of the amplitudes, whose scatter grows with their size.

    Both arrays have one value for each sweep. Returns None with too few different intensities.
    """
    from scipy.optimize import least_squares

    levels = np.unique(intensities)
    if len(levels) < LEAST_INTENSITIES:
        return None
    logs, span = np.log(np.maximum(amplitudes_v, 1e-7)), float(np.ptp(levels))

    def curve(values: NDArray[np.float64], has_plateau: bool = False) -> RecruitmentCurve:
        low_v, rise_v, width = np.exp(values[[0, 1, 3]]).tolist()
        return RecruitmentCurve(low_v, low_v + rise_v, float(values[2]), width, has_plateau)

    lower = [logs.min() - 2, logs.min() - 2, levels[0] - span, np.log(span / 200)]
    upper = [logs.max() + 1, logs.max() + 3, levels[-1] + span, np.log(span)]
    fits = [
        least_squares(
            lambda values: np.log(curve(values)(intensities)) - logs,
            [logs.min(), logs.max(), midpoint, np.log(span / 10)],
            bounds=(lower, upper),
        )
        for midpoint in np.quantile(levels, [0.25, 0.5, 0.75])
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    found = curve(best)
    return curve(best, bool(found(levels[-2]) >= _PLATEAU_SHARE * found.high_v))
