"""Whether there is a response: compare the windows after stimuli with stimulus-free ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rig.dsp.evoked.sweep import SMALLEST_RESPONSE_V, SweepMeasures

DRAWS = 9999


def responding(
    sweeps: Sequence[SweepMeasures], smallest_v: float = SMALLEST_RESPONSE_V, alpha: float = 0.05
) -> NDArray[np.bool_]:
    """Which of one muscle's sweeps have a response.

    A response is at least `smallest_v` peak to peak. Relative to its background, it is also larger
    than all but a fraction `alpha` of the stimulus-free windows of all the sweeps.
    """
    if not sweeps:
        return np.zeros(0, bool)
    chance = np.sort(np.concatenate([sweep.ratios[1:] for sweep in sweeps]))
    limit = chance[min(int(np.ceil((1 - alpha) * (len(chance) + 1))), len(chance)) - 1]
    return np.array([one.sizes_v[0] >= smallest_v and one.ratios[0] > limit for one in sweeps])


def presence_p_value(
    sweeps: Sequence[SweepMeasures],
    random: np.random.Generator,
    smallest_v: float = SMALLEST_RESPONSE_V,
) -> float:
    """A permutation test of whether stimuli are followed by responses of at least `smallest_v`.

    A window scores the logarithm of its size, or 0 if it is smaller than `smallest_v`. The sum over
    the windows after the stimuli is compared with sums in which each sweep gives one of its windows
    at random. The same is done with the sizes relative to their background, and the larger p is
    returned. Either alone can mislead: the first if stimuli come as an effort grows, the second if
    they are given at quiet moments.
    """
    observed, drawn = np.zeros((2, 1)), np.zeros((2, DRAWS))
    for sweep in sweeps:
        scores = np.log1p([1e6 * sweep.sizes_v, sweep.ratios]) * (sweep.sizes_v >= smallest_v)
        observed += scores[:, :1]
        drawn += scores[:, random.integers(len(sweep.ratios), size=DRAWS)]
    return float((1 + np.count_nonzero(drawn >= observed, axis=1).max()) / (1 + DRAWS))


def smallest_p_value(sweeps: Sequence[SweepMeasures]) -> float:
    """The lowest p that these sweeps could give. A few sweeps can prove nothing."""
    return float(np.prod([1 / len(sweep.ratios) for sweep in sweeps]))
