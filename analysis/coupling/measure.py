"""Each muscle's filter, its test, and what the timing says of direction and delay."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

from analysis.coupling.declaration import Settings
from analysis.coupling.segments import Segments
from analysis.request import Request
from analysis.sensitivity import POWER_Z, Detectable, possible
from analysis.steps.chance import permutation_p
from rig.dsp.canonical import MOST_COMPONENTS, BandSearch, Real, SpatialFilter
from rig.dsp.direction import CouplingLags, Lag, coherency_terms, estimate_timing, smoothed
from rig.system.cores import spread

Direction = Literal["descending", "ascending", "both"]


DETECTABLE_WIDTH_HZ = 6.0
# Fitted to simulations of 4 to 64 electrodes. benchmarks/detectable.py measures the power again.
_COST_OF_TESTING, _COST_OF_A_COMPONENT = 2.7, 0.52


@dataclass(frozen=True, kw_only=True)
class MuscleCoupling:
    muscle: str
    p_value: float
    """Corrected for the number of muscles, and for a second test with levelled segments."""
    levelled: bool
    """Whether that test passed and scored higher, so that all below comes from its segments."""
    filter: SpatialFilter
    """From all segments. It serves the pattern, and no test."""
    correlation: Real
    """Of the filter's output with each electrode, in the band."""
    spectrum: Real
    """Squared coherence of the held-out segments."""
    chance: Real
    """Its mean without coupling."""
    peak: int
    timing: CouplingLags | None
    """None unless the test passed."""
    direction: Direction | None = None
    delay: Lag | None = None
    """Of the descending path."""


def measure(request: Request[Settings], data: Segments, muscles: list[str]) -> list[MuscleCoupling]:
    settings, hz, band = request.settings, data.frequencies_hz, data.searched
    max_lag_s = settings.max_delay_ms / 1000
    versions = [data, data.levelled] if data.levelled else [data]
    searches = [BandSearch(one.eeg[..., band], hz[band], max_lag_s) for one in versions]
    signs = request.rng().choice([-1.0, 1.0], (settings.surrogates, len(data.eeg)))

    def test(number: int) -> list[tuple[Real, Real]]:
        return [
            search.cross_validate(one.emg[:, number, band], data.folds, signs)
            for one, search in zip(versions, searches, strict=True)
        ]

    tests, stage = [], "Fitting and testing spatial filters"
    request.progress(stage, 0.0)
    for tested in spread(test, range(len(muscles))):
        tests.append(tested)
        request.progress(stage, len(tests) / len(muscles))
    # Muscles differ in the spread of their chance scores when their activity comes in bursts.
    scores = np.array([[own / np.sqrt(np.mean(own**2)) for own, _ in some] for some in tests])
    maxima = scores[..., 1:].max(axis=(0, 1))

    found = []
    for number, muscle in enumerate(muscles):
        p_values = [permutation_p(score, maxima) for score in scores[number, :, 0]]
        used = int(scores[number, :, 0].argmax()) if min(p_values) <= settings.alpha else 0
        p_value, search, (_, weights) = p_values[used], searches[used], tests[number][used]
        eeg, emg = versions[used].eeg, versions[used].emg[:, number]
        terms = coherency_terms(np.einsum("se,sef->sf", weights[data.folds], eeg), emg)
        spectrum, chance = np.abs(terms.sum(axis=0)) ** 2, np.sum(np.abs(terms) ** 2, axis=0)
        peak = int(np.flatnonzero(band)[smoothed(spectrum, hz, 1.5)[band].argmax()])
        timing, direction, delay = None, None, None
        if p_value <= settings.alpha:
            rng = request.rng(1)
            timing = estimate_timing(terms, hz, peak, max_lag_s, settings.bootstraps, rng)
            direction, delay = interpret(timing, settings.shortest_delay_ms / 1000, max_lag_s)
        fitted = search.fit(emg[:, band])
        found.append(
            MuscleCoupling(
                muscle=muscle,
                p_value=p_value,
                levelled=bool(used),
                filter=fitted,
                correlation=search.correlation(fitted),
                spectrum=spectrum,
                chance=chance,
                peak=peak,
                timing=timing,
                direction=direction,
                delay=delay,
            )
        )
    return found


def detectable(seconds: float, electrodes: int, alpha: float) -> Detectable:
    """For a source that the electrodes can isolate. Each weight that is fitted costs evidence."""
    needed = _COST_OF_TESTING * (stats.norm.isf(alpha) + POWER_Z) ** 2
    needed += _COST_OF_A_COMPONENT * min(electrodes, MOST_COMPONENTS)
    words = f"a coherence of about {{}} over {DETECTABLE_WIDTH_HZ:g} Hz"
    return Detectable(possible(needed / (seconds * DETECTABLE_WIDTH_HZ)), words)


def is_bounded(lag: Lag, max_lag_s: float) -> bool:
    """Whether the data say more of a lag than the limits of its search did."""
    return abs(lag.seconds) < 0.99 * max_lag_s and lag.high_s - lag.low_s <= max_lag_s / 2


def interpret(
    timing: CouplingLags, shortest_s: float, max_lag_s: float
) -> tuple[Direction | None, Lag | None]:
    """The direction, and the descending delay where it can be told from a net lag."""
    net = timing.net
    if timing.forward:
        plausible = timing.forward.seconds >= shortest_s and is_bounded(timing.forward, max_lag_s)
        return "both", timing.forward if plausible else None
    if abs(net.seconds) < shortest_s:
        # A weak one-way path can land here by chance, but then its interval is wide.
        return "both" if max(net.high_s, -net.low_s) < 2 * shortest_s else None, None
    if net.low_s > 0:
        return "descending", net if is_bounded(net, max_lag_s) else None
    return "ascending" if net.high_s < 0 else None, None
