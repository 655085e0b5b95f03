"""Multi-phase locking value (M-PLV) and the corticomuscular delay (Parmar et al. 2024)."""

from analysis.mplv.delay import DelayEstimate, estimate_delays
from analysis.mplv.estimate import chance_level, multi_phase_locking, published_threshold

__all__ = [
    "DelayEstimate",
    "chance_level",
    "estimate_delays",
    "multi_phase_locking",
    "published_threshold",
]
