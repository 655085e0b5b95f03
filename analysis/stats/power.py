"""How many participants a study needs."""

import math
from typing import Literal, get_args

import numpy as np
from scipy import optimize, stats

from analysis.stats.result import CannotTestError
from rig.errors import ConfigError, suggest

Design = Literal["groups", "paired", "interaction", "correlation"]
DESIGNS: tuple[Design, ...] = get_args(Design)


def sample_size(
    effect_size: float,
    power: float = 0.8,
    alpha: float = 0.05,
    *,
    design: str = "groups",
    correlation: float | None = None,
    dropout: float = 0.0,
) -> int:
    """How many participants to enrol for a two-sided test: per group, if there are two.

    Args:
        effect_size: for the design "groups", the difference in SDs of the measure. For "paired",
            the mean change in SDs of the change. For "interaction", the difference between two
            groups' changes, in SDs of the change. For "correlation", Pearson's r.
        power: the chance of finding that effect.
        alpha: the significance level.
        design: "groups", "paired", "interaction" or "correlation".
        correlation: between a person's two values. With it, the effect of a "paired" or
            "interaction" design is in SDs of the measure itself.
        dropout: the fraction of those enrolled who will give no complete data.
    """
    if design not in DESIGNS:
        raise ConfigError(f"There is no design {design!r}. {suggest(design, DESIGNS)}")
    if not 0 <= dropout < 1:
        raise ConfigError(f"A dropout of {dropout:g} is not a fraction. For 20 %, give 0.2.")
    if correlation is not None:
        if design not in ("paired", "interaction") or not -1 < correlation < 1:
            raise ConfigError(
                "The correlation between visits goes with a paired or interaction design, and "
                "must lie between -1 and 1."
            )
        effect_size /= math.sqrt(2 * (1 - correlation))
    largest = 1 if design == "correlation" else math.inf
    if not 1e-3 <= abs(effect_size) < largest or not 0 < alpha < power < 1:
        effect = f"r = {effect_size:g}" if largest == 1 else f"an effect of {effect_size:g} SD"
        raise CannotTestError(
            f"No sample size exists for {effect}, a power of {power:g} and α = {alpha:g}. Give an "
            f"effect other than 0{', between -1 and 1' * (largest == 1)}, and a power between α "
            "and 1."
        )

    def shortfall(n: float) -> float:
        return power - _power(design, abs(effect_size), n, alpha)

    fewest = 4 if design == "correlation" else 2
    normal = 2 * ((stats.norm.isf(alpha / 2) + stats.norm.ppf(power)) / effect_size) ** 2
    needed = fewest
    if shortfall(fewest) > 0:
        needed = math.ceil(optimize.brentq(shortfall, fewest, 2 * normal + 50))
    return math.ceil(round(needed / (1 - dropout), 9))


def _power(design: str, effect: float, n: float, alpha: float) -> float:
    if design == "correlation":  # by Fisher's z, with its bias in small samples
        t = stats.t.isf(alpha / 2, n - 2)
        critical, z = math.asinh(t / math.sqrt(n - 2)), math.atanh(effect) + effect / (2 * n - 2)
        return float(stats.norm.sf((critical + np.array([-z, z])) * math.sqrt(n - 3)).sum())
    groups = 1 if design == "paired" else 2
    df, shift = groups * (n - 1), effect * math.sqrt(n / groups)
    return float(np.nansum(stats.nct.sf(stats.t.isf(alpha / 2, df), df, [shift, -shift])))
