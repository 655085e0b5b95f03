"""Devices with known true clocks, and the evidence that a recorder would collect from them."""

from dataclasses import dataclass, field

import numpy as np

from rig.alignment import Break, StreamEvidence

HOST_ZERO = 81_234.5  # host clocks do not start with the session


def pulse_times(rng, seconds, start=0.0):
    times = start + np.cumsum(rng.uniform(0.3, 0.8, int(seconds / 0.3) + 1))
    return times[times < start + seconds]


def as_sent(rng, pulses):
    """The host's record of the pulses: the line rose about a millisecond either way."""
    return HOST_ZERO + pulses + rng.normal(0, 0.001, len(pulses))


def reaches(rng, seconds, every_s=20.0, jitter_s=3.0):
    """An elbow angle as a function of true time: out and back, with long rests between."""
    starts = np.arange(5.0, seconds - 8, every_s)
    starts = starts + rng.uniform(0, jitter_s, len(starts))
    lengths = rng.uniform(1.2, 3.0, len(starts)) if jitter_s else np.full(len(starts), 2.0)

    def angle(times):
        k = np.maximum(np.searchsorted(starts, times) - 1, 0)
        phase = np.clip((times - starts[k]) / (2 * lengths[k]), 0, 1)
        return 90 + 30 * np.sin(np.pi * phase) ** 2

    return angle


@dataclass
class Device:
    """`outages` are (start, seconds, kind) in true time; kind is silent, counted or unknown."""

    name: str
    rate: float
    seconds: float
    ppm: float = 0.0
    start: float = 0.0
    wander_ppm: float = 5.0
    wander_period_s: float = 900.0
    outages: list = field(default_factory=list)

    def __post_init__(self):
        self._grid = np.arange(self.start - 1, self.start + self.seconds + 2, 0.5)
        turn = 2 * np.pi / self.wander_period_s
        since = self._grid - self.start
        wander = (
            self.wander_ppm * 1e-6 / turn * (np.sin(turn * since + self.ppm) - np.sin(self.ppm))
        )
        self._ticks = self.rate * (since * (1 + self.ppm * 1e-6) + wander)
        firsts = np.array([self._tick_after(start) for start, _, _ in self.outages], int)
        self._resumes = np.array([self._tick_after(t + s) for t, s, _ in self.outages], int)
        self.lost = self._resumes - firsts
        self._lost_before = np.r_[0, np.cumsum(self.lost)]
        self.cuts = firsts - self._lost_before[:-1]
        self.samples = int(self._tick_after(self.start + self.seconds) - self.lost.sum())

    def _tick_after(self, times):
        return np.ceil(np.interp(times, self._grid, self._ticks)).astype(int)

    def true_times(self, samples):
        ticks = samples + self._lost_before[np.searchsorted(self.cuts, samples, side="right")]
        return np.interp(ticks, self._ticks, self._grid)

    def samples_after(self, times):
        """The first stored sample at or after each time, for the times that were recorded."""
        ticks = self._tick_after(times)
        passed = np.searchsorted(self._resumes, ticks, side="right")
        samples = ticks - self._lost_before[passed]
        recorded = (samples > 0) & (samples < np.r_[self.cuts, self.samples][passed])
        return samples[recorded]

    def evidence(self, rng, pulses=(), missing=0.1, spurious=0.02, **more):
        pulses = np.asarray(pulses, float)
        noise = self.start + rng.uniform(0, self.seconds, int(spurious * len(pulses)))
        seen = np.sort(np.r_[pulses[rng.random(len(pulses)) >= missing], noise])
        block = max(int(self.rate / 32), 1)
        counts = np.unique(np.r_[np.arange(block, self.samples, block), self.cuts, self.samples])
        late = 0.002 + rng.exponential(0.004, len(counts))
        late += (rng.random(len(counts)) < 0.01) * rng.uniform(0, 0.3, len(counts))
        arrived = np.maximum.accumulate(HOST_ZERO + self.true_times(counts - 1) + late)
        breaks = [
            Break(int(cut), kind, int(lost) if kind == "counted" else None)
            for cut, lost, (_, _, kind) in zip(self.cuts, self.lost, self.outages, strict=True)
            if kind != "silent"
        ]
        fields = {"sync_samples": self.samples_after(seen), "arrivals": np.c_[counts, arrived]}
        return StreamEvidence(self.name, self.rate, self.samples, breaks, **(fields | more))


def disagreement_s(alignment, a, b, spare_s=1.0):
    """The largest difference between the common times that two devices give one true moment.

    Moments within `spare_s` of a silent loss are left out: pulses cannot tell just where it was.
    """
    samples = np.arange(0, a.samples, max(int(a.rate / 7), 1))
    moments = a.true_times(samples)
    keep = (moments > b.start + 0.01) & (moments < b.start + b.seconds - 0.01)
    for start, seconds, kind in [*a.outages, *b.outages]:
        spare = spare_s if kind == "silent" else 0.01
        keep &= (moments < start - spare) | (moments > start + seconds + spare)
    samples, moments = samples[keep], moments[keep]
    nearest = b.samples_after(moments)
    by_a = alignment.timings[a.name].times_of(samples, a.rate)
    by_b = alignment.timings[b.name].times_of(nearest, b.rate) - (b.true_times(nearest) - moments)
    return float(np.abs(by_a - by_b).max())
