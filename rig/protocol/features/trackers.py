"""One feature's computation, step by step.

Steps end at whole multiples of a number of samples, however the device cuts its blocks. That is
why a replay of the recording gives the values that the protocol saw.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from rig.body.signals import Muscle
from rig.dsp import running
from rig.dsp.artefacts import peak_to_peak
from rig.dsp.filters import rectify, require_rate
from rig.dsp.rails import Rails
from rig.dsp.spectra import FewBins, erd_percent, in_band
from rig.errors import ConfigError
from rig.protocol.features import kinds
from rig.protocol.features.kinds import Problem, Reading
from rig.protocol.features.sources import DeviceBuffer, PulseTie, Sources

_ENOUGH_HZ = 250
_MUSCLE_LOOK_S = 0.25
_MOVEMENT_V = 250e-6
_ABOVE_RHYTHMS_HZ = (36.0, 44.0)
_EMG_PATIENCE_S = 0.5
UV2_PER_V2 = 1e12


class _Inputs:
    """Some channels of a device, in volts."""

    def __init__(self, device: DeviceBuffer, names: list[str]) -> None:
        self.device = device
        self.columns = np.array([device.info.index(name) for name in names])
        self._scales = device.info.scales[self.columns, np.newaxis]
        self._may_be_missing = np.dtype(device.info.dtype).kind == "f"
        self._rails = Rails([device.info.channels[column] for column in self.columns])

    def read(self, first: int, end: int, newest: int) -> tuple[np.ndarray | None, Problem]:
        """Channels × samples from their first value, and what is wrong with the `newest`."""
        if not self.device.is_whole(first, end):
            return None, "gap"
        raw = self.device.raw.take(first, end).T[self.columns].astype(float, order="C")
        if self._may_be_missing and not np.isfinite(raw).all():
            return None, "gap"
        volts = (raw - raw[:, :1]) * self._scales
        low, high = raw[:, -newest:].min(axis=1), raw[:, -newest:].max(axis=1)
        if self._rails.touched(np.array([low, high])).any():
            return volts, "clipped"
        return volts, "flat" if (low == high).any() else ""


class _Emg(_Inputs):
    def __init__(self, sources: Sources, muscle: Muscle) -> None:
        super().__init__(sources.device(muscle.stream), list(muscle.channels))
        self.signs = np.array([1.0, -1.0][: len(muscle.channels)])


class Tracker:
    def __init__(self, feature: Any, device: DeviceBuffer, reach: int, start: int | None) -> None:
        self.feature, self.device = feature, device
        self.start = device.raw.end if start is None else start
        self.step = max(round(feature.update_s * device.info.rate), 1)
        self.end = math.ceil((self.start + reach) / self.step) * self.step
        """Of the next step."""

    @property
    def is_due(self) -> bool:
        return self.device.raw.end >= self.end

    def advance(self) -> Reading | None:
        """Take the next step. There is no reading until a whole window has passed."""
        end, self.end = self.end, self.end + self.step
        return self._read(end, self.device.arrival_of(end))

    def _read(self, end: int, time: float) -> Reading | None:
        raise NotImplementedError


class _EnvelopeTracker(Tracker):
    def __init__(self, feature: kinds.Envelope, sources: Sources, start: int | None) -> None:
        self._emg = _Emg(sources, sources.muscle(feature.muscle))
        rate = self._emg.device.info.rate
        self._baseline = max(round(running.EMG_BASELINE_S * rate), 2)
        self._reach = self._baseline + max(round(feature.window_s * rate), 1)
        super().__init__(feature, self._emg.device, self._reach, start)

    def _read(self, end: int, time: float) -> Reading:
        volts, problem = self._emg.read(end - self._reach, end, self._reach)
        if volts is None:
            return Reading(end, time, math.nan, problem)
        level = running.envelope(self._emg.signs @ volts, self._baseline)
        if not self.feature.maximum_v:
            return Reading(end, time, math.nan, problem or "uncalibrated", level)
        share = running.share_of_maximum(level, self.feature.maximum_v, self.feature.rest_v)
        return Reading(end, time, 100 * share, problem, level)


class _EegTracker(Tracker):
    """Keeps the spectra of a window's segments: a row for each filter, and one for any EMG."""

    def __init__(self, feature: kinds.EegFeature, sources: Sources, start: int | None) -> None:
        device = sources.eeg()
        info, rate = device.info, device.info.rate
        self._samples = round(running.SEGMENT_S * rate)
        super().__init__(feature, device, self._samples, start)
        filters = list(getattr(feature, "laplacians", {}).values()) or [feature.weights]
        names = list(dict.fromkeys(name for weights in filters for name in weights))
        self._inputs = _Inputs(device, names)
        self._weights = np.array([[w.get(name, 0.0) for name in names] for w in filters])
        self._bins = band_bins(feature.band_hz)
        require_rate(rate, feature.band_hz[1], "The EEG")
        self._width = len(self._bins)
        is_below = feature.band_hz[1] < _ABOVE_RHYTHMS_HZ[0] and rate > 2 * _ABOVE_RHYTHMS_HZ[1]
        if is_below and isinstance(feature, kinds.Erd | kinds.Survey):
            self._bins = np.r_[self._bins, band_bins(_ABOVE_RHYTHMS_HZ)]
        self._transform = self._emg_transform = FewBins(self._samples, rate, self._bins)
        self._every = max(int(rate // _ENOUGH_HZ), 1)
        scalp = [i for i, channel in enumerate(info.channels) if channel.kind == "eeg"]
        self._scalp = np.union1d(scalp, self._inputs.columns)
        self._scalp_scales = info.scales[self._scalp]
        self._used = self._scalp.searchsorted(self._inputs.columns)
        self._look = min(max(round(_MUSCLE_LOOK_S * rate), self.step), self._samples)
        self._muscle = running.ScalpMuscle(
            math.ceil(self._look / self._every),
            rate / self._every,
            rate / self.step,
            [sources.meta.mains_hz] if sources.meta.mains_hz else [50, 60],
        )
        self._emg: _Emg | None = None
        self._tie: PulseTie | None = None
        if (muscle := getattr(feature, "muscle", None)) is not None:
            self._emg = _Emg(sources, sources.muscle(muscle))
            emg_rate = self._emg.device.info.rate
            require_rate(emg_rate, feature.band_hz[1], "The EMG")
            if self._emg.device is not device:
                self._tie = PulseTie(device, self._emg.device)
                samples = round(running.SEGMENT_S * emg_rate)
                self._emg_transform = FewBins(samples, emg_rate, self._bins)
        self._missing = np.full((len(filters) + bool(self._emg), len(self._bins)), np.nan + 0j)
        self._spectra: deque[np.ndarray] = deque(maxlen=feature.segments)
        # A fault in the newest samples stays in the window until the last segment has left it.
        lingering = math.ceil((self._samples - self._look) / self.step)
        self._problems: deque[Problem] = deque(maxlen=feature.segments + lingering)

    @property
    def is_due(self) -> bool:
        ahead = self.device.raw.end - self.end
        if ahead < 0 or not (self._tie and self._emg):
            return ahead >= 0
        there = self._tie.sample_at(self.end)
        has_come = there is None or self._emg.device.raw.end >= round(there)
        return has_come or ahead > _EMG_PATIENCE_S * self.device.info.rate

    def _read(self, end: int, time: float) -> Reading | None:
        spectra = self._missing.copy()
        volts, problem = self._inputs.read(end - self._samples, end, self._look)
        if volts is not None:
            spectra[: len(self._weights)] = self._transform(self._weights @ volts)
            problem = problem or self._artefact(volts, end)
        if self._emg:
            spectra[-1], emg_problem = self._emg_spectrum(self._emg, end)
            problem = problem or emg_problem
        self._spectra.append(spectra)
        self._problems.append(problem)
        if len(self._spectra) < self.feature.segments:
            return None
        return self._reading(end, time, next(filter(None, reversed(self._problems)), ""))

    def _reading(self, end: int, time: float, problem: Problem) -> Reading:
        feature = self.feature
        if isinstance(feature, kinds.Survey):
            return Reading(end, time, math.nan, problem, spectra=self._spectra[-1])
        window = np.array(self._spectra)
        if isinstance(feature, kinds.Coherence):
            coherence = float(running.band_coherence(window[:, 0], window[:, 1]))
            undefined: Problem = "flat" if math.isnan(coherence) else ""
            return Reading(end, time, coherence, problem or undefined, spectra=self._spectra[-1])
        by_bin = (UV2_PER_V2 * running.band_power(window[:, 0].T[..., np.newaxis])).tolist()
        power, above = sum(by_bin[: self._width]), by_bin[self._width :]
        if not isinstance(feature, kinds.Erd):
            return Reading(end, time, power, problem, power)
        if feature.rest_uv2 is None:
            return Reading(end, time, math.nan, problem or "uncalibrated", power)
        erd = float(erd_percent(feature.rest_uv2, power))
        muscle_uv2 = self._width * sum(above) / max(len(above), 1)
        return Reading(end, time, erd, problem, power, muscle_uv2=muscle_uv2)

    def _artefact(self, volts: np.ndarray, end: int) -> Problem:
        raw = self.device.raw.take(end - self._look, end, self._every).take(self._scalp, axis=1)
        if self._muscle.is_active(raw * self._scalp_scales, self._used):
            return "muscle"
        local = volts[:, :: self._every]
        if len(local) > 1:
            local = local - local.sum(axis=0) / len(local)
        # Taking out a line is slow, and cannot make a range more than three times as large.
        if 3 * (local.max() - local.min()) <= _MOVEMENT_V:
            return ""
        return "movement" if peak_to_peak(local).max() > _MOVEMENT_V else ""

    def _emg_spectrum(self, emg: _Emg, end: int) -> tuple[np.ndarray, Problem]:
        there = self._tie.sample_at(end) if self._tie else end
        if there is None:
            return self._missing[0], "unaligned"
        rate = emg.device.info.rate
        samples, last = round(running.SEGMENT_S * rate), round(there)
        volts, problem = emg.read(last - samples, last, samples // 2)
        if volts is None:
            return self._missing[0], problem
        trace = emg.signs @ volts
        spectrum = self._emg_transform(rectify(trace) if self.feature.rectify else trace)
        if there == last:
            return spectrum, problem
        # The other device's samples fall between the EEG's; in a spectrum that is only a phase.
        turn = np.exp(2j * np.pi * self._emg_transform.hz * (there - last) / rate)
        return spectrum * turn, problem


def band_bins(band_hz: tuple[float, float]) -> np.ndarray:
    """The bins of a live spectrum that lie in a band; bin k is at k / SEGMENT_S hertz."""
    hz = np.arange(math.ceil(band_hz[1]) + 1) / running.SEGMENT_S
    bins = np.flatnonzero(in_band(hz, band_hz))
    if not len(bins):
        raise ConfigError(
            f"The band {band_hz[0]:g}–{band_hz[1]:g} Hz holds none of the live spectrum's "
            "frequencies, which are 2 Hz apart.",
            remedy="Give the lower edge first, and include an even frequency.",
        )
    return bins


def make_tracker(feature: kinds.Feature, sources: Sources, start: int | None = None) -> Tracker:
    """For a feature whose channels are filled in. It starts now, unless `start` gives a sample."""
    if isinstance(feature, kinds.Envelope):
        return _EnvelopeTracker(feature, sources, start)
    assert isinstance(feature, kinds.EegFeature)
    return _EegTracker(feature, sources, start)
