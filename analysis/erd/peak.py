"""The peak of event-related desynchronisation (Fu et al. 2006), and two checks on it.

The paper picks the electrode, the frequency and the moment on the trials that it then measures,
which finds ERD in noise. `cross_validate` measures on trials that had no say in the choice, and
`desynchronisation_p_value` allows for the search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.erd.power import Floats, band_power, erd_percent, periodogram
from analysis.sensitivity import POWER_Z
from rig.errors import CortirigError

FEWEST_TRIALS = 6  # with 5, even a perfect effect is found once in 32 draws by chance
FREQUENCY_STEP_HZ = 0.1


@dataclass(frozen=True)
class Intervals:
    """Epochs that each hold one rest or active interval, with a margin for the filter to settle.

    Attributes:
        epochs: (trials, electrodes, samples), in volts.
        inside: The samples of the interval itself, without the margins.
    """

    epochs: Floats
    inside: slice

    @property
    def data(self) -> Floats:
        """The epochs without their margins."""
        return self.epochs[..., self.inside]


@dataclass(frozen=True)
class Peak:
    """Where, at what frequency and when power fell most."""

    electrode: int
    frequency_hz: float
    sample: int
    """Counted from the start of the active epoch."""
    erd_percent: float
    mean_erd_percent: float
    """Over the whole active interval."""
    curve_percent: Floats
    """ERD at every sample of the active epoch."""


def search_frequencies(band_hz: tuple[float, float]) -> Floats:
    """Return the frequencies at which the band is searched, 0.1 Hz apart."""
    steps = int((band_hz[1] - band_hz[0]) / FREQUENCY_STEP_HZ + 1e-9)
    return np.round(band_hz[0] + FREQUENCY_STEP_HZ * np.arange(steps + 1.0), 6).astype(float)


def find_peak(
    rest: Intervals,
    active: Intervals,
    rate: float,
    band_hz: tuple[float, float] = (8.0, 12.0),
    half_width_hz: float = 1.0,
) -> Peak | None:
    """Find the peak ERD by the paper's procedure.

    The electrode is the one with the largest fall in the band's power, and the frequency the one
    with the largest fall there. The peak is the largest ERD, within the active interval, of
    trial-averaged power at that frequency +- `half_width_hz`.

    Args:
        rest: The rest intervals.
        active: The movement intervals.
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band to search.
        half_width_hz: Half the width of the narrow band around each frequency.

    Returns:
        The peak, or None if the power in the band fell at no electrode.
    """
    search = _Search(rest, active, rate, band_hz, half_width_hz)
    peak, fell = search.peak(slice(None), slice(None))
    return peak if fell else None


def cross_validate(
    rest: Intervals,
    active: Intervals,
    rate: float,
    band_hz: tuple[float, float] = (8.0, 12.0),
    half_width_hz: float = 1.0,
    folds: int = 3,
    repeats: int = 20,
    seed: int = 0,
) -> float:
    """Measure ERD at an electrode, frequency and time that were chosen on other trials.

    Each fold is measured at the point that `find_peak` finds in the other folds. The held-out
    powers are pooled before the ratio is taken. In noise the result varies around zero, half as
    much as after a single split into ten folds.

    Args:
        rest: The rest intervals.
        active: The movement intervals.
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band to search.
        half_width_hz: Half the width of the narrow band around each frequency.
        folds: The number of folds.
        repeats: How many times the trials are randomly split into folds.
        seed: The seed of the random number generator.

    Returns:
        The ERD in %. It is positive if the power falls.
    """
    search = _Search(rest, active, rate, band_hz, half_width_hz)
    folds = min(folds, len(rest.epochs), len(active.epochs))
    rng = np.random.default_rng(seed)
    rest_power = active_power = 0.0
    for _ in range(repeats):
        rest_fold = active_fold = rng.permutation(len(rest.epochs)) % folds
        if len(active.epochs) != len(rest.epochs):  # a pair is held out together
            active_fold = rng.permutation(len(active.epochs)) % folds
        for fold in range(folds):
            peak, _ = search.peak(rest_fold != fold, active_fold != fold)
            at_rest, moving = search.power(peak.electrode, peak.frequency_hz)
            rest_power += at_rest[rest_fold == fold].mean()
            active_power += moving[active_fold == fold, peak.sample].mean()
    return float(erd_percent(rest_power, active_power))


def desynchronisation_p_value(
    rest: Intervals,
    active: Intervals,
    rate: float,
    band_hz: tuple[float, float] = (8.0, 12.0),
    half_width_hz: float = 1.0,
    *,
    paired: bool = True,
    permutations: int = 4999,
    seed: int = 0,
) -> float:
    """Test whether the power falls at any electrode and frequency of the band.

    The statistic is the largest t of log power, over the electrodes and over narrow bands centred
    every 0.5 Hz.

    Args:
        rest: The rest intervals.
        active: The movement intervals.
        rate: The sampling rate in Hz.
        band_hz: The lower and upper edge of the band to search.
        half_width_hz: Half the width of the narrow band around each frequency.
        paired: Whether each trial has both intervals. If so, the null distribution comes from
            swapping rest and active within trials. Otherwise it comes from shuffling all labels.
        permutations: The number of permutations.
        seed: The seed of the random number generator.

    Returns:
        The p value, corrected for the search.
    """
    search = rest, active, rate, band_hz, half_width_hz
    return desynchronisation_test(*search, paired=paired, permutations=permutations, seed=seed)[0]


def desynchronisation_test(
    rest: Intervals,
    active: Intervals,
    rate: float,
    band_hz: tuple[float, float],
    half_width_hz: float,
    *,
    paired: bool,
    permutations: int,
    seed: int,
    alpha: float = 0.05,
) -> tuple[float, float]:
    """Return `desynchronisation_p_value`, and the ERD % at one electrode that has 80 % power."""
    _check(rest, active, rate, band_hz, half_width_hz)
    frequencies = search_frequencies((band_hz[0] - half_width_hz, band_hz[1] + half_width_hz))
    centres = search_frequencies(band_hz)[::5]
    narrow = np.abs(frequencies[:, None] - centres) <= half_width_hz + 1e-9
    at_rest, moving = (
        np.log(periodogram(part.data, rate, frequencies) @ narrow).reshape(len(part.epochs), -1)
        for part in (rest, active)
    )
    rng = np.random.default_rng(seed)
    if paired:
        if len(at_rest) != len(moving):
            raise CortirigError(
                f"There are {len(at_rest)} rest and {len(moving)} active intervals, so they "
                "cannot be pairs. Pass paired=False."
            )
        values = at_rest - moving
        signs = rng.choice([-1.0, 1.0], (permutations + 1, len(values)))
        signs[0] = 1
    else:
        values = np.concatenate([at_rest, moving])
        values -= values.mean(axis=0)
        labels = np.repeat([1.0, -1.0], [len(at_rest), len(moving)])
        signs = np.vstack([labels, rng.permuted(np.tile(labels, (permutations, 1)), axis=1)])
    # Relabelling leaves each column's sum of squares alone, so this ranks the draws as t does.
    size = np.linalg.norm(values, axis=0)
    largest = (signs @ (values / np.where(size > 0, size, np.inf))).max(axis=1)
    count, signs = len(values), signs[0]
    groups = [values[signs == sign] for sign in set(signs)]
    freedom = count - len(groups)
    deviation = np.median(np.sqrt(sum(len(one) * one.var(axis=0) for one in groups) / freedom))
    # The statistic is a cosine times the length of the labels, and t follows from that cosine.
    length = np.linalg.norm(signs if paired else signs - signs.mean())
    cosine = min(np.quantile(largest, 1 - alpha) / length, 1 - 1e-9)
    critical_t = cosine * np.sqrt(freedom / (1 - cosine**2))
    needed_t = critical_t + POWER_Z * np.sqrt(1 + critical_t**2 / (2 * freedom))
    fall = needed_t * deviation * np.sqrt(sum(1 / len(one) for one in groups))
    return float(np.mean(largest >= largest[0] - 1e-9)), float(-100 * np.expm1(-fall))


class _Search:
    """Each trial's spectrum and band power, computed once for any number of subsets of trials."""

    def __init__(
        self,
        rest: Intervals,
        active: Intervals,
        rate: float,
        band_hz: tuple[float, float],
        half_width_hz: float,
    ) -> None:
        _check(rest, active, rate, band_hz, half_width_hz)
        self._rest, self._active = rest, active
        self._rate, self._half_width_hz = rate, half_width_hz
        self._frequencies = search_frequencies(band_hz)
        self._rest_spectra = periodogram(rest.data, rate, self._frequencies)
        self._active_spectra = periodogram(active.data, rate, self._frequencies)
        self._powers: dict[tuple[int, float], tuple[Floats, Floats]] = {}

    def peak(
        self, rest_trials: slice | NDArray[np.bool_], active_trials: slice | NDArray[np.bool_]
    ) -> tuple[Peak, bool]:
        """Return the best candidate in these trials, and whether the band's power fell there."""
        fall = self._rest_spectra[rest_trials].mean(0) - self._active_spectra[active_trials].mean(0)
        electrode = int(fall.sum(axis=1).argmax())
        frequency_hz = float(self._frequencies[fall[electrode].argmax()])
        at_rest, moving = self.power(electrode, frequency_hz)
        curve = erd_percent(at_rest[rest_trials].mean(), moving[active_trials].mean(axis=0))
        samples = np.arange(len(curve))[self._active.inside]
        sample = int(samples[curve[samples].argmax()])
        peak = Peak(
            electrode,
            frequency_hz,
            sample,
            float(curve[sample]),
            float(curve[samples].mean()),
            curve,
        )
        return peak, bool(fall[electrode].sum() > 0)

    def power(self, electrode: int, frequency_hz: float) -> tuple[Floats, Floats]:
        """Return each rest interval's mean band power, and each active epoch's time course."""
        if (electrode, frequency_hz) not in self._powers:
            band = (frequency_hz - self._half_width_hz, frequency_hz + self._half_width_hz)
            at_rest = band_power(self._rest.epochs[:, electrode], self._rate, band)
            moving = band_power(self._active.epochs[:, electrode], self._rate, band)
            self._powers[electrode, frequency_hz] = at_rest[:, self._rest.inside].mean(-1), moving
        return self._powers[electrode, frequency_hz]


def _check(
    rest: Intervals,
    active: Intervals,
    rate: float,
    band_hz: tuple[float, float],
    half_width_hz: float,
) -> None:
    if not 0 < band_hz[0] - half_width_hz < band_hz[1] + half_width_hz < rate / 2:
        raise CortirigError(
            f"The band {band_hz[0]:g}-{band_hz[1]:g} Hz, widened by {half_width_hz:g} Hz, does not "
            f"lie between 0 and {rate / 2:g} Hz, half the sampling rate. Choose a band that does."
        )
    for name, part in (("rest", rest), ("active", active)):
        if part.epochs.ndim != 3 or part.epochs.shape[1] != rest.epochs.shape[1]:
            raise CortirigError(
                f"The {name} epochs have shape {part.epochs.shape}. Give (trials, electrodes, "
                "samples), with the same electrodes at rest and when active."
            )
        if len(part.epochs) < FEWEST_TRIALS:
            raise CortirigError(
                f"ERD needs at least {FEWEST_TRIALS} {name} intervals, but there are "
                f"{len(part.epochs)}."
            )
        if not (np.isfinite(part.epochs).all() and np.ptp(part.data, axis=-1).all()):
            raise CortirigError(
                f"An electrode is flat or not finite in one of the {name} intervals. Leave that "
                "electrode or trial out."
            )
