"""How large an effect a test could have found. A result that is not significant says so."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

POWER = 0.8
POWER_Z = float(stats.norm.ppf(POWER))
_NEARLY_ONE = 0.999


@dataclass(frozen=True)
class Detectable:
    """The smallest true effect that a test would find in 80 % of recordings like this one.

    Attributes:
        value: None if no possible effect is that large.
        words: what it is, with {} for the value, such as "a coherence of {} at one frequency".
        unit: `%` or nothing.
    """

    value: float | None
    words: str
    unit: str = ""

    @property
    def sentence(self) -> str:
        """To follow a verdict."""
        if self.value is None:
            return " There are too few data to find even a strong effect."
        size = f"{self.value:.0f} %" if self.unit == "%" else f"{self.value:.2g}"
        return (
            f" These data would have shown {self.words.format(size)} with {100 * POWER:g} % "
            "probability, and a weaker one may have been missed."
        )

    @property
    def values(self) -> dict[str, Any]:
        """For results.json."""
        if self.value is None:
            return {"detectable": None}
        text = self.words.format(f"{self.value:.3g} {self.unit}".strip())
        return {"detectable": {"value": self.value, "power": POWER, "text": text}}


def coherence_power(coherence: float, segments: float, limit: float) -> float:
    """The probability that an estimate from independent segments exceeds `limit`.

    It is exact: the estimate's distribution is a negative binomial mixture of beta distributions.
    """
    mixture = stats.nbinom(segments, 1 - coherence)
    terms = np.arange(mixture.ppf(1e-9), mixture.ppf(1 - 1e-9) + 1)
    return float(mixture.pmf(terms) @ stats.beta.sf(limit, terms + 1, segments - 1))


def detectable_coherence(segments: float, limit: float) -> Detectable:
    """For a test of each frequency against `limit`, which allows for the search."""

    def shortfall(coherence: float) -> float:
        return coherence_power(coherence, segments, limit) - POWER

    top = min(_NEARLY_ONE, 10 * limit + 10 / segments)
    # Near 1 the mixture has a million terms, so a lower bracket is tried first.
    if segments > 1 and shortfall(lower := min(top, (1 + limit) / 2)) > 0:
        top = lower
    is_possible = segments > 1 and shortfall(top) > 0
    value = float(optimize.brentq(shortfall, 1e-12, top, rtol=1e-4)) if is_possible else None
    return Detectable(value, "a coherence of {} at one frequency")


def detectable_length(noise: float, threshold: float) -> float:
    """The true length of a mean phasor whose parts each have the standard error `noise`."""
    ratio = threshold / noise
    return noise * float(optimize.brentq(lambda b: stats.rice.sf(ratio, b) - POWER, 0, ratio + 2))


def possible(value: float) -> float | None:
    """For a quantity that cannot exceed 1."""
    return value if math.isfinite(value) and value < 1 else None
