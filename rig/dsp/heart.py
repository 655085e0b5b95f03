"""Find heartbeats in EMG and EEG that have no ECG lead beside them, and their mean shape.

A guess from one signal's peaks is refined by a filter matched to the mean beat. The result counts
as a heart only if it beats like one, evenly or not. MNE's and NeuroKit2's detectors cannot take
this place: they need an ECG lead, and return beats whether or not there is a heart.

Rows are electrodes first, then muscles. A "lead" is one muscle, or all electrodes together. The
limits were chosen on the people that `benchmarks/people.py` sets aside for that purpose.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal, special

from rig.dsp import filters, locked, spatial

Floats = NDArray[np.float64]

QRS_BAND_HZ = (7.0, 35.0)

_QRS_S = 0.08  # On each side of the R wave.
_SHORTEST_S, _LONGEST_S = 0.33, 1.6  # 180 and 38 beats a minute.
_BEFORE_S, _AFTER_S = 0.25, 0.48  # From the P wave to the end of the T wave.
_FEWEST_BEATS = 5
_HEIGHT_SD = 0.1  # From beat to beat, mostly with the breath.
_LEAST_HEIGHT = 0.55  # Of the mean beat: nearer to a beat than to none.
_ODDS_AGAINST = 20.0  # The QRS band has about this many independent moments for each beat.
_ROUNDS = 3
_UPSAMPLING = 16
_EAR_TO_EAR = (0.8, 0.4, 0.4)  # So distant a source gives the scalp an even slope.

# In standard deviations of the background. The highest peaks of plain noise reach about 3.
_VISIBLE_SD, _EVEN_SD, _UNEVEN_SD = 2.5, 3.5, 4.5
_LEAST_PROMINENCE_SD = 3.8
_LEAST_AGREEMENT_SD = 4.0  # A lead without a heart passes this in under 1 % of recordings.
_LEAST_VISIBLE_SHARE = 0.25
_EVEN_CHANGE, _EVEN_SHARE = 0.15, 0.6  # Most intervals differ by under 15 % from the last.
_MOST_RIVALS = 0.15  # Spikes at random times, at a heart's rate, have twice as many or more.
_MOST_HEIGHT_ERROR = 0.25


@dataclass(frozen=True)
class Beats:
    """Peaks that may be heartbeats."""

    at: Floats
    """In samples, with fractions."""
    heights: Floats
    """The expected height, as a share of the mean beat. It is near 0 for a doubtful peak."""


@dataclass(frozen=True)
class BeatFinder:
    """A filter that is matched to one heart."""

    rate_hz: float
    leads: Floats
    """(leads, rows): muscles, and the mixture of electrodes that shows the heart best."""
    shapes: Floats
    """(leads, time): the mean QRS complex."""

    def find(self, qrs: Floats) -> Beats:
        """The beats in (rows, time), which has passed `QRS_BAND_HZ`."""
        return self._beats(*self._match(qrs))

    def finds_a_heart(self, qrs: Floats) -> bool:
        """Whether the beats have a heart's rate, and are either even or unmistakable.

        Only the time in which a beat would show is judged, since an effort can drown the heart.
        """
        height, precision = self._match(qrs)
        visible = precision > _VISIBLE_SD**2
        beats = self._beats(height, precision)
        at = np.rint(beats.at).astype(int)
        at = at[visible[at]]
        if len(at) < _FEWEST_BEATS or visible.mean() < _LEAST_VISIBLE_SHARE:
            return False
        if visible.sum() / self.rate_hz / (len(at) + 1) > _LONGEST_S:
            return False
        clarity = np.median(height[at] * np.sqrt(precision[at]))
        intervals = np.diff(at)
        even = np.mean(np.abs(np.diff(intervals)) < _EVEN_CHANGE * np.median(intervals))
        # Whatever its rhythm, a heart cannot beat twice in a moment, and its beats are alike.
        peaks = signal.find_peaks(height, _LEAST_HEIGHT, distance=1.5 * _QRS_S * self.rate_hz)[0]
        rivals = np.setdiff1d(peaks[visible[peaks]], at)
        rivals = rivals[height[rivals] * np.sqrt(precision[rivals]) > _EVEN_SD]
        unmistakable = (
            clarity > _UNEVEN_SD
            and len(rivals) <= _MOST_RIVALS * len(at)
            and np.median(np.abs(height[at] - 1)) < _MOST_HEIGHT_ERROR
        )
        if not (unmistakable or (even >= _EVEN_SHARE and clarity > _EVEN_SD)):
            return False
        return self._prominence(qrs, beats, at) > _LEAST_PROMINENCE_SD

    def _match(self, qrs: Floats) -> tuple[Floats, Floats]:
        """At each sample, the height that a beat there would have, and 1 / its variance."""
        fits = self._fits(self.leads @ qrs)
        # A muscle is the best lead at rest and may be the worst in an effort.
        trust = 1 / _local_variance(fits, self.rate_hz)
        precision = trust.sum(axis=0)
        return np.sum(trust * fits, axis=0) / precision, precision

    def _beats(self, height: Floats, precision: Floats) -> Beats:
        at = signal.find_peaks(height, _LEAST_HEIGHT, distance=_SHORTEST_S * self.rate_hz)[0]
        before, top, after = height[at - 1], height[at], height[at + 1]
        shift = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-12)
        top = np.minimum(top, 2)
        share = _HEIGHT_SD**2 / (_HEIGHT_SD**2 + 1 / precision[at])
        # A beat subtracted at a muscle's own peak would copy that muscle's timing into the EEG.
        is_real = special.expit(precision[at] * (top - 0.5) - np.log(_ODDS_AGAINST))
        return Beats(at + shift, is_real * (1 + share * (top - 1)))

    def _fits(self, leads: Floats) -> Floats:
        energy = np.sum(self.shapes**2, axis=1, keepdims=True)
        return signal.oaconvolve(leads, self.shapes[:, ::-1], "same", axes=1) / energy

    def _prominence(self, qrs: Floats, beats: Beats, at: NDArray[np.intp]) -> float:
        """How far the mean beat stands out of what it leaves around the beats `at`, in SD.

        The largest peak of each burst of a muscle is as even as the movement, and as far above
        the rest between bursts, but it is no larger than the peaks beside it.
        """
        half = self.shapes.shape[1] // 2
        train = np.bincount(np.rint(beats.at).astype(int), beats.heights, qrs.shape[1])
        beating = np.array([signal.oaconvolve(train, shape, "same") for shape in self.shapes])
        fits = self._fits(self.leads @ qrs - beating)
        beside = np.r_[-half : -half // 4, half // 4 : half]
        left = np.mean(fits[:, (at[:, np.newaxis] + beside).clip(0, qrs.shape[1] - 1)] ** 2, axis=2)
        return float(np.median(np.sqrt(np.sum(1 / (left + 1e-300), axis=0))))


@dataclass(frozen=True)
class Heart:
    """A heart that was found, and what it adds to each channel."""

    finder: BeatFinder
    per_minute: float
    lags_s: Floats
    shapes: Floats
    """(rows, lags): the mean beat from its P wave to its T wave, finely sampled. It is zero in a
    lead that does not show the heart."""

    def subtract(
        self, values: Floats, times_s: Floats, rows: ArrayLike, beats_s: Floats, heights: Floats
    ) -> None:
        """Take the beats out of `values`, in place. `rows` says which of `shapes` each has."""
        shapes, step_s = self.shapes[np.asarray(rows)], self.lags_s[1] - self.lags_s[0]
        if not shapes.any():
            return
        slopes = np.diff(shapes, append=0.0)
        for beat_s, height in zip(beats_s, heights, strict=True):
            span = slice(*np.searchsorted(times_s, beat_s + self.lags_s[[0, -1]]))
            # Rounding to the nearest lag would add a hiss, even above the amplifier's low-pass.
            fractions, lags = np.modf((times_s[span] - beat_s - self.lags_s[0]) / step_s)
            lags = lags.astype(int)
            values[:, span] -= height * (shapes[:, lags] + fractions * slopes[:, lags])


def find_heart(data: Floats, rate_hz: float, positions: Floats | None = None) -> Heart | None:
    """Find the heart in EEG and EMG.

    Args:
        data: (rows, time), free of drift.
        rate_hz: The sampling rate.
        positions: (electrodes, 3) of the first rows, which are EEG. The other rows are muscles.

    Returns:
        The heart, or None if no signal shows one beat by beat.
    """
    qrs = filters.band_pass(data, rate_hz, *QRS_BAND_HZ, order=2)
    leads = _Leads(qrs, rate_hz, 0 if positions is None else len(positions))
    guesses = {row: qrs[row] for row in range(leads.electrodes, len(qrs)) if qrs[row].any()}
    if positions is not None and leads.electrodes >= spatial.FEWEST_FOR_AVERAGE:
        slope = (positions - positions.mean(axis=0)) @ _EAR_TO_EAR
        if np.trace(leads.covariance):
            guesses[0] = spatial.beamformer(slope, leads.covariance) @ qrs[: leads.electrodes]
    for first, guess in guesses.items():
        at, used, finder = _highest_peaks(guess, rate_hz), {first}, None
        for done in range(_ROUNDS):
            # A lead joins only if it shows beats that were found without it. Otherwise the search
            # would line up that lead's own noise, and take the result for a beat.
            used = leads.showing(at, used) if done else used
            if (finder := leads.matched(at, used)) is None:
                break
            beats = finder.find(qrs)
            at = beats.at[beats.heights > _LEAST_HEIGHT]
        if finder and len(at) >= _FEWEST_BEATS and finder.finds_a_heart(qrs):
            return _whole_beat(data, leads, finder, at, leads.showing(at, used))
    return None


def heart_share(emg: ArrayLike, rate_hz: float) -> float:
    """The share of one EMG signal's power above 5 Hz that is heartbeats; 0 if none are found."""
    values = filters.band_pass(np.asarray(emg, dtype=float)[np.newaxis], rate_hz, 5.0, None, 2)
    if not np.ptp(values) or (heart := find_heart(values, rate_hz)) is None:
        return 0.0
    per_beat = np.sum(heart.shapes**2) * (heart.lags_s[1] - heart.lags_s[0])
    return float(min(1.0, per_beat * heart.per_minute / 60 / values.var()))


class _Leads:
    """The signals in the QRS band. A lead is known by its first row."""

    def __init__(self, qrs: Floats, rate_hz: float, electrodes: int) -> None:
        self.qrs, self.rate_hz, self.electrodes = qrs, rate_hz, electrodes
        self.rows = {row: slice(row, row + 1) for row in range(electrodes, len(qrs))}
        self.rows |= {0: slice(electrodes)} if electrodes else {}
        self.covariance = qrs[:electrodes] @ qrs[:electrodes].T
        powers, self.components = np.linalg.eigh(self.covariance)
        loading = 1e-3 * powers.sum() / max(electrodes, 1) + 1e-300
        self.whitening = (self.components / np.sqrt(powers.clip(0) + loading)).T

    def is_scalp(self, lead: int) -> bool:
        return lead < self.electrodes

    def showing(self, at: Floats, known: set[int]) -> set[int]:
        """`known`, and the leads in which the beats at these samples agree with each other."""
        found = set(known)
        for lead in set(self.rows) - known:
            beats = self._beats(lead, at)
            beats = np.tensordot(self.whitening, beats, 1) if self.is_scalp(lead) else beats
            if beats.shape[1] and locked.agreement(beats) > _LEAST_AGREEMENT_SD:
                found.add(lead)
        return found

    def matched(self, at: Floats, used: set[int]) -> BeatFinder | None:
        weights, shapes = np.zeros((len(used), len(self.qrs))), []
        for index, lead in enumerate(sorted(used)):
            beats = self._beats(lead, at)
            if beats.shape[1] < locked.FEWEST_REPEATS or not beats.any():
                return None
            mixture = np.ones(1)
            if self.is_scalp(lead):
                # All electrodes need the same weights, or the mean would not be a scalp map.
                mean = np.einsum("n,rnl->rl", locked.repeat_weights(beats).mean(axis=0), beats)
                course = np.linalg.svd(self.whitening @ mean, full_matrices=False)[2][0]
                mixture = spatial.beamformer(mean @ course, self.covariance)
            weights[index, self.rows[lead]] = mixture
            mixed = np.tensordot(mixture[np.newaxis], beats, 1).astype(float, copy=False)
            shapes.append(locked.weighted_mean(mixed)[0])
        return BeatFinder(self.rate_hz, weights, np.array(shapes))

    def _beats(self, lead: int, at: Floats) -> Floats:
        half = round(_QRS_S * self.rate_hz)
        return locked.cut_repeats(self.qrs[self.rows[lead]], at, half, half)


def _local_variance(values: Floats, rate_hz: float) -> Floats:
    variance = 1.2 * filters.moving_median(values**2, rate_hz, 1.5)  # The median is that much low.
    # A bridged fault is perfectly quiet, and must not be trusted for that.
    return np.maximum(variance, 1e-4 * np.mean(values**2, axis=-1, keepdims=True) + 1e-300)


def _highest_peaks(lead: Floats, rate_hz: float) -> Floats:
    """As many as a slow heart has, in the direction in which they are higher."""
    scores = lead / np.sqrt(_local_variance(lead, rate_hz))
    count, found = max(_FEWEST_BEATS, int(0.8 * len(lead) / rate_hz)), []
    for signed in (scores, -scores):
        at = signal.find_peaks(signed, distance=_SHORTEST_S * rate_hz)[0]
        at = at[np.argsort(-signed[at])[:count]]
        found.append((np.median(signed[at]) if len(at) else 0.0, np.sort(at)))
    return max(found, key=lambda one: one[0])[1].astype(float)


def _whole_beat(
    data: Floats, leads: _Leads, finder: BeatFinder, at: Floats, showing: set[int]
) -> Heart | None:
    rate_hz, intervals = finder.rate_hz, np.diff(at)
    usual = np.median(intervals)
    before = round(min(_BEFORE_S * rate_hz, 0.35 * usual))
    after = round(min(_AFTER_S * rate_hz, 0.65 * usual))
    mean = np.zeros((len(data), before + after + 1))
    for lead in showing:
        beats = locked.cut_repeats(data[leads.rows[lead]], at, before, after)
        if beats.shape[1] < locked.FEWEST_REPEATS:
            return None
        ends = beats[..., :4].mean(axis=2), beats[..., -4:].mean(axis=2)
        beats -= np.stack(ends, axis=2) @ np.linspace((1, 0), (0, 1), beats.shape[2]).T
        # Electrodes share their noise, so it is told from the heart best in their components.
        basis = leads.components if leads.is_scalp(lead) else np.ones((1, 1))
        mean[leads.rows[lead]] = basis @ locked.reliable_mean(
            np.tensordot(basis.T, beats, 1), rate_hz
        )
    mean[~data.any(axis=1)] = 0
    mean *= signal.windows.tukey(mean.shape[1], 0.2)
    # Cutting the beats at whole samples has smoothed their mean, which matters for sharp ones.
    sharpening = 1 / np.sinc(np.fft.fftfreq(mean.shape[1]))
    shapes = signal.resample(mean, _UPSAMPLING * mean.shape[1], axis=1, window=sharpening)
    lags_s = (np.arange(shapes.shape[1]) / _UPSAMPLING - before) / rate_hz
    return Heart(finder, float(60 * rate_hz / usual), lags_s, shapes)
