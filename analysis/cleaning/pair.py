"""The EEG and the EMG behind one finding, read again so that its causes can be tested.

Their coupling is a sum of products over time. One can therefore ask whether it comes from around
the heartbeats, from after the triggers, or from a few moments.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from analysis.cleaning.survey import Floats, quiet
from analysis.steps.channels import Source
from analysis.steps.intervals import Interval
from analysis.steps.reading import Reader
from rig.dsp import filters
from rig.dsp.tremor import envelope

Mask = NDArray[np.bool_]

STRICT_ALPHA = 1e-3
"""For a test that is repeated over lags or kinds of event."""
ALPHA = 0.01
"""For a single test. Several causes are tested, and together they should seldom be wrong."""
LONGEST_LAG_S = 0.12
"""Longer than any loop between the cortex and an arm's muscle."""
NEAR_S = 0.1
"""A brief artefact rings about this long in a band 8 Hz wide."""

_MOST_SEGMENTS, _FEWEST_SEGMENTS = 300, 5
_WORKING_RATE_HZ = 250
_EXCESS = 4.0  # Then the samples that hold half of the coupling are under an eighth of the time.


class ExaminedPair:
    """One EEG signal and one muscle, in segments of about a second.

    Attributes:
        times_s: The time of every sample, with the segments end to end.
        banded: (2, time), the analytic EEG and EMG in the finding's band, as the method had them.
        eeg: (segments, samples) in all bands, as are the next three.
        emg: As the method prepared it.
        raw_emg: Cleaned, but not filtered or rectified.
        emg_envelope: Rectified, whatever the method did.
    """

    def __init__(self, times_s: Floats, banded: NDArray[np.complex128], wide: Floats) -> None:
        self.count, self.times_s = len(times_s), times_s.ravel()
        self.rate_hz = 1 / (times_s[0, 1] - times_s[0, 0])
        self.eeg, self.emg, self.raw_emg, self.emg_envelope = wide.swapaxes(0, 1)
        self.banded = eeg, emg = banded.swapaxes(0, 1).reshape(2, -1)
        reach = round(LONGEST_LAG_S * self.rate_hz)
        lags = range(-reach, reach + 1, 2)
        lag = max(lags, key=lambda lag: abs(np.vdot(eeg, np.roll(emg, -lag))))
        self._products = eeg.conj() * np.roll(emg, -lag)

    def by_segment(self, values: NDArray) -> NDArray:
        """Sum (..., time) within each segment."""
        return values.reshape(*values.shape[:-1], self.count, -1).sum(axis=-1)

    def p_value(self, mask: Mask | bool = True) -> float:
        """Of the coupling at these samples, against a random phase in each segment."""
        sums = self.by_segment(self._products * mask)
        return float(locking_p(sums.sum(), np.sum(np.abs(sums) ** 2), self.count))

    def share(self, mask: Mask) -> float:
        """The share of the coupling that these samples hold."""
        return float(np.real(self._products[mask].sum() / (self._products.sum() or np.inf)))

    def comes_from(self, mask: Mask) -> bool:
        """Whether these samples hold most of the coupling, and the others are at chance.

        They must hold significantly more of it than their share of the time.
        """
        aligned = np.real(self._products * np.exp(-1j * np.angle(self._products.sum())))
        excess = self.by_segment(aligned * (mask - mask.mean()))
        score = excess.sum() / (np.linalg.norm(excess) + 1e-300)
        # With few artefacts no test has power, so a large excess is enough too.
        concentrated = special.ndtr(-score) < ALPHA or self.share(mask) > _EXCESS * mask.mean()
        return bool(concentrated and self.share(mask) > 0.5 and self.p_value(~mask) > STRICT_ALPHA)

    def near(self, moments_s: Floats) -> Mask:
        """The samples within `NEAR_S` of any of these moments."""
        moments_s = np.sort(moments_s)
        before, after = (moments_s.searchsorted(self.times_s + s) for s in (-NEAR_S, NEAR_S))
        return after > before


def locking_p(total: ArrayLike, power: ArrayLike, count: ArrayLike) -> Floats:
    """The chance that `count` values of random phase and this summed power reach this total."""
    share = np.abs(total) ** 2 / (np.multiply(count, power) + 1e-300)
    return (1 - np.minimum(share, 1)) ** np.maximum(np.subtract(count, 1), 0)


def read_pair(
    reader: Reader,
    intervals: Sequence[Interval],
    scalp: Floats | Source,
    muscle: Source,
    band_hz: tuple[float, float],
    levelled: bool,
) -> ExaminedPair | None:
    """Read up to five minutes of the pair; None if there is too little. See `cautions.examine`."""
    request = replace(quiet(reader.request), cleaner=reader.request.cleaner)
    eeg, sources = (None, [scalp]) if isinstance(scalp, Source) else (reader.eeg, [])
    sources.append(replace(muscle, is_emg=False))
    # A muscle of another device must be prepared at its own rate, so it is read a second time.
    is_on_clock = muscle.stream is reader.clock
    again = Reader(
        request, eeg, sources if is_on_clock else [*sources, muscle], reader.prepare, reader.keep
    )
    factor = max(1, int(again.rate // max(_WORKING_RATE_HZ, 2.5 * band_hz[1])))
    rate_hz = again.rate / factor
    usual_s = float(np.median([one.stop_s - one.start_s for one in intervals]))
    length, segments = int(min(1.0, usual_s) * rate_hz), []
    for piece, cuts in again.stretches(intervals, length * factor):
        signal = piece.emg[0] if isinstance(scalp, Source) else scalp @ piece.eeg
        raw, emg = piece.emg[len(sources) - 1], piece.emg[-1]
        if is_on_clock and reader.prepare:
            emg = reader.prepare(raw, again.rate)
        slow = filters.decimate([signal, emg, raw, envelope(raw, again.rate)], factor)
        analytic = filters.analytic(filters.band_pass(slow[:2], rate_hz, *band_hz, order=2))
        for offset in cuts.values():
            span = slice(first := round((piece.pad + offset) / factor), first + length)
            times_s = piece.start_s + offset / again.rate + np.arange(length) / rate_hz
            sizes = analytic[:, span].std(axis=1, keepdims=True) + 1e-30
            sizes = sizes if levelled else np.ones((2, 1))
            parts = analytic[:, span] / sizes, slow[:, span] / sizes[[0, 1, 1, 1]]
            segments.append((times_s, *parts))
        if len(segments) >= _MOST_SEGMENTS:
            break
    if len(segments) < _FEWEST_SEGMENTS:
        return None
    return ExaminedPair(*(np.array(part) for part in zip(*segments, strict=True)))
